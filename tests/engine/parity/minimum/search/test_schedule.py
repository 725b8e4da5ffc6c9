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
    code = tnbp.codes.bivariate_bicycle_code(6, 6, "x^3 + y + y^2", "y^3 + x + x^2")
    return tnbp.noise.memory_circuit(code, rate, rounds=3)


def surface(rate):
    return stim_surface(7, rate)


@pytest.mark.parametrize(
    ("circuit", "rate", "shots", "mean_work", "share_proved"),
    [
        (surface, 0.001, 2000, 3_400, 1.0),
        (surface, 0.009, 100, 510_000, 1.0),
        (colour, 0.001, 2000, 11_700, 1.0),
        (colour, 0.008, 100, 430_000, 1.0),
        (bicycle, 0.001, 500, 145_000, 1.0),
        (bicycle, 0.005, 40, 8_200_000, 0.85),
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
