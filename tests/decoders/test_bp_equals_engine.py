"""The decoder's kernel against belief propagation on the problem's network."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracles.bp_osd import random_case, surface_circuit

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.inference.belief_propagation import belief_propagation
from tnbp.problems.problem import DecodingProblem

pytestmark = [
    pytest.mark.parametrize("schedule", ["parallel", "serial"]),
    pytest.mark.parametrize("damping", [0, 0.25]),
    pytest.mark.parametrize("rule", [("sum-product", "real"), ("min-sum", "max-product")]),
]


def assert_equal_beliefs(problem, syndrome, rule, **options):
    """Compare every iteration up to the one at which the decoder stops."""
    for iterations in range(1, 5):
        options["iterations"] = iterations
        decoder = BpOsdDecoder(
            problem, method=rule[0], scaling=1, osd=None, keep_llrs=True, **options
        )
        result = decoder.decode(syndrome)
        network = problem.network(syndrome)
        logs = belief_propagation(network, semiring=rule[1], tolerance=0, **options).log_beliefs
        expected = [logs[j][0] - logs[j][1] for j in range(problem.num_mechanisms)]
        np.testing.assert_allclose(result.llrs[0], expected, rtol=1e-4, atol=1e-3)
        if result.converged[0]:
            break


@given(st.integers(0, 10**6))
def test_on_random_graphs(schedule, damping, rule, seed):
    checks, priors, syndrome = random_case(seed, density=0.5)
    assume((checks.sum(axis=1) != 1).all())  # the engine takes those as infinite priors
    priors[0] = 0.7
    problem = DecodingProblem.from_check_matrix(checks, priors)
    assert_equal_beliefs(problem, syndrome, rule, schedule=schedule, damping=damping)


def test_on_a_circuit(schedule, damping, rule):
    circuit = surface_circuit(3, 0.02)
    problem = DecodingProblem.from_circuit(circuit)
    for syndrome in circuit.compile_detector_sampler(seed=0).sample(3):
        assert_equal_beliefs(problem, syndrome, rule, schedule=schedule, damping=damping)
