"""What a pruned sweep finds: with every row closed, its states differ only in their classes."""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.masses import LOG_SUM, ODDS, add
from tnbp.support.compiled.jit import kernel_step

TIE = 1e-9  # classes this close in their logarithms are equal, and the lowest one is chosen


class ClassTotals(NamedTuple):
    """One row a shot. The kernel gives logarithms of odds against the likeliest pattern."""

    keys: np.ndarray  # (shots, words): open row k of the best class is bit k
    best: np.ndarray
    second: np.ndarray
    total: np.ndarray
    dropped: np.ndarray  # a bound on the patterns that were lost
    classes: np.ndarray  # (shots, 2^open rows), or without columns
    rescued: np.ndarray  # whether pruning would have lost the guide
    posteriors: np.ndarray  # (shots, columns) if there is a tape


def new_class_totals(shots: int, words: int, classes: int, columns: int) -> ClassTotals:
    """The totals of shots that have kept nothing yet."""
    best, second, total, dropped = np.full((4, shots), -np.inf)
    return ClassTotals(
        np.zeros((shots, words), np.uint32),
        best,
        second,
        total,
        dropped,
        np.full((shots, classes), -np.inf),
        np.zeros(shots, np.bool_),
        np.zeros((shots, columns)),
    )


@kernel_step
def _precedes(keys: np.ndarray, state: int, low_word: int, best: np.ndarray) -> bool:
    for word in range(len(best) - 1, 0, -1):
        if keys[word, state] != best[word]:
            return keys[word, state] < best[word]
    return low_word < best[0]


@kernel_step(inline=False)
def summarise(
    keys: np.ndarray,
    masses: np.ndarray,
    states: int,
    log_scale: float,
    mode: int,
    found: ClassTotals,
    shot: int,
) -> None:
    """Enter the final states in row ``shot`` of ``found``."""
    classes = found.classes.shape[1]
    top, logs = -np.inf, max(mode, LOG_SUM)
    for entry in range(2 * states):
        masses[entry] = (math.log(masses[entry]) if mode == ODDS else masses[entry]) + log_scale
        found.total[shot] = add(found.total[shot], masses[entry], logs)
        top = max(top, masses[entry])
    tie = TIE if logs == LOG_SUM else 0.0
    for entry in range(2 * states):
        state, mass = entry >> 1, masses[entry]
        if mass == -np.inf:
            continue
        low_word = keys[0, state] ^ entry & 1
        if classes:
            number = low_word & classes - 1
            found.classes[shot, number] = add(found.classes[shot, number], mass, logs)
        if mass >= top - tie and (
            found.best[shot] == -np.inf or _precedes(keys, state, low_word, found.keys[shot])
        ):
            found.best[shot], mass = mass, found.best[shot]
            for word in range(len(keys)):
                found.keys[shot, word] = keys[word, state]
            found.keys[shot, 0] = low_word
        found.second[shot] = max(found.second[shot], mass)
