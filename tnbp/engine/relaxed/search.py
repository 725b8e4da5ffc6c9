"""The search for the least cost: methods that take turns, until the bracket closes.

Each method is a generator that yields after a little work, and the one that has had least of its
share goes next. Work is counted and not timed, so the course is the same on every run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.planning.limits import Limits
from tnbp.engine.relaxed.bracket import Bracket, Stage
from tnbp.engine.relaxed.branching import BranchAndBound
from tnbp.engine.relaxed.clusters import Forest, bytes_of, copies_of, grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, restrict, supported
from tnbp.engine.relaxed.effort import STEPS_PER_CALL, SearchEffort
from tnbp.engine.relaxed.local_search import LocalSearch, softened
from tnbp.engine.relaxed.odd_cycles import BYTES_PER_COLUMN, CycleRelaxation
from tnbp.engine.relaxed.order import fill_order
from tnbp.engine.relaxed.pairwise import is_pairwise, ising_of, merged, parity_form
from tnbp.engine.relaxed.parity_form import attempts
from tnbp.engine.relaxed.planned import PLANNING_STEPS_PER_EDGE, PlannedContraction
from tnbp.engine.relaxed.relaxation import MiniBuckets

Method = Iterator[float | None]
"""It may yield a number of steps, which it then waits for as if it had spent them."""

# All of these affect speed alone.
_STEPS_PER_ENTRY = 8  # of a table that is contracted by mini-buckets
_FREE_STEPS = 2 * 10**7  # what the search counts as having spent at its start
_SMALLEST_TABLE, _TABLE_GROWTH, _LARGEST_TABLE = 64, 8, 1 << 24
_PATIENCE = 6  # passes in a row that may each close less of the gap than this:
_LEAST_GAIN = 0.02
_WORTH_PRUNING = 0.3  # the share of the states that must go
_WORTH_RESTARTING = 0.8  # the share of the states that may be left
_FIRST_SHARE, _SHARE_GROWTH = 0.05, 1.6  # of the states beyond one for each variable
_NESTED_STEPS = 2 * 10**9  # for all of them
_CLEAR = 1000  # tolerances, below which an excess is rounding
_MOST_SPARSE_DEGREE, _CYCLE_PATIENCE = 8, 30
_TIE_ROUNDS = range(3, 20)
_SOLVER_BYTES = 1 << 26  # the parity solver's workspace, before any sweep


class _Relaxed(NamedTuple):
    """The latest relaxation: an assignment costs its bound, and any state's excess, at least."""

    stage: Stage
    bound: float
    excesses: Array


class OptimumSearch:
    """Bounds, prunes and contracts a network, and branches where it must.

    Attributes:
        bracket: What is known so far. It is valid whenever the search stops, and however.
    """

    def __init__(
        self, network: CostNetwork, limits: Limits, effort: SearchEffort, seed: int
    ) -> None:
        self.bracket = Bracket(network)
        self._limits, self._effort = limits, effort
        self._generator = np.random.default_rng(seed)
        self._relaxed: _Relaxed | None = None

    def guess(self) -> None:
        """Find a first bound and assignment, in time linear in the network and past any limit."""
        stage = self.bracket.stage
        if self.bracket.is_closed:
            return
        forest = grow_forest(stage.network, np.arange(len(stage.network.sizes)), 1)
        buckets = MiniBuckets(
            stage.network, forest, SearchEffort(Limits(flops=math.inf)), hard=True
        )
        self.bracket.raise_bound(buckets.forward())
        self.bracket.offer(stage, buckets.decode())

    def run(self, *, is_nested: bool = False) -> Method:
        """Yields now and then, until the bracket is closed or the effort raises."""
        for _ in self._until_closed(self._open()):
            yield None
        network, spent = self.bracket.network, self._effort.spent
        # With each method: its share, and the steps that it waits for before its first turn.
        methods = [
            (self._branch(), 1.0, 0.0),
            (self._tighten(), 1.0, 10**8),
        ]
        if not is_nested:
            methods += [
                (self._search_near_the_bound(), 1.0, 10**7),
                (LocalSearch(self.bracket, self._effort, self._generator).run(), 2.0, 10**8),
                (self._plan(), 1.0, PLANNING_STEPS_PER_EDGE * len(network.scopes)),
            ]
            methods += self._for_pairs()
        due = [wait for _, _, wait in methods]
        while not self.bracket.is_closed and min(due) < math.inf:
            turn = due.index(min(due))
            method, share, _ = methods[turn]
            wait = next(method, math.inf) or 0.0
            due[turn] += (self._effort.spent - spent + wait) / share
            spent = self._effort.spent
            yield None

    def _for_pairs(self) -> list[tuple[Method, float, float]]:
        """Cycles bound an Ising model on a lattice closely, and one on a dense graph hardly."""
        network, memory, turns = self.bracket.network, self._limits.memory, []
        if not is_pairwise(network) or np.isinf(network.entries).any():
            return []
        is_sparse = len(network.scopes) <= _MOST_SPARSE_DEGREE * len(network.sizes)
        share, wait = (1.0, 0.0) if is_sparse else (0.1, 2e8)
        if BYTES_PER_COLUMN * (len(network.starts) + len(network.sizes)) <= memory // 3:
            turns.append((self._cut_cycles(), 6 * share, wait))
        if memory >= _SOLVER_BYTES:  # it is at its best among ties, where rounding is at its worst
            turns.append(
                (self.solve_as_parity(), share, wait + (4e7 if self.bracket.unit else 2e8))
            )
        return turns

    def _until_closed(self, method: Method) -> Method:
        while not self.bracket.is_closed and next(method, math.inf) != math.inf:
            yield None

    def _open(self) -> Method:
        if self._contract_if_cheap():
            return
        yield from self._relax_by_factors()

    def _contract_if_cheap(self) -> bool:
        """Finish by elimination, if that is quicker than the search so far and than a plan."""
        stage, effort = self.bracket.stage, self._effort
        planning = 2 * PLANNING_STEPS_PER_EDGE * len(stage.network.scopes)
        steps = min(min(effort.spent, planning) + _FREE_STEPS, effort.left())
        ordering = fill_order(stage.network, min(_LARGEST_TABLE, max(steps / _STEPS_PER_ENTRY, 1)))
        effort.spend(ordering.steps)
        if len(ordering.cutset) or _STEPS_PER_ENTRY * ordering.entries > steps:
            return False
        forest = grow_forest(stage.network, ordering.variables, _LARGEST_TABLE)
        if not self._fits(forest) or copies_of(forest):
            return False
        buckets = MiniBuckets(stage.network, forest, effort, hard=True)
        buckets.forward()
        self.bracket.offer(stage, buckets.decode())
        self.bracket.close()
        return True

    def _fits(self, forest: Forest) -> bool:
        """A planned contraction may hold half of the memory at the same time."""
        return bytes_of(forest) <= self._limits.memory // 3

    def _relax_by_factors(self) -> Method:
        """Ascend in the local polytope, and keep the bound in the network for the other methods.

        Variables are copied until the rest can be eliminated in tables no larger than a factor's.
        That keeps chains of factors whole, along which shifts would spread only slowly.
        """
        while True:
            network = self.bracket.stage.network
            table = int(np.median(np.diff(network.offsets))) if len(network.entries) else 1
            ordering = fill_order(network, table)
            order = np.roll(ordering.variables, len(ordering.cutset))
            self._effort.spend(ordering.steps)
            yield from self._relax(
                grow_forest(network, order, table, apart=len(ordering.cutset)), keep=True
            )
            left = len(self.bracket.stage.network.unary)
            if left > (1 - _WORTH_PRUNING) * len(network.unary) or self._contract_if_cheap():
                return

    def _relax(self, forest: Forest, *, keep: bool) -> Method:
        """Raise a bound until it stalls or rules out many states, and prune by it."""
        bracket, stage = self.bracket, self.bracket.stage
        network, buckets = (
            stage.network,
            MiniBuckets(stage.network, forest, self._effort, hard=True),
        )
        start = float(network.constant[0])

        def least_gain() -> float:
            return _LEAST_GAIN * max(
                min(bracket.goal - bracket.lower, 2 * (bracket.lower - start)), bracket.tolerance
            )

        for bound in buckets.ascend(_PATIENCE, least_gain):
            bracket.offer(stage, buckets.decode())
            bracket.raise_bound(bound)
            self._effort.spend(200_000 + 30 * len(bracket.network.scopes))
            yield None
            self._relaxed = _Relaxed(stage, bound, buckets.excesses())
            alive = bound + self._relaxed.excesses < bracket.cutoff
            if alive.mean() < 1 - _WORTH_PRUNING:
                break
        if (keep := keep and bound > start) or not alive.all():
            bracket.prune(buckets.reparametrised() if keep else network, alive)
            self._effort.spend(10**6 + 200 * len(network.scopes) + 15 * len(network.entries))
        yield None

    def _tighten(self) -> Method:
        """Mini-buckets of growing size. This alone replaces the stage once the turns have begun."""
        table, relaxed_at = _SMALLEST_TABLE, self.bracket.goal
        while not self._contract_if_cheap():
            if self.bracket.goal < relaxed_at:
                relaxed_at = self.bracket.goal
                yield from self._relax_by_factors()
            stage = self.bracket.stage
            forest = grow_forest(stage.network, stage.ordering.variables, table)
            self._effort.spend(stage.ordering.steps)
            if table > _LARGEST_TABLE or not self._fits(forest):
                return
            yield from self._relax(forest, keep=False)
            if not self._has_shrunk(stage):
                table *= _TABLE_GROWTH

    def _has_shrunk(self, stage: Stage) -> bool:
        return len(self.bracket.stage.network.unary) < _WORTH_RESTARTING * len(stage.network.unary)

    def _branch(self) -> Method:
        bracket, effort = self.bracket, self._effort
        while True:
            stage = bracket.stage
            tree = BranchAndBound(stage.network, self._limits.memory // 8)
            effort.spend(10**6)
            while not self._has_shrunk(stage):
                before = tree.steps
                states = tree.advance(bracket.goal, max(1, min(STEPS_PER_CALL, effort.left())))
                if states is not None:
                    bracket.offer(stage, states)
                if tree.is_finished:
                    bracket.close()
                if tree.is_finished or tree.is_stuck:
                    return
                effort.spend(tree.steps - before + 50_000)
                yield None

    def _search_near_the_bound(self) -> Method:
        """Search among the states of least excess, in ever more of them.

        That is quick where the relaxation is nearly tight. It gives an assignment to prune by,
        and a bound, since every other state costs more than the margin.
        """
        share = _FIRST_SHARE
        while share < 1 and self._relaxed is not None:
            stage, bound, excesses = self._relaxed
            network, variables = stage.network, len(stage.network.sizes)
            rank = variables + int(share * (len(excesses) - variables))
            margin = max(np.partition(excesses, rank)[rank], _CLEAR * self.bracket.tolerance)
            if (alive := excesses < margin).mean() > _WORTH_RESTARTING:
                return
            part, restriction = restrict(network, supported(network, alive))
            steps = share * _NESTED_STEPS
            yield from self._search_within(part, stage, restriction.widen, bound + margin, steps)
            share *= _SHARE_GROWTH

    def _search_within(
        self,
        part: CostNetwork,
        stage: Stage,
        widen: Callable[[Array], Array],
        elsewhere: float,
        steps: float,
    ) -> Method:
        """Search a part of a stage, outside which nothing better costs less than `elsewhere`."""
        effort, limits = (
            self._effort,
            replace(self._limits, memory=max(self._limits.memory // 8, 1)),
        )
        nested, offered, before = OptimumSearch(part, limits, effort, 0), None, effort.spent
        for _ in chain(nested.run(is_nested=True), [None]):
            states = nested.bracket.incumbent.states
            if states is not None and states is not offered:
                self.bracket.offer(stage, widen(offered := states))
            self.bracket.raise_bound(min(nested.bracket.lower, elsewhere))
            steps -= effort.spent - before
            yield None
            before = effort.spent
            if steps < 0 or nested.bracket.lower >= self.bracket.goal:
                return

    def _cut_cycles(self) -> Method:
        """For a pairwise network: bound by its cycles, and search what the bound leaves free."""
        bracket, whole = self.bracket, Stage(self.bracket.network)
        if not len((ising := ising_of(whole.network)).weights):
            return
        relaxation, idle, mark, free = (
            CycleRelaxation(ising, self._effort, self._generator),
            0,
            -math.inf,
            ising.ghost,
        )
        while idle < _CYCLE_PATIENCE:
            bound = relaxation.improve(
                1 + idle / 2, break_ties=bracket.unit > 0 and idle in _TIE_ROUNDS
            )
            bracket.offer(whole, relaxation.rounded())
            bracket.raise_bound(bound)
            yield None
            cost, bits = bracket.incumbent
            mark, idle = (
                (bound, 0) if bound - mark > _LEAST_GAIN * (cost - bound) else (mark, idle + 1)
            )
            is_fixed = np.abs(relaxation.reduced) > cost - bound + bracket.tolerance
            if bits is not None and 2 * is_fixed.sum() > ising.ghost:
                part, widen = merged(ising, bits, is_fixed)
                if 2 * len(part.sizes) < free:
                    free = len(part.sizes)
                    steps = _FREE_STEPS + self._effort.spent / 8
                    yield from self._search_within(part, whole, widen, math.inf, steps)

    def solve_as_parity(self) -> Method:
        """For a pairwise network. It starts from the whole one, whose weights may all be equal."""
        bracket, network = self.bracket, self.bracket.network
        if bracket.is_closed:
            return
        form = parity_form(ising_of(softened(network)))
        self._effort.spend(10_000 * len(network.scopes))
        for attempt in attempts(form, self._effort):
            assert attempt.states is not None
            bracket.offer(Stage(network), attempt.states)
            bracket.raise_bound(attempt.lower)
            if attempt.proved:
                bracket.close()
                return
            yield None

    def _plan(self) -> Method:
        """Contract what is left along a planned tree, once the search has taken about as long."""
        effort, stage = self._effort, None
        while True:
            if stage is None or self._has_shrunk(stage):
                stage = self.bracket.stage
                contraction = PlannedContraction(stage, self._limits, effort)
            if (
                states := contraction.run_if_cheap(min(2 * effort.spent, effort.left() / 2))
            ) is not None:
                self.bracket.offer(stage, states)
                self.bracket.close()
                return
            yield effort.spent / 32
