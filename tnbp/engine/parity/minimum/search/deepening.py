"""Closing the gap above a relaxation, by sweeping its regions to ever higher thresholds.

An empty sweep proves its threshold a lower bound, and the first with a survivor has found the
region's optimum.
"""

import math

import numpy as np

from tnbp.engine.parity.minimum.lp.pivot import SOLVED
from tnbp.engine.parity.minimum.lp.shot_loop import ROUNDING, Batch, to_beat
from tnbp.engine.parity.minimum.problem.model import TOLERANCE
from tnbp.engine.parity.minimum.regions import growth as regions
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.regions.sweeper import Sweeper
from tnbp.engine.parity.minimum.search.growth_rate import Pace
from tnbp.support.compiled.pinned import pin

_OVERSHOOT = 2.0  # a sweep that is forecast to take this many times the effort is not begun
_LARGEST_STEP = 30  # forecasts of more growth than this are not trusted so far
_RACE_MARGIN = 0.75  # of the next sweep's


class Closer:
    """Reads a shot's relaxation, raises its lower bound, and gives it the errors that it finds."""

    def __init__(self, batch: Batch, room: int) -> None:
        self._batch, self._lp, self._area = batch, pin(batch.lp), pin(regions.new_regions(batch.lp))
        has_sides = batch.lp.model.row_sides.any()
        self._sides = [(BOTH,), (0, 1, BOTH), (1, 0, BOTH)] if has_sides else [(BOTH,)]
        self.sweeper = Sweeper(batch.lp, self._area, room)
        self.restart()

    def restart(self) -> None:
        """Get ready for another search."""
        self.sweeper.work, self.pace = 0, Pace(self._typical_weight())
        self._area.state["work"] = 0  # what a search did after its last sweep

    def close(self, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        """Settle the shot. False if a table takes more than ``effort``, or the work runs out."""
        shot = self._batch.state
        if shot["outcome"] == SOLVED and not self._close_regions(False, effort, work_limit, stop):
            return False
        # The regions rest on an accurate relaxation. Where rounding has spoilt it, take all as one.
        is_settled = shot["lower_bound"] >= self._goal()
        return is_settled or self._close_regions(True, effort, work_limit, stop)

    def _goal(self) -> float:
        return to_beat(float(self._batch.state["best"]), float(self._lp.model.scale["unit"]))

    def _typical_weight(self) -> float:
        """About the weight of one of the shot's mechanisms, which flip two or three detectors."""
        per_detector = self._batch.state["lower_bound"] / max(self._lp.state["fired"], 1)
        heaviest = self._lp.model.scale["heaviest"]
        return float(max(min(2.5 * per_detector, heaviest), heaviest / 4, 1e-6))

    def _close_regions(self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        shot, area = self._batch.state, self._area
        regions.survey(self._lp, area, as_one)
        while regions.open_region(area, as_one):
            if not self._close_region(as_one, effort, work_limit, stop):
                return False
            if shot["lower_bound"] >= self._goal():
                return True
            self.pace = Pace(self.pace.typical)
        regions.glue(area)
        found = area.found[: area.state["found"]]
        weight = self._lp.model.weights[found].sum()
        if weight < shot["best"]:
            shot["best"], shot["solution"] = weight, len(found)
            self._batch.solution[: len(found)] = found
        return True

    def _is_last_region(self) -> bool:
        """Whether every seed has a region, so that only the open one can raise the bound."""
        area, state = self._area, self._area.state
        waiting = area.waiting[state["next_waiting"] : state["waiting"]]
        return not np.any(area.reaches["seed_of"][waiting] == state["first_region"])

    def _next_threshold(self, proved: float, goal: float) -> float:
        """The weight to sweep to, from one that is proved."""
        threshold, unit = proved + self.pace.stride, float(self._lp.model.scale["unit"])
        if unit and self._is_last_region():  # just above a weight that some errors have
            lowest = math.floor(proved / unit + 1 - 2.5 * ROUNDING)
            threshold = (max(round(threshold / unit), lowest) + 3 * ROUNDING) * unit
        return goal if threshold + self.pace.stride > goal else threshold

    def _close_region(self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        """Raise the shot's lower bound by the open region's excess. False if the limits stop it."""
        shot, area, sweeper, pace = self._batch.state, self._area.state, self.sweeper, self.pace
        bound, goal, excess = float(shot["bound"]), self._goal(), 0.0
        while sweeper.work <= work_limit and not stop[0]:
            below = bound + float(area["claimed"])
            proved, known = below + excess, float(shot["lower_bound"])
            if known > proved:  # by an earlier search, which need not be repeated
                if not excess:
                    regions.grow(self._lp, self._area, known - below)
                    excess, below = float(area["absorbed"]), bound + float(area["claimed"])
                proved = known if self._is_last_region() else proved
            threshold = self._next_threshold(proved, goal)
            margin = threshold - below + TOLERANCE * (1.0 + threshold)
            regions.grow(self._lp, self._area, margin)
            if area["absorbed"]:
                excess += float(area["absorbed"])
                continue
            if pace.wants_race(threshold - proved):
                self._race(min(_RACE_MARGIN * margin, proved - below), stop)
            effort = min(effort, work_limit - sweeper.work)
            if (
                min(pace.forecast(threshold - proved), _LARGEST_STEP * pace.work)
                > _OVERSHOOT * effort
            ):
                break
            before = sweeper.work
            found, work = sweeper.look(pace.plan, margin, bound if as_one else None, effort, stop)
            if found is None:
                pace.note_failure(work, threshold - proved)
                break
            excess = min(found, margin)
            shot["lower_bound"] = max(known, below + excess)
            if found < np.inf:
                regions.claim(self._area, excess)
            if found < np.inf or threshold == goal:
                return True
            pace.note_sweep(work, sweeper.work - before - work, threshold - proved)
        return False

    def _race(self, margin: float, stop: np.ndarray) -> None:
        """Keep the plan that is quickest at a small margin: first by its sides, then its start."""
        pace = self.pace
        plans = [pace.plan._replace(sides=sides) for sides in self._sides]
        if pace.raced_at or len(plans) == 1:
            starts = 0, self._most_fractional_row(), int(self._lp.state["plain_rows"])
            plans += [pace.plan._replace(start=start) for start in starts]
        works = [int(pace.work + pace.overhead)]
        for plan in dict.fromkeys([pace.plan, *plans]):
            found, work = self.sweeper.look(plan, margin, None, min(works), stop)
            if found is not None and work < min(works):
                pace.plan = plan
            works.append(work)
        pace.note_race(works[1] / min(works))

    def _most_fractional_row(self) -> int:
        """The middle of the place where the relaxation is fractional, by row number."""
        model, basics = self._lp.model, self._lp.basics[: self._lp.state["basics"]]
        doubts = np.maximum(np.minimum(basics["value"], 1 - basics["value"]), 0.0)
        rows = model.part_rows[model.parts["first"][basics["parts"].max(axis=1)]]
        return int(np.bincount(rows, doubts, 1).argmax())
