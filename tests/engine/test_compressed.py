import math
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import tnbp
from tnbp import Factor, Network, ParityFactor, codes, noise
from tnbp.decoders.ml.compressed import plan_cosets, weigh_classes
from tnbp.engine.compressed import plan as planning
from tnbp.engine.compressed.cycles import short_cycles
from tnbp.engine.compressed.query import Compression, CompressionPlanner
from tnbp.engine.planning.limits import DEFAULT_LIMITS
from tnbp.engine.strategies import compressed
from tnbp.experiments.shots import sample_shots
from tnbp.support.gf2_integers import bits_of, column_numbers
from tnbp.support.threads import new_stop_flag

SEEDS = st.integers(0, 2**32)


def compress(network, max_bond, output=()):
    return Compression(network, output, CompressionPlanner(max_bond, DEFAULT_LIMITS))


def brute_force(network, output):
    operands = [item for v, n in network.sizes.items() for item in (np.ones(n), [v])]
    for factor in network.factors:
        if isinstance(factor, ParityFactor):
            parities = np.indices([2] * len(factor.variables)).sum(axis=0) % 2
            operands += [1.0 * (parities == factor.parity), list(factor.variables)]
        else:
            operands += [factor.table, list(factor.variables)]
    for variable, state in network.evidence.items():
        operands += [np.eye(network.sizes[variable])[state], [variable]]
    return np.einsum(*operands, list(output), optimize=True)


def ising(rows, columns, beta):
    bond = np.exp(beta * np.array([[1, -1], [-1, 1]]))
    sites = [(i, j) for i in range(rows) for j in range(columns)]
    pairs = [((i, j), (i + a, j + b)) for i, j in sites for a, b in ((0, 1), (1, 0))]
    return [pair for pair in pairs if pair[1][0] < rows and pair[1][1] < columns], bond


def kac_ward(pairs, beta):
    """ln Z of a planar Ising model, as a determinant over its directed edges."""
    edges = [(complex(*a), complex(*b)) for pair in pairs for a, b in (pair, pair[::-1])]
    tails, heads = np.array(edges).T
    follows = (heads[:, None] == tails) & (tails[:, None] != heads)
    turns = np.angle((heads - tails) / (heads - tails)[:, None])
    walk = follows * np.exp(0.5j * turns) * math.tanh(beta)
    loops = np.linalg.slogdet(np.eye(len(edges)) - walk)[1] / 2
    return len(set(tails)) * math.log(2) + len(pairs) * math.log(math.cosh(beta)) + loops


@given(SEEDS, st.booleans())
def test_a_wide_bond_gives_the_exact_table_of_any_network(seed, signed):
    rng = np.random.default_rng(seed)
    sizes = dict(enumerate(rng.choice([1, 2, 2, 2, 3], 11).tolist()))
    bits = [v for v in sizes if sizes[v] == 2]
    factors = []
    for _ in range(rng.integers(16)):
        scope = rng.permutation(11)[: rng.integers(4)].tolist()
        table = rng.random([sizes[v] for v in scope]) - 0.3
        factors.append(Factor(scope, table if signed else np.maximum(table + 0.25, 0)))
    for _ in range(rng.integers(3)):
        factors.append(ParityFactor(rng.permutation(bits)[:5].tolist(), int(rng.integers(2))))
    network = Network(factors, sizes=sizes).observe({0: 0} if seed % 2 else {})
    output = rng.permutation(11)[: rng.integers(3)].tolist()
    found, expected = compress(network, 512, output).real(), brute_force(network, output)
    assert found.discarded == 0
    np.testing.assert_allclose(
        found, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max() + 1e-13
    )


@given(SEEDS)
def test_a_wide_bond_gives_the_exact_table_of_a_parity_network(seed):
    rng = np.random.default_rng(seed)
    rows = rng.random((rng.integers(1, 9), 12)) < 0.3
    factors = [Factor([v], 3 * rng.random(2) * (rng.random(2) < 0.97)) for v in range(12)]
    factors += [ParityFactor(np.flatnonzero(row).tolist(), int(rng.integers(2))) for row in rows]
    network = Network(factors).observe({3: 1} if seed % 2 else {})
    output = rng.permutation(12)[: rng.integers(3)].tolist()
    expected = brute_force(network, output)
    found = np.exp(compress(network, 512, output).log())
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * expected.max())


@pytest.mark.parametrize("beta", [0.3, math.log(1 + math.sqrt(2)) / 2, 0.7])
def test_the_ising_lattice_approaches_its_exact_value(beta):
    pairs, bond = ising(14, 14, beta)
    order = np.random.default_rng(0).permutation(len(pairs))
    network, exact = Network([Factor(pairs[k], bond) for k in order]), kac_ward(pairs, beta)
    rough, fine = (compress(network, max_bond).log() for max_bond in (2, 16))
    assert abs(fine - exact) < 1e-8 < abs(rough - exact) < 0.5
    assert 0 < fine.discarded < 1e-10 < rough.discarded


def test_a_logarithm_does_not_overflow_and_an_estimate_pickles():
    pairs, bond = ising(3, 40, 30.0)
    network = Network([Factor(pair, bond) for pair in pairs])
    total, table = compress(network, 1).log(), compress(network, 4, [(0, 0)]).log()
    np.testing.assert_allclose(table, 30.0 * len(pairs))
    for estimate in total, table:
        copy = pickle.loads(pickle.dumps(estimate))
        assert np.array_equal(copy, estimate) and copy.discarded == estimate.discarded


def test_a_total_that_the_cuts_destroy_is_refused():
    pairs, _ = ising(6, 6, 0)
    rng, refusals = np.random.default_rng(0), []
    for _ in range(20):
        tables = (rng.random((len(pairs), 3, 3)) < 0.5) + 1e-9
        try:
            assert math.isfinite(compress(Network(map(Factor, pairs, tables)), 2).log())
        except tnbp.TooCostlyError as error:
            refusals.append(str(error))
    assert refusals and all("raise max_bond" in refusal for refusal in refusals)


def test_bad_input_is_named():
    with pytest.raises(tnbp.InputError, match="complex"):
        compress(Network([Factor("a", [1j, 1])]), 4)
    with pytest.raises(tnbp.InputError, match="max_bond"):
        compress(Network([]), 0)
    with pytest.raises(tnbp.InputError, match="negative"):
        compress(Network([Factor("a", [-1, 3])]), 4).log()
    pairs, bond = ising(40, 40, 0.4)
    with pytest.raises(tnbp.TooCostlyError, match="lower max_bond"):
        compress(Network([Factor(pair, bond) for pair in pairs]), 10**5)


@given(SEEDS)
def test_short_cycles_are_a_basis_of_the_null_space(seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rng.integers(1, 9), 20)) < 0.25).astype(np.uint8)
    cycles = short_cycles(column_numbers(scipy.sparse.csr_matrix(matrix)), len(matrix) - 1)
    basis = np.array([np.isin(np.arange(20), list(bits_of(cycle))) for cycle in cycles])
    assert not (matrix @ basis.T % 2).any()
    assert len(cycles) == codes.gf2.rank(basis) == 20 - codes.gf2.rank(matrix)


def colour_code(distance):
    """The triangular 6.6.6 code: one site in three of a triangular lattice is a face."""
    side = 3 * (distance - 1) // 2
    sites = [(a, b) for a in range(side + 1) for b in range(side + 1 - a)]
    faces = [(a, b) for a, b in sites if (a - b) % 3 == 1]
    qubits = [site for site in sites if site not in faces]
    around = {(1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1)}
    checks = [[(x - a, y - b) in around for x, y in qubits] for a, b in faces]
    return codes.CssCode(checks, checks)


def rows_of(problem):
    return scipy.sparse.vstack([problem.check_matrix, problem.observables], format="csr")


@pytest.mark.parametrize("errors", ["x", "depolarizing"])
@pytest.mark.parametrize(
    "code",
    [codes.rotated_surface_code(5), codes.surface_code(4), codes.toric_code(3), colour_code(5)],
    ids=["rotated", "planar", "toric", "colour"],
)
def test_class_posteriors_approach_those_of_the_exact_sweep(code, errors):
    problem = noise.code_capacity(code, 0.12, errors=errors)
    rng = np.random.default_rng(1)
    problem = problem.with_priors(problem.priors * rng.uniform(0.2, 2, problem.num_mechanisms))
    packed = sample_shots(problem, 10, 0).syndromes
    syndromes = np.unpackbits(packed, axis=1, count=problem.num_detectors, bitorder="little")
    exact = tnbp.MlDecoder(problem, class_probabilities=True).decode_batch(syndromes)
    distances = []
    for max_bond in (1, 128):
        plan = plan_cosets(rows_of(problem), problem.num_detectors, max_bond)
        found = weigh_classes(plan, syndromes, problem.priors[np.newaxis], new_stop_flag())
        numbers = found.observables @ (1 << np.arange(problem.num_observables))
        expected = np.exp(np.take_along_axis(exact.class_log_probabilities, numbers, axis=1))
        assert found.feasible.all() and found.probabilities.min() >= 0
        distances.append(np.abs(found.probabilities - expected).max())
    assert distances[1] < 1e-10 < distances[0]


def test_a_planar_code_is_swept_with_few_swaps_in_any_order_of_its_mechanisms():
    problem = noise.code_capacity(codes.surface_code(9), 0.1, errors="depolarizing")
    order = np.random.default_rng(0).permutation(problem.num_mechanisms)
    plan = plan_cosets(rows_of(problem)[:, order], problem.num_detectors, 8, only_planar=True)
    assert plan.plan.swaps <= 10 and plan.num_cosets == 4


def test_a_twisted_first_sweep_does_not_rule_a_planar_code_out():
    problem = noise.code_capacity(codes.rotated_surface_code(35), 0.1)
    assert plan_cosets(rows_of(problem), problem.num_detectors, 8, only_planar=True).plan.swaps < 30


@pytest.mark.parametrize(
    "problem",
    [
        tnbp.DecodingProblem.from_circuit(noise.stim_circuit("rotated-surface", 5, 0.01)),
        noise.phenomenological(codes.rotated_surface_code(9), 0.02, rounds=9),
        noise.code_capacity(codes.hypergraph_product(*[codes.hamming_code(3)] * 2), 0.02),
    ],
    ids=["circuit", "noisy measurements", "many classes"],
)
def test_a_model_that_does_not_suit_is_refused_with_the_alternative(problem):
    with pytest.raises(tnbp.TooCostlyError, match="max_states"):
        plan_cosets(rows_of(problem), problem.num_detectors, 8)


def spin_glass(rows, columns, coupling, seed):
    pairs, _ = ising(rows, columns, 1.0)
    signs = np.random.default_rng(seed).choice([-1, 1], len(pairs))
    bond = coupling * np.array([[1, -1], [-1, 1]])
    return Network([Factor(pair, np.exp(s * bond)) for pair, s in zip(pairs, signs, strict=True)])


@pytest.mark.parametrize("coupling", [1, 20, 200])
def test_weights_past_a_float_s_range_are_not_lost(coupling):
    lost = 0
    for seed in range(6):
        network = spin_glass(5, 5, coupling, seed)
        expected = tnbp.log_partition(network, strategy="plain")
        assert tnbp.log_partition(network, max_bond=256) == pytest.approx(expected, abs=1e-6)
        lost += not abs(compress(network, 256).log() - expected) < 1e-6
    assert (lost > 0) == (coupling > 1)


def test_past_a_quick_contraction_a_second_sweep_checks_the_first(monkeypatch):
    monkeypatch.setattr(compressed, "_QUICK_FLOPS", 1)
    for coupling, seed, is_confirmed in (1, 0, True), (20, 10, False):
        network = spin_glass(5, 5, coupling, seed)
        found = tnbp.log_partition(network, max_bond=256)
        assert found == pytest.approx(tnbp.log_partition(network, strategy="plain"), abs=1e-6)
        assert (found.discarded > 0) == is_confirmed


def test_a_batch_is_routed_once(monkeypatch):
    routes = []
    route = planning.route_sweep
    monkeypatch.setattr(planning, "route_sweep", lambda *a: routes.append(a) or route(*a))
    network, evidence = spin_glass(6, 6, 0.3, 0), {(0, 0): [0, 1, 0], (3, 3): [0, 0, 1]}
    found = tnbp.log_partition(network, evidence=evidence, max_bond=2)
    expected = tnbp.log_partition(network, evidence=evidence, strategy="plain")
    np.testing.assert_allclose(found, expected, atol=0.05)
    assert found.discarded > 0
    assert len(routes) == 1
