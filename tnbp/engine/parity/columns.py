"""Columns with p > 1/2 are presumed to be on, so that solvers meet no negative weight.

A solver then looks for the departures from that likeliest pattern, which are independent columns
of probability min(p, 1 - p), and adds the pattern back to its answer.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from scipy.special import expit


def mechanism_weights(priors: np.ndarray) -> np.ndarray:
    """ln((1-p)/p): +inf for an impossible mechanism, and -inf for a certain one."""
    with np.errstate(divide="ignore"):
        return np.log1p(-priors) - np.log(priors)


class Presumption:
    """The likeliest pattern of some columns, and the departures from it.

    Every array keeps the leading axes of the priors: a vector serves all shots, and a matrix has
    a row for each.

    Args:
        priors: the probability that each column is on, along the last axis.

    Attributes:
        presumed: True for the columns with p > 1/2.

    >>> presumption = Presumption(np.array([0.1, 0.8, 1.0]))
    >>> presumption.presumed.tolist(), presumption.probabilities.round(6).tolist()
    ([False, True, True], [0.1, 0.2, 0.0])
    """

    def __init__(self, priors: np.ndarray) -> None:
        self._priors: np.ndarray | None = np.ascontiguousarray(priors)
        self.presumed: np.ndarray = self._priors > 0.5

    @classmethod
    def of_weights(cls, signed: np.ndarray) -> Self:
        """The same from ln((1-p)/p), which can be larger than any probability could give."""
        signed = np.ascontiguousarray(signed)
        presumption = cls.__new__(cls)
        presumption._priors = None
        presumption.presumed, presumption.weights = signed < 0, np.abs(signed)
        return presumption

    @cached_property
    def any(self) -> bool:
        """Whether a column is presumed in some shot. If not, there is nothing to undo."""
        return bool(self.presumed.any())

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The probability of each departure: at most 1/2, and 0 where p is 0 or 1."""
        if self._priors is None:
            return np.asarray(expit(-self.weights))
        return np.minimum(self._priors, 1 - self._priors)

    @cached_property
    def weights(self) -> np.ndarray:
        """What each departure costs: |ln((1-p)/p)|, and infinity where p is 0 or 1."""
        assert self._priors is not None  # otherwise the weights were given
        return np.abs(mechanism_weights(self._priors))

    @cached_property
    def offset(self) -> np.ndarray:
        """The weight of the presumed pattern, to add to that of the departures.

        It is never positive. Certain columns count for nothing.
        """
        counted = self.presumed & (self.weights < np.inf)
        return np.asarray(0.0 - self.weights.sum(axis=-1, where=counted))

    def parities(self, matrix: scipy.sparse.spmatrix) -> np.ndarray:
        """The rows of a (rows, columns) matrix that the presumed pattern flips, as uint8 bits."""
        if not self.any:
            return np.zeros((*self.presumed.shape[:-1], matrix.shape[0]), np.uint8)
        sums = matrix @ self.presumed.T.view(np.uint8)  # uint8 sums wrap, which keeps their parity
        return np.ascontiguousarray(sums.T & 1, np.uint8)

    def packed_parities(self, matrix: scipy.sparse.spmatrix) -> np.ndarray:
        """`parities` in little-endian bytes, to XOR with bit-packed syndromes."""
        return np.packbits(self.parities(matrix), axis=-1, bitorder="little")

    def restore(
        self, departures: scipy.sparse.csr_matrix, found: np.ndarray
    ) -> scipy.sparse.csr_matrix:
        """The patterns that (shots, columns) departures stand for. Rows not `found` stay as is."""
        if not self.any:
            return departures
        presumed = scipy.sparse.csr_matrix(np.atleast_2d(self.presumed), dtype=np.uint8)
        if presumed.shape[0] == 1:
            presumed = presumed[np.zeros(len(found), np.int64)]
        total = departures + scipy.sparse.diags(found.view(np.uint8), dtype=np.uint8) @ presumed
        total.data &= 1
        total.eliminate_zeros()
        total.sort_indices()
        return total


class Columns(NamedTuple):
    """The columns that a sweep has to take: the departures that can happen."""

    matrix: scipy.sparse.csr_matrix
    probabilities: np.ndarray  # above 0, and at most 1/2
    flipped: np.ndarray  # the parities of the likeliest pattern, from which the columns depart


def uncertain_columns(matrix: scipy.sparse.csr_matrix, probabilities: np.ndarray) -> Columns:
    """Turn on every column with p > 1/2, and drop those that are then impossible."""
    presumption = Presumption(probabilities)
    kept = np.flatnonzero(presumption.probabilities)
    return Columns(matrix[:, kept], presumption.probabilities[kept], presumption.parities(matrix))
