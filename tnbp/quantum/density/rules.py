"""What density evolution tracks of a message, and how the nodes change it.

An atom is a row: a weight, then the rule's parameters. A node takes two aligned lists of atoms
and gives each pair's outcomes in consecutive rows.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tnbp.quantum.channels.classical import BscMixture
from tnbp.quantum.channels.conversions import Channel, as_symmetric_channel, is_classical, measured
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.nodes import qubit_kernels as kernels
from tnbp.quantum.nodes.qubit_nodes import qubit_atom
from tnbp.support.checks import check_choice, check_number
from tnbp.support.errors import InputError

_CERTAIN_RATIO = 1e100


class Rule(Protocol):
    """A message-passing rule."""

    def start(self, channel: Channel) -> np.ndarray:
        """The atoms of the channel's own message."""

    def check(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The outcomes of a check node with two inputs."""

    def bit(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The outcomes of a bit node with two inputs."""

    def leave_check(self, atoms: np.ndarray) -> np.ndarray:
        """The message that a check sends, once all its inputs are combined."""

    def error(self, atoms: np.ndarray) -> float:
        """The sum of weight times the probability of a wrong decision."""

    def odds(self, atoms: np.ndarray) -> np.ndarray:
        """How strongly each message speaks for the wrong bit."""

    def canonical(self, atoms: np.ndarray) -> np.ndarray:
        """The atoms, with equivalent ones written alike."""


class PairedRule:
    """Paired measurement: BPQM on pure states, and sum-product on classical channels."""

    check = staticmethod(kernels.check_update)
    bit = staticmethod(kernels.bit_update)
    error = staticmethod(kernels.weighted_error)
    odds = staticmethod(kernels.error_odds)

    def start(self, channel: Channel) -> np.ndarray:
        if isinstance(channel, BscMixture):
            flips = channel.flips
            columns = channel.weights, np.abs(1 - 2 * flips), 0 * flips, 4 * flips * (1 - flips)
            return np.stack(columns, axis=1)
        symmetric = as_symmetric_channel(channel)
        if isinstance(symmetric, QubitChannel):
            return qubit_atom(symmetric)
        paired = symmetric.paired_measurement()
        atoms = np.concatenate([qubit_atom(qubit) for qubit in paired.channels])
        atoms[:, kernels.WEIGHT] = paired.probabilities
        return atoms

    def leave_check(self, atoms: np.ndarray) -> np.ndarray:
        return atoms

    def canonical(self, atoms: np.ndarray) -> np.ndarray:
        atoms = np.abs(atoms)
        atoms[atoms[:, kernels.CONTRAST] < kernels.USELESS_CONTRAST, 1:] = (0, 0, 1)
        return atoms


@dataclass(frozen=True)
class MinSumRule:
    """Min-sum. Its messages are not true likelihoods, so an atom is a signed log-ratio given 0."""

    scaling: float

    def start(self, channel: Channel) -> np.ndarray:
        if not is_classical(channel):
            raise InputError(
                f"min-sum needs a classical channel, not {channel!r}: measure its outputs first"
            )
        mixture = measured(channel)
        flips, weights = mixture.flips, mixture.weights
        with np.errstate(divide="ignore"):
            ratios = np.clip(np.log1p(-flips) - np.log(flips), -_CERTAIN_RATIO, _CERTAIN_RATIO)
        right, wrong = [weights * (1 - flips), ratios], [weights * flips, -ratios]
        return np.ascontiguousarray(np.concatenate([right, wrong], axis=1).T)

    def check(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        outcomes = first * second
        smaller = np.minimum(np.abs(first[:, 1]), np.abs(second[:, 1]))
        outcomes[:, 1] = np.copysign(smaller, outcomes[:, 1])
        return outcomes

    def bit(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        total = np.clip(first[:, 1] + second[:, 1], -_CERTAIN_RATIO, _CERTAIN_RATIO)
        total[np.abs(total) < 1e-10 * np.abs(first[:, 1])] = 0  # a tie, but for rounding
        return np.stack([first[:, 0] * second[:, 0], total], axis=1)

    def leave_check(self, atoms: np.ndarray) -> np.ndarray:
        return atoms * (1.0, self.scaling)

    def error(self, atoms: np.ndarray) -> float:
        return float(atoms[:, 0] @ (1 - np.sign(atoms[:, 1]))) / 2

    def odds(self, atoms: np.ndarray) -> np.ndarray:
        return np.exp(-np.clip(atoms[:, 1], -700, 700))

    def canonical(self, atoms: np.ndarray) -> np.ndarray:
        return atoms + 0.0  # -0.0 becomes 0.0


def choose_rule(method: str, scaling: float) -> Rule:
    """The rule that the options ``method`` and ``scaling`` name."""
    check_choice(method, "method", ("sum-product", "min-sum"))
    scaling = check_number(scaling, "scaling", minimum=0, maximum=1)
    if method == "min-sum":
        return MinSumRule(scaling)
    if scaling != 1:
        raise InputError("scaling applies to min-sum only")
    return PairedRule()
