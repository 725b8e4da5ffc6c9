"""Every exact query against brute force, whole and sliced."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.networks import grid_network, joint_table, random_network, weight

import tnbp
from tnbp import Factor, Limits, Network, ParityFactor

seeds = st.integers(0, 10**6)
memories = st.sampled_from([Limits(), Limits(memory=700), Limits(memory=400)])
strategies = st.sampled_from(["plain", "auto"])
quick = settings(max_examples=60, derandomize=True, deadline=None)


def summed_to(table, axes):
    return np.einsum(table, range(table.ndim), list(axes))


@quick
@given(seeds, memories, strategies)
def test_partition_marginals_and_joint(seed, limits, strategy):
    network, options = random_network(seed), {"limits": limits, "strategy": strategy}
    table = joint_table(network)
    assert math.exp(tnbp.log_partition(network, **options)) == pytest.approx(table.sum())
    if not table.any():
        for query in (tnbp.marginals, tnbp.most_probable, tnbp.sample):
            with pytest.raises(tnbp.InputError, match="has probability zero"):
                query(network, **options)
        return
    table /= table.sum()
    found = tnbp.marginals(network, **options)
    assert list(found) == list(network.variables)
    for variable, probabilities in found.items():
        np.testing.assert_allclose(probabilities, summed_to(table, [variable]), atol=1e-12)
    joint = tnbp.joint_marginal(network, [4, 1], **options)
    np.testing.assert_allclose(joint, summed_to(table, [4, 1]), atol=1e-12)


@quick
@given(seeds, memories, strategies)
def test_map_and_its_count_among_ties(seed, limits, strategy):
    network = random_network(seed, whole=True)
    table = joint_table(network)
    optima = np.count_nonzero(table == table.max()) if table.any() else 0
    assert tnbp.count_optima(network, limits=Limits(memory=2 * limits.memory)) == optima
    if optima:
        best = tnbp.most_probable(network, limits=limits, strategy=strategy)
        assert best.log_value == pytest.approx(math.log(table.max()))
        assert weight(network, best.assignment) == table.max()


@quick
@given(seeds, st.lists(st.integers(0, 6), unique=True), memories)
def test_marginal_map(seed, query, limits):
    network = random_network(seed, zeros=0.03)
    table = summed_to(joint_table(network), query)
    if table.any():
        best = tnbp.marginal_map(network, query, limits=limits)
        assert list(best.assignment) == query
        assert best.log_value == pytest.approx(math.log(table.max()))
        assert table[tuple(best.assignment.values())] == pytest.approx(table.max())


@pytest.mark.parametrize("memory", [1 << 30, 900, 400])
@pytest.mark.parametrize("coupling", [1, 400])
def test_a_grid_sliced_or_not_and_past_the_range_of_a_float(memory, coupling):
    network, logs = grid_network(3, 4, coupling)
    total = np.logaddexp.reduce(logs, axis=None)
    with ThreadPoolExecutor(2) as executor:
        options = {"limits": Limits(memory=memory), "executor": executor, "strategy": "plain"}
        assert tnbp.log_partition(network, **options) == pytest.approx(total, abs=1e-9)
        assert tnbp.most_probable(network, **options).log_value == pytest.approx(logs.max())
        for variable, found in tnbp.marginals(network, **options).items():
            np.testing.assert_allclose(
                found, summed_to(np.exp(logs - total), [variable]), 1e-9, 1e-300
            )
        for query in ([5], [0, 3, 8, 11]):
            others = tuple(set(range(12)) - set(query))
            expected = np.logaddexp.reduce(logs, others)
            best = tnbp.marginal_map(network, query, **options)
            assert expected[tuple(best.assignment.values())] == expected.max()
            assert best.log_value == pytest.approx(expected.max())


@pytest.mark.parametrize("seed", range(8))
def test_samples_follow_the_joint_distribution(seed):
    network = random_network(seed, variables=5, zeros=0.05)
    table, count = joint_table(network), 20_000
    if table.any():
        draws = tnbp.sample(network, count, seed=seed, strategy="plain")
        assert_follows(draws, table / table.sum(), count)


def assert_follows(draws, probabilities, count):
    seen = np.zeros(probabilities.shape)
    np.add.at(seen, tuple(draws.values()), 1)
    assert seen.sum() == count
    assert not seen[probabilities == 0].any()
    expected = count * probabilities
    assert (np.abs(seen - expected) < 5 * np.sqrt(expected) + 3).all()


def test_sliced_samples_are_exact_and_repeat_for_a_seed():
    rng = np.random.default_rng(0)
    table = rng.random((2,) * 9) ** 4
    network = Network([Factor(range(9), table)])
    options = {"limits": Limits(memory=4000), "strategy": "plain"}
    parts = [tnbp.sample(network, 25, seed=seed, **options) for seed in range(100)]
    first_five = {v: np.concatenate([part[v][:5] for part in parts]) for v in range(3)}
    assert_follows(first_five, summed_to(table, range(3)) / table.sum(), 500)
    again = tnbp.sample(network, 25, seed=0, **options)
    assert all((again[v] == parts[0][v]).all() for v in again)


def test_a_long_chain_recomputes_tables_and_is_not_sliced():
    rng = np.random.default_rng(1)
    network = Network([Factor((i, i + 1), rng.random((8, 8))) for i in range(300)])
    tight = tnbp.marginals(network, limits=Limits(memory=40_000, flops=1e5), strategy="plain")
    for variable, expected in tnbp.marginals(network).items():
        np.testing.assert_allclose(tight[variable], expected)


def test_map_differs_from_marginal_map():
    network = Network([Factor("ab", [[0, 3], [2, 2]])])
    assert tnbp.most_probable(network) == tnbp.Explanation({"a": 0, "b": 1}, math.log(3))
    assert tnbp.marginal_map(network, "a").assignment == {"a": 1}


def test_impossible_evidence_that_no_single_factor_shows():
    network = Network([ParityFactor(pair, 1) for pair in ("ab", "bc", "ca")])
    assert tnbp.log_partition(network) == -math.inf
    assert tnbp.count_optima(network) == 0
    for query in (tnbp.joint_marginal, tnbp.marginal_map):
        with pytest.raises(tnbp.ImpossibleEvidenceError):
            query(network, ["a"])
    for query in (tnbp.marginals, tnbp.most_probable, tnbp.sample):
        with pytest.raises(tnbp.ImpossibleEvidenceError):
            query(network)


def test_the_empty_network():
    network = Network([])
    assert tnbp.log_partition(network) == 0
    assert tnbp.marginals(network) == tnbp.sample(network) == {}
    assert tnbp.most_probable(network) == tnbp.marginal_map(network, []) == tnbp.Explanation({}, 0)
    assert tnbp.count_optima(network) == tnbp.joint_marginal(network, []) == 1


def test_a_wide_parity_factor_counts_exactly():
    network = Network([ParityFactor(range(1100), 1), Factor((), 2.0)], sizes={"spare": 3})
    assert tnbp.count_optima(network) == 3 * 2**1099
    assert tnbp.log_partition(network) == pytest.approx(math.log(3) + 1100 * math.log(2))
    best = tnbp.marginal_map(network, range(1000))
    assert best.log_value == pytest.approx(math.log(3) + 100 * math.log(2))


def test_opposing_evidence_far_past_underflow():
    """The first half makes state 1 less likely by 10^-3000, and the second half restores it."""
    factors = [Factor([i], [1, 1e-300] if i < 10 else [1e-300, 1]) for i in range(20)]
    factors += [Factor([i, i + 1], np.eye(2)) for i in range(19)]
    network = Network(factors)
    assert tnbp.log_partition(network) == pytest.approx(math.log(2) - 3000 * math.log(10))
    np.testing.assert_allclose(list(tnbp.marginals(network).values()), 0.5)


def test_hopeless_work_is_refused_with_its_cost():
    network = Network([Factor((i, j), [[2, 1], [1, 2]]) for i in range(70) for j in range(i)])
    with pytest.raises(tnbp.TooCostlyError, match=r"needs 2\^\d\d.* belief propagation"):
        tnbp.log_partition(network)
    with pytest.raises(tnbp.TooCostlyError, match="fewer open"):
        tnbp.joint_marginal(network, range(50))
    with pytest.raises(tnbp.TooCostlyError, match="in parts"):
        tnbp.sample(Network([], sizes={0: 2}), 10**12)


def test_queries_on_a_circuit():
    stim = pytest.importorskip("stim")
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
    )
    problem = tnbp.DecodingProblem.from_circuit(circuit)
    network = problem.network(syndrome := circuit.compile_detector_sampler(seed=3).sample(1)[0])
    limits = Limits(flops=2**22)
    draws = np.array([*tnbp.sample(network, 2000, limits=limits).values()])
    assert (problem.check_matrix @ draws % 2 == syndrome[:, None]).all()
    flipped = [p[1] for p in tnbp.marginals(network, limits=limits).values()]
    np.testing.assert_allclose(draws.mean(axis=1), flipped, atol=0.05)
    best = tnbp.most_probable(network, limits=limits)
    assert math.log(weight(network, best.assignment)) == pytest.approx(best.log_value)
    priors = problem.priors[:, None]
    assert best.log_value >= np.log(np.where(draws, priors, 1 - priors)).sum(axis=0).max() - 1e-9


@pytest.mark.parametrize("query", [tnbp.marginals, tnbp.sample, tnbp.most_probable])
@pytest.mark.parametrize("mebibytes", [2, 3, 5])
def test_the_backward_passes_keep_to_the_memory_limit(query, mebibytes):
    rng, side = np.random.default_rng(0), 15
    pairs = [(v, v + 1) for v in range(side**2) if (v + 1) % side]
    pairs += [(v, v + side) for v in range(side**2 - side)]
    network = Network([Factor(pair, rng.uniform(0.5, 2, (2, 2))) for pair in pairs])
    limits = Limits(memory=mebibytes << 20)
    query(network, limits=limits, strategy="plain")  # plans, and loads the kernels
    tracemalloc.start()
    try:
        query(network, limits=limits, strategy="plain")
        assert limits.memory / 8 < tracemalloc.get_traced_memory()[1] <= limits.memory
    finally:
        tracemalloc.stop()
