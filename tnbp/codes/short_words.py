"""A basis of short codewords, which keeps a narrow code's generator matrix sparse at any length."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from tnbp.codes.linear import LinearCode
from tnbp.engine.planning.row_order import candidate_orders, column_order, open_counts

# With more checks open than this, and more bits, compiled dense elimination is quicker.
_MOST_OPEN_CHECKS = 64
_LONGEST_WIDE_CODE = 1024


def sparse_generator(code: LinearCode) -> sp.csr_matrix:
    """A generator matrix. Where the checks form a band, each row spans as few bits as it can."""
    checks = code.check_matrix
    rows = min(candidate_orders(checks), key=lambda rows: open_counts(checks, rows).max(initial=0))
    if open_counts(checks, rows).max(initial=0) <= _MOST_OPEN_CHECKS:
        bits = column_order(checks, rows)
    elif code.n <= _LONGEST_WIDE_CODE:
        bits = np.arange(code.n)
    else:
        return sp.csr_matrix(code.generator_matrix)
    words = [bits[places] for places in _shortest_sums(column_masks(checks[rows][:, bits]))]
    starts, entries = np.cumsum([0, *map(len, words)]), np.concatenate([bits[:0], *words])
    ones = np.ones(len(entries), np.uint8)
    return sp.csr_matrix((ones, entries, starts), (len(words), code.n)).sorted_indices()


def column_masks(matrix: Any) -> list[int]:
    """Each column as an integer whose binary digit i is row i."""
    if not sp.issparse(matrix):
        packed = np.packbits(matrix, axis=0, bitorder="little")
        return [int.from_bytes(column.tobytes(), "little") for column in packed.T]
    if matrix.nnz > _MOST_OPEN_CHECKS * matrix.shape[1]:
        return column_masks(matrix.toarray())
    return [sum(1 << row for row in rows) for rows in matrix.T.tolil().rows]


def _shortest_sums(columns: list[int]) -> list[np.ndarray]:
    """For each column that depends on earlier ones, the columns of a sum to zero that starts last.

    A pivot row keeps the sum that starts latest, and the one that it displaces is reduced further.
    """
    sums = []
    basis: dict[int, tuple[int, int, int]] = {}  # lowest row: (first column, value, columns)
    for last, value in enumerate(columns):
        first, used = last, 1 << last
        while value:
            row = (value & -value).bit_length()
            pivot = basis.get(row)
            if pivot is None or pivot[0] < first:
                basis[row] = first, value, used
            if pivot is None:
                break
            first, value, used = min(first, pivot[0]), value ^ pivot[1], used ^ pivot[2]
        else:
            digits = np.frombuffer(f"{used >> first:b}"[::-1].encode(), np.uint8)
            sums.append(first + np.flatnonzero(digits == ord("1")))
    return sums
