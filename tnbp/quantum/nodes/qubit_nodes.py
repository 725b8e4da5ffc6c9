"""The unitaries of the paired measurement at check and bit nodes.

Each maps two qubits to (message, ancilla). It assumes the frame of ``qubit_kernels``, where input
0 leans to |0⟩, and leaves the message in that frame with the parameters that the kernels give.
"""

import numpy as np

from tnbp.quantum.channels.conversions import Channel, as_qubit_channel
from tnbp.quantum.channels.symmetric import (
    PAULI_X,
    PairedMeasurement,
    QubitChannel,
    qubit_coordinates,
    qubit_error,
)
from tnbp.quantum.nodes import qubit_kernels as kernels

HADAMARD = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)

# The message is Z⊗Z and the ancilla X⊗X, whatever the channels are.
CHECK_UNITARY = np.array([[1, 0, 0, 1], [-1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)


def qubit_atom(channel: QubitChannel) -> np.ndarray:
    """The channel as an array of one atom."""
    return np.array([[1.0, *qubit_coordinates(channel)]])


def bit_unitaries(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The 4 × 4 bit-node unitary for each pair of atoms ``first[k]``, ``second[k]``."""
    (r1, c1, m1), (r2, c2, m2) = _with_stand_ins(first), _with_stand_ins(second)
    rotation, reflection = np.arctan2(r1 * c2, r2), np.arctan2(r1, r2 * c1)
    even, odd = (reflection - rotation) / 2, (reflection + rotation) / 2
    # Either sign suits a tie, but rounding must not choose it.
    sign = np.where(r2 * r2 * m1 >= r1 * r1 * m2 * (1 - kernels.ROUNDING), 1.0, -1.0)
    # The singular vectors, over |++⟩, |+-⟩, |-+⟩, |--⟩; the even ones first.
    vectors = np.zeros((len(first), 4, 4))
    vectors[:, 0, 0], vectors[:, 0, 3] = np.cos(even), np.sin(even)
    vectors[:, 1, 0], vectors[:, 1, 3] = -np.sin(even), np.cos(even)
    vectors[:, 2, 1], vectors[:, 2, 2] = np.cos(odd), np.sin(odd)
    vectors[:, 3, 1], vectors[:, 3, 2] = -sign * np.sin(odd), sign * np.cos(odd)
    return np.kron(HADAMARD, np.eye(2)) @ vectors @ np.kron(HADAMARD, HADAMARD)


def paired_check_node(first: Channel, second: Channel) -> PairedMeasurement:
    """The paired measurement of ``check_combine(first, second)`` for qubits, in closed form.

    Args:
        first: A `QubitChannel`, a `PureStateChannel` or one binary symmetric channel.
        second: Another, or the same.

    Returns:
        The measurement, which has two outcomes.

    Raises:
        InputError: If a channel's output is not a qubit.

    >>> node = paired_check_node(QubitChannel(0.05, 0.15), QubitChannel(0.05, 0.15))
    >>> node.probabilities.round(3), round(node.error, 6)
    (array([0.545, 0.455]), 0.095)
    """
    left, right = as_qubit_channel(first), as_qubit_channel(second)
    outcomes = kernels.check_update(qubit_atom(left), qubit_atom(right))
    return _measurement(CHECK_UNITARY, outcomes, left, right)


def paired_bit_node(first: Channel, second: Channel) -> PairedMeasurement:
    """The paired measurement of ``bit_combine(first, second)`` for qubits, in closed form.

    Args:
        first: A `QubitChannel`, a `PureStateChannel` or one binary symmetric channel.
        second: Another, or the same.

    Returns:
        The measurement, which has two outcomes.

    Raises:
        InputError: If a channel's output is not a qubit.
    """
    left, right = as_qubit_channel(first), as_qubit_channel(second)
    atoms = qubit_atom(left), qubit_atom(right)
    return _measurement(bit_unitaries(*atoms)[0], kernels.bit_update(*atoms), left, right)


def _with_stand_ins(atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parameters as ``bit_update`` reads them, so that both choose one basis."""
    contrast, coherence, mixedness = atoms[:, 1], atoms[:, 2], atoms[:, 3]
    useless = contrast < kernels.USELESS_CONTRAST
    raised = np.copysign(np.maximum(np.abs(coherence), kernels.STAND_IN_COHERENCE), coherence)
    contrast = np.where(useless, kernels.STAND_IN_CONTRAST, contrast)
    return contrast, np.where(useless, raised, coherence), mixedness


def frame_angle(channel: QubitChannel) -> float:
    """The angle of `_frame`, which is Rx(angle) up to a phase."""
    return float(np.angle(_lean(channel)))


def _lean(channel: QubitChannel) -> complex:
    return complex(2 * channel.delta - 1, 2 * channel.gamma.imag)


def _frame(channel: QubitChannel) -> np.ndarray:
    """The rotation about X that takes the channel's outputs to the kernels' frame."""
    lean = _lean(channel)
    phase = lean / abs(lean) if lean else 1
    return HADAMARD @ np.diag([1, phase if phase.imag else phase.real]) @ HADAMARD


def _measurement(
    unitary: np.ndarray, outcomes: np.ndarray, first: QubitChannel, second: QubitChannel
) -> PairedMeasurement:
    channels = tuple(
        QubitChannel(qubit_error(contrast, coherence, mixedness), coherence / 2)
        for _, contrast, coherence, mixedness in outcomes
    )
    # With δ ≤ 1/2, input 0 leans to |1⟩.
    turned = np.kron(PAULI_X, np.eye(2)) @ unitary @ np.kron(_frame(first), _frame(second))
    return PairedMeasurement(turned, outcomes[:, kernels.WEIGHT].copy(), channels)
