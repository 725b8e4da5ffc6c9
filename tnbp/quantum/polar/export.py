"""The polar decoder's circuit from elementary gates.

Qubit j < n holds output j. Each estimate is copied to a further qubit, from which CNOTs cancel it,
so the program needs no classical control and measures only at its end.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.circuits.gates import Cnot, Measure, Multiplexor, Named, Ry
from tnbp.quantum.circuits.networks import Gate
from tnbp.quantum.circuits.qasm import qasm_text
from tnbp.quantum.nodes.qubit_nodes import HADAMARD, frame_angle, qubit_atom
from tnbp.quantum.polar.circuit import Cancel, Nodes, Step
from tnbp.quantum.polar.code import PolarCode, polar_transform
from tnbp.quantum.polar.runs import noise_probability

_Unitary = Cnot | Ry | Named


def decoder_qasm(
    code: PolarCode,
    channel: QubitChannel,
    steps: Sequence[Step],
    *,
    from_z_symmetry: bool,
    codeword: np.ndarray | None,
    version: int,
) -> str:
    """The program. With `from_z_symmetry`, outputs arrive as a `PureStateChannel` sends them."""
    positions, turn = code.information_set.tolist(), frame_angle(channel)
    records = {position: code.n + index for index, position in enumerate(positions)}
    outputs, qubits = range(code.n), code.n + code.k
    if from_z_symmetry:
        entry = [Named("h", qubit) for qubit in outputs]
    else:
        entry = [Named("rx", qubit, turn) for qubit in outputs if turn]
    preparation: list[_Unitary] = []
    if codeword is not None:
        atom = qubit_atom(channel)
        preparation = [*_prepare(atom, codeword, qubits), *(gate.inverse() for gate in entry)]
        qubits += code.n if noise_probability(atom) else 0
    readouts = [Measure(qubit, position) for position, qubit in records.items()]
    gates = [*preparation, *entry, *_decode(code, steps, records), *readouts]
    return qasm_text(gates, qubits, positions, version, noun="input")


def _prepare(atom: np.ndarray, codeword: np.ndarray, first_free: int) -> Iterator[_Unitary]:
    """The outputs in the decoder's frame. A mixed one is half of an entangled pair."""
    _, contrast, coherence, _ = atom[0]
    for qubit, bit in enumerate(codeword.tolist()):
        if noisy := noise_probability(atom):
            yield Ry(first_free + qubit, 2 * math.asin(math.sqrt(noisy)))
            yield Cnot(first_free + qubit, qubit)
        yield Ry(qubit, math.atan2(coherence, contrast))
        if bit:
            yield Named("x", qubit)


def _decode(code: PolarCode, steps: Sequence[Step], records: dict[int, int]) -> Iterator[_Unitary]:
    frozen = code.inputs(np.zeros(code.k, np.uint8))
    for step in steps:
        if isinstance(step, Nodes):
            for node in step.nodes:
                gates = _node(node, at_check=step.at_check, spare=code.n)
                yield from (gate.inverse() for gate in reversed(gates)) if step.undone else gates
        elif isinstance(step, Cancel):
            size, qubits = len(step.qubits), np.array(step.qubits)
            known = polar_transform(frozen[step.start : step.start + size])
            yield from (Named("x", qubit) for qubit in qubits[known > 0].tolist())
            for position, row in enumerate(polar_transform(np.eye(size, dtype=bool)), step.start):
                if position in records:
                    yield from (Cnot(records[position], qubit) for qubit in qubits[row].tolist())
        else:
            yield Cnot(step.qubit, records[step.position])


def _node(node: Gate, *, at_check: bool, spare: int) -> list[_Unitary]:
    """A check node keeps the parity of its two qubits, and so does a bit node in the X basis."""
    first, second = node.targets
    tables = node.table.reshape(-1, 4, 4)
    if at_check:
        return _parity_blocks(tables, node, spare)
    turned = np.kron(HADAMARD, np.eye(2)) @ tables @ np.kron(HADAMARD, HADAMARD)
    inner = _parity_blocks(turned, node, spare)
    return [Named("h", first), Named("h", second), *inner, Named("h", first)]


def _parity_blocks(tables: np.ndarray, node: Gate, spare: int) -> list[_Unitary]:
    """Unitaries that put the parity on the first qubit, and turn or reflect the second."""
    first, second = node.targets
    even = np.arctan2(tables[:, 0, 3], tables[:, 0, 0])
    odd = np.arctan2(tables[:, 2, 1], tables[:, 2, 2])
    turns = Multiplexor(second, (first, *node.controls), -2 * np.concatenate([even, odd]))
    gates: list[_Unitary] = [Cnot(second, first), *turns.elementary()]
    reflects = np.linalg.det(tables[:, 2:, [2, 1]]) < 0
    if reflects.any():
        # A whole turn of any other qubit is a sign, which |11⟩ gets where the block reflects.
        signs = 2 * np.pi * np.pad(reflects, (3 * len(reflects), 0))
        gates += Multiplexor(spare, (first, second, *node.controls), signs).elementary()
    return gates
