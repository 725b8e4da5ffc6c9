"""The search's policy, by counted work. Each bound is about a quarter above today's figure."""

import numpy as np
import pytest
import stim

import tnbp
from benchmarks.workloads import plant_errors, stim_surface
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.minimum.solver import MinimumSolver


def colour(rate):
    noise = {"after_clifford_depolarization": rate, "before_measure_flip_probability": rate}
    return stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=5, **noise)


def bicycle(rate):
    return tnbp.noise.bicycle_circuit(72, rate, rounds=3)


def surface(rate):
    return stim_surface(7, rate)


@pytest.mark.parametrize(
    ("circuit", "rate", "shots", "mean_work", "share_proved"),
    [
        (surface, 0.001, 2000, 2_700, 1.0),
        (surface, 0.009, 100, 335_000, 1.0),
        (colour, 0.001, 2000, 3_900, 1.0),
        (colour, 0.008, 100, 185_000, 1.0),
        (bicycle, 0.001, 500, 40_000, 1.0),
        (bicycle, 0.004, 40, 3_300_000, 0.9),
    ],
)
def test_work_and_share_proved(circuit, rate, shots, mean_work, share_proved):
    problem = tnbp.DecodingProblem.from_circuit(circuit(rate))
    syndromes, _, planted = plant_errors(problem, shots, seed=0)
    solver = MinimumSolver(problem.check_matrix, mechanism_weights(problem.priors))
    minima = solver.solve(np.packbits(syndromes, axis=1, bitorder="little"), budget=10**8)
    assert np.all(minima.lower_bounds <= planted + 1e-6)
    assert np.mean(minima.weights > planted + 1e-6) <= 0.03
    assert 0 < minima.work.mean() <= mean_work
    assert minima.proved.mean() >= share_proved


def test_a_raised_stop_flag_proves_nothing():
    problem = tnbp.DecodingProblem.from_circuit(surface(0.01))
    syndromes, _, planted = plant_errors(problem, 3, seed=0)
    solver = MinimumSolver(problem.check_matrix, mechanism_weights(problem.priors))
    packed = np.packbits(syndromes, axis=1, bitorder="little")
    minima = solver.solve(packed, stop=np.ones(1, np.uint8))
    assert not minima.proved.any() and np.all(minima.lower_bounds <= planted)


def test_a_short_code_is_not_given_up_on():
    code = tnbp.codes.random_ldpc_code(128, 3, 6)
    received = 1 + 0.89 * np.random.default_rng(1).normal(size=(300, 128))
    assert tnbp.decode_llrs(code, 2 * received / 0.89**2, "map", threads=1).exact.all()
