"""The network behind the optimal measurements: noise on the dual channel, and its parities."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode
from tnbp.engine.model.factors import ParityFactor, bit_factors
from tnbp.engine.network import Network
from tnbp.quantum.channels.arguments import channel_angles
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.nodes.pure_nodes import weights_of


def dual_network(code: LinearCode, channel: PureStateChannel) -> Network:
    """The network whose contraction gives the Helstrom and the pretty-good measurement's success.

    Variable j is a bit of noise e, which is 1 with probability (1 - cos θ_j)/2. The variables "s0",
    "s1", ... hold s = Ge, for the code's generator matrix G. With those left open the contraction
    is P(s), the spectrum of the average output state. The block success is then (Σ √P(s))² / 2^k,
    and that of bit r is 1/2 + Σ √(P(s) P(s + g)) / 2, where g is column r of G.

    Args:
        code: The code.
        channel: The pure-state channel.

    Returns:
        A network of one factor for each bit, and one parity factor for each row of G.

    Raises:
        InputError: If the channel's angles do not fit the code.

    >>> from tnbp.quantum import example_code
    >>> network = dual_network(example_code("5,3"), PureStateChannel(0.2 * np.pi))
    >>> spectrum = network.contract(output=["s0", "s1", "s2"])
    >>> round(float(np.sqrt(spectrum).sum() ** 2 / 8), 6)
    0.702601
    """
    chances = weights_of(channel_angles(code, channel)).T
    return parity_network(code.generator_matrix, chances)


def parity_network(rows: NDArray[np.uint8], chances: NDArray[np.float64]) -> Network:
    """Bits 0, 1, ... with these (bits, 2) chances, and for row i their parity "s{i}"."""
    priors = bit_factors(range(len(chances)), chances)
    parities = (
        ParityFactor([*np.flatnonzero(row).tolist(), f"s{i}"]) for i, row in enumerate(rows)
    )
    return Network([*priors, *parities])


def parity_table(
    rows: NDArray[np.uint8], flips: NDArray[np.float64], semiring: str = "real"
) -> NDArray[np.float64]:
    """`parity_network` contracted with its parities open. Row i is bit i of the flat index."""
    output = [f"s{i}" for i in reversed(range(len(rows)))]
    network = parity_network(rows, np.column_stack([1 - flips, flips]))
    with warnings.catch_warnings():
        # An entry that underflows adds nothing to any success.
        warnings.filterwarnings("ignore", ".*range of a float", RuntimeWarning)
        return np.ravel(network.contract(semiring, output))
