"""Soft arc consistency: moving costs between factors and states, so that a bound gathers.

Every move keeps the cost of each living assignment, and leaves no cost negative. So the bound is
true wherever the moves stop. The order of the moves is that of existential directional arc
consistency (de Givry, Heras, Zytnicki and Larrosa, 2005), for factors of any order.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.costs import CostNetwork
from tnbp.support.compiled.jit import kernel_step

NARROWED, RAISED, DOUBTED = range(3)
"""The queues: variables that lost a state, whose costs rose, and whose best state may be beaten."""

_STEPS_PER_LOOK = 40
_MOVES_PER_VARIABLE = 8  # with factors of three variables, costs could go round for ever


class Node(NamedTuple):
    """The network at one node of the search.

    All that backtracking restores is in `values`: each state's cost, which is infinite once it is
    ruled out; what each edge has taken from its factor, for each state; and from the places that
    `state` names, each variable's living states and open factors, whether each factor is closed,
    and the bound. A factor is closed once its costs have gone to its last free variable.
    """

    network: CostNetwork
    state: Any
    values: Array
    taken: Array  # where each edge's numbers begin in the values
    saved: Array  # the last epoch in which each value went on the trail
    trail_places: Array
    trail_values: Array
    queues: Array  # (3, variables)
    lengths: Array
    is_queued: Array
    favourites: Array  # for each variable, the state that its factors last agreed on
    gains: Array
    totals: Array
    places: Array
    sums: Array


@kernel_step
def assign(node: Node, place: int, value: float) -> None:
    """Change one of the values, so that backtracking can undo it."""
    state = node.state
    if node.saved[place] != state.epoch:
        node.saved[place] = state.epoch
        node.trail_places[state.trail], node.trail_values[state.trail] = place, node.values[place]
        state.trail += 1
    node.values[place] = value


@kernel_step
def living(node: Node, variable: int) -> int:
    """How many states a variable has left."""
    return int(node.values[node.state.living + variable])


@kernel_step
def enqueue(node: Node, queue: int, variable: int) -> None:
    if not node.is_queued[queue, variable]:
        node.is_queued[queue, variable], node.queues[queue, node.lengths[queue]] = True, variable
        node.lengths[queue] += 1


@kernel_step
def _dequeue(node: Node, queue: int) -> int:
    """The variable with the highest number, since costs move towards the low ones."""
    node.lengths[queue] -= 1
    last = best = node.lengths[queue]
    for at in range(max(0, last - 64), last if queue == RAISED else 0):
        best = at if node.queues[queue, at] > node.queues[queue, best] else best
    variable, node.queues[queue, best] = node.queues[queue, best], node.queues[queue, last]
    node.is_queued[queue, variable] = False
    return int(variable)


@kernel_step(inline=False)
def rule_out(node: Node, variable: int, place: int) -> None:
    """Remove a living state."""
    assign(node, place, math.inf)
    assign(node, node.state.living + variable, living(node, variable) - 1.0)
    enqueue(node, NARROWED, variable)


@kernel_step(inline=False)
def _tidy(node: Node, variable: int) -> bool:
    """Move a variable's least cost to the bound, and rule out states. False if the node fails."""
    values, state, least = node.values, node.state, math.inf
    first, last = node.network.firsts[variable], node.network.firsts[variable + 1]
    for place in range(first, last):
        least = min(least, values[place])
    room = state.goal - values[state.bound]
    if least >= room:
        return False
    if least > 0:
        assign(node, state.bound, values[state.bound] + least)
    for place in range(first, last):
        if room <= values[place] < math.inf:
            rule_out(node, variable, place)
        elif least > 0 and values[place] < math.inf:
            assign(node, place, values[place] - least)
    return True


@kernel_step
def _look_at_pair(node: Node, edge: int, in_full: bool, start: int, end: int) -> float:
    """`_look` for a factor of two variables, which needs no list of places."""
    network, values, index = node.network, node.values, np.uint64
    factor = index(network.owners[index(edge)])
    other = index(2 * network.starts[factor] + 1 - edge)
    first, neighbour = (
        network.firsts[index(network.scopes[index(edge)])],
        index(network.scopes[other]),
    )
    theirs, taken, size = (
        index(network.firsts[neighbour]),
        index(node.taken[other]),
        network.sizes[neighbour],
    )
    stride, greatest = index(network.strides[other]), 0.0
    for state in range(start, end):
        least = 0.0
        if values[index(first + state)] < math.inf:
            least, row = (
                math.inf,
                index(network.offsets[factor] + state * network.strides[index(edge)]),
            )
            for at in range(index(size)):
                own = values[theirs + at]
                own = own if in_full or own == math.inf else 0.0
                least = min(least, network.entries[row + at * stride] - values[taken + at] + own)
            least -= values[index(node.taken[index(edge)] + state)]
            node.state.steps += 2 * size
        node.gains[index(state)], greatest = least, max(greatest, least)
    node.state.steps += _STEPS_PER_LOOK
    return greatest


@kernel_step(inline=False)
def _look(node: Node, edge: int, in_full: bool, start: int, end: int) -> float:
    """Write the least that a factor costs with some states of one variable. Returns the greatest.

    `in_full` counts in the costs of the other variables' states.
    """
    network, values, places, sums = node.network, node.values, node.places, node.sums
    factor, count = network.owners[edge], 1
    if network.starts[factor + 1] - network.starts[factor] == 2:
        return _look_at_pair(node, edge, in_full, start, end)
    places[0], sums[0] = network.offsets[factor], 0.0
    for other in range(network.starts[factor], network.starts[factor + 1]):
        if other == edge:
            continue
        variable, taken = network.scopes[other], node.taken[other]
        first, block = network.firsts[variable], living(node, variable) * count
        filled = block
        for state in range(network.sizes[variable]):
            if values[first + state] < math.inf:
                cost = (values[first + state] if in_full else 0.0) - values[taken + state]
                block -= count  # the first block is read by all, so it is written last
                for at in range(count):
                    places[block + at] = places[at] + state * network.strides[other]
                    sums[block + at] = sums[at] + cost
        count = filled
    first, greatest = network.firsts[network.scopes[edge]], 0.0
    for state in range(start, end):
        least = 0.0
        if values[first + state] < math.inf:
            least, own = math.inf, state * network.strides[edge]
            for at in range(np.uint64(count)):
                least = min(least, network.entries[np.uint64(places[at] + own)] + sums[at])
            least -= values[node.taken[edge] + state]
            node.state.steps += count
        node.gains[state], greatest = least, max(greatest, least)
    node.state.steps += 2 * _STEPS_PER_LOOK + 4 * count
    return greatest


@kernel_step(inline=False)
def _take(node: Node, edge: int) -> bool:
    """Move the gains from a factor to a variable's states. False if the node fails."""
    variable = node.network.scopes[edge]
    first, taken = node.network.firsts[variable], node.taken[edge]
    for state in range(node.network.sizes[variable]):
        gain = node.gains[state]
        if gain == math.inf:
            rule_out(node, variable, first + state)
        elif gain > 0:
            assign(node, first + state, node.values[first + state] + gain)
            assign(node, taken + state, node.values[taken + state] + gain)
    node.state.culprit = node.network.owners[edge]
    node.state.steps += _STEPS_PER_LOOK
    return _tidy(node, variable)


@kernel_step(inline=False)
def _project(node: Node, edge: int, in_full: bool) -> bool:
    """Give a variable what a factor costs at least. `in_full` draws on its neighbours too."""
    network, values = node.network, node.values
    variable, factor = network.scopes[edge], network.owners[edge]
    least_gain = node.state.least_gain if in_full else 0.0
    if _look(node, edge, in_full, 0, network.sizes[variable]) <= least_gain:
        return True
    enqueue(node, RAISED, variable)
    start, end = network.starts[factor], network.starts[factor + 1] if in_full else 0
    for other in range(start, end):
        first, taken = network.firsts[network.scopes[other]], node.taken[other]
        for state in range(network.sizes[network.scopes[other]] if other != edge else 0):
            if 0 < values[first + state] < math.inf:
                assign(node, taken + state, values[taken + state] - values[first + state])
                assign(node, first + state, 0.0)
    if not _take(node, edge):
        return False
    for other in range(start, end):  # they get back what was not needed
        size = network.sizes[network.scopes[other]]
        if other != edge and _look(node, other, False, 0, size) > 0 and not _take(node, other):
            return False
    return True


@kernel_step
def _is_open(node: Node, edge: int) -> bool:
    return bool(node.values[node.state.closed + node.network.owners[edge]] == 0)


@kernel_step
def _after_narrowing(node: Node, variable: int) -> bool:
    """Project a variable's factors on their other free variables."""
    network = node.network
    if not _tidy(node, variable):
        return False
    enqueue(node, RAISED, variable)
    for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
        edge = network.edges[at]
        if not _is_open(node, edge):
            continue
        factor, free, last_free = network.owners[edge], 0, edge
        for other in range(network.starts[factor], network.starts[factor + 1]):
            if living(node, network.scopes[other]) > 1:
                free, last_free = free + 1, other
        if free <= 1:
            assign(node, node.state.closed + factor, 1.0)
        for other in range(network.starts[factor], network.starts[factor + 1]):
            if free <= 1:
                place = node.state.open + network.scopes[other]
                assign(node, place, node.values[place] - 1)
            is_due = other != edge and living(node, network.scopes[other]) > 1
            if (other == last_free if free <= 1 else is_due) and not _project(node, other, False):
                return False
    return True


@kernel_step
def _after_raising(node: Node, variable: int) -> bool:
    """Pass a variable's costs on to the lowest free variable of each of its factors."""
    network = node.network
    enqueue(node, DOUBTED, variable)
    for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
        edge = lowest = network.edges[at]
        if not _is_open(node, edge):
            continue
        factor = network.owners[edge]
        for other in range(network.starts[factor + 1] - 1, network.starts[factor] - 1, -1):
            if living(node, network.scopes[other]) > 1:
                enqueue(node, DOUBTED, network.scopes[other])
                lowest = other
        if lowest != edge and not _project(node, lowest, True):
            return False
    return True


@kernel_step(inline=False)
def _add_gains(node: Node, variable: int, start: int, end: int) -> int:
    """Total what some states of a variable would cost with all of its factors. Returns the best."""
    network, best = node.network, start
    for state in range(start, end):
        node.totals[state] = node.values[network.firsts[variable] + state]
    for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
        if end == start + 1 and node.totals[start] > node.state.least_gain:
            break
        if _is_open(node, network.edges[at]):
            _look(node, network.edges[at], True, start, end)
            for state in range(start, end):
                node.totals[state] += node.gains[state]
    for state in range(start, end):
        best = state if node.totals[state] < node.totals[best] else best
    return best


@kernel_step
def _after_doubt(node: Node, variable: int) -> bool:
    """If no state is free of cost in all of a variable's factors, gather from them all."""
    network, favourite = node.network, node.favourites[variable]
    if living(node, variable) == 1:
        return True
    if node.totals[_add_gains(node, variable, favourite, favourite + 1)] <= node.state.least_gain:
        return True
    node.favourites[variable] = favourite = _add_gains(node, variable, 0, network.sizes[variable])
    if node.totals[favourite] <= node.state.least_gain:
        return True
    bound = node.values[node.state.bound]
    for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
        if _is_open(node, network.edges[at]) and not _project(node, network.edges[at], True):
            return False
    if node.values[node.state.bound] <= bound:  # factors that overlap promised the same costs
        while node.lengths[RAISED]:
            _dequeue(node, RAISED)
    return True


@kernel_step(inline=False)
def propagate(node: Node) -> bool:
    """Work off the queues. False if no assignment below this node costs less than the goal."""
    variables, tidied, holds = len(node.favourites), -math.inf, True
    moves = _MOVES_PER_VARIABLE * variables
    while holds:
        if node.lengths[NARROWED]:
            holds = _after_narrowing(node, _dequeue(node, NARROWED))
        elif node.lengths[RAISED] and moves:
            holds, moves = _after_raising(node, _dequeue(node, RAISED)), moves - 1
        elif node.lengths[DOUBTED] and moves:
            holds, moves = _after_doubt(node, _dequeue(node, DOUBTED)), moves - 1
        elif node.values[node.state.bound] > tidied:
            tidied = node.values[node.state.bound]
            holds = tidied < node.state.goal
            for variable in range(variables):
                if holds and living(node, variable) > 1:
                    holds = _tidy(node, variable)
                    node.state.steps += 8
            node.state.steps += variables
        else:
            break
    for queue in range(3):
        for at in range(node.lengths[queue]):
            node.is_queued[queue, node.queues[queue, at]] = False
        node.lengths[queue] = 0
    return holds
