"""Scoring all the columns of a step at once, for any state of a pruned sweep.

A step takes up to 31 neighbouring columns, and ends where a row closes or earlier. Its *pivot* is
the next row to close. A state *owes* the pivot if it has yet to flip it.

A score ranks a state. It is a small integer: the logarithm of the state's mass, plus the gain of
each open row that it has yet to flip, less the best such sum. Turning a column on changes a score by
a sum over the bits of the key, so one table for each byte of the key gives the changes of all the
columns in one vector. The last lane has the change with no column on, as the gains move on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, select, splat, store

LANES = 32  # int16
STAY = LANES - 1
UNITS = 16  # of a score, in a factor of e
LOWEST = -(1 << 15)
MOST_COST = 125 * UNITS  # with the next, keeps sums inside int16
_MOST_GAIN = 30 * UNITS
_NO_PARTNER = -4 * MOST_COST
_TABLE = 256 + 17  # vectors. The odd length spreads the tables over the cache's sets.
_AT_ONCE = 4  # tables that one turn of the loop reads


class Shot(NamedTuple):
    """What a step reads of one shot."""

    odds: np.ndarray  # (columns,) at most 1
    weights: np.ndarray  # -ln(odds)
    costs: np.ndarray  # the weights as scores
    met: np.ndarray  # (rows,) the bit in a key when the row has its parity
    ahead: np.ndarray  # the look-ahead's messages
    lane: int  # of this shot in them
    temper: float


class Step(NamedTuple):
    """Sets of columns are masks of lanes."""

    first: int
    last: int
    closes: bool
    word: int  # the pivot's place in a key
    bit: np.uint64
    met: np.uint64  # its value there, when the pivot is not owed
    live: int  # the columns that can be on
    touching: int  # the columns that flip the pivot
    slots: int  # how many the step touches
    tables: int


class Moves(NamedTuple):
    """The tables of the current step. A slot is the place of an open row in a key."""

    tables: np.ndarray  # (tables * _TABLE, LANES): filled at the subsets of the table's mask
    places: np.ndarray  # for each table: its byte of the key
    masks: np.ndarray  # and the bits there that the step touches
    numbers: np.ndarray  # for each byte of a key: its table, or -1
    base: np.ndarray  # one vector: the changes for a key of zeros
    gains: np.ndarray  # for each slot: what a 1 there adds to the scores before the step
    slots: np.ndarray  # those that the step touches
    new_gains: np.ndarray  # for each of those: its gain after the step
    columns: np.ndarray  # for each slot: the lanes that flip it
    latest: np.ndarray  # for each slot: its last edge in the step
    lanes: np.ndarray  # one vector, to take apart


def new_moves(words: int) -> Moves:
    """Room for the tables of keys of so many words."""
    tables, slots = 8 * words, 64 * words + 1
    return Moves(
        aligned_zeros((tables * _TABLE, LANES), np.int16),
        np.zeros(tables, np.uint64),
        np.zeros(tables, np.uint8),
        np.full(tables, -1),
        aligned_zeros((LANES,), np.int16),
        *(np.zeros(slots, np.int64) for _ in range(5)),
        aligned_zeros((LANES,), np.int16),
    )


@kernel_step
def everywhere(score: int) -> Any:
    """A vector of one score."""
    return splat(np.int16(score))


@kernel_step
def larger(left: Any, right: Any) -> Any:
    """The larger score of each lane."""
    return select(left < right, right, left)


@kernel_step
def _list_slots(edges: Edges, shot: Shot, moves: Moves, first: int, last: int) -> int:
    count = 0
    for column in range(np.uint64(first), np.uint64(last)):
        lane = np.int64(column) - first
        moves.base[np.uint64(lane)] = -shot.costs[column]
        for edge in range(np.uint64(edges.starts[column]), np.uint64(edges.given_ends[column])):
            slot = np.uint64(edges.slots[edge])
            moves.slots[np.uint64(count)] = slot
            count += moves.columns[slot] == 0
            moves.columns[slot] |= 1 << lane
            moves.latest[slot] = edge
    return count


@kernel_step
def _gain(edges: Edges, shot: Shot, edge: int) -> int:
    """What a 1 in the row's bit adds to a score, once the sweep has passed ``edge``."""
    odds = shot.ahead[np.uint64(edge), np.uint64(shot.lane)]
    gain = int(min(max(math.log(odds) * shot.temper, -_MOST_GAIN), _MOST_GAIN)) if odds > 0 else 0
    return gain * (1 - 2 * np.int64(shot.met[np.uint64(edges.rows[np.uint64(edge)])]))


@kernel_step
def _add_bit(moves: Moves, tables: int, slot: int, change: Any) -> int:
    """Double the table of the slot's byte. Returns the number of tables."""
    place, bit = np.uint64(slot >> 3), 1 << (slot & 7)
    if moves.numbers[place] < 0:
        moves.numbers[place], moves.places[tables], moves.masks[tables] = tables, place, 0
        tables += 1
    table = moves.numbers[place]
    subset = mask = np.int64(moves.masks[np.uint64(table)])
    while True:
        entry = table * _TABLE + subset
        store(moves.tables, entry + bit, load(moves.tables, entry) + change)
        if not subset:
            break
        subset = (subset - 1) & mask
    moves.masks[np.uint64(table)] = mask | bit
    return tables


@kernel_step
def _fill_tables(edges: Edges, shot: Shot, moves: Moves, slots: int) -> int:
    tables: Any = np.int64(0)
    base, nothing = load(moves.base, 0), everywhere(0)
    for number in range(np.uint64(slots)):
        slot = np.uint64(moves.slots[number])
        moves.new_gains[number] = gain = _gain(edges, shot, moves.latest[slot])
        flips = select(moves.columns[slot], everywhere(gain), nothing)
        change = select(1 << STAY, everywhere(gain - moves.gains[slot]), nothing - flips - flips)
        base, moves.columns[slot] = base + flips, 0
        tables = _add_bit(moves, tables, moves.slots[number], change)
    store(moves.base, 0, base)
    for table in range(tables):
        moves.numbers[moves.places[table]] = -1
    while tables % _AT_ONCE:
        moves.places[tables] = moves.masks[tables] = 0
        tables += 1
    return tables


@kernel_step
def prepare_step(edges: Edges, shot: Shot, moves: Moves, first: int, last: int) -> Step:
    """Fill the tables for the columns from ``first`` up to ``last``."""
    store(moves.base, 0, everywhere(0))
    slots = _list_slots(edges, shot, moves, first, last)
    tables = _fill_tables(edges, shot, moves, slots)
    pivot = edges.pivots[first]
    word, bit, met = 0, np.uint64(0), np.uint64(0)
    if pivot >= 0:
        word, bit = edges.slots[pivot] >> 6, np.uint64(1) << np.uint64(edges.slots[pivot] & 63)
        met = bit * np.uint64(shot.met[edges.rows[pivot]])
    live = touching = 0
    for lane in range(last - first):
        column = np.uint64(first + lane)
        live |= np.int64(shot.weights[column] < np.inf) << lane
        touching |= np.int64(edges.masks[column, np.uint64(word)] & bit != 0) << lane
    closes = 0 <= pivot < edges.starts[last]
    return Step(first, last, closes, word, bit, met, live, touching, slots, tables)


@kernel_step
def finish_step(moves: Moves, step: Step) -> None:
    """Note that the scores now hold the gains of the step's end."""
    for number in range(np.uint64(step.slots)):
        moves.gains[np.uint64(moves.slots[number])] = moves.new_gains[number]


@kernel_step
def changes(moves: Moves, step: Step, key_bytes: np.ndarray, item: int) -> Any:
    """How each column would change the score of the key in row ``item``."""
    total, row = load(moves.base, 0), np.uint64(item)
    for first in range(0, step.tables, _AT_ONCE):
        for table in range(first, first + _AT_ONCE):
            bits = key_bytes[row, moves.places[np.uint64(table)]] & moves.masks[np.uint64(table)]
            total = total + load(moves.tables, table * _TABLE + np.int64(bits))
    return total


@kernel_step
def partner_changes(
    edges: Edges, moves: Moves, step: Step, keys: np.ndarray, key_bytes: np.ndarray, model: int
) -> Any:
    """For each column: the best change by a later one that flips the pivot back.

    It is exact for the key in row ``model``, and stands for all. The last row of ``keys`` is spare.
    """
    spare, words = len(keys) - 1, keys.shape[1]
    for word in range(words):
        keys[spare, word] = keys[model, word]
    keys[spare, step.word] = keys[spare, step.word] & ~step.bit | step.met
    alone = changes(moves, step, key_bytes, spare)
    store(moves.lanes, 0, alone)
    best = everywhere(_NO_PARTNER if step.closes else 0)
    for lane in range(1, step.last - step.first):
        if (step.live & step.touching) >> lane & 1:
            for word in range(words):
                keys[spare - 1, word] = keys[spare, word] ^ edges.masks[step.first + lane, word]
            both = changes(moves, step, key_bytes, spare - 1) + moves.lanes[lane]
            best = select((1 << lane) - 1, larger(best, both - alone), best)
    return best
