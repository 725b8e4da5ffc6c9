"""The steps of a sparse sweep in the log semiring.

A state has a mass, and a score that ranks it: its mass plus the gains of the open rows that it has
yet to flip, up to a constant. Each step that drops states returns a bound on the mass they held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.dense import log_add
from tnbp.engine.parity.sweep.route import Edges
from tnbp.engine.parity.sweep.sparse import clear_buckets, find_or_insert, new_state_table
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import (
    aligned_zeros,
    load,
    lowest_one,
    maximum,
    select,
    splat,
    store,
)

_LANES = 8
_BINS = 128


class Beam(NamedTuple):
    keys: np.ndarray
    buckets: np.ndarray
    masses: np.ndarray
    scores: np.ndarray
    flipped: np.ndarray  # the score that each state passes on with the current column on
    numbers: np.ndarray  # scratch, one for each state
    histogram: np.ndarray
    lanes: np.ndarray  # scratch, one vector


def beam_bytes(edges: Edges, max_states: int) -> int:
    return 4 * max_states * (8 * edges.masks.shape[1] + 64)


def new_beam(edges: Edges, max_states: int) -> Beam:
    """Room for twice ``max_states`` to double, and for a vector of padding."""
    capacity = _LANES * (max_states // 2 + 3)
    keys, buckets = new_state_table(edges.masks.shape[1], capacity)
    masses, scores, flipped = (aligned_zeros((capacity,), np.float64) for _ in range(3))
    numbers, histogram = np.zeros(capacity, np.int64), np.zeros(_BINS + 1, np.int64)
    return Beam(keys, buckets, masses, scores, flipped, numbers, histogram, np.zeros(_LANES))


@kernel_step
def _largest(vector: Any, lanes: np.ndarray) -> float:
    store(lanes, 0, vector)
    best = lanes[0]
    for lane in range(1, _LANES):
        best = max(best, lanes[lane])
    return best


@kernel_step
def _merge(beam: Beam, known: int, mass: float) -> None:
    place = np.uint64(known)
    total = log_add(beam.masses[place], mass)
    beam.scores[place] += total - beam.masses[place]
    beam.masses[place] = total


@kernel_step
def score_column(
    beam: Beam, count: int, edges: Edges, column: int, log_odds: float, terms: np.ndarray
) -> float:
    """Score every state with the column off and on. Returns the best score.

    ``terms[edge]`` has the gain of a 1 in the row's bit: its change at this column, and its value.
    """
    keys, scores, words, bits = beam.keys, beam.scores, edges.words, edges.bits
    first, last = np.uint64(edges.starts[column]), np.uint64(edges.given_ends[column])
    stride = keys.shape[1] // _LANES
    for state in range(count, count + _LANES):
        scores[np.uint64(state)] = beam.masses[np.uint64(state)] = -np.inf
    best = splat(-np.inf)
    for vector in range((count + _LANES - 1) // _LANES):
        stay, change = load(scores, vector), splat(log_odds)
        for edge in range(first, last):
            ones = (load(keys, words[edge] * stride + vector) & bits[edge]) != np.uint64(0)
            stay = select(ones, stay + terms[edge, 0], stay)
            change = select(ones, change - terms[edge, 1], change + terms[edge, 1])
        store(scores, vector, stay)
        store(beam.flipped, vector, stay + change)
        best = maximum(best, maximum(stay, stay + change))
    return _largest(best, beam.lanes)


@kernel_step
def branch(
    beam: Beam, count: int, bits: int, mask: np.ndarray, log_odds: float, cut: float
) -> tuple[int, float]:
    """Add each state's child with the column on, if it scores above ``cut``."""
    keys, masses, parents = beam.keys, beam.masses, beam.numbers
    end, heaviest = count, splat(-np.inf)
    for vector in range((count + _LANES - 1) // _LANES):
        kept = splat(cut) < load(beam.flipped, vector)
        heaviest = select(kept, heaviest, maximum(heaviest, load(masses, vector)))
        while kept:
            parents[np.uint64(end)] = vector * _LANES + lowest_one(np.uint64(kept))
            kept &= kept - 1
            end += 1
    dropped = _largest(heaviest, beam.lanes) + log_odds + math.log(2 * count - end)
    # All the children's masses are read before a merge changes that of a parent.
    children = range(np.uint64(count), np.uint64(end))
    for child in children:
        masses[child] = masses[np.uint64(parents[child])] + log_odds
    for child in children:
        parent, place = np.uint64(parents[child]), np.uint64(count)
        for word in range(len(keys)):
            keys[word, place] = keys[word, parent] ^ mask[word]
        known = find_or_insert(keys, beam.buckets, bits, count)
        if known == count:
            masses[place], beam.scores[place] = masses[child], beam.flipped[parent]
            count += 1
        else:
            _merge(beam, known, masses[child])
    return count, dropped


@kernel_step
def close_row(
    beam: Beam, count: int, edges: Edges, column: int, log_odds: float, met: np.ndarray
) -> None:
    """Take a row's last column, in the states that need it. ``prune`` then merges equal keys."""
    keys, edge = beam.keys, edges.closings[column]
    word, bit = edges.words[edge], edges.bits[edge]
    wrong = np.uint64(0) if met[edges.rows[edge]] else bit
    for state in range(count):
        if keys[word, state] & bit == wrong:
            beam.masses[state] += log_odds
            beam.scores[state] = beam.flipped[state]
            for other in range(len(keys)):
                keys[other, state] ^= edges.masks[column, other]


@kernel_step
def _rank(beam: Beam, count: int, max_states: int, margin: float) -> tuple[int, int]:
    """Bin the states by score. Returns the first bin that does not fit, and its share of room."""
    scores, bins, histogram = beam.scores, beam.numbers, beam.histogram
    best = -np.inf
    for state in range(count):
        best = max(best, scores[state])
    for number in range(_BINS):
        histogram[number] = 0
    for state in range(count):
        bins[state] = int(min((best - scores[state]) * (_BINS / margin), _BINS))
        histogram[np.uint64(bins[state])] += 1
    room = max_states
    for number in range(_BINS):
        if histogram[number] > room:
            return number, room
        room -= histogram[number]
    return _BINS, 0


@kernel_step
def prune(beam: Beam, count: int, max_states: int, margin: float) -> tuple[int, int, float, float]:
    """Keep the best ``max_states`` of the states within ``margin`` of the best one.

    Returns their count, the bits of a bucket's number, the margin that fitted, and the bound.
    """
    keys, masses, scores, bins = beam.keys, beam.masses, beam.scores, beam.numbers
    last_bin, room = _rank(beam, count, max_states, margin)
    bits = clear_buckets(beam.buckets, max(2 * min(count, max_states), 16))
    kept: Any = np.int64(0)  # a literal would compile the steps below a second time
    lost, heaviest = 0, -np.inf
    for state in range(count):
        if bins[state] > last_bin or (bins[state] == last_bin and room == 0):
            lost, heaviest = lost + 1, max(heaviest, masses[state])
            continue
        room -= bins[state] == last_bin
        place = np.uint64(kept)
        for word in range(len(keys)):
            keys[word, place] = keys[word, state]
        known = find_or_insert(keys, beam.buckets, bits, kept)
        if known == kept:
            masses[place], scores[place] = masses[state], scores[state]
            kept += 1
        else:
            _merge(beam, known, masses[state])
    return kept, bits, margin * min(last_bin + 1, _BINS) / _BINS, heaviest + math.log(lost)
