"""Vectors over GF(2) as Python integers, whose binary digit i is entry i."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

_DENSE_COLUMN = 64  # from this many ones a column on, packing bytes beats adding up bits


def bits_of(number: int) -> Iterator[int]:
    """The positions of the set bits, in rising order."""
    while number:
        lowest = number & -number
        yield lowest.bit_length() - 1
        number ^= lowest


def column_numbers(matrix: Any) -> list[int]:
    """Each column of a dense or sparse matrix of ones as an integer."""
    if not scipy.sparse.issparse(matrix):
        packed = np.packbits(matrix, axis=0, bitorder="little")
        return [int.from_bytes(column.tobytes(), "little") for column in packed.T]
    if matrix.nnz > _DENSE_COLUMN * matrix.shape[1]:
        return column_numbers(matrix.toarray())
    return [sum(1 << row for row in rows) for rows in matrix.T.tolil().rows]


class Pivot(NamedTuple):
    vector: int
    columns: int  # the columns whose sum it is
    preference: int


class Span:
    """The span of some columns, which remembers how each of its vectors is made.

    Attributes:
        pivots: The basis, by each vector's highest row.
    """

    def __init__(self) -> None:
        self.pivots: dict[int, Pivot] = {}

    def reduce(self, vector: int, columns: int = 0) -> tuple[int, int]:
        """What is left of a vector once its highest row is no pivot, and the columns used."""
        while vector and (pivot := self.pivots.get(vector.bit_length() - 1)):
            vector, columns = vector ^ pivot.vector, columns ^ pivot.columns
        return vector, columns

    def add(self, vector: int, columns: int, preference: int = 0) -> int:
        """Extend the span. If the vector is in it already, return the columns that sum to zero.

        A vector displaces a pivot of lower `preference`. So the least preferred column of the sum
        that is returned is as preferred as it can be.
        """
        while vector:
            row = vector.bit_length() - 1
            pivot = self.pivots.get(row)
            if pivot is None or pivot.preference < preference:
                self.pivots[row] = Pivot(vector, columns, preference)
            if pivot is None:
                return 0
            vector, columns = vector ^ pivot.vector, columns ^ pivot.columns
            preference = min(preference, pivot.preference)
        return columns
