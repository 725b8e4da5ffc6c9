"""One iteration of layered min-sum over groups, with a run in each 16-bit lane.

A group is assumed to hold at most one mechanism that is on. Its prior is then the least cost of a
member, which is the member's weight plus the *offer* of its group on the other side. With t the sum
of its rows' messages, a group offers each member max(t, -(the least cost of the other members)).
That takes two values, so nothing is stored for a mechanism.

Sums saturate. Sizes and signs use the one's complement, which is off by a unit and cannot overflow.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.beliefs.min_sum.graph import GroupGraph
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.shorts import (
    LANES,
    load,
    maximum,
    minimum,
    multiply_high,
    saturating_add,
    saturating_subtract,
    splat,
    store,
)
from tnbp.support.compiled.simd import aligned_zeros, select

UNIT = 384  # the cost of a typical weight
HEAVIEST = 15.0  # typical weights: a heavier mechanism costs no more
_IMPOSSIBLE, _LARGEST_PRIOR, _LARGEST_MESSAGE = 32767, 8000, 4000
_DAMPING = 655  # in 65,536ths of a message
_TO_REST, _TO_BEST, _BEST = range(3)
_ALL, _CONTINUING, _SEEDS = range(3)


class Disorder(NamedTuple):
    """What a run adds to each group's prior, drawn from its seed. Ranges are centred."""

    noise: int  # the range of a constant, in costs
    memory: int  # the share of the rows' last messages, in 65,536ths
    spread: int  # the range of that share
    period: int  # iterations between fresh draws


class GroupMessages(NamedTuple):
    """Arrays with a second axis have a number for each lane, and the others a bit."""

    totals: np.ndarray  # for each group: its rows' messages, and its prior while they change
    beliefs: np.ndarray  # for each group: the mean of its recent beliefs
    offers: np.ndarray  # three for each group. The first two hold its least costs meanwhile.
    to_groups: np.ndarray  # for each edge
    lane_costs: np.ndarray  # of each member, if shots have weights of their own
    flags: np.ndarray
    fired: np.ndarray  # for each row: its parity is odd
    odd: np.ndarray  # for each row: the groups that are on do not explain it
    on: np.ndarray
    active: np.ndarray  # the groups that are on in some lane
    shared_costs: np.ndarray  # of each member


def new_group_messages(graph: GroupGraph, own_weights: bool) -> GroupMessages:
    """Room for the runs of one thread."""
    groups, rows, members = len(graph.salts), len(graph.row_numbers), len(graph.members)

    def vectors(count: int) -> np.ndarray:
        return aligned_zeros((count, LANES), np.int16)

    flags = vectors(3)
    flags[_ALL] = -1
    return GroupMessages(
        totals=vectors(groups),
        beliefs=vectors(groups),
        offers=vectors(3 * groups),
        to_groups=vectors(len(graph.row_groups)),
        lane_costs=vectors(own_weights * members),
        flags=flags,
        fired=np.zeros(rows, np.uint32),
        odd=np.zeros(rows, np.uint32),
        on=np.zeros(groups, np.int64),
        active=np.zeros(groups, np.uint32),
        shared_costs=np.zeros(members, np.int16),
    )


@kernel_step
def cost_of(weight: float) -> int:
    """A weight in fixed point."""
    if weight == np.inf:
        return _IMPOSSIBLE
    return int(UNIT * (weight if weight < HEAVIEST else HEAVIEST) + 0.5)


@kernel_step
def seed_lane(messages: GroupMessages, lane: int, seed: int) -> None:
    """Draw the lane's disorder afresh."""
    messages.flags[_SEEDS, lane] = seed | 1


@kernel_step
def _update_priors(
    graph: GroupGraph, disorder: Disorder, messages: GroupMessages, side: int
) -> None:
    totals, offers, lane_costs = messages.totals, messages.offers, messages.lane_costs
    members, starts, shared_costs = graph.members, graph.member_starts, messages.shared_costs
    continuing, seeds = load(messages.flags, _CONTINUING), load(messages.flags, _SEEDS)
    # Side 1 goes first, so in a new run the offers that it reads are those of the run before.
    heard = load(messages.flags, _CONTINUING if side else _ALL)
    for group in range(graph.group_ends[side], graph.group_ends[side + 1]):
        least = second = splat(_LARGEST_PRIOR)
        best = place = splat(0)
        for entry in range(starts[group], starts[group + 1]):
            at = 3 * np.int64(members[entry].partner)
            is_best = load(offers, at + _BEST) == splat(members[entry].place)
            offer = select(is_best, load(offers, at + _TO_BEST), load(offers, at + _TO_REST))
            cost = load(lane_costs, entry) if len(lane_costs) else splat(shared_costs[entry])
            cost = saturating_add(cost, offer & heard)
            best = select(cost < least, place, best)
            second, least = minimum(second, maximum(least, cost)), minimum(least, cost)
            place = place + 1
        total = load(totals, group) & continuing
        noise = multiply_high(seeds * graph.salts[group, 0], splat(disorder.noise))
        share = multiply_high(seeds * graph.salts[group, 1], splat(disorder.spread))
        shift = noise + multiply_high(total, share + disorder.memory)
        least, second = saturating_add(least, shift), saturating_add(second, shift)
        store(totals, group, saturating_add(total, least))
        store(offers, 3 * group + _TO_REST, least)
        store(offers, 3 * group + _TO_BEST, second)
        store(offers, 3 * group + _BEST, best)


@kernel_step
def _damp(message: Any) -> Any:
    return message - multiply_high(message, splat(_DAMPING))


@kernel_step
def _update_rows(graph: GroupGraph, messages: GroupMessages, side: int) -> None:
    totals, to_groups, groups = messages.totals, messages.to_groups, graph.row_groups
    continuing = load(messages.flags, _CONTINUING)
    for row in range(graph.row_ends[side], graph.row_ends[side + 1]):
        first, last = graph.row_starts[row], graph.row_starts[row + 1]
        least = second = splat(_LARGEST_MESSAGE)
        signs = select(messages.fired[row], splat(-1), splat(0))
        for edge in range(first, last):
            old = load(to_groups, edge) & continuing
            value = saturating_subtract(load(totals, groups[edge]), old)
            store(to_groups, edge, value)
            sign = value >> 15
            size, signs = value ^ sign, signs ^ sign
            second, least = minimum(second, maximum(least, size)), minimum(least, size)
        to_least, to_others = _damp(second) ^ signs, _damp(least) ^ signs
        for edge in range(first, last):
            value = load(to_groups, edge)
            sign = value >> 15
            message = select((value ^ sign) == least, to_least, to_others) ^ sign
            store(to_groups, edge, message)
            store(totals, groups[edge], saturating_add(value, message))


@kernel_step
def _update_offers(
    graph: GroupGraph, messages: GroupMessages, side: int, live: int, active: int
) -> int:
    totals, offers, zero = messages.totals, messages.offers, splat(0)
    continuing = load(messages.flags, _CONTINUING)
    for group in range(graph.group_ends[side], graph.group_ends[side + 1]):
        belief = load(totals, group)
        least, second = load(offers, 3 * group + _TO_REST), load(offers, 3 * group + _TO_BEST)
        total = saturating_subtract(belief, least)
        store(totals, group, total)
        earlier = load(messages.beliefs, group) & continuing
        store(messages.beliefs, group, (earlier >> 1) + (belief >> 1))
        store(offers, 3 * group + _TO_REST, _damp(maximum(total, zero - least)))
        store(offers, 3 * group + _TO_BEST, _damp(maximum(total, zero - second)))
        messages.on[group] = on = (belief < zero) & live
        messages.active[np.uint64(active)] = group
        active += on != 0
    return active


@kernel_step
def iterate(
    graph: GroupGraph, disorder: Disorder, messages: GroupMessages, continuing: int, live: int
) -> int:
    """Advance the ``live`` lanes, from nothing unless ``continuing``. Counts the active groups."""
    store(messages.flags, _CONTINUING, select(continuing, splat(-1), splat(0)))
    active = 0
    for side in range(1, -1, -1):
        _update_priors(graph, disorder, messages, side)
        _update_rows(graph, messages, side)
        active = _update_offers(graph, messages, side, live, active)
    return active


@kernel_step
def unexplained_lanes(graph: GroupGraph, messages: GroupMessages, active: int, sides: int) -> int:
    """The lanes whose groups leave a row of the first ``sides`` sides odd."""
    odd = messages.odd
    for row in range(len(odd)):
        odd[row] = messages.fired[row]
    for place in range(active):
        group = messages.active[place]
        if group < graph.group_ends[sides]:
            for entry in range(graph.group_starts[group], graph.group_starts[group + 1]):
                odd[graph.group_rows[entry]] ^= messages.on[group]
    lanes = 0
    for row in range(graph.row_ends[sides]):
        lanes |= odd[row]
    return lanes
