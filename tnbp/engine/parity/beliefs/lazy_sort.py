"""Incremental quicksort, for a kernel that mostly needs only the first few of many values.

A key holds a value's bits, in an order-preserving form, above its index. So ties go to the index.
"""

import numpy as np
from numba import int64

from tnbp.support.compiled.jit import kernel_step

INDEX_BITS = 2**32 - 1
_INSERTION_SORT_SIZE = 12


@kernel_step
def make_keys(values: np.ndarray, below: float, keys: np.ndarray) -> int:
    """Write a key for each float32 value under `below`, and count them."""
    count = np.uint64(0)
    for index in range(len(values)):
        bits = int64(np.float32(values[index]).view(np.int32))
        keys[count] = (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | index
        count += np.uint64(values[index] < below)
    return int64(count)


@kernel_step
def _partition(keys: np.ndarray, first: int, last: int) -> int:
    """Split distinct keys at a median of three, with no branch. Returns where the rest start."""
    quarter = (last - first) >> 2
    left, middle, right = keys[first + quarter], keys[first + 2 * quarter], keys[last - quarter]
    pivot = max(min(left, middle), min(max(left, middle), right))
    split = np.uint64(first)
    for place in range(np.uint64(first), np.uint64(last)):
        key = keys[place]
        keys[place] = keys[split]
        keys[split] = key
        split += np.uint64(key < pivot)
    return int64(split)


@kernel_step
def sort_further(keys: np.ndarray, fences: np.ndarray, done: int, depth: int) -> tuple[int, int]:
    """Sort a few keys after the first `done`. Returns the new `done` and `depth`.

    `fences[:depth + 1]` is a stack of places with only smaller keys before them. It starts as the
    number of keys alone.
    """
    while fences[depth] - done > _INSERTION_SORT_SIZE:
        fences[depth + 1] = _partition(keys, done, fences[depth])
        depth += 1
    for place in range(done + 1, fences[depth]):
        key = keys[place]
        for earlier in range(np.uint64(done), np.uint64(place)):
            keys[earlier], key = min(keys[earlier], key), max(keys[earlier], key)
        keys[place] = key
    return fences[depth], depth - 1
