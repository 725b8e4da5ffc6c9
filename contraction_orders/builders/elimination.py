"""Variable elimination by the min-degree and min-fill rules."""

import heapq
import math
import random
from collections.abc import Callable

from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.pool import Pool


def elimination_steps(
    graph: Hypergraph, rng: random.Random, *, by_fill: bool, abandon: Callable[[float], bool]
) -> list[Step] | None:
    """Ties are broken at random.

    `abandon` is shown the log2 flops of each elimination, and ends the attempt by returning True.
    """
    pool = Pool(graph)
    adjacency = _Adjacency(pool, by_fill)
    ties = [rng.random() for _ in graph.sizes]
    scores: dict[int, tuple[float, float, float, int]] = {}
    heap: list[tuple[float, float, float, int]] = []
    changed = {index for index, holders in enumerate(pool.holders) if holders}
    order: list[int] = []
    while True:
        for index in changed - pool.output:
            if index not in scores and abandon(0.0):
                return None
            scores[index] = (*adjacency.score(index), ties[index], index)
            heapq.heappush(heap, scores[index])
        while heap and scores.get(heap[0][-1]) is not heap[0]:
            heapq.heappop(heap)
        if not heap:
            return pool.eliminate(order)
        _, log_flops, _, index = scores.pop(heap[0][-1])
        if abandon(log_flops):
            return None
        order.append(index)
        changed = adjacency.eliminate(index)


class _Adjacency:
    """The graph that joins two indices when a tensor has both."""

    def __init__(self, pool: Pool, by_fill: bool) -> None:
        self._weights = pool.weights
        self._by_fill = by_fill
        self._around: list[set[int]] = [set() for _ in pool.weights]
        for legs in pool.legs.values():
            for index in legs:
                self._around[index] |= legs
        for index, around in enumerate(self._around):
            around.discard(index)
        self._fill: dict[int, int] = {}

    def score(self, index: int) -> tuple[float, float]:
        """The edges that eliminating the index would add (if they count), and its log2 flops."""
        around = self._around[index]
        if self._by_fill and index not in self._fill:
            joined = sum([len(around & self._around[other]) for other in around])
            self._fill[index] = (len(around) * (len(around) - 1) - joined) // 2
        weight = math.fsum(map(self._weights.__getitem__, around))
        return self._fill.get(index, 0), weight + self._weights[index]

    def eliminate(self, index: int) -> set[int]:
        """Join the neighbours of an index and remove it. Returns those whose score changed."""
        clique = self._around[index]
        changed = set(clique)
        for first in clique:
            around = self._around[first]
            if self._by_fill:
                for second in clique - around - {first}:
                    changed |= self._join(first, second)
            else:
                around |= clique
                around.remove(first)
        for other in clique:
            self._around[other].remove(index)
            if other in self._fill:
                self._fill[other] -= len(self._around[other]) + 1 - len(clique)
        return changed - {index}

    def _join(self, first: int, second: int) -> set[int]:
        """Add one edge and update the fill counts. Returns the common neighbours."""
        common = self._around[first] & self._around[second]
        for other in common:
            if other in self._fill:
                self._fill[other] -= 1
        for end, far_end in ((first, second), (second, first)):
            if end in self._fill:
                self._fill[end] += len(self._around[end]) - len(common)
            self._around[end].add(far_end)
        return common
