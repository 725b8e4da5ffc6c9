"""The first half of a step: listing the ways on from the states that score well enough.

An *item* is a state, or the child of an earlier item: the same with one later column on.

Whether an item passes a test is close to random, so the loops count where they could branch. Each
loop does little, so that what it needs stays in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.moves import (
    HIGHEST,
    LANES,
    LOWEST,
    MOST_COST,
    STAY,
    UNITS,
    BeamStep,
    Moves,
    everywhere,
    look_up,
)
from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, lowest_one, select, store

_ITEMS_PER_STATE = 6
_SPARE_ITEMS = LANES  # for ``_partner_changes``, and then for ``follow_guide``
_NO_PARTNER = -4 * MOST_COST
_SLACK = 3 * UNITS // 2  # other states may find better partners than the leader does


class Items(NamedTuple):
    """The states come first, and then their children, generation by generation."""

    keys: np.ndarray  # (words, items)
    scores: np.ndarray
    parents: np.ndarray
    depths: np.ndarray  # the columns of the step up to the item's last: 0 for a state
    changes: np.ndarray  # a vector for each item, from ``look_up``
    queue: np.ndarray  # a parent in the upper half, and the lanes of its children in the lower
    limits: np.ndarray  # two vectors of scores: for items that do not owe the pivot, and that do
    allowed: np.ndarray  # likewise, two sets of lanes


def item_capacity(max_states: int) -> int:
    """The most items of a step. A step that would have more is halved."""
    return _ITEMS_PER_STATE * (max_states + 64) + _SPARE_ITEMS


def new_items(words: int, capacity: int) -> Items:
    """Room for items with keys of so many words."""
    return Items(
        np.zeros((words, capacity), np.uint32),
        np.zeros(capacity, np.int16),
        np.zeros(capacity, np.uint32),
        np.zeros(capacity, np.uint8),
        aligned_zeros((capacity * LANES,), np.int16),
        np.zeros(2 * capacity, np.int64),
        aligned_zeros((2 * LANES,), np.int16),
        np.zeros(2, np.int64),
    )


@kernel_step
def _larger(left: Any, right: Any) -> Any:
    return select(left < right, right, left)


@kernel_step
def _advance_scores(items: Items, step: BeamStep, states: int) -> int:
    """Give the states their new gains. Returns the best valid end with at most one column on."""
    scores, changes, limits, pivots = (
        items.scores,
        items.changes,
        items.limits,
        items.keys[step.word],
    )
    valid, top, bottom = step.live | 1 << STAY, everywhere(HIGHEST), everywhere(LOWEST)
    store(limits, 0, select(valid & ~step.touching if step.closes else valid, top, bottom))
    store(limits, 1, select(valid & step.touching if step.closes else valid, top, bottom))
    best = bottom
    for state in range(states):
        place = np.uint64(state)
        scores[place] = score = scores[place] + changes[np.uint64(state * LANES + STAY)]
        ends = select(1 << STAY, everywhere(0), load(changes, state)) + score
        limit = load(limits, np.int64(pivots[place] & step.bit != step.met))
        best = _larger(best, select(ends < limit, ends, limit))
    store(limits, 0, best)
    highest = limits[0]
    for lane in range(LANES):
        highest = max(highest, limits[lane])
    return int(np.int64(highest))


@kernel_step
def _partner_changes(
    items: Items, edges: Edges, moves: Moves, step: BeamStep, model: int, spare: int
) -> Any:
    """For each column: the best change by a later one that flips the pivot back.

    It is exact for the item ``model``, and stands for all. Items from ``spare`` on are overwritten.
    """
    keys, changes, columns = items.keys, items.changes, step.last - step.first
    for word in range(len(keys)):
        key = np.int64(keys[word, model])
        keys[word, spare] = key = key & ~step.bit | step.met if word == step.word else key
        for lane in range(1, columns):
            keys[word, np.uint64(spare + lane)] = (
                key ^ edges.masks[word, np.uint64(step.first + lane)]
            )
    look_up(moves, keys, spare, spare + columns, changes)
    alone, best = load(changes, spare), everywhere(_NO_PARTNER if step.closes else 0)
    partners = step.live & step.touching & ~1
    while partners:
        lane = lowest_one(np.uint64(partners))
        both = load(changes, spare + lane) + changes[np.uint64(spare * LANES + lane)]
        best = select((1 << lane) - 1, _larger(best, both - alone), best)
        partners &= partners - 1
    return best


@kernel_step
def _queue_parents(items: Items, step: BeamStep, start: int, end: int) -> tuple[int, int]:
    """Returns how many of these items have children, and the lanes in which any was refused."""
    pivots, queue, scores, depths = items.keys[step.word], items.queue, items.scores, items.depths
    changes, limits, lanes, queued, refused = items.changes, items.limits, items.allowed, 0, 0
    for item in range(start, end):
        place = np.uint64(item)
        owes = np.int64(pivots[place] & step.bit != step.met)
        allowed = lanes[np.uint64(owes)] & -1 << np.int64(depths[place])
        passed = (load(limits, owes) < load(changes, item) + scores[place]) & allowed
        refused |= passed ^ allowed
        queue[np.uint64(queued)] = item << LANES | passed
        queued += passed != 0
    return queued, refused


@kernel_step
def _inherit_keys(items: Items, edges: Edges, step: BeamStep, start: int, end: int) -> None:
    parents, depths = items.parents, items.depths
    for word in range(len(items.keys)):
        keys, masks = items.keys[word], edges.masks[word, step.first :]
        for item in range(np.uint64(start), np.uint64(end)):
            keys[item] = keys[parents[item]] ^ masks[np.uint64(depths[item] - 1)]


@kernel_step
def _spawn(items: Items, queued: int, count: int) -> int:
    """Make the queued children, but for their keys. Returns the items, or -1 if they do not fit."""
    queue, scores, head = items.queue, items.scores, 0
    room = len(scores) - _SPARE_ITEMS - count
    while head < queued:
        if head == room:
            return -1
        entry, child = queue[np.uint64(head)], np.uint64(count + head)
        parent, lane = entry >> LANES, lowest_one(np.uint64(entry))
        queue[np.uint64(queued)] = rest = entry & entry - 1
        queued += np.uint32(rest) != 0
        items.parents[child], items.depths[child] = parent, lane + 1
        scores[child] = scores[np.uint64(parent)] + items.changes[np.uint64(parent * LANES + lane)]
        head += 1
    return count + head


@kernel_step(inline=False)
def expand(
    items: Items,
    edges: Edges,
    moves: Moves,
    step: BeamStep,
    states: int,
    leader: int,
    reach: int,
) -> tuple[int, bool]:
    """List the items that may end within ``reach`` of the best. ``leader`` is the best state.

    Returns their number, and whether any was refused. If they do not fit, the number is -1 and the
    states are as they were.
    """
    look_up(moves, items.keys, 0, states, items.changes)
    cut = everywhere(max(_advance_scores(items, step, states) - reach, LOWEST))
    # A child that owes the pivot is worth what it would score with its best partner.
    owing_cut = cut - _partner_changes(items, edges, moves, step, leader, states) - _SLACK
    store(items.limits, 0, select(step.touching, owing_cut, cut))
    store(items.limits, 1, select(step.touching, cut, owing_cut))
    closing_lane = np.int64(step.closes) << step.last - step.first - 1
    items.allowed[0], items.allowed[1] = step.live & ~closing_lane, step.live
    for state in range(np.uint64(states)):
        items.depths[state] = 0
    start, count, refused = 0, states, 0
    while True:
        queued, lanes = _queue_parents(items, step, start, count)
        refused |= lanes
        if not queued:
            return count, refused != 0
        start, count = count, _spawn(items, queued, count)
        if count < 0:
            for state in range(states):
                items.scores[state] -= items.changes[state * LANES + STAY]
            return count, True
        _inherit_keys(items, edges, step, start, count)
        look_up(moves, items.keys, start, count, items.changes)


@kernel_step(inline=False)
def follow_guide(
    items: Items,
    edges: Edges,
    moves: Moves,
    step: BeamStep,
    guide: np.ndarray,
    item: int,
    states: int,
    count: int,
) -> tuple[int, int]:
    """The item that has ``guide``'s columns on after the state ``item``, and the number of items.

    Those on the way that ``expand`` refused are added.
    """
    for lane in range(step.last - step.first):
        if guide[step.first + lane]:
            child = max(item + 1, states)
            while child < count and (items.parents[child] != item) | (
                items.depths[child] != lane + 1
            ):
                child += 1
            if child == count:
                score = items.scores[item] + items.changes[item * LANES + lane]
                items.scores[child] = min(max(score, LOWEST + 1), HIGHEST)
                items.parents[child], items.depths[child], count = item, lane + 1, count + 1
                for word in range(len(items.keys)):
                    items.keys[word, child] = (
                        items.keys[word, item] ^ edges.masks[word, step.first + lane]
                    )
                look_up(moves, items.keys, child, count, items.changes)
            item = child
    return item, count
