"""Iterative deepening: a relaxation's regions are swept to ever higher thresholds.

An empty sweep proves its threshold a lower bound, and the first with a survivor has found the
region's optimum.
"""

import math

import numpy as np

from tnbp.engine.parity.minimum import tolerances, tuning
from tnbp.engine.parity.minimum.lp.pivot import SOLVED
from tnbp.engine.parity.minimum.lp.shot_loop import ShotLoop, cutoff_for
from tnbp.engine.parity.minimum.regions import growth
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.regions.sweeper import RegionSweeper
from tnbp.engine.parity.minimum.search.growth_rate import GrowthRate
from tnbp.support.compiled.pinned import pin


class Deepening:
    """Reads a shot's relaxation, raises its lower bound, and gives it the errors that it finds."""

    def __init__(self, loop: ShotLoop, room: int) -> None:
        self._loop, self._lp, self._area = loop, pin(loop.lp), pin(growth.new_regions(loop.lp))
        has_sides = loop.lp.model.row_sides.any()
        self._sides = [(BOTH,), (0, 1, BOTH), (1, 0, BOTH)] if has_sides else [(BOTH,)]
        self.sweeper = RegionSweeper(loop.lp, self._area, room)
        self.restart()

    def restart(self) -> None:
        """Get ready for another search."""
        self.sweeper.work, self.rate = 0, GrowthRate(self._typical_weight())
        self._area.state["work"] = 0  # what a search did after its last sweep

    def close(self, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        """Settle the shot. False if a table takes more than ``effort``, or the work runs out."""
        shot = self._loop.state
        if shot["outcome"] == SOLVED and not self._close_regions(False, effort, work_limit, stop):
            return False
        # The regions rest on an accurate relaxation. Where rounding has spoilt it, take all as one.
        is_settled = shot["lower_bound"] >= self._goal()
        return is_settled or self._close_regions(True, effort, work_limit, stop)

    def _goal(self) -> float:
        return cutoff_for(float(self._loop.state["best"]), float(self._lp.model.scale["unit"]))

    def _typical_weight(self) -> float:
        """About the weight of one of the shot's mechanisms, which flip two or three detectors."""
        per_detector = self._loop.state["lower_bound"] / max(self._lp.checks.state["fired"], 1)
        heaviest = self._lp.model.scale["heaviest"]
        return float(max(min(2.5 * per_detector, heaviest), heaviest / 4, 1e-6))

    def _close_regions(self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        shot, area = self._loop.state, self._area
        growth.round_and_seed(self._lp, area, as_one)
        while growth.open_region(area, as_one):
            if not self._close_region(as_one, effort, work_limit, stop):
                return False
            if shot["lower_bound"] >= self._goal():
                return True
            self.rate = GrowthRate(self.rate.typical)
        growth.combine(area)
        found = area.found[: area.state["found"]]
        weight = self._lp.model.weights[found].sum()
        if weight < shot["best"]:
            shot["best"], shot["solution"] = weight, len(found)
            self._loop.solution[: len(found)] = found
        return True

    def _is_last_region(self) -> bool:
        """Whether every seed has a region, so that only the open one can raise the bound."""
        area, state = self._area, self._area.state
        waiting = area.waiting[state["next_waiting"] : state["waiting"]]
        return not np.any(area.reaches["seed_of"][waiting] == state["first_region"])

    def _next_threshold(self, proved: float, goal: float) -> float:
        """The weight to sweep to, from one that is proved."""
        threshold, unit = proved + self.rate.stride, float(self._lp.model.scale["unit"])
        if unit and self._is_last_region():  # just above a weight that some errors have
            lowest = math.floor(proved / unit + 1 - 2.5 * tolerances.UNIT_ROUNDING)
            threshold = (max(round(threshold / unit), lowest) + 3 * tolerances.UNIT_ROUNDING) * unit
        return goal if threshold + self.rate.stride > goal else threshold

    def _close_region(self, as_one: bool, effort: int, work_limit: int, stop: np.ndarray) -> bool:
        """Raise the shot's lower bound by the open region's excess. False if the limits stop it."""
        shot, area, sweeper, rate = self._loop.state, self._area.state, self.sweeper, self.rate
        bound, goal, excess = float(shot["bound"]), self._goal(), 0.0
        while sweeper.work <= work_limit and not stop[0]:
            below = bound + float(area["claimed"])
            proved, known = below + excess, float(shot["lower_bound"])
            if known > proved:  # by an earlier search, which need not be repeated
                if not excess:
                    growth.grow(self._lp, self._area, known - below)
                    excess, below = float(area["absorbed"]), bound + float(area["claimed"])
                proved = known if self._is_last_region() else proved
            threshold = self._next_threshold(proved, goal)
            margin = threshold - below + tolerances.TIE * (1.0 + threshold)
            growth.grow(self._lp, self._area, margin)
            if area["absorbed"]:
                excess += float(area["absorbed"])
                continue
            if rate.wants_trials(threshold - proved):
                self._try_plans(min(tuning.TRIAL_MARGIN * margin, proved - below), stop)
            effort = min(effort, work_limit - sweeper.work)
            if (
                min(rate.forecast(threshold - proved), tuning.LARGEST_FORECAST * rate.work)
                > tuning.OVERSHOOT * effort
            ):
                break
            before = sweeper.work
            found, work = sweeper.run(rate.plan, margin, bound if as_one else None, effort, stop)
            if found is None:
                rate.note_failure(work, threshold - proved)
                break
            excess = min(found, margin)
            shot["lower_bound"] = max(known, below + excess)
            if found < np.inf:
                growth.claim(self._area, excess)
            if found < np.inf or threshold == goal:
                return True
            rate.note_sweep(work, sweeper.work - before - work, threshold - proved)
        return False

    def _try_plans(self, margin: float, stop: np.ndarray) -> None:
        """Keep the plan that is quickest at a small margin: first by its sides, then its start."""
        rate = self.rate
        plans = [rate.plan._replace(sides=sides) for sides in self._sides]
        if rate.tried_at or len(plans) == 1:
            starts = 0, self._most_fractional_row(), int(self._lp.checks.state["plain_rows"])
            plans += [rate.plan._replace(start=start) for start in starts]
        works = [int(rate.work + rate.overhead)]
        for plan in dict.fromkeys([rate.plan, *plans]):
            found, work = self.sweeper.run(plan, margin, None, min(works), stop)
            if found is not None and work < min(works):
                rate.plan = plan
            works.append(work)
        rate.note_trials(works[1] / min(works))

    def _most_fractional_row(self) -> int:
        """The middle of the place where the relaxation is fractional, by row number."""
        model, basics = self._lp.model, self._lp.primal.basics[: self._lp.primal.state["basics"]]
        doubts = np.maximum(np.minimum(basics["value"], 1 - basics["value"]), 0.0)
        rows = model.part_rows[model.parts["first"][basics["parts"].max(axis=1)]]
        return int(np.bincount(rows, doubts, 1).argmax())
