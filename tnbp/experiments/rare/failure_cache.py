"""Which fault patterns a decoder fails on, with no syndrome decoded twice."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.result import DecodingResult
from tnbp.experiments.rare.faults import Faults
from tnbp.support.errors import InputError

_REMEMBERED_BYTES = 2**25
_BYTES_PER_ENTRY = 150  # what Python spends beside the syndrome and the answer
_TIE = 1e-4  # some decoders sum their weights in single precision


class StoppedError(Exception):
    """The time or the budget ran out, or the result is no longer wanted."""


@dataclass(frozen=True)
class StopSignal:
    """What cuts running work short. Only the deadline reaches other processes."""

    deadline: float = math.inf  # as time.time() counts
    cancelled: threading.Event = field(default_factory=threading.Event)
    on_shots: Callable[[int], None] = lambda shots: None

    def __reduce__(self) -> tuple[Any, ...]:
        return StopSignal, (self.deadline,)


@dataclass
class ShotCounter:
    """Counts the patterns that one piece of work tries, and the syndromes that it decodes."""

    stop: StopSignal
    max_shots: float = math.inf
    shots: int = 0
    decoded: int = 0

    def spend(self, shots: int, decoded: int) -> None:
        """Count a batch before it is decoded, or raise `StoppedError`."""
        late = self.stop.cancelled.is_set() or time.time() > self.stop.deadline
        if late or self.shots + shots > self.max_shots:
            raise StoppedError
        self.shots += shots
        self.decoded += decoded
        self.stop.on_shots(shots)


class FailureCache:
    """Decodes the syndromes of patterns, and remembers the answers.

    Args:
        only_lighter: count a failure only if the decoder's error is at least as likely as the
            pattern, where it gives weights. Those are the failures that an exact decoder shares.
    """

    def __init__(
        self, faults: Faults, decoder: Decoder, counter: ShotCounter, *, only_lighter: bool = False
    ) -> None:
        self.faults = faults
        self.counter = counter
        self._only_lighter = only_lighter
        self.decoder = decoder
        self._answers: dict[bytes, bytes] = {}
        rows = faults.effects.shape[0]
        flips = (-(-(rows - faults.problem.num_detectors) // 8),)
        self._answer = np.dtype([("weight", np.float64), ("flips", np.uint8, flips)])
        self._capacity = _REMEMBERED_BYTES // (_BYTES_PER_ENTRY + rows // 8)

    def fails(self, patterns: np.ndarray, *, postselect: bool = True) -> np.ndarray:
        """True for each pattern that the decoder gets wrong, unless post-selection discards it."""
        syndromes, observables = self.faults.outcomes(patterns)
        rows: slice | np.ndarray = slice(None)
        if postselect and self.faults.postselects:
            rows = self.faults.kept(syndromes)
            self.counter.spend(int(np.count_nonzero(~rows)), 0)
        answers = self._answers_to(syndromes[rows])
        wrong = (answers["flips"] != observables[rows]).any(axis=1)
        if self._only_lighter:
            own = self.faults.weights[patterns[rows]].sum(axis=1) + self.faults.weight_offset
            wrong &= answers["weight"] <= own + _TIE
        failed = np.zeros(len(patterns), np.bool_)
        failed[rows] = wrong
        return failed

    def logical_classes(self, patterns: np.ndarray) -> list[bytes]:
        """For each pattern, the observables predicted wrongly."""
        syndromes, observables = self.faults.outcomes(patterns)
        return _row_bytes(self._answers_to(syndromes)["flips"] ^ observables)

    def _answers_to(self, syndromes: np.ndarray) -> np.ndarray:
        """The bit-packed predictions, and the weights of the decoder's errors."""
        keys, known = _row_bytes(syndromes), self._answers
        if len(known) > self._capacity:
            known.clear()
        new = {key: row for row, key in enumerate(keys) if key not in known}
        self.counter.spend(len(keys), len(new))
        if new:
            result = self.decoder.decode_batch(syndromes[list(new.values())], bit_packed=True)
            fresh = np.empty(len(new), self._answer)
            fresh["flips"] = self._predictions(result)
            fresh["weight"] = -np.inf if result.weights is None else result.weights
            fresh["weight"][~result.feasible] = np.inf
            known.update(zip(new, fresh.view(f"V{fresh.itemsize}").tolist(), strict=True))
        return np.frombuffer(b"".join(map(known.__getitem__, keys)), self._answer)

    def _predictions(self, result: DecodingResult) -> np.ndarray:
        """The bit-packed observables or, where the model has none, the error itself."""
        problem = self.faults.problem
        if problem.num_observables:
            return pack_rows(result.observables)
        if result.errors is None or result.errors.shape[1] != problem.num_mechanisms:
            raise InputError(
                "the model has no observables, and the decoder returns no errors to score instead"
            )
        return pack_rows(result.errors.toarray())


def _row_bytes(rows: np.ndarray) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel().tolist()
