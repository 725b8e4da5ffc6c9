"""The two ways to weigh the logical classes of a syndrome: the dense sweep and the pruned one."""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.columns import Columns
from tnbp.engine.parity.shots import distinct_rows, unpack_rows
from tnbp.engine.parity.sweep.distribution import span_of
from tnbp.engine.parity.sweep.exact import block_odds, sweep_shots
from tnbp.engine.parity.sweep.pruned import MAX_BYTES, PrunedSweep, Survivors
from tnbp.engine.parity.sweep.schedule import MAX_WIDTH, schedule_sweep
from tnbp.support.errors import TooCostlyError

MAX_CLASS_BITS = 26
_BITS_PER_SLAB = 1 << 24
_ROUNDING = 1e-9
_ADVICE = "pass max_states (256 is a good start) for the pruned sweep, or use MapDecoder"


class Verdicts(NamedTuple):
    """One row a shot. Rows that are not ``feasible`` hold anything."""

    observables: np.ndarray
    feasible: np.ndarray
    exact: np.ndarray
    confidence: np.ndarray
    class_logs: np.ndarray  # log posteriors on request, otherwise without columns


def _class_numbers(observables: np.ndarray) -> np.ndarray:
    return observables @ (1 << np.arange(observables.shape[1]))


class DenseMethod:
    """Every state, so every answer is exact."""

    def __init__(self, columns: Columns, detectors: int, limit: int) -> None:
        self._flipped = np.split(columns.flipped, [detectors])
        self._schedule = schedule_sweep(columns.matrix, detectors, advice=_ADVICE, limit=limit)
        self._basis = self._schedule.class_basis()
        if len(self._basis) > MAX_CLASS_BITS:
            raise TooCostlyError(
                f"a syndrome has 2^{len(self._basis)} logical classes, and the limit is "
                f"2^{MAX_CLASS_BITS}: {_ADVICE}"
            )
        self._odds = block_odds(self._schedule.steps, columns.probabilities)
        self.width = self._schedule.width
        self.most_threads = 1 << MAX_WIDTH - max(self.width, len(self._basis) + 3)
        self.shots_per_call = 16 if len(self._basis) < 16 else 1

    def arrange(self, packed: np.ndarray) -> np.ndarray:
        """An order of the shots in which neighbours start alike, as ``weigh`` needs them."""
        detectors, keys = len(self._flipped[0]), []
        slab = 1 + _BITS_PER_SLAB // (self._schedule.num_rows + 1)
        for start in range(0, max(len(packed), 1), slab):
            parities = unpack_rows(packed[start : start + slab], detectors) ^ self._flipped[0]
            keys.append(np.packbits(self._schedule.translate(parities)[0], axis=1))
        return np.argsort(distinct_rows(np.concatenate(keys))[1])

    def weigh(self, syndromes: np.ndarray, all_classes: bool, stop: np.ndarray) -> Verdicts:
        bits, feasible, origins = self._schedule.translate(syndromes ^ self._flipped[0])
        origins ^= self._flipped[1]
        logs = sweep_shots(self._schedule, self._odds, bits, stop)
        best = logs.argmax(axis=1)
        logs -= logs.max(axis=1, keepdims=True)
        total = np.exp(logs).sum(axis=1)
        states = best[:, np.newaxis] >> np.arange(len(self._basis)) & 1
        observables = origins ^ states @ self._basis & 1
        class_logs = np.full((len(logs), 1 << origins.shape[1] if all_classes else 0), -np.inf)
        if all_classes:
            numbers = _class_numbers(origins)[:, np.newaxis] ^ span_of(_class_numbers(self._basis))
            np.put_along_axis(class_logs, numbers, logs - np.log(total)[:, np.newaxis], axis=1)
        return Verdicts(observables.astype(bool), feasible, feasible, 1 / total, class_logs)


def _is_decisive(found: Survivors) -> np.ndarray:
    """Where the best class would stay ahead even if its rival got all that was dropped."""
    rival = np.logaddexp(found.second, found.dropped)
    return (found.dropped == -math.inf) | (rival + _ROUNDING < found.best)


class PrunedMethod:
    """The ``max_states`` most promising states."""

    width = None
    shots_per_call = 16

    def __init__(self, columns: Columns, detectors: int, max_states: int) -> None:
        self._flipped = np.split(columns.flipped, [detectors])
        self._has_one_class = columns.matrix[detectors:].nnz == 0
        self._sweep, self._max_states = PrunedSweep(columns.matrix, detectors), max_states
        self._weights = np.log1p(-columns.probabilities) - np.log(columns.probabilities)
        self.most_threads = max(1, MAX_BYTES // self._sweep.bytes_needed(max_states))

    def arrange(self, packed: np.ndarray) -> np.ndarray:
        """Any order will do: the look-ahead makes each shot's sweep its own from the start."""
        return np.arange(len(packed))

    def weigh(self, syndromes: np.ndarray, all_classes: bool, stop: np.ndarray) -> Verdicts:
        parities, flipped = syndromes ^ self._flipped[0], self._flipped[1]
        found = self._sweep.run(
            parities, self._weights, max_states=self._max_states, all_classes=all_classes, stop=stop
        )
        classes, feasible = found.classes, found.possible
        # With every p <= 1/2 the Fourier transform is positive, so no parities beat all zeros.
        quiet = ~parities.any(axis=1) & ~classes.any(axis=1)
        exact = _is_decisive(found) | quiet | self._has_one_class
        class_logs = found.class_values
        with np.errstate(invalid="ignore"):  # shots left undone by an interruption
            confidence = np.exp(found.best - found.total)
            if all_classes:
                numbers = np.arange(class_logs.shape[1]) ^ _class_numbers(flipped[np.newaxis])
                class_logs = class_logs[:, numbers] - found.total[:, np.newaxis]
        return Verdicts((classes ^ flipped).astype(bool), feasible, exact, confidence, class_logs)
