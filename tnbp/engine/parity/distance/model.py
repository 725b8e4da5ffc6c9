"""The matrices whose distance is wanted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from tnbp.support.compiled.jit import kernel_step


@dataclass(frozen=True, eq=False)
class DistanceModel:
    """A solution is a set of columns whose sum is zero in `checks`, and not in `logicals`."""

    checks: sp.csc_matrix
    logicals: sp.csc_matrix

    @classmethod
    def of(cls, checks: sp.spmatrix, logicals: sp.spmatrix) -> Self:
        """The model of two matrices modulo 2, without their empty rows."""
        return cls(_modulo_two(checks), _modulo_two(logicals))

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.checks.shape[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """The number of checks of each column."""
        return np.diff(self.checks.indptr)

    @cached_property
    def stacked(self) -> sp.csc_matrix:
        """The checks over the logicals."""
        return sp.vstack([self.checks, self.logicals], "csc")

    @cached_property
    def flips(self) -> np.ndarray:
        """(columns, words) uint64: the logicals of each column, 64 to a word."""
        entries = self.logicals.tocoo()
        words = np.zeros((self.size, -(-self.logicals.shape[0] // 64)), np.uint64)
        bits = np.uint64(1) << (entries.row & 63).astype(np.uint64)
        np.bitwise_or.at(words, (entries.col, entries.row >> 6), bits)
        return words

    def restricted(self, columns: np.ndarray) -> Self:
        """The model of some of the columns."""
        return self.of(self.checks[:, columns], self.logicals[:, columns])

    def is_solution(self, columns: np.ndarray) -> bool:
        """Whether the columns pass every check and flip a logical."""
        flipped = np.flatnonzero(np.bincount(self.stacked[:, columns].indices) & 1)
        return len(flipped) > 0 and int(flipped[0]) >= self.checks.shape[0]


@kernel_step
def flip_a_logical(flips: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether some rows of `DistanceModel.flips` have a sum that is not zero."""
    for word in range(flips.shape[1]):
        total = np.uint64(0)
        for column in chosen:
            total ^= flips[column, word]
        if total:
            return True
    return False


def column_keys(matrix: sp.csc_matrix) -> np.ndarray:
    """A hash of each column, such that the key of a sum is the XOR of the keys."""
    words = np.random.default_rng(0).integers(0, 2**64, matrix.shape[0], np.uint64)
    running = np.bitwise_xor.accumulate(np.r_[np.uint64(0), words[matrix.indices]])
    return np.asarray(running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]])


def _modulo_two(matrix: sp.spmatrix) -> sp.csc_matrix:
    odd = sp.csc_matrix(matrix, dtype=np.uint8, copy=True)
    odd.data &= 1
    odd.eliminate_zeros()
    filled = np.bincount(odd.indices, minlength=odd.shape[0]) > 0
    rows = (np.cumsum(filled) - 1)[odd.indices]
    return sp.csc_matrix(
        (odd.data, rows, odd.indptr), (filled.sum(), odd.shape[1])
    ).sorted_indices()
