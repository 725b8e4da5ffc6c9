"""Messages between pieces that carry correlations: expectation propagation with trees.

A message for each variable of a cut cannot say that they flip together, and under strong couplings
such messages never settle. Here a piece gets its own copies of the variables that its cut factors
reach. The variables that two pieces share, their interface, are linked in a tree, and the message
is a table on each link (Minka and Qi, 2003). The two sides agree when each link's child has the
same distribution, given its parent, on both.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import Forest, copies_of, grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, assemble, starts_of
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.pieces import divide, neighbour_graph, strengths_of
from tnbp.engine.relaxed.relaxation import MiniBuckets, soft_minima

_ROOM_FOR_LINKS = (2, 4, 8)  # how many times smaller a piece's own tables are made, in turn
_CUTS_PER_COPY = 3  # with more cut factors than this, mini-buckets are the closer relaxation


class Linked(NamedTuple):
    """A network in pieces that are each exact. Its copies follow the original variables.

    Its last factors are the `links`, first as the originals see them and then as the copies do.
    A root of an interface's tree has a link of one variable.
    """

    network: CostNetwork
    forest: Forest
    links: int


def link_pieces(
    network: CostNetwork, max_table: int, copies: int, effort: SearchEffort
) -> Linked | None:
    """The pieces, if few cuts give some that fit. `copies` are those that mini-buckets need."""
    if np.isinf(network.entries).any() or np.isinf(network.unary).any():
        return None  # the messages are differences of costs
    for room in _ROOM_FOR_LINKS:
        pieces, is_cut = divide(network, max_table // room, np.inf, effort, _CUTS_PER_COPY * copies)
        if not 0 < is_cut.sum() <= _CUTS_PER_COPY * copies:
            return None
        split, links = _split(network, pieces)
        forest = grow_forest(
            split, np.concatenate(divide(split, max_table, 0, effort)[0]), max_table
        )
        if not copies_of(forest):
            return Linked(split, forest, links)
    return None


def _split(network: CostNetwork, pieces: list[Array]) -> tuple[CostNetwork, int]:
    """A cut factor goes to the smallest of its pieces, which has the most room for copies."""
    count, homes = len(network.sizes), np.empty(len(network.sizes), np.int64)
    for number, variables in enumerate(sorted(pieces, key=len)):
        homes[variables] = number
    hosts = np.minimum.reduceat(homes[network.scopes], network.starts[:-1])[network.owners]
    is_abroad, scopes = hosts != homes[network.scopes], network.scopes.copy()
    keys, numbers = np.unique(hosts[is_abroad] * count + scopes[is_abroad], return_inverse=True)
    scopes[is_abroad], originals = count + numbers, keys % count
    graph = neighbour_graph(network, strengths_of(network))
    parents = _trees(graph, originals, keys // count * len(pieces) + homes[originals])
    pairs = np.stack([parents, np.arange(len(parents))], axis=1)
    linked, lengths = pairs[pairs >= 0], 1 + (parents >= 0)
    sizes = np.concatenate([network.sizes, network.sizes[originals]])
    volume = (sizes[count:] * np.where(parents < 0, 1, sizes[count:][parents])).sum()
    split = assemble(
        network.constant[0],
        sizes,
        np.concatenate([network.unary, np.zeros(sizes[count:].sum())]),
        starts_of(np.concatenate([np.diff(network.starts), lengths, lengths])),
        np.concatenate([scopes, originals[linked], count + linked]),
        np.concatenate([network.entries, np.ones(2 * volume)]),
    )
    return split, len(parents)


def _trees(graph: scipy.sparse.csr_matrix, variables: Array, interfaces: Array) -> Array:
    """Each copy's parent in its interface, or -1. A link spans at most two factors."""
    rows, count = graph[variables] / (2.0 * graph.max()), len(variables)
    near = (rows[:, variables] + rows @ rows.T).tocoo()
    kept = (interfaces[near.row] == interfaces[near.col]) & (near.row < near.col)
    lengths = 1 / near.data[kept]
    # Every copy also gets a last resort of a link to one more node, whose children are the roots.
    lengths = np.concatenate([lengths, np.full(count, 2 * lengths.max(initial=1))])
    ends = np.concatenate(
        [[near.row[kept], near.col[kept]], [np.arange(count), np.full(count, count)]], axis=1
    )
    tree = csgraph.minimum_spanning_tree(scipy.sparse.csr_matrix((lengths, ends), (count + 1,) * 2))
    parents = csgraph.breadth_first_order(tree, count, directed=False)[1][:count]
    return np.where(parents == count, -1, parents).astype(np.int64)


class InterfaceMessages:
    """The methods of `MiniBuckets` that belief propagation needs, for the original variables."""

    is_exact = False

    def __init__(self, linked: Linked, effort: SearchEffort, *, hard: bool) -> None:
        self._network, forest, links = linked
        self._buckets, self._hard = MiniBuckets(self._network, forest, effort, hard=hard), hard
        network, self._count = self._network, len(self._network.sizes) - links
        self._first_link = len(network.starts) - 1 - 2 * links
        self._messages, self._cavities = (
            both.reshape(2, -1) for both in self._buckets.factor_tables(self._first_link)
        )
        children, volumes = network.sizes[self._count :], np.diff(network.offsets[-links - 1 :])
        self._rows = starts_of(children.repeat(volumes // children))
        self._conditionals, self._cost = np.zeros_like(self._messages), 0.0

    def propagate(self, damping: float) -> Iterator[float]:
        """Yields, for each iteration, the most that two sides differ in a probability."""
        while True:
            self._cost = self._buckets.forward()
            self._buckets.backward(self._first_link)
            beliefs = self._messages + self._cavities
            for side, own in enumerate(beliefs):
                totals = soft_minima(own, self._rows, hard=self._hard)
                self._conditionals[side] = own - totals.repeat(np.diff(self._rows))
            yield float(np.ptp(np.exp(-beliefs), axis=0).max())
            heard = (self._conditionals - self._messages)[::-1]
            self._messages += (1 - damping) * (heard - self._messages)

    def bethe_estimate(self) -> float:
        """The pieces' costs, less the interfaces'. At a fixed point any assignment shows those."""
        network, links = self._network, len(self._network.sizes) - self._count
        terms = self._buckets.decode()[network.scopes] * network.strides
        places = np.add.reduceat(terms, network.starts[:-1]) + network.offsets[:-1]
        places = places[self._first_link : -links] - network.offsets[self._first_link]
        return self._cost - float(
            (self._messages.sum(axis=0) - self._conditionals[0])[places].sum()
        )

    def beliefs(self) -> Array:
        return self._buckets.beliefs()[: self._network.firsts[self._count]]

    def decode(self) -> Array:
        return self._buckets.decode()[: self._count]
