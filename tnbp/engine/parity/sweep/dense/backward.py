"""What a walk gives on its way back: marginals, samples, or the best pattern of the columns.

The walk must close every row. A column that is in no row keeps what its own values say.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from tnbp.engine.model.semirings import REAL, Array
from tnbp.engine.parity.sweep.dense.steps import overlaps
from tnbp.engine.parity.sweep.dense.walk import OPERATIONS, Close, Walk, take_column
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule

# A longer tape is no faster: it falls out of the cache, and its pages are new each time.
_LONGEST_TAPE = 1 << 28
# The walk's own table, its first copy, the table going back and its copy, and the tape's overshoot.
_SPARE_TABLES = 6


class Rewinding(NamedTuple):
    """How to go back within a memory limit, its bytes, and its work in forward passes."""

    halvings: int
    peak: int
    passes: float


def column_work(schedule: SweepSchedule) -> int:
    """The entries that the columns of a schedule touch in one pass."""
    counts = (schedule.steps.columns >= 0).sum(axis=1)
    return int(np.ldexp(counts.astype(float), schedule.steps.widths).sum())


def plan_rewinding(schedule: SweepSchedule, memory: int) -> Rewinding:
    """The fewest halvings that fit, or else those that need least."""
    table, tape = (
        8 << schedule.width,
        8 * column_work(schedule) * 2,
    )  # twice, for the closings
    options = [
        Rewinding(n, (tape >> n) + (n + _SPARE_TABLES) * table, 3 + n / 2)
        for n in range(tape.bit_length() + 1)
        if tape >> n <= max(_LONGEST_TAPE, table)
    ]
    return next((o for o in options if o.peak <= memory), min(options, key=lambda o: o.peak))


def column_marginals(walk: Walk, halvings: int) -> Array:
    """(columns, 2) probabilities, from a walk in the real or the log semiring."""
    semiring, operations = walk.semiring, OPERATIONS[walk.semiring]
    sums = np.full(walk.values.shape, float(semiring.one))
    onward = semiring.full(1, semiring.one)  # the weight of all that follows each state
    for move, table in walk.rewind(halvings):
        if isinstance(move, Close):
            after, onward = onward[: len(table) // 2], semiring.full(len(table), semiring.zero)
            kept = move.kept(onward, walk.bits[move.stage])
            kept[...] = (after / after.max() if walk.relative else after).reshape(kept.shape)
        else:
            onward = onward[: len(table)]
            sums[move.column] = overlaps(operations, onward, table, move.mask)
            take_column(semiring, onward, move.mask, walk.values[move.column])
    if semiring is not REAL:
        return np.asarray(softmax(sums + walk.values, axis=1))
    joint = sums / sums.sum(axis=1, keepdims=True) * walk.values
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def draw_columns(walk: Walk, halvings: int, generator: np.random.Generator, count: int) -> Array:
    """(columns, count) exact samples, from a walk in the real or the log semiring."""

    def draw(off: Array, on: Array) -> Array:
        share = on / (off + on) if walk.semiring is REAL else expit(on - off)
        return np.asarray(generator.random(count) < share)

    return _trace(walk, halvings, draw, count)


def best_columns(walk: Walk, halvings: int) -> Array:
    """A pattern that attains the value of a walk in the max-plus semiring."""
    return _trace(walk, halvings, np.less, 1)[:, 0]


def _trace(walk: Walk, halvings: int, choose: Callable[[Array, Array], Array], count: int) -> Array:
    """Go back from the end, where ``choose(off, on)`` turns columns on from their two weights."""
    multiply = walk.semiring.multiply
    chosen = np.zeros((len(walk.values), count), np.uint8)
    states, left = np.zeros(count, np.int64), np.ones(len(chosen), np.bool_)
    for move, table in walk.rewind(halvings):
        if isinstance(move, Close):
            states = move.origin(states, walk.bits[move.stage])
            continue
        off, on = walk.values[move.column]
        flipped = states ^ move.mask
        is_on = choose(multiply(table[states], off), multiply(table[flipped], on))
        chosen[move.column], left[move.column] = is_on, False
        states = np.where(is_on, flipped, states)
    for column in np.flatnonzero(left):
        chosen[column] = choose(*walk.values[column])
    return chosen
