"""Scoring all the columns of a step at once, for any state of a pruned sweep.

A step takes a segment of the route, or part of one. A state *owes* the segment's pivot if it has
yet to flip it.

A score ranks a state. It is a small integer: the logarithm of the state's mass, plus the gain of
each open row that it has yet to flip, less the best such sum. Turning a column on changes a score
by a sum over the bits of the key, so one table for each byte of the key gives the changes of all
the columns in one vector. The last lane has the change with no column on, as the gains move on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.lookahead import SHOTS
from tnbp.engine.parity.sweep.beam.route import MOST_COLUMNS, WORD_BITS, Edges, Segments
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, prefetch, select, splat, store

STAY = MOST_COLUMNS
LANES = STAY + 1  # of int16
UNITS = 16  # of a score, in a factor of e
LOWEST, HIGHEST = -(1 << 15), (1 << 15) - 1
MOST_COST = 125 * UNITS  # with the next, keeps sums inside int16
_MOST_GAIN = 30 * UNITS
_TABLE = 256 + 17  # vectors. The odd length spreads the tables over the cache's sets.
_BYTES = WORD_BITS // 8
_ENTRIES_AHEAD = 32
# The bits of a float32, read as an integer, are its logarithm to within 0.03.
_BITS_OF_ONE = 0x3F7A3BEA
_TEMPER = 0.95  # short cycles make the look-ahead overconfident
_GAIN_PER_BIT = int(_TEMPER * UNITS * math.log(2) * 2 ** (32 - 23))  # in units of 2^-32


class ShotWeights(NamedTuple):
    """What a step reads of one shot."""

    odds: np.ndarray  # (columns,) at most 1
    weights: np.ndarray  # -ln(odds)
    costs: np.ndarray  # the weights as scores, or HIGHEST if infinite; then a vector of padding
    expected: np.ndarray  # (columns + 1,) running sums of the odds
    bonuses: np.ndarray  # for ``merge``
    met: np.ndarray  # (rows,) the bit in a key when the row has its parity
    ahead: np.ndarray  # the bits of the look-ahead's messages, flat
    lane: int  # of this shot in them


class BeamStep(NamedTuple):
    """Sets of columns are masks of lanes."""

    first: int
    last: int
    closes: bool
    word: int  # the pivot's place in a key
    bit: int
    met: int  # its value there, when the pivot is not owed
    live: int  # the columns that can be on
    touching: int  # the columns that flip the pivot
    slots: int  # how many the step touches


class Moves(NamedTuple):
    """The tables of the current step. A slot is the place of an open row in a key."""

    tables: np.ndarray  # for each byte of a key, _TABLE vectors: filled at the subsets of its mask
    masks: np.ndarray  # for each word of a key: the bits that the step touches
    base: np.ndarray  # one vector: the changes for a key of zeros
    gains: np.ndarray  # for each slot: what a 1 there adds to the scores before the step
    slots: np.ndarray  # those that the step touches
    new_gains: np.ndarray  # for each of those: its gain after the step


def new_moves(words: int) -> Moves:
    """Room for the tables of keys of so many words."""
    return Moves(
        aligned_zeros((words * _BYTES * _TABLE * LANES,), np.int16),
        np.zeros(words, np.int64),
        aligned_zeros((LANES,), np.int16),
        *(np.zeros(WORD_BITS * words, np.int64) for _ in range(3)),
    )


@kernel_step
def everywhere(score: int) -> Any:
    """A vector of one score."""
    return splat(np.int16(score))


@kernel_step
def _gain(shot: ShotWeights, edge: int, row: int) -> int:
    """What a 1 in the row's bit adds to a score, once the sweep has passed ``edge``."""
    bits = shot.ahead[np.uint64(edge * SHOTS + shot.lane)]
    gain = min(max((bits - _BITS_OF_ONE) * _GAIN_PER_BIT >> 32, -_MOST_GAIN), _MOST_GAIN)
    return gain * (1 - 2 * np.int64(shot.met[row])) * (bits != 0)  # the odds are 0 where it ends


@kernel_step
def _add_bit(moves: Moves, slot: int, change: Any) -> None:
    """Double the table of the slot's byte."""
    word, place = np.uint64(slot // WORD_BITS), slot % WORD_BITS
    subset = mask = moves.masks[word] >> (place & ~7) & 255
    while True:
        entry = (slot >> 3) * _TABLE + subset
        store(moves.tables, entry + (1 << (place & 7)), load(moves.tables, entry) + change)
        if not subset:
            break
        subset = (subset - 1) & mask
    moves.masks[word] |= 1 << place


@kernel_step(inline=False)
def prepare_step(
    edges: Edges,
    segments: Segments,
    shot: ShotWeights,
    moves: Moves,
    segment: int,
    first: int,
    last: int,
) -> BeamStep:
    """Fill the tables for the segment's columns from ``first`` up to ``last``."""
    skipped, within = first - segments.starts[segment], (1 << last - first) - 1
    costs, nothing = load(shot.costs[first:], 0), everywhere(0)
    live = (costs < HIGHEST) & within
    base, beyond, count = select(live, nothing - costs, nothing), edges.starts[last], 0
    for word in range(len(moves.masks)):
        moves.masks[word] = 0
    for entry in range(
        np.uint64(segments.entries[segment]), np.uint64(segments.entries[segment + 1])
    ):
        coming = np.uint64(min(int(np.int64(entry)) + _ENTRIES_AHEAD, len(segments.edges) - 1))
        prefetch(shot.ahead, segments.edges[coming] * SHOTS)
        columns, edge = np.int64(segments.columns[entry]) >> skipped & within, segments.edges[entry]
        if not columns:
            continue
        while edge >= beyond:
            edge = edges.previous[edge]
        slot, gain = segments.slots[entry], _gain(shot, edge, segments.rows[entry])
        moves.slots[np.uint64(count)], moves.new_gains[np.uint64(count)] = slot, gain
        flips = select(columns, everywhere(gain), nothing)
        change = select(1 << STAY, everywhere(gain - moves.gains[slot]), nothing - flips - flips)
        _add_bit(moves, int(np.int64(slot)), change)
        base, count = base + flips, count + 1
    store(moves.base, 0, base)
    row = segments.pivot_rows[segment]
    word, place = divmod(segments.pivot_slots[segment], WORD_BITS)
    bit = np.int64(row >= 0) << place
    met = bit * shot.met[row] if bit else 0
    closes = segments.closes[segment] & (last == segments.starts[segment + 1])
    touching = segments.pivot_columns[segment] >> skipped & within
    return BeamStep(first, last, closes, word, bit, met, live, touching, count)


@kernel_step
def finish_step(moves: Moves, step: BeamStep) -> None:
    """Note that the scores now hold the gains of the step's end."""
    for number in range(np.uint64(step.slots)):
        moves.gains[np.uint64(moves.slots[number])] = moves.new_gains[number]


@kernel_step
def _word_changes(tables: np.ndarray, bits: int) -> Any:
    low = load(tables, bits & 255) + load(tables, _TABLE + (bits >> 8 & 255))
    return low + (
        load(tables, 2 * _TABLE + (bits >> 16 & 255)) + load(tables, 3 * _TABLE + (bits >> 24))
    )


@kernel_step(inline=False)
def look_up(moves: Moves, keys: np.ndarray, start: int, end: int, changes: np.ndarray) -> None:
    """Vector i of ``changes`` gets how each column would change the score of ``keys[:, i]``."""
    base, mask = load(moves.base, 0), moves.masks[0]
    for item in range(start, end):
        store(changes, item, base + _word_changes(moves.tables, keys[0, np.uint64(item)] & mask))
    for word in range(1, len(keys)):
        row, tables, mask = (
            keys[word],
            moves.tables[word * _BYTES * _TABLE * LANES :],
            moves.masks[word],
        )
        for item in range(start, end if mask else start):
            total = load(changes, item) + _word_changes(tables, row[np.uint64(item)] & mask)
            store(changes, item, total)
