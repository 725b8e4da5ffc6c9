"""Bounding by mini-buckets, ruling out states by the bound, and contracting what is left."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.bracket import Bracket, Stage
from tnbp.engine.relaxed.clusters import Forest, bytes_of, copies_of, grow_forest
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.order import fill_order
from tnbp.engine.relaxed.planned import PLANNING_STEPS_PER_EDGE
from tnbp.engine.relaxed.relaxation import MiniBuckets

# All of these affect speed alone.
_STEPS_PER_ENTRY = 8  # of a table that is contracted
_FREE_STEPS = 2 * 10**7  # a contraction so small is not worth a relaxation
_STEPS_PER_PASS, _STEPS_PER_OFFERED_EDGE = 200_000, 30
_STEPS_PER_PRUNING, _STEPS_PER_PRUNED_ENTRY = 10**6, 40
_SMALLEST_TABLE, _TABLE_GROWTH, _LARGEST_TABLE = 64, 8, 1 << 24
_PATIENCE, _LEAST_GAIN = 6, 0.02  # passes in a row, and the share of the gap that they must close
_WORTH_PRUNING = 0.7  # the share of the states that may be left


class StateBounds(NamedTuple):
    """An assignment of the stage costs at least the bound, plus the excess of any of its states."""

    stage: Stage
    bound: float
    excesses: Array


class Pruning:
    """The only method of a search that replaces the bracket's stage.

    Attributes:
        latest: What the last pass showed.
    """

    def __init__(self, bracket: Bracket, memory: int, effort: SearchEffort) -> None:
        self._bracket, self._memory, self._effort = bracket, memory, effort
        self.latest: StateBounds | None = None

    def open(self) -> Iterator[None]:
        """Contract a small network, and relax another as cheaply as can be."""
        if not self._contract_if_cheap():
            yield from self._relax_by_factors()

    def tighten(self) -> Iterator[None]:
        """Mini-buckets of growing size, until they are exact or pass the memory."""
        bracket = self._bracket
        table, relaxed_at = _SMALLEST_TABLE, bracket.goal
        while not self._contract_if_cheap():
            if bracket.goal < relaxed_at:
                relaxed_at = bracket.goal
                yield from self._relax_by_factors()
            stage = bracket.stage
            forest = grow_forest(stage.network, stage.ordering.variables, table)
            self._effort.spend(stage.ordering.steps)
            if table > _LARGEST_TABLE or bytes_of(forest) > self._memory:
                return
            yield from self._relax(forest, keep=False)
            if not bracket.has_shrunk(stage):
                table *= _TABLE_GROWTH

    def _contract_if_cheap(self) -> bool:
        """Finish by elimination, if that is quicker than the search so far and than a plan."""
        stage, effort = self._bracket.stage, self._effort
        planning = 2 * PLANNING_STEPS_PER_EDGE * len(stage.network.scopes)
        entries = min(min(effort.spent, planning) + _FREE_STEPS, effort.left()) / _STEPS_PER_ENTRY
        ordering = fill_order(stage.network, min(_LARGEST_TABLE, max(entries, 1)))
        effort.spend(ordering.steps)
        if len(ordering.cutset) or ordering.entries > entries:
            return False
        forest = grow_forest(stage.network, ordering.variables, _LARGEST_TABLE)
        if bytes_of(forest) > self._memory or copies_of(forest):
            return False
        buckets = MiniBuckets(stage.network, forest, effort, hard=True)
        buckets.forward()
        self._bracket.offer(stage, buckets.decode())
        self._bracket.close()
        return True

    def _relax_by_factors(self) -> Iterator[None]:
        """Ascend in the local polytope, and keep the bound in the network for the other methods.

        Variables are copied until the rest can be eliminated in tables no larger than a factor's.
        That keeps chains of factors whole, along which shifts would spread only slowly.
        """
        while True:
            network = self._bracket.stage.network
            table = int(np.median(np.diff(network.offsets))) if len(network.entries) else 1
            ordering = fill_order(network, table)
            copied = len(ordering.cutset)
            forest = grow_forest(network, np.roll(ordering.variables, copied), table, apart=copied)
            self._effort.spend(ordering.steps)
            yield from self._relax(forest, keep=True)
            left = len(self._bracket.stage.network.unary)
            if left > _WORTH_PRUNING * len(network.unary) or self._contract_if_cheap():
                return

    def _relax(self, forest: Forest, *, keep: bool) -> Iterator[None]:
        """Raise a bound until it stalls or rules out many states, and prune by it."""
        bracket, stage, network = self._bracket, self._bracket.stage, self._bracket.stage.network
        buckets, start = MiniBuckets(network, forest, self._effort, hard=True), network.constant[0]

        def least_gain() -> float:
            # With no good assignment yet, the gain so far stands in for the gap.
            gap = min(bracket.goal - bracket.lower, 2 * float(bracket.lower - start))
            return _LEAST_GAIN * max(gap, bracket.tolerance)

        for bound in buckets.ascend(_PATIENCE, least_gain):
            bracket.offer(stage, buckets.decode())
            bracket.raise_bound(bound)
            self._effort.spend(
                _STEPS_PER_PASS + _STEPS_PER_OFFERED_EDGE * len(bracket.network.scopes)
            )
            yield
            self.latest = StateBounds(stage, bound, buckets.excesses())
            alive = bound + self.latest.excesses < bracket.cutoff
            if alive.mean() < _WORTH_PRUNING:
                break
        keep = keep and bound > start
        if keep or not alive.all():
            bracket.prune(buckets.reparametrised() if keep else network, alive)
            self._effort.spend(_STEPS_PER_PRUNING + _STEPS_PER_PRUNED_ENTRY * len(network.entries))
        yield
