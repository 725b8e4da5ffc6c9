"""The sectors of a parity matrix: sets of rows that only composite columns join."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

# Bounds the memory of the search for splits, and is large enough to keep numpy busy.
_PAIRS_AT_ONCE = 1 << 20


class _Columns(NamedTuple):
    """Non-empty columns, sorted by their first row."""

    first_rows: np.ndarray
    sizes: np.ndarray
    keys: np.ndarray  # the XOR of a random word for each row, so that keys add as columns do


def find_sectors(matrix: scipy.sparse.spmatrix) -> np.ndarray:
    """Label the rows by sector, such as the X and Z detectors of a CSS circuit.

    A column is composite if it is two other columns side by side, as a Y fault is an X fault
    beside a Z fault. The sectors are the connected components of the rows under all other columns.
    Stack the observables under the detectors, or a chain between two boundaries looks composite.

    Args:
        matrix: (rows, columns) sparse matrix of ones.

    Returns:
        Each row's sector, numbered from 0 in order of first appearance.
    """
    by_column = scipy.sparse.csc_matrix(matrix).sorted_indices()
    filled = np.flatnonzero(by_column.getnnz(axis=0))
    order = np.argsort(by_column.indices[by_column.indptr[filled]], kind="stable")
    by_column = by_column[:, filled[order]]
    sectors = np.arange(by_column.shape[0])
    if not len(filled):
        return sectors
    rows, starts = by_column.indices, by_column.indptr[:-1]
    words = np.random.default_rng(0).integers(0, 2**64, len(sectors), np.uint64)
    columns = _Columns(
        rows[starts], np.diff(by_column.indptr), np.bitwise_xor.reduceat(words[rows], starts)
    )
    # Light columns go first: they join most rows, which spares the search for most heavy ones.
    for size in np.unique(columns.sizes[columns.sizes > 1]):
        labels = sectors[rows]
        spanning = np.minimum.reduceat(labels, starts) < np.maximum.reduceat(labels, starts)
        candidates = np.flatnonzero(spanning & (columns.sizes == size))
        joining = candidates[~_are_composite(columns, candidates, size)]
        sectors = _join(sectors, sectors[by_column[:, joining].indices].reshape(-1, size))
    return sectors


def _are_composite(columns: _Columns, candidates: np.ndarray, size: int) -> np.ndarray:
    """Which of these columns of one size split. One part must start in the column's first row."""
    composite = np.zeros(len(candidates), np.bool_)
    lighter = _Columns(*(values[columns.sizes < size] for values in columns))
    by_key = np.argsort(lighter.keys)
    keys, sizes = lighter.keys[by_key], lighter.sizes[by_key]
    begins = np.searchsorted(lighter.first_rows, columns.first_rows[candidates], "left")
    counts = np.searchsorted(lighter.first_rows, columns.first_rows[candidates], "right") - begins
    step = max(1, _PAIRS_AT_ONCE // max(1, counts.max(initial=0)))
    for start in range(0, len(candidates), step):
        taken = counts[start : start + step]
        whole = np.repeat(np.arange(start, start + len(taken)), taken)
        part = begins[whole] + np.arange(len(whole)) - np.repeat(np.cumsum(taken) - taken, taken)
        rest = columns.keys[candidates[whole]] ^ lighter.keys[part]
        found = np.minimum(np.searchsorted(keys, rest), len(keys) - 1)
        side_by_side = (keys[found] == rest) & (sizes[found] + lighter.sizes[part] == size)
        composite[whole[side_by_side]] = True
    return composite


def _join(sectors: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The labels once the sectors in each row of `groups` are one."""
    heads = np.repeat(groups[:, 0], groups.shape[1])
    count = sectors.max() + 1
    links = scipy.sparse.coo_matrix((np.ones(groups.size), (heads, groups.ravel())), (count, count))
    return connected_components(links, directed=False)[1][sectors]
