"""Mini-buckets: the clusters of an elimination in which no table may pass a size.

A variable's bucket holds the tables in which it is the first to be eliminated. Where their product
would be too large, they are shared among several clusters, each with its own copy of the variable.
The clusters then form a forest, which is the exact contraction of a relaxed network.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.costs import CostNetwork, starts_of
from tnbp.support.compiled.jit import kernel, kernel_step

_MOST_COMPARED = 64  # in a fuller bucket, a cluster takes the first table that fits
_MOST_PASSED_OVER = 256  # or a variable in very many factors would take quadratic time


class Forest(NamedTuple):
    """The tables are the network's factors, and then the message of each cluster.

    A cluster's joint table has its variable as the fastest axis, and then those of its message.
    """

    sizes: Array
    buckets: Array  # the k-th variable of the order has the clusters `buckets[k] : buckets[k + 1]`
    variables: Array  # of each cluster
    volumes: Array  # of each cluster's joint table
    member_starts: Array
    members: Array  # the tables that each cluster adds up
    starts: Array  # table t has the variables `scopes[starts[t] : starts[t + 1]]`
    scopes: Array
    strides: Array
    offsets: Array  # of each table in the entries


class _Waiting(NamedTuple):
    """Each variable has a linked list of the tables in its bucket."""

    ranks: Array
    heads: Array
    links: Array
    stamps: Array  # the last cluster that held each variable
    tables: Array  # those of the bucket at hand that no cluster has yet
    is_loose: Array  # for each table; the message of a loose factor is loose too


def grow_forest(
    network: CostNetwork,
    order: Array,
    max_table: int,
    *,
    apart: int = 0,
    loose: Array | None = None,
) -> Forest:
    """The clusters along an order. Only a factor that is itself larger passes `max_table`.

    The first `apart` variables get a copy for each of their factors, and so join none of them.
    The `loose` factors, which the order did not reckon with, widen no cluster of other tables.
    """
    count, factors = len(order), len(network.starts) - 1
    ranks, room = np.argsort(order), 2 * count + factors + 1
    axes = max(max_table.bit_length(), int(np.diff(network.starts).max(initial=0)))

    def extended(own: Array, more: int) -> Array:
        longer = np.empty(len(own) + more, np.int64)
        longer[: len(own)] = own
        return longer

    while True:
        forest = Forest(
            sizes=network.sizes,
            buckets=np.zeros(count + 1, np.int64),
            variables=np.empty(room, np.int64),
            volumes=np.empty(room, np.int64),
            member_starts=np.zeros(room + 1, np.int64),
            members=np.empty(factors + room, np.int64),
            starts=extended(network.starts, room),
            scopes=extended(network.scopes, axes * room),
            strides=extended(network.strides, axes * room),
            offsets=extended(network.offsets, room),
        )
        heads, stamps = np.full((2, count), -1, np.int64)
        links, listed = np.empty((2, factors + room), np.int64)
        is_loose = np.zeros(factors + room, np.bool_)
        is_loose[:factors] = False if loose is None else loose
        waiting = _Waiting(ranks, heads, links, stamps, listed, is_loose)
        clusters = _grow(forest, waiting, order, factors, max_table, apart)
        if clusters >= 0:
            break
        room *= 4
    tables = factors + clusters
    edges = forest.starts[tables]
    return forest._replace(
        variables=forest.variables[:clusters],
        volumes=forest.volumes[:clusters],
        member_starts=forest.member_starts[: clusters + 1],
        starts=forest.starts[: tables + 1],
        scopes=forest.scopes[:edges].copy(),
        strides=forest.strides[:edges].copy(),
        offsets=forest.offsets[: tables + 1],
    )


def copies_of(forest: Forest) -> int:
    """How many more clusters there are than variables. With none, the forest is exact."""
    return len(forest.variables) - len(forest.sizes)


def bytes_of(forest: Forest) -> int:
    """The memory of the tables that messages in both directions need."""
    return 8 * int(2 * forest.offsets[-1] + 3 * forest.volumes.max(initial=0))


def steps_of(forest: Forest) -> Array:
    """The work of a pass of minima up to each bucket."""
    steps = (forest.volumes + 40) * (2 + np.diff(forest.member_starts))
    return starts_of(steps)[forest.buckets]


@kernel_step(inline=False)
def _enlist(forest: Forest, waiting: _Waiting, table: int) -> None:
    """Put a table in the bucket of its first variable, if it has any."""
    first = -1
    for edge in range(forest.starts[table], forest.starts[table + 1]):
        if first < 0 or waiting.ranks[forest.scopes[edge]] < waiting.ranks[first]:
            first = forest.scopes[edge]
    if first >= 0:
        waiting.links[table], waiting.heads[first] = waiting.heads[first], table


@kernel_step
def _add_scope(forest: Forest, waiting: _Waiting, table: int, cluster: int, message: int) -> None:
    """Keep the message's variables in the order of elimination, so that its parent reads runs."""
    for edge in range(forest.starts[table], forest.starts[table + 1]):
        variable = forest.scopes[edge]
        if waiting.stamps[variable] != cluster:
            waiting.stamps[variable], at = cluster, forest.starts[message + 1]
            while at > forest.starts[message] and (
                waiting.ranks[forest.scopes[at - 1]] > waiting.ranks[variable]
            ):
                forest.scopes[at], at = forest.scopes[at - 1], at - 1
            forest.scopes[at] = variable
            forest.starts[message + 1] += 1
            forest.volumes[cluster] *= forest.sizes[variable]


@kernel_step
def _fill(
    forest: Forest, waiting: _Waiting, left: int, cluster: int, message: int, limit: int
) -> int:
    """Take the largest table, then those that widen it least. Returns how many are left."""
    end = forest.member_starts[cluster]
    while True:
        is_empty, is_crowded = end == forest.member_starts[cluster], left > _MOST_COMPARED
        best, best_score, at = -1, 0.0, 0
        while at < min(left, _MOST_PASSED_OVER):
            table, growth = waiting.tables[at], 1
            for edge in range(forest.starts[table], forest.starts[table + 1]):
                if waiting.stamps[forest.scopes[edge]] != cluster:
                    growth *= forest.sizes[forest.scopes[edge]]
            volume = forest.offsets[table + 1] - forest.offsets[table]
            is_loose = waiting.is_loose[table]
            fits = growth <= limit // forest.volumes[cluster] and not is_loose
            if not is_empty and (growth == 1 or (fits and is_crowded)):
                _add_scope(forest, waiting, table, cluster, message)
                forest.members[end], end, left = table, end + 1, left - 1
                waiting.tables[at] = waiting.tables[left]
                continue
            score = (1 - 1 / volume if is_loose else volume) if is_empty else volume / growth**2
            if (is_empty or fits) and score > best_score:
                best, best_score = at, score
            at += 1
        if best < 0:
            forest.member_starts[cluster + 1] = end
            return left
        waiting.is_loose[message] = waiting.is_loose[waiting.tables[best]]
        _add_scope(forest, waiting, waiting.tables[best], cluster, message)
        forest.members[end], end, left = waiting.tables[best], end + 1, left - 1
        waiting.tables[best] = waiting.tables[left]


@kernel(allocates=False)
def _grow(
    forest: Forest, waiting: _Waiting, order: Array, factors: int, limit: int, apart: int
) -> int:
    """Returns the number of clusters, or -1 if they need more room."""
    for table in range(factors):
        _enlist(forest, waiting, table)
    cluster = 0
    for rank in range(len(order)):
        variable, left = order[rank], 0
        table = waiting.heads[variable]
        while table >= 0:
            waiting.tables[left], left, table = table, left + 1, waiting.links[table]
        while left or cluster == forest.buckets[rank]:
            if cluster == len(forest.variables):
                return -1
            message = factors + cluster
            forest.variables[cluster], forest.volumes[cluster] = variable, forest.sizes[variable]
            forest.starts[message + 1], waiting.stamps[variable] = forest.starts[message], cluster
            left = _fill(forest, waiting, left, cluster, message, limit if rank >= apart else 1)
            volume = 1
            for edge in range(forest.starts[message], forest.starts[message + 1]):
                forest.strides[edge], volume = volume, volume * forest.sizes[forest.scopes[edge]]
            forest.offsets[message + 1] = forest.offsets[message] + volume
            _enlist(forest, waiting, message)
            cluster += 1
        forest.buckets[rank + 1] = cluster
    return cluster
