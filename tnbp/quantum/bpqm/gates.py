"""The operations that only BPQM circuits have, and the stages that they form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.circuits.gates import (
    Cnot,
    Measure,
    Multiplexor,
    Ry,
    multiplexor_counts,
    open_multiplexor,
)
from tnbp.quantum.circuits.networks import Gate
from tnbp.quantum.nodes.pure_nodes import Rotations, rotation_matrices

Register = tuple[int, ...]  # the qubits of a whole number, most significant first


class Equality(NamedTuple):
    """An equality node: one unitary on two qubits for each value of the controls."""

    first: int
    second: int
    controls: tuple[int, ...]
    rotations: Rotations
    inverted: bool = False

    def inverse(self) -> Equality:
        return self._replace(inverted=not self.inverted)

    def qubits(self) -> tuple[int, ...]:
        return self.first, self.second, *self.controls

    def gates(self) -> list[Gate]:
        table = rotation_matrices(self.rotations).reshape((2,) * len(self.controls) + (4, 4))
        gate = Gate(table, (self.first, self.second), self.controls)
        return [gate.inverse() if self.inverted else gate]

    def counts(self) -> tuple[int, int]:
        patterns = 2 << len(self.controls)
        return patterns, patterns + 2

    def elementary(self) -> list[Cnot | Ry]:
        first, second, controls, (even, odd), inverted = self
        # After the first CNOT, `first` holds the parity, and `second` needs a rotation if that is
        # odd and a reflection if it is even. A multiplexor without its last CNOT is such a pair,
        # once `first` is flipped.
        angles = np.concatenate([-2 * odd, np.pi - 2 * even])
        gates = [
            Cnot(second, first),
            Ry(first, np.pi),
            *open_multiplexor(second, (first, *controls), angles),
            Ry(first, -np.pi),
        ]
        return [gate.inverse() for gate in reversed(gates)] if inverted else gates


class Lookup(NamedTuple):
    """Writes `function(*inputs)` into an `output` register of zeros, or if `inverted` erases it.

    The function takes and gives arrays of whole numbers. As gates it is a table: one multiplexed
    half turn for each output qubit.
    """

    inputs: tuple[Register, ...]
    output: Register
    function: Callable[..., NDArray[np.int64]]
    inverted: bool = False

    def inverse(self) -> Lookup:
        return self._replace(inverted=not self.inverted)

    def qubits(self) -> tuple[int, ...]:
        return sum(self.inputs, ()) + self.output

    def gates(self) -> list[Gate]:
        return [gate for part in self._multiplexors() for gate in part.gates()]

    def counts(self) -> tuple[int, int]:
        cnot, ry = multiplexor_counts(sum(map(len, self.inputs)))
        return cnot * len(self.output), ry * len(self.output)

    def elementary(self) -> list[Cnot | Ry]:
        return [gate for part in self._multiplexors() for gate in part.elementary()]

    def _multiplexors(self) -> list[Multiplexor]:
        grids = np.indices([2 ** len(register) for register in self.inputs])
        values = np.ravel(self.function(*(grid.ravel() for grid in grids)))
        turn, controls = -np.pi if self.inverted else np.pi, sum(self.inputs, ())
        return [
            Multiplexor(qubit, controls, turn * (values >> digit & 1))
            for digit, qubit in enumerate(reversed(self.output))
        ]


Operation = Cnot | Ry | Multiplexor | Equality | Lookup


class Stage(NamedTuple):
    """Operations, and the measurements after them. The operations leave `cleared` qubits as |0⟩."""

    operations: tuple[Operation, ...]
    readouts: tuple[Measure, ...]
    cleared: frozenset[int] = frozenset()

    def qubits(self) -> set[int]:
        """The qubits that the stage acts on."""
        measured = {readout.qubit for readout in self.readouts}
        return measured.union(*(operation.qubits() for operation in self.operations))


class Segment(NamedTuple):
    """Everything between one measurement and the next, and that next measurement."""

    operations: list[Operation]
    readout: Measure


def segments_of(stages: Sequence[Stage]) -> list[Segment]:
    """The stages in turn. Each one begins by undoing the operations of the one before."""
    segments = []
    previous: Sequence[Operation] = ()
    for stage in stages:
        pending = [*(operation.inverse() for operation in reversed(previous)), *stage.operations]
        for readout in stage.readouts:
            segments.append(Segment(pending, readout))
            pending = []
        previous = stage.operations
    return segments
