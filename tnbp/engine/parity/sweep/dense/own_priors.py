"""The dense sweep over shots that each have their own probabilities, some of which may be 0.

A zero entry can then be true, so underflow is ruled out beforehand, by a floor under the positive
entries. These fill an affine space. A column either averages them, which keeps the floor, or
doubles the space and multiplies the floor by its probability: at most once for each bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.dense.block import LANES, absorb_block_by_lane
from tnbp.engine.parity.sweep.dense.lanes import LaneTables, close_row, new_lanes, sweep_logarithms
from tnbp.engine.parity.sweep.trellis.packing import BLOCK_SIZE
from tnbp.engine.parity.sweep.trellis.schedule import Steps, SweepSchedule
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros

_LOWEST_FLOOR = 1e-280
_MEASURED_FLOOR = 1e-60  # below this, a pass over the table replaces the bound by the truth
_LEAST_TOP = 2.0**-40
_GATES = BLOCK_SIZE * LANES


class _Floors(NamedTuple):
    """For each lane."""

    entries: np.ndarray  # under the positive entries at the start of the stage
    products: np.ndarray  # of the stage's positive probabilities
    rarest: np.ndarray  # the least of them


@kernel_step
def _gather_odds(
    columns: np.ndarray, probabilities: np.ndarray, odds: np.ndarray, floors: _Floors
) -> None:
    """One block's odds for a group of shots. Place 0 scales the table back to probabilities."""
    for lane in range(LANES):
        odds[lane] = 1.0
    for place in range(1, BLOCK_SIZE):
        odds[_GATES + place] = 0.0
        for lane in range(LANES if columns[place] >= 0 else 0):
            on = probabilities[min(lane, len(probabilities) - 1), columns[place]]
            odds[place * LANES + lane] = on / (1 - on)
            odds[lane] *= 1 - on
            odds[_GATES + place] += on
            if on > 0:
                floors.products[lane] *= on
                floors.rarest[lane] = min(floors.rarest[lane], on)


@kernel_step
def _lower_floors(floors: _Floors, lanes: LaneTables, width: int) -> None:
    """Account for a stage's columns. A shot that may have underflowed gets a NaN exponent."""
    for lane in range(lanes.shots):
        floors.entries[lane] *= max(floors.products[lane], floors.rarest[lane] ** width)
        floors.products[lane] = floors.rarest[lane] = 1.0
        if floors.entries[lane] < _LOWEST_FLOOR:
            lanes.exponents[lane] = np.nan


@kernel_step
def _raise_floors(table: np.ndarray, width: int, floors: _Floors, lanes: LaneTables) -> None:
    """After a closing, measure the floors, and scale up the tables that have grown small."""
    for lane in range(lanes.shots):
        least, greatest = lanes.extremes[0, lane], lanes.extremes[1, lane]
        floors.entries[lane] = max(floors.entries[lane], least) if greatest > 0 else 1.0
        if greatest > 0 and (greatest < _LEAST_TOP or floors.entries[lane] < _MEASURED_FLOOR):
            exponent = math.frexp(greatest)[1]
            factor, least = math.ldexp(1.0, -exponent), 1.0
            for state in range(1 << width):
                entry = np.uint64(state * lanes.shots + lane)
                table[entry] *= factor
                least = min(least, table[entry] if table[entry] > 0 else 1.0)
            lanes.exponents[lane] += exponent
            floors.entries[lane] = least


@kernel(allocates=False)
def _sweep_groups(
    steps: Steps,
    probabilities: np.ndarray,
    bits: np.ndarray,
    table: np.ndarray,
    odds: np.ndarray,
    lanes: LaneTables,
    floors: _Floors,
    logs: np.ndarray,
    stop: np.ndarray,
) -> None:
    shots, stages = lanes.shots, len(steps.slots)
    for first in range(0, len(bits), shots):
        count, width = min(shots, len(bits) - first), 0
        for lane in range(shots):
            table[lane], lanes.exponents[lane], floors.entries[lane] = 1.0, 0.0, 1.0
        for stage in range(stages + 1):
            for block in range(steps.starts[stage], steps.starts[stage + 1]):
                if stop[0]:
                    return
                for entry in range(shots << width, shots << steps.widths[block]):
                    table[np.uint64(entry)] = 0.0
                width = steps.widths[block]
                group = probabilities[first : first + count]
                _gather_odds(steps.columns[block], group, odds, floors)
                absorb_block_by_lane(table, width, shots, steps.masks, odds, block)
            _lower_floors(floors, lanes, width)
            if stage < stages:
                parities: Any = 0
                for lane in range(shots):
                    parities |= np.int64(bits[first + min(lane, count - 1), stage]) << lane
                close_row(table, width, steps.slots[stage], parities, lanes)
                width -= 1
                _raise_floors(table, width, floors, lanes)
        for lane in range(count):
            scale = lanes.exponents[lane] * math.log(2.0)
            for state in range(logs.shape[1]):
                logs[first + lane, state] = math.log(table[state * shots + lane]) + scale


def sweep_own_priors(
    schedule: SweepSchedule, probabilities: np.ndarray, bits: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """ln P(parities, final state) for each shot, from (shots, columns) probabilities up to 1/2."""
    table, lanes = new_lanes(schedule)
    odds = aligned_zeros((_GATES + BLOCK_SIZE,), np.float64)
    odds[_GATES] = 1.0
    floors = _Floors(*np.ones((3, LANES)))
    logs = np.zeros((len(bits), 1 << len(schedule.class_rows)))
    _sweep_groups(schedule.steps, probabilities, bits, table, odds, lanes, floors, logs, stop)
    for shot in np.flatnonzero(np.isnan(logs[:, 0])):
        logs[shot] = sweep_logarithms(schedule, probabilities[shot], bits[shot], stop)
    return logs
