"""From message-passing graphs to the gates that decode their bits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.angle_registers import round_message, round_rotations
from tnbp.quantum.bpqm.cloning import Cloner, cloned_bits, leaf_angles
from tnbp.quantum.bpqm.gates import Equality, Operation, Stage
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.circuits.gates import Cnot, Measure, Ry
from tnbp.quantum.nodes.pure_nodes import (
    Rotations,
    Weights,
    all_pairs,
    check_outcomes,
    equality_rotations,
    equality_weights,
    weights_of,
)
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

MAX_LOG2_CONTROL_PATTERNS = 22


class _Message(NamedTuple):
    qubit: int
    ancillas: tuple[int, ...]
    weights: Weights  # one column for each value of the ancillas


def compile_stages(
    graphs: dict[int, MessageGraph],
    angles: NDArray[np.float64],
    cloner: Cloner,
    angle_bits: int | None,
) -> tuple[Stage, ...]:
    """One stage for each bit. Qubit j < n holds output j, and later qubits start as |0⟩.

    Rewinding frees the qubits that held clones, so every stage takes them from n upwards.
    """
    require_compilable(list(graphs.values()))
    spare = spare_qubit(graphs, len(angles))
    return tuple(
        _StageBuilder(angle_bits).build(bit, graph, angles, cloner)
        if graph.leaves
        else Stage((), (Measure(spare, bit),))
        for bit, graph in graphs.items()
    )


def require_compilable(graphs: Sequence[MessageGraph]) -> None:
    patterns = sum(_control_patterns(graph) for graph in graphs if graph.leaves)
    if patterns > 2**MAX_LOG2_CONTROL_PATTERNS:
        raise advised(
            TooCostlyError,
            f"the circuit's gates have at least 2^{patterns.bit_length() - 1} control patterns, "
            f"and the limit is 2^{MAX_LOG2_CONTROL_PATTERNS}",
            python="use a smaller depth, a circuit with angle_bits and registers=True, or "
            "measured_bpqm for one bit",
            flags="use a smaller --depth or a shorter code, or for --gates and --qasm add "
            "--angle-bits and --registers",
        )


def _control_patterns(graph: MessageGraph) -> int:
    """The lengths of the branch lists of all nodes, added up."""

    def join(first: tuple[int, int], second: tuple[int, int], outcomes: int) -> tuple[int, int]:
        branches = outcomes * first[0] * second[0]
        return branches, branches + first[1] + second[1]

    leaves = [(1, 0)] * len(graph.leaves)
    return graph.fold(leaves, lambda a, b: join(a, b, 2), lambda a, b: join(a, b, 1))[1]


def spare_qubit(graphs: dict[int, MessageGraph], length: int) -> int:
    """The first qubit that holds neither an output nor a clone."""
    clones = (len(graph.leaves) - len(set(graph.leaves)) for graph in graphs.values())
    return length + max(clones, default=0)


def clone_outputs(
    graph: MessageGraph, angles: NDArray[np.float64], cloner: Cloner
) -> tuple[list[Operation], list[int]]:
    """The operations that copy each repeated output, and then the qubit at each leaf."""
    operations: list[Operation] = []
    qubits, fresh = list(graph.leaves), len(angles)
    for bit, leaves, depths in cloned_bits(graph):
        holder = bit
        for leaf, step in zip(leaves[1:], cloner.chain(angles[bit], depths), strict=True):
            operations.append(Equality(holder, fresh, (), _flat(step), inverted=True))
            qubits[leaf] = holder = fresh
            fresh += 1
    return operations, qubits


def bit_stage(bit: int, operations: Sequence[Operation], root: int) -> Stage:
    """The operations, and a measurement of the root in the X basis."""
    return Stage((*operations, Ry(root, -np.pi / 2)), (Measure(root, bit),))


class _StageBuilder:
    """Writes down the gates of each node while the branch lists pass through it.

    An angle register is a function of the check ancillas below it, and rewinding uncomputes it. So
    gates controlled by those ancillas, with rounded angles, act exactly as the registers would.
    """

    def __init__(self, angle_bits: int | None) -> None:
        self._angle_bits = angle_bits
        self._operations: list[Operation] = []

    def build(
        self, bit: int, graph: MessageGraph, angles: NDArray[np.float64], cloner: Cloner
    ) -> Stage:
        self._operations, qubits = clone_outputs(graph, angles, cloner)
        weights = weights_of(leaf_angles(graph, angles, cloner))
        leaves = [self._message(qubit, (), weights[:, leaf]) for leaf, qubit in enumerate(qubits)]
        root = graph.fold(leaves, self._check, self._equality)
        return bit_stage(bit, self._operations, root.qubit)

    def _check(self, first: _Message, second: _Message) -> _Message:
        self._operations.append(Cnot(first.qubit, second.qubit))
        _, weights = check_outcomes(*all_pairs(first.weights, second.weights))
        ancillas = (second.qubit, *first.ancillas, *second.ancillas)
        return self._message(first.qubit, ancillas, weights)

    def _equality(self, first: _Message, second: _Message) -> _Message:
        pairs = all_pairs(first.weights, second.weights)
        ancillas = first.ancillas + second.ancillas
        rotations = round_rotations(equality_rotations(*pairs), self._angle_bits)
        self._operations.append(Equality(first.qubit, second.qubit, ancillas, _flat(rotations)))
        return self._message(first.qubit, ancillas, equality_weights(*pairs))

    def _message(self, qubit: int, ancillas: tuple[int, ...], weights: Weights) -> _Message:
        return _Message(qubit, ancillas, round_message(weights.reshape(2, -1), self._angle_bits))


def _flat(rotations: Rotations) -> Rotations:
    return Rotations(np.ravel(rotations.even), np.ravel(rotations.odd))
