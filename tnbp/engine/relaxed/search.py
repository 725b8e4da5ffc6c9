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
from tnbp.engine.relaxed.clusters import grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, restrict, supported
from tnbp.engine.relaxed.effort import STEPS_PER_CALL, SearchEffort
from tnbp.engine.relaxed.local_search import LocalSearch, softened
from tnbp.engine.relaxed.odd_cycles import BYTES_PER_COLUMN, CycleRelaxation
from tnbp.engine.relaxed.pairwise import is_pairwise, ising_of, merged, parity_form
from tnbp.engine.relaxed.parity_form import attempts
from tnbp.engine.relaxed.planned import PLANNING_STEPS_PER_EDGE, PlannedContraction
from tnbp.engine.relaxed.pruning import Pruning
from tnbp.engine.relaxed.relaxation import MiniBuckets

# The memory limit over each of these is a method's share. A planned contraction has the other half.
_FOR_BUCKETS, _FOR_CYCLES, _FOR_TRAIL, _FOR_NESTED = 4, 8, 16, 32
_SOLVER_BYTES = 1 << 30  # the parity solver's workspace can take hundreds of megabytes

# All of these affect speed alone.
_FIRST_SHARE, _SHARE_GROWTH = 0.05, 1.6  # of the states beyond one for each variable
_MOST_NEAR = 0.8  # with more of the states near the bound, a nested search gains nothing
_NEAR_STEPS, _MERGED_STEPS = 2 * 10**9, 2 * 10**7  # for a share of 1; for a merged Ising model
_CLEAR = 1000  # tolerances, below which an excess is rounding
_MOST_SPARSE_DEGREE = 8
_CYCLE_PATIENCE, _LEAST_GAIN = 30, 0.02  # rounds, and the share of the gap that they must close
_TIE_ROUNDS = range(3, 20)
_STEPS_PER_TREE, _STEPS_PER_ADVANCE, _STEPS_PER_CHECKED_EDGE = 10**6, 50_000, 10_000


class _Turn(NamedTuple):
    """A method may yield a number of steps, which it then waits for as if it had spent them."""

    method: Iterator[float | None]
    share: float
    wait: float  # the steps that a method with a share of 1 gets before this one's first turn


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
        self._pruning = Pruning(self.bracket, limits.memory // _FOR_BUCKETS, effort)

    def guess(self) -> None:
        """Find a first bound and assignment, in time linear in the network and past any limit."""
        if not self.bracket.is_closed:
            network, endless = self.bracket.network, SearchEffort(Limits(flops=math.inf))
            forest = grow_forest(network, np.arange(len(network.sizes)), 1)
            buckets = MiniBuckets(network, forest, endless, hard=True)
            self.bracket.raise_bound(buckets.forward())
            self.bracket.offer(Stage(network), buckets.decode())

    def run(self, *, is_nested: bool = False) -> Iterator[None]:
        """Yields now and then, until the bracket is closed or the effort raises."""
        local = LocalSearch(self.bracket, self._effort, self._generator).run()
        # On a very large network the opening alone may use up the time.
        opening = [
            _Turn(self._pruning.open(), 1, 0),
            _Turn(local, 1, math.inf if is_nested else 2e8),
        ]
        yield from self._take_turns(opening, until_first_ends=True)
        turns = [_Turn(self._branch(), 1, 0), _Turn(self._pruning.tighten(), 1, 1e8)]
        if not is_nested:
            has_gained = self.bracket.lower > self.bracket.network.constant[0]
            turns += [
                _Turn(self._search_near_the_bound(), 1, 1e7 if has_gained else 2e8),
                _Turn(local, 2, 1e8),
                _Turn(self._plan(), 1, PLANNING_STEPS_PER_EDGE * len(self.bracket.network.scopes)),
                *self._for_an_ising_model(),
            ]
        yield from self._take_turns(turns)

    def _for_an_ising_model(self) -> Iterator[_Turn]:
        """Cycles bound one on a lattice closely, and one on a dense graph hardly."""
        network, memory = self.bracket.network, self._limits.memory
        if not is_pairwise(network) or np.isinf(network.entries).any():
            return
        is_sparse = len(network.scopes) <= _MOST_SPARSE_DEGREE * len(network.sizes)
        share, wait = (1.0, 0.0) if is_sparse else (0.1, 2e8)
        if BYTES_PER_COLUMN * (len(network.starts) + len(network.sizes)) <= memory // _FOR_CYCLES:
            yield _Turn(self._cut_cycles(), 6 * share, wait)
        if memory >= _SOLVER_BYTES:  # it is at its best among ties, where rounding is at its worst
            wait += max(
                4e7 if self.bracket.unit else 2e8, _STEPS_PER_CHECKED_EDGE * len(network.scopes) / 2
            )
            yield _Turn(self.solve_as_parity(), share, wait)

    def _take_turns(self, turns: list[_Turn], *, until_first_ends: bool = False) -> Iterator[None]:
        due = [turn.wait for turn in turns]
        while not self.bracket.is_closed and (due[0] if until_first_ends else min(due)) < math.inf:
            number, before = due.index(min(due)), self._effort.spent
            wait = next(turns[number].method, math.inf) or 0.0
            due[number] += (self._effort.spent - before + wait) / turns[number].share
            yield

    def _branch(self) -> Iterator[None]:
        bracket, effort = self.bracket, self._effort
        while True:
            stage = bracket.stage
            tree = BranchAndBound(stage.network, self._limits.memory // _FOR_TRAIL)
            effort.spend(_STEPS_PER_TREE)
            while not bracket.has_shrunk(stage):
                before = tree.steps
                states = tree.advance(bracket.goal, max(1, min(STEPS_PER_CALL, effort.left())))
                if states is not None:
                    bracket.offer(stage, states)
                if tree.is_finished:
                    bracket.close()
                if tree.is_finished or tree.is_stuck:
                    return
                effort.spend(tree.steps - before + _STEPS_PER_ADVANCE)
                yield

    def _plan(self) -> Iterator[float]:
        """Contract what is left along a planned tree, once the search has taken about as long."""
        effort, stage = self._effort, None
        while True:
            if stage is None or self.bracket.has_shrunk(stage):
                stage = self.bracket.stage
                contraction = PlannedContraction(stage, self._limits, effort)
            states = contraction.run_if_cheap(min(2 * effort.spent, effort.left() / 2))
            if states is not None:
                self.bracket.offer(stage, states)
                self.bracket.close()
                return
            yield effort.spent / 32

    def _search_near_the_bound(self) -> Iterator[None]:
        """Search among the states of least excess, in ever more of them.

        That is quick where the relaxation is nearly tight. It gives an assignment to prune by,
        and a bound, since every other state costs more than the margin.
        """
        share = _FIRST_SHARE
        while share < 1 and self._pruning.latest is not None:
            stage, bound, excesses = self._pruning.latest
            network, variables = stage.network, len(stage.network.sizes)
            rank = variables + int(share * (len(excesses) - variables))
            margin = max(float(np.partition(excesses, rank)[rank]), _CLEAR * self.bracket.tolerance)
            if (alive := excesses < margin).mean() > _MOST_NEAR:
                return
            part, kept = restrict(network, supported(network, alive))
            yield from self._search_within(
                part, stage, kept.widen, bound + margin, share * _NEAR_STEPS
            )
            share *= _SHARE_GROWTH

    def _search_within(
        self,
        part: CostNetwork,
        stage: Stage,
        widen: Callable[[Array], Array],
        elsewhere: float,
        steps: float,
    ) -> Iterator[None]:
        """Search a part of a stage, outside which nothing better costs less than `elsewhere`."""
        limits = replace(self._limits, memory=max(self._limits.memory // _FOR_NESTED, 1))
        nested = OptimumSearch(part, limits, self._effort, 0)
        offered, before = None, self._effort.spent
        for _ in chain(nested.run(is_nested=True), [None]):
            states = nested.bracket.incumbent.states
            if states is not None and states is not offered:
                self.bracket.offer(stage, widen(offered := states))
            self.bracket.raise_bound(min(nested.bracket.lower, elsewhere))
            steps -= self._effort.spent - before
            yield
            before = self._effort.spent
            if steps < 0 or nested.bracket.lower >= self.bracket.goal:
                return

    def _cut_cycles(self) -> Iterator[None]:
        """Bound an Ising model by its cycles, and search what the bound leaves free."""
        bracket, whole = self.bracket, Stage(self.bracket.network)
        if not len((ising := ising_of(whole.network)).weights):
            return
        relaxation = CycleRelaxation(ising, self._effort, self._generator)
        idle, mark, free = 0, -math.inf, ising.ghost
        while idle < _CYCLE_PATIENCE:
            break_ties = bracket.unit > 0 and idle in _TIE_ROUNDS
            bound = relaxation.improve(1 + idle / 2, break_ties=break_ties)
            bracket.offer(whole, relaxation.rounded())
            bracket.raise_bound(bound)
            yield
            cost, bits = bracket.incumbent
            has_gained = bound - mark > _LEAST_GAIN * (cost - bound)
            mark, idle = (bound, 0) if has_gained else (mark, idle + 1)
            is_fixed = np.abs(relaxation.reduced) > cost - bound + bracket.tolerance
            if bits is not None and 2 * is_fixed.sum() > ising.ghost:
                part, widen = merged(ising, bits, is_fixed)
                if 2 * len(part.sizes) < free:
                    free, steps = len(part.sizes), _MERGED_STEPS + self._effort.spent / 8
                    yield from self._search_within(part, whole, widen, math.inf, steps)

    def solve_as_parity(self) -> Iterator[None]:
        """For a pairwise network. It starts from the whole one, whose weights may all be equal."""
        bracket, network = self.bracket, self.bracket.network
        steps = _STEPS_PER_CHECKED_EDGE * len(network.scopes)
        if bracket.is_closed or steps > self._effort.left():
            return
        self._effort.spend(steps)
        for attempt in attempts(parity_form(ising_of(softened(network))), self._effort):
            assert attempt.states is not None
            bracket.offer(Stage(network), attempt.states)
            bracket.raise_bound(attempt.lower)
            if attempt.proved:
                bracket.close()
                return
            yield
