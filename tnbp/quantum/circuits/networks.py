"""Quantum circuits as networks: states, gates and projectors are factors that the engine contracts.

States are real or complex arrays of shape (batch, 2, ..., 2), with qubit q on axis q + 1. A gate
ends the wires of its targets and starts new ones. A control shares its wire, so a uniformly
controlled gate stores only its blocks. Nothing here is public, so arguments are not checked.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.engine.einsum import einsum
from tnbp.engine.model.factors import Factor
from tnbp.engine.network import Network
from tnbp.quantum.circuits.orders import BATCH, Term, contract_terms

Amplitudes = NDArray[Any]

CNOT = np.eye(4)[[0, 1, 3, 2]]


class Gate(NamedTuple):
    """One matrix on the targets for each value of the controls. It need not be unitary.

    `table` has shape (2,) * len(controls) + (d, d), where d = 2 ** len(targets) and the first
    target is most significant. With one more axis in front, it differs for each state of the batch.
    """

    table: Amplitudes
    targets: tuple[int, ...]
    controls: tuple[int, ...] = ()

    def inverse(self) -> Gate:
        """The adjoint."""
        return self._replace(table=self.table.swapaxes(-1, -2).conj())


def projector(qubit: int, outcomes: ArrayLike) -> Gate:
    """Keeps the part in which the qubit is 0 or 1: one outcome, or one for each state."""
    return Gate(
        np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])[np.asarray(outcomes)], (qubit,)
    )


class _Wires:
    """Of q qubits, the wire that leaves the t-th gate on qubit j has the label t·q + j."""

    def __init__(self, qubits: int) -> None:
        self.current = list(range(qubits))

    def through(self, gate: Gate) -> Term:
        table, targets, controls = gate
        batch = [BATCH] * (table.ndim - 2 - len(controls))
        entering = [self.current[qubit] for qubit in targets]
        for qubit in targets:
            self.current[qubit] += len(self.current)
        leaving = [self.current[qubit] for qubit in (*controls, *targets)]
        shape = table.shape[:-2] + (2, 2) * len(targets)
        return Term(table.reshape(shape), (*batch, *leaving, *entering))


def product_states(
    qubits: Amplitudes, gates: Sequence[Gate] = (), cleared: Collection[int] = ()
) -> Amplitudes:
    """The joint states of unentangled qubits of shape (batch, qubits, 2), after the gates.

    A `cleared` qubit is projected on |0⟩ after its last gate, and has no axis in the result.
    """
    wires = _Wires(qubits.shape[1])
    terms = [Term(np.ones(len(qubits)), (BATCH,))]
    terms += [Term(qubits[:, wire], (BATCH, wire)) for wire in wires.current]
    last = {q: time for time, gate in enumerate(gates) for q in (*gate.targets, *gate.controls)}
    for time, gate in enumerate(gates):
        terms.append(wires.through(gate))
        for qubit in (*gate.targets, *gate.controls):
            if qubit in cleared and last[qubit] == time:
                terms.append(Term(np.array([1.0, 0.0]), (wires.current[qubit],)))
    kept = [wire for qubit, wire in enumerate(wires.current) if qubit not in cleared]
    return contract_terms(terms, (BATCH, *kept))


def apply_gates(states: Amplitudes, gates: Sequence[Gate]) -> Amplitudes:
    """The states after the gates. The engine keeps the plan for a circuit that it has seen."""
    wires = _Wires(states.ndim - 1)
    terms = [Term(states, (BATCH, *wires.current)), *map(wires.through, gates)]
    return contract_terms(terms, (BATCH, *wires.current))


def outcome_probabilities(states: Amplitudes, qubit: int) -> NDArray[np.float64]:
    """The squared norm of each state's part with the qubit 0 and 1, of shape (batch, 2)."""
    split = states.reshape(len(states), 2**qubit, 2, 2 ** (states.ndim - 2 - qubit))
    return np.real(einsum("sbqa,sbqa->sq", split.conj(), split))


def trace_terms(inputs: Sequence[Amplitudes], gates: Sequence[Gate]) -> list[Term]:
    """The factors of Tr(C ρ C†), for the circuit C and one vector or density matrix a qubit.

    Wire w has the label 2w in C and 2w + 1 in C†, but the two share each qubit's last wire.
    """
    wires = _Wires(len(inputs))
    kets = [Term(state, (wire,)) for wire, state in enumerate(inputs) if state.ndim == 1]
    kets += map(wires.through, gates)
    last = set(wires.current)

    def in_bra(wire: int) -> int:
        return 2 * wire + (wire not in last)

    terms = [Term(table, tuple(2 * wire for wire in labels)) for table, labels in kets]
    for wire, state in enumerate(inputs):
        if state.ndim == 2 and wire in last:
            terms.append(Term(np.diagonal(state), (2 * wire,)))
        elif state.ndim == 2:
            terms.append(Term(state, (2 * wire, 2 * wire + 1)))
    return terms + [Term(table.conj(), tuple(map(in_bra, labels))) for table, labels in kets]


def trace_network(inputs: Sequence[Amplitudes], gates: Sequence[Gate]) -> Network:
    """`trace_terms` over the variables ("ket" or "bra", qubit, gates on that qubit so far)."""

    def variable(label: int) -> tuple[str, int, int]:
        step, qubit = divmod(label // 2, len(inputs))
        return "bra" if label % 2 else "ket", qubit, step

    terms = trace_terms(inputs, gates)
    return Network([Factor(map(variable, labels), table) for table, labels in terms])
