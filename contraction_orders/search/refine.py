"""One trial of refinement: anneal a tree, fit its slices, and re-optimise its subtrees."""

import math
import random
from collections.abc import Collection, Sequence

import numpy as np

from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.kernels.survey import Goal
from contraction_orders.kernels.workspace import Workspace
from contraction_orders.objectives import Objective
from contraction_orders.search.budget import Budget

_COLD = 0.02
_STEPS_PER_CALL = 10_000  # times rounds: a kernel call takes a few hundredths of a second
_SOFT, _HARD = 8.0, 16.0
_LOWERING = 0.7  # the share of a trial in which the size limit comes down to its target
_SETTLING = 0.75  # from here on, a search for size keeps what it has and saves flops
_HOPELESS = 48  # a tree this many bits too large is refined whole, and left for the caller to slice
_ROUNDING = 1e-9


class Refinement:
    """Keeps the best tree that it sees, in `steps` and `sliced`."""

    def __init__(
        self,
        core: Hypergraph,
        steps: Sequence[Step],
        sliced: Collection[int],
        objective: Objective,
        max_size: int | None,
        budget: Budget,
        rng: random.Random,
    ) -> None:
        self._workspace = Workspace(core, steps, sliced, rng.getrandbits(64))
        self._objective, self._budget, self._rng = objective, budget, rng
        self._limit = math.inf if max_size is None else math.log2(max_size) + _ROUNDING
        if self._workspace.first_log_size > self._limit + _HOPELESS:
            self._limit = math.inf
            self._workspace.sliced[:] = False
        self._score = (math.inf, math.inf)
        self._best = np.array(steps), self._workspace.sliced.copy()
        self._size = self._first_size = self._measure()

    @property
    def steps(self) -> list[Step]:
        return [(left, right) for left, right in self._best[0].tolist()]

    @property
    def sliced(self) -> list[int]:
        return np.flatnonzero(self._best[1]).tolist()

    def anneal(self, rounds: int, heat: float) -> None:
        """Cool from `heat`, faster if that is the only way to finish before the deadline."""
        rounds_per_call = max(1, min(_STEPS_PER_CALL // len(self._best[0]), rounds // 16))
        began, allowed = self._budget.seconds_left(), 0.95 * self._budget.seconds_left()
        done = 0.0
        while done < 1 and self._can_go_on():
            end = min(1.0, done + rounds_per_call / rounds)
            cooling = np.linspace(done, end, rounds_per_call + 1)[1:]
            wall = self._wall(end)
            self._workspace.anneal(self._goal(done), heat + (_COLD - heat) * cooling)
            self._size = self._measure()
            self._reslice(wall)
            if allowed < math.inf:
                end = max(end, (began - self._budget.seconds_left()) / allowed)
            done = end

    def reoptimise(self, patience: int) -> None:
        """Re-optimise subtrees until so many passes in a row have gained next to nothing."""
        if self._size > self._limit:
            self._reslice(self._limit)
        idle = 0
        while idle < patience and self._can_go_on():
            before = sum(self._score)
            self._workspace.reoptimise(self._goal(1.0))
            self._size = self._measure()
            idle = 0 if sum(self._score) < before - 2e-3 else idle + 1

    def _can_go_on(self) -> bool:
        return self._workspace.usable and self._size < math.inf and not self._budget.expired()

    def _wall(self, done: float) -> float:
        if self._first_size <= self._limit:
            return self._limit
        return self._limit + (self._first_size - self._limit) * max(0, 1 - done / _LOWERING)

    def _goal(self, done: float) -> Goal:
        weight = self._objective.write_weight
        if self._objective.size_first and self._limit == math.inf:
            wall = self._size + _ROUNDING if done >= _SETTLING else self._size - 8
            return Goal(weight, wall, _HARD)
        return Goal(weight, self._wall(done), _HARD if done >= 1 else _SOFT)

    def _reslice(self, wall: float) -> None:
        """Give up one slice at random, slice until the tree fits, and drop what is then spare."""
        sliced = self._workspace.sliced
        if (self._size > wall or sliced.any()) and self._can_go_on():
            if sliced.any():
                sliced[self._rng.choice(np.flatnonzero(sliced).tolist())] = False
            slicer = self._workspace.slicer()
            slicer.fit(wall, expired=self._budget.expired)
            slicer.release_spare(wall)
            self._size = self._measure()

    def _measure(self) -> float:
        """Keep the tree if it is the best that fits. Returns the log2 of its largest tensor."""
        work, size = self._workspace.measure(self._objective.write_weight)
        by_size = self._objective.size_first and self._limit == math.inf
        score = (round(size, 9), work) if by_size else (work, 0.0)
        if size <= self._limit and score < self._score:
            self._score = score
            self._best = self._workspace.steps(), self._workspace.sliced.copy()
        return size
