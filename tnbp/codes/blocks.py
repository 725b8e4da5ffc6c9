"""The independent parts of a code."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Block = tuple[NDArray[np.uint8], NDArray[np.intp]]  # a block of a matrix, and its columns


def diagonal_blocks(matrix: NDArray[np.uint8]) -> list[Block]:
    """The diagonal blocks of a matrix with no zero row. Each belongs to a code of its own."""
    if len(matrix) == 0:
        return []
    ones = scipy.sparse.csr_matrix(matrix)
    _, labels = connected_components(scipy.sparse.bmat([[None, ones], [ones.T, None]]))
    of_row, of_column = labels[: len(matrix)], labels[len(matrix) :]
    return [
        (matrix[np.ix_(of_row == label, of_column == label)], np.flatnonzero(of_column == label))
        for label in np.unique(of_row)
    ]
