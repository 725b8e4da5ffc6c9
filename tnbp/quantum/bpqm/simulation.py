"""The stages of a BPQM decoder, contracted one after another on the channel's output states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.compiler import Stage
from tnbp.quantum.bpqm.gates import Operation, rewound
from tnbp.quantum.channels.pure_state import qubit_states
from tnbp.quantum.circuit import (
    Gate,
    apply_gates,
    outcome_probabilities,
    product_states,
    projector,
)
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

MAX_QUBITS = 26
# States are batched up to this many amplitudes, which still fit the processor's cache.
_BATCH_AMPLITUDES = 2**18


def require_simulable(qubits: int) -> None:
    if qubits > MAX_QUBITS:
        raise TooCostlyError(
            f"the circuit needs a state of at least {qubits} qubits, and the limit is "
            f"{MAX_QUBITS}: use a smaller depth or a shorter code. On a tree code, pgm_success "
            "equals BPQM's block success"
        )


class _Histories(NamedTuple):
    """Shots that have reached one stage, grouped by their outcomes so far."""

    stage: int
    states: NDArray[np.float64]  # one for each group, just after the last measurement
    shots: NDArray[np.intp]
    groups: NDArray[np.intp]  # of each shot


class Simulation:
    """Holds only the qubits that some gate touches."""

    def __init__(self, stages: Sequence[Stage], angles: NDArray[np.float64]) -> None:
        qubits = sorted({qubit for stage in stages for qubit in stage.qubits()})
        require_simulable(len(qubits))
        self._stages = stages
        self._axes = {qubit: axis for axis, qubit in enumerate(qubits)}
        self._outputs = [qubit for qubit in qubits if qubit < len(angles)]
        self._angles = angles[self._outputs]
        self._batch = max(_BATCH_AMPLITUDES >> len(qubits), 1)

    def success(self, codewords: NDArray[np.uint8]) -> NDArray[np.float64]:
        """For each codeword, the squared norm left after projecting on each right answer."""
        chances = np.ones(len(codewords))
        if not self._stages:
            return chances
        with progress("BPQM circuit", len(codewords) * len(self._stages)) as advance:
            for start in range(0, len(codewords), self._batch):
                words = codewords[start : start + self._batch]
                states = self._prepare(words)
                for index, stage in enumerate(self._stages):
                    axis, right = self._axes[stage.qubit], words[:, stage.bit]
                    states = apply_gates(states, [*self._gates(index), projector(axis, right)])
                    advance(len(words))
                chances[start : start + len(words)] = outcome_probabilities(states, 0).sum(axis=1)
        return chances

    def sample(
        self, codeword: NDArray[np.uint8], shots: int, random: np.random.Generator
    ) -> NDArray[np.uint8]:
        """Outcomes by shot and stage. Shots with equal outcomes so far share one state."""
        outcomes = np.zeros((shots, len(self._stages)), np.uint8)
        if outcomes.size == 0:
            return outcomes
        everyone = np.arange(shots)
        pending = [_Histories(0, self._prepare(codeword[None]), everyone, 0 * everyone)]
        with progress("BPQM shots", outcomes.size) as advance:
            while pending:
                stage, states, members, groups = pending.pop()
                states = apply_gates(states, self._gates(stage))
                axis = self._axes[self._stages[stage].qubit]
                zero, one = outcome_probabilities(states, axis)[groups].T
                drawn = random.random(len(members)) * (zero + one) < one
                outcomes[members, stage] = drawn
                advance(len(members))
                if stage + 1 < len(self._stages):
                    pending += self._split(
                        _Histories(stage + 1, states, members, groups), drawn, axis
                    )
        return outcomes

    def _split(self, before: _Histories, drawn: NDArray[np.bool_], axis: int) -> list[_Histories]:
        """Collapse each group's state for each outcome that it drew, in batches."""
        branches, groups = np.unique(2 * before.groups + drawn, return_inverse=True)
        batches = []
        for start in range(0, len(branches), self._batch):
            part = branches[start : start + self._batch]
            states = apply_gates(before.states[part // 2], [projector(axis, part % 2)])
            inside = (groups >= start) & (groups < start + self._batch)
            batches.append(
                _Histories(before.stage, states, before.shots[inside], groups[inside] - start)
            )
        # The smallest is taken next, so at most log2(shots) states wait at any time.
        return sorted(batches, key=lambda batch: -len(batch.shots))

    def _prepare(self, codewords: NDArray[np.uint8]) -> NDArray[np.float64]:
        qubits = np.tile([1.0, 0.0], (len(codewords), len(self._axes), 1))
        outputs = np.arange(len(self._outputs))
        qubits[:, outputs] = qubit_states(self._angles)[outputs, codewords[:, self._outputs]]
        return product_states(qubits)

    def _gates(self, index: int) -> list[Gate]:
        """Everything between the previous stage's measurement and this one's."""
        undone = rewound(self._stages[index - 1].operations) if index else []
        return [self._gate(operation) for operation in (*undone, *self._stages[index].operations)]

    def _gate(self, operation: Operation) -> Gate:
        table, targets, controls = operation.gate()
        return Gate(
            table,
            tuple(self._axes[qubit] for qubit in targets),
            tuple(self._axes[qubit] for qubit in controls),
        )
