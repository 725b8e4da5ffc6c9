"""Approximate cloners, for channel outputs that an unrolled graph needs more than once.

Each cloner is a chain of inverse equality unitaries. They differ in the angles that the chain is
built for, and in the angles that the decoder then assumes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.nodes.pure_nodes import (
    Rotations,
    equality_rotations,
    equality_weights,
    weights_of,
)
from tnbp.support.checks import check_number
from tnbp.support.errors import InputError

# The cosine of the float nearest to π/2 is 6e-17, and a high root of that is far from zero.
_ORTHOGONAL = 1e-15


class Cloner(ABC):
    """Spreads one channel output over several qubits.

    `depths` has an entry for each copy: the number of check nodes between it and the root.
    """

    #: Whether the copies are unentangled and have the angles that the decoder assumes.
    makes_product_states = True

    @abstractmethod
    def chain_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        """The angle that the chain of unitaries is built to give each copy.

        Args:
            theta: The angle of the output that is copied.
            depths: For each copy, the check nodes between it and the root.

        Returns:
            One angle a copy.
        """

    def decoder_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        """The angle that the decoder assumes for each copy.

        Args:
            theta: The angle of the output that is copied.
            depths: For each copy, the check nodes between it and the root.

        Returns:
            One angle a copy.
        """
        return self.chain_angles(theta, depths)

    def chain(self, theta: float, depths: Sequence[int]) -> list[Rotations]:
        """Unitary i, inverted, splits qubit i into copy i and the rest, which goes to i + 1.

        Args:
            theta: The angle of the output that is copied.
            depths: For each copy, the check nodes between it and the root.

        Returns:
            The rotations of each equality unitary: one fewer than there are copies.
        """
        *kept, rest = weights_of(self.chain_angles(theta, depths)).T
        steps = []
        for copy in reversed(kept):
            steps.append(equality_rotations(copy, rest))
            rest = equality_weights(copy, rest)
        return steps[::-1]


@dataclass(frozen=True)
class EnuCloner(Cloner):
    """The equality-node-unitary (ENU) cloner: m equal copies, each of overlap (cos θ)^(1/m)."""

    def chain_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        return _share_overlap(theta, np.full(len(depths), 1 / len(depths)))


@dataclass(frozen=True)
class AsymmetricCloner(Cloner):
    """Unequal copies: the one nearest to the root has overlap (cos θ)^share.

    Each farther copy takes the same share of what is left, and the last takes the rest.

    Args:
        share: The nearest copy's part of the information, between 0 and 1.

    Raises:
        InputError: If `share` is not strictly between 0 and 1.
    """

    share: float = 0.75

    def __post_init__(self) -> None:
        if not 0 < check_number(self.share, "share") < 1:
            raise InputError(f"share must be strictly between 0 and 1, not {self.share!r}")

    def chain_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        shares = np.array([(1.0 - self.share) ** rank for rank in range(len(depths))])
        shares[:-1] *= self.share
        ranks = np.argsort(np.argsort(depths, kind="stable"))
        return _share_overlap(theta, shares[ranks])


@dataclass(frozen=True)
class OptimalCloner(Cloner):
    """The cloner of best global fidelity: U(θ, θ)† for two copies. Its copies are entangled.

    The decoder treats each copy as having ``decoder_angle``, by default the ENU cloner's angle.

    Args:
        decoder_angle: The angle in radians that the decoder assumes for each copy.

    Raises:
        InputError: If the angle is not from 0 to π.
    """

    decoder_angle: float | None = None
    makes_product_states = False

    def __post_init__(self) -> None:
        if self.decoder_angle is not None:
            check_number(self.decoder_angle, "decoder_angle", minimum=0, maximum=np.pi)

    def chain_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        return np.full(len(depths), theta)

    def decoder_angles(self, theta: float, depths: Sequence[int]) -> NDArray[np.float64]:
        if self.decoder_angle is None:
            return EnuCloner().chain_angles(theta, depths)
        return np.full(len(depths), float(self.decoder_angle))


def _share_overlap(theta: float, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Angles whose cosines are |cos θ|^shares, with the sign of cos θ on the first."""
    if abs(np.cos(theta)) < _ORTHOGONAL:
        return np.full(len(shares), np.pi / 2)
    log_overlap = np.log1p(-2 * weights_of(theta).min())
    angles: NDArray[np.float64] = 2 * np.arcsin(np.sqrt(-np.expm1(shares * log_overlap) / 2))
    if theta > np.pi / 2:
        angles[0] = np.pi - angles[0]
    return angles


class ClonedBit(NamedTuple):
    """A bit at several leaves: their positions from left to right, and their depths."""

    bit: int
    leaves: list[int]
    depths: list[int]


def cloned_bits(graph: MessageGraph) -> list[ClonedBit]:
    """In ascending order. Orders shift a block's success in the third digit, so they are fixed."""
    positions: dict[int, list[int]] = {}
    for position, bit in enumerate(graph.leaves):
        positions.setdefault(bit, []).append(position)
    depths = graph.leaf_depths()
    return [
        ClonedBit(bit, leaves, [depths[leaf] for leaf in leaves])
        for bit, leaves in sorted(positions.items())
        if len(leaves) > 1
    ]


def leaf_angles(
    graph: MessageGraph, angles: NDArray[np.float64], cloner: Cloner
) -> NDArray[np.float64]:
    """The angle that the decoder assumes at each leaf, given the angle of each code bit."""
    assumed = angles[list(graph.leaves)]
    for bit, leaves, depths in cloned_bits(graph):
        assumed[leaves] = cloner.decoder_angles(angles[bit], depths)
    return assumed
