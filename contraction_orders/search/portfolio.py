"""The portfolio: an opening of quick heuristics, then generations of trials on threads.

A trial depends only on the seed and on earlier generations, so threads cannot change a result.
"""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from contraction_orders.builders.simplify import Simplified
from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.methods import GREEDY, Attempt, Builder, Method
from contraction_orders.objectives import Objective
from contraction_orders.search.budget import Budget, nominal_nanoseconds
from contraction_orders.tree import ContractionTree

_WORTH_COMPILING = 1e8  # nominal nanoseconds of contraction, against loading the kernels
_NANOSECONDS_PER_STEP = 2_000  # nominal, for one round of annealing
_FIRST_ROUNDS, _MOST_ROUNDS, _GROWTH = 16, 1000, 1.3
_NANOSECONDS_PER_TRIAL = 3_000_000
_PATIENCE = 4  # generations
_ELITE = 4
_WIDEST_GENERATION = 8
_WIDEST_ELIMINATION = 64.0  # log2 flops; past this the rules are slow, and lose anyway


@dataclass(frozen=True)
class Request:
    method: Method
    objective: Objective
    max_size: int | None
    seed: int
    threads: int
    report: Callable[[ContractionTree], object]

    def score(self, tree: ContractionTree) -> tuple[int, int]:
        return self.objective.score(tree.flops, tree.size, tree.traffic)

    def fits(self, tree: ContractionTree) -> bool:
        return self.max_size is None or tree.size <= self.max_size

    def fit(self, tree: ContractionTree) -> ContractionTree:
        return tree if self.max_size is None else tree.slice(self.max_size)


class _Candidate(NamedTuple):
    tree: ContractionTree
    core_steps: Sequence[Step]
    core_sliced: Sequence[int]


class _Trial(NamedTuple):
    """It refines a new tree from `builder`, or `parent` if there is none or it gives up."""

    builder: Builder | None
    parent: _Candidate
    rounds: int
    heat: float
    seed: int


class Search:
    def __init__(self, graph: Hypergraph, request: Request, budget: Budget) -> None:
        self._graph, self._request, self._budget = graph, request, budget
        self._method = request.method
        self._simplified = Simplified(graph, stop=budget.expired)
        self._elite: list[_Candidate] = []
        self._started = 0
        self._max_size: int | None = None  # slicing is slow, so it waits for the opening's winner
        self._opening = list(self._method.opening)
        if budget.timed:
            self._opening.sort(key=self._nanoseconds)
        self._build_first()

    @property
    def best(self) -> ContractionTree:
        return self._elite[0].tree

    def open(self) -> None:
        """Try the rest of the method's opening, and slice the best tree if need be."""
        self._build_each(self._opening[1:])
        if self._drop_costly_simplification():
            self._build_each(self._opening)
        if not self._trials_pay():
            self._build_each(self._method.unrefined)
        self._max_size = self._request.max_size
        if not self._request.fits(self.best):
            self._elite = [self._elite[0]._replace(tree=self._request.fit(self.best))]
            self._request.report(self.best)
        self._elite = [one for one in self._elite if self._request.fits(one.tree)]

    def run_trials(self) -> None:
        if not self._trials_pay():
            return
        with ThreadPoolExecutor(self._request.threads) as executor:
            try:
                self._run_generations(executor)
            except BaseException:
                self._budget.cancel()
                raise

    def _run_generations(self, executor: ThreadPoolExecutor) -> None:
        """Without a budget, a search also ends once it has stopped gaining."""
        generation = idle = 0
        mark = self._request.score(self.best)[0]
        while trials := self._next_trials(generation):
            self._admit(list(executor.map(self._run, trials)))
            self._drop_costly_simplification()
            generation += 1
            score = self._request.score(self.best)[0]
            mark, idle = (score, 0) if 100 * score < 97 * mark else (mark, idle + 1)
            if self._budget.follows_cost and idle >= _PATIENCE:
                return

    @cached_property
    def _rng(self) -> random.Random:
        return random.Random(self._request.seed)

    def _trials_pay(self) -> bool:
        cheap = self._budget.follows_cost and nominal_nanoseconds(self.best) < _WORTH_COMPILING
        return self._budget.trials > 0 and not cheap

    def _build_first(self) -> None:
        """There must be a tree whatever the budget, and greedy can always finish in a hurry."""
        attempt = Attempt(self._simplified.core, self._request.seed, self._budget.expired, math.inf)
        steps = self._opening[0].build(attempt) or GREEDY.build(attempt) or []
        self._admit([self._candidate(steps)])
        self._budget.spend(3 * self._nanoseconds(None))

    def _build_each(self, builders: Iterable[Builder]) -> None:
        for builder in builders:
            if self._budget.affords(self._nanoseconds(builder), self.best):
                steps = builder.build(self._attempt(self._rng.getrandbits(64), slack=0))
                if steps is not None:
                    self._admit([self._candidate(steps)])

    def _attempt(self, seed: int, slack: float) -> Attempt:
        ceiling = self.best.log2_flops + slack
        if self._method.anneal:
            ceiling = min(ceiling, _WIDEST_ELIMINATION)
        return Attempt(self._simplified.core, seed, self._budget.expired, ceiling)

    def _nanoseconds(self, builder: Builder | None) -> int:
        """Nominally, to build a tree and to count its cost."""
        building = builder.nanoseconds(self._simplified.pins) if builder else 0
        return building + 4_000 * len(self._graph.inputs)

    def _has_time_for(self, builder: Builder | None) -> bool:
        """Some builders cannot be stopped, so none starts close to the deadline."""
        return self._nanoseconds(builder) < 1e9 * self._budget.seconds_left()

    def _next_trials(self, generation: int) -> list[_Trial]:
        """Later generations are wider and anneal for longer. Every other trial starts afresh."""
        width = min(_WIDEST_GENERATION, 2 + generation // 4 * 2)
        threads = self._request.threads
        if self._budget.timed:
            width = -(-width // threads) * threads
        rounds = int(min(_MOST_ROUNDS, _FIRST_ROUNDS * _GROWTH ** min(generation, 100)))
        steps = len(self._simplified.core.inputs) - 1
        refines = self._method.anneal or self._method.subtrees
        trials: list[_Trial] = []
        while steps > 1 and len(trials) < width and self._started < self._budget.trials:
            turn, fresh = divmod(self._started, 2) if refines else (self._started, 1)
            builder = self._method.starts[turn % len(self._method.starts)] if fresh else None
            if refines and not self._has_time_for(builder):
                builder = None
            work = self._nanoseconds(builder)
            if refines and self._budget.follows_cost:
                work += _NANOSECONDS_PER_TRIAL + rounds * steps * _NANOSECONDS_PER_STEP
            if not self._budget.affords(work, self.best):
                break
            parent = self._elite[int(len(self._elite) * self._rng.random() ** 2) if turn else 0]
            heat = 2 ** (
                self._rng.uniform(-4, 0) if turn and not fresh else self._rng.uniform(-2, -1)
            )
            trials.append(_Trial(builder, parent, rounds, heat, self._rng.getrandbits(64)))
            self._started += 1
        return trials

    def _run(self, trial: _Trial) -> _Candidate | None:
        method, request = self._method, self._request
        if not self._has_time_for(None):
            return None
        built = None
        if trial.builder and self._has_time_for(trial.builder):
            built = trial.builder.build(self._attempt(trial.seed, slack=16))
        if not (method.anneal or method.subtrees):
            return None if built is None else self._candidate(built)
        from contraction_orders.search.refine import Refinement

        rng = random.Random(trial.seed)
        steps, sliced = (built, ()) if built else trial.parent[1:]
        network = self._simplified.core, steps, sliced
        refinement = Refinement(*network, request.objective, request.max_size, self._budget, rng)
        if method.subtrees and request.max_size is None:
            refinement.reoptimise(patience=1)  # heat can destroy a start that is nearly perfect
        if method.anneal:
            refinement.anneal(trial.rounds, trial.heat)
        if method.subtrees:
            refinement.reoptimise(patience=2 + trial.rounds // 32)
        return self._candidate(refinement.steps, refinement.sliced)

    def _candidate(self, steps: Sequence[Step], sliced: Sequence[int] = ()) -> _Candidate | None:
        """The whole network's tree. None if it needs slicing that is too late or cannot pay."""
        tree = ContractionTree(self._graph, *self._simplified.expand(steps, sliced))
        if self._max_size is not None and tree.size > self._max_size:
            if self._budget.expired() or tree.flops >= self.best.flops:
                return None
            tree = tree.slice(self._max_size)
        return _Candidate(tree, steps, sliced)

    def _admit(self, candidates: Iterable[_Candidate | None]) -> None:
        """Keep the few best, with different costs."""
        before = self._elite[:1]
        by_score: dict[tuple[int, int], _Candidate] = {}
        for candidate in (*self._elite, *filter(None, candidates)):
            by_score.setdefault(self._request.score(candidate.tree), candidate)
        self._elite = [by_score[score] for score in sorted(by_score)[:_ELITE]]
        if (not before or before[0] is not self._elite[0]) and self._request.fits(self.best):
            self._request.report(self.best)

    def _drop_costly_simplification(self) -> bool:
        """Search the whole network from now on, if the steps taken for granted matter."""
        old, best = self._simplified, self.best
        if not old.merges or not self._budget.affords(2 * self._nanoseconds(None), best):
            return False
        if 32 * old.flops * best.slices < best.flops:
            return False
        self._simplified = new = Simplified(self._graph, stop=lambda: True)
        self._elite = [
            _Candidate(tree, tree.steps, new.core.number(old.core.name(sliced), "sliced"))
            for tree, _, sliced in self._elite
        ]
        return True
