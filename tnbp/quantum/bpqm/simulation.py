"""A BPQM circuit, contracted on the channel's output states."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from contraction_orders import ContractionTree
from tnbp.quantum.bpqm.gates import Stage, segments_of
from tnbp.quantum.channels.pure_state import qubit_states
from tnbp.quantum.circuits.networks import (
    Gate,
    apply_gates,
    outcome_probabilities,
    product_states,
    projector,
    trace_terms,
)
from tnbp.quantum.circuits.orders import (
    WORTH_PLANNING,
    Term,
    contract_terms,
    cost_of,
    pass_cost,
    planned_order,
)
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

MAX_QUBITS = 26
# States are batched up to this many amplitudes, which still fit the processor's cache.
_BATCH_AMPLITUDES = 2**18
_MOST_PLANNED_GATES = 3000
# Time order is quicker than its estimate, since gates are fused and the state is read in sequence.
_MARGIN = 8


def require_simulable(qubits: int) -> None:
    if qubits > MAX_QUBITS:
        raise advised(
            TooCostlyError,
            f"the circuit needs a state of at least {qubits} qubits, and the limit is {MAX_QUBITS}",
            python="use a smaller depth or a shorter code. Without a depth, pgm_success equals "
            "BPQM's block success",
            flags="use a shorter code, or where outputs are cloned a smaller --depth",
        )


def input_states(
    angles: NDArray[np.float64], codewords: NDArray[np.uint8], qubits: Sequence[int]
) -> NDArray[np.float64]:
    """(codewords, qubits, 2): the channel's output on a qubit below n, and |0⟩ on any other."""
    states = np.tile([1.0, 0.0], (len(codewords), len(qubits), 1))
    for place, qubit in enumerate(qubits):
        if qubit < len(angles):
            states[:, place] = qubit_states(angles[qubit])[codewords[:, qubit]]
    return states


def deciding_gates(stages: Sequence[Stage], codeword: NDArray[np.uint8]) -> list[Gate]:
    """All gates, with a projector on the right answer for each measurement."""
    gates = []
    for operations, (qubit, bit) in segments_of(stages):
        gates += [gate for operation in operations for gate in operation.gates()]
        gates.append(projector(qubit, codeword[bit]))
    return gates + [projector(qubit, 0) for stage in stages for qubit in sorted(stage.cleared)]


class _Histories(NamedTuple):
    """Shots that have reached one measurement, grouped by their outcomes so far."""

    segment: int
    states: NDArray[np.float64]  # one for each group, just after the last measurement
    shots: NDArray[np.intp]
    groups: NDArray[np.intp]  # of each shot


class Simulation:
    """Holds only the qubits that some gate touches, and drops cleared ones.

    A cleared qubit is projected on |0⟩, not assumed to be there: a wrong gate would lose success.
    """

    def __init__(self, stages: Sequence[Stage], angles: NDArray[np.float64]) -> None:
        self._stages, self._segments, self._angles = stages, segments_of(stages), angles
        cleared = {qubit for stage in stages for qubit in stage.cleared}
        self._kept = sorted({qubit for stage in stages for qubit in stage.qubits()} - cleared)
        self._qubits = self._kept + sorted(cleared)
        self._axes = {qubit: axis for axis, qubit in enumerate(self._qubits)}
        self._batch = max(_BATCH_AMPLITUDES >> len(self._kept), 1)

    def cost(self) -> int:
        """About how many multiplications `success` takes for one codeword."""
        return self._cost_in_time() if self._plan is None else cost_of(self._plan)

    def success(self, codewords: NDArray[np.uint8]) -> NDArray[np.float64]:
        """For each codeword, the squared norm left after projecting on each right answer."""
        chances = np.ones(len(codewords))
        if not self._segments:
            return chances
        if self._plan is not None:
            return np.array([contract_terms(self._trace(w), (), self._plan) for w in codewords])
        with progress("BPQM circuit", len(codewords) * len(self._segments)) as advance:
            for start in range(0, len(codewords), self._batch):
                words = codewords[start : start + self._batch]
                states = self._start(words, self._deciding(0, words))
                for segment in range(1, len(self._segments)):
                    advance(len(words))
                    states = apply_gates(states, self._deciding(segment, words))
                advance(len(words))
                chances[start : start + len(words)] = outcome_probabilities(states, 0).sum(axis=1)
        return chances

    def sample(
        self, codeword: NDArray[np.uint8], shots: int, random: np.random.Generator
    ) -> NDArray[np.uint8]:
        """Outcomes by shot and measurement. Shots with equal outcomes so far share one state."""
        outcomes = np.zeros((shots, len(self._segments)), np.uint8)
        if outcomes.size == 0:
            return outcomes
        require_simulable(len(self._kept))
        everyone, first = np.arange(shots), self._start(codeword[None], self._gates(0))
        pending = [_Histories(0, first, everyone, 0 * everyone)]
        with progress("BPQM shots", outcomes.size) as advance:
            while pending:
                segment, states, members, groups = pending.pop()
                states = apply_gates(states, self._gates(segment)) if segment else states
                axis = self._axes[self._segments[segment].readout.qubit]
                zero, one = outcome_probabilities(states, axis)[groups].T
                drawn = random.random(len(members)) * (zero + one) < one
                outcomes[members, segment] = drawn
                advance(len(members))
                if segment + 1 < len(self._segments):
                    pending += self._split(
                        _Histories(segment + 1, states, members, groups), drawn, axis
                    )
        return outcomes

    def _cost_in_time(self) -> int:
        passes = sum(len(operations) + 1 for operations, _ in self._segments)
        return passes * pass_cost(len(self._kept))

    @cached_property
    def _plan(self) -> ContractionTree | None:
        """The planner's order for the whole closed network, if that beats time order."""
        gates = sum(len(operations) + 1 for operations, _ in self._segments)
        in_time, fits = self._cost_in_time(), len(self._kept) <= MAX_QUBITS
        if in_time > WORTH_PLANNING * gates and gates <= _MOST_PLANNED_GATES:
            terms = self._trace(np.zeros(len(self._angles), np.uint8))
            layouts = tuple(labels for _, labels in terms)
            tree = planned_order(layouts)
            if tree.size <= 2**MAX_QUBITS and (cost_of(tree) * _MARGIN < in_time or not fits):
                return tree
        require_simulable(len(self._kept))
        return None

    def _trace(self, codeword: NDArray[np.uint8]) -> list[Term]:
        inputs = input_states(self._angles, codeword[None], self._qubits)[0]
        gates = [self._on_axes(gate) for gate in deciding_gates(self._stages, codeword)]
        return trace_terms(list(inputs), gates)

    def _split(self, before: _Histories, drawn: NDArray[np.bool_], axis: int) -> list[_Histories]:
        """Collapse each group's state for each outcome that it drew, in batches."""
        branches, groups = np.unique(2 * before.groups + drawn, return_inverse=True)
        batches = []
        for start in range(0, len(branches), self._batch):
            part = branches[start : start + self._batch]
            states = apply_gates(before.states[part // 2], [projector(axis, part % 2)])
            inside = (groups >= start) & (groups < start + self._batch)
            batches.append(
                _Histories(before.segment, states, before.shots[inside], groups[inside] - start)
            )
        # The smallest is taken next, so at most log2(shots) states wait at any time.
        return sorted(batches, key=lambda batch: -len(batch.shots))

    def _start(self, codewords: NDArray[np.uint8], gates: list[Gate]) -> NDArray[np.float64]:
        inputs = input_states(self._angles, codewords, self._qubits)
        return product_states(inputs, gates, range(len(self._kept), len(self._qubits)))

    def _deciding(self, segment: int, codewords: NDArray[np.uint8]) -> list[Gate]:
        qubit, bit = self._segments[segment].readout
        return [*self._gates(segment), projector(self._axes[qubit], codewords[:, bit])]

    def _gates(self, segment: int) -> list[Gate]:
        operations = self._segments[segment].operations
        return [self._on_axes(gate) for operation in operations for gate in operation.gates()]

    def _on_axes(self, gate: Gate) -> Gate:
        targets, controls = (tuple(self._axes[qubit] for qubit in part) for part in gate[1:])
        return Gate(gate.table, targets, controls)
