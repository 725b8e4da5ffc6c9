"""Splitting mechanisms into parts, which the mechanisms of a group share.

The rows are put on two sides, such as the X and Z detectors of a circuit. A mechanism's part on a
side is the set of rows that it flips there, so a Y fault has the part of an X fault and the part of
a Z fault. Parity depends only on how often each part is used. Any choice of sides is correct; a
good one gives few parts, and a tight relaxation.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from tnbp.engine.parity.sectors import find_sectors

NO_PART = 0  # stands for the empty part, which is never charged


class Parts(NamedTuple):
    """The distinct parts, numbered from 1 in order of their first row."""

    of_mechanisms: np.ndarray  # (mechanisms, 2): a part for each side, or NO_PART
    starts: np.ndarray  # of each part's rows in `rows`
    rows: np.ndarray
    row_sides: np.ndarray


def split_into_parts(matrix: scipy.sparse.csr_matrix, row_sides: np.ndarray | None = None) -> Parts:
    """The parts of the columns of a (rows, mechanisms) matrix. By default, sectors give sides."""
    by_column = matrix.tocsc()
    by_column.sort_indices()
    count = matrix.shape[1]
    mechanisms = np.repeat(np.arange(count), np.diff(by_column.indptr))
    if row_sides is None:
        row_sides = _choose_sides(by_column, mechanisms)
    row_sides = row_sides.astype(np.int8)
    sides = row_sides[by_column.indices]
    halves = scipy.sparse.csr_matrix(
        (np.ones(len(sides), np.int8), (2 * mechanisms + sides, by_column.indices)),
        shape=(2 * count, matrix.shape[0]),
    )
    filled = np.flatnonzero(np.diff(halves.indptr))
    filled = filled[np.argsort(halves.indices[halves.indptr[filled]], kind="stable")]
    halves = halves[filled]
    firsts, numbers = np.unique(_first_equal_rows(halves), return_inverse=True)
    of_halves = np.full(2 * count, NO_PART, np.uint32)
    of_halves[filled] = numbers + 1
    parts = halves[firsts]
    starts = np.concatenate([[0], parts.indptr]).astype(np.uint32)
    return Parts(of_halves.reshape(count, 2), starts, parts.indices.astype(np.uint32), row_sides)


def _choose_sides(by_column: scipy.sparse.csc_matrix, mechanisms: np.ndarray) -> np.ndarray:
    """A side for each row: sectors that share a mechanism take opposite ones, where they can."""
    if not by_column.nnz:
        return np.zeros(by_column.shape[0], np.int64)
    sectors = find_sectors(by_column)
    own = sectors[by_column.indices]
    first = own[by_column.indptr[mechanisms]]
    apart, count = own != first, sectors.max() + 1
    links = scipy.sparse.csr_matrix(
        (np.ones(apart.sum()), (own[apart], first[apart])), shape=(count, count)
    )
    largest_first = np.argsort(-np.bincount(sectors), kind="stable")
    families = connected_components(links, directed=False)[1]
    roots = largest_first[np.unique(families[largest_first], return_index=True)[1]]
    steps = dijkstra(links, directed=False, indices=roots, unweighted=True, min_only=True)
    return steps.astype(np.int64)[sectors] % 2


def _first_equal_rows(matrix: scipy.sparse.csr_matrix) -> np.ndarray:
    """For each non-empty row, the first that is equal to it."""
    own = np.arange(matrix.shape[0])
    if not len(own):
        return own
    words = np.random.default_rng(0).integers(0, 2**64, matrix.shape[1], np.uint64)
    keys = np.bitwise_xor.reduceat(words[matrix.indices], matrix.indptr[:-1])
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    collided = (matrix != matrix[firsts[places]]).getnnz(axis=1) > 0
    return np.where(collided, own, firsts[places])
