"""Pairs of columns that the search need never take together.

A pair is dominated if it sums to one column, or to another pair that is preferred. Preference is a
cost for each column, equal within an orbit. The cheapest of the lightest solutions holds no
dominated pair, and neither do its images under the symmetries.
"""

import numpy as np
import scipy.sparse as sp

from tnbp.engine.parity.distance.model import DistanceModel, column_keys
from tnbp.support.compiled.jit import kernel
from tnbp.support.gf2_kernel import index_arrays

BYTES_PER_PAIR = 100
WORK_PER_PAIR = 100


def count_pairs(model: DistanceModel) -> int:
    """At least the number of pairs of columns that share a check."""
    degrees = np.bincount(model.checks.indices)
    return int((degrees * (degrees - 1) // 2).sum())


def dominated_pairs(model: DistanceModel, orbits: np.ndarray) -> sp.csr_matrix:
    """A symmetric matrix that marks them, among the pairs that share a check."""
    # Heavy columns weaken the search's bound, so they are the dearest. The orbit breaks ties.
    costs = model.weights.astype(np.int64) ** 2 * 2 * model.size + orbits
    size, checks = model.size, model.checks.astype(np.bool_)
    meeting = sp.triu(checks.T @ checks, 1)
    # A single column is a pair with an empty one, and so cheap that it beats every true pair.
    first = np.r_[np.arange(size, dtype=np.int32), meeting.row]
    second = np.r_[np.full(size, size, np.int32), meeting.col]
    padded = sp.hstack([model.stacked, sp.csc_matrix((model.stacked.shape[0], 1))], "csc")
    keys, costs = column_keys(padded), np.r_[costs, -costs.max() - 1]
    sums = keys[first] ^ keys[second]
    order = np.argsort(sums)
    first, second = first[order], second[order]
    beaten = np.zeros(len(order), np.bool_)
    scratch = np.zeros(padded.shape[0], np.uint8)
    total = costs[first] + costs[second]
    _mark_beaten(*index_arrays(padded), first, second, sums[order], total, scratch, beaten)
    beaten &= second < size
    half = sp.coo_matrix((beaten[beaten], (first[beaten], second[beaten])), (size, size))
    return (half + half.T).tocsr()


@kernel
def _mark_beaten(
    starts: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
    costs: np.ndarray,
    parities: np.ndarray,
    beaten: np.ndarray,
) -> None:
    """In each run of equal keys, mark the pairs that cost more than the best and truly equal it."""
    begin = 0
    while begin < len(sums):
        end = best = begin
        while end < len(sums) and sums[end] == sums[begin]:
            best = end if costs[end] < costs[best] else best
            end += 1
        for pair in range(begin, end):
            if costs[pair] > costs[best]:
                columns = first[pair], second[pair], first[best], second[best]
                for column in columns:
                    for entry in range(starts[column], starts[column + 1]):
                        parities[rows[entry]] ^= 1
                beaten[pair] = True
                for column in columns:
                    for entry in range(starts[column], starts[column + 1]):
                        beaten[pair] &= parities[rows[entry]] == 0
                        parities[rows[entry]] = 0
        begin = end
