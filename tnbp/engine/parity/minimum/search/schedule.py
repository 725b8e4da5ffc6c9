"""Settling a shot that the first relaxation left open: sharing its budget among the methods.

Sweeps and tighter relaxations take turns, each with more work than before. Once a shot has proved
hard, a pruned sweep finds an error to beat. The search gives up as soon as the growth of the
sweeps shows that the budget cannot reach that error's weight.
"""

import numpy as np

from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.search.deepening import Closer
from tnbp.engine.parity.minimum.search.open_shot import OpenShot

# These share out the work, and affect speed alone.
_FIRST_EFFORT = 300_000  # for one table, before the relaxation gets another turn
_TIGHTENING = 6  # its work, in efforts
_LAST_LEAP = 10  # a proof within so many efforts gets all the work that is left
_EFFORT_GROWTH = 3
_GUESS_DELAY = 20  # times the work of the cheapest guess
_GUESS_PLANNING = 3 * 10**7  # the first guess must plan its sweep, which a short batch would feel
_FIRST_GUESS_SHARE = 0.15  # of the work so far
_LEAST_SHARE = 0.06  # of the budget, before the search may give up
_HOPE = 0.5  # the share of the gap that more tightening might close
_DOUBT = 2.0  # how many times too high the forecast of a sweep's work may be


class Search:
    """The work on one open shot. ``output`` is the one whose parity is required, if any."""

    def __init__(self, shot: OpenShot, closer: Closer, output: int | None = None) -> None:
        self._shot, self._closer, self._budget = shot, closer, shot.job.budget
        self._state, self._lp = shot.batch.state, shot.batch.lp
        self._guesser = shot.structure.guessers[0 if output is None else 1 + output]
        self._output = output
        self._guess_work = self._guess_states = 0

    def run(self) -> None:
        """Work until the shot is proved, or the budget cannot do it. Then it has a good error."""
        shot, closer, stop = self._shot, self._closer, self._shot.job.stop
        last_guess = self._guesser.last_work(self._budget)
        planning = min(_GUESS_PLANNING, int(_LEAST_SHARE * self._budget))
        delay = max(_GUESS_DELAY * self._guesser.work_of(0), planning)
        closer.restart()
        effort = max(_FIRST_EFFORT, self._relaxing_work() // 3)
        while shot.gap() > 0 and (left := self._left()) > 0 and not stop[0]:
            if closer.close(effort, closer.sweeper.work + left, stop):
                break
            spent = self._budget - self._left()
            if not self._guess_work and spent > delay:
                self._guess(int(_FIRST_GUESS_SHARE * min(spent, self._budget // 4)))
            if self._guess_work and self._is_hopeless():
                self._guess(last_guess)  # a lighter error may be within reach
            if effort >= left or (self._guess_work and self._is_hopeless()):
                break
            if self._can_tighten():
                # The last round of sums gets time to end, since regions need a solved relaxation.
                done, more = self._relaxing_work(), min(_TIGHTENING * effort, self._left())
                shot.tighten(done + more, done + more // 2)
            effort *= _EFFORT_GROWTH
            if self._guess_work and closer.pace.forecast(shot.gap()) < _LAST_LEAP * effort:
                effort = self._budget
        if shot.gap() > 0 and not stop[0]:
            self._guess(last_guess)

    def _relaxing_work(self) -> int:
        return int(self._lp.basis.used["work"])

    def _left(self) -> int:
        return self._budget - self._relaxing_work() - self._closer.sweeper.work - self._guess_work

    def _can_tighten(self) -> bool:
        """If the first solution alone used up its work, sums of detectors would cost too much."""
        rounds = self._shot.batch.separation.state["rounds"]
        is_cheap = self._shot.structure.is_graphlike or rounds > 0
        has_time = self._relaxing_work() < self._budget // 2
        return bool(self._state["can_tighten"] and is_cheap and has_time)

    def _is_hopeless(self) -> bool:
        """Whether the last sweep would cost far too much, even after more tightening."""
        # Forecasts assume steady growth, which a table over few rows cannot keep up.
        fullest = 2.0 ** min(self._shot.structure.rows, 64) * len(self._lp.model.weights)
        if fullest < self._left() or self._left() > (1 - _LEAST_SHARE) * self._budget:
            return False
        gap = self._shot.gap()
        if self._can_tighten():
            gap -= _HOPE * float(self._state["best"] - self._state["bound"])
        return self._closer.pace.kind_forecast(gap) > _DOUBT * self._left()

    def _guess(self, work: int) -> None:
        """Offer the shot an error, unless a pruned sweep nearly as wide has done so."""
        state, solution, model = self._state, self._shot.batch.solution, self._lp.model
        states, detectors = self._guesser.states_for(work), self._shot.structure.detectors
        if states < 2 * self._guess_states:
            return
        self._guess_states = states
        parities = self._lp.parities[:detectors]
        if self._output is not None:
            parities = np.append(parities, self._lp.parities[detectors + self._output])
        known = None if state["solution"] == NONE else solution[: state["solution"]]
        stop = self._shot.job.stop
        found, spent = self._guesser.guess(parities, model.given, known, states, self._budget, stop)
        self._guess_work += spent
        if found is None:
            state["lower_bound"] = np.inf
        elif (weight := model.weights[found].sum()) < state["best"]:
            state["best"], state["solution"], solution[: len(found)] = weight, len(found), found
