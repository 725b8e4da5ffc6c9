import operator
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from oracles.networks import joint_table, random_network

import tnbp
from tnbp import Factor, Network, ParityFactor
from tnbp.engine.execution import slices
from tnbp.engine.network import simplify_network


@pytest.mark.parametrize("strategy", ["plain", "auto"])
@pytest.mark.parametrize("seed", range(15))
def test_one_network_in_every_semiring(seed, strategy):
    network = pickle.loads(pickle.dumps(random_network(seed, whole=True, observed=2)))
    table = np.moveaxis(joint_table(network), (5, 2), (0, 1))
    table = table.reshape(*table.shape[:2], -1)
    total, best = table.sum(axis=2), table.max(axis=2)

    def contract(semiring):
        return network.contract(semiring, [5, 2], strategy=strategy)

    np.testing.assert_array_equal(contract("real"), total)
    np.testing.assert_array_equal(contract("max-product"), best)
    np.testing.assert_array_equal(contract("boolean"), total > 0)
    np.testing.assert_allclose(np.exp(contract("log")), total)
    np.testing.assert_allclose(np.exp([contract("max-plus"), -contract("min-plus")]), [best] * 2)
    ties = ((table == best[..., None]) & (table > 0)).sum(axis=2)
    np.testing.assert_array_equal(contract("max-plus-count")["count"], ties)


def test_zeros_propagate_through_tables_and_parities():
    factors = [
        ParityFactor("bcd", 1),
        Factor("de", [[0, 0, 0], [1, 0, 2]]),
        Factor("ab", [[0, 1], [1, 1]]),
    ]
    simplified = simplify_network(Network(factors, evidence={"a": 0}))
    assert (simplified.index, simplified.sizes) == ({"e": 0}, [2])
    assert {v: list(s) for v, s in simplified.states.items()} == {
        "a": [0],
        "b": [1],
        "c": [1],
        "d": [1],
        "e": [0, 2],
    }


def test_complex_tables_need_the_real_semiring():
    network = Network([Factor("a", [1j, 2]), Factor("a", [1j, 1])])
    assert network.contract() == 1
    with pytest.raises(tnbp.InputError, match="negative or complex"):
        network.contract("log")


@pytest.mark.parametrize("entry", [1e-200, 1e200])
@pytest.mark.parametrize("strategy", ["auto", "plain", "elimination"])
def test_leaving_the_range_of_a_float_is_never_silent(entry, strategy):
    tables = [Factor([k], [entry, entry]) for k in range(4)]
    with pytest.warns(RuntimeWarning, match="use the log semiring") as caught:
        Network([*tables, ParityFactor(range(4))]).contract(strategy=strategy)
    assert caught[0].filename == __file__


def test_a_factor_keeps_its_own_copy_and_a_repeated_bit_cancels():
    table = np.ones(2)
    factor = Factor([0], table)
    table[0] = 5
    assert factor.table[0] == 1
    assert ParityFactor([0, 1, 0], 1) == ParityFactor([1], 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Factor("aa", np.eye(2)), "'a' appears twice"),
        (lambda: Factor("ab", [1, 2]), "needs 2 axes"),
        (lambda: Factor("a", [1, np.nan]), "NaN"),
        (lambda: Factor("a", ["1"]), "array of numbers"),
        (lambda: Factor("a", []), "no states"),
        (lambda: Factor(3, [1]), "list of hashable"),
        (lambda: ParityFactor("a", 2), "0 or 1"),
        (lambda: Network([np.eye(2)]), "factor 0 is a ndarray"),
        (lambda: Network([Factor("a", [1, 2, 3]), ParityFactor("a")]), "2 states in factor 1"),
        (lambda: Network([], {"a": 0}), "at least 1"),
        (lambda: Network([], {"a": 2}, evidence={"a": 2}), "at most 1"),
        (lambda: Network([]).observe({"a": 0}), "'a' of the evidence is not in"),
        (lambda: Network([], {"a": 2}).contract("real", "aa"), "twice"),
        (lambda: tnbp.marginals("model.uai"), "expected a Network"),
        (lambda: tnbp.Limits(memory=0), "memory"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(tnbp.InputError, match=message):
        build()


def test_the_factor_graph_and_its_picture(tmp_path):
    network = Network([Factor([0, "$x^$"], np.eye(2)), ParityFactor([0, 1, 2])], evidence={1: 1})
    graph = network.to_networkx()
    assert nx.is_tree(graph)
    assert set(graph["variable", 0]) == {("factor", 0), ("factor", 1)}
    assert graph.nodes["variable", 1] == {"bipartite": 0, "size": 2, "observed": 1}
    network.draw(tmp_path / "graph.svg")
    assert "observed variable" in (tmp_path / "graph.svg").read_text()


def test_the_progress_of_slices_on_an_executor_reaches_its_total(monkeypatch):
    steps = []
    monkeypatch.setattr(slices, "progress", lambda *_: nullcontext(steps.append))
    monkeypatch.setattr(slices, "_fold_group", lambda *arguments: len(arguments[-1]))
    plan = SimpleNamespace(sliced=(0,), slices=1000)
    with ThreadPoolExecutor(2) as pool:
        assert slices.fold_slices(plan, [], None, operator.add, pool) == sum(steps) == 1000
