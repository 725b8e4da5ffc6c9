"""Batches of errors, as sparse matrices with one row a shot."""

from typing import Any

import numpy as np
import scipy.sparse


def error_matrix(
    mechanisms: np.ndarray, counts: np.ndarray, num_mechanisms: int
) -> scipy.sparse.csr_matrix:
    """The CSR matrix whose row i holds the next ``counts[i]`` entries of ``mechanisms``."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    ones = np.ones(len(mechanisms), np.uint8)
    errors = scipy.sparse.csr_matrix((ones, mechanisms, starts), (len(counts), num_mechanisms))
    errors.sort_indices()
    return errors


def for_shots(weights: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """The weights of some shots, from one row for all or one for each."""
    return weights if len(weights) == 1 else weights[shots]


def weigh(errors: scipy.sparse.csr_matrix, weights: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The weight of each error, and infinity where none was found."""
    if len(weights) == 1:
        return np.where(found, errors @ weights[0], np.inf)
    shots = np.repeat(np.arange(len(weights)), np.diff(errors.indptr))
    totals = np.bincount(shots, weights[shots, errors.indices], len(weights))
    return np.where(found, totals, np.inf)


def parities(errors: scipy.sparse.csr_matrix, by_mechanism: Any) -> np.ndarray:
    """Which rows each error flips, given the (mechanisms, rows) matrix."""
    return (errors @ by_mechanism).toarray() & 1  # uint8 sums wrap around, which keeps parity


def replace_rows(
    errors: scipy.sparse.csr_matrix, shots: np.ndarray, rows: scipy.sparse.csr_matrix
) -> scipy.sparse.csr_matrix:
    order = np.arange(errors.shape[0])
    order[shots] = errors.shape[0] + np.arange(len(shots))
    return scipy.sparse.vstack([errors, rows], format="csr")[order]
