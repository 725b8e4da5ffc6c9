"""Good errors without a proof, for the shots that are hard to prove."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.bp_kernel import LANES
from tnbp.engine.parity.beliefs.restarts import Restarts
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep

# What the pruned sweep is counted as: for its look-ahead, and for each state that it may keep.
_WORK_PER_ENTRY = 15
_WORK_PER_ROW_AND_STATE = 25
# The last guess gets a share of the budget. A small budget gives it more, up to so many states.
_LAST_SHARE, _ENOUGH_STATES = 0.04, 512
_FEWEST_STATES, _MOST_STATES = 16, 1 << 14
# With more faults than this among its open rows, even the widest sweep loses the lightest error.
_CROWD = 14
_RUN_WORK_PER_ENTRY, _SQUARED_ROWS_PER_WORK = 60, 16
_MOST_RUNS = 8 * LANES
_MOST_ROWS = 50_000  # elimination takes memory in the square of the rows


class Guess(NamedTuple):
    """The mechanisms of an error, or None if no error exists, and the work of finding them."""

    mechanisms: np.ndarray | None
    work: int


class Guesser:
    """The min-plus sweep of the whole problem, pruned to as many states as some work affords.

    Runs of BP+OSD follow where they are cheap, or where the sweep is too crowded to be trusted.
    """

    def __init__(self, checks: scipy.sparse.csr_matrix, *more: scipy.sparse.csr_matrix) -> None:
        self._checks, self._more = checks, more

    @cached_property
    def _rows(self) -> scipy.sparse.csr_matrix:
        return scipy.sparse.vstack([self._checks, *self._more], format="csr")

    @cached_property
    def _sweep(self) -> PrunedSweep:
        return PrunedSweep(self._rows, self._rows.shape[0])

    @cached_property
    def _restarts(self) -> Restarts:
        return Restarts(self._rows)

    def states_for(self, work: int) -> int:
        """How many states the work affords."""
        affordable = work // (_WORK_PER_ROW_AND_STATE * self._checks.shape[0] + 1)
        return min(max(affordable, _FEWEST_STATES), _MOST_STATES)

    def last_work(self, budget: int) -> int:
        """The work for the answer to a shot that stays unproved."""
        return max(int(_LAST_SHARE * budget), min(budget, self.work_of(_ENOUGH_STATES)))

    def work_of(self, states: int) -> int:
        """The work that so many states are counted as."""
        rows = int(self._checks.shape[0])
        return _WORK_PER_ENTRY * self._checks.nnz + _WORK_PER_ROW_AND_STATE * rows * states + 1

    def guess(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        known: np.ndarray | None,
        states: int,
        budget: int,
        stop: np.ndarray,
    ) -> Guess:
        """An error no heavier than a known one. ``budget`` is that of the whole shot."""
        guides = None
        if known is not None:
            ones = np.ones(len(known), np.uint8)
            guides = scipy.sparse.csr_matrix((ones, known, [0, len(known)]), (1, len(weights)))
        found = self._sweep.run(
            parities[np.newaxis],
            weights,
            semiring=MIN_PLUS,
            max_states=states,
            guides=guides,
            stop=stop,
        )
        assert found.errors is not None
        best, work = found.errors.indices, self.work_of(states)
        if not found.possible[0]:
            return Guess(None, work)
        rows = self._rows.shape[0]
        run_work = _RUN_WORK_PER_ENTRY * self._rows.nnz + rows**2 // _SQUARED_ROWS_PER_WORK + 1
        runs = work // run_work // LANES * LANES  # idle lanes cost as much as busy ones
        if self._sweep.width * len(best) > _CROWD * rows:
            runs = max(2 * runs, min(budget // run_work, LANES), 1)
        if (runs := min(runs, _MOST_RUNS)) and len(best) and rows <= _MOST_ROWS:
            other = self._restarts.lightest(parities, weights, runs, states, stop)
            if other is not None and weights[other].sum() < weights[best].sum():
                best = other
            work += runs * run_work
        return Guess(best, work)
