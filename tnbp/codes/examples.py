"""The codes studied by Piveteau and Renes (arXiv:2109.08170)."""

from __future__ import annotations

import numpy as np

from tnbp.codes.linear import LinearCode
from tnbp.support.checks import check_choice

_CHECKS: dict[str, list[tuple[int, ...]]] = {
    "5,3": [(0, 1, 3), (0, 2, 4)],
    "8,4": [(0, 1, 4), (1, 2, 5), (2, 3, 6), (0, 3, 7)],
    "17,11": [
        (1, 2, 3, 4),
        (5, 6, 7, 8),
        (9, 10, 11, 12),
        (13, 14, 15, 16),
        (0, 1, 2, 5, 6),
        (0, 9, 10, 13, 14),
    ],
}
EXAMPLE_NAMES = tuple(_CHECKS)


def example_code(name: str) -> LinearCode:
    """The code "5,3" (a tree), "8,4" (one cycle) or "17,11" (series-parallel).

    Args:
        name: "5,3", "8,4" or "17,11".

    Returns:
        The code, with the check matrix of Piveteau and Renes (arXiv:2109.08170).

    Raises:
        InputError: For any other name.

    >>> example_code("17,11").k
    11
    """
    checks = _CHECKS[check_choice(name, "name", _CHECKS)]
    matrix = np.zeros((len(checks), 1 + max(map(max, checks))), np.uint8)
    for row, bits in zip(matrix, checks, strict=True):
        row[list(bits)] = 1
    return LinearCode.from_check_matrix(matrix)
