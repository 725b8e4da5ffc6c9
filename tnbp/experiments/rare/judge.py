"""Which fault patterns a decoder fails on, with no syndrome decoded twice."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.experiments.rare.faults import Faults

_REMEMBERED_BYTES = 2**25
_BYTES_PER_ENTRY = 150  # what Python spends beside the syndrome itself


class StoppedError(Exception):
    """The time or the budget ran out, or the result is no longer wanted."""


@dataclass(frozen=True)
class Leash:
    """What cuts running work short. Only the deadline reaches other processes."""

    deadline: float = math.inf  # as time.time() counts
    cancelled: threading.Event = field(default_factory=threading.Event)
    on_shots: Callable[[int], None] = lambda shots: None

    def __reduce__(self) -> tuple[Any, ...]:
        return Leash, (self.deadline,)


@dataclass
class Meter:
    """Counts the patterns that one piece of work judges, and the syndromes that it decodes."""

    leash: Leash
    max_shots: float = math.inf
    shots: int = 0
    decoded: int = 0

    def spend(self, shots: int, decoded: int) -> None:
        """Count a batch before it is decoded, or raise `StoppedError`."""
        late = self.leash.cancelled.is_set() or time.time() > self.leash.deadline
        if late or self.shots + shots > self.max_shots:
            raise StoppedError
        self.shots += shots
        self.decoded += decoded
        self.leash.on_shots(shots)


class Judge:
    """Decodes the syndromes of patterns, and remembers the predictions."""

    def __init__(self, faults: Faults, decoder: Decoder, meter: Meter) -> None:
        self.faults = faults
        self._decoder = decoder
        self._meter = meter
        self._predictions: dict[bytes, bytes] = {}
        self._capacity = _REMEMBERED_BYTES // (_BYTES_PER_ENTRY + faults.problem.num_detectors // 8)

    def fails(self, patterns: np.ndarray) -> np.ndarray:
        """True for each pattern with an observable that the decoder predicts wrongly."""
        return self._mistakes(patterns).any(axis=1)

    def logical_classes(self, patterns: np.ndarray) -> list[bytes]:
        """For each pattern, the observables predicted wrongly."""
        return _row_bytes(self._mistakes(patterns))

    def _mistakes(self, patterns: np.ndarray) -> np.ndarray:
        syndromes, observables = self.faults.outcomes(patterns)
        keys, known = _row_bytes(syndromes), self._predictions
        if len(known) > self._capacity:
            known.clear()
        new = {key: row for row, key in enumerate(keys) if key not in known}
        self._meter.spend(len(keys), len(new))
        if new:
            result = self._decoder.decode_batch(syndromes[list(new.values())], bit_packed=True)
            predicted = np.packbits(result.observables, axis=1, bitorder="little")
            known.update(zip(new, _row_bytes(predicted), strict=True))
        predicted = np.frombuffer(b"".join(map(known.__getitem__, keys)), np.uint8)
        return predicted.reshape(observables.shape) ^ observables


def _row_bytes(rows: np.ndarray) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel().tolist()
