"""A circuit with angle registers, run on the basis states that have an amplitude.

The registers take hundreds of qubits, but lookups only permute basis states. So the number of
amplitudes stays that of the qubits which carry messages.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.gates import Lookup, Operation, Stage, segments_of
from tnbp.quantum.channels.pure_state import qubit_states
from tnbp.quantum.circuits.networks import Gate
from tnbp.quantum.circuits.orders import pass_cost
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

MAX_MESSAGE_QUBITS = 18
_SORTING_PASSES = 30  # what merging equal basis states costs, in passes over a dense state


class _State(NamedTuple):
    words: NDArray[np.uint64]  # (words, basis states): qubit q is bit q % 64 of word q // 64
    amplitudes: NDArray[np.float64]

    def read(self, qubits: Sequence[int]) -> NDArray[np.int64]:
        """The number that these qubits hold in each basis state."""
        values = np.zeros(len(self.amplitudes), np.int64)
        for qubit in qubits:
            values = values << 1 | (self.words[qubit // 64] >> qubit % 64 & 1).astype(np.int64)
        return values

    def flipped(self, qubits: Sequence[int], values: NDArray[np.int64]) -> _State:
        words = self.words.copy()
        for digit, qubit in enumerate(reversed(qubits)):
            words[qubit // 64] ^= (values >> digit & 1).astype(np.uint64) << qubit % 64
        return self._replace(words=words)

    def where(self, kept: NDArray[np.bool_]) -> _State:
        return _State(self.words[:, kept], self.amplitudes[kept])

    def norm(self) -> float:
        return float(self.amplitudes @ self.amplitudes)


class RegisterSimulation:
    """`Simulation` for the stages of `compile_register_stages`."""

    def __init__(self, stages: Sequence[Stage], angles: NDArray[np.float64]) -> None:
        self._segments, self._angles = segments_of(stages), angles
        qubits = {qubit for stage in stages for qubit in stage.qubits()}
        lookups = (op for stage in stages for op in stage.operations if isinstance(op, Lookup))
        self._messages = sorted(qubits.difference(*(lookup.output for lookup in lookups)))
        self._words = max(qubits, default=0) // 64 + 1
        if len(self._messages) > MAX_MESSAGE_QUBITS:
            raise TooCostlyError(
                f"running this register circuit takes 2^{len(self._messages)} basis states, and "
                f"the limit is 2^{MAX_MESSAGE_QUBITS}: bpqm_bit_success with the same angle_bits "
                "gives one bit's success at any length"
            )

    def cost(self) -> int:
        """About how many multiplications `success` takes for one codeword."""
        passes = _SORTING_PASSES * sum(len(operations) for operations, _ in self._segments)
        return passes * pass_cost(len(self._messages))

    def success(self, codewords: NDArray[np.uint8]) -> NDArray[np.float64]:
        """For each codeword, the squared norm left after projecting on each right answer."""
        chances = []
        with progress("Register circuit", len(codewords) * len(self._segments)) as advance:
            for codeword in codewords:
                state = self._start(codeword)
                for operations, (qubit, bit) in self._segments:
                    state = _run(state, operations)
                    state = state.where(state.read([qubit]) == codeword[bit])
                    advance()
                chances.append(state.norm())
        return np.array(chances)

    def sample(
        self, codeword: NDArray[np.uint8], shots: int, random: np.random.Generator
    ) -> NDArray[np.uint8]:
        """Outcomes by shot and measurement. Shots with equal outcomes so far share one state."""
        outcomes = np.zeros((shots, len(self._segments)), np.uint8)
        pending = [(0, self._start(codeword), np.arange(shots))]
        while pending:
            segment, state, members = pending.pop()
            if segment == len(self._segments) or not len(members):
                continue
            operations, readout = self._segments[segment]
            state = _run(state, operations)
            zero, one = (state.where(state.read([readout.qubit]) == value) for value in (0, 1))
            drawn = random.random(len(members)) * (zero.norm() + one.norm()) < one.norm()
            outcomes[members, segment] = drawn
            pending += [(segment + 1, zero, members[~drawn]), (segment + 1, one, members[drawn])]
        return outcomes

    def _start(self, codeword: NDArray[np.uint8]) -> _State:
        state = _State(np.zeros((self._words, 1), np.uint64), np.ones(1))
        for qubit in self._messages:
            if qubit < len(self._angles):
                output = qubit_states(self._angles[qubit])[codeword[qubit]]
                state = _apply(state, Gate(np.outer(output, [1.0, 0.0]), (qubit,)))
        return state


def _run(state: _State, operations: Sequence[Operation]) -> _State:
    for operation in operations:
        if isinstance(operation, Lookup):
            values = operation.function(*map(state.read, operation.inputs))
            state = state.flipped(operation.output, values)
        else:
            for gate in operation.gates():
                state = _apply(state, gate)
    return state


def _apply(state: _State, gate: Gate) -> _State:
    size = 2 ** len(gate.targets)
    blocks = gate.table.reshape(-1, size, size)
    controls, before = state.read(gate.controls), state.read(gate.targets)
    parts = [
        _State(
            state.flipped(gate.targets, before ^ after).words,
            blocks[controls, after, before] * state.amplitudes,
        )
        for after in range(size)
    ]
    joined = _State(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    words, amplitudes = joined.where(joined.amplitudes != 0)
    order = np.lexsort(words)
    is_first = np.ones(len(order), np.bool_)
    is_first[1:] = np.diff(words[:, order]).any(axis=0)
    sums = np.bincount(np.cumsum(is_first) - 1, amplitudes[order])
    return _State(words[:, order[is_first]], np.asarray(sums, np.float64))
