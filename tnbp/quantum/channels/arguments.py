"""A code, one of its bits and the channel that carries it, checked against each other."""

import numpy as np
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError


def checked_code(code: LinearCode) -> LinearCode:
    if not isinstance(code, LinearCode):
        raise InputError(
            f"code must be a LinearCode, not {type(code).__name__}: "
            "use LinearCode.from_check_matrix"
        )
    return code


def checked_bit(code: LinearCode, bit: int) -> int:
    name = f"bit (counted from 0, in a code of length {checked_code(code).n})"
    return check_integer(bit, name, maximum=code.n - 1)


def checked_channel(channel: PureStateChannel) -> PureStateChannel:
    if not isinstance(channel, PureStateChannel):
        raise InputError(f"channel must be a PureStateChannel, not {type(channel).__name__}")
    return channel


def channel_angles(code: LinearCode, channel: PureStateChannel) -> NDArray[np.float64]:
    return checked_channel(channel).angles(checked_code(code).n)
