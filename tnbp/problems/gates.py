"""The faults of a circuit that make up each mechanism of its problem."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.mechanisms import rows_of_columns
from tnbp.problems.model_writing import write_model
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError

_PAULIS = "IXYZ"  # in the order of the arguments of stim's Pauli channels


class Fault(NamedTuple):
    """One way in which one operation of a circuit fails.

    Attributes:
        gate: The noisy instruction's name, such as "DEPOLARIZE2" or "M".
        qubits: The qubits of this one application of it.
        pauli: The error that it applies, such as "X3*Z7". Empty if it only flips a result.
        measurement: The number of the result that it flips, from 0, or None.
        tick: The number of TICKs before it.
        tag: The instruction's tag, or an empty string.
        probability: That of this fault alone, as one of the model's independent errors.
    """

    gate: str
    qubits: tuple[int, ...]
    pauli: str
    measurement: int | None
    tick: int
    tag: str
    probability: float

    @property
    def effect(self) -> str:
        """What goes wrong, such as "X3*Z7" or "result 12 flipped"."""
        flipped = "" if self.measurement is None else f"result {self.measurement} flipped"
        return ", ".join(filter(None, [self.pauli, flipped])) or "herald"

    def __str__(self) -> str:
        gate = f"{self.gate}[{self.tag}]" if self.tag else self.gate
        return f"{self.effect} by {gate} {' '.join(map(str, self.qubits))} at tick {self.tick}"


def circuit_of(problem: DecodingProblem) -> stim.Circuit | None:
    """The circuit that the problem came from, if any. It is not a copy."""
    return None if problem._origin is None else problem._origin.circuit


def circuit_faults(
    problem: DecodingProblem, mechanisms: Iterable[int] | None = None
) -> list[list[Fault]]:
    """For each of the mechanisms, by default all, its faults in the order of their ticks.

    Probabilities are the circuit's, also after `with_priors`. stim names no fault for the random
    bit of a gauge detector or for a noisy ``MPAD``, so a list may be empty. Each call walks the
    whole circuit: ask for all the mechanisms at once.
    """
    circuit = circuit_of(problem)
    if circuit is None:
        raise InputError("only a problem made from a circuit has gates")
    last = problem.num_mechanisms - 1
    chosen = (
        list(range(last + 1))
        if mechanisms is None
        else [check_integer(mechanism, "mechanism", maximum=last) for mechanism in mechanisms]
    )
    if not chosen:
        return []
    checks, observables = problem.check_matrix[:, chosen], problem.observables[:, chosen]
    wanted = write_model(checks, observables, np.ones(len(chosen)), np.zeros((checks.shape[0], 0)))
    found: dict[frozenset[int], list[Fault]] = {}
    for error in circuit.explain_detector_error_model_errors(dem_filter=wanted):
        targets = (term.dem_target for term in error.dem_error_terms)
        rows = frozenset(t.val + checks.shape[0] * t.is_logical_observable_id() for t in targets)
        faults = (_fault(circuit, location) for location in error.circuit_error_locations)
        found[rows] = sorted(faults, key=lambda fault: (fault.tick, fault.qubits, fault.pauli))
    columns = rows_of_columns(scipy.sparse.vstack([checks, observables]))
    return [list(found.get(frozenset(rows), ())) for rows in columns]


def shares(faults: Sequence[Fault]) -> np.ndarray:
    """The part of their mechanism that each fault makes, in proportion to their probabilities."""
    probabilities = np.array([fault.probability for fault in faults])
    return probabilities / (probabilities.sum() or 1.0)


def _fault(circuit: stim.Circuit, location: stim.CircuitErrorLocation) -> Fault:
    instruction = location.instruction_targets
    gate, arguments = instruction.gate, instruction.args
    values = (target.gate_target.qubit_value for target in instruction.targets_in_range)
    qubits = tuple(value for value in values if value is not None)
    flipped = (target.gate_target for target in location.flipped_pauli_product)
    paulis = {target.qubit_value: target.pauli_type for target in flipped}
    case = 0
    for qubit in qubits[:2]:
        case = 4 * case + _PAULIS.index(paulis.get(qubit, "I"))
    probability = _probability(gate, arguments, case)
    if gate == "ELSE_CORRELATED_ERROR":
        probability *= _chance_of_reaching(circuit, location)
    result = location.flipped_measurement
    return Fault(
        gate,
        qubits,
        "*".join(f"{pauli}{qubit}" for qubit, pauli in paulis.items()),
        None if result is None else result.record_index,
        location.tick_offset,
        location.noise_tag,
        probability,
    )


def _probability(gate: str, arguments: list[float], case: int) -> float:
    """That of one case of a channel. `case` has a digit in base 4 for each qubit's Pauli."""
    if gate in ("DEPOLARIZE1", "DEPOLARIZE2"):
        cases = 4 if gate == "DEPOLARIZE1" else 16
        mixed = arguments[0] * cases / (cases - 1)
        # Independent faults at this probability compose to exactly the depolarising channel.
        return -math.expm1(math.log1p(-mixed) * 2 / cases) / 2 if mixed < 1 else 0.5
    if gate in ("PAULI_CHANNEL_1", "PAULI_CHANNEL_2"):
        return arguments[case - 1]
    if gate == "HERALDED_PAULI_CHANNEL_1":
        return arguments[case]
    return arguments[0] / 4 if gate == "HERALDED_ERASE" else arguments[0]


def _chance_of_reaching(circuit: stim.Circuit, location: stim.CircuitErrorLocation) -> float:
    """The probability that no earlier case of a chain of correlated errors happens."""
    *outer, last = location.stack_frames
    for frame in outer:
        circuit = circuit[frame.instruction_offset].body_copy()
    chance = 1.0
    for offset in reversed(range(last.instruction_offset)):
        earlier = circuit[offset]
        chance *= 1 - earlier.gate_args_copy()[0]
        if earlier.name == "E":
            break
    return chance
