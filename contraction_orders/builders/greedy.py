"""Greedy contraction: always the pair that frees the most memory, or takes the least."""

import heapq
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain

from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.paths import extend_steps
from contraction_orders.pool import Pool

# These bounds keep the time near linear on any network.
_MANY = 10_000  # a network with more tensors than this is first coarsened with arrays
_CROWDED = 12  # an index with more holders than this suggests no pairs
_WIDE = 40  # a tensor with more indices than this is chosen by others, but does not choose
_LARGEST = 1000.0  # log2 sizes are clamped here, to fit a float


def greedy_steps(
    graph: Hypergraph, rng: random.Random | None, expired: Callable[[], bool]
) -> list[Step]:
    """With `rng`, the scores get noise, and the operands a random weight against the result.

    Once time has `expired`, what is left is finished in a hurry.
    """
    if len(graph.inputs) <= _MANY:
        return _pair_by_pair(graph, rng, expired)
    from contraction_orders.builders.coarsening import coarsen

    steps, tensors, rest = coarsen(graph, _CROWDED, rng.getrandbits(64) if rng else 0, expired)
    extend_steps(steps, len(graph.inputs), tensors, _pair_by_pair(rest, rng, expired))
    return steps


def _pair_by_pair(
    graph: Hypergraph, rng: random.Random | None, expired: Callable[[], bool]
) -> list[Step]:
    pool = Pool(graph)
    choices = _Choices(pool, rng)
    for slot in pool.legs:
        if expired():
            break
        choices.choose_for(slot)
    while not expired() and (pair := choices.take()):
        narrow = min(pool.legs[pair[1]], pool.legs[pair[0]], key=len)
        slot = pool.merge(*pair)
        if len(pool.legs[slot]) <= _WIDE:
            choices.choose_for(slot)
        else:
            for other in set(_neighbours(pool, narrow)):
                choices.choose_for(other)
    while len(pool.legs) > 1 and _merge_closest(pool, expired):
        pass
    if len(pool.legs) <= 1:
        return pool.steps
    return pool.eliminate(sorted(range(len(graph.sizes)), key=lambda i: len(pool.holders[i])))


def _neighbours(pool: Pool, indices: set[int]) -> Iterable[int]:
    holders = map(pool.holders.__getitem__, indices)
    return chain.from_iterable([slots for slots in holders if len(slots) <= _CROWDED])


def _merge_closest(pool: Pool, expired: Callable[[], bool]) -> bool:
    """For wide tensors: join each of the smaller half to the one with which it shares most."""
    before = len(pool.legs)
    merged: set[int] = set()
    for slot in sorted(pool.legs, key=pool.log_size.__getitem__)[: before // 2]:
        if expired():
            return False
        if slot in pool.legs and slot not in merged:
            shared = Counter(_neighbours(pool, pool.legs[slot]))
            del shared[slot]
            if shared:
                closest = max(shared, key=lambda other: shared[other] / len(pool.legs[other]))
                merged.add(pool.merge(slot, closest))
    return len(pool.legs) < before


class _Choices:
    """Each tensor's best partner, in a heap. A choice is renewed when it comes up out of date."""

    def __init__(self, pool: Pool, rng: random.Random | None) -> None:
        self._pool = pool
        self._rng = rng
        self._reward = 2 ** rng.uniform(-1, 2) if rng else 1.0
        self._noise = 2 ** rng.uniform(-4, 1) if rng else 0.0
        self._heap: list[tuple[float, int, int]] = []
        self._latest = [0] * len(pool.tensor)  # for a slot, the number of its current choice
        self._partner = [(0, 0)] * len(pool.tensor)  # for a slot, another and its tensor then
        self._made = 0

    def choose_for(self, slot: int) -> None:
        pool, reward, rng = self._pool, self._reward, self._rng
        self._latest[slot] = self._made = self._made + 1
        if len(pool.legs[slot]) > _WIDE:
            return
        log_size = pool.log_size
        own = log_size[slot] if log_size[slot] < _LARGEST else _LARGEST
        best, partner, own_size = math.inf, -1, 2**own
        for other, saving in self._savings(slot).items():
            theirs = log_size[other] if log_size[other] < _LARGEST else _LARGEST
            result = own + theirs - saving
            change = 2 ** (result if result < _LARGEST else _LARGEST) - reward * (
                own_size + 2**theirs
            )
            if rng:
                change *= 1 + self._noise * rng.random()
            if change < best:
                best, partner = change, other
        if partner >= 0:
            self._partner[slot] = partner, pool.tensor[partner]
            heapq.heappush(self._heap, (best, self._made, slot))

    def take(self) -> tuple[int, int] | None:
        pool = self._pool
        while self._heap:
            _, number, slot = heapq.heappop(self._heap)
            if number == self._latest[slot] and slot in pool.legs:
                partner, tensor = self._partner[slot]
                if partner in pool.legs and pool.tensor[partner] == tensor:
                    return slot, partner
                self.choose_for(slot)
        return None

    def _savings(self, slot: int) -> dict[int, float]:
        """For each neighbour, how far the result's log2 size is below that of the outer product."""
        pool = self._pool
        savings: dict[int, float] = {}
        crowded = []
        for index in pool.legs[slot]:
            holders, weight = pool.holders[index], pool.weights[index]
            if len(holders) > _CROWDED:
                crowded.append(index)
                continue
            if len(holders) == 2 and index not in pool.output:
                weight *= 2
            for other in holders:
                if other != slot:
                    savings[other] = savings.get(other, 0.0) + weight
        for index in crowded:
            for other in pool.holders[index].intersection(savings):
                savings[other] += pool.weights[index]
        return savings
