"""The best that any decoder can do on a pure-state channel, with or without quantum processing.

Each figure comes from the distribution of some parities of independent bits: one parity sweep with
its outputs left open. Codewords are equally likely, and the code may have cycles.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from tnbp.codes import gf2
from tnbp.codes.linear import LinearCode
from tnbp.engine.parity.sweep.distribution import parity_distribution
from tnbp.quantum.bpqm.graph_finding import checked_bit
from tnbp.quantum.bpqm.options import channel_angles
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.optimal.spectrum import spectrum_amplitudes
from tnbp.support.errors import TooCostlyError

MAX_PARITIES = 26

_Part = tuple[NDArray[np.uint8], NDArray[np.intp]]  # a block of a matrix, and its columns


def helstrom_success(code: LinearCode, channel: PureStateChannel, bit: int = 0) -> float:
    """The chance that the best measurement on all outputs gives this bit.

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
    """The chance that the pretty-good measurement, which is the best, gives the whole codeword."""
    angles = channel_angles(code, channel)
    success = math.prod(
        float(spectrum_amplitudes(rows, angles[columns]).sum()) ** 2 / 2 ** len(rows)
        for rows, columns in _affordable(_parts(code.generator_matrix), "k")
    )
    return min(float(success), 1.0)


def measure_first_bit_success(code: LinearCode, channel: PureStateChannel, bit: int = 0) -> float:
    """The chance of this bit when each output is measured and bit-MAP decodes the results.

    A tie counts as half a success.
    """
    flips = _measured_flips(code, channel)
    part = _part_with(checked_bit(code, bit), _independent_checks(code), "n - k")
    if part is None:
        return 1 - float(flips[bit])  # the bit is in no check
    rows, columns = part
    joint = parity_distribution(np.vstack([rows, columns == bit]), flips[columns])
    return min(float(np.maximum(*joint.reshape(2, -1)).sum()), 1.0)


def measure_first_block_success(code: LinearCode, channel: PureStateChannel) -> float:
    """The chance of the codeword when each output is measured and block-MAP decodes the results.

    A tie among m codewords counts as 1/m of a success.
    """
    flips, checks = _measured_flips(code, channel), _independent_checks(code)
    success = np.prod(1 - flips[~checks.any(axis=0)]) * math.prod(
        parity_distribution(rows, flips[columns], semiring="max-product").sum()
        for rows, columns in _affordable(_parts(checks), "n - k")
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


def _parts(matrix: NDArray[np.uint8]) -> list[_Part]:
    """The diagonal blocks of a matrix with no zero row. They are decoded independently."""
    if len(matrix) == 0:
        return []
    ones = scipy.sparse.csr_matrix(matrix)
    _, labels = connected_components(scipy.sparse.bmat([[None, ones], [ones.T, None]]))
    of_row, of_column = labels[: len(matrix)], labels[len(matrix) :]
    return [
        (matrix[np.ix_(of_row == label, of_column == label)], np.flatnonzero(of_column == label))
        for label in np.unique(of_row)
    ]


def _part_with(bit: int, matrix: NDArray[np.uint8], dimension: str) -> _Part | None:
    found = _affordable([part for part in _parts(matrix) if bit in part[1]], dimension)
    return found[0] if found else None


def _affordable(parts: list[_Part], dimension: str) -> list[_Part]:
    widest = max((len(rows) for rows, _ in parts), default=0)
    if widest > MAX_PARITIES:
        raise TooCostlyError(
            f"{dimension} = {widest} needs a table of 2^{widest} numbers, and the limit is "
            f"2^{MAX_PARITIES}: use a smaller code. On a tree code, measured_bpqm estimates the "
            "optimal bit success at any length"
        )
    return parts
