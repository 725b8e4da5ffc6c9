from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tnbp.quantum.circuits.networks import (
    Gate,
    apply_gates,
    outcome_probabilities,
    product_states,
    projector,
)


def complex_normal(random, shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def apply_by_basis_state(state, table, targets, controls):
    result = np.zeros_like(state)
    for bits in np.ndindex(state.shape):
        column = int("".join(str(bits[qubit]) for qubit in targets), 2)
        block = table[tuple(bits[qubit] for qubit in controls)]
        for row, values in enumerate(np.ndindex((2,) * len(targets))):
            after = np.array(bits)
            after[list(targets)] = values
            result[tuple(after)] += block[row, column] * state[bits]
    return result


@given(st.integers(0, 2**32))
def test_complex_controlled_and_batched_gates(seed):
    random = np.random.default_rng(seed)
    qubits = complex_normal(random, (3, 4, 2))
    expected = [reduce(np.multiply.outer, each) for each in qubits]
    gates = []
    for _ in range(random.integers(4)):
        order = tuple(random.permutation(4).tolist())
        targets, controls = order[: random.integers(1, 3)], order[2 : random.integers(2, 5)]
        shape = (2,) * len(controls) + (2 ** len(targets),) * 2
        table = complex_normal(random, (3,) * random.integers(2) + shape)
        gates.append(Gate(table, targets, controls))
        expected = [
            apply_by_basis_state(state, own, targets, controls)
            for state, own in zip(expected, np.broadcast_to(table, (3, *shape)), strict=True)
        ]
    assert np.allclose(apply_gates(product_states(qubits), gates), expected)


def test_inverses_projectors_and_probabilities():
    random = np.random.default_rng(0)
    states = complex_normal(random, (2, 2, 2, 2))
    gate = Gate(np.linalg.qr(complex_normal(random, (2, 4, 4)))[0], (2, 0), (1,))
    assert np.allclose(apply_gates(states, [gate, gate.inverse()]), states)
    chances = (np.abs(states) ** 2).sum(axis=(1, 3))
    assert outcome_probabilities(states, 1) == pytest.approx(chances)
    kept = apply_gates(states, [projector(1, [1, 0])])
    assert outcome_probabilities(kept, 1) == pytest.approx(chances * [[0, 1], [1, 0]])
