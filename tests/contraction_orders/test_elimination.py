import itertools
import random

import networkx as nx
import pytest
from oracles.orders import random_network

from contraction_orders import optimize
from contraction_orders.builders.elimination import _Adjacency
from contraction_orders.hypergraph import Hypergraph
from contraction_orders.pool import Pool


@pytest.mark.parametrize("seed", range(3))
def test_updated_scores_equal_those_counted_afresh(seed):
    graph = Hypergraph.build(*random_network(15, seed))
    adjacency = _Adjacency(Pool(graph), by_fill=True)
    plain = nx.empty_graph(len(graph.sizes))
    plain.add_edges_from(pair for term in graph.inputs for pair in itertools.combinations(term, 2))
    scores = {index: adjacency.score(index) for index in plain}
    for index in random.Random(seed).sample(list(plain), len(plain)):
        plain.add_edges_from(list(itertools.combinations(plain[index], 2)))
        plain.remove_node(index)
        scores |= {changed: adjacency.score(changed) for changed in adjacency.eliminate(index)}
        for other in plain:
            pairs = itertools.combinations(plain[other], 2)
            fill = sum(not plain.has_edge(*pair) for pair in pairs)
            assert scores[other] == (fill, plain.degree[other] + 1)


@pytest.mark.parametrize("method", ["min-fill", "min-degree"])
def test_a_chordal_graph_gets_no_tensor_beyond_its_cliques(method):
    rng, cliques = random.Random(0), [(0, 1, 2, 3, 4)]
    for vertex in range(5, 60):
        cliques.append((*rng.sample(rng.choice(cliques), 4), vertex))
    edges = {tuple(sorted(pair)) for c in cliques for pair in itertools.combinations(c, 2)}
    assert optimize(sorted(edges), (), dict.fromkeys(range(60), 2), method=method).size <= 2**5
