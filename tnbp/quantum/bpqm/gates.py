"""The operations of a BPQM circuit, as factors and as CNOT and Ry gates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.circuit import CNOT, Gate
from tnbp.quantum.nodes.pure_nodes import Rotations, rotation_matrices
from tnbp.quantum.optimal.spectrum import walsh_hadamard


class Cnot(NamedTuple):
    """A check node."""

    control: int
    target: int

    def inverse(self) -> Cnot:
        return self

    def gate(self) -> Gate:
        return Gate(CNOT, (self.control, self.target))


class Ry(NamedTuple):
    """exp(-i angle Y / 2)."""

    qubit: int
    angle: float

    def inverse(self) -> Ry:
        return Ry(self.qubit, -self.angle)

    def gate(self) -> Gate:
        cosine, sine = np.cos(self.angle / 2), np.sin(self.angle / 2)
        return Gate(np.array([[cosine, -sine], [sine, cosine]]), (self.qubit,))


class Equality(NamedTuple):
    """An equality node: one unitary on two qubits for each value of the controls."""

    first: int
    second: int
    controls: tuple[int, ...]
    rotations: Rotations
    inverted: bool = False

    def inverse(self) -> Equality:
        return self._replace(inverted=not self.inverted)

    def gate(self) -> Gate:
        table = rotation_matrices(self.rotations).reshape((2,) * len(self.controls) + (4, 4))
        gate = Gate(table, (self.first, self.second), self.controls)
        return gate.inverse() if self.inverted else gate


class Measure(NamedTuple):
    """A measurement in the computational basis, which estimates one bit of the codeword."""

    qubit: int
    bit: int


Operation = Cnot | Ry | Equality


def rewound(operations: Sequence[Operation]) -> list[Operation]:
    return [operation.inverse() for operation in reversed(operations)]


def elementary_counts(operation: Operation) -> tuple[int, int]:
    """How many CNOT and Ry gates `elementary_gates` gives."""
    if isinstance(operation, Equality):
        patterns = 2 << len(operation.controls)
        return patterns, patterns + 2
    return (1, 0) if isinstance(operation, Cnot) else (0, 1)


def elementary_gates(operation: Operation) -> list[Cnot | Ry]:
    """The same unitary, signs included, from CNOT and Ry gates."""
    if not isinstance(operation, Equality):
        return [operation]
    first, second, controls, (even, odd), inverted = operation
    # After the first CNOT, `first` holds the parity, and `second` needs a rotation if that is odd
    # and a reflection if it is even. A multiplexor without its last CNOT is such a pair, once
    # `first` is flipped.
    angles = np.concatenate([-2 * odd, np.pi - 2 * even])
    gates = [
        Cnot(second, first),
        Ry(first, np.pi),
        *_open_multiplexor(second, (first, *controls), angles),
        Ry(first, -np.pi),
    ]
    return [gate.inverse() for gate in reversed(gates)] if inverted else gates


def _open_multiplexor(
    target: int, controls: tuple[int, ...], angles: NDArray[np.float64]
) -> Iterator[Cnot | Ry]:
    """Ry(angles[c]) for each value c of the controls, then X if the first control is 1.

    This is the Gray-code circuit of Möttönen et al. (arXiv:quant-ph/0407010), less its last CNOT.
    """
    turns = (walsh_hadamard(angles) / len(angles)).tolist()
    yield Ry(target, turns[0])
    for step in range(1, len(turns)):
        yield Cnot(controls[-(step & -step).bit_length()], target)
        yield Ry(target, turns[step ^ (step >> 1)])
