"""The backward pass of the dense sweep: how ln P(parities) changes with each column's probability.

The forward pass keeps the table before each stage. The backward pass replays one stage at a time,
keeping the table before each of its columns. Tables are vectors of ``LANES`` shots.
"""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.dense.block import LANES
from tnbp.engine.parity.sweep.dense.steps import close_vectors
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule, entry_widths
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, select, splat, store


class _GradientPlan(NamedTuple):
    """Stage s takes the columns at ``starts[s]`` to ``starts[s + 1]``, one at a time."""

    starts: np.ndarray
    slots: np.ndarray
    columns: np.ndarray
    masks: np.ndarray
    widths: np.ndarray
    entry_widths: np.ndarray


class _SavedTables(NamedTuple):
    entries: np.ndarray  # (stages, table), each scaled to a greatest entry of 1
    scales: np.ndarray  # (stages, LANES): what the closing of each stage divided by
    tables: np.ndarray  # (columns of a stage + 1, table)
    adjoint: np.ndarray  # its dot product with the table of the same step is the shot's weight
    extremes: np.ndarray
    lanes: np.ndarray  # (stages,) the closing parities, a bit a lane


@kernel_step
def _replay(plan: _GradientPlan, probabilities: np.ndarray, tape: _SavedTables, stage: int) -> int:
    """Fill ``tape.tables`` for a stage. Returns the width of the last."""
    width, first = plan.entry_widths[stage], plan.starts[stage]
    for state in range(1 << width):
        store(tape.tables[0], state, load(tape.entries[stage], state))
    for step in range(first, plan.starts[stage + 1]):
        before, after = tape.tables[step - first], tape.tables[step - first + 1]
        for state in range(1 << width, 1 << plan.widths[step]):
            store(before, state, splat(0.0))
        width, mask, on = plan.widths[step], plan.masks[step], probabilities[plan.columns[step]]
        for state in range(1 << width):
            store(after, state, load(before, state) * (1 - on) + load(before, state ^ mask) * on)
    return width


@kernel_step
def _forward(plan: _GradientPlan, probabilities: np.ndarray, tape: _SavedTables) -> None:
    for stage, slot in enumerate(plan.slots):
        width = _replay(plan, probabilities, tape, stage)
        table = tape.tables[plan.starts[stage + 1] - plan.starts[stage]]
        close_vectors(table, width, slot, tape.lanes[stage], tape.extremes)
        scale = load(tape.extremes, 1)
        store(tape.scales, stage, scale)
        for state in range(1 << width - 1):
            store(tape.entries[stage + 1], state, load(table, state) / scale)


@kernel_step
def _reopen(tape: _SavedTables, width: int, slot: int, stage: int) -> None:
    """The transpose of a stage's closing and scaling."""
    adjoint, lanes, scale = tape.adjoint, tape.lanes[stage], load(tape.scales, stage)
    top, bit, zero = 1 << width - 1, 1 << slot, splat(0.0)
    for run in range(0, top, 2 * bit):
        for state in range(run, min(run + bit, top)):
            if bit < top:
                upper = load(adjoint, state + bit) / scale
                store(adjoint, state + top, select(lanes, zero, upper))
                store(adjoint, state + top + bit, select(lanes, upper, zero))
            lower = load(adjoint, state) / scale
            store(adjoint, state, select(lanes, zero, lower))
            store(adjoint, state + bit, select(lanes, lower, zero))


@kernel_step
def _backward(
    plan: _GradientPlan, probabilities: np.ndarray, tape: _SavedTables, slopes: np.ndarray
) -> None:
    adjoint = tape.adjoint
    for stage in range(len(plan.slots) - 1, -1, -1):
        _reopen(tape, _replay(plan, probabilities, tape, stage), plan.slots[stage], stage)
        for step in range(plan.starts[stage + 1] - 1, plan.starts[stage] - 1, -1):
            table, mask = tape.tables[step - plan.starts[stage]], plan.masks[step]
            column, below = plan.columns[step], (mask & -mask) - 1
            on, slope = probabilities[column], load(slopes, column)
            for pair in range(1 << plan.widths[step] - 1):
                state = (pair & below) | (pair & ~below) << 1
                here, there = load(adjoint, state), load(adjoint, state ^ mask)
                slope = slope + (here - there) * (load(table, state ^ mask) - load(table, state))
                store(adjoint, state, here * (1 - on) + there * on)
                store(adjoint, state ^ mask, there * (1 - on) + here * on)
            store(slopes, column, slope)


@kernel
def _accumulate(
    plan: _GradientPlan,
    probabilities: np.ndarray,
    tape: _SavedTables,
    bits: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    stop: np.ndarray,
) -> None:
    for first in range(0, len(bits), LANES):
        if stop[0]:
            return
        tape.lanes[:] = 0
        for lane in range(LANES):
            shot = min(first + lane, len(bits) - 1)
            tape.adjoint[lane] = weights[shot] if shot == first + lane else 0.0
            for stage in range(len(plan.slots)):
                tape.lanes[stage] |= np.int64(bits[shot, stage]) << lane
        _forward(plan, probabilities, tape)
        _backward(plan, probabilities, tape, slopes)


class GradientSweep:
    """The backward pass for a schedule that closes every row."""

    def __init__(self, schedule: SweepSchedule) -> None:
        steps = schedule.steps
        blocks, places = np.nonzero(steps.columns >= 0)
        starts = np.searchsorted(blocks, steps.starts)
        self._plan = _GradientPlan(
            starts,
            steps.slots,
            steps.columns[blocks, places],
            steps.masks[blocks, places],
            steps.widths[blocks],
            entry_widths(steps),
        )
        self._table_size = LANES << schedule.width
        self._longest_stage = int(np.diff(starts).max())
        self.memory = 8 * self._table_size * (len(starts) + self._longest_stage + 1)

    def run(
        self, probabilities: np.ndarray, bits: np.ndarray, weights: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of ``weights`` times ln P(bits), where every P is positive."""
        stages = len(self._plan.slots) + 1
        tape = _SavedTables(
            aligned_zeros((stages, self._table_size), np.float64),
            np.zeros((stages, LANES)),
            aligned_zeros((self._longest_stage + 1, self._table_size), np.float64),
            aligned_zeros((self._table_size,), np.float64),
            np.zeros((2, LANES)),
            np.zeros(stages, np.int64),
        )
        tape.entries[0, :LANES] = 1.0
        slopes = np.zeros((len(probabilities), LANES))
        _accumulate(self._plan, probabilities, tape, bits, weights, slopes, stop)
        return slopes.sum(axis=1)
