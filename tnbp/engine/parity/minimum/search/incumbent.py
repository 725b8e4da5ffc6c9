"""Good errors without a proof, for the shots that are hard to prove."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.bp_kernel import LANES
from tnbp.engine.parity.beliefs.restarts import Restarts
from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep


class Incumbent(NamedTuple):
    """The mechanisms of an error, or None if no error exists, and the work of finding them."""

    mechanisms: np.ndarray | None
    work: int


class IncumbentFinder:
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
        affordable = work // (costs.BEAM_ROW_AND_STATE * self._checks.shape[0] + 1)
        return min(max(affordable, tuning.FEWEST_BEAM_STATES), tuning.MOST_BEAM_STATES)

    def last_work(self, budget: int) -> int:
        """The work for the answer to a shot that stays unproved."""
        return max(
            int(tuning.LAST_BEAM_SHARE * budget),
            min(budget, self.work_of(tuning.ENOUGH_BEAM_STATES)),
        )

    def work_of(self, states: int) -> int:
        """The work that so many states are counted as."""
        rows = int(self._checks.shape[0])
        return costs.BEAM_ENTRY * self._checks.nnz + costs.BEAM_ROW_AND_STATE * rows * states + 1

    def find(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        known: np.ndarray | None,
        states: int,
        budget: int,
        stop: np.ndarray,
    ) -> Incumbent:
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
            return Incumbent(None, work)
        rows = self._rows.shape[0]
        run_work = (
            costs.BP_OSD_ENTRY * self._rows.nnz + rows**2 // costs.BP_OSD_SQUARED_ROWS_PER_STEP + 1
        )
        runs = work // run_work // LANES * LANES  # idle lanes cost as much as busy ones
        if self._sweep.width * len(best) > tuning.CROWDED_BEAM * rows:
            runs = max(2 * runs, min(budget // run_work, LANES), 1)
        if (
            (runs := min(runs, tuning.MOST_BP_OSD_BLOCKS * LANES))
            and len(best)
            and rows <= tuning.MOST_BP_OSD_ROWS
        ):
            other = self._restarts.lightest(parities, weights, runs, states, stop)
            if other is not None and weights[other].sum() < weights[best].sum():
                best = other
            work += runs * run_work
        return Incumbent(best, work)
