"""Linear algebra over GF(2).

Every function takes a list, an array or a scipy sparse matrix of zeros and ones, and returns
dense uint8 arrays.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.codes.binary import as_binary_matrix
from tnbp.support.advice import advised
from tnbp.support.checks import as_bits
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.gf2_kernel import (
    MAX_BYTES,
    Basis,
    eliminate_columns,
    index_arrays,
    new_basis,
    transform_columns,
)

# Few enough that a kernel call stays short on dense matrices, and Ctrl-C gets through.
_COLUMNS_PER_CALL = 128


class RowEchelon(NamedTuple):
    """A reduced row echelon form.

    Attributes:
        matrix: Its rows that are not zero.
        pivots: The pivot column of each row.
    """

    matrix: np.ndarray
    pivots: np.ndarray


def rank(matrix: Any) -> int:
    """The number of independent rows.

    Args:
        matrix: A list, an array or a sparse matrix of zeros and ones.

    Returns:
        The rank over GF(2).

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the elimination needs over 4 GiB.

    >>> rank([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    2
    """
    checked = as_binary_matrix(matrix, "matrix")
    wide = checked.T if checked.shape[0] > checked.shape[1] else checked
    return len(_eliminate(wide).columns)


def independent_rows(matrix: Any) -> np.ndarray:
    """The indices of the rows that are not sums of earlier rows.

    Args:
        matrix: A list, an array or a sparse matrix of zeros and ones.

    Returns:
        The indices, in rising order.

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the elimination needs over 4 GiB.

    >>> independent_rows([[1, 1, 0], [1, 1, 0], [0, 1, 1]]).tolist()
    [0, 2]
    """
    return _eliminate(_without_excess_rows(as_binary_matrix(matrix, "matrix").T)).columns


def row_reduce(matrix: Any) -> RowEchelon:
    """The reduced row echelon form, of shape (rank, columns), and its pivot columns.

    Args:
        matrix: A list, an array or a sparse matrix of zeros and ones.

    Returns:
        A named tuple of the dense `matrix` and its `pivots`.

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the result takes over 4 GiB.

    >>> reduced, pivots = row_reduce([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
    >>> reduced.tolist(), pivots.tolist()
    ([[1, 0, 1], [0, 1, 1]], [0, 1])
    """
    elimination = _eliminate(_without_excess_rows(as_binary_matrix(matrix, "matrix")))
    return RowEchelon(_reduced_columns(elimination, first=0), elimination.columns)


def null_space(matrix: Any) -> np.ndarray:
    """A basis, one vector a row, of the x with `matrix @ x = 0`.

    Args:
        matrix: A list, an array or a sparse matrix of zeros and ones.

    Returns:
        A dense array with one row for each column that is not a pivot.

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the result takes over 4 GiB.

    >>> null_space([[1, 1, 0], [0, 1, 1]]).tolist()
    [[1, 1, 1]]
    """
    reduced, pivots = row_reduce(matrix)
    free = np.setdiff1d(np.arange(reduced.shape[1]), pivots)
    vectors = _dense_zeros(len(free), reduced.shape[1])
    vectors[np.arange(len(free)), free] = 1
    vectors[:, pivots] = reduced[:, free].T
    return vectors


def solve(matrix: Any, target: Any) -> np.ndarray | None:
    """Solve `matrix @ x = target` modulo 2.

    Args:
        matrix: A list, an array or a sparse matrix of zeros and ones.
        target: A vector, or a matrix whose columns are all to be solved for.

    Returns:
        The solution that uses only pivot columns, or None if there is no solution.

    Raises:
        InputError: If an argument is not binary, or the shapes do not fit.
        TooCostlyError: If the result takes over 4 GiB.

    >>> solve([[1, 1, 0], [0, 1, 1]], [0, 1]).tolist()
    [1, 1, 0]
    """
    checked, wanted = as_binary_matrix(matrix, "matrix"), as_bits(target, "target")
    rows, columns = checked.shape
    if wanted.ndim not in (1, 2) or len(wanted) != rows:
        raise InputError(f"target has shape {wanted.shape}, but the matrix has {rows} rows")
    targets = scipy.sparse.csr_matrix(wanted[:, None] if wanted.ndim == 1 else wanted)
    elimination = _eliminate(_without_excess_rows(scipy.sparse.hstack([checked, targets])))
    if np.any(elimination.columns >= columns):
        return None
    solution = _dense_zeros(columns, targets.shape[1])
    solution[elimination.columns] = _reduced_columns(elimination, first=columns)
    return solution[:, 0] if wanted.ndim == 1 else solution


class _Elimination(NamedTuple):
    basis: Basis
    starts: np.ndarray  # with `entries`, the matrix in CSC form
    entries: np.ndarray
    columns: np.ndarray  # of the pivots, ascending
    rows: np.ndarray  # of the same pivots


def _eliminate(matrix: Any) -> _Elimination:
    basis = new_basis(matrix.shape[0])
    by_column = matrix.tocsc()
    starts, entries = index_arrays(by_column)
    pivot_rows = np.empty(matrix.shape[1], np.int64)
    for first in range(0, len(pivot_rows), _COLUMNS_PER_CALL):
        part = pivot_rows[first : first + _COLUMNS_PER_CALL]
        eliminate_columns(basis, starts, entries, first, part)
    columns = np.flatnonzero(pivot_rows >= 0)
    return _Elimination(basis, starts, entries, columns, pivot_rows[columns])


def _without_excess_rows(matrix: Any) -> Any:
    """The same row space. Memory goes as the square of the rows, so a tall matrix is cut down."""
    if matrix.shape[0] <= matrix.shape[1]:
        return matrix
    return matrix.tocsr()[_eliminate(matrix.T).columns]


def _reduced_columns(elimination: _Elimination, first: int) -> np.ndarray:
    """The reduced row echelon form from column `first` on."""
    basis, starts, entries, _, rows = elimination
    reduced = _dense_zeros(len(rows), len(starts) - 1 - first)
    for done in range(0, reduced.shape[1], _COLUMNS_PER_CALL):
        part = reduced[:, done : done + _COLUMNS_PER_CALL]
        packed = np.empty((part.shape[1], basis.words.shape[1]), np.uint64)
        transform_columns(basis, starts, entries, first + done, packed)
        part[:] = np.unpackbits(packed.view(np.uint8), axis=1, bitorder="little")[:, rows].T
    return reduced


def _dense_zeros(rows: int, columns: int) -> np.ndarray:
    if rows * columns > MAX_BYTES:
        raise advised(
            TooCostlyError,
            f"the result is a dense {rows:,} x {columns:,} matrix of"
            f" {rows * columns / 2**30:.1f} GiB, and the limit is {MAX_BYTES // 2**30} GiB",
            python="rank and independent_rows need no dense matrix",
        )
    return np.zeros((rows, columns), np.uint8)
