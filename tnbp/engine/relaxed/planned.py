"""A network of costs in the hands of the planner."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contraction_orders import optimize
from tnbp.engine.execution.backpointers import find_optimum
from tnbp.engine.model.semirings import Array
from tnbp.engine.planning.dense import DenseNetwork
from tnbp.engine.planning.limits import Limits
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.order import Hint, quick_flops
from tnbp.engine.planning.plan import Plan
from tnbp.engine.planning.schedule import Structure
from tnbp.engine.relaxed.bracket import Stage
from tnbp.engine.relaxed.costs import CostNetwork
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.support.errors import TooCostlyError
from tnbp.support.threads import resolve_threads

PLANNING_STEPS_PER_EDGE = 40_000
"""About the work of the planner's quickest heuristics."""

_BYTES_PER_EDGE = 2000  # of the planner's own objects
_STEPS_PER_FLOP = 0.5
_SEARCH_STEPS = 10**9  # about the least that the planner's full search takes
_SEARCH_GAIN = 1 << 10  # how many times cheaper a tree it may find
_HOPELESS = 1 << 30  # how many times too large the tables of a minimum-fill order may be


class PlannedContraction:
    """The plain contraction of a stage, planned only as far as the work on offer repays."""

    def __init__(self, stage: Stage, limits: Limits, effort: SearchEffort) -> None:
        self._stage, self._effort = stage, effort
        self._limits = replace(limits, memory=max(limits.memory // 2, 1))
        self._planning = PLANNING_STEPS_PER_EDGE * (len(stage.network.scopes) + 100)
        self._dense: DenseNetwork | None = None
        self._plan: Plan | None = None
        self._steps = math.inf  # of the best tree so far

    def run_if_cheap(self, steps: float) -> Array | None:
        """The best assignment, if planning and contracting each take at most so many steps."""
        ordering, effort = self._stage.ordering, self._effort
        if self._dense is None:
            if _BYTES_PER_EDGE * len(self._stage.network.scopes) > self._limits.memory:
                return None
            if self._planning > steps or ordering.entries > _HOPELESS * steps:
                return None
            hint = Hint(tuple(ordering.variables.tolist()), complete=False)
            self._dense = replace(dense_network(self._stage.network), sweep=hint)
            self._steps = _STEPS_PER_FLOP * quick_flops(self._dense.structure, self._limits, hint)
            effort.spend(2 * self._planning)
        searching = _SEARCH_STEPS + 10 * self._planning
        if self._plan is None and self._steps < steps * (_SEARCH_GAIN if searching < steps else 1):
            limits = self._limits
            if effort.seconds < math.inf and searching < min(steps, self._steps):
                limits = replace(
                    limits, planning_seconds=min(2, max(0, effort.seconds - effort.clock()) / 4)
                )
            spent, self._steps = min(searching, self._steps), math.inf
            with suppress(TooCostlyError):
                self._plan = self._dense.plan(limits, keep=Keep.BACKPOINTERS)
                self._steps = _STEPS_PER_FLOP * self._plan.effort
            effort.spend(spent)
        if self._plan is None or self._steps > min(steps, effort.left()):
            return None
        threads = resolve_threads(self._limits.threads)
        return find_optimum(self._plan, self._dense.tensors, threads, None).states[:, 0]


def dense_network(network: CostNetwork) -> DenseNetwork:
    """Its tables as logarithms, without its constant."""
    sizes = tuple(network.sizes.tolist())
    layouts = [tuple(scope.tolist()) for scope in _runs(network.scopes, network.starts)]
    layouts += [(variable,) for variable in range(len(sizes))]
    tables = _runs(-network.entries, network.offsets) + _runs(-network.unary, network.firsts)
    tensors = [
        t.reshape([sizes[v] for v in scope]) for t, scope in zip(tables, layouts, strict=True)
    ]
    return DenseNetwork(Structure(tuple(layouts), (), sizes), tensors, None)


def planned_order(network: CostNetwork) -> Array:
    """The order in which a quickly planned tree eliminates the variables."""
    inputs, _, sizes, _ = dense_network(network).structure
    tree = optimize(inputs, (), dict(enumerate(sizes)), threads=1, trials=0)
    tensors, last_steps = [*inputs, *tree.intermediates], np.zeros(len(sizes), np.int64)
    for step, pair in enumerate(tree.steps):
        last_steps[np.array([v for tensor in pair for v in tensors[tensor]], np.int64)] = step
    return np.argsort(last_steps, kind="stable")


def _runs(values: Array, starts: Array) -> list[Array]:
    return np.split(values, starts[1:])[:-1]
