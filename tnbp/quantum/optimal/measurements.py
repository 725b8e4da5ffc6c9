"""The output states of a small code, and the optimal measurements on them, as explicit arrays.

In every vector and matrix, the output for bit 0 is the most significant qubit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode
from tnbp.engine.einsum import einsum
from tnbp.quantum.channels.arguments import channel_angles, checked_bit
from tnbp.quantum.channels.pure_state import PureStateChannel, qubit_states
from tnbp.quantum.circuits.networks import product_states
from tnbp.support.errors import TooCostlyError

MAX_LOG2_ENTRIES = 24


@dataclass(frozen=True, eq=False)
class HelstromMeasurement:
    """The best measurement of one bit. Each array's first axis is the bit's value.

    Attributes:
        priors: The chance of each value.
        states: The density matrix of all outputs, given each value.
        projectors: The projector that answers each value.
    """

    priors: NDArray[np.float64]
    states: NDArray[np.float64]
    projectors: NDArray[np.float64]


def output_states(code: LinearCode, channel: PureStateChannel) -> NDArray[np.float64]:
    """The state that each codeword is sent as: row m belongs to `code.codewords()[m]`.

    Args:
        code: The code.
        channel: The pure-state channel.

    Returns:
        A real array of shape (2^k, 2^n). The output for bit 0 is the most significant qubit.

    Raises:
        InputError: If the channel's angles do not fit the code.
        TooCostlyError: If n + k is over 24.
    """
    angles = channel_angles(code, channel)
    _require_room(code.n + code.k)
    qubits = qubit_states(angles)[np.arange(code.n), code.codewords()]
    return product_states(qubits).reshape(len(qubits), -1)


def pgm_vectors(code: LinearCode, channel: PureStateChannel) -> NDArray[np.float64]:
    """The pretty-good measurement: it answers `code.codewords()[m]` on the projector onto row m.

    The rows are orthonormal when the output states are independent, as they are for 0 < θ < π.

    Args:
        code: The code.
        channel: The pure-state channel.

    Returns:
        A real array of shape (2^k, 2^n). The output for bit 0 is the most significant qubit.

    Raises:
        InputError: If the channel's angles do not fit the code.
        TooCostlyError: If n + k is over 24.
    """
    states = output_states(code, channel)
    return _pgm_of(states, _cosets(code))


def helstrom_measurement(
    code: LinearCode, channel: PureStateChannel, bit: int = 0
) -> HelstromMeasurement:
    """The best measurement of one bit. Where no output state can lie, it answers 0.

    Args:
        code: The code.
        channel: The pure-state channel.
        bit: The bit, counted from 0.

    Returns:
        The `priors`, the `states` and the `projectors`, each indexed by the bit's value.

    Raises:
        InputError: If the bit or the channel does not fit the code.
        TooCostlyError: If n is over 12.
    """
    bit = checked_bit(code, bit)
    _require_room(2 * code.n)
    states = output_states(code, channel)
    is_one = code.codewords()[:, bit].astype(bool)
    if not is_one.any():
        average = _outer_sum(states) / len(states)
        nothing = np.zeros_like(average)
        return HelstromMeasurement(
            np.array([1.0, 0.0]),
            np.stack([average, nothing]),
            np.stack([np.eye(2**code.n), nothing]),
        )
    mixtures = [_outer_sum(states[rows]) / rows.sum() for rows in (~is_one, is_one)]
    answers_one = _negative_projector(states, _cosets(code), code.generator_matrix[:, bit])
    projectors = [np.eye(2**code.n) - answers_one, answers_one]
    return HelstromMeasurement(np.full(2, 0.5), np.stack(mixtures), np.stack(projectors))


def _cosets(code: LinearCode) -> NDArray[np.int64]:
    """G e, as a number, for each basis state e."""
    cosets = np.zeros(1, np.int64)
    for column in _numbers(code.generator_matrix)[::-1]:
        cosets = np.concatenate([cosets, cosets ^ column])
    return cosets


def _numbers(columns: NDArray[np.uint8]) -> NDArray[np.int64]:
    numbers: NDArray[np.int64] = (1 << np.arange(len(columns))) @ columns
    return numbers


def _pgm_of(states: NDArray[np.float64], cosets: NDArray[np.int64]) -> NDArray[np.float64]:
    """ρ^(-1/2) on the states: ρ's eigenvectors are the parts of state 0 that lie in each coset."""
    norms = np.sqrt(len(states) * np.bincount(cosets, states[0] ** 2))[cosets]
    return np.divide(states, norms, out=np.zeros_like(states), where=norms > 0)


def _negative_projector(
    states: NDArray[np.float64], cosets: NDArray[np.int64], column: NDArray[np.uint8]
) -> NDArray[np.float64]:
    """The projector onto the negative eigenvectors of ρ0 - ρ1, which couples cosets in pairs."""
    unit = _pgm_of(states[:1], cosets)[0]
    partners = cosets ^ _numbers(column)
    paired = unit * (np.bincount(cosets, unit**2)[partners] > 0)
    signs = (cosets[:, None] == cosets).astype(np.int8) - (partners[:, None] == cosets)
    projector: NDArray[np.float64] = np.outer(paired, paired / 2) * signs
    return projector


def _outer_sum(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(einsum("mi,mj->ij", rows, rows))


def _require_room(log2_entries: int) -> None:
    if log2_entries > MAX_LOG2_ENTRIES:
        raise TooCostlyError(
            f"the array would have 2^{log2_entries} entries, and the limit is "
            f"2^{MAX_LOG2_ENTRIES}: helstrom_success and pgm_success need no such array"
        )
