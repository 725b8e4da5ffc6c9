"""One look at the open region: its network is built, balanced, ordered and swept."""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.problem.model import TOLERANCE
from tnbp.engine.parity.minimum.regions import column_order as order
from tnbp.engine.parity.minimum.regions import reparametrise as balance
from tnbp.engine.parity.minimum.regions import subproblem as network
from tnbp.engine.parity.minimum.regions import sweep
from tnbp.engine.parity.minimum.regions.growth import Regions
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.support.compiled.pinned import pin

SMALLEST_TABLE = 1 << 14
LARGEST_TABLE = sweep.MOST_STATES

_TABLE_GROWTH = 16
CALLING_WORK = 20_000  # what a sweep costs outside its kernels
# Passes that balance the shares before the columns are ordered. A side is swept only when tables
# are large, and then more passes pay.
_PASSES, _SIDE_PASSES = 1, 5


class Plan(NamedTuple):
    """How to sweep a region. Every plan gives the same answer, at very different costs."""

    sides: tuple[int, ...] = (BOTH,)  # the networks in turn, of which the last has both
    start: int = 0  # the row at which to begin


class Look(NamedTuple):
    """What a plan found."""

    excess: float | None  # infinite if none is within the margin; None if the effort ran out
    table_work: int


class Sweeper:
    """One thread's memory for sweeping regions. ``work`` counts all that it does."""

    def __init__(self, lp: Relaxation, area: Regions, room: int) -> None:
        net = network.new_network(lp, room)
        self._lp, self._area, self._net = pin(lp), area, pin(net)
        self._order = pin(order.new_order(net))
        self._table = pin(sweep.new_table(net, SMALLEST_TABLE))
        self.work = 0

    def shrink(self) -> None:
        """Give back the memory of a large table."""
        if len(self._table.costs) > _TABLE_GROWTH * SMALLEST_TABLE:
            self._table = pin(sweep.new_table(self._net, SMALLEST_TABLE))

    def look(
        self, plan: Plan, margin: float, base: float | None, effort: int, stop: np.ndarray
    ) -> Look:
        """Find the region's best solution within a margin, and leave it in the region's `found`.

        The excess is measured from ``base``, or else from the region's share of the dual bound.
        """
        left, total = margin, 0
        for side in plan.sides:
            network.build(self._lp, self._area, self._net, side, total == 0)
            own_base = float(self._net.state["base"])
            if side == BOTH:
                own_base, left = own_base if base is None else base, margin
            weight, work = self._sweep(own_base + left, left, plan.start, effort - total, stop)
            total += work
            if weight is None or weight == np.inf:
                return Look(weight, total)
            excess = weight - own_base
            left -= excess - TOLERANCE * (1.0 + abs(weight))
        return Look(excess, total)

    def _sweep(
        self, threshold: float, margin: float, start: int, effort: int, stop: np.ndarray
    ) -> tuple[float | None, int]:
        net, cap = self._net, 2 * margin
        weight: float | None = np.inf
        work = 1
        bound = balance.walk(net, True, threshold, 0.0)
        for number in range(_SIDE_PASSES if net.state["is_side"] else _PASSES):
            if bound < threshold:
                bound = balance.walk(net, number % 2 == 1, threshold, cap)
        if bound < threshold:
            order.order_columns(net, self._order, margin, start)
            balance.walk(net, False, threshold, 0.0)
            balance.walk(net, True, threshold, cap)
            weight, work = self._fill_table(threshold, effort, stop)
        self.work += work + int(net.state["work"] + self._area.state["work"]) + CALLING_WORK
        net.state["work"] = self._area.state["work"] = 0
        return weight, work

    def _fill_table(
        self, threshold: float, effort: int, stop: np.ndarray
    ) -> tuple[float | None, int]:
        widest, found = self._order.state["widest"], self._area.found
        while True:
            state = self._table.state
            state["work"] = 1
            try:
                if not sweep.sweep(self._net, self._table, widest, threshold, effort, found, stop):
                    return None, int(state["work"])
            except OutOfRoomError:
                if len(self._table.costs) >= LARGEST_TABLE:  # memory is part of the budget
                    return None, max(effort, int(state["work"]))
                size = _TABLE_GROWTH * len(self._table.costs)
                self._table = pin(sweep.new_table(self._net, size))
                continue
            self._area.state["found"] = state["found"]
            return float(state["weight"]), int(state["work"])
