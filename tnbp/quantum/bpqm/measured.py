"""BPQM for one bit with the ancillas measured, so that each run follows a single branch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode
from tnbp.codes.short_words import sparse_generator
from tnbp.quantum.bpqm.cloning import Cloner, leaf_angles
from tnbp.quantum.bpqm.dual_sweep import DualSweep
from tnbp.quantum.bpqm.graph_finding import follows_from_code
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.bpqm.options import bit_graph, checked_cloner, copies_are_product, paired_graph
from tnbp.quantum.bpqm.paired import channel_atoms, sample_paired_errors
from tnbp.quantum.channels.arguments import channel_angles, checked_code
from tnbp.quantum.channels.conversions import Channel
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

_Sampler = Callable[[int, np.random.Generator], NDArray[np.float64]]


@dataclass(frozen=True)
class SuccessEstimate:
    """A Monte Carlo estimate of a bit's success.

    Attributes:
        error: The estimated chance of a wrong bit. It keeps its digits where `success` rounds to 1.
        standard_error: Of both `error` and `success`.
        samples: The number of runs.
    """

    error: float
    standard_error: float
    samples: int

    @property
    def success(self) -> float:
        """The estimated chance of decoding the bit correctly."""
        return 1 - self.error


def measured_bpqm(
    code: LinearCode,
    channel: Channel | Sequence[Channel],
    bit: int = 0,
    depth: int | None = None,
    *,
    samples: int = 1000,
    seed: int | None = 0,
    cloner: Cloner | str = "enu",
    graph: MessageGraph | str | None = None,
) -> SuccessEstimate:
    """Estimate `bpqm_bit_success` on a long code, in time linear in its length.

    Each sample draws the outcome of every ancilla. The last measurement is not drawn: its exact
    chance of error is averaged, which gives the same mean with less variance. With no `depth`, a
    code with cycles is decoded optimally, at a cost exponential in its width.

    Args:
        code: The code.
        channel: A `PureStateChannel`. On a tree code also a `QubitChannel` or any other symmetric
            channel, or a list with one for each bit.
        bit: The bit to decode, counted from 0.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        samples: The number of runs.
        seed: The random seed. None takes one from the system.
        cloner: "enu", "asymmetric", a cloner object, or "none" to leave out checks that would
            repeat an output.
        graph: Your own message-passing graph, in place of `depth`.

    Returns:
        The estimate and its standard error.

    Raises:
        InputError: If an argument is wrong, the graph does not hold for every codeword, or mixed
            states would have to be cloned.
        TooCostlyError: If the code has cycles and a width over 24, or unrolls to too large a tree.

    >>> from tnbp.codes import convolutional_code
    >>> round(measured_bpqm(convolutional_code(200), PureStateChannel(1.0), bit=100).success, 2)
    1.0
    """
    samples = check_integer(samples, "samples", minimum=2, maximum=MAX_SAMPLES)
    random = np.random.default_rng(None if seed is None else check_integer(seed, "seed"))
    sample: _Sampler
    tree: MessageGraph | None
    if not isinstance(channel, PureStateChannel):
        atoms = channel_atoms(channel, checked_code(code).n)
        tree = paired_graph(code, bit, depth, cloner, graph)
        sample = partial(sample_paired_errors, tree, atoms)
    else:
        angles, copier = channel_angles(code, channel), checked_cloner(cloner)
        tree = bit_graph(code, bit, depth, cloner, graph)
        if tree is None:
            sweep = DualSweep(sparse_generator(code), angles, int(bit))
            return _estimate(sweep.sample_errors, samples, sweep.runs_at_once, random)
        if not copies_are_product(tree, copier):
            raise InputError(
                "measured BPQM needs unentangled copies: use the ENU or asymmetric cloner"
            )
        if graph is not None and not follows_from_code(tree, code, int(bit)):
            raise InputError(
                f"measured BPQM needs a graph that holds for bit {bit} of every codeword"
            )
        sample = partial(_sample_pure_errors, tree, weights_of(leaf_angles(tree, angles, copier)))
    if not tree.leaves:
        return SuccessEstimate(0.0, 0.0, samples)
    runs = min(_RUNS_AT_ONCE, 1 + _HELD_MESSAGES // (1 + max(tree.leaf_depths())))
    return _estimate(sample, samples, runs, random)


def _estimate(
    sample: _Sampler, samples: int, runs_at_once: int, random: np.random.Generator
) -> SuccessEstimate:
    errors = np.empty(samples)
    with progress("Measured BPQM", samples) as advance:
        for start in range(0, samples, runs_at_once):
            part = errors[start : start + runs_at_once]
            part[:] = sample(len(part), random)
            advance(len(part))
    spread = errors.std(ddof=1) / np.sqrt(samples)
    return SuccessEstimate(float(errors.mean()), float(spread), samples)


def _sample_pure_errors(
    graph: MessageGraph, leaves: Weights, runs: int, random: np.random.Generator
) -> NDArray[np.float64]:
    def check(first: Weights, second: Weights) -> Weights:
        (even, odd), weights = check_outcomes(first, second)
        # Scaled by the total, which rounding moves off 1, so an impossible outcome is never drawn.
        is_odd = random.random(runs) * (even + odd) < odd
        return np.where(is_odd, weights[:, 1], weights[:, 0])

    return error_of(graph.fold(leaves.T[:, :, None], check, equality_weights))
