"""Settling a shot that the first relaxation left open: sharing its budget among the methods.

Sweeps and the relaxation take turns, each with more work than before. Once a shot has proved hard,
a heuristic finds an error to beat. From the growth of the sweeps follows a forecast for the one
that would reach that error's weight. It decides whether to sweep, to tighten or to give up.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.lp.pivot import PAUSED
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.search.deepening import Deepening
from tnbp.engine.parity.minimum.search.growth_rate import distant_forecast
from tnbp.engine.parity.minimum.search.incumbent import Incumbent
from tnbp.engine.parity.minimum.search.open_shot import OpenShot, Phase


def settle(shot: OpenShot, deepening: Deepening, output: int | None = None) -> int:
    """Work until the shot is proved, or the budget cannot do it. Then it has a good error.

    ``output`` is the one whose parity is required, if any. Returns the work done outside the
    relaxation.
    """
    relaxed, sides = int(shot.loop.lp.basis.used["work"]), shot.structure.parts.row_sides
    effort = max(tuning.FIRST_EFFORT, int(tuning.EFFORT_SHARE * relaxed))
    work = tuning.HARD_SHOT
    if relaxed > tuning.HARD_SHOT and relaxed > shot.structure.heuristics(output).first_work:
        effort = work = tuning.FIRST_EFFORT  # enough for a forecast, since the shot may be hopeless
    side = BOTH
    if output is not None and sides.any():  # the output's side alone mostly rules a rival out
        side = int(sides[shot.structure.detectors + output])
    is_closed = deepening.close(effort, min(work, shot.job.budget - relaxed), shot.job.stop, side)
    if is_closed or shot.job.until == Phase.FIRST_SWEEPS:
        return deepening.work
    return HardShot(shot, deepening, output).run(effort)


class HardShot:
    """The work on a shot whose first sweeps were too large."""

    def __init__(self, shot: OpenShot, deepening: Deepening, output: int | None) -> None:
        self._shot, self._deepening, self._budget = shot, deepening, shot.job.budget
        self._state, self._lp, structure = shot.loop.state, shot.loop.lp, shot.structure
        parities = self._lp.checks.parities[: structure.detectors]
        if output is not None:
            parities = np.append(parities, self._lp.checks.parities[structure.detectors + output])
        self._heuristics = structure.heuristics(output)
        weights, stop = self._lp.model.given, shot.job.stop
        self._incumbent = Incumbent(self._heuristics, parities, weights, self._budget, stop)
        self._rise: float | None = None  # of the relaxation's bound, in its last turn
        self._can_sweep, self._is_stuck = True, False

    def run(self, effort: int) -> int:
        """Go on from sweeps that failed with this effort. Returns as `settle` does."""
        delay = max(self._heuristics.first_work, tuning.HARD_SHOT)
        while self._is_open() and self._spent() < delay:
            self._tighten(tuning.TIGHTENING * effort, tuning.LATER_GAIN)
            effort *= tuning.EFFORT_GROWTH
            self._sweep(effort)
        self._rise = None  # a forecast is for turns that double the work
        while self._is_open() and not self._gives_up():
            forecast, relaxed = self._sweep_work(), self._relaxing_work()
            if self._can_tighten() and relaxed + forecast * self._factor(self._gain()) < forecast:
                self._tighten(relaxed, 0.0)
                if self._sweep_work() < self._budget:  # or the forecast needs no mending yet
                    self._sweep(int(tuning.PROBE_SHARE * self._relaxing_work()))
            else:
                effort = int(min(max(tuning.LAST_EFFORT * forecast, effort), self._budget))
                self._sweep(effort)
                effort *= 2
        for find in (self._incumbent.find_thoroughly, self._incumbent.find_by_bp_osd):
            if self._shot.gap() > 0 and not self._shot.job.stop[0]:
                self._improve(find)
        return self._deepening.work + self._incumbent.work

    def _relaxing_work(self) -> int:
        return int(self._lp.basis.used["work"])

    def _spent(self) -> int:
        return self._relaxing_work() + self._deepening.work + self._incumbent.work

    def _left(self) -> int:
        return self._budget - self._spent()

    def _is_open(self) -> bool:
        has_means = self._can_sweep and self._left() > 0 and not self._shot.job.stop[0]
        return has_means and self._shot.gap() > 0

    def _can_tighten(self) -> bool:
        has_time = self._relaxing_work() < tuning.LONGEST_RELAXATION * self._budget
        return has_time and not self._is_stuck and bool(self._state["outcome"] == PAUSED)

    def _tighten(self, work: int, least_gain: float) -> None:
        if self._can_tighten():
            done, bound = self._relaxing_work(), float(self._state["bound"])
            self._shot.tighten(done + min(work, self._left()), least_gain)
            self._rise = float(self._state["bound"]) - bound
            self._is_stuck = self._relaxing_work() == done

    def _sweep(self, effort: int) -> None:
        if self._is_open():
            left = self._left()
            is_closed = self._deepening.close(effort, left, self._shot.job.stop)
            self._can_sweep = effort < left and not is_closed

    def _sweep_work(self) -> float:
        """A forecast for the sweep that would reach the incumbent."""
        rate, share = self._deepening.rate, self._deepening.open_share()
        forecast = distant_forecast(rate, rate["work"], share * self._shot.gap())
        if rate["work"] < tuning.USUAL_TABLE:
            margin = share * float(self._state["best"] - self._state["bound"])
            usual = distant_forecast(rate, tuning.USUAL_TABLE, margin - rate["typical"])
            forecast = min(forecast, usual)
        # Forecasts assume steady growth, which a table over few rows cannot keep up.
        return min(
            forecast, 2.0 ** min(self._shot.structure.rows, 900) * len(self._lp.model.weights)
        )

    def _gain(self) -> float:
        """A forecast for the rise of the relaxation's bound, if its work doubles."""
        usual = tuning.RISE_SHARE * float(self._state["best"] - self._state["bound"])
        return usual if self._rise is None else (usual + max(self._rise, 0.0)) / 2

    def _factor(self, gain: float) -> float:
        """That by which such a gain changes the work of the last sweep."""
        slope = tuning.DISTANT_SLOPE / float(self._deepening.rate["typical"])
        return tuning.TIGHTENING_LOSS * math.exp(-slope * max(gain, 0.0))

    def _least_work(self) -> float:
        """A forecast for the proof, with the best number of further turns for the relaxation."""
        done = relaxing = self._relaxing_work()
        least = sweeping = self._sweep_work()
        gain = self._gain()
        while self._can_tighten() and relaxing < tuning.LONGEST_RELAXATION * self._budget:
            relaxing, sweeping = 2 * relaxing, sweeping * self._factor(gain)
            least, gain = min(least, relaxing - done + sweeping), gain * (1 - tuning.RISE_SHARE)
        return least

    def _is_hopeless(self) -> bool:
        if self._shot.structure.rows <= tuning.FEW_ROWS:
            return False
        has_tried = self._spent() > tuning.LEAST_SHARE * self._budget
        return has_tried and self._least_work() > tuning.HOPELESS_SHARE * self._left()

    def _gives_up(self) -> bool:
        """Improve the incumbent, and say whether the shot is now settled or out of reach."""
        self._improve(partial(self._incumbent.find, tuning.INCUMBENT_SHARE * self._spent()))
        for find in (self._incumbent.find_thoroughly, self._incumbent.find_by_bp_osd):
            if self._is_open() and self._is_hopeless():
                self._improve(find)  # a lighter error may be within reach
        return not self._is_open() or self._is_hopeless()

    def _improve(self, find: Callable[[], None]) -> None:
        """Run a method of the incumbent, which shares its errors with the shot."""
        state, solution, incumbent = self._state, self._shot.loop.solution, self._incumbent
        if state["solution"] != NONE:
            incumbent.mechanisms = solution[: state["solution"]].copy()
        find()
        if incumbent.is_impossible:
            state["lower_bound"] = np.inf
        elif (found := incumbent.mechanisms) is not None:
            weight = self._lp.model.weights[found].sum()
            if weight < state["best"]:
                state["best"], state["solution"], solution[: len(found)] = weight, len(found), found
