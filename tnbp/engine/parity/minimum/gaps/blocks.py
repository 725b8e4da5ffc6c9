"""Independent parts of a problem, whose gaps are found apart.

The search for one output's rival takes time in proportion to the whole problem. Where no column
joins two parts, the gap of the whole is the least of theirs, so each pays only for its own size.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.engine.parity.minimum import tuning


class IndependentBlock(NamedTuple):
    """The numbers of some checks, outputs and columns that touch no others."""

    checks: np.ndarray
    outputs: np.ndarray
    columns: np.ndarray


def independent_blocks(
    checks: scipy.sparse.csr_matrix, outputs: scipy.sparse.csr_matrix
) -> list[IndependentBlock]:
    """The connected components, with small ones together. A block does not split again."""
    matrix = scipy.sparse.vstack([checks, outputs], "coo")
    rows, size = matrix.shape[0], sum(matrix.shape)
    graph = scipy.sparse.coo_matrix((matrix.data, (matrix.row, rows + matrix.col)), (size, size))
    count, labels = connected_components(graph, directed=False)
    entries = np.bincount(labels[matrix.row], minlength=count)
    before = np.where(entries > 0, np.cumsum(entries) - entries, 0)
    numbers = np.unique(before // tuning.BLOCK_ENTRIES, return_inverse=True)[1][labels]
    kinds = np.split(numbers, [checks.shape[0], rows])
    members = (_members(kind, int(numbers.max(initial=0)) + 1) for kind in kinds)
    return [IndependentBlock(*own) for own in zip(*members, strict=True)]


def _members(numbers: np.ndarray, count: int) -> list[np.ndarray]:
    """For each number below ``count``, the places that have it."""
    ends = np.cumsum(np.bincount(numbers, minlength=count))
    return np.split(np.argsort(numbers, kind="stable"), ends[:-1])
