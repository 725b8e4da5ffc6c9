"""Good errors without a proof, for the shots that are hard to prove."""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.sweep.pruned import PrunedSweep

# What the pruned sweep costs: for its look-ahead, and for each state that it may keep.
G = dict(entry=30, state=2.0, fewest=16, most=1 << 14)  # noqa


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
        affordable = int(work / (G["state"] * self._checks.shape[1] + 1))
        return min(max(affordable, G["fewest"]), G["most"])

    def work_of(self, states: int) -> int:
        """The work that so many states are counted as."""
        return int(G["entry"] * self._checks.nnz + G["state"] * self._checks.shape[1] * states) + 1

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
