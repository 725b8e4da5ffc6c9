"""A beam search of the few groups that a shot is likely to need.

Over all mechanisms of a large problem, a beam is slow and loses its way. Even where no run of
min-sum converges, a lightest error seldom needs a group that no run has had on. Beams over one side
at a time find most of those.
"""

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.min_sum.solver import in_typical_weights
from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.search.heuristics import Heuristics
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep


class Shortlist:
    """One shot's evidence on its groups. A ``known`` error is a row of mechanisms, or None.

    Attributes:
        work: what the searches have taken.
    """

    def __init__(
        self, heuristics: Heuristics, parities: np.ndarray, weights: np.ndarray, stop: np.ndarray
    ) -> None:
        self._heuristics, self._parities, self._weights = heuristics, parities, weights
        self._stop, self.work = stop, 0
        self._shares: list[list[np.ndarray]] = []

    def add_runs(self, shares: list[np.ndarray]) -> None:
        """Learn, for each side's groups, the share of some runs' iterations that had them on."""
        self._shares.append(shares)

    def doubts(self, known: scipy.sparse.csr_matrix | None) -> bool:
        """Whether an error needs many groups that were seldom on, as a much too heavy one does."""
        if known is None:
            return True
        sides = zip(self._heuristics.sectors, self._mean_shares(), strict=True)
        used = np.concatenate([shares[sector.groups_of(known).indices] for sector, shares in sides])
        return bool(np.sum(used < tuning.SELDOM) > tuning.MOST_SELDOM_GROUPS)

    def search(
        self, states: int, side_states: int, known: scipy.sparse.csr_matrix | None
    ) -> np.ndarray | None:
        """The mechanisms of a light error, if the list has one. ``side_states`` may be 0."""
        heuristics, groups, is_listed = self._heuristics, self._most_used(), self._weights < np.inf
        if side_states:
            self._sweep_sides(side_states, groups)
        for sector, own in zip(heuristics.sectors, groups, strict=True):
            if known is not None:
                own[(known @ sector.membership).indices] = True
            is_listed &= sector.membership @ ~own == 0
        listed = np.flatnonzero(is_listed)
        checks = heuristics.columns[:, listed].tocsr()
        found = PrunedSweep(checks, checks.shape[0], hasty=True).run(
            self._parities,
            self._weights[listed],
            semiring=MIN_PLUS,
            max_states=states,
            guides=None if known is None else known[:, listed],
            stop=self._stop,
        )
        assert found.errors is not None
        self.work += costs.PLANNED_ENTRY * checks.nnz + states * heuristics.listed_state_work
        return listed[found.errors.indices] if found.possible[0] else None

    def _mean_shares(self) -> list[np.ndarray]:
        return [np.mean(side, axis=0) for side in zip(*self._shares, strict=True)]

    def _most_used(self) -> list[np.ndarray]:
        """For each side, which groups the runs put on the list."""
        sides = self._mean_shares()
        shares = np.sort(np.concatenate([[0.0], *sides]))[::-1]
        count = int(tuning.SHORTLIST_GROUPS * self._parities.shape[1])
        return [side > shares[min(count, len(shares) - 1)] for side in sides]

    def _sweep_sides(self, states: int, listed: list[np.ndarray]) -> None:
        """List each side's best groups, for weights that follow from what is on in the other."""
        sectors = self._heuristics.sectors
        shares = [scipy.sparse.csr_matrix(side) for side in self._shares[-1]]
        log_odds = tuning.TYPICAL_LOG_ODDS * in_typical_weights(self._weights[np.newaxis])
        for side in (0, 1) if len(self._shares) % 2 else (1, 0):
            sector, other = sectors[side], sectors[1 - side]
            if len(sector.detectors):
                found = sector.sweep.run(
                    self._parities[:, sector.detectors],
                    sector.informed_weights(other, log_odds.astype(np.float64), shares[1 - side]),
                    semiring=MIN_PLUS,
                    max_states=states,
                    stop=self._stop,
                ).errors
                assert found is not None
                listed[side][found.indices], shares[side] = True, (shares[side] + found) / 2
                self.work += costs.BEAM_ENTRY * sector.matrix.nnz
        self.work += states * self._heuristics.state_work
