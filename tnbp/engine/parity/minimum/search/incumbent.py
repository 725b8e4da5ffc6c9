"""Good errors without a proof, for the shots that are hard to prove.

Min-sum over groups is quick, but may find no error. The pruned sweep in min-plus is a beam search,
which always finds one and often a lighter one. On a large problem it takes only a shortlist, in
rounds. A beam does badly where many faults lie among its open rows, as on expanders. If min-sum has
failed there too, runs of BP+OSD follow.
"""

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.bp_kernel import LANES
from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.search.heuristics import Heuristics
from tnbp.engine.parity.minimum.search.shortlist import Shortlist


class Incumbent:
    """The lightest error that the heuristics have found for one shot.

    Attributes:
        mechanisms: those of the error, or None. A caller may put a lighter one here.
        is_impossible: no error has these parities.
    """

    def __init__(
        self,
        heuristics: Heuristics,
        parities: np.ndarray,
        weights: np.ndarray,
        budget: int,
        stop: np.ndarray,
    ) -> None:
        self._heuristics, self._parities, self._weights = heuristics, parities[np.newaxis], weights
        self._budget, self._stop, self._share = budget, stop, int(tuning.THOROUGH_SHARE * budget)
        is_cheap = heuristics.beam_work <= min(max(tuning.CHEAP_BEAM, self._share), budget)
        self._wants_beam = is_cheap or heuristics.parts is None
        self._runs = self._rounds = self._beam_states = self._work = 0
        self._shortlist = Shortlist(heuristics, self._parities, weights, stop)
        self._needs_bp_osd = heuristics.parts is not None
        self.mechanisms: np.ndarray | None = None
        self.is_impossible = False

    @property
    def work(self) -> int:
        """What the heuristics have taken."""
        return self._work + self._shortlist.work

    def find(self, work: float) -> None:
        """Find an error if there is one, and lighter ones while all the work is below ``work``."""
        self._run_rounds(work)
        is_affordable = not self.work or self.work + self._heuristics.beam_work <= work
        if self.mechanisms is None or (self._wants_beam and is_affordable):
            self._run_beam(tuning.QUICK_BEAM_STATES)

    def find_thoroughly(self) -> None:
        """Find the answer for a shot that may stay unproved."""
        heuristics = self._heuristics
        self._run_rounds(self._budget)
        if self.mechanisms is None or self._wants_beam:
            enough = min(tuning.ENOUGH_BEAM_STATES, self._budget // heuristics.state_work)
            states = max(enough, self._share // heuristics.state_work, tuning.FEWEST_BEAM_STATES)
            self._run_beam(min(states, tuning.MOST_BEAM_STATES))

    def find_by_bp_osd(self) -> None:
        """After `find_thoroughly`: if min-sum failed and the beam was crowded, try BP+OSD, once."""
        if not self._needs_bp_osd or self.mechanisms is None or self._is_trusted():
            return
        heuristics, parities, faults = self._heuristics, self._parities[0], len(self.mechanisms)
        self._needs_bp_osd = False
        runs = min(self._budget // 2 // heuristics.bp_osd_work, tuning.MOST_BP_OSD_BLOCKS * LANES)
        # Idle lanes cost as much as busy ones, so fewer runs are worth it only in a worse crowd.
        crowd = tuning.CROWDED_BEAM * (1 if runs >= LANES else 2) * len(parities)
        if heuristics.beam.width * faults <= crowd or len(parities) > tuning.MOST_BP_OSD_ROWS:
            return
        runs = runs // LANES * LANES or max(runs, 1)
        self._offer(heuristics.bp_osd.lightest(parities, self._weights, runs, 0, self._stop))
        self._work += runs * heuristics.bp_osd_work

    def _run_rounds(self, work: float) -> None:
        """Run min-sum. On a large problem search its shortlist, and go on while in doubt."""
        heuristics = self._heuristics
        if heuristics.parts is not None and not self._runs:
            self._run_min_sum()
        most = max(self._budget // heuristics.state_work, tuning.QUICK_BEAM_STATES)
        states = min(tuning.SHORTLIST_STATES, most)
        for side_states in tuning.SIDE_STATES[self._rounds :]:
            cost = side_states * heuristics.state_work + states * heuristics.listed_state_work
            is_affordable = self.work + cost <= work or self.mechanisms is None
            if self._wants_beam or self._stop[0] or not is_affordable or self._is_trusted():
                return
            if self._rounds:
                self._run_min_sum()
            self._offer(self._shortlist.search(states, min(side_states, most), self._known()))
            self._rounds += 1

    def _is_trusted(self) -> bool:
        return self._rounds > 0 and not self._shortlist.doubts(self._known())

    def _known(self) -> scipy.sparse.csr_matrix | None:
        if self.mechanisms is None:
            return None
        count = len(self.mechanisms)
        entries = np.ones(count, np.uint8), self.mechanisms, [0, count]
        return scipy.sparse.csr_matrix(entries, (1, len(self._weights)))

    def _offer(self, found: np.ndarray | None) -> None:
        """Keep an error if it is the lightest so far."""
        known = np.inf if self.mechanisms is None else self._weights[self.mechanisms].sum()
        if found is not None and self._weights[found].sum() < known and not self._stop[0]:
            self.mechanisms = found

    def _run_min_sum(self) -> None:
        """Make some more runs, with new noise."""
        heuristics, usage = self._heuristics, self._heuristics.min_sum.new_usage()
        found = heuristics.min_sum.lightest(
            np.packbits(self._parities, axis=1, bitorder="little"),
            self._weights[np.newaxis],
            runs=tuning.RUNS,
            iterations=tuning.ITERATIONS,
            first_run=self._runs,
            known=self._known(),
            usage=usage,
            stop=self._stop,
        )
        iterations = int(found.iterations[0])
        self._work += iterations * heuristics.iteration_work + costs.MIN_SUM_CALL
        self._runs += tuning.RUNS
        self._shortlist.add_runs(heuristics.min_sum.by_side(usage / max(iterations, 1)))
        if found.solved[0]:
            self._needs_bp_osd = False
            self._offer(found.errors.indices)

    def _run_beam(self, states: int) -> None:
        """Search with so many states, unless a beam nearly as wide has done so."""
        if states < 2 * self._beam_states or self.is_impossible or self._stop[0]:
            return
        self._beam_states = states
        found = self._heuristics.beam.run(
            self._parities,
            self._weights,
            semiring=MIN_PLUS,
            max_states=states,
            guides=self._known(),
            stop=self._stop,
        )
        assert found.errors is not None
        self._work += self._heuristics.beam_work + states * self._heuristics.state_work
        if found.possible[0]:
            self._offer(found.errors.indices)
        else:
            self.is_impossible = not self._stop[0]
