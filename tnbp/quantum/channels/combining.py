"""Two channels joined at a check node or a bit node, with nothing compressed."""

import numpy as np

from tnbp.engine.einsum import einsum
from tnbp.quantum.channels.conversions import Channel, as_symmetric_channel
from tnbp.quantum.channels.matrices import check_dimension
from tnbp.quantum.channels.symmetric import SymmetricChannel


def check_combine(first: Channel, second: Channel) -> SymmetricChannel:
    """The channel that sends z as first(z + y) ⊗ second(y), for a uniform hidden bit y.

    Args:
        first: Any symmetric channel.
        second: Another, or the same.

    Returns:
        The exact combined channel. Its dimension is the product of theirs.

    Raises:
        InputError: If an argument is not a channel.
        TooCostlyError: If the dimension is over 1,024.
    """
    return _combine(first, second, inputs=np.eye(2) / 2, flips_second=False)


def bit_combine(first: Channel, second: Channel) -> SymmetricChannel:
    """The channel that sends z as first(z) ⊗ second(z).

    Args:
        first: Any symmetric channel.
        second: Another, or the same.

    Returns:
        The exact combined channel. Its dimension is the product of theirs.

    Raises:
        InputError: If an argument is not a channel.
        TooCostlyError: If the dimension is over 1,024.

    >>> from tnbp.quantum import QubitChannel
    >>> bsc = QubitChannel.from_bsc(0.1)
    >>> round(bit_combine(bsc, bit_combine(bsc, bsc)).helstrom_error, 6)
    0.028
    """
    return _combine(first, second, inputs=np.diag([1.0, 0.0]), flips_second=True)


def _combine(
    first: Channel, second: Channel, *, inputs: np.ndarray, flips_second: bool
) -> SymmetricChannel:
    """Contract both outputs with ``inputs``, the joint distribution of their inputs given z = 0."""
    left, right = as_symmetric_channel(first), as_symmetric_channel(second)
    dimension = left.dimension * right.dimension
    check_dimension(dimension)
    outputs = (np.stack([channel.state(0), channel.state(1)]) for channel in (left, right))
    state = einsum("xy,xab,ycd->acbd", inputs, *outputs).reshape(dimension, dimension)
    on_second = right.symmetry if flips_second else np.eye(right.dimension)
    return SymmetricChannel(state, np.kron(left.symmetry, on_second))
