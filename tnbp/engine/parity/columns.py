"""The columns that a sweep has to take: uncertain ones, each more likely off than on."""

from typing import NamedTuple

import numpy as np
import scipy.sparse


class Columns(NamedTuple):
    matrix: scipy.sparse.csr_matrix
    probabilities: np.ndarray  # above 0, and at most 1/2
    flipped: np.ndarray  # the parities of the likeliest pattern, from which the columns depart


def uncertain_columns(matrix: scipy.sparse.csr_matrix, probabilities: np.ndarray) -> Columns:
    """Turn on every column with p > 1/2, and drop those that are then impossible."""
    flipped = matrix @ (probabilities > 0.5).astype(np.int64) % 2
    departures = np.minimum(probabilities, 1 - probabilities)
    kept = np.flatnonzero(departures)
    return Columns(matrix[:, kept], departures[kept], flipped.astype(np.uint8))
