"""Kernels that pass messages over a forest of mini-buckets, in costs.

A cluster of weight w sends its parent -w ln Σ exp(-joint / w) over its variable, or the least cost
if the pass is `hard`. Its belief is `joint / w + backward`, less a constant. Each copy of a
variable also has a `shift`, a cost for each state, through which the copies come to agree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import Forest
from tnbp.support.compiled.jit import kernel, kernel_step

BLOCK = 256
"""A joint table is walked in blocks of at least so many entries, which share a list of places."""

_NEGLIGIBLE = 40.0  # a term this much costlier than another cannot change their sum
_LARGEST_SHIFT = 1e100  # round cycles with zeros, belief propagation's shifts can grow without end


class ClusterTables(NamedTuple):
    """The numbers of a pass. A cluster's shifts and beliefs begin at its place in `firsts`."""

    unary: Array
    unary_firsts: Array
    entries: Array
    backward: Array  # laid out as the entries
    weights: Array
    entropies: Array  # of each copy, given its message's variables
    firsts: Array
    shifts: Array
    moves: Array  # a step adds to what is here, and then moves the shifts by the sum
    beliefs: Array  # of each copy, normalised
    joint: Array
    sums: Array
    inner: Array  # entry i of block b is at `outer[b] + inner[i]` in the table at hand
    outer: Array
    strides: Array  # of each variable in the table at hand, and otherwise zero


@kernel_step(inline=False)
def _find_places(forest: Forest, tables: ClusterTables, cluster: int, table: int) -> int:
    """Fill `inner` and `outer` for one of a cluster's tables. Returns the length of a block."""
    for edge in range(forest.starts[table], forest.starts[table + 1]):
        tables.strides[forest.scopes[edge]] = forest.strides[edge]
    message = len(forest.starts) - 1 - len(forest.variables) + cluster
    tables.inner[0], tables.outer[0] = 0, forest.offsets[table]
    block = blocks = 1
    for edge in range(forest.starts[message] - 1, forest.starts[message + 1]):
        variable = (
            forest.variables[cluster] if edge < forest.starts[message] else forest.scopes[edge]
        )
        size, stride = forest.sizes[variable], np.uint64(tables.strides[variable])
        tables.strides[variable] = 0
        if block < BLOCK:
            places, filled, block = tables.inner, block, block * size
        else:
            places, filled, blocks = tables.outer, blocks, blocks * size
        for at in range(np.uint64(filled * (size - 1))):
            places[at + np.uint64(filled)] = places[at] + stride
    return block


@kernel_step(inline=False)
def _add_up(forest: Forest, tables: ClusterTables, cluster: int) -> None:
    """Write a cluster's joint table."""
    volume, size = forest.volumes[cluster], forest.sizes[forest.variables[cluster]]
    joint, entries, inner = tables.joint, tables.entries, tables.inner
    for state in range(size):
        shift = tables.shifts[tables.firsts[cluster] + state]
        for at in range(state, volume, size):
            joint[np.uint64(at)] = shift
    for member in range(forest.member_starts[cluster], forest.member_starts[cluster + 1]):
        block = _find_places(forest, tables, cluster, forest.members[member])
        for number in range(volume // block):
            start, base = np.uint64(number * block), tables.outer[number]
            for at in range(np.uint64(block)):
                joint[start + at] += entries[base + inner[at]]


@kernel_step(inline=False)
def _soft_least(costs: Array, start: int, end: int, gap: int, weight: float) -> float:
    """-w ln Σ exp(-cost / w) over some evenly spaced costs. With no weight, their least."""
    least, total = math.inf, 0.0
    for at in range(start, end, gap):
        least = min(least, costs[np.uint64(at)])
    if weight == 0 or least == math.inf:
        return least
    for at in range(start, end, gap):
        excess = (costs[np.uint64(at)] - least) / weight
        if excess < _NEGLIGIBLE:
            total += math.exp(-excess) if excess else 1.0
    return least - weight * math.log(total)


@kernel_step(inline=False)
def _believe(forest: Forest, tables: ClusterTables, cluster: int, hard: bool) -> None:
    """Turn the joint table into the cluster's belief, and write that of its variable."""
    volume, size = forest.volumes[cluster], forest.sizes[forest.variables[cluster]]
    offset = forest.offsets[len(forest.starts) - 1 - len(forest.variables) + cluster]
    scale, first, softness = 1 / tables.weights[cluster], tables.firsts[cluster], 1.0 - hard
    for row in range(volume // size):
        backward = tables.backward[offset + row]
        for at in range(np.uint64(row * size), np.uint64((row + 1) * size)):
            tables.joint[at] = tables.joint[at] * scale + backward
    for state in range(size):
        tables.beliefs[first + state] = _soft_least(tables.joint, state, volume, size, softness)
    total = _soft_least(tables.beliefs, first, first + size, 1, softness)
    for state in range(size if total < math.inf else 0):
        tables.beliefs[first + state] -= total


@kernel_step
def _match(forest: Forest, tables: ClusterTables, rank: int, step: float, loopy: bool) -> None:
    """Move the shifts of a variable's copies by a step towards agreement.

    For a bound they keep adding up to the variable's own cost. In `loopy` belief propagation each
    is that cost plus what the other copies have heard.
    """
    start, end = forest.buckets[rank], forest.buckets[rank + 1]
    variable = forest.variables[start]
    for state in range(forest.sizes[variable]):
        own = tables.unary[tables.unary_firsts[variable] + state]
        heard = weights = 0.0
        for cluster in range(start, end):
            at = tables.firsts[cluster] + state
            heard += tables.weights[cluster] * tables.beliefs[at]
            weights += tables.weights[cluster]
        if heard == math.inf:
            for cluster in range(start, end):
                tables.shifts[tables.firsts[cluster] + state] = math.inf
            continue
        agreed = heard / weights
        if loopy:
            agreed = heard + own
            for cluster in range(start, end):
                agreed -= tables.shifts[tables.firsts[cluster] + state]
        for cluster in range(start, end):
            at = tables.firsts[cluster] + state
            tables.moves[at] += step * tables.weights[cluster] * (agreed - tables.beliefs[at])
            shift = max(min(tables.shifts[at] + tables.moves[at], _LARGEST_SHIFT), -_LARGEST_SHIFT)
            tables.shifts[at] = own if cluster == end - 1 and not loopy else shift
            own -= shift
    for cluster in range(start, end if loopy else start):
        first, last = tables.firsts[cluster], tables.firsts[cluster + 1]
        least = _soft_least(tables.shifts, first, last, 1, 0.0)
        for at in range(first, last if least < math.inf else first):
            tables.shifts[at] -= least


@kernel(allocates=False)
def pass_forward(
    forest: Forest,
    tables: ClusterTables,
    start: int,
    end: int,
    hard: bool,
    step: float,
    loopy: bool,
) -> None:
    """Eliminate some buckets, each after a step of matching its copies."""
    factors = len(forest.starts) - 1 - len(forest.variables)
    for rank in range(start, end):
        first, last = forest.buckets[rank], forest.buckets[rank + 1]
        if last > first + 1 and step:
            for cluster in range(first, last):
                _add_up(forest, tables, cluster)
                _believe(forest, tables, cluster, hard)
            _match(forest, tables, rank, step, loopy)
        for cluster in range(first, last):
            _add_up(forest, tables, cluster)
            size, offset = (
                forest.sizes[forest.variables[cluster]],
                forest.offsets[factors + cluster],
            )
            weight, joint = tables.weights[cluster], tables.joint
            for row in range(forest.volumes[cluster] // size):
                if hard:
                    least = math.inf
                    for at in range(np.uint64(row * size), np.uint64((row + 1) * size)):
                        least = min(least, joint[at])
                else:
                    least = _soft_least(joint, row * size, (row + 1) * size, 1, weight)
                tables.entries[offset + row] = least


@kernel_step
def _send_back(forest: Forest, tables: ClusterTables, cluster: int, table: int, hard: bool) -> None:
    """Give one of a cluster's tables the belief over its variables, less its own entries."""
    start, end = forest.offsets[table], forest.offsets[table + 1]
    joint, backward, inner = tables.joint, tables.backward, tables.inner
    for at in range(start, end):
        backward[at], tables.sums[at - start] = math.inf, 0.0
    block = _find_places(forest, tables, cluster, table)
    for number in range(forest.volumes[cluster] // block):
        first, base = np.uint64(number * block), tables.outer[number]
        for at in range(np.uint64(block)):
            backward[base + inner[at]] = min(backward[base + inner[at]], joint[first + at])
    is_summed = not hard and end - start < forest.volumes[cluster]
    for number in range(forest.volumes[cluster] // block if is_summed else 0):
        first, base = np.uint64(number * block), tables.outer[number]
        for at in range(np.uint64(block)):
            excess = joint[first + at] - backward[base + inner[at]]
            if excess < _NEGLIGIBLE:
                tables.sums[base + inner[at] - np.uint64(start)] += (
                    math.exp(-excess) if excess else 1.0
                )
    child = table - (len(forest.starts) - 1 - len(forest.variables))
    scale = 1 / tables.weights[child] if child >= 0 else 1.0
    for at in range(start, end):
        if backward[at] < math.inf:
            total = math.log(tables.sums[at - start]) if is_summed else 0.0
            backward[at] -= total + tables.entries[at] * scale


@kernel_step
def _entropy(forest: Forest, tables: ClusterTables, cluster: int, offset: int) -> float:
    """Of a copy given its message's variables, once the joint table holds the belief."""
    size, entropy = forest.sizes[forest.variables[cluster]], 0.0
    for row in range(forest.volumes[cluster] // size):
        given = (
            tables.backward[offset + row] + tables.entries[offset + row] / tables.weights[cluster]
        )
        for at in range(row * size, (row + 1) * size if given < _NEGLIGIBLE else 0):
            if tables.joint[at] < _NEGLIGIBLE:
                entropy += math.exp(-tables.joint[at]) * (tables.joint[at] - given)
    return entropy


@kernel(allocates=False)
def pass_backward(
    forest: Forest, tables: ClusterTables, start: int, end: int, hard: bool, first_heard: int
) -> None:
    """Find the beliefs of some buckets, last first, after a forward pass of finite cost.

    The tables from `first_heard` on get a message back.
    """
    factors = len(forest.starts) - 1 - len(forest.variables)
    for rank in range(end - 1, start - 1, -1):
        first, last = forest.buckets[rank], forest.buckets[rank + 1]
        for cluster in range(first, last):
            message = factors + cluster
            offset = forest.offsets[message]
            if forest.starts[message] == forest.starts[message + 1]:
                tables.backward[offset] = -tables.entries[offset] / tables.weights[cluster]
            _add_up(forest, tables, cluster)
            _believe(forest, tables, cluster, hard)
            if last > first + 1 and not hard:
                tables.entropies[cluster] = _entropy(forest, tables, cluster, offset)
            for member in range(forest.member_starts[cluster], forest.member_starts[cluster + 1]):
                if forest.members[member] >= first_heard:
                    _send_back(forest, tables, cluster, forest.members[member], hard)


@kernel(allocates=False)
def decode(forest: Forest, tables: ClusterTables, states: Array) -> None:
    """Give each variable, last first, the cheapest state that its bucket leaves it."""
    for rank in range(len(forest.buckets) - 2, -1, -1):
        first, last = forest.buckets[rank], forest.buckets[rank + 1]
        variable, costs = forest.variables[first], tables.joint
        for state in range(forest.sizes[variable]):
            costs[state] = tables.unary[tables.unary_firsts[variable] + state]
        for member in range(forest.member_starts[first], forest.member_starts[last]):
            table = forest.members[member]
            place, stride = forest.offsets[table], 0
            for edge in range(forest.starts[table], forest.starts[table + 1]):
                if forest.scopes[edge] == variable:
                    stride = forest.strides[edge]
                else:
                    place += states[forest.scopes[edge]] * forest.strides[edge]
            for state in range(forest.sizes[variable]):
                costs[state] += tables.entries[place + state * stride]
        best = 0
        for state in range(forest.sizes[variable]):
            best = state if costs[state] < costs[best] else best
        states[variable] = best


@kernel(allocates=False)
def write_excesses(forest: Forest, tables: ClusterTables, entries: Array) -> None:
    """Write each cluster's joint table less its message, last cluster first."""
    start, factors = 0, len(forest.starts) - 1 - len(forest.variables)
    for cluster in range(len(forest.variables) - 1, -1, -1):
        _add_up(forest, tables, cluster)
        size = forest.sizes[forest.variables[cluster]]
        for at in range(forest.volumes[cluster]):
            sent = tables.entries[forest.offsets[factors + cluster] + at // size]
            entries[start + at] = tables.joint[at] - sent if sent < math.inf else sent
        start += forest.volumes[cluster]
