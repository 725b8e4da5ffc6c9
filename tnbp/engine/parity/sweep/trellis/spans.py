"""Adding rows to each other until no two start, or end, at the same column.

With both, the number of open rows is the rank of the cut at every column: the minimal trellis.
Unlike an echelon form, this never lengthens a row, so a banded matrix stays banded.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse

from tnbp.engine.planning.row_order import reduce_rows
from tnbp.support.compiled.jit import kernel


class Spans:
    """The rows of a binary matrix, each an integer whose lowest bit is its first column.

    Attributes:
        sums: every (target, source) addition so far, in order.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix) -> None:
        self._columns = matrix.shape[1]
        columns = np.arange(matrix.shape[1])
        starts = reduce_rows(np.minimum, matrix, columns, 0)
        sizes = (reduce_rows(np.maximum, matrix, columns, -1) - starts + 8) // 8
        bounds = np.append(0, np.cumsum(sizes))
        places = matrix.indices + np.repeat(8 * bounds[:-1] - starts, np.diff(matrix.indptr))
        packed = np.zeros(bounds[-1], np.uint8)
        np.bitwise_or.at(packed, places >> 3, (1 << (places & 7)).astype(np.uint8))
        data = packed.tobytes()
        self.starts: list[int] = starts.tolist()
        self.bits = [int.from_bytes(data[a:b], "little") for a, b in pairwise(bounds.tolist())]
        self.sums: list[tuple[int, int]] = []

    def end(self, row: int) -> int:
        return self.starts[row] + self.bits[row].bit_length() - 1

    def _add(self, target: int, source: int) -> None:
        """``source`` must start no earlier than ``target``."""
        bits = self.bits[target] ^ self.bits[source] << self.starts[source] - self.starts[target]
        skipped = max((bits & -bits).bit_length() - 1, 0)
        self.bits[target] = bits >> skipped
        self.starts[target] += skipped
        self.sums.append((target, source))

    def separate_starts(self, closing: int) -> None:
        """Make the starts distinct. Rows from ``closing`` on stay open, and so end last."""
        owners: dict[int, int] = {}
        for row in range(len(self.bits)):
            while self.bits[row]:
                owner = owners.setdefault(self.starts[row], row)
                if owner == row:
                    break
                if row < closing and self.end(row) < self.end(owner):
                    owners[self.starts[row]] = row
                    row, owner = owner, row
                self._add(row, owner)

    def separate_ends(self, closing: int) -> None:
        """Make the ends of the first ``closing`` rows distinct. Distinct starts stay distinct."""
        owners: dict[int, int] = {}
        for row in sorted(range(closing), key=lambda row: -self.starts[row]):
            while self.bits[row]:
                owner = owners.setdefault(self.end(row), row)
                if owner == row:
                    break
                if self.starts[row] > self.starts[owner]:
                    owners[self.end(row)] = row
                    row, owner = owner, row
                self._add(row, owner)

    def matrix(self) -> scipy.sparse.csr_matrix:
        """The rows as they are now."""
        rows = [bits.to_bytes((bits.bit_length() + 7) // 8, "little") for bits in self.bits]
        bounds = 8 * np.cumsum([0, *map(len, rows)])
        packed = np.frombuffer(b"".join(rows), np.uint8)
        used = np.flatnonzero(packed)
        places = np.flatnonzero(np.unpackbits(packed[used], bitorder="little"))
        places = 8 * used[places >> 3] + (places & 7)
        starts = np.searchsorted(places, bounds)
        columns = places + np.repeat(np.array(self.starts, np.int64) - bounds[:-1], np.diff(starts))
        ones = np.ones(len(columns), np.uint8)
        return scipy.sparse.csr_matrix((ones, columns, starts), (len(self.bits), self._columns))

    def sum_array(self) -> np.ndarray:
        return np.array(self.sums, np.int64).reshape(-1, 2)


@kernel
def _add_rows(bits: np.ndarray, sums: np.ndarray) -> None:
    for shot in range(len(bits)):
        for step in range(len(sums)):
            bits[shot, sums[step, 0]] ^= bits[shot, sums[step, 1]]


def apply_sums(bits: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """(shots, rows) parities after the additions ``sums``. Reversed additions undo them."""
    result = np.array(bits, np.uint8, order="C")
    _add_rows(result, np.array(sums, order="C"))
    return result
