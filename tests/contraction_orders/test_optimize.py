import math
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.orders import (
    einsum,
    every_path,
    grid,
    networks,
    path_costs,
    random_arrays,
    random_network,
    run_tree,
    volume,
)

from contraction_orders import ContractionTree, optimize
from contraction_orders.methods import METHODS

SCORES = {
    "flops": lambda flops, size, traffic: flops,
    "size": lambda flops, size, traffic: (size, flops),
    "traffic": lambda flops, size, traffic: flops + 32 * traffic,
}


def score(tree, objective):
    return SCORES[objective](tree.flops, tree.size, tree.traffic)


def assert_is_a_tree(tree, network):
    rebuilt = ContractionTree.from_steps(*network, tree.steps, sliced=tree.sliced, last=tree.last)
    assert rebuilt == tree


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=25)
@given(networks(most=12, labels=7), st.sampled_from(list(SCORES)), st.none() | st.integers(4, 30))
def test_every_method_gives_the_einsum(method, network, objective, limit):
    inputs, output, sizes = network
    limit = limit and max(limit, volume(output, sizes))
    options = {"method": method, "objective": objective, "max_size": limit}
    tree = optimize(*network, trials=4, threads=1, **options)
    assert_is_a_tree(tree, network)
    assert tree.size <= (limit or math.inf)
    arrays = random_arrays(inputs, sizes)
    np.testing.assert_allclose(run_tree(tree, arrays), einsum(arrays, inputs, output))


@given(networks(least=2, most=5))
def test_exact_search_equals_enumeration(network):
    costs = [path_costs(*network, path) for path in every_path(len(network[0]))]
    for objective, key in SCORES.items():
        tree = optimize(*network, method="exact", objective=objective)
        assert score(tree, objective) == min(key(*cost) for cost in costs)


@pytest.mark.parametrize("objective", SCORES)
def test_compiled_exact_search_equals_interpreted(objective, monkeypatch):
    network = random_network(8, seed=1, sizes=(2, 3, 5), open_indices=2)
    interpreted = optimize(*network, method="exact", objective=objective)
    monkeypatch.setattr("contraction_orders.builders.exact.MOST_INTERPRETED", 0)
    compiled = optimize(*network, method="exact", objective=objective)
    assert score(compiled, objective) == score(interpreted, objective)


@pytest.mark.parametrize(("method", "tensors"), [("anneal", 13), ("subtrees", 8)])
@pytest.mark.parametrize("sizes", [(2,), (2, 3, 7), range(2, 90)])
def test_refinement_comes_close_to_the_optimum(method, tensors, sizes):
    for seed in range(3):
        network = random_network(tensors, seed, sizes, open_indices=2)
        best = optimize(*network, method="exact")
        found = optimize(*network, method=method, trials=8)
        assert best.log2_flops <= found.log2_flops < best.log2_flops + 0.05


def test_a_matrix_chain_gets_the_textbook_order():
    sizes = dict(enumerate([30, 35, 15, 5, 10, 20, 25]))
    assert optimize([(k, k + 1) for k in range(6)], (0, 6), sizes, trials=1).flops == 15125


def test_a_long_matrix_chain_is_not_left_to_simplification():
    sizes = dict(enumerate(np.random.default_rng(0).integers(2, 400, 31).tolist()))
    cost = {(k, k + 1): 0 for k in range(30)}
    for span in range(2, 31):
        for a, c in zip(range(31 - span), range(span, 31), strict=True):
            splits = range(a + 1, c)
            cost[a, c] = min(
                cost[a, b] + cost[b, c] + sizes[a] * sizes[b] * sizes[c] for b in splits
            )
    tree = optimize([(k, k + 1) for k in range(30)], (0, 30), sizes, trials=8)
    assert tree.flops <= 1.01 * cost[0, 30]


@pytest.mark.parametrize("method", ["auto", "sweep"])
def test_a_shuffled_grid_is_contracted_at_its_treewidth(method):
    tree = optimize(*grid(12, 16, shuffle=0), method=method, trials=6)
    assert tree.log2_size <= 13
    assert tree.flops <= 2**13 * 2 * 12 * 16


def test_the_portfolio_beats_each_heuristic_across_many_windows():
    network = grid(24, 30, shuffle=1)
    others = ("greedy", "min-degree", "min-fill", "dissection")
    best_other = min(optimize(*network, method=method, trials=0).log2_flops for method in others)
    tree = optimize(*network, trials=2)
    assert_is_a_tree(tree, network)
    assert tree.log2_flops < best_other - 2


def test_each_objective_wins_on_its_own_measure():
    network = random_network(70, seed=2, sizes=(2, 3))
    trees = {objective: optimize(*network, objective=objective, trials=10) for objective in SCORES}
    assert trees["size"].size <= trees["flops"].size
    assert trees["traffic"].traffic < trees["flops"].traffic
    assert trees["flops"].flops < trees["traffic"].flops


def test_slicing_with_the_tree_beats_slicing_afterwards():
    network = grid(14, 14)
    together = optimize(*network, trials=6, max_size=2**8)
    afterwards = optimize(*network, trials=6).slice(2**8)
    assert max(together.size, afterwards.size) <= 2**8
    assert together.flops < afterwards.flops


@given(networks(most=9, labels=7), st.randoms(), st.none() | st.integers(16, 30))
def test_indices_of_last_are_maximised_after_the_sums(network, rng, limit):
    inputs, output, sizes = network
    last = [label for label in sizes if label not in output and rng.random() < 0.5]
    tree = optimize(*network, last=last, max_size=limit)
    assert_is_a_tree(tree, network)
    arrays = random_arrays(inputs, sizes)
    expected = einsum(arrays, inputs, [*last, *output]).max(axis=tuple(range(len(last))))
    np.testing.assert_allclose(run_tree(tree, arrays), expected)


def test_a_chain_that_alternates_sums_and_maxima_stays_narrow():
    chain = [(k, k + 1) for k in range(200)], (), dict.fromkeys(range(201), 2)
    assert optimize(*chain, last=range(0, 201, 2)).size == 4


@pytest.mark.parametrize("options", [{"trials": 10}, {"trials": 6, "max_size": 256}, {}])
def test_results_repeat_on_any_number_of_threads(options):
    network = random_network(64, seed=3)
    with ThreadPoolExecutor(2) as callers:
        one, three = callers.map(lambda n: optimize(*network, threads=n, **options), (1, 3))
    assert one == three


def test_the_seed_matters():
    network = random_network(64, seed=3)
    assert optimize(*network, trials=2, seed=1) != optimize(*network, trials=2, seed=2)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"exact"}))
@pytest.mark.parametrize("seconds", [0, 0.05])
def test_a_timed_search_reports_each_improvement(method, seconds):
    network, seen = random_network(80, seed=4), []
    tree = optimize(*network, seconds=seconds, method=method, on_improve=seen.append)
    assert_is_a_tree(tree, network)
    assert seen[-1] == tree
    assert [t.flops for t in seen] == sorted((t.flops for t in seen), reverse=True)


def test_an_interruption_ends_the_search_and_its_threads():
    before = threading.active_count()

    def interrupt(tree):
        if threading.active_count() > before:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        optimize(*random_network(150, seed=5), seconds=600, on_improve=interrupt)
    assert threading.active_count() == before


def test_cheap_networks_need_no_numba_and_no_recursion():
    program = (
        "import sys, contraction_orders as c\n"
        "tree = c.optimize([(k, k + 1) for k in range(5000)], (), dict.fromkeys(range(5001), 2))\n"
        "assert tree.size == 4 and len(tree.path) == 4999\n"
        "assert not {'numba', 'scipy', 'tnbp'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_greedy_coarsens_a_large_network(monkeypatch):
    monkeypatch.setattr("contraction_orders.builders.greedy._MANY", 100)
    monkeypatch.setattr("contraction_orders.builders.coarsening._FEW", 10)
    inputs, _, sizes = grid(4, 150, shuffle=0)
    network = [[*term, "batch"] for term in inputs], ["batch"], sizes | {"batch": 2}
    tree = optimize(*network, method="greedy", trials=0)
    assert_is_a_tree(tree, network)
    assert tree.log2_size <= 12


def test_a_hopeless_network_still_gets_a_sliced_tree():
    network = random_network(150, seed=6, sizes=(10**9,))
    tree = optimize(*network, trials=1, max_size=10**54)
    assert tree.log2_flops > 1024
    assert tree.size <= 10**54


def test_an_empty_network_costs_nothing():
    tree = optimize([], [], {})
    assert (tree.steps, tree.path, tree.flops) == ((), [], 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sizes": {"a": 2, "c": 2}}, "index 'b' has no size"),
        ({"sizes": {"a": 2, "b": 0, "c": 2}}, "size of index 'b'"),
        ({"sizes": {"a": 2, "b": 2.5, "c": 2}}, "size of index 'b'"),
        ({"output": "az"}, "output index 'z' is in no input"),
        ({"output": "aa"}, "output index 'a' is repeated"),
        ({"last": "q"}, "last index 'q' is in no input"),
        ({"inputs": [1, 2]}, "sequence of index labels"),
        ({"seconds": -1}, "seconds"),
        ({"seconds": math.nan}, "seconds"),
        ({"trials": 1.5}, "trials"),
        ({"threads": 0}, "threads"),
        ({"objective": "speed"}, "flops, size, traffic"),
        ({"method": "magic"}, "method"),
        ({"max_size": 3}, "output indices are not sliced"),
        ({"inputs": ["abc"] * 21, "method": "exact"}, "at most 20 tensors"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"inputs": ["ab", "bc"], "output": "ac", "sizes": dict.fromkeys("abc", 2)}
    with pytest.raises(ValueError, match=message):
        optimize(**arguments | change)
