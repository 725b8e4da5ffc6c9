"""Good errors without a proof, for the shots that are hard to prove."""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.sweep.pruned import PrunedSweep

# What the pruned sweep is counted as: for its look-ahead, and for each state that it may keep.
_WORK_PER_ENTRY = 15
_WORK_PER_ROW_AND_STATE = 25
# The last guess gets a share of the budget. A small budget gives it more, up to so many states.
_LAST_SHARE, _ENOUGH_STATES = 0.04, 512
_FEWEST_STATES, _MOST_STATES = 16, 1 << 14


class Guesser:
    """The min-plus sweep of the whole problem, pruned to as many states as some work affords."""

    def __init__(self, checks: scipy.sparse.csr_matrix, *more: scipy.sparse.csr_matrix) -> None:
        self._checks, self._more = checks, more

    @cached_property
    def _sweep(self) -> PrunedSweep:
        rows = scipy.sparse.vstack([self._checks, *self._more], format="csr")
        return PrunedSweep(rows, rows.shape[0])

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
        stop: np.ndarray,
    ) -> np.ndarray | None:
        """The mechanisms of an error no heavier than a known one. None only if no error exists."""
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
        return found.errors.indices if found.possible[0] else None
