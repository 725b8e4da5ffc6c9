"""The dense sweep over many shots, in the real semiring.

A table is ``table[state * shots + shot]``: narrow tables hold a shot in each vector lane, and wide
ones a single shot. LaneTables never mix, so the other shots do not change a bit of a result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.model.semirings import LOG
from tnbp.engine.parity.sweep.dense.block import LANE_BITS, LANES, absorb_block
from tnbp.engine.parity.sweep.dense.exchange import Exchanges, exchange_rows, plan_exchanges
from tnbp.engine.parity.sweep.dense.steps import close_slot, close_vectors
from tnbp.engine.parity.sweep.dense.walk import SMALLEST_SAFE, Walk
from tnbp.engine.parity.sweep.trellis.schedule import Steps, SweepSchedule, entry_widths
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros, splat, store

_WIDEST_IN_LANES = 14  # beyond this, eight tables fall out of a core's cache
_MOST_SAVED_STATES = 1 << 24
_DRIFT = 2.0**40


class Odds(NamedTuple):
    """The columns' values, with the likelier value of each column as 1."""

    blocks: np.ndarray  # p / (1 - p) in the layout of Steps.columns; place 0 rescales
    exchanges: Exchanges
    log_scale: float  # a table times e^log_scale holds probabilities
    probabilities: np.ndarray


def block_odds(steps: Steps, probabilities: np.ndarray) -> Odds:
    """Odds for probabilities of at most 1/2, with rescaling that keeps a table's sum in range."""
    blocks = np.append(probabilities / (1 - probabilities), 0.0)[steps.columns]
    growth = np.log1p(blocks).sum(axis=1)
    shifts = np.diff(np.floor(np.cumsum(growth) / math.log(_DRIFT)), prepend=0)
    blocks[shifts > 0, 0] = 1 / _DRIFT
    log_scale = float(shifts.sum() * math.log(_DRIFT) - growth.sum())
    return Odds(blocks, plan_exchanges(steps, blocks), log_scale, np.array(probabilities))


class LaneTables(NamedTuple):
    """A shot's value in a state is 2^exponent times its entry in the table at state ^ shift."""

    shots: int  # in the table
    exponents: np.ndarray  # NaN once the shot has underflowed
    shifts: np.ndarray
    extremes: np.ndarray  # (2, LANES) the least and the greatest entries after a closing


class _Prefix(NamedTuple):
    """A recent shot before each of the first stages, for later shots that start alike."""

    starts: np.ndarray
    tables: np.ndarray
    exponents: np.ndarray
    shifts: np.ndarray


@kernel(allocates=False)
def absorb_blocks(
    table: np.ndarray,
    width: int,
    shots: int,
    steps: Steps,
    odds: np.ndarray,
    first: int,
    last: int,
    stop: np.ndarray,
) -> int:
    """Take blocks of one stage, opening the rows that they need. Returns the new width."""
    for block in range(first, last):
        if stop[0]:
            break
        for entry in range(shots << width, shots << steps.widths[block]):
            table[np.uint64(entry)] = 0.0
        width = steps.widths[block]
        absorb_block(table, width, shots, steps.masks, odds, block)
    return width


@kernel_step
def close_row(table: np.ndarray, width: int, slot: int, parities: int, lanes: LaneTables) -> None:
    """Close a slot on each shot's parity, and record the extremes of what is kept."""
    extremes = lanes.extremes
    lane_bits = LANE_BITS if lanes.shots == 1 else 0
    if slot < lane_bits:
        close_slot(table, width, slot, parities)
        least, greatest = np.inf, 0.0
        for state in range(1 << width - 1):
            least, greatest = min(least, table[state]), max(greatest, table[state])
        extremes[0, 0], extremes[1, 0] = least, greatest
        return
    parities = -parities if lane_bits else parities
    close_vectors(table, width - lane_bits, slot - lane_bits, parities, extremes)
    for lane in range(1, 1 << lane_bits):
        extremes[0, 0] = min(extremes[0, 0], extremes[0, lane])
        extremes[1, 0] = max(extremes[1, 0], extremes[1, lane])


@kernel_step
def _rescale(table: np.ndarray, width: int, lanes: LaneTables) -> None:
    for shot in range(lanes.shots):
        least, greatest = lanes.extremes[0, shot], lanes.extremes[1, shot]
        if not least >= SMALLEST_SAFE:
            lanes.exponents[shot] = np.nan
        elif not 1 / _DRIFT**2 < greatest < _DRIFT**2:
            exponent = math.frexp(greatest)[1]
            lanes.exponents[shot] += exponent
            factor = math.ldexp(1.0, -exponent)
            for state in range(1 << width):
                table[np.uint64(state * lanes.shots + shot)] *= factor


@kernel_step
def _follow_shifts(lanes: LaneTables, bits: np.ndarray, top: int, slot: int, shift: int) -> int:
    """The parity that each lane of the table closes on. The shifts become those after it."""
    parities = 0
    for lane in range(lanes.shots):
        parity = bits[min(lane, len(bits) - 1)] ^ lanes.shifts[lane] >> slot & 1
        parities |= parity << lane
        kept = (lanes.shifts[lane] ^ parity * shift) & ~(1 << slot)
        lanes.shifts[lane] = kept ^ (kept >> top) * (1 << top | 1 << slot)
    return parities


@kernel_step
def _save(table: np.ndarray, lanes: LaneTables, prefix: _Prefix, stage: int) -> None:
    first, shot = prefix.starts[stage], lanes.shots - 1
    for state in range(prefix.starts[stage + 1] - first):
        prefix.tables[np.uint64(first + state)] = table[np.uint64(state * lanes.shots + shot)]
    prefix.exponents[stage], prefix.shifts[stage] = lanes.exponents[shot], lanes.shifts[shot]


@kernel_step
def _restore(table: np.ndarray, lanes: LaneTables, prefix: _Prefix, stage: int) -> int:
    """Give every shot the saved table of ``stage``. Returns its width."""
    first = prefix.starts[stage]
    size = prefix.starts[stage + 1] - first
    for state in range(size):
        if lanes.shots == 1:
            table[state] = prefix.tables[first + state]
        else:
            store(table, state, splat(prefix.tables[first + state]))
    for shot in range(lanes.shots):
        lanes.exponents[shot], lanes.shifts[shot] = prefix.exponents[stage], prefix.shifts[stage]
    return math.frexp(float(size))[1] - 1


@kernel_step
def _write_logarithms(table: np.ndarray, lanes: LaneTables, logs: np.ndarray) -> None:
    for shot in range(len(logs)):
        scale = lanes.exponents[shot] * math.log(2.0)
        for state in range(logs.shape[1]):
            value = table[(state ^ lanes.shifts[shot]) * lanes.shots + shot]
            logs[shot, state] = math.log(value) + scale if value >= SMALLEST_SAFE else np.nan


@kernel_step
def _shared_stages(bits: np.ndarray, first: int, last: int, most: int) -> int:
    """How many stages close alike for shots ``first`` to ``last``, which are sorted."""
    stage = 0
    while stage < most and bits[first, stage] == bits[last, stage]:
        stage += 1
    return stage


@kernel(allocates=False)
def _sweep_sorted(
    steps: Steps,
    odds: Odds,
    bits: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray],
    lanes: LaneTables,
    prefix: _Prefix,
    logs: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Each group of shots resumes from the saved stage that it shares with the shot before it."""
    (table, spare), shots, stages = tables, lanes.shots, len(steps.slots)
    resume: Any = np.int64(0)  # a literal would compile the steps below a second time
    for first in range(0, len(bits), shots):
        end, shared = min(first + shots, len(bits)), 0
        if end < len(bits):
            following = min(end + shots, len(bits)) - 1
            shared = _shared_stages(bits, end - 1, following, len(prefix.shifts) - 1)
        width = _restore(table, lanes, prefix, resume)
        for stage in range(resume, stages + 1):
            # A stage with a shift leaves its last block, and the row it opens, to an exchange.
            shift = odds.exchanges.shifts[stage] if shots > 1 and stage < stages else 0
            start, last = steps.starts[stage], steps.starts[stage + 1] - (shift > 0)
            width = absorb_blocks(table, width, shots, steps, odds.blocks, start, last, stop)
            if stop[0]:
                return
            if stage == stages:
                break
            slot, top = steps.slots[stage], width - (shift == 0)
            parities = _follow_shifts(lanes, bits[first:end, stage], top, slot, shift)
            if shift:
                exchange_rows(
                    table, spare, width, slot, odds.exchanges, stage, parities, lanes.extremes
                )
                table, spare = spare, table
            else:
                close_row(table, width, slot, parities, lanes)
            width = top
            _rescale(table, width, lanes)
            if stage < shared:
                _save(table, lanes, prefix, stage + 1)
        _write_logarithms(table, lanes, logs[first:end])
        resume = shared


def _new_prefix(steps: Steps, most_states: int) -> _Prefix:
    ends = np.cumsum(1 << entry_widths(steps))
    ends = ends[ends <= most_states]
    tables = np.empty(ends[-1])
    tables[0] = 1.0
    return _Prefix(np.append(0, ends), tables, np.zeros(len(ends)), np.zeros(len(ends), np.int64))


def sweep_logarithms(
    schedule: SweepSchedule, probabilities: np.ndarray, bits: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """The final table of one shot in the log semiring, which is slow but cannot underflow."""
    values = LOG.lift(np.column_stack([1 - probabilities, probabilities]))
    return Walk(schedule, LOG, values, bits).finish(stop)


def new_lanes(schedule: SweepSchedule) -> tuple[np.ndarray, LaneTables]:
    """An empty table of the schedule's width, and the record of the shots that it will hold."""
    shots = LANES if schedule.width <= _WIDEST_IN_LANES else 1
    lanes = LaneTables(shots, np.zeros(LANES), np.zeros(LANES, np.int64), np.zeros((2, LANES)))
    return aligned_zeros((shots << schedule.width,), np.float64), lanes


def sweep_bytes(schedule: SweepSchedule, shots: int) -> int:
    """The memory of the tables of one call of ``sweep_shots``."""
    narrow = schedule.width <= _WIDEST_IN_LANES
    saved = min(int((1 << entry_widths(schedule.steps)).sum()), _MOST_SAVED_STATES)
    return 8 * (((2 * LANES if narrow else 1) << schedule.width) + saved * (shots > 1))


def sweep_shots(
    schedule: SweepSchedule, odds: Odds, bits: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """ln P(parities, final state) for each row of ``bits``, which are in lexicographic order."""
    table, lanes = new_lanes(schedule)
    spare = aligned_zeros(table.shape, np.float64) if lanes.shots > 1 else table
    prefix = _new_prefix(schedule.steps, _MOST_SAVED_STATES if len(bits) > lanes.shots else 1)
    logs = np.zeros((len(bits), 1 << len(schedule.class_rows)))
    _sweep_sorted(schedule.steps, odds, bits, (table, spare), lanes, prefix, logs, stop)
    logs += odds.log_scale
    for shot in np.flatnonzero(np.isnan(logs.sum(axis=1))):
        logs[shot] = sweep_logarithms(schedule, odds.probabilities, bits[shot], stop)
    return logs
