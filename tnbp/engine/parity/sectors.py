"""The sectors of a parity matrix: sets of rows that only composite columns join."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

# Bounds the memory of the search for splits, and is large enough to keep numpy busy.
_PAIRS_AT_ONCE = 1 << 20
_HERALDED_FAULTS = (4, 16)  # the Paulis on one qubit and on two
_SMALLEST_OTHER_BASIS = 0.1  # in rows of the first: fewer are a piece that has come loose from it


class ObservedBasis(NamedTuple):
    """The detectors in the basis of the observables.

    Attributes:
        kept: True for each of them.
        doubtful: True for those that are kept although they fit the other basis as well.
    """

    kept: np.ndarray
    doubtful: np.ndarray


class _ColumnIndex(NamedTuple):
    """Non-empty columns, sorted by their first row."""

    matrix: scipy.sparse.csc_matrix
    first_rows: np.ndarray
    sizes: np.ndarray
    keys: np.ndarray  # the XOR of a random word for each row, so that keys add as columns do


def find_sectors(matrix: scipy.sparse.spmatrix) -> np.ndarray:
    """Label the rows by sector, such as the X and Z detectors of a CSS circuit.

    A column is composite if it is two other columns side by side, as a Y fault is an X fault
    beside a Z fault. The sectors are the connected components of the rows under all other columns.
    Stack the observables under the detectors, or a chain between two boundaries looks composite.

    This is a quick guess, which can cut one basis into pieces: an edge between two detectors that
    also fire alone looks composite. Where rows are to be ignored, use `find_basis`.

    Args:
        matrix: (rows, columns) sparse matrix of ones.

    Returns:
        Each row's sector, numbered from 0 in order of first appearance.
    """
    return _join_simple_columns(_columns_of(matrix))


def find_basis(
    check_matrix: scipy.sparse.spmatrix,
    observables: scipy.sparse.spmatrix,
    priors: np.ndarray,
    parts: scipy.sparse.spmatrix | None = None,
) -> ObservedBasis:
    """The detectors in the basis of the observables, with the heralds of faults in that basis.

    Others are left out only on evidence: nothing ties them to this basis, or Y faults show a
    second one that they belong to. A detector in doubt is kept.

    Args:
        check_matrix: (detectors, mechanisms) sparse matrix of ones.
        observables: (observables, mechanisms) sparse matrix of ones.
        priors: the probability of each mechanism. Those of 0 are ignored.
        parts: (detectors + observables, parts) matrix of a decomposition of the mechanisms. Each
            part is then taken to lie in one basis, and no other split is sought.

    Returns:
        The basis. Where no other shows, it has every detector that is connected to an observable.
    """
    count = check_matrix.shape[0]
    stacked = scipy.sparse.vstack([check_matrix, observables], "csc")
    rows = np.arange(stacked.shape[0])
    columns = whole = _detected(stacked[:, priors > 0], count)
    is_herald = _heralds(whole) & (rows < count)
    # Heralds tie the bases together if most faults have one. A few may be a code's corner checks.
    flags = is_herald & (2 * np.count_nonzero(is_herald[whole.matrix.indices]) > len(whole.sizes))
    if flags.any():
        columns = _detected(_only_rows(whole.matrix, ~flags), count)
    if parts is None:
        sectors = _join_parts(columns, _join_simple_columns(columns))
    else:
        sectors = _join(rows, _detected(_only_rows(parts, ~flags), count).matrix)
    is_herald &= np.bincount(sectors)[sectors] == 1
    is_own, is_other = _evident_sides(columns, sectors, sectors[count:]) & ~is_herald
    kept, doubtful = is_own, np.zeros_like(is_own)
    if (is_open := ~(is_own | is_other | is_herald)).any():
        pieces = _join(sectors, _columns_of(_only_rows(columns.matrix, is_open)).matrix)
        tied_to_own, tied_to_other = (
            is_open & np.isin(pieces, pieces[is_open & _beside(columns, side)])
            for side in (is_own, is_other)
        )
        kept, doubtful = is_own | tied_to_own, tied_to_own & tied_to_other
    if is_herald.any():
        is_herald &= _beside(whole, kept)
        kept, doubtful = kept | is_herald, doubtful | is_herald & ~flags
    return ObservedBasis(kept[:count], doubtful[:count])


def group_equal_columns(matrix: scipy.sparse.spmatrix) -> tuple[np.ndarray, np.ndarray]:
    """Group the equal columns of a sparse matrix of ones, in order of first appearance.

    Args:
        matrix: any scipy format, with no stored zeros.

    Returns:
        Each column's group, and each group's first column.
    """
    by_column = scipy.sparse.csc_matrix(matrix).sorted_indices()
    rows = by_column.indices.tobytes()
    bounds = (by_column.indptr.astype(np.int64) * by_column.indices.itemsize).tolist()
    seen: dict[bytes, int] = {}
    columns = (rows[start:end] for start, end in pairwise(bounds))
    groups = np.array([seen.setdefault(column, len(seen)) for column in columns], np.int64)
    return groups, np.unique(groups, return_index=True)[1]


def _only_rows(matrix: scipy.sparse.spmatrix, rows: np.ndarray) -> scipy.sparse.csc_matrix:
    """The matrix with its other rows cleared."""
    cleared = scipy.sparse.csc_matrix(matrix, copy=True)
    cleared.data[~rows[cleared.indices]] = 0
    cleared.eliminate_zeros()
    return cleared


def _detected(matrix: scipy.sparse.csc_matrix, detectors: int) -> _ColumnIndex:
    """An undetected flip of an observable would make every other flip of it look composite."""
    columns = _columns_of(matrix)
    if (columns.first_rows < detectors).all():
        return columns
    return _columns_of(columns.matrix[:, columns.first_rows < detectors])


def _beside(columns: _ColumnIndex, rows: np.ndarray) -> np.ndarray:
    """The rows that share a column with one of these."""
    present = columns.matrix > 0
    return present @ (present.T @ rows)


def _columns_of(matrix: scipy.sparse.spmatrix) -> _ColumnIndex:
    by_column = scipy.sparse.csc_matrix(matrix).sorted_indices()
    filled = np.flatnonzero(by_column.getnnz(axis=0))
    order = np.argsort(by_column.indices[by_column.indptr[filled]], kind="stable")
    by_column = by_column[:, filled[order]]
    rows, starts = by_column.indices, by_column.indptr[:-1]
    words = np.random.default_rng(0).integers(0, 2**64, by_column.shape[0], np.uint64)
    keys = np.bitwise_xor.reduceat(words[rows], starts)
    return _ColumnIndex(by_column, rows[starts], np.diff(by_column.indptr), keys)


def _join_simple_columns(columns: _ColumnIndex) -> np.ndarray:
    rows, starts = columns.matrix.indices, columns.matrix.indptr[:-1]
    sectors = np.arange(columns.matrix.shape[0])
    # Light columns go first: they join most rows, which spares the search for most heavy ones.
    for size in np.unique(columns.sizes[columns.sizes > 1]):
        labels = sectors[rows]
        spanning = np.minimum.reduceat(labels, starts) < np.maximum.reduceat(labels, starts)
        simple = spanning & (columns.sizes == size)
        for wholes, _, _ in _splits(columns, np.flatnonzero(simple), size):
            simple[wholes] = False
        sectors = _join(sectors, columns.matrix[:, np.flatnonzero(simple)])
    return sectors


def _splits(columns: _ColumnIndex, candidates: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The ways to split these columns of one size, in batches of (whole, part, rest).

    The part starts in the whole's first row.
    """
    lighter = np.flatnonzero(columns.sizes < size)
    first_rows = columns.first_rows[lighter]
    by_key = lighter[np.argsort(columns.keys[lighter])]
    keys = columns.keys[by_key]
    begins = np.searchsorted(first_rows, columns.first_rows[candidates], "left")
    counts = np.searchsorted(first_rows, columns.first_rows[candidates], "right") - begins
    step = max(1, _PAIRS_AT_ONCE // max(1, counts.max(initial=0)))
    for start in range(0, len(candidates), step):
        taken = counts[start : start + step]
        places = np.repeat(np.arange(start, start + len(taken)), taken)
        offsets = np.arange(len(places)) - np.repeat(np.cumsum(taken) - taken, taken)
        whole, part = candidates[places], lighter[begins[places] + offsets]
        wanted = columns.keys[whole] ^ columns.keys[part]
        rest = by_key[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)]
        fits = (columns.keys[rest] == wanted) & (columns.sizes[rest] + columns.sizes[part] == size)
        yield np.stack([whole[fits], part[fits], rest[fits]])


def _join(sectors: np.ndarray, groups: scipy.sparse.csc_matrix) -> np.ndarray:
    """The labels once the rows of each non-empty column of `groups` are in one sector."""
    heads = np.repeat(groups.indices[groups.indptr[:-1]], np.diff(groups.indptr))
    count = sectors.max(initial=0) + 1
    ends = sectors[heads], sectors[groups.indices]
    links = scipy.sparse.coo_matrix((np.ones(len(heads)), ends), (count, count))
    return connected_components(links, directed=False)[1][sectors]


def _by_sector(columns: _ColumnIndex, sectors: np.ndarray) -> scipy.sparse.csc_matrix:
    """How many rows of each sector each column has."""
    matrix = columns.matrix
    counts = scipy.sparse.csc_matrix(
        (np.ones(matrix.nnz, np.int32), sectors[matrix.indices], matrix.indptr.copy()),
        (sectors.max(initial=0) + 1, matrix.shape[1]),
    )
    counts.sum_duplicates()
    return counts


def _join_parts(columns: _ColumnIndex, sectors: np.ndarray) -> np.ndarray:
    """Join the rows that must share a basis, given that there are two.

    A column lies in one basis, or splits between them. So if only one of its splits leaves the
    known sectors whole, each of those two parts lies in one basis.
    """
    spans = _by_sector(columns, sectors).getnnz(axis=0)
    found = [
        batch
        for size in np.unique(columns.sizes[spans > 2])
        for batch in _splits(columns, np.flatnonzero((spans > 2) & (columns.sizes == size)), size)
    ]
    splits = np.hstack([np.zeros((3, 0), np.int64), *found])
    # A column that stands twice must not count as a second split.
    splits = splits[:, np.isin(splits[1], np.unique(columns.keys, return_index=True)[1])]
    while True:
        splits = splits[:, spans[splits[0]] == spans[splits[1]] + spans[splits[2]]]
        parts = splits[1:, np.bincount(splits[0])[splits[0]] == 1].ravel()
        if not len(parts := parts[spans[parts] > 1]):
            return sectors
        sectors = _join(sectors, columns.matrix[:, parts])
        spans = _by_sector(columns, sectors).getnnz(axis=0)


def _evident_sides(columns: _ColumnIndex, sectors: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The rows that are evidently in the basis of the `observed` sectors, and those in the other.

    Where detectors fire alone, only a column with several rows on each side shows a second basis:
    any other may be a plain fault. Once one shows, a column with one row beside several of a
    basis tells that row's side.
    """
    counts = _by_sector(columns, sectors).tocsr()
    present = counts > 0
    is_own = np.isin(np.arange(counts.shape[0]), observed)
    has_own_part = counts.T @ is_own > 1
    several, fires_alone = counts > 1, present @ (columns.sizes == 1)
    is_other = (several @ has_own_part | several @ (present.T @ is_own) & ~fires_alone) & ~is_own
    is_other &= is_other[sectors].sum() >= _SMALLEST_OTHER_BASIS * is_own[sectors].sum()
    if is_other.any():
        is_own |= present @ (counts.T @ is_other > 1) & ~is_other
        # A herald may look the same, but it has few faults, or is tied to this basis alone.
        elsewhere = present @ (present.T @ (~is_own).astype(np.int32) > 1)
        is_check = elsewhere & (present.getnnz(axis=1) >= _HERALDED_FAULTS[0])
        is_other |= present @ has_own_part & is_check & ~is_own
    return np.stack([is_own[sectors], is_other[sectors]])


def _heralds(columns: _ColumnIndex) -> np.ndarray:
    """The rows that fire alone, and with every product of some faults: the flags of erasures."""
    matrix = columns.matrix
    sums, alone = np.zeros(matrix.shape[0], np.uint64), np.zeros(matrix.shape[0], np.bool_)
    np.bitwise_xor.at(sums, matrix.indices, np.repeat(columns.keys, columns.sizes))
    alone[columns.first_rows[columns.sizes == 1]] = True
    return alone & (sums == 0) & np.isin(matrix.getnnz(axis=1), _HERALDED_FAULTS)
