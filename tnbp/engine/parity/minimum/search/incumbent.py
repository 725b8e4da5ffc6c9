"""Good errors without a proof, for the shots that are hard to prove.

Min-sum over groups is quick, but may find no error. The pruned sweep in min-plus is a beam search,
which always finds one and often a lighter one. It does badly where many faults lie among its open
rows, as on expanders. If min-sum has failed there too, runs of BP+OSD follow.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.bp_kernel import LANES
from tnbp.engine.parity.beliefs.min_sum.solver import GroupedMinSum
from tnbp.engine.parity.beliefs.restarts import Restarts
from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.problem.parts import Parts
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep


class Heuristics:
    """What all shots share. Each method is set up, and compiled, when a shot first needs it.

    Min-sum is used only if the ``parts`` of the checks are given.
    """

    def __init__(self, checks: scipy.sparse.csr_matrix, parts: Parts | None) -> None:
        self._checks, self.parts = checks, parts
        self.iteration_work = costs.MIN_SUM_ITERATION + int(costs.MIN_SUM_ENTRY * checks.nnz)
        self.beam_work = costs.BEAM_ENTRY * checks.nnz  # before any state
        self.state_work = costs.BEAM_ROW_AND_STATE * checks.shape[0] + 1
        self.stage_work = tuning.RUNS * tuning.FIRST_ITERATIONS * self.iteration_work  # at most
        elimination = checks.shape[0] ** 2 // costs.BP_OSD_SQUARED_ROWS_PER_STEP
        self.bp_osd_work = costs.BP_OSD_ENTRY * checks.nnz + elimination + 1  # of one run
        self.first_work = self.beam_work if parts is None else self.stage_work

    @cached_property
    def min_sum(self) -> GroupedMinSum:
        return GroupedMinSum(self._checks, self.parts)

    @cached_property
    def beam(self) -> PrunedSweep:
        return PrunedSweep(self._checks, self._checks.shape[0])

    @cached_property
    def bp_osd(self) -> Restarts:
        return Restarts(self._checks)


class Incumbent:
    """The lightest error that the heuristics have found for one shot.

    Attributes:
        mechanisms: those of the error, or None. A caller may put a lighter one here.
        is_impossible: no error has these parities.
        work: what the heuristics have taken.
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
        self._stages = self._beam_states = 0
        self._attempt: scipy.sparse.csr_matrix | None = None  # min-sum's last, solved or not
        self._is_doubtful = False  # few runs of its last stage converged
        self._needs_bp_osd = heuristics.parts is not None
        self.mechanisms: np.ndarray | None = None
        self.is_impossible, self.work = False, 0

    def find(self, work: float) -> None:
        """Find an error if there is one, and lighter ones while all the work is below ``work``."""
        self._run_stages(work)
        is_affordable = not self.work or self.work + self._heuristics.beam_work <= work
        if self.mechanisms is None or (self._wants_beam and is_affordable):
            self._run_beam(tuning.QUICK_BEAM_STATES)

    def find_thoroughly(self) -> None:
        """Find the answer for a shot that may stay unproved."""
        heuristics = self._heuristics
        self._run_stages(self._budget)
        is_worth_it = self._is_doubtful and heuristics.beam_work <= self._budget
        if self.mechanisms is None or self._wants_beam or is_worth_it:
            enough = min(tuning.ENOUGH_BEAM_STATES, self._budget // heuristics.state_work)
            states = max(enough, self._share // heuristics.state_work, tuning.FEWEST_BEAM_STATES)
            self._run_beam(min(states, tuning.MOST_BEAM_STATES))

    def find_by_bp_osd(self) -> None:
        """After `find_thoroughly`: if min-sum failed and the beam was crowded, try BP+OSD, once."""
        if not self._needs_bp_osd or self.mechanisms is None:
            return
        heuristics, parities, faults = self._heuristics, self._parities[0], len(self.mechanisms)
        self._needs_bp_osd = False
        runs = min(self._budget // 2 // heuristics.bp_osd_work, tuning.MOST_BP_OSD_BLOCKS * LANES)
        # Idle lanes cost as much as busy ones, so fewer runs are worth it only in a worse crowd.
        crowd = tuning.CROWDED_BEAM * (1 if runs >= LANES else 2) * len(parities)
        if heuristics.beam.width * faults <= crowd or len(parities) > tuning.MOST_BP_OSD_ROWS:
            return
        runs = runs // LANES * LANES or max(runs, 1)
        found = heuristics.bp_osd.lightest(parities, self._weights, runs, 0, self._stop)
        self.work += runs * heuristics.bp_osd_work
        if found is not None:
            self._offer(found)

    def _run_stages(self, work: float) -> None:
        """Run min-sum: once if a beam search is to follow, and otherwise while it is in doubt."""
        while self._heuristics.parts is not None and not (self._beam_states or self._stop[0]):
            if self.mechanisms is None:
                is_due = self._stages < tuning.MOST_STAGES
            else:
                cost = self._heuristics.stage_work << self._stages
                has_room = self._stages < tuning.MOST_STAGES - 1 and self.work + cost <= work
                is_due = self._is_doubtful and has_room
            if self._stages and (self._wants_beam or not is_due):
                return
            self._run_min_sum()

    def _known(self) -> scipy.sparse.csr_matrix | None:
        if self.mechanisms is None:
            return None
        count = len(self.mechanisms)
        entries = np.ones(count, np.uint8), self.mechanisms, [0, count]
        return scipy.sparse.csr_matrix(entries, (1, len(self._weights)))

    def _offer(self, found: np.ndarray) -> None:
        """Keep an error if it is the lightest so far."""
        known = np.inf if self.mechanisms is None else self._weights[self.mechanisms].sum()
        if self._weights[found].sum() < known and not self._stop[0]:
            self.mechanisms = found

    def _run_min_sum(self) -> None:
        """Run the next stage, which has new noise and twice the iterations."""
        iterations = tuning.FIRST_ITERATIONS << self._stages
        found = self._heuristics.min_sum.lightest(
            np.packbits(self._parities, axis=1, bitorder="little"),
            self._weights[np.newaxis],
            runs=tuning.RUNS,
            iterations=iterations,
            first_run=tuning.RUNS * self._stages,
            known=self._attempt if self.mechanisms is None else self._known(),
            stop=self._stop,
        )
        self._stages += 1
        self.work += int(found.iterations[0]) * self._heuristics.iteration_work + costs.MIN_SUM_CALL
        self._attempt, self._is_doubtful = found.errors, True
        if found.solved[0]:
            most = tuning.DOUBTFUL_ITERATIONS * tuning.RUNS * iterations
            self._needs_bp_osd, self._is_doubtful = False, bool(found.iterations[0] > most)
            self._offer(found.errors.indices)

    def _run_beam(self, states: int) -> None:
        """Search with so many states, unless a beam nearly as wide has done so."""
        if states < 2 * self._beam_states or self.is_impossible or self._stop[0]:
            return
        self._beam_states = states
        if self.mechanisms is None and self._attempt is not None and not self._wants_beam:
            # A large problem's beam may lose its way. Min-sum's attempt is right in most places.
            weights = self._weights.copy()
            weights[self._attempt.indices] *= tuning.ATTEMPT_DISCOUNT
            self._search(weights, min(states, tuning.QUICK_BEAM_STATES))
            if states <= tuning.QUICK_BEAM_STATES:
                return
        self._search(self._weights, states)

    def _search(self, weights: np.ndarray, states: int) -> None:
        found = self._heuristics.beam.run(
            self._parities,
            weights,
            semiring=MIN_PLUS,
            max_states=states,
            guides=self._known(),
            stop=self._stop,
        )
        assert found.errors is not None
        self.work += self._heuristics.beam_work + states * self._heuristics.state_work
        if found.possible[0]:
            self._offer(found.errors.indices)
        else:
            self.is_impossible = not self._stop[0]
