"""Depth-first branch and bound, which gives a variable a state or else rules that state out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.consistency import Node, living, propagate, rule_out
from tnbp.engine.relaxed.costs import CostNetwork, starts_of
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pinned import pin

_PAUSED, _FOUND, _FINISHED, _FULL = range(4)
_LEAST_GAIN = 1e-4  # of the room below the goal: smaller moves are not worth their time
_PLACES = "living", "open", "closed", "bound"  # in the node's values
_COUNTS = "epoch", "trail", "depth", "steps", "culprit", "decided", "last_failed", "is_leaf"
_STATE = np.dtype(
    [(name, "i8") for name in _PLACES + _COUNTS] + [("goal", "f8"), ("least_gain", "f8")]
)


class _Path(NamedTuple):
    """The decisions from the root to the node, and what the failures so far have taught."""

    variables: Array
    states: Array
    trails: Array  # the length of the trail before each
    failures: Array  # for each variable, one plus the failures of its factors, on average
    solution: Array


class BranchAndBound:
    """A search that can be paused, and given a lower goal.

    Attributes:
        is_finished: No assignment is left that costs less than the last goal.
        is_stuck: The trail would pass the memory limit.
        steps: The work so far.
    """

    def __init__(self, network: CostNetwork, memory: int) -> None:
        count, self._memory = len(network.sizes), memory
        taken = len(network.unary) + starts_of(network.sizes[network.scopes])
        parts = [network.unary, np.zeros(taken[-1] - taken[0]), network.sizes]
        parts += [np.diff(network.edge_starts), np.zeros(len(network.starts) - 1), network.constant]
        values, state = np.concatenate(parts), np.zeros(1, _STATE)[0]
        ends = np.cumsum([len(part) for part in parts])
        state["living"], state["open"], state["closed"], state["bound"] = ends[1:5]
        values[ends[1] : ends[2]] = np.add.reduceat(
            network.unary < math.inf, network.firsts[:-1], dtype=np.int64
        )
        state["decided"] = state["last_failed"] = -1
        largest, states = np.diff(network.offsets).max(initial=1), network.sizes.max(initial=1)
        self._fields = Node(
            network=network,
            state=state,
            values=values,
            taken=taken,
            saved=np.zeros(len(values), np.int64),
            trail_places=np.empty(4 * len(values), np.int64),
            trail_values=np.empty(4 * len(values)),
            queues=np.tile(np.arange(count), (3, 1)),
            lengths=np.full(3, count, np.int64),
            is_queued=np.ones((3, count), np.bool_),
            favourites=np.zeros(count, np.int64),
            gains=np.empty(states),
            totals=np.empty(states),
            places=np.empty(largest, np.int64),
            sums=np.empty(largest),
        )
        self._node, self._state = pin(self._fields), state
        variables, chosen, trails, solution = np.zeros((4, count), np.int64)
        self._path = _Path(variables, chosen, trails, np.ones(count), solution)
        self.is_finished = self.is_stuck = False

    @property
    def steps(self) -> int:
        return int(self._state["steps"])

    def advance(self, goal: float, steps: float) -> Array | None:
        """Search for about so many steps, or until an assignment costs less than the goal."""
        self._state["goal"] = goal
        outcome = _search(self._node, self._path, self.steps + int(steps))
        self.is_finished = outcome == _FINISHED
        if outcome == _FULL:
            self._lengthen_trail()
        return self._path.solution.copy() if outcome == _FOUND else None

    def _lengthen_trail(self) -> None:
        places, values = self._fields.trail_places, self._fields.trail_values
        # A trail of a few times the network's own size is granted whatever the limit.
        self.is_stuck = 48 * len(places) > self._memory and len(places) > 8 * len(
            self._fields.values
        )
        if not self.is_stuck:
            self._fields = self._fields._replace(
                trail_places=np.tile(places, 2), trail_values=np.tile(values, 2)
            )
            self._node = pin(self._fields)


@kernel_step
def _choose_variable(node: Node, path: _Path) -> int:
    """The last to fail, or else the one with the most troublesome factors for each living state."""
    best, highest = -1, 0.0
    for variable in range(len(path.solution)):
        factors = node.values[node.state.open + variable]
        if factors and living(node, variable) > 1:
            if variable == node.state.last_failed:
                return variable
            score = factors * path.failures[variable] / living(node, variable)
            if score > highest:
                best, highest = variable, score
    node.state.steps += 2 * len(path.solution)
    return best


@kernel_step(inline=False)
def _cheapest_state(node: Node, variable: int) -> int:
    first, best = node.network.firsts[variable], node.favourites[variable]
    for state in range(node.network.sizes[variable]):
        best = state if node.values[first + state] < node.values[first + best] else best
    return int(best)


@kernel_step
def _backtrack(node: Node, path: _Path) -> None:
    """Undo the last decision, and rule out its state."""
    state = node.state
    state.depth -= 1
    state.steps += 3 * (state.trail - path.trails[state.depth])
    while state.trail > path.trails[state.depth]:
        state.trail -= 1
        node.values[node.trail_places[state.trail]] = node.trail_values[state.trail]
    state.epoch += 1
    variable = path.variables[state.depth]
    rule_out(node, variable, node.network.firsts[variable] + path.states[state.depth])


@kernel_step
def _decide(node: Node, path: _Path, variable: int) -> None:
    state, first = node.state, node.network.firsts[variable]
    chosen, depth = _cheapest_state(node, variable), state.depth
    state.trail = state.trail if depth else 0  # the root is never undone
    path.variables[depth], path.states[depth], path.trails[depth] = variable, chosen, state.trail
    state.depth, state.epoch = depth + 1, state.epoch + 1
    for other in range(node.network.sizes[variable]):
        if other != chosen and node.values[first + other] < math.inf:
            rule_out(node, variable, first + other)


@kernel_step
def _note_failure(node: Node, path: _Path) -> None:
    network, state = node.network, node.state
    state.last_failed = state.decided if state.decided >= 0 else state.last_failed
    if state.culprit >= 0:
        for edge in range(network.starts[state.culprit], network.starts[state.culprit + 1]):
            variable = network.scopes[edge]
            path.failures[variable] += 1 / (
                network.edge_starts[variable + 1] - network.edge_starts[variable]
            )


@kernel(allocates=False)
def _search(node: Node, path: _Path, last_step: int) -> int:
    state = node.state
    while state.steps < last_step:
        if state.trail + 2 * len(node.values) > len(node.trail_places):
            return _FULL
        room = state.goal - node.values[state.bound]
        state.least_gain, state.culprit = _LEAST_GAIN * room if room < math.inf else 0.0, -1
        if state.is_leaf or not propagate(node):
            _note_failure(node, path)
            if not state.depth:
                return _FINISHED
            _backtrack(node, path)
            state.decided, state.is_leaf = -1, False
            continue
        state.last_failed = -1 if state.decided == state.last_failed else state.last_failed
        state.decided = _choose_variable(node, path)
        if state.decided < 0:
            for variable in range(len(path.solution)):
                path.solution[variable] = _cheapest_state(node, variable)
            state.is_leaf = True
            return _FOUND
        _decide(node, path, state.decided)
    return _PAUSED
