"""Which states a pruned sweep keeps: the three parts of a step, on keys and scores alone.

An *item* is a state, or an earlier item with one more column on. ``expand`` lists the items that
score well enough. Those that end the step validly are *arcs*. ``merge`` joins arcs with equal keys
into *candidates*, and ``prune`` makes the best candidates the next states.

Whether an item passes a test is close to random, so the loops count where they could branch.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.moves import (
    LANES,
    LOWEST,
    STAY,
    Moves,
    Step,
    changes,
    everywhere,
    larger,
    partner_changes,
)
from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.engine.parity.sweep.sparse import MIXER
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, lowest_one, select, store

_ITEMS_PER_STATE = 8
_SPARE_ITEMS = 2 * LANES  # for the error that must be kept, and for partner_changes
_BUCKETS_PER_ARC = 8
_BIN_BITS = 2  # scores that differ in no higher bit count as equal
_LANE_MASK = np.uint64((1 << LANES) - 1)
_NO_SCORE = -(1 << 20)


class Items(NamedTuple):
    """The states come first."""

    keys: np.ndarray  # (items, words)
    key_bytes: np.ndarray  # the same memory
    scores: np.ndarray
    parents: np.ndarray
    lanes: np.ndarray  # the column that the item adds to its parent
    children: np.ndarray  # (items of one generation, LANES): the score with each further column
    queue: (
        np.ndarray
    )  # a parent in the upper half, and the lanes of its children to be in the lower
    arcs: np.ndarray


class Candidates(NamedTuple):
    """They count from 1, since an empty bucket holds 0."""

    keys: np.ndarray
    scores: np.ndarray
    buckets: np.ndarray  # open addressing
    targets: np.ndarray  # for each arc: its candidate
    kept: np.ndarray  # for each next state: its candidate
    histogram: np.ndarray


def item_capacity(max_states: int) -> int:
    """The most items of a step. A step that would have more is halved."""
    return _ITEMS_PER_STATE * (max_states + 64) + _SPARE_ITEMS


def new_beam(words: int, max_states: int, margin: int) -> tuple[Items, Candidates]:
    """Room for ``max_states`` keys of so many words, with scores within ``margin`` of the best."""
    size = item_capacity(max_states)
    keys = np.zeros((size, words), np.uint64)
    items = Items(
        keys,
        keys.view(np.uint8),
        np.zeros(size, np.int32),
        np.zeros(size, np.uint32),
        np.zeros(size, np.uint8),
        aligned_zeros((size, LANES), np.int16),
        np.zeros(2 * size, np.uint64),
        np.zeros(size, np.uint32),
    )
    candidates = Candidates(
        np.zeros((size, words), np.uint64),
        np.zeros(size, np.int32),
        np.empty(1 << (_BUCKETS_PER_ARC * size).bit_length(), np.uint32),
        np.zeros(size, np.uint32),
        np.zeros(max_states + 2, np.uint32),
        np.zeros((margin >> _BIN_BITS) + 2, np.int32),
    )
    return items, candidates


@kernel_step
def owes(items: Items, step: Step, item: int) -> int:
    """1 if the item has yet to flip the pivot, and otherwise 0."""
    return np.int64(items.keys[np.uint64(item), np.uint64(step.word)] & step.bit != step.met)


@kernel_step
def _score_states(items: Items, moves: Moves, step: Step, states: int, limits: np.ndarray) -> int:
    """Score the states and their children. Returns the best score that ends the step validly."""
    valid, top, bottom = step.live | 1 << STAY, everywhere(-LOWEST - 1), everywhere(LOWEST)
    store(limits, 0, select(valid & ~step.touching if step.closes else valid, top, bottom))
    store(limits, 1, select(valid & step.touching if step.closes else valid, top, bottom))
    best = bottom
    for state in range(states):
        place = np.uint64(state)
        change = changes(moves, step, items.key_bytes, state)
        store(items.children, state, change)
        items.scores[place] = score = items.scores[place] + items.children[place, STAY]
        scores = select(1 << STAY, everywhere(0), change) + score
        store(items.children, state, scores)
        limit = load(limits, owes(items, step, state))
        best = larger(best, select(scores < limit, scores, limit))
    store(moves.lanes, 0, best)
    highest = moves.lanes[0]
    for lane in range(LANES):
        highest = max(highest, moves.lanes[lane])
    return np.int64(highest)


@kernel_step
def add_item(items: Items, edges: Edges, step: Step, item: int, parent: int, lane: int) -> None:
    """Write all but the score of ``item``."""
    keys, place, source = items.keys, np.uint64(item), np.uint64(parent)
    column = np.uint64(step.first + lane)
    keys[place, 0] = keys[source, 0] ^ edges.masks[column, 0]
    for word in range(np.uint64(1), np.uint64(keys.shape[1])):
        keys[place, word] = keys[source, word] ^ edges.masks[column, word]
    items.parents[place], items.lanes[place] = parent, lane


@kernel_step
def _spawn(items: Items, edges: Edges, step: Step, queued: int, start: int, count: int) -> int:
    """Make the queued children of the generation at ``start``. Returns the items, or -1 if full."""
    queue, head, room = items.queue, 0, len(items.scores) - _SPARE_ITEMS - count
    while head < queued:
        if head == room:
            return -1
        entry = queue[np.uint64(head)]
        parent, lane = np.int64(entry >> np.uint64(LANES)), lowest_one(entry)
        queue[np.uint64(queued)] = rest = entry & (entry - np.uint64(1))
        queued += rest & _LANE_MASK != 0
        add_item(items, edges, step, count + head, parent, lane)
        score = items.children[np.uint64(parent - start), np.uint64(lane)]
        items.scores[np.uint64(count + head)] = score
        head += 1
    return count + head


@kernel_step(inline=False)
def expand(
    items: Items,
    edges: Edges,
    moves: Moves,
    step: Step,
    states: int,
    leader: int,
    reach: int,
    limits: np.ndarray,
    slack: int,
) -> tuple[int, int, bool]:
    """List the items that may end within ``reach`` of the best. ``leader`` is the best state.

    Returns the numbers of items (-1 if they do not fit) and of arcs, and whether any was refused.
    """
    cut = everywhere(max(_score_states(items, moves, step, states, limits) - reach, LOWEST))
    partners = partner_changes(edges, moves, step, items.keys, items.key_bytes, leader) + slack
    store(limits, 0, select(step.touching, cut - partners, cut))
    store(limits, 1, select(step.touching, cut, cut - partners))
    final = np.int64(step.closes) << step.last - step.first - 1  # only those that owe may take it
    closes = np.int64(step.closes)
    start, count, arcs, refused = 0, states, 0, 0
    while start < count:
        queued = 0
        for item in range(start, count):
            place, owed = np.uint64(item), owes(items, step, item)
            allowed = step.live & ~(final & owed - 1)
            if start:
                scores = changes(moves, step, items.key_bytes, item) + items.scores[place]
                store(items.children, item - start, scores)
                allowed &= -2 << np.int64(items.lanes[place])
            else:
                scores = load(items.children, item)
            passed = (load(limits, owed) < scores) & allowed
            refused |= passed ^ allowed
            items.queue[np.uint64(queued)] = item << LANES | passed
            queued += passed != 0
            items.arcs[np.uint64(arcs)] = item
            arcs += 1 - (owed & closes)
        start, count = count, _spawn(items, edges, step, queued, start, count)
    return count, arcs, refused != 0


@kernel_step
def _differs(keys: np.ndarray, known: Any) -> bool:
    difference = keys[known, 0] ^ keys[0, 0]
    for word in range(np.uint64(1), np.uint64(keys.shape[1])):
        difference |= keys[known, word] ^ keys[0, word]
    return difference != 0


@kernel_step(inline=False)
def merge(
    items: Items, candidates: Candidates, arcs: int, side: np.ndarray, bonuses: np.ndarray
) -> int:
    """Join the arcs whose keys differ at most in the bit ``side``. Returns the candidates.

    Two scores that differ by d add up to the larger plus ``bonuses[d]``.
    """
    keys, scores, buckets = candidates.keys, candidates.scores, candidates.buckets
    words, others = np.uint64(keys.shape[1]), ~side[0]
    bits = 4
    while 1 << bits < _BUCKETS_PER_ARC * arcs:
        bits += 1
    for bucket in range(np.uint64(1 << bits)):
        buckets[bucket] = 0
    for candidate in range(np.uint64(arcs + 1)):
        scores[candidate] = _NO_SCORE
    fresh = np.uint64(1)
    for arc in range(np.uint64(arcs)):
        # Candidate 0 takes the key, so that an empty bucket ends the search as a match does.
        item = items.arcs[arc]
        keys[0, 0] = keys[fresh, 0] = key = items.keys[item, 0] & others
        mixed = key * MIXER
        for word in range(np.uint64(1), words):
            keys[0, word] = keys[fresh, word] = key = items.keys[item, word]
            mixed = (mixed ^ mixed >> np.uint64(32) ^ key) * MIXER
        bucket = mixed >> np.uint64(64 - bits)
        while _differs(keys, buckets[bucket]):
            bucket = (bucket + np.uint64(1)) & np.uint64((1 << bits) - 1)
        is_new = np.uint64(buckets[bucket] == 0)
        target = np.uint64(buckets[bucket]) | fresh & -is_new
        buckets[bucket] = candidates.targets[arc] = target
        fresh += is_new
        old, new = scores[target], items.scores[item]
        scores[target] = max(old, new) + bonuses[np.uint64(min(abs(old - new), len(bonuses) - 1))]
    return np.int64(fresh) - 1


@kernel_step
def _last_bin(candidates: Candidates, count: int, best: int, max_states: int) -> tuple[int, int]:
    """The first bin of scores that does not fit, and the room that is left for it."""
    histogram, beyond = candidates.histogram, len(candidates.histogram) - 1
    if count <= max_states:
        return beyond, 0
    for number in range(beyond):
        histogram[number] = 0
    for candidate in range(np.uint64(1), np.uint64(count + 1)):
        histogram[np.uint64(min(best - candidates.scores[candidate] >> _BIN_BITS, beyond))] += 1
    room = max_states
    for number in range(beyond):
        if histogram[number] > room:
            return number, room
        room -= histogram[number]
    return beyond, 0


@kernel_step(inline=False)
def prune(
    items: Items, candidates: Candidates, count: int, max_states: int, favourite: int
) -> tuple[int, int, int]:
    """Make the best candidates the states. ``favourite``, unless 0, is kept and ties for the lead.

    Returns the number of states, the best one, and the range of the scores that fitted.
    """
    scores, kept = candidates.scores, candidates.kept
    best: Any = np.int32(_NO_SCORE)
    for candidate in range(np.uint64(1), np.uint64(count + 1)):
        best = max(best, scores[candidate])
    if favourite:
        scores[favourite] = _NO_SCORE
        kept[0] = favourite
    states = np.int64(favourite != 0)
    last_bin, room = _last_bin(candidates, count, best, max_states)
    for candidate in range(np.uint64(1), np.uint64(count + 1)):
        number = best - scores[candidate] >> _BIN_BITS
        kept[np.uint64(states)] = candidate
        room -= number == last_bin
        states += number < last_bin + np.int64(room >= 0) * np.int64(number == last_bin)
    if favourite:
        scores[favourite] = best
    leader = 0
    for state in range(np.uint64(states)):
        source = kept[state]
        items.keys[state, 0] = candidates.keys[source, 0]
        for word in range(np.uint64(1), np.uint64(items.keys.shape[1])):
            items.keys[state, word] = candidates.keys[source, word]
        items.scores[state] = scores[source] - best
    while leader < states - 1 and items.scores[np.uint64(leader)]:
        leader += 1
    return states, leader, last_bin + 1 << _BIN_BITS


@kernel_step
def restore_scores(items: Items, candidates: Candidates, states: int) -> None:
    """Undo ``expand``, for a step that did not fit."""
    best = _NO_SCORE
    for state in range(states):
        items.scores[state] = candidates.scores[candidates.kept[state]]
        best = max(best, items.scores[state])
    for state in range(states):
        items.scores[state] -= best


@kernel_step(inline=False)
def force_arc(
    items: Items,
    edges: Edges,
    moves: Moves,
    step: Step,
    guide: np.ndarray,
    counts: tuple[int, int, int],
) -> tuple[int, int, int]:
    """Make sure of the arc from state 0 by the columns that are on in ``guide``.

    ``counts`` has the states, items and arcs. Returns the items, the arcs, and that arc.
    """
    states, count, arcs = counts
    item, listed = 0, count
    for lane in range(step.last - step.first):
        if guide[step.first + lane]:
            child = max(item + 1, states)
            while child < count and (items.parents[child] != item or items.lanes[child] != lane):
                child += 1
            if child == count:
                add_item(items, edges, step, child, item, lane)
                items.scores[child] = LOWEST
                count += 1
            item = child
    if item >= listed:
        items.arcs[arcs] = item
        return count, arcs + 1, arcs
    arc = 0
    while arc < arcs - 1 and items.arcs[arc] != item:
        arc += 1
    return count, arcs, arc
