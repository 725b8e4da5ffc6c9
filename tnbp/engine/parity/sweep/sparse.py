"""A sparse table of states of any width. The caller keeps the values, in arrays of its own.

States are numbered in the order that they arrive, and compared whole.
"""

from typing import NamedTuple

import numpy as np

from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_BUCKETS_PER_STATE = 4


class StateTable(NamedTuple):
    """With ``clear_buckets`` and ``find_or_insert``, a map from keys to the numbers of states."""

    keys: np.ndarray  # (words, capacity): word-major, so that one bit of many states is one vector
    buckets: np.ndarray  # the number of a state, or -1; open addressing


def new_state_table(words: int, capacity: int) -> StateTable:
    buckets = 1 << (_BUCKETS_PER_STATE * capacity).bit_length()
    return StateTable(aligned_zeros((words, capacity), np.uint64), np.empty(buckets, np.int32))


@kernel_step
def clear_buckets(buckets: np.ndarray, room: int) -> int:
    """Forget all states, and make ``room`` for new ones. Returns the bits of a bucket's number."""
    bits = 1
    while 1 << bits < _BUCKETS_PER_STATE * room:
        bits += 1
    for bucket in range(1 << bits):
        buckets[bucket] = -1
    return bits


@kernel_step
def find_or_insert(keys: np.ndarray, buckets: np.ndarray, bits: int, state: int) -> int:
    """The known state with the key ``keys[:, state]``. If there is none, ``state`` becomes it."""
    place = np.uint64(state)
    mixed = keys[0, place] * MIXER
    for word in range(1, len(keys)):
        mixed = (mixed ^ mixed >> np.uint64(32) ^ keys[word, place]) * MIXER
    bucket = mixed >> np.uint64(64 - bits)
    while buckets[bucket] >= 0:
        known = np.uint64(buckets[bucket])
        difference = keys[0, known] ^ keys[0, place]
        for word in range(1, len(keys)):
            difference |= keys[word, known] ^ keys[word, place]
        if not difference:
            return buckets[bucket]
        bucket = (bucket + np.uint64(1)) & np.uint64((1 << bits) - 1)
    buckets[bucket] = state
    return state
