"""Gaussian elimination over GF(2), one sparse column at a time.

The matrix is never changed or made dense. A `Basis` holds the product T of the row operations so
far, which takes each accepted column to a unit vector. Reducing a column is then the XOR of a few
columns of T, so a caller may offer columns in any order and stop when it likes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros, count_ones, load, lowest_one, splat, store
from tnbp.support.errors import TooCostlyError

MAX_BYTES = 2**32
BLOCK_WORDS = 8
BLOCK_BITS = 512

# The vectors of a basis: these, then T's columns and rows in turn, then the caller's spare ones.
FREE = 0  # the rows that hold no pivot yet
REDUCED = 1  # T times the column offered last
_TRANSFORM = 2


class Basis(NamedTuple):
    """The state of an elimination: numbered bit vectors, with one bit for each matrix row.

    A vector is zero outside its span of 512-bit blocks. Spans keep the work local on banded
    matrices, such as those of long circuits.
    """

    words: np.ndarray  # (vectors, words) uint64
    spans: np.ndarray  # (vectors, 2): the first block, and one past the last
    pivots: np.ndarray  # (rows,): the column whose pivot a row holds, once it is not free
    fill: np.ndarray  # (rows,): a bound on the ones in each row of T
    ones: np.ndarray  # (rows,): the output of `list_ones`


def check_basis_size(rows: int, spare: int = 0) -> tuple[int, int]:
    """The shape of a basis's words, if it is within the limit."""
    vectors, words = _TRANSFORM + 2 * rows + spare, BLOCK_WORDS * max(1, -(-rows // BLOCK_BITS))
    if 8 * vectors * words > MAX_BYTES:
        raise TooCostlyError(
            f"Gaussian elimination over {rows:,} rows needs {8 * vectors * words / 2**30:.1f} GiB,"
            f" and the limit is {MAX_BYTES // 2**30} GiB; try a smaller matrix or fewer rounds"
        )
    return vectors, words


def new_basis(rows: int, spare: int = 0) -> Basis:
    """Memory for an elimination, with `spare` further vectors. Call `restart` before use."""
    shape = check_basis_size(rows, spare)
    return Basis(
        words=aligned_zeros(shape, np.uint64),
        spans=np.zeros((shape[0], 2), np.int32),
        pivots=np.zeros(rows, np.int32),
        fill=np.zeros(rows, np.int32),
        ones=np.zeros(rows, np.int32),
    )


@kernel_step
def first_spare(basis: Basis) -> int:
    """The number of the first spare vector."""
    return _TRANSFORM + 2 * len(basis.pivots)


@kernel_step
def transform_column(row: int) -> int:
    """The number of the vector that says to which rows T adds this one."""
    return _TRANSFORM + 2 * int64(row)


@kernel_step
def first_block(basis: Basis, vector: int) -> int:
    """Where a vector starts, for `load` and `store`."""
    return vector * (basis.words.shape[1] >> 3)


@kernel_step
def clear(basis: Basis, vector: int) -> None:
    """Zero a vector."""
    start = first_block(basis, vector)
    for block in range(basis.spans[vector, 0], basis.spans[vector, 1]):
        store(basis.words, start + block, splat(np.uint64(0)))
    basis.spans[vector, 0] = basis.words.shape[1]
    basis.spans[vector, 1] = 0


@kernel_step
def flip(basis: Basis, vector: int, row: int) -> None:
    """Flip one bit of a vector."""
    basis.words[vector, row >> 6] ^= np.uint64(1) << np.uint64(row & 63)
    basis.spans[vector, 0] = min(basis.spans[vector, 0], row >> 9)
    basis.spans[vector, 1] = max(basis.spans[vector, 1], (row >> 9) + 1)


@kernel_step
def has_one(basis: Basis, vector: int, row: int) -> bool:
    """Read one bit of a vector."""
    return basis.words[vector, row >> 6] >> np.uint64(row & 63) & np.uint64(1) != 0


@kernel_step
def add(basis: Basis, target: int, source: int) -> None:
    """XOR one vector into another."""
    first, last = basis.spans[source, 0], basis.spans[source, 1]
    to, of = first_block(basis, target), first_block(basis, source)
    for block in range(first, last):
        total = load(basis.words, to + block) ^ load(basis.words, of + block)
        store(basis.words, to + block, total)
    basis.spans[target, 0] = min(basis.spans[target, 0], first)
    basis.spans[target, 1] = max(basis.spans[target, 1], last)


@kernel_step
def count_common(basis: Basis, vector: int, other: int) -> int:
    """The number of rows that are set in both vectors."""
    count = 0
    start, mask = first_block(basis, vector), first_block(basis, other)
    for block in range(basis.spans[vector, 0], basis.spans[vector, 1]):
        count += count_ones(load(basis.words, start + block) & load(basis.words, mask + block))
    return count


@kernel_step
def list_ones(basis: Basis, vector: int, within: int) -> int:
    """Put the rows that are set in both vectors in `basis.ones`, ascending, and count them."""
    count = 0
    start, mask = first_block(basis, vector), first_block(basis, within)
    for block in range(basis.spans[vector, 0], basis.spans[vector, 1]):
        occupied = load(basis.words, start + block) & load(basis.words, mask + block) != 0
        while occupied:
            place = BLOCK_WORDS * block + lowest_one(occupied)
            occupied &= occupied - 1
            word = int64(basis.words[vector, place] & basis.words[within, place])
            while word:
                basis.ones[count] = 64 * place + lowest_one(word)
                count += 1
                word &= word - 1
    return count


@kernel_step
def restart(basis: Basis) -> None:
    """Forget every column: T is the identity, and all rows are free."""
    for vector in range(first_spare(basis)):
        clear(basis, vector)
    for row in range(len(basis.pivots)):
        flip(basis, int64(FREE), row)
        flip(basis, transform_column(row), row)
        flip(basis, _TRANSFORM + 2 * row + 1, row)
        basis.fill[row] = 1


@kernel_step
def reduce_column(basis: Basis, starts: np.ndarray, rows: np.ndarray, column: int) -> None:
    """Set REDUCED to T times a column of the CSC matrix (`starts`, `rows`)."""
    clear(basis, int64(REDUCED))
    first, last = basis.words.shape[1], 0
    for entry in range(starts[column], starts[column + 1]):
        vector = transform_column(rows[entry])
        first, last = min(first, basis.spans[vector, 0]), max(last, basis.spans[vector, 1])
    for block in range(first, last):
        total = splat(np.uint64(0))
        for entry in range(starts[column], starts[column + 1]):
            vector = transform_column(rows[entry])
            total = total ^ load(basis.words, first_block(basis, vector) + block)
        store(basis.words, first_block(basis, int64(REDUCED)) + block, total)
    basis.spans[REDUCED, 0] = first
    basis.spans[REDUCED, 1] = last


@kernel_step
def take_pivot(basis: Basis, column: int) -> int:
    """Accept the column in REDUCED if it is independent. Returns its pivot row, or -1.

    REDUCED is left as the rows to which the pivot row was added.
    """
    reduced = int64(REDUCED)
    count = list_ones(basis, reduced, int64(FREE))
    if count == 0:
        return -1
    # The emptiest row of T changes the fewest of its columns.
    pivot = int64(basis.ones[0])
    for row in basis.ones[1:count]:
        if basis.fill[row] < basis.fill[pivot]:
            pivot = int64(row)
    flip(basis, int64(FREE), pivot)
    flip(basis, reduced, pivot)
    basis.pivots[pivot] = column
    # T's rows only say which columns a new pivot changes, so only the free ones are kept true.
    pivot_row = _TRANSFORM + 2 * pivot + 1
    for row in basis.ones[:count]:
        if row != pivot:
            add(basis, _TRANSFORM + 2 * row + 1, pivot_row)
            basis.fill[row] = min(basis.fill[row] + basis.fill[pivot], len(basis.fill))
    for row in basis.ones[: list_ones(basis, pivot_row, pivot_row)]:
        add(basis, transform_column(row), reduced)
    return pivot


@kernel(allocates=False)
def eliminate_columns(
    basis: Basis, starts: np.ndarray, rows: np.ndarray, first: int, pivot_rows: np.ndarray
) -> None:
    """Offer the columns from `first` on, in order, and record the pivot row of each, or -1."""
    if first == 0:
        restart(basis)
    for place in range(len(pivot_rows)):
        reduce_column(basis, starts, rows, first + place)
        pivot_rows[place] = take_pivot(basis, first + place)


@kernel(allocates=False)
def transform_columns(
    basis: Basis, starts: np.ndarray, rows: np.ndarray, first: int, packed: np.ndarray
) -> None:
    """Write T times each column from `first` on into the rows of `packed`."""
    for place in range(len(packed)):
        reduce_column(basis, starts, rows, first + place)
        for word in range(packed.shape[1]):
            packed[place, word] = basis.words[REDUCED, word]


def index_arrays(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """A CSR or CSC matrix for kernels, unsigned to spare the checks for negative indices."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
