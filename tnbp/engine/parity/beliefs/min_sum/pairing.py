"""From the groups that are on to mechanisms, by a greedy matching between the two sides.

A group that stays single takes its *rest*: the lightest mechanism that has this part alone.
"""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.beliefs.min_sum.graph import GroupGraph
from tnbp.engine.parity.beliefs.min_sum.messages import GroupMessages
from tnbp.support.compiled.jit import kernel_step

_NO_REST = 1e6  # a weight so large that any pairing is better


class Pairing(NamedTuple):
    """Scratch space, with an entry for each group."""

    groups: np.ndarray  # those that are on
    rests: np.ndarray  # the weight of a group's rest
    singles: np.ndarray  # its rest, or else its lightest member, or else -1
    gains: np.ndarray  # on side 1: what its pairing saves
    pairs: np.ndarray  # on side 0 the member that pairs it, on side 1 its partner, or -1


def new_pairing(graph: GroupGraph) -> Pairing:
    """Room for one thread."""
    count = len(graph.salts)
    groups, singles, pairs = np.zeros((3, count), np.int64)
    return Pairing(groups, np.zeros(count), singles, np.zeros(count), pairs)


@kernel_step
def _sort(groups: np.ndarray, count: int, split: int) -> None:
    """Shortest paths add active groups in an order that depends on other lanes, and ties must not.

    The rest are in order already: those from ``split`` on, and then those below it.
    """
    for end in range(1, count):
        group, place = groups[end], end
        while place and np.uint64(groups[place - 1] - split) > np.uint64(group - split):
            groups[place] = groups[place - 1]
            place -= 1
        groups[place] = group


@kernel_step
def _find_rest(graph: GroupGraph, pairing: Pairing, weights: np.ndarray, group: int) -> None:
    least, choice = np.inf, np.int64(-1)
    for entry in range(graph.member_starts[group], graph.member_starts[group + 1]):
        weight = weights[graph.mechanisms[entry]] + _NO_REST * (graph.members[entry].partner > 0)
        if weight < least:
            least, choice = weight, np.int64(entry)
    pairing.rests[group], pairing.singles[group] = least, choice
    pairing.gains[group], pairing.pairs[group] = 0.0, -1


@kernel_step
def _propose(
    graph: GroupGraph, pairing: Pairing, weights: np.ndarray, on: np.ndarray, lane: int, group: int
) -> int:
    """Pair a group of side 0 where it saves most. Returns the group that it displaces, or -1."""
    most, choice = 0.0, np.int64(-1)
    for entry in range(graph.member_starts[group], graph.member_starts[group + 1]):
        partner = graph.members[entry].partner
        if on[partner] >> lane & 1:
            gain = pairing.rests[group] + pairing.rests[partner] - weights[graph.mechanisms[entry]]
            if gain > most and gain > pairing.gains[partner]:
                most, choice = gain, np.int64(entry)
    pairing.pairs[group] = choice
    if choice < 0:
        return -1
    partner = graph.members[choice].partner
    displaced = pairing.pairs[partner]
    pairing.gains[partner], pairing.pairs[partner] = most, group
    return int(displaced)


@kernel_step
def list_mechanisms(
    graph: GroupGraph,
    messages: GroupMessages,
    pairing: Pairing,
    weights: np.ndarray,
    lane: int,
    active: int,
    chosen: np.ndarray,
) -> int:
    """Put a lane's mechanisms in ``chosen``, and count them. One may stand there twice."""
    groups, count, found = pairing.groups, 0, 0
    for place in range(active):
        groups[np.uint64(count)] = messages.active[place]
        count += messages.on[messages.active[place]] >> lane & 1
    _sort(groups, count, graph.group_ends[1])
    for place in range(count):
        _find_rest(graph, pairing, weights, groups[place])
    for place in range(count):
        group = groups[place]
        while 0 < group < graph.group_ends[1]:
            group = _propose(graph, pairing, weights, messages.on, lane, group)
    for place in range(count):
        group = groups[place]
        is_single = pairing.pairs[group] < 0
        member = pairing.singles[group] if is_single else pairing.pairs[group]
        if member >= 0 and (is_single or group < graph.group_ends[1]):
            chosen[found] = graph.mechanisms[member]
            found += 1
    return found
