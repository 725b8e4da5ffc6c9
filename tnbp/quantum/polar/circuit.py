"""The circuit of the successive-cancellation decoder with paired measurements.

The first half of a code's inputs is decoded from check nodes on neighbouring qubits. Those nodes
are then rewound, and the second half is decoded from bit nodes on the same pairs. No ancilla is
ever measured: a bit node's unitary is controlled on the ancillas that fix its two channels.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tnbp.quantum.circuits.networks import Gate
from tnbp.quantum.nodes.qubit_kernels import bit_update, check_update
from tnbp.quantum.nodes.qubit_nodes import CHECK_UNITARY, bit_unitaries


class Nodes(NamedTuple):
    """A layer of node unitaries, or if `undone` of their inverses."""

    nodes: list[Gate]
    at_check: bool
    undone: bool = False

    @property
    def gates(self) -> list[Gate]:
        return [node.inverse() for node in self.nodes] if self.undone else self.nodes


class Cancel(NamedTuple):
    """Flip ``qubits`` by the polar transform of as many decided inputs, from ``start`` on."""

    start: int
    qubits: list[int]


class Readout(NamedTuple):
    """``qubit`` now holds the estimate of input ``position``."""

    position: int
    qubit: int


Step = Nodes | Cancel | Readout


def decoding_steps(channel: np.ndarray, wanted: np.ndarray) -> list[Step]:
    """The steps that read the inputs in the mask ``wanted``; ``channel`` holds one atom."""
    steps = list(_steps(0, [(qubit,) for qubit in range(len(wanted))], channel, wanted))
    while steps and not isinstance(steps[-1], Readout):
        steps.pop()
    return steps


def _steps(
    start: int, registers: Sequence[tuple[int, ...]], atoms: np.ndarray, wanted: np.ndarray
) -> Iterator[Step]:
    """Decode the inputs from ``start`` on, and rewind.

    A register is a message qubit and then its ancillas. ``atoms`` holds the message's channel for
    each value of the ancillas, which is the same for all registers.
    """
    if len(registers) == 1:
        if wanted[start]:
            yield Readout(start, registers[0][0])
        return
    pairs = list(zip(registers[0::2], registers[1::2], strict=True))
    joined = [(*first, *second[1:], second[0]) for first, second in pairs]
    inputs = np.repeat(atoms, len(atoms), axis=0), np.tile(atoms, (len(atoms), 1))
    middle = start + len(pairs)

    if wanted[start:middle].any():
        gates = [Gate(CHECK_UNITARY, (first[0], second[0])) for first, second in pairs]
        yield Nodes(gates, at_check=True)
        yield from _steps(start, joined, check_update(*inputs), wanted)
        yield Nodes(gates, at_check=True, undone=True)

    if wanted[middle : middle + len(pairs)].any():
        table = bit_unitaries(*inputs).reshape((2,) * (len(joined[0]) - 2) + (4, 4))
        gates = [Gate(table, (a[0], b[0]), (*a[1:], *b[1:])) for a, b in pairs]
        cancel = Cancel(start, [first[0] for first, _ in pairs])
        yield from (cancel, Nodes(gates, at_check=False))
        yield from _steps(middle, joined, bit_update(*inputs), wanted)
        yield from (Nodes(gates, at_check=False, undone=True), cancel)
