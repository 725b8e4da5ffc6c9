"""Guessing which checks are one check in successive rounds, from the matrix alone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from tnbp.engine.parity.distance.model import DistanceModel, column_keys

# A fold gains solutions that wind round in time. With this period they are seldom the lightest.
_PERIOD = 5
_LEAST_SHRINKING = 1.5
_PASSES = 3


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

    So such columns link the checks into paths, and each path is taken for one stabiliser.
    """
    count = model.checks.shape[0]
    candidates = model.checks[:, (model.weights == 2) & ~model.flips.any(axis=1)]
    pairs, present = candidates.indices.reshape(-1, 2), model.checks.astype(np.bool_)
    neighbours = (present @ present.T).tolil().rows
    stabilisers = np.arange(count)
    for _ in range(_PASSES):
        likeliest = np.argsort(-_likeness(model, pairs, stabilisers), kind="stable")
        links = _paths(pairs[likeliest], neighbours)
        graph = sp.csr_matrix((np.ones(len(links)), tuple(links.T)), (count, count))
        stabilisers = connected_components(graph, directed=False)[1]
    # Columns join the first ends of the paths, and apart from them the last ends.
    is_end = np.bincount(links.ravel(), minlength=count) < 2
    ends = present.tocsr()[is_end]
    sides = np.full(count, count)
    sides[is_end] = connected_components(ends @ ends.T, directed=False)[1]
    by_side = np.argsort(sides, kind="stable")
    firsts = by_side[np.unique(stabilisers[by_side], return_index=True)[1]]
    times = dijkstra(graph, directed=False, indices=firsts, min_only=True)
    return Rounds(stabilisers.astype(np.int64), times.astype(np.int64))


def _likeness(model: DistanceModel, pairs: np.ndarray, stabilisers: np.ndarray) -> np.ndarray:
    """For each pair of checks, in how many ways a column of one looks like one of the other.

    Two look alike if their logicals and the stabilisers of their other checks are the same.
    """
    checks, count = model.checks, model.checks.shape[0]
    renamed = sp.csc_matrix((checks.data, stabilisers[checks.indices], checks.indptr), checks.shape)
    keys = column_keys(sp.vstack([renamed, model.logicals], "csc"))
    own = column_keys(sp.identity(count + model.logicals.shape[0], format="csc"))
    rests = np.unique(np.repeat(keys, model.weights) ^ own[renamed.indices], return_inverse=True)[1]
    looks = sp.csr_matrix((np.ones(len(rests), np.bool_), (checks.indices, rests)))
    return np.asarray(looks[pairs[:, 0]].multiply(looks[pairs[:, 1]]).getnnz(axis=1))


def _paths(links: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The links that in turn join two paths end to end, where nothing else joins the two."""
    path_of = [{check} for check in range(len(neighbours))]
    degrees, taken = [0] * len(neighbours), []
    for one, other in links.tolist():
        short, long = sorted((path_of[one], path_of[other]), key=len)
        if short is long or 2 in (degrees[one], degrees[other]):
            continue
        if sum(len(long.intersection(neighbours[check])) for check in short) == 1:
            long |= short
            for check in short:
                path_of[check] = long
            degrees[one] += 1
            degrees[other] += 1
            taken.append((one, other))
    return np.array(taken, np.int64).reshape(-1, 2)
