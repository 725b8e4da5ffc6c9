"""Finishing a run on a graph, where no group has more than two rows.

An odd cycle of defects can hold min-sum for ever. Each row that it leaves odd is then joined to the
nearest other one, or to the boundary, along the groups of which it is least sure.
"""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.beliefs.min_sum.graph import GroupGraph
from tnbp.engine.parity.beliefs.min_sum.messages import GroupMessages
from tnbp.support.compiled.jit import kernel_step

_FAR = 1 << 30


class PathSearch(NamedTuple):
    """Scratch space for Dijkstra's algorithm. The node after the last row is the boundary."""

    distances: np.ndarray  # _FAR between searches
    via: np.ndarray  # the last group of the path to each node
    before: np.ndarray  # the node before it
    reached: np.ndarray  # the nodes that are not _FAR, the settled ones first


def new_path_search(graph: GroupGraph) -> PathSearch:
    """Room for one thread."""
    nodes = len(graph.row_numbers) + 1
    return PathSearch(np.full(nodes, _FAR), *np.zeros((3, nodes), np.int64))


@kernel_step
def _toggle(graph: GroupGraph, messages: GroupMessages, lane: int, group: int, active: int) -> int:
    if not messages.on[group]:
        messages.active[active] = group
        active += 1
    # A group that is off in every lane stays listed, and this bit keeps it from a second entry.
    messages.on[group] = (messages.on[group] ^ 1 << lane) | 1 << 32
    for entry in range(graph.group_starts[group], graph.group_starts[group + 1]):
        messages.odd[graph.group_rows[entry]] ^= 1 << lane
    return active


@kernel_step
def _settle_nearest(search: PathSearch, settled: int, count: int) -> int:
    """The frontier is short, so a scan does as well as a heap."""
    reached, nearest, least = search.reached, settled, _FAR
    for place in range(settled, count):
        distance = search.distances[np.uint64(reached[np.uint64(place)])]
        if distance < least:
            nearest, least = place, distance
    reached[settled], reached[nearest] = reached[nearest], reached[settled]
    return int(reached[settled])


@kernel_step
def _find_end(
    graph: GroupGraph, messages: GroupMessages, search: PathSearch, lane: int, source: int
) -> int:
    """The nearest node that can end a path from ``source``, or ``source`` if there is none."""
    distances, reached, boundary = search.distances, search.reached, len(graph.row_numbers)
    distances[source], reached[0], settled, count, end = 0, source, 0, 1, source
    while settled < count:
        row = _settle_nearest(search, settled, count)
        settled += 1
        if row == boundary or (row != source and messages.odd[row] >> lane & 1):
            end = row
            break
        for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
            group = graph.row_groups[edge]
            first, last = graph.group_starts[group], graph.group_starts[group + 1]
            other = boundary
            if last - first == 2:
                other = row ^ graph.group_rows[first] ^ graph.group_rows[first + 1]
            belief = messages.beliefs[group, lane]
            cost = max(-belief if messages.on[group] >> lane & 1 else belief, 0) + 1
            if distances[row] + cost < distances[other]:
                if distances[other] == _FAR:
                    reached[count] = other
                    count += 1
                distances[other] = distances[row] + cost
                search.via[other], search.before[other] = group, row
    for place in range(count):
        distances[reached[place]] = _FAR
    return end


@kernel_step
def join_odd_rows(
    graph: GroupGraph,
    messages: GroupMessages,
    search: PathSearch,
    lane: int,
    rows: int,
    active: int,
) -> int:
    """Explain a lane's odd rows among the first ``rows``. Counts the active groups anew."""
    for source in range(np.int64(rows)):
        if messages.odd[source] >> lane & 1:
            node = _find_end(graph, messages, search, lane, source)
            while node != source:
                active = _toggle(graph, messages, lane, search.via[node], active)
                node = search.before[node]
    return active
