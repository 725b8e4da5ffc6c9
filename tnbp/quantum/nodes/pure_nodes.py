"""Check and equality nodes on pure states.

A message of angle θ is held as its weights (cos²(θ/2), sin²(θ/2)), on the first axis of an array.
Both node rules then only multiply and add, so they stay exact where cos θ rounds to ±1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Weights = NDArray[np.float64]


class Rotations(NamedTuple):
    """The two plane rotations that fix an equality unitary."""

    even: NDArray[np.float64]  # mixes |00⟩ and |11⟩
    odd: NDArray[np.float64]  # mixes |10⟩ and |01⟩


def weights_of(angles: ArrayLike) -> Weights:
    half = np.asarray(angles, dtype=np.float64) / 2
    return np.stack([np.cos(half) ** 2, np.sin(half) ** 2])


def angles_of(weights: Weights) -> NDArray[np.float64]:
    angles: NDArray[np.float64] = 2 * np.arctan2(np.sqrt(weights[1]), np.sqrt(weights[0]))
    return angles


def error_of(weights: Weights) -> NDArray[np.float64]:
    """The chance, (1 - sin θ)/2, that measuring the message gives the wrong bit."""
    error: NDArray[np.float64] = (np.sqrt(weights[0]) - np.sqrt(weights[1])) ** 2 / 2
    return error


def all_pairs(first: Weights, second: Weights) -> tuple[Weights, Weights]:
    """Two lists of messages, shaped so that a node rule combines each with each."""
    return first[:, :, None], second[:, None, :]


def equality_weights(first: Weights, second: Weights) -> Weights:
    """The message that leaves an equality node: cos θ = cos α cos β."""
    return np.stack(
        [first[0] * second[0] + first[1] * second[1], first[0] * second[1] + first[1] * second[0]]
    )


def check_outcomes(first: Weights, second: Weights) -> tuple[NDArray[np.float64], Weights]:
    """The chance of each ancilla value of a check node, and the message it then sends.

    The ancilla value is the first axis of the chances and the second axis of the messages.
    """
    joint = np.array(
        [[first[0] * second[0], first[0] * second[1]], [first[1] * second[1], first[1] * second[0]]]
    )
    chances = joint[0] + joint[1]
    impossible = chances == 0
    joint[0] += impossible  # any message will do for a branch that never happens
    joint /= chances + impossible
    return chances, joint


def equality_rotations(first: Weights, second: Weights) -> Rotations:
    """The rotations of the unitary that folds two messages about one bit into one qubit."""
    (cos_first, sin_first), (cos_second, sin_second) = np.sqrt(first), np.sqrt(second)
    return Rotations(
        even=np.arctan2(sin_first * sin_second, cos_first * cos_second),
        odd=np.arctan2(cos_first * sin_second, sin_first * cos_second),
    )


def rotation_matrices(rotations: Rotations) -> NDArray[np.float64]:
    """Equality unitaries on the two last axes, with the first qubit most significant."""
    cosine, sine = np.cos(rotations), np.sin(rotations)
    unitary = np.zeros((*np.shape(rotations.even), 4, 4))
    unitary[..., 0, 0], unitary[..., 0, 3] = cosine[0], sine[0]
    unitary[..., 1, 0], unitary[..., 1, 3] = sine[0], -cosine[0]
    unitary[..., 2, 1], unitary[..., 2, 2] = sine[1], cosine[1]
    unitary[..., 3, 1], unitary[..., 3, 2] = cosine[1], -sine[1]
    return unitary


def equality_unitary(alpha: ArrayLike, beta: ArrayLike) -> NDArray[np.float64]:
    """The U with U|x, α⟩|x, β⟩ = |x, θ⟩|0⟩, where cos θ = cos α cos β.

    Args:
        alpha: The first qubit's angle in radians, or an array of angles.
        beta: The second qubit's, in the same shape.

    Returns:
        A real 4 × 4 matrix on the last two axes, with the first qubit most significant.

    >>> equality_unitary(np.pi / 2, np.pi / 2).round(2)[0].tolist()
    [0.71, 0.0, 0.0, 0.71]
    """
    return rotation_matrices(equality_rotations(weights_of(alpha), weights_of(beta)))
