"""Good assignments without a proof: annealing, and exact contraction of one part at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, magnitude, restrict, with_states
from tnbp.engine.relaxed.effort import STEPS_PER_CALL, SearchEffort
from tnbp.engine.relaxed.order import fill_order
from tnbp.engine.relaxed.relaxation import MiniBuckets
from tnbp.support.compiled.jit import kernel, kernel_step

_STEPS_PER_PROPOSAL = 15
_MOST_DRAWS = 1 << 16
_QUENCH_SWEEPS = 8
_STEPS_PER_PART = 600_000  # the interpreter's share
_NEVER_ACCEPTED = 20.0  # a rise of so many temperatures


def softened(network: CostNetwork) -> CostNetwork:
    """The network with finite costs: each zero costs more than all else together."""
    penalty = 2 * magnitude(network) + 1
    unary, entries = np.minimum(network.unary, penalty), np.minimum(network.entries, penalty)
    return network._replace(unary=unary, entries=entries)


class Annealer:
    """Metropolis moves of one variable at a time, in a network of finite costs.

    Attributes:
        states: Where the walk stands.
    """

    def __init__(
        self, network: CostNetwork, effort: SearchEffort, generator: np.random.Generator
    ) -> None:
        self._network, self._effort, self._generator = network, effort, generator
        self.states = generator.integers(network.sizes)
        self._fields, self._places = network.unary.copy(), network.offsets[:-1].copy()
        _gather_fields(network, self.states, self._fields, self._places)

    def anneal(self, sweeps: int) -> Iterator[None]:
        """Cool from where most variables can move to where few can. Yields between kernels."""
        yield from self._sweep(np.zeros(_QUENCH_SWEEPS))
        network = self._network
        rises = self._fields - self._fields[network.firsts[:-1] + self.states].repeat(network.sizes)
        rises[rises <= 1e-9 * rises.max()] = math.inf
        least = np.minimum.reduceat(rises, network.firsts[:-1])
        if (least < math.inf).any():
            low, high = np.quantile(least[least < math.inf], [0.1, 0.5])
            yield from self._sweep(np.geomspace(high / 2, low / 10, sweeps))
            yield from self._sweep(np.zeros(_QUENCH_SWEEPS))

    def _sweep(self, temperatures: Array) -> Iterator[None]:
        network, count = self._network, len(self.states)
        most_steps = _STEPS_PER_PROPOSAL * count + 4 * len(network.scopes)
        run = max(1, min(_MOST_DRAWS // count, STEPS_PER_CALL // most_steps))
        for start in range(0, len(temperatures), run):
            part = temperatures[start : start + run]
            draws = self._generator.random((len(part), count))
            steps = _metropolis(network, self.states, self._fields, self._places, part, draws)
            self._effort.spend(steps + _STEPS_PER_PROPOSAL * draws.size + 20_000)
            yield


def improve_part(
    network: CostNetwork,
    states: Array,
    count: int,
    max_table: int,
    effort: SearchEffort,
    generator: np.random.Generator,
) -> Array:
    """The best assignment that differs only in a random part of at most `count` variables.

    The part is a connected region, less the variables that make it too wide to contract.
    """
    free = np.zeros(len(states), np.bool_)
    _grow_region(network, generator.random(count), free, np.empty(len(states), np.int64))
    region, outer = restrict(network, with_states(network, states, free))
    ordering = fill_order(region, max_table, generator)
    free = np.ones(len(region.sizes), np.bool_)
    free[ordering.cutset] = False
    part, inner = restrict(region, with_states(region, outer.narrow(states), free))
    # Noise far below any cost breaks ties at random, so that the walk crosses plateaus.
    noise = 1e-10 * part.entries.max(initial=1e-3) * generator.random(len(part.unary))
    part = part._replace(unary=part.unary + noise)
    order = np.searchsorted(inner.variables, ordering.variables[: ordering.fitted])
    buckets = MiniBuckets(part, grow_forest(part, order, max_table), effort, hard=True)
    effort.spend(
        _STEPS_PER_PART + ordering.steps + 20 * len(network.scopes) + 20 * len(region.entries)
    )
    buckets.forward()
    return outer.widen(inner.widen(buckets.decode()))


@kernel_step(inline=False)
def _add_row(
    network: CostNetwork, states: Array, fields: Array, edge: int, place: int, sign: float
) -> int:
    """Add to a variable's fields what a factor costs with each state, from its present entry."""
    variable, stride = network.scopes[edge], network.strides[edge]
    first, row = network.firsts[variable], place - states[variable] * stride
    for state in range(network.sizes[variable]):
        fields[np.uint64(first + state)] += sign * network.entries[np.uint64(row + state * stride)]
    return int(8 + network.sizes[variable])


@kernel(allocates=False)
def _gather_fields(network: CostNetwork, states: Array, fields: Array, places: Array) -> None:
    """A state's field is what it and its factors would cost, given the other variables."""
    for edge in range(len(network.scopes)):
        places[network.owners[edge]] += states[network.scopes[edge]] * network.strides[edge]
    for edge in range(len(network.scopes)):
        _add_row(network, states, fields, edge, places[network.owners[edge]], 1.0)


@kernel(allocates=False)
def _metropolis(
    network: CostNetwork,
    states: Array,
    fields: Array,
    places: Array,
    temperatures: Array,
    draws: Array,
) -> int:
    """A sweep at each temperature. One draw proposes a state, and what is left of it decides."""
    steps = 0
    for sweep in range(len(temperatures)):
        for variable in range(len(states)):
            draw, old = draws[sweep, variable] * (network.sizes[variable] - 1), states[variable]
            new, first = int(draw) + (int(draw) >= old), network.firsts[variable]
            rise = fields[first + new] - fields[first + old]
            if rise > _NEVER_ACCEPTED * temperatures[sweep]:
                continue
            if rise > 0 and draw - int(draw) >= math.exp(-rise / temperatures[sweep]):
                continue
            for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
                edge = network.edges[at]
                factor, move = network.owners[edge], (new - old) * network.strides[edge]
                for other in range(network.starts[factor], network.starts[factor + 1]):
                    if other != edge:
                        steps += _add_row(network, states, fields, other, places[factor], -1.0)
                        steps += _add_row(
                            network, states, fields, other, places[factor] + move, 1.0
                        )
                places[factor] += move
            states[variable] = new
    return steps


@kernel(allocates=False)
def _grow_region(network: CostNetwork, draws: Array, seen: Array, queue: Array) -> None:
    """Mark a variable for each draw: one of the earliest that border on the region so far."""
    end = 0
    for taken in range(len(draws)):
        if taken == end:
            variable = int(draws[taken] * len(seen))
            while seen[variable]:
                variable = (variable + 1) % len(seen)
            queue[end], seen[variable], end = variable, True, end + 1
        at = taken + int(draws[taken] * (end - taken))
        variable, queue[at] = queue[at], queue[taken]
        queue[taken] = variable
        for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
            factor = network.owners[network.edges[at]]
            for edge in range(network.starts[factor], network.starts[factor + 1]):
                other = network.scopes[edge]
                if not seen[other]:
                    queue[end], seen[other], end = other, True, end + 1
    for at in range(len(draws), end):
        seen[queue[at]] = False
