"""Choosing where to relax: cutting a network across weak factors, into pieces that are narrow.

Mini-buckets alone split wherever a table happens to fill up. On a lattice, a few straight cuts
need a third as many copies, and can follow the factors that matter least.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import Forest, copies_of, grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, assemble, starts_of
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.order import WIDEST, fill_order
from tnbp.engine.relaxed.planned import PLANNING_STEPS_PER_EDGE, planned_order

_POLES = 4
_TERMINAL_SHARE = 0.47  # of a piece's variables, which lie on each side of a cut for certain
_PLANNER_GAIN = 1 << 12  # how many times smaller than minimum fill's the planner's tables may be
_CUTS_PER_COPY = 1.5  # cut factors are weak ones, so a few more of them are still a gain
_MEAN_CAPACITY = 64
_STEPS_PER_CUT, _STEPS_PER_EDGE = 10**7, 5000


def divided_forest(network: CostNetwork, max_table: int, effort: SearchEffort) -> Forest:
    """Clusters of at most `max_table` entries, with few copies and across weak factors."""
    max_table = min(max_table, WIDEST)
    ordering = fill_order(network, WIDEST)
    forest = grow_forest(network, ordering.variables, max_table)
    planning = PLANNING_STEPS_PER_EDGE * len(network.scopes)
    if (
        copies_of(forest)
        and ordering.entries < _PLANNER_GAIN * max_table
        and 8 * planning < effort.left()
    ):
        effort.spend(planning)
        forest = min(forest, grow_forest(network, planned_order(network), max_table), key=copies_of)
    if not copies_of(forest):
        return forest
    pieces, is_cut = divide(network, max_table, _CUTS_PER_COPY, effort)
    divided = grow_forest(network, np.concatenate(pieces), max_table, loose=is_cut)
    return divided if copies_of(divided) < _CUTS_PER_COPY * copies_of(forest) else forest


def divide(
    network: CostNetwork,
    max_table: int,
    cuts_per_copy: float,
    effort: SearchEffort,
    most_cuts: float = np.inf,
) -> tuple[list[Array], Array]:
    """The variables of each piece in an order of elimination, and the mask of the cut factors.

    A piece is halved if that cuts at most so many factors for each copy that it needs as a whole.
    """
    strengths, is_cut = strengths_of(network), np.zeros(len(network.starts) - 1, np.bool_)
    pieces, pending = [], [np.arange(len(network.sizes))]
    while pending:
        variables = pending.pop()
        piece, factors = _piece(network, variables)
        effort.spend(_STEPS_PER_CUT + _STEPS_PER_EDGE * len(piece.scopes))
        graph = neighbour_graph(piece, strengths[factors])
        orders = (
            fill_order(piece, WIDEST).variables,
            csgraph.reverse_cuthill_mckee(graph, True).astype(np.int64),
        )
        copies = [copies_of(grow_forest(piece, order, max_table)) for order in orders]
        if min(copies) and is_cut.sum() <= most_cuts:
            side = _bisect(graph)
            inside = np.add.reduceat(side[piece.scopes], piece.starts[:-1], dtype=np.int64)
            crossing = factors[inside % np.diff(piece.starts) > 0]
            if len(crossing) <= cuts_per_copy * min(copies):
                is_cut[crossing] = True
                pending += [variables[side], variables[~side]]
                continue
        pieces.append(variables[orders[np.argmin(copies)]])
    return pieces, is_cut


def strengths_of(network: CostNetwork) -> Array:
    """Each factor's greatest cost, as a whole number that no outlier dominates."""
    spreads = np.maximum.reduceat(network.entries, network.offsets[:-1])
    typical = np.median(np.minimum(spreads, 1e3))
    return np.asarray(_MEAN_CAPACITY * (0.1 + np.minimum(spreads / typical, 4)), np.int32)


def _piece(network: CostNetwork, variables: Array) -> tuple[CostNetwork, Array]:
    """The structure of the factors that lie within some variables, and their numbers."""
    numbers = np.full(len(network.sizes), -1)
    numbers[variables] = np.arange(len(variables))
    scopes = numbers[network.scopes]
    is_inside = np.minimum.reduceat(scopes, network.starts[:-1]) >= 0
    starts, none = starts_of(np.diff(network.starts)[is_inside]), np.zeros(0)
    piece = assemble(
        0.0, network.sizes[variables], none, starts, scopes[is_inside[network.owners]], none
    )
    return piece, np.flatnonzero(is_inside)


def neighbour_graph(piece: CostNetwork, strengths: Array) -> scipy.sparse.csr_matrix:
    """Joins variables by the strengths of the factors that they share."""
    shape, ones = (len(strengths), len(piece.sizes)), np.ones(len(piece.scopes), np.int32)
    incidence = scipy.sparse.csr_matrix((ones, piece.scopes, piece.starts), shape)
    upper = scipy.sparse.triu(incidence.T @ incidence.multiply(strengths[:, np.newaxis]), 1)
    return scipy.sparse.csr_matrix(upper + upper.T)


def _bisect(graph: scipy.sparse.csr_matrix) -> Array:
    """One side of the lightest cut between the regions round any two of a few distant poles."""
    count, labels = csgraph.connected_components(graph, directed=False)
    if count > 1:
        return np.asarray(labels < count // 2)
    distances = [csgraph.dijkstra(graph, indices=0, unweighted=True)]
    nearest = distances.pop()
    for _ in range(_POLES):
        distances.append(csgraph.dijkstra(graph, indices=nearest.argmax(), unweighted=True))
        nearest = np.min(distances, axis=0)
    lines = [np.argsort(a - b, kind="stable") for a, b in combinations(distances, 2)]
    return min((_minimum_cut(graph, line) for line in lines), key=lambda cut: cut[0])[1]


def _minimum_cut(graph: scipy.sparse.csr_matrix, line: Array) -> tuple[int, Array]:
    """The weight and one side of the lightest cut between the two ends of a line of variables."""
    terminals = max(1, int(_TERMINAL_SHARE * len(line)))
    last = len(line) - 2 * terminals + 1
    nodes = np.empty(len(line), np.int32)
    nodes[line] = np.clip(np.arange(len(line)) - terminals + 1, 0, last)
    edges = graph.tocoo()
    tails, heads = nodes[edges.row], nodes[edges.col]
    apart = tails != heads
    merged = scipy.sparse.csr_matrix(
        (edges.data[apart], (tails[apart], heads[apart])), (last + 1,) * 2
    )
    flow = csgraph.maximum_flow(merged, 0, last)
    reached = csgraph.breadth_first_order(merged - flow.flow > 0, 0, return_predecessors=False)
    return int(flow.flow_value), np.isin(nodes, reached)
