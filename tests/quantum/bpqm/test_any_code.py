"""BPQM along a contraction tree, and through the sweep, on codes with cycles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import pure_states as oracle

from tnbp import LinearCode, TooCostlyError, codes, quantum
from tnbp.quantum import PureStateChannel
from tnbp.quantum.bpqm import merge_circuit
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.circuits.gates import Multiplexor

HAMMING, CHANNEL = codes.hamming_code(3), PureStateChannel(0.7)


def random_problem(seed, longest):
    """Mostly with cycles, and at times with fixed bits, dependent rows and extreme angles."""
    random = np.random.default_rng(seed)
    n = int(random.integers(longest - 2, longest + 1))
    rows = 4 if n > 7 else 3
    checks = random.permutation(np.arange(1, 2**rows))[:n] >> np.arange(rows)[:, None] & 1
    if seed % 3 == 0:
        checks = random.integers(0, 2, (random.integers(2, n - 1), n))
    thetas = random.uniform(0, np.pi, n)
    if seed % 4 == 0:
        thetas[random.integers(n, size=2)] = random.choice([0, np.pi / 2, np.pi], 2)
    return checks, thetas, int(random.integers(n))


def test_the_circuits_attain_helstrom_and_the_pgm_on_random_codes():
    merged = 0
    for seed in range(100):
        checks, thetas, bit = random_problem(seed, 10 if seed % 5 else 8)
        code, channel = LinearCode.from_check_matrix(checks), PureStateChannel(thetas)
        word = code.codewords()[seed % 2**code.k]
        order = np.roll(range(code.n), seed) if seed % 3 else None
        block = quantum.bpqm_block_circuit(code, channel, order)
        assert block.success(word) == pytest.approx(oracle.pgm(checks, thetas), abs=1e-10)
        found = quantum.bpqm_bit_circuit(code, channel, bit).success(word)
        best = oracle.helstrom(checks, thetas, bit) if code.n <= 8 else None
        assert found == pytest.approx(
            best or quantum.helstrom_success(code, channel, bit), abs=1e-10
        )
        merged += any(isinstance(operation, Multiplexor) for operation in block.operations)
    assert merged > 50


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_elementary_gates_need_no_projection_on_cleared_qubits(seed):
    checks, thetas, _ = random_problem(seed, 9)
    code = LinearCode.from_check_matrix(checks)
    circuit, word = quantum.bpqm_block_circuit(code, PureStateChannel(thetas)), code.codewords()[-1]
    gates = circuit.decompose()
    final = oracle.run_gates(gates, oracle.state(word, thetas), code.n, word[list(circuit.bits)])
    assert final @ final == pytest.approx(oracle.pgm(checks, thetas), abs=1e-10)
    size = circuit.gate_counts()
    assert size.cnot + size.ry + size.measurements == len(gates)


def test_known_values():
    assert quantum.bpqm_block_circuit(HAMMING, CHANNEL).qubits == 7
    assert quantum.bpqm_block_success(HAMMING, CHANNEL) == pytest.approx(0.762074130101, abs=1e-11)
    assert quantum.bpqm_bit_success(HAMMING, CHANNEL, 6) == pytest.approx(0.890750440202, abs=1e-11)


@pytest.mark.parametrize("name", ["golay:23", "convolutional:36"])
def test_larger_codes(name):
    code = codes.code_by_name(name)
    best = quantum.pgm_success(code, CHANNEL)
    assert quantum.bpqm_block_success(code, CHANNEL) == pytest.approx(best, abs=1e-10)


def test_the_success_comes_from_the_gates():
    angles = CHANNEL.angles(7)
    mistuned = merge_circuit.merge_block_stage(HAMMING, 1.5 * angles, HAMMING.information_set)
    assert BpqmCircuit(HAMMING, angles, [mistuned]).success() < 0.75


def test_sampled_decoding_follows_the_pretty_good_measurement():
    words, shots = HAMMING.codewords(), 20_000
    decoded = quantum.bpqm_decode(HAMMING, CHANNEL, words[11], [6, 5, 4, 3, 2], shots=shots)
    chances = (quantum.pgm_vectors(HAMMING, CHANNEL) @ oracle.state(words[11], [0.7] * 7)) ** 2
    counts = (decoded[:, None] == words).all(axis=2).sum(axis=0)
    assert np.all(np.abs(counts - shots * chances) < 4 * np.sqrt(shots * chances))


def test_qiskit_runs_the_hamming_circuit():
    pytest.importorskip("qiskit")
    from benchmarks.bpqm import success_in_qiskit

    circuit = quantum.bpqm_block_circuit(HAMMING, CHANNEL)
    found = success_in_qiskit(circuit, HAMMING.codewords()[13])
    assert found == pytest.approx(0.762074130101, abs=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_the_sweep_estimates_helstrom(seed):
    checks, thetas, bit = random_problem(seed, 14)
    code, channel = LinearCode.from_check_matrix(checks), PureStateChannel(thetas / 2)
    estimate = quantum.measured_bpqm(code, channel, bit, samples=4000)
    gap = abs(estimate.success - quantum.helstrom_success(code, channel, bit))
    assert gap < 4 * estimate.standard_error + 1e-12


def test_a_long_convolutional_code_in_any_order_of_its_bits():
    code, random = codes.convolutional_code(600), np.random.default_rng(0)
    bits = random.permutation(600)
    shuffled = LinearCode.from_check_matrix(code.check_matrix[random.permutation(304)][:, bits])
    first = quantum.measured_bpqm(code, CHANNEL, 300)
    second = quantum.measured_bpqm(shuffled, CHANNEL, int(np.argmax(bits == 300)), seed=1)
    assert abs(first.error - second.error) < 6 * first.standard_error < 0.02
    # Far from both ends, a bit knows less than in a short code, and more than from a small tree.
    short = quantum.helstrom_success(codes.convolutional_code(32), CHANNEL, 16)
    assert quantum.bpqm_bit_success(code, CHANNEL, 300, cloner="none", depth=1) < first.success
    assert first.success < short


def test_wide_and_long_codes_are_refused_with_the_way_on():
    with pytest.raises(TooCostlyError, match="depth=2"):
        quantum.measured_bpqm(codes.code_by_name("ldpc:240"), CHANNEL)
    with pytest.raises(TooCostlyError, match="measured_bpqm"):
        quantum.bpqm_bit_success(codes.convolutional_code(200), CHANNEL)


@pytest.mark.parametrize("useless", [0, 1e-200, np.pi])
@pytest.mark.parametrize(
    "checks", [[[1, 1, 1, 1, 1]], [[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]]], ids=["one", "two"]
)
def test_outputs_that_say_nothing_leave_the_block_optimal(checks, useless):
    code = LinearCode.from_check_matrix(checks)
    words = code.codewords()
    for lost in range(1, 31, 2):
        angles = np.where(lost >> np.arange(5) & 1, useless, [0.4, 0.9, np.pi / 2, 1.1, 0.7])
        overlaps = np.prod(np.where(words[:, None] != words, np.cos(angles), 1), axis=-1)
        roots = np.sqrt(np.maximum(np.linalg.eigvalsh(overlaps), 0))
        circuit = quantum.bpqm_block_circuit(code, PureStateChannel(angles))
        assert circuit.success(words) == pytest.approx(roots.mean() ** 2, abs=1e-6)
