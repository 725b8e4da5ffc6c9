"""Settling a shot that the first relaxation left open: sharing its budget among the methods.

Sweeps and tighter relaxations take turns, each with more work than before. Once a shot has proved
hard, a pruned sweep finds an error to beat. The search gives up as soon as the growth of the
sweeps shows that the budget cannot reach that error's weight.
"""

import numpy as np

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.search.deepening import Deepening
from tnbp.engine.parity.minimum.search.open_shot import OpenShot


class ShotSearch:
    """The work on one open shot. ``output`` is the one whose parity is required, if any."""

    def __init__(self, shot: OpenShot, deepening: Deepening, output: int | None = None) -> None:
        self._shot, self._deepening, self._budget = shot, deepening, shot.job.budget
        self._state, self._lp = shot.loop.state, shot.loop.lp
        self._finder = shot.structure.finders[0 if output is None else 1 + output]
        self._output = output
        self._finder_work = self._beam_states = 0

    def run(self) -> int:
        """Work until the shot is proved, or the budget cannot do it. Then it has a good error.

        Returns the work done outside the relaxation.
        """
        shot, deepening, stop = self._shot, self._deepening, self._shot.job.stop
        last_work = self._finder.last_work(self._budget)
        planning = min(tuning.BEAM_PLANNING, int(tuning.LEAST_SHARE * self._budget))
        delay = max(tuning.BEAM_DELAY * self._finder.work_of(0), planning)
        deepening.restart()
        effort = max(tuning.FIRST_EFFORT, self._relaxing_work() // 3)
        while shot.gap() > 0 and (left := self._left()) > 0 and not stop[0]:
            if deepening.close(effort, deepening.sweeper.work + left, stop):
                break
            spent = self._budget - self._left()
            if not self._finder_work and spent > delay:
                self._improve(int(tuning.FIRST_BEAM_SHARE * min(spent, self._budget // 4)))
            if self._finder_work and self._is_hopeless():
                self._improve(last_work)  # a lighter error may be within reach
            if effort >= left or (self._finder_work and self._is_hopeless()):
                break
            if self._can_tighten():
                # The last round of sums gets time to end, since regions need a solved relaxation.
                done, more = self._relaxing_work(), min(tuning.TIGHTENING * effort, self._left())
                shot.tighten(done + more, done + more // 2)
            effort *= tuning.EFFORT_GROWTH
            if (
                self._finder_work
                and deepening.rate.forecast(shot.gap()) < tuning.LAST_EFFORT * effort
            ):
                effort = self._budget
        if shot.gap() > 0 and not stop[0]:
            self._improve(last_work)
        return deepening.sweeper.work + self._finder_work

    def _relaxing_work(self) -> int:
        return int(self._lp.basis.used["work"])

    def _left(self) -> int:
        return (
            self._budget - self._relaxing_work() - self._deepening.sweeper.work - self._finder_work
        )

    def _can_tighten(self) -> bool:
        """If the first solution alone used up its work, sums of detectors would cost too much."""
        rounds = self._shot.loop.separation.state["rounds"]
        is_cheap = self._shot.structure.is_graphlike or rounds > 0
        has_time = self._relaxing_work() < self._budget // 2
        return bool(self._state["can_tighten"] and is_cheap and has_time)

    def _is_hopeless(self) -> bool:
        """Whether the last sweep would cost far too much, even after more tightening."""
        # Forecasts assume steady growth, which a table over few rows cannot keep up.
        fullest = 2.0 ** min(self._shot.structure.rows, 64) * len(self._lp.model.weights)
        if fullest < self._left() or self._left() > (1 - tuning.LEAST_SHARE) * self._budget:
            return False
        gap = self._shot.gap()
        if self._can_tighten():
            gap -= tuning.TIGHTENING_GAIN * float(self._state["best"] - self._state["bound"])
        return self._deepening.rate.distant_forecast(gap) > tuning.FORECAST_ERROR * self._left()

    def _improve(self, work: int) -> None:
        """Offer the shot an error, unless a pruned sweep nearly as wide has done so."""
        state, solution, model = self._state, self._shot.loop.solution, self._lp.model
        states, detectors = self._finder.states_for(work), self._shot.structure.detectors
        if states < 2 * self._beam_states:
            return
        self._beam_states = states
        parities = self._lp.checks.parities[:detectors]
        if self._output is not None:
            parities = np.append(parities, self._lp.checks.parities[detectors + self._output])
        known = None if state["solution"] == NONE else solution[: state["solution"]]
        stop = self._shot.job.stop
        found, spent = self._finder.find(parities, model.given, known, states, self._budget, stop)
        self._finder_work += spent
        if found is None:
            state["lower_bound"] = np.inf
        elif (weight := model.weights[found].sum()) < state["best"]:
            state["best"], state["solution"], solution[: len(found)] = weight, len(found), found
