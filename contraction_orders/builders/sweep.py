"""Sweeps: pass over the tensors in a line, and eliminate each index at its last tensor."""

import random
from collections.abc import Sequence

from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.pool import Pool


def sweep_steps(graph: Hypergraph, line: Sequence[int]) -> list[Step]:
    end = [0] * len(graph.sizes)
    for position, tensor in enumerate(line):
        for index in graph.inputs[tensor]:
            end[index] = position
    return Pool(graph).eliminate(sorted(range(len(end)), key=end.__getitem__))


def breadth_first_line(graph: Hypergraph, rng: random.Random) -> list[int]:
    """Each connected part in breadth-first order, from a tensor on its rim."""
    holders = graph.holders()
    starts = list(range(len(graph.inputs)))
    rng.shuffle(starts)
    line: dict[int, None] = {}
    for start in starts:
        if start not in line:
            rim = reachable(graph, holders, start)[-1]
            line.update(dict.fromkeys(reachable(graph, holders, rim)))
    return list(line)


def reachable(graph: Hypergraph, holders: Sequence[Sequence[int]], start: int) -> list[int]:
    """The tensors that `holders` connects to `start`, nearest first."""
    found, seen, crossed = [start], {start}, set()
    for tensor in found:
        for index in graph.inputs[tensor]:
            if index not in crossed:
                crossed.add(index)
                found.extend([other for other in holders[index] if other not in seen])
                seen.update(holders[index])
    return found
