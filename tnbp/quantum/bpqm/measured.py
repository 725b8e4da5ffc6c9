"""BPQM for one bit with the check ancillas measured, so that each run follows a single branch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.cloning import Cloner, leaf_angles
from tnbp.quantum.bpqm.graph_finding import follows_from_code
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.bpqm.options import bit_graph, channel_angles, checked_cloner, copies_are_product
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.nodes.pure_nodes import (
    Weights,
    check_outcomes,
    equality_weights,
    error_of,
    weights_of,
)
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

MAX_SAMPLES = 10**8
_RUNS_AT_ONCE = 2048
# A walk holds a message for each level above it, so a very deep tree takes fewer runs at once.
_HELD_MESSAGES = 2**23


@dataclass(frozen=True)
class SuccessEstimate:
    """A Monte Carlo estimate. `error` keeps its digits where `success` rounds to 1."""

    error: float
    standard_error: float
    samples: int

    @property
    def success(self) -> float:
        """The estimated chance of decoding the bit correctly."""
        return 1 - self.error


def measured_bpqm(
    code: LinearCode,
    channel: PureStateChannel,
    bit: int = 0,
    depth: int | None = None,
    *,
    samples: int = 1000,
    seed: int | None = 0,
    cloner: Cloner | str = "enu",
    graph: MessageGraph | str | None = None,
) -> SuccessEstimate:
    """Estimate `bpqm_bit_success` in time linear in the size of the graph.

    Each sample draws the outcome of every check ancilla. The root's own measurement is not drawn:
    its exact chance of error is averaged, which gives the same mean with less variance.
    """
    angles = channel_angles(code, channel)
    samples = check_integer(samples, "samples", minimum=2, maximum=MAX_SAMPLES)
    random = np.random.default_rng(None if seed is None else check_integer(seed, "seed"))
    tree, copier = bit_graph(code, bit, depth, cloner, graph), checked_cloner(cloner)
    if not copies_are_product(tree, copier):
        raise InputError("measured BPQM needs unentangled copies: use the ENU or asymmetric cloner")
    if graph is not None and not follows_from_code(tree, code, int(bit)):
        raise InputError(f"measured BPQM needs a graph that holds for bit {bit} of every codeword")
    if not tree.leaves:
        return SuccessEstimate(0.0, 0.0, samples)
    leaves = weights_of(leaf_angles(tree, angles, copier)).T[:, :, None]
    errors = np.empty(samples)
    runs = min(_RUNS_AT_ONCE, 1 + _HELD_MESSAGES // (1 + max(tree.leaf_depths())))
    with progress("Measured BPQM", samples) as advance:
        for start in range(0, samples, runs):
            part = errors[start : start + runs]
            part[:] = error_of(
                tree.fold(leaves, _measured_check(random, len(part)), equality_weights)
            )
            advance(len(part))
    spread = errors.std(ddof=1) / np.sqrt(samples)
    return SuccessEstimate(float(errors.mean()), float(spread), samples)


def _measured_check(
    random: np.random.Generator, runs: int
) -> Callable[[Weights, Weights], Weights]:
    def check(first: Weights, second: Weights) -> Weights:
        (even, odd), weights = check_outcomes(first, second)
        # Scaled by the total, which rounding moves off 1, so an impossible outcome is never drawn.
        is_odd = random.random(runs) * (even + odd) < odd
        return np.where(is_odd, weights[:, 1], weights[:, 0])

    return check
