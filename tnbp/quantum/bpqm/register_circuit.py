"""Message-passing BPQM as a circuit, with its angle registers (arXiv:2109.08170, section 5.2).

A node reads only its two inputs' registers, so its gates do not grow with the tree below it. A
register of B qubits holds j - 1 for the cosine -1 + 2j/(2^B + 1).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.angle_registers import round_message, ry_step, ry_steps
from tnbp.quantum.bpqm.cloning import Cloner, leaf_angles
from tnbp.quantum.bpqm.compiler import bit_stage, clone_outputs, spare_qubit
from tnbp.quantum.bpqm.gates import Lookup, Operation, Register, Stage
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.circuits.gates import Cnot, Measure, Multiplexor, Ry
from tnbp.quantum.nodes.pure_nodes import (
    Weights,
    check_outcomes,
    equality_rotations,
    equality_weights,
    weights_of,
)
from tnbp.support.errors import TooCostlyError

MAX_NODES = 2**18

_Values = NDArray[np.int64]


class _Message(NamedTuple):
    qubit: int
    register: Register


def require_few_nodes(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise TooCostlyError(
            f"the register circuit has over {MAX_NODES:,} nodes, the limit: "
            "decode one bit, or use a shorter code"
        )


def compile_register_stages(
    graphs: dict[int, MessageGraph], angles: NDArray[np.float64], cloner: Cloner, angle_bits: int
) -> tuple[Stage, ...]:
    """One stage for each bit. Rewinding erases the registers, so all stages share their qubits."""
    require_few_nodes(sum(len(graph.leaves) for graph in graphs.values()))
    spare = spare_qubit(graphs, len(angles))
    return tuple(
        _StageBuilder(angle_bits, spare).build(bit, graph, angles, cloner)
        if graph.leaves
        else Stage((), (Measure(spare, bit),))
        for bit, graph in graphs.items()
    )


class _StageBuilder:
    def __init__(self, angle_bits: int, first_free: int) -> None:
        self._bits, self._free = angle_bits, first_free
        self._operations: list[Operation] = []
        self._rotation_registers = self._new_register(), self._new_register()

    def build(
        self, bit: int, graph: MessageGraph, angles: NDArray[np.float64], cloner: Cloner
    ) -> Stage:
        self._operations, qubits = clone_outputs(graph, angles, cloner)
        values = _value_of(weights_of(leaf_angles(graph, angles, cloner)), self._bits)
        leaves = (
            _Message(qubit, self._compute((), partial(np.array, value)))
            for qubit, value in zip(qubits, values.tolist(), strict=True)
        )
        root = graph.fold(leaves, self._check, self._equality)
        return bit_stage(bit, self._operations, root.qubit)

    def _check(self, first: _Message, second: _Message) -> _Message:
        """Figure 13: a CNOT, and the new cosine given the ancilla."""
        self._operations.append(Cnot(first.qubit, second.qubit))
        inputs = (second.qubit,), first.register, second.register
        return _Message(first.qubit, self._compute(inputs, partial(_after_check, self._bits)))

    def _equality(self, first: _Message, second: _Message) -> _Message:
        """Figures 13 and 14b: compute both Ry angles, turn by them digit by digit, erase them."""
        inputs = first.register, second.register
        lookups = [
            Lookup(inputs, register, partial(_ry_angle, self._bits, which))
            for which, register in enumerate(self._rotation_registers)
        ]
        total, difference = self._rotation_registers
        step = ry_step(self._bits)
        self._operations += [
            *lookups,
            Cnot(second.qubit, first.qubit),
            Ry(first.qubit, np.pi),
            *_turn(second.qubit, np.pi / 2, total, -step),
            Cnot(first.qubit, second.qubit),
            *_turn(second.qubit, -np.pi / 2 - step * 2 ** (self._bits - 1), difference, step),
            Ry(first.qubit, -np.pi),
            *(lookup.inverse() for lookup in lookups),
        ]
        return _Message(first.qubit, self._compute(inputs, partial(_after_equality, self._bits)))

    def _compute(self, inputs: tuple[Register, ...], function: partial[_Values]) -> Register:
        register = self._new_register()
        self._operations.append(Lookup(inputs, register, function))
        return register

    def _new_register(self) -> Register:
        self._free += self._bits
        return tuple(range(self._free - self._bits, self._free))


def _turn(qubit: int, offset: float, register: Register, step: float) -> list[Operation]:
    """Ry(offset + step · register), from one controlled rotation for each binary digit."""
    digits = [
        Multiplexor(qubit, (control,), np.array([0.0, step * 2**digit]))
        for digit, control in enumerate(reversed(register))
    ]
    return [Ry(qubit, offset), *digits]


def _weights(values: _Values, bits: int) -> Weights:
    steps = 2.0**bits + 1
    return np.stack([values + 1, steps - values - 1]) / steps


def _value_of(weights: Weights, bits: int) -> _Values:
    return np.rint(round_message(weights, bits)[0] * (2.0**bits + 1)).astype(np.int64) - 1


def _after_check(bits: int, ancilla: _Values, first: _Values, second: _Values) -> _Values:
    _, weights = check_outcomes(_weights(first, bits), _weights(second, bits))
    return _value_of(np.where(ancilla, weights[:, 1], weights[:, 0]), bits)


def _after_equality(bits: int, first: _Values, second: _Values) -> _Values:
    return _value_of(equality_weights(_weights(first, bits), _weights(second, bits)), bits)


def _ry_angle(bits: int, which: int, first: _Values, second: _Values) -> _Values:
    """In steps. The second angle can be negative, so half of the register's range is added."""
    steps = ry_steps(equality_rotations(_weights(first, bits), _weights(second, bits)), bits)
    return steps[which].astype(np.int64) + which * 2 ** (bits - 1)
