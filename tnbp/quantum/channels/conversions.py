"""One kind of channel as another: with density matrices for outputs, or measured."""

from typing import Any

import numpy as np

from tnbp.quantum.channels.classical import BscMixture
from tnbp.quantum.channels.matrices import check_dimension
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.channels.symmetric import PAULI_X, QubitChannel, SymmetricChannel
from tnbp.support.errors import InputError

Channel = SymmetricChannel | PureStateChannel | BscMixture


def as_symmetric_channel(channel: Any) -> SymmetricChannel:
    """``channel`` with density matrices for outputs."""
    if isinstance(channel, PureStateChannel):
        return QubitChannel.from_pure_state(channel)
    if isinstance(channel, BscMixture):
        flips, weights = channel.flips, channel.weights
        if len(flips) == 1:
            return QubitChannel.from_bsc(flips[0])
        check_dimension(2 * len(flips))
        diagonal = np.concatenate([weights * flips, weights * (1 - flips)])
        return SymmetricChannel(np.diag(diagonal), np.kron(PAULI_X, np.eye(len(flips))))
    if not isinstance(channel, SymmetricChannel):
        raise InputError(
            "channel must be a QubitChannel, SymmetricChannel, PureStateChannel, BscMixture, "
            f"ErasureChannel or GaussianChannel, not {type(channel).__name__}"
        )
    return channel


def as_qubit_channel(channel: Any) -> QubitChannel:
    """``channel`` as a ``QubitChannel``, if it is one under another name."""
    symmetric = as_symmetric_channel(channel)
    if not isinstance(symmetric, QubitChannel):
        raise InputError(
            f"this needs a QubitChannel, not {channel!r}: paired_measurement().channels "
            "gives the qubit channels that a SymmetricChannel consists of"
        )
    return symmetric


def measured(channel: Channel) -> BscMixture:
    """The classical channel left by measuring each output."""
    if isinstance(channel, BscMixture):
        return channel
    return as_symmetric_channel(channel).measure_first()


def is_classical(channel: Channel) -> bool:
    """Whether the two outputs commute, so that measuring them disturbs nothing."""
    if isinstance(channel, BscMixture):
        return True
    symmetric = as_symmetric_channel(channel)
    product = symmetric.state(0) @ symmetric.state(1)
    return bool(np.abs(product - product.conj().T).max() < 1e-14)
