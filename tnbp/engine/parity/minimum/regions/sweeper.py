"""One sweep of the open region: its subproblem is built, reparametrised, ordered and swept."""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.regions import column_order, reparametrise, subproblem, sweep
from tnbp.engine.parity.minimum.regions.growth import Regions
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.support.compiled.pinned import pin

SMALLEST_TABLE = 1 << 14
LARGEST_TABLE = sweep.MOST_STATES


class RegionPlan(NamedTuple):
    """How to sweep a region. Every plan gives the same answer, at very different costs."""

    sides: tuple[int, ...] = (BOTH,)  # the subproblems in turn, of which the last has both
    start: int = 0  # the row at which to begin


class SweepOutcome(NamedTuple):
    """What a plan found."""

    excess: float | None  # infinite if none is within the margin; None if the effort ran out
    table_work: int


class RegionSweeper:
    """One thread's memory for sweeping regions. ``work`` counts all that it does."""

    def __init__(self, lp: Relaxation, area: Regions, room: int) -> None:
        sub = subproblem.new_subproblem(lp, room)
        self._lp, self._area, self._sub = pin(lp), area, pin(sub)
        self._order = pin(column_order.new_order(sub))
        self._table = pin(sweep.new_table(sub, SMALLEST_TABLE))
        self.work = 0

    def shrink(self) -> None:
        """Give back the memory of a large table."""
        if len(self._table.weights) > tuning.TABLE_GROWTH * SMALLEST_TABLE:
            self._table = pin(sweep.new_table(self._sub, SMALLEST_TABLE))

    def run(
        self, plan: RegionPlan, margin: float, base: float | None, effort: int, stop: np.ndarray
    ) -> SweepOutcome:
        """Find the region's best solution within a margin, and leave it in the region's `found`.

        The excess is measured from ``base``, or else from the region's share of the dual bound.
        """
        left, total = margin, 0
        for side in plan.sides:
            subproblem.build(self._lp, self._area, self._sub, side, total == 0)
            own_base = float(self._sub.state["base"])
            if side == BOTH:
                own_base, left = own_base if base is None else base, margin
            weight, work = self._sweep(own_base + left, left, plan.start, effort - total, stop)
            total += work
            if weight is None or weight == np.inf:
                return SweepOutcome(weight, total)
            excess = weight - own_base
            left -= excess - tolerances.TIE * (1.0 + abs(weight))
        return SweepOutcome(excess, total)

    def _sweep(
        self, threshold: float, margin: float, start: int, effort: int, stop: np.ndarray
    ) -> tuple[float | None, int]:
        sub, cap = self._sub, 2 * margin
        weight: float | None = np.inf
        work = 1
        bound = reparametrise.make_pass(sub, True, threshold, 0.0)
        for number in range(tuning.SIDE_PASSES if sub.state["is_side"] else tuning.PASSES):
            if bound < threshold:
                bound = reparametrise.make_pass(sub, number % 2 == 1, threshold, cap)
        if bound < threshold:
            column_order.order_columns(sub, self._order, margin, start)
            reparametrise.make_pass(sub, False, threshold, 0.0)
            reparametrise.make_pass(sub, True, threshold, cap)
            weight, work = self._fill_table(threshold, effort, stop)
        self.work += work + int(sub.state["work"] + self._area.state["work"]) + costs.SWEEP_CALLS
        sub.state["work"] = self._area.state["work"] = 0
        return weight, work

    def _fill_table(
        self, threshold: float, effort: int, stop: np.ndarray
    ) -> tuple[float | None, int]:
        widest, found = self._order.state["widest"], self._area.found
        while True:
            state = self._table.state
            state["work"] = 1
            try:
                if not sweep.sweep(self._sub, self._table, widest, threshold, effort, found, stop):
                    return None, int(state["work"])
            except OutOfRoomError:
                if len(self._table.weights) >= LARGEST_TABLE:  # memory is part of the budget
                    return None, max(effort, int(state["work"]))
                size = tuning.TABLE_GROWTH * len(self._table.weights)
                self._table = pin(sweep.new_table(self._sub, size))
                continue
            self._area.state["found"] = state["found"]
            return float(state["weight"]), int(state["work"])
