"""Belief propagation with quantum messages, for a linear code on a pure-state channel.

The functions share their options. `depth` unrolls a code with cycles. `cloner` copies the outputs
that are then needed twice: "enu", "optimal", "asymmetric", a `Cloner`, or "none" to keep to a
subtree that needs no copy. `angle_bits` gives message-passing BPQM with registers of that size.
`graph` replaces the message-passing graph that would be found.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.codes import gf2
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.angle_registers import checked_angle_bits, register_error
from tnbp.quantum.bpqm.branches import BranchList, branch_error, list_branches
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.bpqm.cloning import Cloner, leaf_angles
from tnbp.quantum.bpqm.compiler import compile_stages
from tnbp.quantum.bpqm.graph_finding import checked_code, follows_from_code
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.bpqm.options import (
    bit_graph,
    block_graphs,
    channel_angles,
    checked_channel,
    checked_cloner,
    copies_are_product,
)
from tnbp.quantum.bpqm.simulation import require_simulable
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.support.errors import InputError, TooCostlyError

_MAX_LOG2_AVERAGED_AMPLITUDES = 28


def bpqm_bit_success(
    code: LinearCode,
    channel: PureStateChannel,
    bit: int = 0,
    depth: int | None = None,
    angle_bits: int | None = None,
    *,
    cloner: Cloner | str = "enu",
    graph: MessageGraph | str | None = None,
) -> float:
    """The chance that BPQM decodes this bit of a random codeword correctly.

    >>> from tnbp.quantum import example_code
    >>> channel = PureStateChannel(0.2 * np.pi)
    >>> round(bpqm_bit_success(example_code("8,4"), channel, bit=0, depth=2), 6)
    0.883334
    """
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    angle_bits = checked_angle_bits(angle_bits)
    tree = bit_graph(code, bit, depth, cloner, graph)
    holds = graph is None or follows_from_code(tree, code, int(bit))
    if not (holds and copies_are_product(tree, copier)):
        circuit = _compile(code, angles, {int(bit): tree}, copier, angle_bits)
        return circuit.success() if holds else _mean_success(code, circuit)
    if not tree.leaves:
        return 1.0
    if angle_bits is None:
        return 1 - branch_error(tree, leaf_angles(tree, angles, copier))
    return 1 - register_error(tree, leaf_angles(tree, angles, copier), angle_bits)


def bpqm_block_success(
    code: LinearCode,
    channel: PureStateChannel,
    order: Iterable[int] | None = None,
    depth: int | None = None,
    *,
    angle_bits: int | None = None,
    cloner: Cloner | str = "enu",
    graphs: Mapping[int, MessageGraph | str] | None = None,
) -> float:
    """The chance that BPQM decodes a whole random codeword, found by contracting its circuit.

    `order` lists the bits to decode, which must determine the codeword. It defaults to
    `code.information_set`. `graphs` maps any of those bits to a graph of your own.
    """
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    require_simulable(code.k)  # before k graphs are built for nothing
    trees = block_graphs(code, order, depth, cloner, graphs)
    if len(trees) == 1:
        (bit,) = trees
        return bpqm_bit_success(
            code, channel, bit, angle_bits=angle_bits, cloner=cloner, graph=trees[bit]
        )
    require_simulable(len({leaf for tree in trees.values() for leaf in tree.leaves}))
    circuit = _compile(code, angles, trees, copier, angle_bits)
    # Gates commute with the channel's symmetry, so a graph that holds treats all codewords alike.
    if all(follows_from_code(trees[bit], code, bit) for bit in graphs or ()):
        return circuit.success()
    return _mean_success(code, circuit)


def bpqm_bit_circuit(
    code: LinearCode,
    channel: PureStateChannel,
    bit: int = 0,
    depth: int | None = None,
    *,
    angle_bits: int | None = None,
    cloner: Cloner | str = "enu",
    graph: MessageGraph | str | None = None,
) -> BpqmCircuit:
    """The circuit that decodes one bit."""
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    tree = bit_graph(code, bit, depth, cloner, graph)
    return _compile(code, angles, {int(bit): tree}, copier, angle_bits)


def bpqm_block_circuit(
    code: LinearCode,
    channel: PureStateChannel,
    order: Iterable[int] | None = None,
    depth: int | None = None,
    *,
    angle_bits: int | None = None,
    cloner: Cloner | str = "enu",
    graphs: Mapping[int, MessageGraph | str] | None = None,
) -> BpqmCircuit:
    """The circuit that decodes the bits of `order` in turn, rewinding after each."""
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    trees = block_graphs(code, order, depth, cloner, graphs)
    return _compile(code, angles, trees, copier, angle_bits)


def bpqm_decode(
    code: LinearCode,
    channel: PureStateChannel,
    codeword: ArrayLike,
    order: Iterable[int] | None = None,
    depth: int | None = None,
    *,
    shots: int = 1,
    seed: int | None = 0,
    angle_bits: int | None = None,
    cloner: Cloner | str = "enu",
) -> NDArray[np.uint8]:
    """Send a codeword `shots` times and run the block circuit. Each row is a decoded codeword."""
    require_simulable(checked_code(code).k)
    circuit = bpqm_block_circuit(code, channel, order, depth, angle_bits=angle_bits, cloner=cloner)
    estimates = circuit.sample(codeword, shots, seed=seed)
    # With the measured bits first, the pivots are the earliest k of them that are independent.
    generator, measured = code.generator_matrix, len(circuit.bits)
    reduced, pivots = gf2.row_reduce(np.hstack([generator[:, list(circuit.bits)], generator]))
    decoded: NDArray[np.uint8] = (estimates[:, pivots] @ reduced[:, measured:]) & 1
    return decoded


def branch_list(
    graph: MessageGraph | str, channel: PureStateChannel, *, cloner: Cloner | str = "enu"
) -> BranchList:
    """The angle and probability of each branch at the root of a graph, as the compiler sees them.

    >>> branch_list("0 + 1", PureStateChannel(np.pi / 3)).probabilities.round(3).tolist()
    [0.625, 0.375]
    """
    tree = graph if isinstance(graph, MessageGraph) else MessageGraph(graph)
    theta, last = np.asarray(checked_channel(channel).theta), max(tree.leaves, default=-1)
    if theta.ndim and last >= len(theta):
        raise InputError(f"the graph uses bit {last}, but the channel has {len(theta)} angles")
    angles = theta if theta.ndim else np.broadcast_to(theta, last + 1)
    return list_branches(tree, leaf_angles(tree, angles, checked_cloner(cloner)))


def _compile(
    code: LinearCode,
    angles: NDArray[np.float64],
    trees: dict[int, MessageGraph],
    cloner: Cloner,
    angle_bits: int | None,
) -> BpqmCircuit:
    stages = compile_stages(trees, angles, cloner, checked_angle_bits(angle_bits))
    return BpqmCircuit(code, angles, stages)


def _mean_success(code: LinearCode, circuit: BpqmCircuit) -> float:
    """The mean over all codewords, for a graph that assumes something untrue of some of them."""
    if code.k + circuit.qubits > _MAX_LOG2_AVERAGED_AMPLITUDES:
        raise TooCostlyError(
            "the graph does not hold for every codeword, so its success is a mean over "
            f"2^{code.k} states of {circuit.qubits} qubits, and the limit is "
            f"2^{_MAX_LOG2_AVERAGED_AMPLITUDES} numbers: check the graph against the code"
        )
    return circuit.success(code.codewords())
