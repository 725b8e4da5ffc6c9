"""Bounds on -ln Z from tables of growing size, each kept unless a later one is closer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from statistics import fmean

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.planning.limits import Limits
from tnbp.engine.relaxed.bracket import tolerance_of
from tnbp.engine.relaxed.clusters import bytes_of, grow_forest, steps_of
from tnbp.engine.relaxed.costs import CostNetwork
from tnbp.engine.relaxed.effort import FLOPS_PER_STEP, ExhaustedError, SearchEffort
from tnbp.engine.relaxed.mean_field import certain, free_energy, mean_field
from tnbp.engine.relaxed.order import WIDEST, fill_order
from tnbp.engine.relaxed.pieces import divided_forest
from tnbp.engine.relaxed.relaxation import SOFT_STEPS, MiniBuckets
from tnbp.engine.relaxed.search import OptimumSearch

# All of these affect speed and closeness alone.
_TABLE_GROWTH = 4
_SEARCH_STEPS, _SEARCH_STEPS_PER_ENTRY = 3 * 10**8, 10_000
_PATIENCE, _LEAST_GAIN = 3, 0.005  # passes in a row, and the share of the gap that they must close
_FEWEST_PASSES = 8  # a size that the limits cannot give so many is not begun
_ITERATIONS, _SETTLED = 16, 1e-4  # of belief propagation, for the estimate


class FreeEnergyBounds:
    """The free energy, -ln Z, lies between `lower` and `upper`.

    Attributes:
        estimate: Belief propagation's, on the largest clusters so far.
    """

    def __init__(
        self, network: CostNetwork, limits: Limits, effort: SearchEffort, seed: int
    ) -> None:
        self._network, self._limits, self._effort, self._seed = network, limits, effort, seed
        self.lower, self.upper, self.estimate = -math.inf, math.inf, math.nan
        self._tolerance = tolerance_of(network) + 1e-15 * len(network.unary)

    def run(self, max_table: int = WIDEST) -> Iterator[None]:
        """Yields now and then. The first bounds are linear in the network, and heed no limit."""
        network, effort = self._network, self._effort
        effort.is_binding = False
        forest = grow_forest(network, np.arange(len(network.sizes)), 1)
        buckets = MiniBuckets(network, forest, effort, hard=False)
        if self._note(buckets, buckets.forward()):
            return
        states, starts = self._good_assignment(), []
        if states is not None:
            starts = [certain(network, states), mean_field(network, states, effort)]
        for probabilities in starts:
            self._lower_the_upper(probabilities, 1)
        effort.is_binding, table = True, 1
        while self.lower < self.upper and table < max_table:
            table = min(_TABLE_GROWTH * max(table, _TABLE_GROWTH), max_table)
            forest = divided_forest(network, table, effort)
            if bytes_of(forest) > self._limits.memory // 2:
                return
            if _FEWEST_PASSES * SOFT_STEPS * steps_of(forest)[-1] > effort.left():
                return
            del buckets
            for probabilities in starts:
                self._lower_the_upper(probabilities, table)
            buckets = MiniBuckets(network, forest, effort, hard=False)
            yield from self._raise_the_lower(buckets)

    def _good_assignment(self) -> Array | None:
        """The best that a short search finds. It gets longer only while it has none."""
        limits = replace(self._limits, flops=max(1, self._limits.flops / 2))
        effort = SearchEffort(limits)
        search = OptimumSearch(self._network, limits, effort, self._seed)
        search.guess()
        enough = _SEARCH_STEPS + _SEARCH_STEPS_PER_ENTRY * len(self._network.entries)
        with suppress(ExhaustedError):
            for _ in search.run():
                if effort.spent > enough and search.bracket.incumbent.states is not None:
                    break
        self._effort.spend(min(effort.spent, limits.flops / FLOPS_PER_STEP))
        if search.bracket.lower == math.inf:
            self.lower = math.inf
        return search.bracket.incumbent.states

    def _note(self, buckets: MiniBuckets, bound: float) -> bool:
        """Keep the bound of a forward pass. True if it is the free energy itself."""
        if buckets.is_exact or bound == math.inf:
            self.lower = self.upper = self.estimate = bound
            return True
        self.lower = max(self.lower, bound - self._tolerance)
        return False

    def _lower_the_upper(self, probabilities: Array, table: int) -> None:
        ordering = fill_order(self._network, table)
        self._effort.spend(ordering.steps)
        if table == 1 or 32 * ordering.entries <= self._limits.memory // 2:
            energy = free_energy(self._network, probabilities, ordering, table, self._effort)
            self.upper = min(self.upper, energy + self._tolerance)

    def _raise_the_lower(self, buckets: MiniBuckets) -> Iterator[None]:
        if buckets.is_exact:
            self._note(buckets, buckets.forward())
            return

        def least_gain() -> float:
            gap = self.upper - self.lower
            return _LEAST_GAIN * (gap if gap < math.inf else 1.0)

        for bound in buckets.ascend(_PATIENCE, least_gain):
            if self._note(buckets, bound):
                return
            yield
        estimates = []
        for change in islice(buckets.propagate(0.0), _ITERATIONS):
            if math.isnan(change):
                self._note(buckets, math.inf)
                return
            estimates.append(buckets.bethe_estimate())
            if change < _SETTLED:
                estimates = estimates[-1:]
                break
            yield
        self.estimate = fmean(estimates[len(estimates) // 2 :])
