"""Which fault patterns a decoder fails on, with no syndrome decoded twice."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.experiments.rare.faults import Faults

_REMEMBERED_BYTES = 2**25
_BYTES_PER_ENTRY = 150  # what Python spends beside the syndrome itself
_TIE = 1e-4  # some decoders sum their weights in single precision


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
    """Decodes the syndromes of patterns, and remembers the answers.

    Args:
        only_lighter: count a failure only if the decoder's error is at least as likely as the
            pattern, where it gives weights. Those are the failures that an exact decoder shares.
    """

    def __init__(
        self, faults: Faults, decoder: Decoder, meter: Meter, *, only_lighter: bool = False
    ) -> None:
        self.faults = faults
        self._only_lighter = only_lighter
        self._decoder = decoder
        self._meter = meter
        self._answers: dict[bytes, bytes] = {}
        flips = (-(-faults.problem.num_observables // 8),)
        self._answer = np.dtype([("weight", np.float64), ("flips", np.uint8, flips)])
        self._capacity = _REMEMBERED_BYTES // (_BYTES_PER_ENTRY + faults.problem.num_detectors // 8)

    def fails(self, patterns: np.ndarray) -> np.ndarray:
        """True for each pattern with an observable that the decoder predicts wrongly."""
        mistakes, weights = self._judge(patterns)
        failed = np.asarray(mistakes.any(axis=1))
        if self._only_lighter:
            own = self.faults.weights[patterns].sum(axis=1) + self.faults.presumption.offset
            failed &= weights <= own + _TIE
        return failed

    def logical_classes(self, patterns: np.ndarray) -> list[bytes]:
        """For each pattern, the observables predicted wrongly."""
        return _row_bytes(self._judge(patterns)[0])

    def _judge(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bit-packed mistakes, and the weights of the decoder's errors."""
        syndromes, observables = self.faults.outcomes(patterns)
        keys, known = _row_bytes(syndromes), self._answers
        if len(known) > self._capacity:
            known.clear()
        new = {key: row for row, key in enumerate(keys) if key not in known}
        self._meter.spend(len(keys), len(new))
        if new:
            result = self._decoder.decode_batch(syndromes[list(new.values())], bit_packed=True)
            fresh = np.empty(len(new), self._answer)
            fresh["flips"] = pack_rows(result.observables)
            fresh["weight"] = -np.inf if result.weights is None else result.weights
            fresh["weight"][~result.feasible] = np.inf
            known.update(zip(new, fresh.view(f"V{fresh.itemsize}").tolist(), strict=True))
        answers = np.frombuffer(b"".join(map(known.__getitem__, keys)), self._answer)
        return answers["flips"] ^ observables, answers["weight"]


def _row_bytes(rows: np.ndarray) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel().tolist()
