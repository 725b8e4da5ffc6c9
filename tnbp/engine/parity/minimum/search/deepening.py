"""Iterative deepening: a relaxation's regions are swept to ever higher thresholds.

An empty sweep proves its threshold a lower bound, and the first with a survivor has found the
region's optimum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import tolerances, tuning
from tnbp.engine.parity.minimum.lp.pivot import STUCK
from tnbp.engine.parity.minimum.lp.shot_loop import ShotLoop, goal_of
from tnbp.engine.parity.minimum.memory import NONE, TableFullError, counters
from tnbp.engine.parity.minimum.regions import growth, sweep
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.regions.sweeper import (
    UNFINISHED,
    RegionSweeper,
    new_sweeper,
    sweep_region,
)
from tnbp.engine.parity.minimum.search import growth_rate
from tnbp.engine.parity.minimum.search.growth_rate import GROWTH_RATE
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pinned import pin

SMALLEST_TABLE = 1 << 14
LARGEST_TABLE = sweep.MOST_STATES

# The growth rates: of the open region, of the one where the last call stopped, and of a trial.
_OPEN, _STOPPED, _TRIAL = range(3)


class DeepeningMemory(NamedTuple):
    """``state`` has the arguments of a call, and what it takes to make the call again."""

    state: Any
    sweeper: RegionSweeper
    rates: np.ndarray


def new_deepening_memory(loop: ShotLoop, room: int) -> DeepeningMemory:
    state = counters(
        *("effort", "work_limit", "first_side", "work_before", "has_sides"),
        lower_bound_before="f8",
        stopped_bound="f8",  # the relaxation's, when the last call stopped
    )
    state["has_sides"] = loop.lp.model.row_sides.any()
    sweeper = new_sweeper(loop.lp, room, SMALLEST_TABLE)
    return DeepeningMemory(state, sweeper, np.zeros(3, GROWTH_RATE))


class Deepening:
    """Reads a shot's relaxation, raises its lower bound, and gives it the errors that it finds."""

    def __init__(self, loop: ShotLoop, room: int) -> None:
        self._loop, self._memory = loop, new_deepening_memory(loop, room)
        self._pinned, self._counts = pin(self._memory), self._memory.sweeper.state
        self.rate = self._memory.rates[_STOPPED]

    @property
    def work(self) -> int:
        """That of the search so far."""
        return int(self._counts["work"])

    def open_share(self) -> float:
        """That of the region where the last call stopped, among the seeds that it left open."""
        area = self._memory.sweeper.area
        regions = area.reaches["seed_of"][area.waiting[: area.state["waiting"]]]
        own = np.count_nonzero(regions == area.state["region"])
        return (own + 1) / (own + 1 + np.count_nonzero(regions == area.state["first_region"]))

    def shrink(self) -> None:
        """Give back the memory of a large table."""
        if len(self._memory.sweeper.table.weights) > tuning.TABLE_GROWTH * SMALLEST_TABLE:
            self._resize_table(SMALLEST_TABLE)

    def close(self, effort: int, work: int, stop: np.ndarray, first_side: int = NONE) -> bool:
        """Settle the shot. False if a table takes more than ``effort``, or all more than ``work``.

        A search starts with the ``first_side`` of its plan, or BOTH, and goes on with NONE.
        """
        memory = self._memory
        while True:
            try:
                return deepen(self._loop, self._pinned, effort, work, first_side, stop)
            except TableFullError:
                states = len(self._memory.sweeper.table.weights)
                self._counts["work"] = memory.state["work_before"]
                if states >= LARGEST_TABLE:  # memory is part of the budget
                    self._counts["work"] += work
                    return False
                self._loop.state["lower_bound"] = memory.state["lower_bound_before"]
                self._resize_table(tuning.TABLE_GROWTH * states)

    def _resize_table(self, states: int) -> None:
        sweeper = self._memory.sweeper
        sweeper = sweeper._replace(table=sweep.new_table(sweeper.sub, states))
        self._memory = self._memory._replace(sweeper=sweeper)
        self._pinned = pin(self._memory)


@kernel_step(inline=False)
def _typical_weight(loop: ShotLoop) -> float:
    """About the weight of one of the shot's mechanisms, which flip two or three detectors."""
    per_detector = loop.state.lower_bound / max(loop.lp.checks.state.fired, 1)
    heaviest = loop.lp.model.scale.heaviest
    return max(min(2.5 * per_detector, heaviest), max(heaviest / 4, 1e-6))


@kernel_step(inline=False)
def _most_fractional_row(loop: ShotLoop) -> int:
    """The middle of the place where the relaxation is fractional, by row number."""
    lp, total, moment = loop.lp, 1e-9, 0.0
    for number in range(lp.primal.state.basics):
        basic = lp.primal.basics[number]
        fraction = min(basic.value, 1.0 - basic.value)
        if fraction > 0.0:
            part = lp.model.parts[max(basic.parts[0], basic.parts[1])]
            total, moment = total + fraction, moment + fraction * lp.model.part_rows[part.first]
    return int(moment / total)


@kernel_step(inline=False)
def _try_plans(loop: ShotLoop, memory: DeepeningMemory, margin: float, stop: np.ndarray) -> None:
    """Keep the plan that is quickest at a small margin: first by its sides, then its start."""
    rate, trial, sweeper = memory.rates[_OPEN], memory.rates[_TRIAL], memory.sweeper
    side, start, has_sides = rate.side, rate.start, memory.state.has_sides
    least, present = int(rate.work + rate.overhead), 0
    for number in range(7 if rate.tried_at or not has_sides else 4):
        trial.side, trial.start = (number + 1) % 3 if 1 <= number <= 3 else side, start
        if number > 3:
            last = loop.lp.checks.state.plain_rows
            trial.start = 0 if number == 4 else last if number == 5 else _most_fractional_row(loop)
        is_present = trial.side == side and trial.start == start
        if number and (is_present or not (has_sides or trial.side == BOTH)):
            continue
        excess = sweep_region(sweeper, trial, margin, np.nan, least, stop)
        work = sweeper.state.table_work
        present = present or work
        if excess != UNFINISHED and work < least:
            rate.side, rate.start = trial.side, trial.start
        least = min(least, work)
    growth_rate.note_trials(rate, present / max(least, 1))


@kernel_step(inline=False)
def _next_threshold(loop: ShotLoop, memory: DeepeningMemory, proved: float) -> float:
    """The weight to sweep to, from one that is proved."""
    stride, unit, goal = memory.rates[_OPEN].stride, loop.lp.model.scale.unit, goal_of(loop)
    threshold = proved + stride
    if unit and not growth.has_waiting_seed(memory.sweeper.area):
        # Go to just above a weight that some errors have.
        lowest = np.floor(proved / unit + 1 - 2.5 * tolerances.UNIT_ROUNDING)
        threshold = (max(np.rint(threshold / unit), lowest) + 3 * tolerances.UNIT_ROUNDING) * unit
    return goal if threshold + stride > goal else threshold


@kernel_step(inline=False)
def _resume(loop: ShotLoop, memory: DeepeningMemory, is_level: bool) -> None:
    """Take up the last call's plan, and its growth too if the sweeps go on from the same weight."""
    rate, stopped = memory.rates[_OPEN], memory.rates[_STOPPED]
    rate.side, rate.start, rate.tried_at = stopped.side, stopped.start, stopped.tried_at
    rate.slope = stopped.slope
    if is_level:
        rise = max(loop.state.bound - memory.state.stopped_bound, 0.0)
        rate.work = stopped.work * math.exp(-tuning.TIGHTENED_SLOPE * rate.slope * rise)
        rate.stride, rate.overhead = stopped.stride, stopped.overhead


@kernel_step(inline=False)
def _close_region(loop: ShotLoop, memory: DeepeningMemory, as_one: bool, stop: np.ndarray) -> bool:
    """Raise the shot's lower bound by the open region's excess. False if the limits stop it."""
    shot, call, sweeper, rate = loop.state, memory.state, memory.sweeper, memory.rates[_OPEN]
    area, counts, excess, is_last = sweeper.area, sweeper.state, 0.0, False
    growth_rate.reset(rate, memory.rates[_STOPPED].typical, call.first_side)
    looks_back = shot.lower_bound > shot.bound + area.state.claimed  # at an earlier call's sweeps
    while counts.work <= call.work_limit and not stop[0]:
        below, known = shot.bound + area.state.claimed, shot.lower_bound
        proved = below + excess
        if not (is_last or growth.has_waiting_seed(area)):
            is_last, looks_back = True, False
            _resume(loop, memory, known > proved and memory.rates[_STOPPED].work > 0)
        if is_last:  # only this region can raise the bound, so no sweep need be repeated
            proved = max(proved, known)
        threshold = known if looks_back else _next_threshold(loop, memory, proved)
        margin, stride = threshold - below + tolerances.TIE * (1.0 + threshold), threshold - proved
        growth.grow(loop.lp, area, margin)
        if area.state.absorbed or looks_back:
            excess, looks_back = excess + area.state.absorbed, False
            continue
        if growth_rate.wants_trials(rate, stride):
            _try_plans(loop, memory, min(tuning.TRIAL_MARGIN * margin, proved - below), stop)
        effort = min(call.effort, call.work_limit - counts.work)
        expected = min(growth_rate.forecast(rate, stride), tuning.LARGEST_FORECAST * rate.work)
        if expected > tuning.OVERSHOOT * effort:
            break
        before = counts.work
        found = sweep_region(sweeper, rate, margin, shot.bound if as_one else np.nan, effort, stop)
        if found == UNFINISHED:
            growth_rate.note_failure(rate, counts.table_work, stride)
            break
        excess = min(found, margin)
        shot.lower_bound = max(known, below + excess)
        if found < np.inf:
            growth.claim(area, excess)
        if found < np.inf or threshold == goal_of(loop):
            return True
        overhead = counts.work - before - counts.table_work
        growth_rate.note_sweep(rate, counts.table_work, overhead, stride)
    counts.work += area.state.work
    memory.rates[_STOPPED], call.stopped_bound = memory.rates[_OPEN], shot.bound
    return False


@kernel_step(inline=False)
def _keep_combination(loop: ShotLoop, memory: DeepeningMemory) -> None:
    """Join the regions' solutions, and take the error if it is lighter than the best."""
    area, shot, weight = memory.sweeper.area, loop.state, 0.0
    growth.combine(area)
    for index in range(area.state.found):
        weight += loop.lp.model.weights[area.found[index]]
    if weight < shot.best:
        shot.best, shot.solution = weight, area.state.found
        for index in range(area.state.found):
            loop.solution[index] = area.found[index]


@kernel(allocates=False)
def deepen(
    loop: ShotLoop, memory: DeepeningMemory, effort: int, work: int, side: int, stop: np.ndarray
) -> bool:
    """`Deepening.close`, with a table of a fixed size."""
    shot, call, area, counts = loop.state, memory.state, memory.sweeper.area, memory.sweeper.state
    if side != NONE:
        call.first_side, counts.work = side, 0
        growth_rate.reset(memory.rates[_STOPPED], _typical_weight(loop), side)
    call.work_before, call.lower_bound_before = counts.work, shot.lower_bound
    call.effort, call.work_limit = effort, counts.work + work
    area.state.work = memory.sweeper.sub.state.work = 0
    # The regions rest on an accurate relaxation. Where rounding has spoilt it, take all as one.
    for attempt in range(1 if shot.outcome == STUCK else 0, 2):
        as_one = attempt == 1
        growth.round_and_seed(loop.lp, area, as_one)
        while growth.open_region(area, as_one):
            if not _close_region(loop, memory, as_one, stop):
                return False
            if shot.lower_bound >= goal_of(loop):
                return True
        _keep_combination(loop, memory)
        if shot.lower_bound >= goal_of(loop):
            break
    return True
