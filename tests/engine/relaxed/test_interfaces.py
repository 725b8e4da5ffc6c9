"""Messages over trees of shared variables, against the plain contraction."""

import itertools

import numpy as np
import pytest

from tnbp import Factor, Limits, Network
from tnbp.engine.network import simplify_network
from tnbp.engine.relaxed.clusters import grow_forest
from tnbp.engine.relaxed.costs import cost_network
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.interfaces import InterfaceMessages, Linked, _split


@pytest.mark.parametrize("semiring", ["log", "max-plus"])
def test_two_pieces_that_share_a_pair_of_variables_are_exact(semiring):
    """Messages of one variable could not say how the pair is correlated."""
    rng, sizes = np.random.default_rng(0), [2, 3, 2, 2, 2] * 2
    pairs = [*itertools.combinations(range(5), 2), *itertools.combinations(range(5, 10), 2)]
    pairs += [(0, 5), (1, 6)]
    network = Network([Factor(p, np.exp(rng.normal(0, 2, [sizes[v] for v in p]))) for p in pairs])
    costs, _ = cost_network(simplify_network(network))
    effort = SearchEffort(Limits())
    split, links = _split(costs, [np.arange(5), np.arange(5, 10)])
    linked = Linked(split, grow_forest(split, np.arange(12), 1 << 12), links)
    messages = InterfaceMessages(linked, effort, hard=semiring == "max-plus")
    assert min(itertools.islice(messages.propagate(0.0), 4)) < 1e-12
    assert -messages.bethe_estimate() == pytest.approx(network.contract(semiring, strategy="plain"))
    for variable, belief in enumerate(np.split(-messages.beliefs(), np.cumsum(sizes)[:-1])):
        exact = network.contract(semiring, [variable], strategy="plain")
        np.testing.assert_allclose(belief - belief[0], exact - exact[0], atol=1e-9)
