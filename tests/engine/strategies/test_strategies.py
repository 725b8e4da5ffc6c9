"""Every strategy against brute force and against the plain contraction."""

import math

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.networks import grid_network, joint_table, random_network, weight

import tnbp
from tnbp import Factor, Limits, Network, ParityFactor
from tnbp.engine.model.factors import parity_table
from tnbp.inference.explain import explain

seeds = st.integers(0, 10**6)
quick = settings(max_examples=30, derandomize=True, deadline=None)
SEMIRINGS = ("real", "log", "max-plus", "min-plus", "max-product", "boolean", "max-plus-count")


def parity_network(seed, *, whole=False):
    """Bits with no, one or two tables, zeros, checks as tables, evidence, and a wider variable."""
    rng = np.random.default_rng(seed)
    bits = [0, "b", (2, 2), 3.5, 4, None, 6][: rng.integers(3, 8)]
    factors = [Factor((), 3), Factor(["wide", 0], rng.integers(1, 4, (3, 2)))]
    for at in rng.integers(len(bits), size=rng.integers(9)):
        table = rng.integers(1, 4, 2) if whole else rng.uniform(0.01, 3, 2)
        factors.append(Factor([bits[at]], table * (rng.random(2) > 0.05)))
    for _ in range(rng.integers(1, 5)):
        scope = [bits[at] for at in rng.permutation(len(bits))[: rng.integers(2, 6)]]
        odd = int(rng.integers(2))
        dense = Factor(scope, 2 * parity_table(len(scope), odd))
        factors.append(dense if rng.random() < 0.2 else ParityFactor(scope, odd))
    evidence = {"wide": 1} | ({"b": int(rng.integers(2))} if seed % 2 else {})
    shuffled = [factors[at] for at in rng.permutation(len(factors))]
    return Network(shuffled, dict.fromkeys(bits, 2), evidence=evidence)


def surface(distance, rounds, p=0.003):
    noises = ("after_clifford_depolarization", "before_measure_flip_probability")
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        **dict.fromkeys(noises, p),
    )
    syndromes = circuit.compile_detector_sampler(seed=1).sample(4)
    return tnbp.DecodingProblem.from_circuit(circuit), syndromes


def assert_same(found, expected):
    for field in expected.dtype.names or [...]:
        np.testing.assert_allclose(found[field], expected[field], rtol=1e-11, atol=1e-12)


def assert_queries_match(network, table, strategy):
    if not table.any():
        for query in (tnbp.marginals, tnbp.most_probable, tnbp.sample):
            with pytest.raises(tnbp.ImpossibleEvidenceError):
                query(network, strategy=strategy)
        return
    best = tnbp.most_probable(network, strategy=strategy)
    assert weight(network, best.assignment) == pytest.approx(table.max())
    assert best.log_value == pytest.approx(math.log(table.max()))
    table = table / table.sum()
    found = tnbp.marginals(network, strategy=strategy)
    for axis, variable in enumerate(network.variables):
        expected = np.einsum(table, range(table.ndim), [axis])
        np.testing.assert_allclose(found[variable], expected, atol=1e-12)
    seen, count = np.zeros(table.shape), 4000
    np.add.at(seen, tuple(tnbp.sample(network, count, strategy=strategy).values()), 1)
    assert not seen[table == 0].any()
    assert (np.abs(seen - count * table) < 5 * np.sqrt(count * table) + 4).all()


@quick
@given(seeds, st.sampled_from(["auto", "sweep"]))
def test_queries_on_parity_networks(seed, strategy):
    network = parity_network(seed)
    assert_queries_match(network, joint_table(network), strategy)


@quick
@given(seeds, st.sampled_from(["auto", "elimination"]))
def test_queries_on_other_networks(seed, strategy):
    network = random_network(seed, variables=6, zeros=0.05)
    assert_queries_match(network, joint_table(network), strategy)
    for semiring in SEMIRINGS[:5]:
        found = network.contract(semiring, [4, 1], strategy=strategy)
        assert_same(found, network.contract(semiring, [4, 1], strategy="plain"))


@quick
@given(seeds, st.booleans(), st.lists(st.sampled_from([0, "b", (2, 2), "wide"]), unique=True))
def test_contractions_with_open_outputs(seed, whole, output):
    network = parity_network(seed, whole=whole)
    for semiring in SEMIRINGS:
        expected = np.asarray(network.contract(semiring, output, strategy="plain"))
        for strategy in ("sweep", "minimum")[: 1 + (semiring in SEMIRINGS[2:5])]:
            found = np.asarray(network.contract(semiring, output, strategy=strategy))
            assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
            assert_same(found, expected)
            if whole and semiring in ("real", "max-product"):
                np.testing.assert_array_equal(found, expected)


def test_the_sweep_takes_signed_tables_and_a_users_semiring():
    rng = np.random.default_rng(0)
    checks = [ParityFactor(rng.permutation(8)[:4], odd) for odd in (0, 1, 1, 0)]
    widest = tnbp.Semiring("widest", np.maximum, np.minimum, zero=-np.inf, one=np.inf)
    for semiring, unit in (("real", 1), ("real", 1j), (widest, 1)):
        tables = [Factor([bit], rng.normal(size=2) * [bit != 3, unit]) for bit in range(8)]
        network = Network(checks + tables)
        found = network.contract(semiring, [5, 0], strategy="sweep")
        assert_same(found, network.contract(semiring, [5, 0], strategy="plain"))


@pytest.mark.parametrize("rare", [1e-3, 1e-100, 1e-300])
@pytest.mark.parametrize("memory", [1 << 30, 5000])
def test_a_long_sweep_at_any_range_and_in_little_memory(rare, memory):
    rng, size = np.random.default_rng(1), 60
    tables = [Factor([bit], rng.permutation([1, rare * rng.uniform(1, 2)])) for bit in range(size)]
    checks = [ParityFactor(range(at, at + 5), rng.integers(2)) for at in range(size - 5)]
    network = Network(tables + tables[:9] + checks)
    options = {"strategy": "sweep", "limits": Limits(memory=memory)}
    plain = tnbp.log_partition(network, strategy="plain")
    assert tnbp.log_partition(network, **options) == pytest.approx(plain, rel=1e-12)
    found, expected = tnbp.marginals(network, **options), tnbp.marginals(network, strategy="plain")
    np.testing.assert_allclose([*found.values()], [*expected.values()], atol=1e-9)
    best = tnbp.most_probable(network, strategy="plain").log_value
    for own in ({}, options):
        assert tnbp.most_probable(network, **own).log_value == pytest.approx(best, rel=1e-12)


def test_a_decoding_network_reaches_the_decoders_solvers():
    problem, syndromes = surface(3, 3, p=0.02)
    classes = tnbp.MlDecoder(problem, class_probabilities=True).decode_batch(syndromes)
    weights = tnbp.MapDecoder(problem).decode_batch(syndromes).weights
    for shot, syndrome in enumerate(syndromes):
        network = problem.network(syndrome, observables=True)
        found = np.log(tnbp.joint_marginal(network, ["L0"]))
        np.testing.assert_allclose(found, classes.class_log_probabilities[shot], atol=1e-10)
        best = tnbp.most_probable(network)
        assert best.log_value == pytest.approx(np.log1p(-problem.priors).sum() - weights[shot])
        assert math.log(weight(network, best.assignment)) == pytest.approx(best.log_value)
    names = [
        explain(network, query).strategy for query in ("most_probable", tnbp.marginals, "sample")
    ]
    assert names == ["minimum", "sweep", "sweep"]
    found, expected = tnbp.marginals(network), tnbp.marginals(network, strategy="plain")
    np.testing.assert_allclose([*found.values()], [*expected.values()], rtol=1e-9)


def test_a_network_too_wide_to_contract_has_its_optimum_found():
    problem, syndromes = surface(7, 7)
    network = problem.network(syndromes[0])
    rng = np.random.default_rng(0)
    shuffled = Network([network.factors[at] for at in rng.permutation(len(network.factors))])
    expected = (
        np.log1p(-problem.priors).sum() - tnbp.MapDecoder(problem).decode(syndromes[0]).weights
    )
    assert tnbp.most_probable(shuffled).log_value == pytest.approx(expected[0])
    assert shuffled.contract("min-plus") == pytest.approx(-expected[0])


def hard_network(checks):
    rng = np.random.default_rng(0)
    tables = [Factor([bit], [1, rng.uniform(0.1, 0.2)]) for bit in range(2 * checks)]
    rows = rng.random((checks, 2 * checks)) < 0.5
    return Network(tables + [ParityFactor(np.flatnonzero(row), rng.integers(2)) for row in rows])


def test_an_unproved_optimum_is_contracted_or_refused():
    small, limits = hard_network(12), Limits(flops=1e6)
    with pytest.raises(tnbp.TooCostlyError, match="not proved"):
        tnbp.most_probable(small, strategy="minimum", limits=limits)
    expected = tnbp.most_probable(small, strategy="plain")
    assert tnbp.most_probable(small, limits=limits).assignment == expected.assignment
    with pytest.raises(tnbp.TooCostlyError, match="not proved"):
        tnbp.most_probable(hard_network(60), limits=Limits(flops=1e9))


def test_a_tree_is_preferred_where_it_is_cheaper():
    """Bundles of checks in a bushy tree: a sweep holds a bundle open for each level."""
    factors = [Factor([(node, strand)], [1, 0.3]) for node in range(364) for strand in range(5)]
    for node, strand in np.ndindex(121, 5):
        children = range(3 * node + 1, 3 * node + 4)
        below = [(child, (strand + k * child) % 5) for child in children for k in (0, 1)]
        factors.append(ParityFactor(below + [(node, (strand + k) % 5) for k in (0, 1, 3)]))
    assert explain(Network(factors), "marginals", strategy="sweep").feasible
    assert explain(Network(factors), "marginals").strategy == "plain"


def test_explain_reports_a_refusal_and_names_what_does_not_apply():
    dense = Network([Factor((i, j), [[2, 1], [1, 2]]) for i in range(70) for j in range(i)])
    estimate = explain(dense)
    assert (estimate.strategy, estimate.feasible) == ("plain", False)
    assert 2**60 < estimate.flops < 2**80
    assert "refused" in str(estimate)
    for arguments, message in [
        ({"strategy": "sweep"}, "factor 0 joins 2 variables"),
        ({"strategy": "minimum"}, "is a sum"),
        ({"strategy": "fast"}, "strategy must be one of"),
        ({"query": "mode"}, "query must be one of"),
        ({"semiring": "real"}, "takes no semiring"),
    ]:
        with pytest.raises(tnbp.InputError, match=message):
            explain(dense, **arguments)


@settings(quick, max_examples=24)
@given(seeds, st.sampled_from(["plain", "sweep", "auto"]), st.sampled_from([1 << 30, 1500]))
def test_a_batch_of_evidence_equals_a_loop(seed, strategy, memory):
    general = strategy != "sweep" and seed % 2
    network = random_network(seed, zeros=0.03) if general else parity_network(seed)
    rng, (first, second, third) = np.random.default_rng(seed), network.variables[:3]
    batch = {v: rng.integers(network.sizes[v], size=5) for v in (first, second)}
    options = {"strategy": strategy, "limits": Limits(memory=memory if general else 1 << 30)}
    rows = [network.observe({v: states[row] for v, states in batch.items()}) for row in range(5)]
    for semiring in ("real", "log", "max-plus", "max-plus-count"):
        found = network.contract(semiring, [third, first], evidence=batch, **options)
        plain = [row.contract(semiring, [third, first], strategy="plain") for row in rows]
        assert_same(found, np.array(plain))
    possible = tnbp.log_partition(network, evidence=batch, **options) > -np.inf
    if not possible.all():
        with pytest.raises(
            tnbp.ImpossibleEvidenceError, match=f"row {possible.argmin()}|zero everywhere"
        ):
            tnbp.marginals(network, evidence=batch, **options)
    if not possible.any():
        return
    options["evidence"] = {variable: states[possible] for variable, states in batch.items()}
    found, best = tnbp.marginals(network, **options), tnbp.most_probable(network, **options)
    draws = tnbp.sample(network, 2, **options)
    for at, row in enumerate(row for row, kept in zip(rows, possible, strict=True) if kept):
        for variable, expected in tnbp.marginals(row, strategy="plain").items():
            np.testing.assert_allclose(found[variable][at], expected, atol=1e-12)
        states = {variable: own[at] for variable, own in best.assignment.items()}
        assert math.log(weight(row, states)) == pytest.approx(best.log_value[at])
        assert best.log_value[at] == pytest.approx(row.contract("max-plus", strategy="plain"))
        assert weight(row, {variable: own[at, 1] for variable, own in draws.items()}) > 0


def bayesian_grid(side):
    rng, factors = np.random.default_rng(0), []
    for row, column in np.ndindex(side, side):
        parents = [(row - 1, column)] * (row > 0) + [(row, column - 1)] * (column > 0)
        factors.append(
            Factor([*parents, (row, column)], rng.dirichlet([1, 1], (2,) * len(parents)))
        )
    return Network(factors)


def test_conditional_tables_below_the_query_drop_out():
    network, corner = bayesian_grid(45), [(0, 0), (0, 1), (1, 0), (1, 1)]
    small = Network([factor for factor in network.factors if factor.variables[-1] in corner])
    assert tnbp.log_partition(network) == 0
    table = joint_table(small)
    np.testing.assert_allclose(tnbp.joint_marginal(network, [(1, 1)]), table.sum((0, 1, 2)))
    given = network.observe({(1, 1): 0})
    posterior = table[..., 0].sum((1, 2)) / table[..., 0].sum()
    np.testing.assert_allclose(tnbp.marginals(given, [(0, 0)])[0, 0], posterior)
    assert tnbp.marginal_map(given, [(0, 0)]).assignment == {(0, 0): posterior.argmax()}
    draws = tnbp.sample(given, 4000)
    assert draws[0, 0].mean() == pytest.approx(posterior[1], abs=0.03)
    last = network.factors[-1]
    above, left, own = (draws[variable] for variable in last.variables)
    assert own.mean() == pytest.approx(last.table[above, left, 1].mean(), abs=0.03)


def test_a_long_chain_is_eliminated_in_a_kernel():
    tables = np.random.default_rng(0).random((3000, 3, 3))
    network = Network([Factor((at, at + 1), table) for at, table in enumerate(tables)])
    assert explain(network).strategy == "elimination"
    vector, total = np.ones(3), 0.0
    for table in tables:
        vector = vector @ table
        total, vector = total + math.log(vector.sum()), vector / vector.sum()
    assert tnbp.log_partition(network) == pytest.approx(total, rel=1e-12)
    np.testing.assert_allclose(tnbp.marginals(network)[3000], vector)


def test_the_sweep_finds_its_way_through_shuffled_factors():
    problem, syndromes = surface(3, 25)
    network = problem.network(syndromes[0])
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(len(network.factors))
        shuffled = Network([network.factors[at] for at in order])
        assert explain(shuffled).flops < 2 * explain(network).flops
        assert tnbp.log_partition(shuffled) == pytest.approx(tnbp.log_partition(network), rel=1e-12)


def test_max_bond_is_an_approximation_that_says_so():
    network, logs = grid_network(4, 4, 1)
    exact = np.logaddexp.reduce(logs, axis=None)
    rough, fine = (tnbp.log_partition(network, max_bond=bond) for bond in (1, 16))
    assert rough.discarded > 0
    assert 1e-9 < abs(rough - exact) < 1
    assert fine == pytest.approx(exact, rel=1e-12)
    assert explain(network, max_bond=4).strategy == "compressed"
    batch = {0: [0, 1]}
    found = tnbp.joint_marginal(network, [5], evidence=batch, max_bond=16)
    np.testing.assert_allclose(found, tnbp.joint_marginal(network, [5], evidence=batch))
    assert found.discarded < 1e-20
    for options in ({"semiring": "max-plus"}, {"strategy": "plain"}):
        with pytest.raises(tnbp.InputError, match="max_bond"):
            network.contract(max_bond=4, **options)


@pytest.mark.parametrize(
    ("network", "evidence", "message"),
    [
        (Network([Factor("a", [1, 2]), Factor("a", [0, 0])]), {"a": 0}, "factor 1 is zero every"),
        (Network([Factor("a", [1, 0]), Factor("a", [0, 1])]), None, "factors contradict"),
        (Network([Factor("a", [1, 0])]), {"a": 1}, "evidence is impossible"),
        (Network([Factor("a", [1, 2])]), np.array([1]), "must be a dict"),
        (Network([Factor("a", [1, 2])]), {"a": [0, 2]}, r"'a'\[1\] is 2"),
        (Network([Factor("a", [1, 2])]), {"a": [[0]]}, "shape"),
        (Network([ParityFactor("ab")]), {"a": [0, 1], "b": [0]}, "differ in length"),
    ],
)
def test_a_refusal_gives_the_true_cause(network, evidence, message):
    with pytest.raises(tnbp.InputError, match=message):
        tnbp.marginals(network, evidence=evidence)
