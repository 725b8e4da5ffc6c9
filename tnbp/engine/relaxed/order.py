"""A minimum-fill order of elimination, found in a kernel since a search needs thousands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.costs import CostNetwork
from tnbp.support.compiled.jit import kernel, kernel_step

WIDEST = 1 << 40
"""No table gets so large, so an order need not be good beyond it."""

_TOO_WIDE = 1e9  # above the fill of any variable that fits
# On a dense graph, counting triangles would take cubic time. Stale counts only worsen the order.
_MOST_LOOKUPS = 10**7
_STEPS_PER_LOOKUP = 12
_LINKS, _LOOKUPS, _TOUCHED = range(3)


class Ordering(NamedTuple):
    """An order in which the first `fitted` variables have small tables, if the others are fixed.

    Attributes:
        entries: Those of the tables of the fitted variables, in all.
        steps: The work of finding it.
    """

    variables: Array
    fitted: int
    entries: float
    steps: int

    @property
    def cutset(self) -> Array:
        return self.variables[self.fitted :]


class _FillGraph(NamedTuple):
    """Who shares a table with whom. The lists keep variables that are gone until they are read."""

    counts: Array
    heads: Array
    links: Array
    ends: Array
    pairs: Array  # a hash table of the pairs of neighbours
    degrees: Array  # -1 once gone
    triangles: Array
    bits: Array  # log2 of each variable's size
    widths: Array  # log2 of the table that eliminating it would make
    noise: Array
    is_touched: Array
    touched: Array
    keys: Array
    winners: Array  # a tournament among the keys, whose root is at 1
    neighbours: Array


def fill_order(
    network: CostNetwork, max_table: float, generator: np.random.Generator | None = None
) -> Ordering:
    """Eliminate while a table fits, and otherwise set the widest variable aside for the end.

    A generator breaks ties and near ties at random.
    """
    count = len(network.sizes)
    room = 8 << int((np.diff(network.starts) ** 2).sum() // 2 + count).bit_length()
    noise = np.linspace(0, 0.01, count) if generator is None else 2 * generator.random(count)
    bits, variables, widths = np.log2(network.sizes), np.empty(count, np.int64), np.zeros(count)
    while True:
        graph = _FillGraph(
            counts=np.zeros(3, np.int64),
            heads=np.full(count, -1, np.int64),
            links=np.empty(room, np.int32),
            ends=np.empty(room, np.int32),
            pairs=np.zeros(room, np.int64),
            degrees=np.zeros(count, np.int64),
            triangles=np.zeros(count, np.int64),
            bits=bits,
            widths=bits.copy(),
            noise=noise,
            is_touched=np.ones(count, np.bool_),
            touched=np.arange(count),
            keys=np.zeros(count),
            winners=np.tile(np.arange(count), 2),
            neighbours=np.empty(count, np.int64),
        )
        fitted = _order(network, graph, math.log2(max_table) + 1e-9, variables, widths)
        if fitted >= 0:
            steps = _STEPS_PER_LOOKUP * int(graph.counts[_LOOKUPS]) + 400 * count
            return Ordering(variables, fitted, float(np.exp2(widths[:fitted]).sum()), steps)
        room *= 4


@kernel_step
def _slot(graph: _FillGraph, a: int, b: int) -> tuple[int, int]:
    """A pair's key, and where it stands or would stand in the hash table."""
    key, mask = (max(a, b) << 32) + min(a, b), len(graph.pairs) - 1
    slot = (key * 0x2545F4914F6CDD1D >> 34) & mask
    while graph.pairs[slot] and graph.pairs[slot] != key:
        slot = (slot + 1) & mask
    graph.counts[_LOOKUPS] += 1
    return key, slot


@kernel_step
def _touch(graph: _FillGraph, variable: int) -> None:
    if not graph.is_touched[variable]:
        graph.is_touched[variable], graph.touched[graph.counts[_TOUCHED]] = True, variable
        graph.counts[_TOUCHED] += 1


@kernel_step(inline=False)
def _count_triangles(graph: _FillGraph, a: int, b: int, sign: int) -> None:
    """Count in or out the triangles that a pair makes with the variables that are left."""
    if graph.counts[_LOOKUPS] > _MOST_LOOKUPS:
        return
    if graph.degrees[a] > graph.degrees[b]:
        a, b = b, a
    link, previous = graph.heads[a], -1
    while link >= 0:
        other = graph.ends[link]
        if graph.degrees[other] >= 0:
            previous = link
            if other != b and graph.pairs[_slot(graph, other, b)[1]]:
                graph.triangles[a] += sign
                graph.triangles[b] += sign
                graph.triangles[other] += sign
                _touch(graph, other)
        elif previous < 0:
            graph.heads[a] = graph.links[link]
        else:
            graph.links[previous] = graph.links[link]
        link = graph.links[link]


@kernel_step(inline=False)
def _join(graph: _FillGraph, a: int, b: int) -> bool:
    """Make two variables neighbours. False if the hash table is half full."""
    key, slot = _slot(graph, a, b)
    if not graph.pairs[slot]:
        _count_triangles(graph, a, b, 1)
        graph.pairs[slot] = key
        for _ in range(2):
            link = graph.counts[_LINKS]
            graph.links[link], graph.ends[link], graph.heads[a] = graph.heads[a], b, link
            graph.counts[_LINKS] += 1
            graph.degrees[a] += 1
            graph.widths[a] += graph.bits[b]
            a, b = b, a
    return bool(graph.counts[_LINKS] + 2 < len(graph.links))


@kernel_step
def _next_variable(graph: _FillGraph, limit: float) -> int:
    """The one with the least fill among those that fit, or else the widest."""
    count = len(graph.keys)
    for at in range(graph.counts[_TOUCHED]):
        variable = graph.touched[at]
        degree, width = graph.degrees[variable], graph.widths[variable]
        fill = max(degree * (degree - 1) // 2 - graph.triangles[variable], 0)
        key = fill + 0.02 * width if width <= limit or degree == 0 else 2 * _TOO_WIDE - width
        graph.keys[variable] = math.inf if degree < 0 else key + graph.noise[variable]
        graph.is_touched[variable], node = False, (count + variable) >> 1
        while node:
            left, right = graph.winners[2 * node], graph.winners[2 * node + 1]
            graph.winners[node] = left if graph.keys[left] <= graph.keys[right] else right
            node >>= 1
    graph.counts[_LOOKUPS] += 4 * graph.counts[_TOUCHED]
    graph.counts[_TOUCHED] = 0
    return int(graph.winners[1])


@kernel(allocates=False)
def _order(
    network: CostNetwork, graph: _FillGraph, limit: float, variables: Array, widths: Array
) -> int:
    """Returns how many variables fit, or -1 if the graph ran out of room."""
    graph.counts[_TOUCHED] = len(variables)
    for edge in range(len(network.scopes)):
        for other in range(network.starts[network.owners[edge]], edge):
            _join(graph, network.scopes[edge], network.scopes[other])
    fitted = 0
    for step in range(len(variables)):
        variable, count = _next_variable(graph, limit), 0
        link = graph.heads[variable]
        while link >= 0:
            if graph.degrees[graph.ends[link]] >= 0:
                graph.neighbours[count], count = graph.ends[link], count + 1
            link = graph.links[link]
        fits = graph.keys[variable] < _TOO_WIDE
        variables[fitted if fits else len(variables) - 1 - step + fitted] = variable
        graph.degrees[variable] = -1
        _touch(graph, variable)
        for at in range(count):
            neighbour = graph.neighbours[at]
            graph.degrees[neighbour] -= 1
            graph.widths[neighbour] -= graph.bits[variable]
            _touch(graph, neighbour)
            for earlier in range(at if fits or graph.counts[_LOOKUPS] <= _MOST_LOOKUPS else 0):
                other = graph.neighbours[earlier]
                if graph.pairs[_slot(graph, neighbour, other)[1]]:
                    graph.triangles[neighbour] -= 1
                    graph.triangles[other] -= 1
                elif fits and not _join(graph, neighbour, other):
                    return -1
        if fits:
            widths[fitted], fitted = graph.widths[variable], fitted + 1
    return fitted
