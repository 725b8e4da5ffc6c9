"""BPQM with a paired measurement at each node."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import pure_states as oracle
from oracles.mixed_states import random_qubit

from tnbp import InputError, LinearCode, TooCostlyError, quantum
from tnbp.quantum import QubitChannel, bpqm_bit_success, example_code, measured_bpqm

MIXED = QubitChannel(0.05, 0.15)


def tree(seed, n):
    random = np.random.default_rng(seed)
    checks = oracle.random_tree_checks(random, n, degenerate=True)
    return random, checks, LinearCode.from_check_matrix(checks)


@given(st.integers(1, 6), st.integers(0, 2**32))
def test_pure_and_classical_outputs_are_decoded_optimally(n, seed):
    random, checks, code = tree(seed, n)
    thetas, bit = random.uniform(0, np.pi / 2, n), seed % n
    pure = [QubitChannel.from_angle(theta) for theta in thetas]
    assert bpqm_bit_success(code, pure, bit) == pytest.approx(oracle.helstrom(checks, thetas, bit))
    measured = [channel.measure_first() for channel in pure]
    expected = oracle.measure_first(checks, thetas, bit)[0]
    assert bpqm_bit_success(code, measured, bit) == pytest.approx(expected)


@settings(max_examples=20)
@given(st.integers(2, 5), st.integers(0, 2**32))
def test_mixed_outputs_follow_the_general_measurement_and_stay_below_helstrom(n, seed):
    random = np.random.default_rng(seed)
    checks = oracle.random_tree_checks(random, n)
    code, channels = LinearCode.from_check_matrix(checks), [random_qubit(random) for _ in range(n)]

    def node(combine):
        def outcomes(first, second):
            pairs = [
                (p * q, combine(a, b).paired_measurement()) for p, a in first for q, b in second
            ]
            return [
                (weight * p, left)
                for weight, paired in pairs
                for p, left in zip(paired.probabilities, paired.channels, strict=True)
            ]

        return outcomes

    graph = quantum.find_message_graph(code)
    leaves = ([(1.0, channels[bit])] for bit in graph.leaves)
    root = graph.fold(leaves, node(quantum.check_combine), node(quantum.bit_combine))
    found = bpqm_bit_success(code, channels)
    assert 1 - found == pytest.approx(sum(p * left.helstrom_error for p, left in root), abs=1e-8)
    words = oracle.codewords(checks)
    difference = sum(
        (-1) ** word[0] * reduce(np.kron, [c.state(x) for c, x in zip(channels, word, strict=True)])
        for word in words
    )
    assert found < 0.5 + np.abs(np.linalg.eigvalsh(difference)).sum() / (2 * len(words)) + 1e-12


@pytest.mark.parametrize("channel", [MIXED, quantum.ErasureChannel(0.3)])
def test_sampling_estimates_the_exact_figure(channel):
    code = example_code("17,11")
    estimate = measured_bpqm(code, channel, 3, samples=20_000)
    assert abs(estimate.success - bpqm_bit_success(code, channel, 3)) < 4 * estimate.standard_error
    assert 0 < estimate.standard_error < 2e-3


def test_limits_and_bad_input():
    code = LinearCode.from_check_matrix(oracle.random_tree_checks(np.random.default_rng(0), 200))
    with pytest.raises(TooCostlyError, match="measured_bpqm"):
        bpqm_bit_success(code, MIXED)
    assert 0.95 <= measured_bpqm(code, MIXED, samples=200).success < 1
    for depth in (None, 2):
        with pytest.raises(InputError, match='cloner="none"'):
            bpqm_bit_success(example_code("8,4"), MIXED, depth=depth)
    assert bpqm_bit_success(example_code("8,4"), MIXED, cloner="none") > 0.95
    with pytest.raises(InputError, match="2 channels but the code has 5"):
        measured_bpqm(example_code("5,3"), [MIXED] * 2)
    with pytest.raises(InputError, match="pure states"):
        bpqm_bit_success(example_code("5,3"), MIXED, angle_bits=4)
