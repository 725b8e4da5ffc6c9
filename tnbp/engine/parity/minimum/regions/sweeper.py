"""One sweep of the open region: its subproblem is built, reparametrised, ordered and swept.

A plan is a side to sweep first, or BOTH, and a row at which to start. Every plan gives the same
answer, at very different costs.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import counters
from tnbp.engine.parity.minimum.regions import column_order, reparametrise, subproblem, sweep
from tnbp.engine.parity.minimum.regions.column_order import ColumnOrder
from tnbp.engine.parity.minimum.regions.growth import Regions, new_regions
from tnbp.engine.parity.minimum.regions.subproblem import BOTH, Subproblem
from tnbp.engine.parity.minimum.regions.sweep import StateTable
from tnbp.support.compiled.jit import kernel_step

UNFINISHED = -np.inf  # in place of a weight: the effort ran out


class RegionSweeper(NamedTuple):
    """One thread's memory for sweeping regions."""

    state: Any  # `work` counts all that it does, and `table_work` the last plan's tables
    lp: Relaxation
    area: Regions
    sub: Subproblem
    order: ColumnOrder
    table: StateTable


def new_sweeper(lp: Relaxation, room: int, states: int) -> RegionSweeper:
    sub = subproblem.new_subproblem(lp, room)
    order, table = column_order.new_order(sub), sweep.new_table(sub, states)
    return RegionSweeper(counters("work", "table_work"), lp, new_regions(lp), sub, order, table)


@kernel_step(inline=False)
def _sweep_subproblem(
    sweeper: RegionSweeper, base: float, margin: float, start: int, effort: int, stop: np.ndarray
) -> float:
    """The weight of the lightest solution within a margin of the base, or infinity."""
    sub, table, area, state = sweeper.sub, sweeper.table, sweeper.area, sweeper.state
    threshold, cap, weight, table.state.work = base + margin, 2 * margin, np.inf, 1
    bound = 0.0
    for number in range(1 + (tuning.SIDE_PASSES if sub.state.is_side else tuning.PASSES)):
        bound = reparametrise.make_pass(sub, number % 2 == 0, threshold, cap if number else 0.0)
        if bound >= threshold:
            break
    if bound < threshold:
        column_order.order_columns(sub, sweeper.order, margin, start)
        for number in range(2):
            reparametrise.make_pass(sub, number == 1, threshold, number * cap)
        widest, weight = sweeper.order.state.widest, UNFINISHED
        if sweep.sweep(sub, table, widest, threshold, effort, area.found, stop):
            weight, area.state.found = table.state.weight, table.state.found
    state.table_work += table.state.work
    state.work += table.state.work + sub.state.work + area.state.work + costs.SUBPROBLEM
    sub.state.work = area.state.work = 0
    return weight


@kernel_step(inline=False)
def sweep_region(
    sweeper: RegionSweeper, plan: Any, margin: float, base: float, effort: int, stop: np.ndarray
) -> float:
    """The excess of the region's best solution within a margin, which is left in its `found`.

    It is infinite if there is none, or UNFINISHED. It is measured from ``base``, or if that is
    NaN from the region's share of the dual bound.
    """
    state, sub, left, excess = sweeper.state, sweeper.sub, margin, 0.0
    state.table_work = 0
    for turn in range(2 if plan.side == BOTH else 0, 3):
        side = BOTH if turn == 2 else plan.side ^ turn
        subproblem.build(sweeper.lp, sweeper.area, sub, side, state.table_work == 0)
        own_base = sub.state.base
        if side == BOTH:
            own_base, left = own_base if np.isnan(base) else base, margin
        rest = effort - state.table_work
        weight = _sweep_subproblem(sweeper, own_base, left, plan.start, rest, stop)
        if abs(weight) == np.inf:
            return weight
        excess = weight - own_base
        left -= excess - tolerances.TIE * (1.0 + abs(weight))
    return excess
