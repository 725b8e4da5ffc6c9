"""The Walsh-Hadamard transform."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tnbp.engine.einsum import einsum

_BITS_PER_STEP = 4


def walsh_hadamard(values: np.ndarray) -> NDArray[np.float64]:
    """The sum over x of (-1)^(s·x) values[x], for each s."""
    remaining = len(values).bit_length() - 1
    while remaining:
        bits = min(remaining, _BITS_PER_STEP)
        signs = reduce(np.kron, [np.array([[1.0, 1.0], [1.0, -1.0]])] * bits)
        # Each step moves its bits from the top of the index to the bottom.
        values = einsum("xr,xs->rs", values.reshape(2**bits, -1), signs).ravel()
        remaining -= bits
    return values
