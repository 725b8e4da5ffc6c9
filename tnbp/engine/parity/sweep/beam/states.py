"""The second half of a step: joining equal items, and keeping the best as the next states.

An item is out of the running once its score is LOWEST.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.items import Items
from tnbp.engine.parity.sweep.beam.moves import HIGHEST, LOWEST, BeamStep
from tnbp.support.compiled.jit import kernel_step

_MIXER = np.uint32(0x9E3779B1)  # a prime near 2^32 over the golden ratio
_BUCKETS_PER_ITEM = 8
_MOST_BEHIND = HIGHEST // 4  # keeps the favourite's score inside int16
_BIN_BITS = 2  # scores that differ in no higher bit count as equal


class Selection(NamedTuple):
    """Lists of items, and the means to make them."""

    hashes: np.ndarray  # of item i at i + 1. Entry 0 takes the hash that is sought.
    buckets: np.ndarray  # a place in ``hashes``; open addressing
    children: np.ndarray  # those that end the step validly
    repeats: np.ndarray  # those of them whose key an earlier item has
    originals: np.ndarray  # for each repeat: that item
    kept: np.ndarray  # the next states, in ascending order
    histogram: np.ndarray


class Kept(NamedTuple):
    """What ``prune`` did."""

    states: int
    leader: int  # the best one
    favourite: int  # its number now
    fitted: int  # the range of the scores if ``max_states`` set it, and otherwise 0
    dropped: bool  # whether it dropped any item that was in the running
    rescued: bool  # whether it would have dropped the favourite


def new_selection(capacity: int, margin: int) -> Selection:
    """Room for so many items, with scores up to ``margin`` below the best."""
    buckets = np.empty(1 << (_BUCKETS_PER_ITEM * capacity).bit_length(), np.uint32)
    hashes, children, repeats, originals, kept = np.zeros((5, capacity + 1), np.uint32)
    histogram = np.zeros((margin >> _BIN_BITS) + 1, np.int32)
    return Selection(hashes, buckets, children, repeats, originals, kept, histogram)


@kernel_step
def _hash_keys(keys: np.ndarray, hashes: np.ndarray, count: int) -> None:
    for item in range(np.uint64(count)):
        hashes[item] = keys[0, item] * _MIXER
    for word in range(1, len(keys)):
        for item in range(np.uint64(count)):
            hashes[item] = (
                hashes[item] ^ hashes[item] >> np.uint32(15) ^ keys[word, item]
            ) * _MIXER


@kernel_step
def _find_repeats(selection: Selection, states: int, children: int) -> int:
    hashes, buckets = selection.hashes, selection.buckets
    bits = 4
    while 1 << bits < _BUCKETS_PER_ITEM * (states + children):
        bits += 1
    shift, last, one = np.uint64(32 - bits), np.uint64((1 << bits) - 1), np.uint64(1)
    for bucket in range(last + one):
        buckets[bucket] = 0
    for place in range(one, np.uint64(states + 1)):  # the states differ, so none is compared
        bucket = hashes[place] >> shift
        while buckets[bucket]:
            bucket = bucket + one & last
        buckets[bucket] = place
    repeats = 0
    for number in range(np.uint64(children)):
        child = selection.children[number]
        hashes[0] = sought = hashes[child + one]  # so an empty bucket ends the search too
        bucket = sought >> shift
        while hashes[buckets[bucket]] != sought:
            bucket = bucket + one & last
        known = np.uint64(buckets[bucket])
        buckets[bucket] = known | child + one & -np.uint64(known == 0)
        selection.repeats[np.uint64(repeats)] = child
        selection.originals[np.uint64(repeats)] = known - one
        repeats += known != 0
    return repeats


@kernel_step(inline=False)
def merge(
    items: Items, selection: Selection, step: BeamStep, states: int, count: int, bonuses: np.ndarray
) -> tuple[int, bool]:
    """Rule out the items that fail a closing row, and add each repeat's score to its original's.

    Two scores that differ by d add up to the larger plus ``bonuses[d]``. Returns the number of
    repeats, and whether unequal keys had one hash, in which case equal keys may have stayed apart.
    """
    keys, scores, pivots = items.keys, items.scores, items.keys[step.word]
    bit, met = np.uint32(step.bit), np.uint32(step.met)
    for item in range(np.uint64(count * step.closes)):
        owes = np.uint32(pivots[item] & bit) != met
        scores[item] = min(scores[item], np.int16(HIGHEST + owes))  # which wraps to LOWEST
    children = 0
    for item in range(np.uint64(states), np.uint64(count)):
        selection.children[np.uint64(children)] = item
        children += scores[item] != LOWEST
    _hash_keys(keys, selection.hashes[1:], count)
    suspects, repeats = _find_repeats(selection, states, children), 0
    for number in range(np.uint64(suspects)):
        repeat, original, word = selection.repeats[number], selection.originals[number], 1
        # Given the other words, the hash decides the first.
        while word < len(keys) and keys[np.uint64(word), repeat] == keys[np.uint64(word), original]:
            word += 1
        if word == len(keys):
            old, new = int(np.int64(scores[original])), int(np.int64(scores[repeat]))
            total = max(old, new) + bonuses[np.uint64(min(abs(old - new), len(bonuses) - 1))]
            scores[original], scores[repeat] = min(total, HIGHEST), LOWEST
            selection.repeats[np.uint64(repeats)] = repeat
            selection.originals[np.uint64(repeats)] = original
            repeats += 1
    return repeats, repeats < suspects


@kernel_step
def original_of(selection: Selection, repeats: int, item: int) -> int:
    """The item that stands for ``item`` after ``merge``."""
    for number in range(repeats):
        if selection.repeats[number] == item:
            return int(np.int64(selection.originals[number]))
    return item


@kernel_step
def _keep_best(
    scores: np.ndarray, selection: Selection, count: int, best: int, max_states: int
) -> tuple[int, int]:
    """Shorten ``kept`` to ``max_states``, which it returns with the range of their scores."""
    kept, histogram = selection.kept, selection.histogram
    for number in range(len(histogram)):
        histogram[number] = 0
    for number in range(np.uint64(count)):
        histogram[np.uint64(best - scores[kept[number]] >> _BIN_BITS)] += 1
    room, last_bin = max_states, 0
    while histogram[np.uint64(last_bin)] <= room:
        room, last_bin = room - histogram[np.uint64(last_bin)], last_bin + 1
    states = 0
    for number in range(np.uint64(count)):
        kept[np.uint64(states)] = item = kept[number]
        own_bin = best - scores[item] >> _BIN_BITS
        room -= own_bin == last_bin
        states += own_bin <= last_bin + (room >> 63)
    return states, last_bin + 1 << _BIN_BITS


@kernel_step
def _place_favourite(kept: np.ndarray, states: int, favourite: int) -> int:
    """Its number as a state. It takes another's place if more states tie than there is room for."""
    state = 0
    while state < states - 1 and kept[np.uint64(state)] < favourite:
        state += 1
    kept[state] = favourite
    return state


@kernel_step(inline=False)
def prune(
    items: Items,
    selection: Selection,
    count: int,
    max_states: int,
    margin: int,
    favourite: int,
    leads: bool,
) -> Kept:
    """Make the best items within ``margin`` the states, and the item ``favourite`` unless it is -1.

    If it ``leads``, its score becomes the best one.
    """
    scores, kept = items.scores, selection.kept
    top, running = np.int16(LOWEST), np.int32(0)
    for item in range(np.uint64(count)):
        top, running = max(top, scores[item]), np.int32(running + (scores[item] != LOWEST))
    best, behind = int(np.int64(top)), 0
    if favourite >= 0:
        behind, scores[favourite] = min(best - scores[favourite], _MOST_BEHIND), best
    floor = max(best - margin, LOWEST)
    states: Any = np.int64(0)
    for item in range(np.uint64(count)):
        kept[np.uint64(states)] = item
        states += scores[item] > floor
    fitted = leader = 0
    if states > max_states:
        states, fitted = _keep_best(scores, selection, states, best, max_states)
    if favourite >= 0:
        favourite = _place_favourite(kept, states, favourite)
    for word in range(len(items.keys)):
        keys = items.keys[word]
        for state in range(np.uint64(states)):
            keys[state] = keys[kept[state]]
    for state in range(np.uint64(states)):
        scores[state] = scores[kept[state]] - best
    if favourite >= 0 and not leads:
        scores[favourite] = -behind
    while leader < states - 1 and scores[np.uint64(leader)]:
        leader += 1
    rescued = behind >= (fitted if fitted else margin)
    return Kept(states, leader, favourite, fitted, states < running, rescued)
