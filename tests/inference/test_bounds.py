"""Answers past the contraction width: the best assignment, bounds on ln Z, and cluster beliefs."""

import itertools
import math
import os
import tracemalloc

import networkx
import numpy as np
import pytest
from oracles.wide_networks import log_weight, pairwise_network, spin_glass, tangled_network

import tnbp
from tnbp import Factor, Limits, Network, ParityFactor, best_assignment, log_partition_bounds
from tnbp.engine.relaxed.effort import SearchEffort

SEEDS = range(int(os.environ.get("TNBP_RANDOM_NETWORKS", "30")))
SMALL_LIMITS = [Limits(memory=64, flops=10), Limits(memory=600, flops=3e9), Limits(memory=600)]


def best_of(network):
    return float(network.contract("max-plus", strategy="plain"))


def assert_brackets(network, best, **options):
    try:
        found = best_assignment(network, **options)
    except tnbp.ImpossibleEvidenceError:
        assert best == -math.inf
        return None
    assert found.log_value <= best + 1e-9
    assert best <= found.upper_bound + 1e-9 * found.exact
    assert found.exact == (found.log_value == found.upper_bound)
    if found.assignment is None:
        assert found.log_value == -math.inf
    else:
        assert -math.inf < found.log_value == pytest.approx(log_weight(network, found.assignment))
    return found


def dense_glass(count, seed=0):
    rng, pairs = np.random.default_rng(seed), itertools.combinations(range(count), 2)
    return Network([Factor(pair, np.exp(rng.normal(size=(3, 3)))) for pair in pairs])


def test_every_bound_holds_and_every_proof_is_the_plain_contraction():
    proofs = []
    for seed in SEEDS:
        network = tangled_network(seed)
        best = best_of(network)
        found = [assert_brackets(network, best, limits=lim, seed=seed) for lim in SMALL_LIMITS]
        proofs.append([one is None or one.exact for one in found])
    assert np.mean(proofs, axis=0)[0] < 0.9
    assert np.all(proofs, axis=0)[-1]


@pytest.mark.parametrize(
    ("make", "strategy"), [(tangled_network, "relaxed"), (pairwise_network, "minimum")]
)
def test_the_strategy_equals_the_plain_contraction(make, strategy):
    for network in map(make, SEEDS):
        best = best_of(network)
        assert network.contract("min-plus", strategy=strategy) == pytest.approx(-best, abs=1e-9)
        if best == -math.inf:
            with pytest.raises(tnbp.ImpossibleEvidenceError):
                tnbp.most_probable(network, strategy=strategy)
        else:
            found = tnbp.most_probable(network, strategy=strategy)
            assert log_weight(network, found.assignment) == pytest.approx(best, abs=1e-9)


def test_the_relaxed_strategy_takes_a_batch_and_refuses_other_queries():
    network, evidence = spin_glass(4, field=1), {(0, 0): [0, 1, 1], (2, 3): [1, 1, 0]}
    found, plain = (
        tnbp.most_probable(network, evidence=evidence, strategy=s) for s in ("relaxed", "plain")
    )
    np.testing.assert_allclose(found.log_value, plain.log_value)
    np.testing.assert_equal(found.assignment, plain.assignment)
    with pytest.raises(tnbp.InputError, match="relaxed strategy does not apply"):
        tnbp.marginals(network, strategy="relaxed")
    with pytest.raises(tnbp.InputError, match="bits and pairs"):
        tnbp.most_probable(dense_glass(4), strategy="minimum")


def test_a_planar_spin_glass_past_the_width_equals_its_matching():
    pymatching, side = pytest.importorskip("pymatching"), 32
    network, matching = spin_glass(side), pymatching.Matching()
    frustrated = np.zeros((side - 1) ** 2, np.uint8)
    couplings = [factor for factor in network.factors if len(factor.variables) == 2]
    for factor in couplings:
        (r, c), (below, _) = factor.variables
        corners = [(r, c), (r, c - 1) if below > r else (r - 1, c)]
        faces = [a * (side - 1) + b for a, b in corners if 0 <= min(a, b) <= max(a, b) < side - 1]
        add = matching.add_edge if len(faces) == 2 else matching.add_boundary_edge
        add(*faces, merge_strategy="smallest-weight")
        frustrated[faces] ^= factor.table[0, 0] < 1
    broken = matching.decode(frustrated, return_weight=True)[1]
    found = tnbp.most_probable(network, limits=Limits(flops=5e11))
    assert found.log_value == pytest.approx(len(couplings) - 2 * broken)
    assert tnbp.explain(network, "most_probable").strategy == "relaxed"


def test_an_independent_set_past_the_width_is_the_largest():
    graph = networkx.gnp_random_graph(60, 0.3, seed=1)
    factors = [Factor([v], [1, 2]) for v in graph] + [
        Factor(e, [[1, 1], [1, 0]]) for e in graph.edges
    ]
    found = tnbp.most_probable(Network(factors), limits=Limits(flops=1e11))
    largest = networkx.max_weight_clique(networkx.complement(graph), weight=None)[1]
    assert sum(found.assignment.values()) == largest


def test_a_parity_network_gets_an_assignment_on_any_budget():
    rng = np.random.default_rng(0)
    factors = [Factor([bit], [1, rng.uniform(0.05, 0.5)]) for bit in range(30)]
    factors += [ParityFactor(rng.permutation(30)[:8], int(rng.integers(2))) for _ in range(14)]
    network = Network(factors)
    assert assert_brackets(network, best_of(network), limits=Limits(flops=10)).assignment
    assert assert_brackets(network, best_of(network), seconds=60).exact
    with pytest.raises(tnbp.ImpossibleEvidenceError):
        best_assignment(Network([*factors, ParityFactor([0, 1], 0), ParityFactor([0, 1], 1)]))


def test_an_unproved_search_repeats_and_the_exact_query_names_it():
    network, limits = dense_glass(40), Limits(flops=5e10, threads=1)
    first, second = (best_assignment(network, limits=limits, seed=3) for _ in range(2))
    assert first == second
    assert first.log_value == pytest.approx(log_weight(network, first.assignment))
    assert not first.exact
    with pytest.raises(tnbp.TooCostlyError, match=r"lies between.*best_assignment"):
        tnbp.most_probable(network, limits=limits)
    rushed = best_assignment(network, seconds=0, limits=Limits(flops=math.inf))
    assert rushed.log_value < first.log_value < first.upper_bound <= rushed.upper_bound


def test_ctrl_c_keeps_both_figures(monkeypatch):
    spend = SearchEffort.spend

    def interrupt(effort, steps):
        spend(effort, steps)
        if effort.spent > 5e7:
            raise KeyboardInterrupt

    monkeypatch.setattr(SearchEffort, "spend", interrupt)
    found = best_assignment(network := dense_glass(40))
    assert (found.interrupted, found.exact) == (True, False)
    assert found.log_value == pytest.approx(log_weight(network, found.assignment))
    assert found.log_value < found.upper_bound < math.inf


@pytest.mark.parametrize("query", [best_assignment, log_partition_bounds])
def test_memory_stays_within_the_limit(query):
    network, limits = dense_glass(24), Limits(memory=4 << 20, flops=2e11, threads=1)
    query(network, limits=Limits(flops=1e11, threads=1))
    tracemalloc.start()
    query(network, limits=limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert limits.memory // 20 < peak < limits.memory


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: best_assignment(n, seconds=-1), "seconds"),
        (lambda n: best_assignment(n, seconds=math.nan), "seconds"),
        (lambda n: best_assignment(n, seed=-1), "seed"),
        (lambda n: best_assignment(n, limits=5), "Limits"),
        (lambda n: best_assignment([n]), "Network"),
        (lambda n: best_assignment(Network([Factor("ab", [[1, -1], [1, 1]])])), "negative"),
        (lambda n: log_partition_bounds(Network([Factor("a", [1, 1j])]), max_table=4), "complex"),
        (lambda n: log_partition_bounds(n, max_table=0), "max_table"),
        (lambda n: tnbp.belief_propagation(n, max_table=2.5), "max_table"),
        (lambda n: tnbp.belief_propagation(n, max_table=8, schedule="serial"), "sweep"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(tnbp.InputError, match=message):
        call(spin_glass(2))


def test_the_bounds_on_ln_z_hold_and_close():
    for seed in SEEDS:
        network = tangled_network(seed)
        exact = tnbp.log_partition(network, strategy="plain")
        found = [log_partition_bounds(network, SMALL_LIMITS[0], seed)]
        found += [log_partition_bounds(network, seed=seed, max_table=t) for t in (4, 64, 1 << 24)]
        for bounds in found:
            slack = 1e-9 * (bounds.lower == bounds.upper)
            assert bounds.lower - slack <= exact <= bounds.upper + slack
            assert bounds.lower <= bounds.estimate <= bounds.upper
        assert found[-1].lower == found[-1].upper == pytest.approx(exact)
    network = spin_glass(10, coupling=2, field=1)
    gaps = [(b := log_partition_bounds(network, max_table=t)).upper - b.lower for t in (4, 16, 256)]
    assert gaps[0] > gaps[1] > 3 * gaps[2] > 0
    assert log_partition_bounds(network).upper == tnbp.log_partition(network)


def test_cluster_beliefs_are_exact_once_the_tables_fit():
    for network in map(tangled_network, SEEDS):
        best = best_of(network)
        if best == -math.inf:
            with pytest.raises(tnbp.ImpossibleEvidenceError):
                tnbp.belief_propagation(network, max_table=1 << 24)
            continue
        beliefs = tnbp.belief_propagation(network, max_table=1 << 24)
        assert (beliefs.converged, beliefs.iterations) == (True, 1)
        assert beliefs.log_partition == pytest.approx(tnbp.log_partition(network, strategy="plain"))
        for variable, exact in tnbp.marginals(network, strategy="plain").items():
            np.testing.assert_allclose(beliefs.marginals[variable], exact, atol=1e-9)
        beliefs = tnbp.belief_propagation(network, semiring="max-plus", max_table=1 << 24)
        assert beliefs.log_partition == pytest.approx(best)
        assert log_weight(network, beliefs.assignment) == pytest.approx(best)
        for semiring in ("real", "max-plus"):
            rough = tnbp.belief_propagation(network, semiring=semiring, max_table=8, iterations=20)
            assert math.isfinite(rough.log_partition)
            assert [m.sum() for m in rough.marginals.values()] == pytest.approx([1] * 12)


@pytest.mark.parametrize("semiring", ["real", "max-product"])
def test_the_smallest_clusters_have_the_fixed_point_of_plain_beliefs(semiring):
    network = spin_glass(5, coupling=0.4, field=1)
    plain, least = (
        tnbp.belief_propagation(network, semiring=semiring, max_table=t) for t in (None, 1)
    )
    assert plain.converged
    assert least.converged
    assert least.log_partition == pytest.approx(plain.log_partition)
    for variable, belief in plain.marginals.items():
        np.testing.assert_allclose(least.marginals[variable], belief, atol=1e-6)


def test_larger_clusters_give_better_marginals():
    network = spin_glass(12, coupling=3, field=1)
    exact = tnbp.marginals(network, strategy="plain")
    runs = [tnbp.belief_propagation(network, max_table=t, iterations=40) for t in (None, 256)]
    plain, clustered = (np.mean([abs(run.marginals[v] - exact[v]) for v in exact]) for run in runs)
    assert clustered < plain / 10
