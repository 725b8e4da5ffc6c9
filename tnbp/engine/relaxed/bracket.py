"""What the methods of a search share: the best assignment, the bound, and the network left."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.costs import (
    CostNetwork,
    Restriction,
    cost_of,
    magnitude,
    restrict,
    supported,
    with_states,
)
from tnbp.engine.relaxed.order import WIDEST, Ordering, fill_order

_TIE = 1e-12
_MOST_LEVELS = 1000  # distinct costs, among which a common unit is sought
_MOST_UNITS = 10**6
_WORTH_RESTARTING = 0.8  # the share of the states that may be left


class Stage:
    """A network, and how its assignments stand in the first one of the search."""

    def __init__(self, network: CostNetwork, restrictions: tuple[Restriction, ...] = ()) -> None:
        self.network, self.restrictions = network, restrictions

    @cached_property
    def ordering(self) -> Ordering:
        return fill_order(self.network, WIDEST)


class BestSoFar(NamedTuple):
    """The best assignment so far. It is replaced whole, so that Ctrl-C cannot split it."""

    cost: float
    states: Array | None


class Bracket:
    """The least cost of a network lies between `lower` and that of the incumbent.

    Attributes:
        stage: Has the incumbent, and every assignment that costs less than the goal.
        tolerance: Costs that differ by no more are tied.
        unit: All assignments differ in cost by its multiples. It is 0 if there is no such cost.
    """

    def __init__(self, network: CostNetwork) -> None:
        self.network, self.stage = network, Stage(network)
        self.incumbent, self.lower = BestSoFar(math.inf, None), -math.inf
        self.tolerance = tolerance_of(network)
        self.unit = _common_unit(network, self.tolerance)
        self.raise_bound(float(network.constant[0]))

    @property
    def goal(self) -> float:
        """What an assignment must cost less than, to be better than the incumbent."""
        return self.incumbent.cost - max(self.tolerance, self.unit - 4 * self.tolerance)

    @property
    def cutoff(self) -> float:
        """Pruning is by this and not by the goal, so that rounding removes no later incumbent."""
        return self.goal + self.tolerance / 2

    @property
    def is_closed(self) -> bool:
        """Whether the incumbent is proved the best, or it is proved that there is none."""
        return self.lower >= self.incumbent.cost

    def has_shrunk(self, stage: Stage) -> bool:
        """Whether pruning has removed so much since a stage that work on it should start again."""
        return len(self.stage.network.unary) < _WORTH_RESTARTING * len(stage.network.unary)

    def raise_bound(self, bound: float) -> None:
        """Note that no assignment of some stage costs less."""
        if bound >= self.goal:
            self.close()
        else:
            self.lower = max(self.lower, bound - self.tolerance)

    def close(self) -> None:
        """Note that no assignment costs less than the goal."""
        self.lower = self.incumbent.cost

    def offer(self, stage: Stage, states: Array) -> None:
        """Keep an assignment of some stage if it is better."""
        for restriction in reversed(stage.restrictions):
            states = restriction.widen(states)
        if (cost := cost_of(self.network, states)) < self.goal:
            self.incumbent = BestSoFar(cost, states)
            self.raise_bound(self.lower)

    def states(self) -> Array | None:
        """The incumbent as an assignment of the present stage."""
        states = self.incumbent.states
        if states is not None:
            for restriction in self.stage.restrictions:
                states = restriction.narrow(states)
        return states

    def prune(self, network: CostNetwork, alive: Array) -> None:
        """Go on with the living states of a network that costs the same as the present stage."""
        alive = supported(network, alive, self.cutoff)
        if (states := self.states()) is not None:
            alive |= with_states(network, states)
        rest, restriction = restrict(network, alive)
        self.stage = Stage(rest, (*self.stage.restrictions, restriction))
        self.raise_bound(float(rest.constant[0]))


def tolerance_of(network: CostNetwork) -> float:
    """Far more than rounding can move a sum of the network's costs."""
    constant = abs(float(network.constant[0]))
    return _TIE * (magnitude(network) + (constant / 100 if constant < math.inf else 0.0))


def _common_unit(network: CostNetwork, tolerance: float) -> float:
    """A cost by whose multiples all assignments differ, within twice the tolerance; or 0."""
    costs = np.concatenate([network.unary, network.entries])
    costs = costs[(costs > 0) & (costs < math.inf)]
    error = tolerance / (len(network.sizes) + len(network.starts))
    if len(np.unique(costs[: 2 * _MOST_LEVELS])) > _MOST_LEVELS:
        return 0.0
    levels = np.unique(costs[costs > error])
    unit = float(levels[0]) if len(levels) else 0.0
    while len(levels) and levels[-1] < _MOST_UNITS * unit:
        unit = float(levels[-1] / round(levels[-1] / unit))
        remainders = np.abs(levels - unit * np.round(levels / unit))
        if remainders.max() <= error:
            return unit
        unit = float(remainders.max()) if remainders.max() < 0.6 * unit else 0.0
    return 0.0
