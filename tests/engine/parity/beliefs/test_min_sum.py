"""Min-sum over groups, against brute force and the proved minimum."""

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tnbp import DecodingProblem, MapDecoder
from tnbp.engine.parity.beliefs.min_sum.solver import GroupedMinSum
from tnbp.engine.parity.columns import mechanism_weights


def packed(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def explains(checks, errors, syndromes):
    return ((errors @ checks.T).toarray() % 2 == syndromes).all(axis=1)


@pytest.fixture(scope="module")
def memory():
    noise = {"after_clifford_depolarization": 0.006, "before_measure_flip_probability": 0.006}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=4, **noise)
    problem = DecodingProblem.from_circuit(circuit)
    shots = circuit.compile_detector_sampler(seed=2).sample(200)
    return problem, mechanism_weights(problem.priors), shots


def test_fused_runs_approach_the_proved_minimum(memory):
    problem, weights, shots = memory
    least = MapDecoder(problem, threads=1).decode_batch(shots).weights
    solver, optimal = GroupedMinSum(problem.check_matrix), []
    for runs in (1, 16):
        found = solver.lightest(packed(shots), weights, runs=runs, iterations=30)
        assert np.array_equal(explains(problem.check_matrix, found.errors, shots), found.solved)
        excess = (found.errors @ weights - least)[found.solved]
        assert excess.min() > -1e-6
        optimal.append(np.count_nonzero(excess < 1e-6))
    assert 120 < optimal[0] < optimal[1]
    assert optimal[1] >= 190


def test_a_shot_depends_on_neither_its_lane_nor_the_other_shots_weights(memory):
    problem, weights, shots = memory
    solver = GroupedMinSum(problem.check_matrix)
    own = weights * np.random.default_rng(0).uniform(0.7, 1.3, (40, len(weights)))
    together = solver.lightest(packed(shots[:40]), own, runs=3).errors.toarray()
    for shot in range(0, 40, 3):
        alone = solver.lightest(packed(shots[[shot]]), own[shot], runs=3)
        assert np.array_equal(alone.errors.toarray()[0], together[shot])


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**6])
def test_weights_of_any_size_fit_the_fixed_point(memory, factor):
    problem, weights, shots = memory
    solver = GroupedMinSum(problem.check_matrix)
    usual, scaled = (solver.lightest(packed(shots), weights * f) for f in (1, factor))
    both = usual.solved & scaled.solved
    assert both.mean() > 0.9
    assert (scaled.errors @ weights)[both].sum() < 1.01 * (usual.errors @ weights)[both].sum()


@given(
    arrays(bool, (6, 9)),
    arrays(float, 9, elements=st.sampled_from([0, 1e-3, 1, 2.5, 7, 700, np.inf])),
    arrays(bool, (5, 9)),
)
def test_a_known_error_only_gets_lighter(matrix, weights, known):
    checks = scipy.sparse.csr_matrix(matrix, dtype=np.uint8)
    known = scipy.sparse.csr_matrix(known & (weights < np.inf), dtype=np.uint8)
    syndromes = (known @ checks.T).toarray() % 2
    found = GroupedMinSum(checks).lightest(packed(syndromes), weights, runs=3, known=known)
    assert found.solved.all()
    assert explains(checks, found.errors, syndromes).all()
    assert (found.errors @ weights <= known @ weights + 1e-4).all()
