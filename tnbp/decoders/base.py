"""What every decoder shares: validation of shots, and the two ways to call it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from tnbp.decoders.result import DecodingResult
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits, as_probabilities, as_real_array
from tnbp.support.errors import InputError
from tnbp.support.threads import resolve_threads


def pack_rows(bits: np.ndarray) -> np.ndarray:
    """Rows of zeros and ones as contiguous little-endian bytes, which is how kernels take them."""
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))


def pack_syndromes(syndromes: Any, detectors: int, *, bit_packed: bool = False) -> np.ndarray:
    """Validated shots as fresh, contiguous little-endian bytes with zero padding bits."""
    if scipy.sparse.issparse(syndromes):
        syndromes = syndromes.toarray()
    shots = as_real_array(syndromes, "syndromes")
    width = (detectors + 7) // 8 if bit_packed else detectors
    if shots.shape == (0,):
        shots = np.zeros((0, width), np.uint8)
    if shots.ndim != 2:
        raise InputError(
            f"syndromes must have shape (shots, {width}), not {shots.shape}; "
            "decode takes a single shot"
        )
    if shots.shape[1] != width:
        unit = "bytes" if bit_packed else "bits"
        raise InputError(
            f"a syndrome has length {shots.shape[1]}, but the problem has {detectors} "
            f"detectors, which take {width} {unit}"
        )
    if not bit_packed:
        return pack_rows(as_bits(shots, "syndromes"))
    if shots.dtype != np.uint8:
        raise InputError(f"bit-packed syndromes must be uint8, not {shots.dtype}")
    packed = np.array(shots, order="C")
    if detectors % 8:
        packed[:, -1] &= (1 << detectors % 8) - 1
    return packed


class Decoder(ABC):
    """A decoder for one problem. It pickles, and several threads may call it at once."""

    _takes_shot_priors: ClassVar[bool] = False

    def __init__(self, problem: DecodingProblem, *, threads: int | None = None) -> None:
        if not isinstance(problem, DecodingProblem):
            raise InputError(
                f"a decoder takes a DecodingProblem, not {type(problem).__name__}: make one with "
                "DecodingProblem.from_circuit, from_dem or from_check_matrix"
            )
        self.problem = problem
        self.threads = resolve_threads(threads)

    def decode(
        self, syndrome: Any, *, priors: Any = None, bit_packed: bool = False
    ) -> DecodingResult:
        """Decode one shot. The result is a batch of one, so its fields keep their first axis."""
        shot = as_real_array(syndrome, "syndrome")
        if shot.ndim != 1:
            raise InputError(
                f"a syndrome must be a vector, not of shape {shot.shape}; "
                "decode_batch takes many shots"
            )
        return self.decode_batch(shot[np.newaxis], priors=priors, bit_packed=bit_packed)

    def decode_batch(
        self, syndromes: Any, *, priors: Any = None, bit_packed: bool = False
    ) -> DecodingResult:
        """Decode (shots, detectors) zeros and ones, or stim's packed bytes if ``bit_packed``.

        ``priors`` replaces the problem's: (shots, mechanisms), or one vector for all shots.
        """
        packed = pack_syndromes(syndromes, self.problem.num_detectors, bit_packed=bit_packed)
        return self._decode_packed(packed, self._shot_priors(priors, len(packed)))

    def _shot_priors(self, priors: Any, shots: int) -> np.ndarray | None:
        if priors is None:
            return None
        if not self._takes_shot_priors:
            raise InputError(f"{type(self).__name__} takes no priors for each shot")
        values = as_probabilities(priors, "priors")
        shape = (shots, self.problem.num_mechanisms)
        if values.shape not in (shape, shape[1:]):
            raise InputError(f"priors must have shape {shape} or {shape[1:]}, not {values.shape}")
        return np.broadcast_to(values, shape)

    @abstractmethod
    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        """Decode validated shots. ``priors`` is a read-only (shots, mechanisms) view, or None."""
