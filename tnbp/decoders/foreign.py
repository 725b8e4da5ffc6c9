"""Other packages' decoders behind our interface."""

import copy
import importlib
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def is_sinter_decoder(value: Any) -> bool:
    """Whether it has the methods of a `sinter.Decoder`. Like sinter, we ask for no base class."""
    return hasattr(value, "compile_decoder_for_dem") or hasattr(value, "decode_via_files")


def adapt(built: Any, problem: DecodingProblem) -> Decoder:
    """What a user's function returned for a problem, as a `Decoder`."""
    if isinstance(built, Decoder):
        return built
    if is_sinter_decoder(built) or hasattr(built, "decode_shots_bit_packed"):
        return FromSinter(problem, built)
    if hasattr(built, "decode_batch"):
        return FromBatchMethod(problem, built)
    raise InputError(
        "a function that builds a decoder must return a tnbp.Decoder, a sinter.Decoder or an "
        f"object with a decode_batch method, not {type(built).__name__}"
    )


class FromBatchMethod(Decoder):
    """An object whose `decode_batch(syndromes)` predicts the observables, as PyMatching's does."""

    def __init__(self, problem: DecodingProblem, inner: Any) -> None:
        super().__init__(problem, threads=1)
        self._inner = inner
        self._lock = threading.Lock()  # nothing promises that it is safe on threads

    def predict(self, syndromes: np.ndarray, priors: np.ndarray | None = None) -> Any:
        with self._lock:
            return self._inner.decode_batch(syndromes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._inner)


class FromSinter(Decoder):
    """A `sinter.Decoder`, compiled for the problem. The shots that it discards are infeasible."""

    def __init__(self, problem: DecodingProblem, inner: Any) -> None:
        super().__init__(problem, threads=1)
        self._inner = inner
        self._lock = threading.Lock()  # sinter calls a decoder from one thread only
        self._decode = self._compile()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._inner)

    def _compile(self) -> Callable[..., np.ndarray]:
        if not is_sinter_decoder(self._inner):
            return self._inner.decode_shots_bit_packed
        self._dem, self._own = self.problem.source_dem(), _own_copy(self._inner)
        if hasattr(self._own, "compile_decoder_for_dem"):
            try:
                return self._own.compile_decoder_for_dem(dem=self._dem).decode_shots_bit_packed
            except NotImplementedError:
                if not hasattr(self._own, "decode_via_files"):
                    raise
        return self._decode_via_files

    def _decode_via_files(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        shots = len(bit_packed_detection_event_data)
        with tempfile.TemporaryDirectory() as name:
            model, events, predictions = (Path(name, file) for file in ("dem", "dets", "obs"))
            self._dem.to_file(model)
            bit_packed_detection_event_data.tofile(events)
            self._own.decode_via_files(
                num_shots=shots,
                num_dets=self.problem.num_detectors,
                num_obs=self.problem.num_observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=predictions,
                tmp_dir=Path(name),
            )
            return np.fromfile(predictions, np.uint8).reshape(shots, -1)

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        count = self.problem.num_observables
        width = (count + 7) // 8
        answer = np.zeros((0, width), np.uint8)
        if len(packed):
            with self._lock:
                answer = np.asarray(self._decode(bit_packed_detection_event_data=packed))
        shapes = [(len(packed), width), (len(packed), width + 1)]  # a further byte marks a discard
        if answer.dtype != np.uint8 or answer.shape not in shapes:
            raise InputError(
                f"{type(self._inner).__name__} must return uint8 of shape {shapes[0]}, "
                f"not {answer.dtype} of shape {answer.shape}"
            )
        flips = unpack_rows(answer, count)
        return DecodingResult(
            observables=flips.view(np.bool_), feasible=answer[:, width:].sum(axis=1) == 0
        )


def _own_copy(decoder: Any) -> Any:
    """A sinter decoder may keep its model in itself, since sinter has one at a time. We do not."""
    for duplicate in (copy.deepcopy, copy.copy):
        with suppress(TypeError, ValueError, RuntimeError, copy.Error, pickle.PicklingError):
            return duplicate(decoder)
    return decoder


def load_custom_decoders(references: Iterable[str]) -> dict[str, Any]:
    """The decoders that each `module:function` returns by name, as sinter's command loads them."""
    decoders: dict[str, Any] = {}
    for reference in references:
        module, _, function = (part.strip() for part in reference.partition(":"))
        if not module or not function or ":" in function:
            raise InputError(f"custom decoders are named as MODULE:FUNCTION, not {reference!r}")
        if os.getcwd() not in sys.path:  # a console script's path lacks the working directory
            sys.path.append(os.getcwd())
        try:
            found = getattr(importlib.import_module(module.removesuffix(".py")), function)()
        except Exception as error:
            raise InputError(f"cannot load {reference}: {describe(error)}") from error
        if not isinstance(found, Mapping) or not found:
            raise InputError(f"{reference} must return a dictionary of decoders by name")
        for name, decoder in found.items():
            if str(name) in decoders:
                raise InputError(f"two custom decoders are named {name!r}")
            decoders[str(name)] = decoder
    return decoders


def describe(error: Exception) -> str:
    """An exception from someone else's code, on one line."""
    message = " ".join(str(error).split())[:500]
    return f"{type(error).__name__}: {message}" if message else type(error).__name__
