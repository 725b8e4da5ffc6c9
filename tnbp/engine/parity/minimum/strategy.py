"""The min-plus contraction of a parity network, for a batch of syndromes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.errors import parities, weigh
from tnbp.engine.parity.minimum.solver import Solver

DEFAULT_BUDGET = 5 * 10**8


class Minima(NamedTuple):
    """One row a shot."""

    errors: scipy.sparse.csr_matrix
    found: np.ndarray
    proved: np.ndarray
    weights: np.ndarray
    lower_bounds: np.ndarray


class MinimumStrategy:
    """Finds the lightest set of columns with given parities."""

    def __init__(
        self, checks: scipy.sparse.csr_matrix, weights: np.ndarray, *, threads: int = 1
    ) -> None:
        self._checks, self._weights = checks, np.asarray(weights, np.float64)[np.newaxis]
        self._solver = Solver(checks, threads)

    def solve(
        self,
        syndromes: np.ndarray,
        *,
        weights: np.ndarray | None = None,
        budget: int = DEFAULT_BUDGET,
    ) -> Minima:
        """Solve packed syndromes, with the strategy's weights or a row of them for each shot."""
        signed = self._weights if weights is None else weights
        presumed = scipy.sparse.csr_matrix(signed < 0, dtype=np.uint8)
        offsets = signed.sum(axis=1, where=(signed < 0) & (signed > -np.inf))
        flips = np.packbits(parities(presumed, self._checks.T), axis=1, bitorder="little")
        magnitudes, unlimited = np.abs(signed), np.full(len(syndromes), np.inf)
        errors, found, proved, bounds = self._solver.solve(
            syndromes ^ flips, magnitudes, unlimited, budget
        )
        totals = weigh(errors, magnitudes, found)
        bounds = np.where(proved, totals, np.minimum(bounds, totals))
        if presumed.nnz:
            rows = presumed[np.arange(len(found)) % presumed.shape[0]]
            errors = errors + scipy.sparse.diags(found.view(np.uint8), dtype=np.uint8) @ rows
            errors.data &= 1
            errors.eliminate_zeros()
        return Minima(errors, found, proved, totals + offsets, bounds + offsets)
