"""Good assignments without a proof: annealing, and exact contraction of one part at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.bracket import Bracket, Stage
from tnbp.engine.relaxed.clusters import grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, cost_of, magnitude, restrict, with_states
from tnbp.engine.relaxed.effort import STEPS_PER_CALL, SearchEffort
from tnbp.engine.relaxed.order import fill_order
from tnbp.engine.relaxed.relaxation import MiniBuckets
from tnbp.support.compiled.jit import kernel, kernel_step

_STEPS_PER_PROPOSAL = 15
_MOST_DRAWS = 1 << 16
_FIRST_STEPS = 10**8
_QUENCH_SWEEPS, _FEWEST_SWEEPS, _ENOUGH_SWEEPS = 8, 20, 500
_SMALLEST_PART, _PART_TABLES = 16, (1 << 6, 1 << 8, 1 << 10, 1 << 12)
_STEPS_PER_PART = 600_000  # the interpreter's share
_NEVER_ACCEPTED = 20.0  # a rise of so many temperatures


def softened(network: CostNetwork) -> CostNetwork:
    """The network with finite costs: each zero costs more than all else together."""
    penalty = 2 * magnitude(network) + 1
    unary, entries = np.minimum(network.unary, penalty), np.minimum(network.entries, penalty)
    return network._replace(unary=unary, entries=entries)


class LocalSearch:
    """Anneals for ever longer, and improves the incumbent with each result."""

    def __init__(
        self, bracket: Bracket, effort: SearchEffort, generator: np.random.Generator
    ) -> None:
        self._bracket, self._effort, self._generator = bracket, effort, generator

    def run(self) -> Iterator[None]:
        """Yields after a little work, and never ends."""
        bracket, effort, generator = self._bracket, self._effort, self._generator
        size = _STEPS_PER_PROPOSAL * (len(bracket.network.sizes) + len(bracket.network.scopes))
        sweeps = min(max(_FIRST_STEPS // (size + 1), _FEWEST_SWEEPS), _ENOUGH_SWEEPS)
        best = math.inf, 0.3  # the least cost that annealing has reached, and at which quantile
        while len((stage := bracket.stage).network.sizes):
            network, steps, before = softened(stage.network), 0.0, effort.spent
            annealer = Annealer(network, effort, generator)
            quantile = best[1] if generator.random() < 0.5 else generator.uniform(0, 0.7)
            for _ in annealer.anneal(sweeps, quantile):
                steps += effort.spent - before
                yield
                before = effort.spent
            best, states = min(best, (cost_of(network, annealer.states), quantile)), annealer.states
            if stage is bracket.stage and (incumbent := bracket.states()) is not None:
                # Two good assignments differ in scattered places, each of which can go either way.
                alive = with_states(network, incumbent) | with_states(network, states)
                states = min(incumbent, states, key=partial(cost_of, network))
                states = self._improve(network, states, alive, _PART_TABLES[-1])
            bracket.offer(stage, states)
            yield from self._improve_parts(stage, network, states, steps / 3)
            sweeps += sweeps if sweeps < _ENOUGH_SWEEPS else sweeps // 10

    def _improve(self, network: CostNetwork, states: Array, alive: Array, table: int) -> Array:
        free = alive.sum() - len(states) + 1
        table = min(table, max(self._effort.memory // (200 * int(free)), 1))
        return improve_within(network, states, alive, table, self._effort, self._generator)

    def _improve_parts(
        self, stage: Stage, network: CostNetwork, states: Array, steps: float
    ) -> Iterator[None]:
        """Contract random regions, until so many steps in a row have gained nothing."""
        effort, generator, count = self._effort, self._generator, len(states)
        cost, idle = cost_of(network, states), 0.0
        while idle < steps:
            before, size = (
                effort.spent,
                _SMALLEST_PART * (2 * count / _SMALLEST_PART) ** generator.random(),
            )
            alive = with_states(
                network, states, random_region(network, min(int(size), count), generator)
            )
            states = self._improve(network, states, alive, int(generator.choice(_PART_TABLES)))
            idle += effort.spent - before
            if (found := cost_of(network, states)) < cost - self._bracket.tolerance:
                cost, idle = found, 0.0
                self._bracket.offer(stage, states)
            yield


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

    def anneal(self, sweeps: int, quantile: float) -> Iterator[None]:
        """Cool slowly through the range where moves of some cost freeze. Yields between kernels.

        That cost is a quantile of each variable's cheapest way out of a local minimum. One range
        cannot serve all, since a network's costs may lie on very different scales.
        """
        yield from self._sweep(np.zeros(_QUENCH_SWEEPS))
        network = self._network
        rises = self._fields - self._fields[network.firsts[:-1] + self.states].repeat(network.sizes)
        rises[rises <= 1e-9 * rises.max()] = math.inf
        least = np.minimum.reduceat(rises, network.firsts[:-1])
        if len(least := least[least < math.inf]):
            cost = np.quantile(least, quantile, method="lower")
            yield from self._sweep(np.geomspace(cost / 2, cost / 8, sweeps))
            yield from self._sweep(np.geomspace(cost / 8, least.min() / 10, sweeps // 3))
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


def random_region(network: CostNetwork, count: int, generator: np.random.Generator) -> Array:
    """The mask of so many variables, connected as far as the network is."""
    free = np.zeros(len(network.sizes), np.bool_)
    _grow_region(network, generator.random(count), free, np.empty(len(free), np.int64))
    return free


def improve_within(
    network: CostNetwork,
    states: Array,
    alive: Array,
    max_table: int,
    effort: SearchEffort,
    generator: np.random.Generator,
) -> Array:
    """The best assignment of living states, among which are the given ones.

    Variables that would make the contraction too wide keep their given states.
    """
    region, outer = restrict(network, alive)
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
