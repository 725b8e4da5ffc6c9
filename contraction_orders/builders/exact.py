"""The optimal tree, by dynamic programming over the subsets of the tensors.

Let touched(S) be the product of the sizes of the indices of the tensors in S, and summed(S) that
of the indices that contracting S removes. Joining A and B takes touched(A | B) / (summed(A)
summed(B)) flops. Outer products are searched like any other step.
"""

import bisect
import math
from collections.abc import Callable
from typing import Any

from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.objectives import Objective
from contraction_orders.subsets import find_splits, sum_over_subsets

MOST_TENSORS = 20
MOST_INTERPRETED = 10
_MOST_BITS = 1000  # products of sizes must fit a float
_SUBSETS_PER_CALL = 1024


def is_within_reach(graph: Hypergraph) -> bool:
    return len(graph.inputs) <= MOST_TENSORS and sum(graph.log_sizes()) <= _MOST_BITS


def exact_steps(
    graph: Hypergraph, objective: Objective, expired: Callable[[], bool]
) -> list[Step] | None:
    """None if time has `expired` first."""
    tables = _Tables(graph, expired)
    extra = [objective.write_weight * 2**size for size in tables.log_size]
    if not objective.size_first:
        return tables.solve(extra)

    def solve_below(wall: float) -> list[Step] | None:
        return tables.solve([0.0 if size <= wall + 1e-9 else math.inf for size in tables.log_size])

    least = max(tables.log_size[1 << tensor] for tensor in range(len(graph.inputs)))
    walls = sorted({size for size in tables.log_size if size >= least})
    lowest = bisect.bisect_left(walls[:-1], True, key=lambda wall: solve_below(wall) is not None)
    return solve_below(walls[lowest])


class _Tables:
    def __init__(self, graph: Hypergraph, expired: Callable[[], bool]) -> None:
        self._count = count = len(graph.inputs)
        self._expired = expired
        self._table: Callable[[list[Any]], Any] = list
        self._find_splits, add_subsets = find_splits, sum_over_subsets
        if count > MOST_INTERPRETED:
            import numpy as np

            from contraction_orders.kernels import subtrees

            self._table = np.array
            self._find_splits, add_subsets = subtrees.find_splits, subtrees.sum_over_subsets
        within, summed = self._table([0.0] * 2**count), self._table([0.0] * 2**count)
        masks = [0] * len(graph.sizes)
        for tensor, term in enumerate(graph.inputs):
            for index in term:
                masks[index] |= 1 << tensor
        for index, weight in enumerate(graph.log_sizes()):
            within[masks[index]] += weight
            summed[masks[index]] += 0.0 if index in graph.output else weight
        add_subsets(within)
        add_subsets(summed)
        for tensor in range(count):
            summed[1 << tensor] = 0.0  # an input's own indices last until its first step
        touched = [within[-1] - outside for outside in reversed(within)]
        self.log_size = [whole - gone for whole, gone in zip(touched, summed, strict=True)]
        self._touched = self._table([2**weight for weight in touched])
        self._shrink = self._table([2**-weight for weight in summed])

    def solve(self, extra: list[float]) -> list[Step] | None:
        subsets = len(extra)
        cost, split = self._table([0.0] * subsets), self._table([0] * subsets)
        tables = (self._touched, self._shrink, self._table(extra), cost, split)
        for start in range(0, subsets, _SUBSETS_PER_CALL):
            if start and self._expired():
                return None
            self._find_splits(*tables, start, min(subsets, start + _SUBSETS_PER_CALL))
        if cost[-1] == math.inf:
            return None
        steps: list[Step] = []
        self._add_steps(subsets - 1, split, steps)
        return steps

    def _add_steps(self, subset: int, split: Any, steps: list[Step]) -> int:
        part = int(split[subset])
        if not part:
            return subset.bit_length() - 1
        step = self._add_steps(subset ^ part, split, steps), self._add_steps(part, split, steps)
        steps.append(step)
        return self._count + len(steps) - 1
