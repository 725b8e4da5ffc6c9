"""Batches of errors, as sparse matrices with one row a shot."""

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
