"""The circuit with angle registers, against the rounded gates that emulate it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import pure_states as oracle

from tnbp import InputError, LinearCode, TooCostlyError, quantum
from tnbp.quantum import PureStateChannel, bpqm_bit_circuit, bpqm_block_circuit

CHANNEL = PureStateChannel(0.2 * np.pi)


def tree_code(length, seed=0):
    return LinearCode.from_check_matrix(
        oracle.random_tree_checks(np.random.default_rng(seed), length)
    )


@settings(max_examples=20)
@given(st.integers(2, 6), st.integers(1, 12), st.integers(0, 2**32))
def test_registers_equal_their_emulation(n, angle_bits, seed):
    code = tree_code(n, seed)
    channel = PureStateChannel(np.random.default_rng(seed).uniform(0, np.pi, n))
    word, options = code.codewords()[-1], {"angle_bits": angle_bits}
    bit = bpqm_bit_circuit(code, channel, seed % n, registers=True, **options)
    emulated = quantum.bpqm_bit_success(code, channel, seed % n, **options)
    assert bit.success(word) == pytest.approx(emulated, abs=1e-11)
    block = bpqm_block_circuit(code, channel, registers=True, **options)
    emulated = quantum.bpqm_block_success(code, channel, **options)
    assert block.success(word) == pytest.approx(emulated, abs=1e-11)


def test_registers_after_cloning():
    code, options = quantum.example_code("8,4"), {"depth": 2, "angle_bits": 4}
    circuit = bpqm_bit_circuit(code, CHANNEL, registers=True, **options)
    assert circuit.success() == pytest.approx(quantum.bpqm_bit_success(code, CHANNEL, **options))


def test_the_elementary_gates_compute_and_erase_the_registers():
    code, thetas = LinearCode.from_check_matrix([[1, 1, 1]]), [0.9, 1.3, 0.6]
    channel, word = PureStateChannel(thetas), np.array([1, 0, 1])
    circuit = bpqm_block_circuit(code, channel, angle_bits=2, registers=True)
    size, gates = circuit.gate_counts(), circuit.decompose()
    assert (size.qubits, size.cnot + size.ry + 2) == (17, len(gates))
    sent = np.kron(oracle.state(word, thetas), np.eye(1, 2**14)[0])
    final = oracle.run_gates(gates, sent, 17, word[:2])
    assert final @ final == pytest.approx(quantum.bpqm_block_success(code, channel, angle_bits=2))


def test_the_network_of_a_long_register_circuit():
    code = tree_code(25)
    network = bpqm_bit_circuit(code, CHANNEL, angle_bits=2, registers=True).network()
    assert network.contract() == pytest.approx(quantum.bpqm_bit_success(code, CHANNEL, 0, None, 2))


def test_sampling():
    code = quantum.example_code("5,3")
    circuit, word = bpqm_block_circuit(code, CHANNEL, angle_bits=3, registers=True), [1, 0, 1, 1, 0]
    right = (circuit.sample(word, 10_000) == word[:3]).all(axis=1)
    assert right.mean() == pytest.approx(circuit.success(), abs=0.02)


def test_gates_grow_linearly_with_the_length():
    short, long = (
        bpqm_bit_circuit(tree_code(length), CHANNEL, angle_bits=6, registers=True)
        for length in (100, 1000)
    )
    assert 8 < long.gate_counts().cnot / short.gate_counts().cnot < 12
    assert long.qubits == 1000 + 6 * (1000 + 999 + 2)
    with pytest.raises(TooCostlyError, match="bpqm_bit_success"):
        long.success()
    with pytest.raises(TooCostlyError, match="registers=True"):
        bpqm_bit_circuit(tree_code(100), CHANNEL, angle_bits=6)


def test_registers_need_a_size():
    with pytest.raises(InputError, match="angle_bits"):
        bpqm_bit_circuit(tree_code(4), CHANNEL, registers=True)
