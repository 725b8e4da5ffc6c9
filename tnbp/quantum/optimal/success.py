"""The best that any decoder can do on a pure-state channel, with or without quantum processing.

Each figure comes from the distribution of some parities of independent bits: one contraction with
those parities left open. Codewords are equally likely, and the code may have cycles.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from tnbp.codes import gf2
from tnbp.codes.blocks import Block, diagonal_blocks
from tnbp.codes.linear import LinearCode
from tnbp.quantum.channels.arguments import channel_angles, checked_bit
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.optimal.dual import parity_table
from tnbp.quantum.optimal.spectrum import spectrum_amplitudes
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

MAX_PARITIES = 26


def helstrom_success(code: LinearCode, channel: PureStateChannel, bit: int = 0) -> float:
    """The chance that the best measurement on all outputs gives this bit.

    Args:
        code: The code, which may have cycles.
        channel: The pure-state channel.
        bit: The bit, counted from 0.

    Returns:
        The exact probability, from a contraction of `dual_network`.

    Raises:
        InputError: If the bit or the channel does not fit the code.
        TooCostlyError: If the bit's connected part of the code has k over 26.

    >>> from tnbp.quantum import example_code
    >>> round(helstrom_success(example_code("8,4"), PureStateChannel(0.2 * np.pi)), 6)
    0.887285
    """
    angles = channel_angles(code, channel)
    part = _part_with(checked_bit(code, bit), code.generator_matrix, "k")
    if part is None:
        return 1.0  # the bit is always zero
    rows, columns = part
    rows = _isolate_in_last_row(rows, int(np.searchsorted(columns, bit)))
    without, with_bit = spectrum_amplitudes(rows, angles[columns]).reshape(2, -1)
    return min(0.5 + float(without @ with_bit), 1.0)


def pgm_success(code: LinearCode, channel: PureStateChannel) -> float:
    """The chance that the pretty-good measurement, which is the best, gives the whole codeword.

    Args:
        code: The code, which may have cycles.
        channel: The pure-state channel.

    Returns:
        The exact probability, from a contraction of `dual_network`.

    Raises:
        InputError: If the channel's angles do not fit the code.
        TooCostlyError: If a connected part of the code has k over 26.
    """
    angles = channel_angles(code, channel)
    success = math.prod(
        float(spectrum_amplitudes(rows, angles[columns]).sum()) ** 2 / 2 ** len(rows)
        for rows, columns in _affordable(diagonal_blocks(code.generator_matrix), "k")
    )
    return min(float(success), 1.0)


def measure_first_bit_success(code: LinearCode, channel: PureStateChannel, bit: int = 0) -> float:
    """The chance of this bit when each output is measured and bit-MAP decodes the results.

    A tie counts as half a success.

    Args:
        code: The code.
        channel: The pure-state channel.
        bit: The bit, counted from 0.

    Returns:
        The exact probability.

    Raises:
        InputError: If the bit or the channel does not fit the code.
        TooCostlyError: If the bit's connected part of the code has n - k over 26.
    """
    flips = _measured_flips(code, channel)
    part = _part_with(checked_bit(code, bit), _independent_checks(code), "n - k")
    if part is None:
        return 1 - float(flips[bit])  # the bit is in no check
    rows, columns = part
    joint = parity_table(np.vstack([rows, columns == bit]), flips[columns])
    return min(float(np.maximum(*joint.reshape(2, -1)).sum()), 1.0)


def measure_first_block_success(code: LinearCode, channel: PureStateChannel) -> float:
    """The chance of the codeword when each output is measured and block-MAP decodes the results.

    A tie among m codewords counts as 1/m of a success.

    Args:
        code: The code.
        channel: The pure-state channel.

    Returns:
        The exact probability.

    Raises:
        InputError: If the channel's angles do not fit the code.
        TooCostlyError: If a connected part of the code has n - k over 26.
    """
    flips, checks = _measured_flips(code, channel), _independent_checks(code)
    success = np.prod(1 - flips[~checks.any(axis=0)]) * math.prod(
        parity_table(rows, flips[columns], semiring="max-product").sum()
        for rows, columns in _affordable(diagonal_blocks(checks), "n - k")
    )
    return min(float(success), 1.0)


def _measured_flips(code: LinearCode, channel: PureStateChannel) -> NDArray[np.float64]:
    each_bit = PureStateChannel(channel_angles(code, channel))
    return np.asarray(each_bit.measure_first_flip_probability)


def _isolate_in_last_row(rows: NDArray[np.uint8], column: int) -> NDArray[np.uint8]:
    """The same row space, with only the last row set in this column."""
    pivot = int(np.argmax(rows[:, column]))
    others = np.delete(rows, pivot, axis=0)
    return np.vstack([others ^ np.outer(others[:, column], rows[pivot]), rows[pivot]])


def _independent_checks(code: LinearCode) -> NDArray[np.uint8]:
    checks = code.check_matrix
    dense: NDArray[np.uint8] = checks[gf2.independent_rows(checks)].toarray()
    return dense


def _part_with(bit: int, matrix: NDArray[np.uint8], dimension: str) -> Block | None:
    found = _affordable([part for part in diagonal_blocks(matrix) if bit in part[1]], dimension)
    return found[0] if found else None


def _affordable(parts: list[Block], dimension: str) -> list[Block]:
    widest = max((len(rows) for rows, _ in parts), default=0)
    if widest > MAX_PARITIES:
        raise advised(
            TooCostlyError,
            f"{dimension} = {widest} needs a table of 2^{widest} numbers, and the limit is "
            f"2^{MAX_PARITIES}",
            python="use a smaller code. On a narrow code, measured_bpqm estimates the optimal bit "
            "success at any length",
            flags="use a smaller code",
        )
    return parts
