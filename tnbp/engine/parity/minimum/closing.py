"""Closing the gap above a relaxation, by sweeping its regions to ever higher thresholds.

An empty sweep proves its threshold a lower bound, and the first with a survivor has found the
region's optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import balance, network, order, regions, sweep
from tnbp.engine.parity.minimum.batch import ROUNDING, Batch, to_beat
from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.model import TOLERANCE
from tnbp.engine.parity.minimum.pivot import SOLVED
from tnbp.support.compiled.pinned import pin

SMALLEST_TABLE = 1 << 14
LARGEST_TABLE = 1 << 22

# These share out the work, and affect speed alone.
T = dict(stride=0.13, growth=3.0, passes=1, most=1.5, jump=1.0, skip=2.0)  # noqa
_CALLING_WORK = 20_000  # what a sweep costs outside its kernels
_SHALLOWEST, _STEEPEST = 4.0, 16.0  # how often e-fold a table grows for a typical weight of margin


class Stall(NamedTuple):
    """Where the sweeps stopped: the work of the last, and the slope of its logarithm."""

    work: float
    slope: float


class Closer:
    """One thread's memory for sweeps. It reads the relaxation, and updates the shot's bounds."""

    def __init__(self, batch: Batch, room: int) -> None:
        self._batch, self._lp = batch, pin(batch.lp)
        net = network.new_network(batch.lp, room)
        self._area, self._net = pin(regions.new_regions(batch.lp)), pin(net)
        self._order = pin(order.new_order(net))
        self._table = pin(sweep.new_table(net, SMALLEST_TABLE))
        self.work = 0

    def shrink(self) -> None:
        """Give back the memory of a large table."""
        if len(self._table.costs) > 16 * SMALLEST_TABLE:
            self._table = pin(sweep.new_table(self._net, SMALLEST_TABLE))

    def close(self, effort: int, work_limit: int, stop: np.ndarray) -> Stall | None:
        """Settle the shot, unless a table takes more than ``effort`` or ``work`` passes a limit."""
        shot = self._batch.state
        stall = None
        if shot["outcome"] == SOLVED:
            stall = self._close_regions(False, effort, work_limit, stop)
        # The regions rest on an accurate relaxation. Where rounding has spoilt it, take all as one.
        if stall is None and shot["lower_bound"] < self._to_beat():
            stall = self._close_regions(True, effort, work_limit, stop)
        return stall

    def _to_beat(self) -> float:
        return to_beat(float(self._batch.state["best"]), float(self._lp.model.scale["unit"]))

    def _close_regions(
        self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray
    ) -> Stall | None:
        shot, area = self._batch.state, self._area
        regions.survey(self._lp, area, as_one)
        while regions.open_region(area, as_one):
            if stall := self._close_region(as_one, effort, work_limit, stop):
                return stall
            if shot["lower_bound"] >= self._to_beat():
                return None
        regions.glue(area)
        found = area.found[: area.state["found"]]
        weight = self._lp.model.weights[found].sum()
        if weight < shot["best"]:
            shot["best"], shot["solution"] = weight, len(found)
            self._batch.solution[: len(found)] = found
        return None

    def _close_region(
        self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray
    ) -> Stall | None:
        """Raise the shot's lower bound by the open region's excess, or as far as the limits let."""
        shot, area, scale = self._batch.state, self._area.state, self._lp.model.scale
        bound, goal, unit = float(shot["bound"]), self._to_beat(), float(scale["unit"])
        typical = self.typical_weight()
        stride, excess = T["stride"] * typical, 0.0
        last_margin, last_work, slope = 0.0, 0, _SHALLOWEST / typical
        while self.work <= work_limit and not stop[0]:
            below = bound + float(area["claimed"])
            threshold = below + excess + stride
            if area["next_waiting"] == area["waiting"]:  # no other region can raise the bound
                threshold = max(threshold, float(shot["lower_bound"]) + stride / 2)
                if unit:  # just above a weight that an error can have
                    threshold = (math.ceil(threshold / unit - 0.5) + ROUNDING) * unit
                    threshold += unit * (threshold <= max(below + excess, shot["lower_bound"]))
            threshold = goal if threshold + T["jump"] * stride > goal else threshold
            margin = threshold - below + TOLERANCE * (1.0 + threshold)
            if last_work * math.exp(min(slope * (margin - last_margin), 50)) > T["skip"] * effort:
                break
            before = self.work
            regions.grow(self._lp, self._area, margin)
            if area["absorbed"]:
                excess += float(area["absorbed"])
                continue
            network.build(self._lp, self._area, self._net)
            base = bound if as_one else float(self._net.state["base"])
            weight, work = self._sweep(
                base + margin, margin, min(effort, work_limit - before), stop
            )
            if weight is None:
                return Stall(max(last_work, work * math.exp(slope * (excess - margin))), slope)
            excess = min(weight - base, margin)
            shot["lower_bound"] = max(shot["lower_bound"], below + excess)
            if weight < np.inf:
                regions.claim(self._area, excess)
                return None
            if threshold == goal:
                shot["lower_bound"] = max(shot["lower_bound"], goal)
                return None
            if last_work:
                slope = math.log(work / last_work) / max(margin - last_margin, 1e-9 * typical)
                slope = min(max(slope, _SHALLOWEST / typical), _STEEPEST / typical)
            wanted = math.log(T["growth"] * (self.work - before) / work) / slope
            stride = min(wanted, T["most"] * stride) if work > _CALLING_WORK else T["most"] * stride
            last_margin, last_work = margin, work
        return Stall(last_work, slope)

    def typical_weight(self) -> float:
        """A scale for margins: about the weight of one of the shot's mechanisms."""
        per_detector = self._batch.state["lower_bound"] / max(self._lp.state["fired"], 1)
        return float(max(2.5 * per_detector, self._lp.model.scale["heaviest"] / 4, 1e-6))

    def _sweep(
        self, threshold: float, margin: float, effort: int, stop: np.ndarray
    ) -> tuple[float | None, int]:
        """The weight of the network's best solution under a threshold, and the table's work.

        The weight is infinite if there is none, and None if the effort was not enough.
        """
        net, cap = self._net, 2 * margin
        weight: float | None = np.inf
        work = 1
        bound = balance.walk(net, True, threshold, 0.0)
        for number in range(T["passes"]):
            if bound < threshold:
                bound = balance.walk(net, number % 2 == 1, threshold, cap)
        if bound < threshold:
            order.order_columns(net, self._order, margin)
            balance.walk(net, False, threshold, 0.0)
            balance.walk(net, True, threshold, cap)
            weight, work = self._fill_table(threshold, effort, stop)
        self.work += work + int(net.state["work"] + self._area.state["work"]) + _CALLING_WORK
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
                if len(self._table.costs) >= LARGEST_TABLE:
                    return None, max(effort, int(state["work"]))
                self._table = pin(sweep.new_table(self._net, 16 * len(self._table.costs)))
                continue
            self._area.state["found"] = state["found"]
            return float(state["weight"]), int(state["work"])
