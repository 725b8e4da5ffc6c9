"""Closing the gap above a relaxation, by sweeping its regions to ever higher thresholds.

An empty sweep proves its threshold a lower bound, and the first with a survivor has found the
region's optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import regions
from tnbp.engine.parity.minimum.batch import ROUNDING, Batch, to_beat
from tnbp.engine.parity.minimum.model import TOLERANCE
from tnbp.engine.parity.minimum.network import BOTH
from tnbp.engine.parity.minimum.pivot import SOLVED
from tnbp.engine.parity.minimum.sweeper import CALLING_WORK, Plan, Sweeper
from tnbp.support.compiled.pinned import pin

# These share out the work, and affect speed alone. Margins are in typical weights.
_FIRST_STRIDE = 0.22
_STRIDE_GROWTH = 1.5  # at most
_WORK_GROWTH = 3.0  # from one sweep to the next, which the strides aim at
_SLOPES = 4.0, 8.0, 16.0  # of the logarithm of a table's work: least, assumed, and greatest
_OVERSHOOT = 2.0  # a sweep that is expected to take this many times the effort is not begun
# Plans race once a table costs some times the rest of its sweep, and again as tables grow.
_FIRST_RACE = 4
_NEXT_RACE = 8
_RACE_MARGIN = 0.75  # of the next sweep's


class Stall(NamedTuple):
    """Where the sweeps stopped: the work of the last, and the slope of its logarithm."""

    work: float
    slope: float


class Closer:
    """Reads a shot's relaxation, raises its lower bound, and gives it the errors that it finds."""

    def __init__(self, batch: Batch, row_sides: np.ndarray, room: int) -> None:
        self._batch, self._lp, self._area = batch, pin(batch.lp), pin(regions.new_regions(batch.lp))
        self._sides = [(BOTH,), (0, 1, BOTH), (1, 0, BOTH)] if row_sides.any() else [(BOTH,)]
        self.sweeper = Sweeper(batch.lp, self._area, row_sides, room)
        self.restart()

    def restart(self) -> None:
        """Get ready for another search."""
        self.sweeper.work, self._plan, self._raced_at = 0, Plan(), 0

    def close(self, effort: int, work_limit: int, stop: np.ndarray) -> Stall | None:
        """Settle the shot, unless a table takes more than ``effort`` or the work passes a limit."""
        shot = self._batch.state
        stall = None
        if shot["outcome"] == SOLVED:
            stall = self._close_regions(False, effort, work_limit, stop)
        # The regions rest on an accurate relaxation. Where rounding has spoilt it, take all as one.
        if stall is None and shot["lower_bound"] < self._goal():
            stall = self._close_regions(True, effort, work_limit, stop)
        return stall

    def _goal(self) -> float:
        return to_beat(float(self._batch.state["best"]), float(self._lp.model.scale["unit"]))

    def _typical_weight(self) -> float:
        """About the weight of one of the shot's mechanisms, which flip two or three detectors."""
        per_detector = self._batch.state["lower_bound"] / max(self._lp.state["fired"], 1)
        heaviest = self._lp.model.scale["heaviest"]
        return float(max(min(2.5 * per_detector, heaviest), heaviest / 4, 1e-6))

    def _close_regions(
        self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray
    ) -> Stall | None:
        shot, area = self._batch.state, self._area
        regions.survey(self._lp, area, as_one)
        while regions.open_region(area, as_one):
            if stall := self._close_region(as_one, effort, work_limit, stop):
                return stall
            if shot["lower_bound"] >= self._goal():
                return None
            self._plan = Plan()
        regions.glue(area)
        found = area.found[: area.state["found"]]
        weight = self._lp.model.weights[found].sum()
        if weight < shot["best"]:
            shot["best"], shot["solution"] = weight, len(found)
            self._batch.solution[: len(found)] = found
        return None

    def _next_threshold(self, proved: float, stride: float, goal: float) -> float:
        """The weight to sweep to, when the regions so far have proved so much."""
        threshold, area = proved + stride, self._area.state
        if area["next_waiting"] == area["waiting"]:  # no other region can raise the bound
            known = float(self._batch.state["lower_bound"])
            threshold = max(threshold, known + stride / 2)
            if unit := float(self._lp.model.scale["unit"]):  # just above a weight of some errors
                lowest = math.floor(max(proved, known) / unit + 1 - 2 * ROUNDING)
                threshold = (max(round(threshold / unit), lowest) + ROUNDING) * unit
        return goal if threshold + stride > goal else threshold

    def _close_region(
        self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray
    ) -> Stall | None:
        """Raise the shot's lower bound by the open region's excess, or as far as the limits let."""
        shot, area, sweeper = self._batch.state, self._area.state, self.sweeper
        bound, goal, typical = float(shot["bound"]), self._goal(), self._typical_weight()
        least, assumed, greatest = (slope / typical for slope in _SLOPES)
        stride, slope, excess = _FIRST_STRIDE * typical, assumed, 0.0
        last_work = overhead = 0
        while sweeper.work <= work_limit and not stop[0]:
            below = bound + float(area["claimed"])
            threshold = self._next_threshold(below + excess, stride, goal)
            margin = threshold - below + TOLERANCE * (1.0 + threshold)
            expected = last_work * math.exp(min(slope * (margin - excess), 50))
            effort = min(effort, work_limit - sweeper.work)
            if expected > _OVERSHOOT * effort:
                break
            regions.grow(self._lp, self._area, margin)
            if area["absorbed"]:
                excess += float(area["absorbed"])
                continue
            if last_work > max(_FIRST_RACE * overhead, _NEXT_RACE * self._raced_at):
                self._race(min(_RACE_MARGIN * margin, excess), last_work, stop)
            before = sweeper.work
            found, work = sweeper.look(self._plan, margin, bound if as_one else None, effort, stop)
            if found is None:
                return Stall(max(last_work, work * math.exp(slope * (excess - margin))), slope)
            if last_work:
                seen = math.log(work / last_work) / max(margin - excess, 1e-9 * typical)
                slope = (slope + min(max(seen, least), greatest)) / 2
            excess, last_work, overhead = min(found, margin), work, sweeper.work - before - work
            shot["lower_bound"] = max(shot["lower_bound"], below + excess)
            if found < np.inf:
                regions.claim(self._area, excess)
                return None
            if threshold == goal:
                return None
            wanted = math.log(_WORK_GROWTH * (sweeper.work - before) / work) / slope
            stride = (
                min(wanted, _STRIDE_GROWTH * stride)
                if work > CALLING_WORK
                else _STRIDE_GROWTH * stride
            )
        return Stall(last_work, slope)

    def _race(self, margin: float, last_work: int, stop: np.ndarray) -> None:
        """Keep the plan that is quickest at a small margin: first by its sides, then its start."""
        plans = [self._plan._replace(sides=sides) for sides in self._sides]
        if self._raced_at or len(plans) == 1:
            starts = 0, self._most_fractional_row(), int(self._lp.state["plain_rows"])
            plans += [self._plan._replace(start=start) for start in starts]
        least = self._raced_at = last_work
        for plan in dict.fromkeys([self._plan, *plans]):
            found, work = self.sweeper.look(plan, margin, None, least, stop)
            if found is not None and work < least:
                least, self._plan = work, plan

    def _most_fractional_row(self) -> int:
        """The middle of the place where the relaxation is fractional, by row number."""
        model, basics = self._lp.model, self._lp.basics[: self._lp.state["basics"]]
        doubts = np.maximum(np.minimum(basics["value"], 1 - basics["value"]), 0.0)
        rows = model.part_rows[model.parts["first"][basics["parts"].max(axis=1)]]
        return int(np.bincount(rows, doubts, 1).argmax())
