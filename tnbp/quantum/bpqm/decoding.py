"""Belief propagation with quantum messages (BPQM): its circuits, and their success."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.codes import gf2
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.angle_registers import checked_angle_bits, register_error
from tnbp.quantum.bpqm.branches import BranchList, branch_error, list_branches
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.bpqm.cloning import Cloner, leaf_angles
from tnbp.quantum.bpqm.compiler import compile_stages
from tnbp.quantum.bpqm.graph_finding import follows_from_code
from tnbp.quantum.bpqm.merge_circuit import merge_bit_stage, merge_block_stage
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.bpqm.options import (
    bit_graph,
    block_graphs,
    checked_cloner,
    checked_order,
    copies_are_product,
    paired_graph,
)
from tnbp.quantum.bpqm.paired import channel_atoms, paired_error
from tnbp.quantum.bpqm.register_circuit import compile_register_stages
from tnbp.quantum.bpqm.simulation import require_simulable
from tnbp.quantum.channels.arguments import channel_angles, checked_channel, checked_code
from tnbp.quantum.channels.conversions import Channel
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.support.errors import InputError, TooCostlyError

_MAX_LOG2_AVERAGED_AMPLITUDES = 28
_NEAR_A_POLE = 1e-5
_SMALLEST_AMPLITUDE = 1e-140  # its square is still a normal float


def bpqm_bit_success(
    code: LinearCode,
    channel: Channel | Sequence[Channel],
    bit: int = 0,
    depth: int | None = None,
    angle_bits: int | None = None,
    *,
    cloner: Cloner | str = "enu",
    graph: MessageGraph | str | None = None,
) -> float:
    """The chance that BPQM decodes one bit of a random codeword correctly.

    With no `depth`, BPQM is optimal on pure states for every code. A code with cycles is then
    decoded by running the circuit of `bpqm_bit_circuit`.

    Args:
        code: The code.
        channel: A `PureStateChannel`. On a tree code also a `QubitChannel` or any other symmetric
            channel, or a list with one for each bit: each node is then a paired measurement.
        bit: The bit to decode, counted from 0.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        angle_bits: Round each message's cosine and each rotation to this many binary digits.
        cloner: "enu", "optimal", "asymmetric", a cloner object, or "none" to leave out checks
            that would repeat an output.
        graph: Your own message-passing graph, in place of `depth`.

    Returns:
        The exact probability.

    Raises:
        InputError: If an argument is wrong, or mixed states would have to be cloned.
        TooCostlyError: If there are too many branches to list. `measured_bpqm` samples them.

    >>> from tnbp.quantum import example_code
    >>> code, channel = example_code("8,4"), PureStateChannel(0.2 * np.pi)
    >>> [round(bpqm_bit_success(code, channel, depth=depth), 6) for depth in (None, 2)]
    [0.887285, 0.883334]
    """
    if not isinstance(channel, PureStateChannel):
        atoms = channel_atoms(channel, checked_code(code).n)
        if angle_bits is not None:
            raise InputError("angle registers hold the angles of pure states, not of mixed ones")
        paired = paired_graph(code, bit, depth, cloner, graph)
        return 1 - paired_error(paired, atoms) if paired.leaves else 1.0
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    angle_bits = checked_angle_bits(angle_bits)
    tree = bit_graph(code, bit, depth, cloner, graph, required=angle_bits is not None)
    if tree is None:
        return BpqmCircuit(code, angles, [merge_bit_stage(code, angles, int(bit))]).success()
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
    """The chance that BPQM decodes a whole random codeword, found by running its circuit.

    With no `depth`, this is the best that any measurement can do, for every code.

    Args:
        code: The code.
        channel: The pure-state channel.
        order: The bits to decode, which must determine the codeword. The default is
            `code.information_set`.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        angle_bits: Round each message's cosine and each rotation to this many binary digits.
        cloner: "enu", "optimal", "asymmetric", a cloner object, or "none" to leave out checks
            that would repeat an output.
        graphs: Your own message-passing graph for any of the decoded bits.

    Returns:
        The exact probability.

    Raises:
        InputError: If an argument is wrong, or `order` does not determine the codeword.
        TooCostlyError: If the circuit is too large to compile or to run.

    >>> from tnbp.codes import hamming_code
    >>> round(bpqm_block_success(hamming_code(3), PureStateChannel(0.7)), 6)
    0.762074
    """
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    require_simulable(code.k)  # before k graphs are built for nothing
    bits = checked_order(code, order)
    trees = block_graphs(code, bits, depth, cloner, graphs, required=angle_bits is not None)
    if trees is None:
        return BpqmCircuit(code, angles, [merge_block_stage(code, angles, bits)]).success()
    if len(trees) == 1:
        (bit,) = trees
        return bpqm_bit_success(
            code, channel, bit, angle_bits=angle_bits, cloner=cloner, graph=trees[bit]
        )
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
    registers: bool = False,
) -> BpqmCircuit:
    """Compile the circuit that decodes one bit.

    With no `depth` it is optimal. On a tree code each message is one qubit. On a code with cycles,
    messages of several qubits merge along a contraction tree.

    Args:
        code: The code.
        channel: The pure-state channel.
        bit: The bit to decode, counted from 0.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        angle_bits: Round each message's cosine and each rotation to this many binary digits.
        cloner: "enu", "optimal", "asymmetric", a cloner object, or "none" to leave out checks
            that would repeat an output.
        graph: Your own message-passing graph, in place of `depth`.
        registers: Carry each message's angle in a register of `angle_bits` qubits. The success is
            the same, and the gates then grow linearly with the size of the graph.

    Returns:
        The circuit.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If the gates have too many control patterns.
    """
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    tree = bit_graph(code, bit, depth, cloner, graph, required=_rounds(angle_bits, registers))
    if tree is None:
        return BpqmCircuit(code, angles, [merge_bit_stage(code, angles, int(bit))])
    return _compile(code, angles, {int(bit): tree}, copier, angle_bits, registers=registers)


def bpqm_block_circuit(
    code: LinearCode,
    channel: PureStateChannel,
    order: Iterable[int] | None = None,
    depth: int | None = None,
    *,
    angle_bits: int | None = None,
    cloner: Cloner | str = "enu",
    graphs: Mapping[int, MessageGraph | str] | None = None,
    registers: bool = False,
) -> BpqmCircuit:
    """Compile the circuit that decodes a whole codeword.

    With no `depth` it is optimal. On a tree code it decodes a bit, undoes those gates, and goes on
    to the next. On a code with cycles it merges messages of several qubits along a contraction
    tree, and then measures the earliest k independent bits of `order` together.

    Args:
        code: The code.
        channel: The pure-state channel.
        order: The bits to decode, which must determine the codeword. The default is
            `code.information_set`.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        angle_bits: Round each message's cosine and each rotation to this many binary digits.
        cloner: "enu", "optimal", "asymmetric", a cloner object, or "none" to leave out checks
            that would repeat an output.
        graphs: Your own message-passing graph for any of the decoded bits.
        registers: Carry each message's angle in a register of `angle_bits` qubits. The success is
            the same, and the gates for each bit then grow linearly with the size of its graph.

    Returns:
        The circuit.

    Raises:
        InputError: If an argument is wrong, or `order` does not determine the codeword.
        TooCostlyError: If the gates have too many control patterns.

    >>> from tnbp.codes import hamming_code
    >>> bpqm_block_circuit(hamming_code(3), PureStateChannel(0.7))
    <BpqmCircuit for bits [0, 1, 2, 3] on 7 qubits>
    """
    angles, copier = channel_angles(code, channel), checked_cloner(cloner)
    bits, required = checked_order(code, order), _rounds(angle_bits, registers)
    trees = block_graphs(code, bits, depth, cloner, graphs, required=required, registers=registers)
    if trees is None:
        return BpqmCircuit(code, angles, [merge_block_stage(code, angles, bits)])
    return _compile(code, angles, trees, copier, angle_bits, registers=registers)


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
    """Send a codeword several times, and decode it with the circuit of `bpqm_block_circuit`.

    Args:
        code: The code.
        channel: The pure-state channel.
        codeword: The word that is sent.
        order: The bits to decode. The default is `code.information_set`.
        depth: Unroll this many rounds of checks, and clone the outputs that then repeat.
        shots: How often to send the word.
        seed: The random seed. None takes one from the system.
        angle_bits: Round each message's cosine and each rotation to this many binary digits.
        cloner: "enu", "optimal", "asymmetric", a cloner object, or "none".

    Returns:
        One decoded codeword a row.

    Raises:
        InputError: If an argument is wrong, or the word is not a codeword.
        TooCostlyError: If the circuit is too large to compile or to run.
    """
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
    """The messages that can reach the root of a graph, one for each value of the check ancillas.

    Args:
        graph: The message-passing graph, or its text.
        channel: The pure-state channel.
        cloner: How to copy an output that the graph repeats.

    Returns:
        The angle and the probability of each branch.

    Raises:
        InputError: If the graph uses a bit that the channel has no angle for.
        TooCostlyError: If there are over 2^23 branches.

    >>> branch_list("0 + 1", PureStateChannel(np.pi / 3)).probabilities.round(3).tolist()
    [0.625, 0.375]
    """
    tree = graph if isinstance(graph, MessageGraph) else MessageGraph(graph)
    theta, last = np.asarray(checked_channel(channel).theta), max(tree.leaves, default=-1)
    if theta.ndim and last >= len(theta):
        raise InputError(f"the graph uses bit {last}, but the channel has {len(theta)} angles")
    angles = theta if theta.ndim else np.broadcast_to(theta, last + 1)
    return list_branches(tree, leaf_angles(tree, angles, checked_cloner(cloner)))


def _rounds(angle_bits: int | None, registers: bool) -> bool:
    """Whether angles are rounded, which is defined only for messages of one qubit."""
    if registers and angle_bits is None:
        raise InputError("registers need a size: pass angle_bits, such as angle_bits=4")
    return angle_bits is not None


def _compile(
    code: LinearCode,
    angles: NDArray[np.float64],
    trees: dict[int, MessageGraph],
    cloner: Cloner,
    angle_bits: int | None,
    *,
    registers: bool = False,
) -> BpqmCircuit:
    angle_bits = checked_angle_bits(angle_bits)
    if registers and angle_bits is not None:
        return BpqmCircuit(code, angles, compile_register_stages(trees, angles, cloner, angle_bits))
    assumed = angles if len(trees) == 1 else _off_the_poles(angles)
    return BpqmCircuit(code, angles, compile_stages(trees, assumed, cloner, angle_bits))


def _off_the_poles(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """Angles that are as close to 0 and π as they can be with no product of weights at zero.

    An output at a pole says nothing, and any rotation is as good for the first bit. But measuring
    that bit fills branches that had weight zero, and the later bits need the limit's rotations.
    """
    near = int(np.count_nonzero(np.minimum(angles, np.pi - angles) < _NEAR_A_POLE))
    margin = float(np.clip(_SMALLEST_AMPLITUDE ** (1 / max(near, 1)), 1e-12, _NEAR_A_POLE))
    return np.clip(angles, margin, np.pi - margin)


def _mean_success(code: LinearCode, circuit: BpqmCircuit) -> float:
    """The mean over all codewords, for a graph that assumes something untrue of some of them."""
    if code.k + circuit.qubits > _MAX_LOG2_AVERAGED_AMPLITUDES:
        raise TooCostlyError(
            "the graph does not hold for every codeword, so its success is a mean over "
            f"2^{code.k} states of {circuit.qubits} qubits, and the limit is "
            f"2^{_MAX_LOG2_AVERAGED_AMPLITUDES} numbers: check the graph against the code"
        )
    return circuit.success(code.codewords())
