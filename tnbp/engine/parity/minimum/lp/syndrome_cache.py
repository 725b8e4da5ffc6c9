"""Remembering the answers to small syndromes, which recur at low noise.

The solver is deterministic, so a remembered answer is the one that it would give again.
"""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import MIXER, NONE, record
from tnbp.support.compiled.jit import kernel_step

_DETECTORS = 8
_MECHANISMS = 5
_ENTRIES = 1 << 13
_ENTRY = record(
    epoch="i8",
    fired="i2",
    length="i2",
    detectors=f"({_DETECTORS},)i4",
    mechanisms=f"({_MECHANISMS},)i4",
)


class SyndromeCache(NamedTuple):
    """A hash table in which a new entry replaces the old."""

    entries: np.ndarray


def new_syndrome_cache() -> SyndromeCache:
    return SyndromeCache(np.zeros(_ENTRIES, _ENTRY))


@kernel_step(inline=False)
def place_of(lp: Relaxation) -> int:
    """Where the fired detectors would be remembered, or NONE if they are too many."""
    if lp.checks.state.fired > _DETECTORS:
        return NONE
    mixed = np.uint64(0)
    for index in range(lp.checks.state.fired):
        mixed = (mixed + np.uint64(lp.checks.fired[index] + 1)) * MIXER
    return int(np.int64(mixed >> np.uint64(40))) & (_ENTRIES - 1)


@kernel_step(inline=False)
def recall(cache: SyndromeCache, lp: Relaxation, place: int, solution: np.ndarray) -> int:
    """The length of the solution loaded, or NONE unless this syndrome met these weights before."""
    if place == NONE:
        return NONE
    entry = cache.entries[place]
    if entry.epoch != lp.model.scale.epoch or entry.fired != lp.checks.state.fired:
        return NONE
    for index in range(entry.fired):
        if entry.detectors[index] != lp.checks.fired[index]:
            return NONE
    for index in range(entry.length):
        solution[index] = entry.mechanisms[index]
    return int(entry.length)


@kernel_step(inline=False)
def remember(
    cache: SyndromeCache, lp: Relaxation, place: int, solution: np.ndarray, length: int
) -> None:
    if place != NONE and 0 <= length <= _MECHANISMS:
        entry = cache.entries[place]
        entry.epoch, entry.fired, entry.length = lp.model.scale.epoch, lp.checks.state.fired, length
        for index in range(entry.fired):
            entry.detectors[index] = lp.checks.fired[index]
        for index in range(length):
            entry.mechanisms[index] = solution[index]
