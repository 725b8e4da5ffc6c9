"""Choosing a member of a group in proportion to its weight, inside a kernel."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from tnbp.support.compiled.jit import kernel_step


class WeightedGroups(NamedTuple):
    """Group g is `members[starts[g] : starts[g + 1]]`."""

    starts: np.ndarray
    members: np.ndarray
    running: np.ndarray  # beside `members`: the share of the group's weight up to each
    totals: np.ndarray  # the weight of each group

    @classmethod
    def of(cls, groups: scipy.sparse.csr_matrix, weights: np.ndarray) -> Self:
        """The rows of a matrix, whose columns have these positive weights."""
        members = groups.indices.astype(np.int64)
        group_of = np.repeat(np.arange(groups.shape[0]), np.diff(groups.indptr))
        totals = np.bincount(group_of, weights[members], groups.shape[0]).astype(np.float64)
        earlier = np.cumsum(totals > 0) - 1
        running = np.cumsum(weights[members] / totals[group_of]) - earlier[group_of]
        return cls(groups.indptr.astype(np.int64), members, running, totals)


@kernel_step
def first_above(ascending: np.ndarray, low: int, high: int, value: float) -> int:
    """The first place in [low, high) with a larger entry, or else the last."""
    high -= 1
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel_step
def choose(groups: WeightedGroups, group: int, uniform: float) -> int:
    """A member of a group that is not empty, from a number that is uniform in [0, 1)."""
    low, high = groups.starts[group], groups.starts[group + 1]
    return groups.members[first_above(groups.running, low, high, uniform)]
