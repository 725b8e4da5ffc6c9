import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.bp_osd import random_case

from tnbp import codes, noise
from tnbp.engine.model.factors import Factor, ParityFactor
from tnbp.engine.network import Network
from tnbp.inference.analysis import convergence_conditions
from tnbp.inference.belief_propagation import belief_propagation
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError, TooCostlyError

seeds = st.integers(0, 10**6)


def spin_glass(couplings):
    tables = {pair: np.exp(j * np.array([[1, -1], [-1, 1]])) for pair, j in couplings.items()}
    return Network([Factor(pair, table) for pair, table in tables.items()])


@given(seeds)
def test_spin_glasses_against_explicit_matrices(seed):
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(7), 2) if rng.random() < 0.4]
    couplings = {pair: rng.normal() for pair in pairs or [(0, 1)]}
    strengths = np.zeros((7, 7))
    for (i, j), coupling in couplings.items():
        strengths[i, j] = strengths[j, i] = np.tanh(abs(coupling))
    arcs = np.argwhere(strengths)
    walks = [[strengths[i, j] * (j == k and m != i) for k, m in arcs] for i, j in arcs]
    radius = np.abs(np.linalg.eigvals(walks)).max()
    found = convergence_conditions(spin_glass(couplings))
    assert found.dobrushin == pytest.approx(strengths.sum(axis=1).max())
    assert radius - 1e-9 <= found.spectral_radius <= radius * 1.001 + 1e-9
    assert found.spectral_radius <= np.linalg.eigvalsh(strengths).max() + 1e-3


def test_a_potts_ring_has_the_closed_form():
    table = np.exp(0.8 * np.eye(3))
    ring = Network([Factor((i, (i + 1) % 5), table) for i in range(5)])
    assert convergence_conditions(ring).spectral_radius == pytest.approx(np.tanh(0.4))
    assert convergence_conditions(ring.observe({0: 1})).spectral_radius == 0


def test_a_three_spin_coupling_counts_for_each_pair():
    spins = np.array([1, -1])
    table = np.exp(0.3 * np.einsum("a,b,c->abc", spins, spins, spins))
    found = convergence_conditions(Network([Factor("abc", table)]))
    assert found.dobrushin == pytest.approx(2 * np.tanh(0.3))


def conditions_of(code, rate):
    problem = noise.code_capacity(code, rate)
    return convergence_conditions(problem.network(np.zeros(problem.num_detectors)))


def test_codes_are_guaranteed_only_on_trees_or_in_heavy_noise():
    assert conditions_of(codes.repetition_code(9), 0.01).guaranteed
    assert not conditions_of(codes.ring_code(9), 0.3).guaranteed
    quiet = conditions_of(codes.toric_code(3), 0.01)
    assert (quiet.dobrushin, quiet.spectral_radius) == pytest.approx((6, 3))
    # Messages settle at t = tanh(L/2 + artanh(t^3)), and each of three then has influence t^2.
    t = 0
    for _ in range(200):
        t = np.tanh(np.log(1.5) / 2 + np.arctanh(t**3))
    noisy = conditions_of(codes.toric_code(3), 0.4)
    assert noisy.spectral_radius == pytest.approx(3 * t**2, rel=1e-3)
    assert noisy.guaranteed


def test_bp_converges_at_the_promised_rate():
    promised = 0
    for seed in range(20):
        checks, _, syndrome = random_case(seed, density=0.5)
        network = DecodingProblem.from_check_matrix(checks, 0.4).network(syndrome)
        radius = convergence_conditions(network).spectral_radius
        if 0 < radius < 0.9:
            promised += 1
            enough = 10 + int(np.log(1e-9) / np.log(radius))
            assert belief_propagation(network, schedule="parallel", iterations=enough).converged
    assert promised >= 5


def test_empty_bad_and_huge_networks():
    assert convergence_conditions(Network([])).guaranteed
    with pytest.raises(InputError, match="negative"):
        convergence_conditions(Network([Factor("a", [1, -1])]))
    with pytest.raises(TooCostlyError, match="pairs"):
        convergence_conditions(Network([ParityFactor(range(10_000))]))
