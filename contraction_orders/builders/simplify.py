"""Steps that can be taken before any search."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

from contraction_orders.costs import count_costs
from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.paths import extend_steps
from contraction_orders.pool import Pool

_MOST_PARTNERS = 64  # keeps the time linear when an index is on very many tensors


class Simplified:
    """A smaller network, `core`, left by contracting the pairs whose result outgrows neither.

    The core has no repeated index, none of size 1, and none that is summed within one tensor.
    """

    def __init__(self, graph: Hypergraph, *, stop: Callable[[], bool]) -> None:
        pool = Pool(graph)
        waiting = sorted(pool.legs, key=pool.log_size.__getitem__)
        for slot in waiting:
            if stop():
                break
            if slot in pool.legs and (partner := _free_partner(pool, slot)) is not None:
                waiting.append(pool.merge(partner, slot))
        self._graph = graph
        self._leaves = [pool.tensor[slot] for slot in pool.legs]
        self.merges = pool.steps
        self.core = graph.part([sorted(legs) for legs in pool.legs.values()], graph.output)
        self.pins = sum(map(len, self.core.inputs))

    @cached_property
    def flops(self) -> int:
        return count_costs(self._graph, self.merges).flops

    def expand(
        self, core_steps: Sequence[Step], core_sliced: Sequence[int]
    ) -> tuple[tuple[Step, ...], frozenset[int]]:
        """The steps and the sliced indices for the whole network."""
        steps = list(self.merges)
        if core_steps:
            extend_steps(steps, len(self._graph.inputs), self._leaves, core_steps)
        return tuple(steps), frozenset(cast(tuple[int, ...], self.core.name(core_sliced)))


def _free_partner(pool: Pool, slot: int) -> int | None:
    """The smallest neighbour that absorbs this tensor without growing."""
    legs, log_size = pool.legs[slot], pool.log_size
    if len(legs) > _MOST_PARTNERS:
        return None
    neighbours: set[int] = set()
    for index in legs:
        holders = pool.holders[index]
        # Through an index that stays open, only a tensor that has all of these indices will do.
        if len(holders) == 2:
            neighbours |= holders
    rarest = min([pool.holders[index] for index in legs], key=len, default=neighbours)
    if 2 < len(rarest) <= _MOST_PARTNERS:
        neighbours.update([other for other in rarest if legs <= pool.legs[other]])
    neighbours.discard(slot)
    for other in sorted(neighbours, key=log_size.__getitem__):
        if pool.merged_log_size(slot, other) <= max(log_size[other], log_size[slot]) + 1e-9:
            return other
    return None
