"""What has been worked out for recent check matrices, which come back with other syndromes."""

from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.solver import MinimumSolver
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule, schedule_sweep
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError


class KnownMatrix:
    """The plans that depend on a matrix alone, each made when it is first needed.

    Attributes:
        tree_flops: Those of a quickly found tree over the same network, once someone has asked.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix, closing: int) -> None:
        self._matrix, self._closing = matrix, closing
        self._solver: tuple[MinimumSolver, tuple[bytes, int]] | None = None
        self.tree_flops: int | None = None

    @cached_property
    def _schedule_or_refusal(self) -> SweepSchedule | str:
        try:
            return schedule_sweep(self._matrix, self._closing)
        except TooCostlyError as error:
            return str(error)

    def schedule(self) -> SweepSchedule:
        """The dense sweep's schedule, or `TooCostlyError` if it is too wide."""
        if isinstance(found := self._schedule_or_refusal, str):
            raise advised(TooCostlyError, found, python="approximate it")
        return found

    def solver(self, weights: np.ndarray, threads: int) -> MinimumSolver:
        """A solver that closes every row. It is kept while the weights stay the same."""
        key, known = (weights.tobytes(), threads), self._solver
        if known is None or known[1] != key:
            self._solver = known = MinimumSolver(self._matrix, weights, threads=threads), key
        return known[0]


def known_matrix(matrix: scipy.sparse.csr_matrix, closing: int) -> KnownMatrix:
    """The record of this matrix, of which the first `closing` rows close."""
    starts, columns = (part.astype(np.int64).tobytes() for part in (matrix.indptr, matrix.indices))
    return _record(matrix.shape, closing, starts, columns)


@lru_cache(maxsize=4)
def _record(shape: tuple[int, int], closing: int, starts: bytes, columns: bytes) -> KnownMatrix:
    indptr, indices = (np.frombuffer(part, np.int64).copy() for part in (starts, columns))
    matrix = scipy.sparse.csr_matrix((np.ones(len(indices), np.uint8), indices, indptr), shape)
    matrix.sort_indices()
    return KnownMatrix(matrix, closing)


def forget_matrices() -> None:
    """Drop the records, so that the next query plans afresh."""
    _record.cache_clear()
