"""Guessing which checks are one check in successive rounds, from the matrix alone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from tnbp.engine.parity.distance.model import DistanceModel

# A fold gains solutions that wind round in time. With this period they are seldom the lightest.
_PERIOD = 5
_LEAST_SHRINKING = 1.5


class Rounds(NamedTuple):
    """For each check, the stabiliser that it measures and its round."""

    stabilisers: np.ndarray
    times: np.ndarray

    def folds(self) -> list[np.ndarray]:
        """Sums of checks that are worth a search: of all rounds, and of rounds a period apart."""
        periods = sorted({1, int(np.clip((self.times.max() + 1) // 2, 1, _PERIOD))})
        keys = (self.stabilisers * period + self.times % period for period in periods)
        sums = (np.unique(key, return_inverse=True)[1] for key in keys)
        return [each for each in sums if _LEAST_SHRINKING * (each.max() + 1) < len(each)]

    def windows(self, model: DistanceModel) -> list[np.ndarray]:
        """The columns within one middle round, and within two."""
        first = self.times.max() // 2
        outside = ((self.times < first) | (self.times > last) for last in (first, first + 1))
        inside = (np.flatnonzero(model.checks.T @ rows.astype(np.int32) == 0) for rows in outside)
        return [each for each in inside if _LEAST_SHRINKING * len(each) < model.size]


def find_rounds(model: DistanceModel) -> Rounds:
    """A wrong measurement fires one stabiliser's checks in two rounds, and flips no logical.

    So where such columns link checks into paths, each path is taken for one stabiliser.
    """
    count = model.checks.shape[0]
    links = model.checks[:, (model.weights == 2) & ~model.flips.any(axis=1)].indices.reshape(-1, 2)
    links = links[(np.bincount(links.ravel(), minlength=count)[links] <= 2).all(axis=1)]
    graph = sp.csr_matrix((np.ones(len(links)), tuple(links.T)), (count, count))
    stabilisers = connected_components(graph, directed=False)[1]
    # Columns join the first ends of the paths, and apart from them the last ends.
    is_end = np.bincount(links.ravel(), minlength=count) < 2
    ends = model.checks.tocsr()[is_end].astype(np.bool_)
    sides = np.full(count, count)
    sides[is_end] = connected_components(ends @ ends.T, directed=False)[1]
    by_side = np.argsort(sides, kind="stable")
    firsts = by_side[np.unique(stabilisers[by_side], return_index=True)[1]]
    times = dijkstra(graph, directed=False, indices=firsts, min_only=True)
    return Rounds(stabilisers.astype(np.int64), times.astype(np.int64))
