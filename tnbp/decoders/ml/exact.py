"""Weighing the logical classes by the dense sweep, which keeps every state."""

import copy

import numpy as np
import scipy.sparse

from tnbp.decoders.ml.method import Method, Predictions, class_numbers
from tnbp.engine.parity.sweep.beam.pruned import TIE
from tnbp.engine.parity.sweep.dense.classes import ClassLogs, DenseSweep
from tnbp.engine.parity.sweep.dense.distribution import span_of
from tnbp.engine.parity.sweep.trellis.schedule import MAX_WIDTH
from tnbp.support.advice import add_remedy, advised
from tnbp.support.errors import TooCostlyError

MAX_CLASS_BITS = 26
_ADVICE = "pass max_states (256 is a good start) for the pruned sweep, or use MapDecoder"
_FLAGS = "use --max-states 256, or the decoder map"


def _best_classes(found: ClassLogs) -> np.ndarray:
    """The position of each shot's best class. Rounding differs between processors, so of classes
    that are equal but for rounding it is the lowest.
    """
    best = found.logs.argmax(axis=1)
    top = found.logs.max(axis=1, keepdims=True)
    tied = found.logs >= top - TIE
    shots = np.flatnonzero((np.count_nonzero(tied, axis=1) > 1) & (top[:, 0] > -np.inf))
    if len(shots):
        tied = tied[shots]
        for observable in np.flatnonzero(found.basis.any(axis=0))[::-1]:
            flips = span_of(found.basis[:, observable].astype(np.int64))
            lower = tied & (flips == found.origins[shots, observable, np.newaxis])
            tied = np.where(lower.any(axis=1, keepdims=True), lower, tied)
        best[shots] = tied.argmax(axis=1)
    return best


class ExactMethod(Method):
    """The dense sweep over the detectors' and observables' rows, within 2^limit states."""

    def __init__(
        self, rows: scipy.sparse.csr_matrix, detectors: int, priors: np.ndarray, limit: int
    ) -> None:
        try:
            self._sweep = DenseSweep(rows, detectors, priors, limit=limit)
        except TooCostlyError as error:
            add_remedy(error, python=_ADVICE, flags=_FLAGS)
            raise
        self._allow_for(self._sweep.width, self._sweep.class_bits)

    def _allow_for(self, width: int, class_bits: int) -> None:
        if class_bits > MAX_CLASS_BITS:
            cause = f"a syndrome has 2^{class_bits} classes, over the limit of 2^{MAX_CLASS_BITS}"
            raise advised(TooCostlyError, cause, python=_ADVICE, flags=_FLAGS)
        self.width, self.description = width, f"exact sweep of width {width}"
        self.most_threads = 1 << MAX_WIDTH - max(width, class_bits + 3)
        self.shots_per_call = 16 if class_bits < 16 else 1

    def arrange(self, packed: np.ndarray) -> np.ndarray:
        return self._sweep.arrange(packed)

    def for_own_priors(self) -> Method:
        whole, method = self._sweep.whole_schedule, copy.copy(self)
        method._allow_for(whole.width, len(whole.class_basis()))
        return method

    def weigh(
        self, syndromes: np.ndarray, priors: np.ndarray | None, all_classes: bool, stop: np.ndarray
    ) -> Predictions:
        shots = len(syndromes)
        own = None if priors is None else np.broadcast_to(priors, (shots, priors.shape[1]))
        logs, origins, basis = found = self._sweep.run(syndromes, stop, own)
        best = _best_classes(found)
        chosen = logs[np.arange(shots), best]
        feasible = chosen > -np.inf
        logs -= np.where(feasible, chosen, 0.0)[:, np.newaxis]
        total = np.maximum(np.exp(logs).sum(axis=1), 1.0)
        observables = origins ^ (best[:, np.newaxis] >> np.arange(len(basis)) & 1) @ basis & 1
        class_logs = np.full((shots, all_classes << origins.shape[1]), -np.inf)
        if all_classes:
            numbers = class_numbers(origins)[:, np.newaxis] ^ span_of(class_numbers(basis))
            np.put_along_axis(class_logs, numbers, logs - np.log(total)[:, np.newaxis], axis=1)
        flips = observables.astype(bool)
        kept, cut = chosen + np.log(total), np.zeros(shots)
        return Predictions(flips, feasible, feasible, 1 / total, class_logs, kept, cut)
