"""Belief propagation, with ordered-statistics decoding where it does not converge."""

from typing import Literal, NamedTuple

import numpy as np

from tnbp.decoders.bp_osd.batch import BeliefDecoder, Job
from tnbp.decoders.bp_osd.options import (
    COSTS,
    Cost,
    Method,
    Search,
    bp_settings,
    candidate_costs,
    count_candidates,
    osd_settings,
)
from tnbp.engine.parity.beliefs import bp_kernel, osd_kernel
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_choice

_REPORT_VALUES = 2**17  # beliefs wait for OSD in a buffer about this long, which stays in cache


class _Workspace(NamedTuple):
    lanes: bp_kernel.Lanes
    reports: bp_kernel.Reports
    osd: osd_kernel.OsdState | None


class BpOsdDecoder(BeliefDecoder[_Workspace]):
    """Belief propagation (BP), then ordered-statistics decoding (OSD) if BP finds no valid error.

    Results hold `errors`, `weights` and `converged`. It takes priors for each shot.

    Args:
        problem: what to decode.
        method: the rule at the detectors, "min-sum" or "sum-product".
        scaling: the factor on min-sum messages, in (0, 1], or "adaptive" for 1 - 2^-t in
            iteration t.
        damping: the share of its old value that a detector's message keeps, in [0, 1).
        schedule: "parallel", or "serial" to update one detector at a time from the latest beliefs.
        iterations: the most that a shot gets. BP stops at the first valid hard decision.
        osd: "zero"; "exhaustive", every subset of the suspects; "sweep", every single mechanism
            outside the basis and every pair of suspects; None, plain BP.
        osd_order: the number of suspects, which are the likeliest mechanisms outside the basis.
            It is clamped to the number that there are.
        osd_cost: what ranks candidates. For each chosen mechanism, "likelihood" counts
            ln((1-p)/p), "hamming" counts 1, and "log-probability" counts -ln p.
        keep_llrs: return the posterior log-likelihood ratios, at 4 bytes a shot and mechanism.
        threads: how many it may use. By default all cores.

    Raises:
        InputError: for an option that is out of range.
        TooCostlyError: if OSD would try over 2^24 candidates a shot, or need over 4 GiB.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 1, 1]], priors=[0.1, 0.12, 0.1, 0.1])
    >>> result = BpOsdDecoder(problem).decode([1])
    >>> result.errors.toarray().tolist(), result.converged.tolist()
    ([[0, 1, 0, 0]], [False])
    """

    _description = "BP+OSD"

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        method: Method = "min-sum",
        scaling: float | Literal["adaptive"] = 0.625,
        damping: float = 0.0,
        schedule: Literal["parallel", "serial"] = "parallel",
        iterations: int = 30,
        osd: Search | None = "sweep",
        osd_order: int = 10,
        osd_cost: Cost = "likelihood",
        keep_llrs: bool = False,
        threads: int | None = None,
    ) -> None:
        keep_llrs = bool(check_choice(keep_llrs, "keep_llrs", (False, True)))
        super().__init__(problem, keep_llrs=keep_llrs, threads=threads)
        self._bp = bp_settings(method, scaling, damping, schedule, iterations, keep_llrs)
        self._osd = osd_settings(problem, osd, osd_order)
        self._cost = check_choice(osd_cost, "osd_cost", COSTS)

    def _solve(self, job: Job, workspace: _Workspace) -> None:
        lanes, room, osd_state = workspace
        shots, stop = job.shots, job.stop
        costs = candidate_costs(job.presumption, self._cost)
        lanes.cursor[:] = 0
        while count := bp_kernel.propagate(self._graph, self._bp, lanes, shots, room, stop):
            reports = bp_kernel.Reports(room.shots[:count], room.llrs[:count])
            if job.llrs is not None:
                job.llrs[reports.shots] = reports.llrs
            if self._osd is not None and osd_state is not None:
                osd_kernel.order_statistics(
                    self._osd, osd_state, shots, reports, costs, job.rescued, stop
                )
        if self._osd is not None and osd_state is not None:
            _drop_cycles(self._osd, osd_state, shots, costs, stop)

    def _new_workspace(self) -> _Workspace:
        detectors, mechanisms = self.problem.check_matrix.shape
        room = bp_kernel.LANES + _REPORT_VALUES // max(mechanisms, 1)
        return _Workspace(
            bp_kernel.new_lanes(self._graph, mechanisms),
            bp_kernel.Reports(np.zeros(room, np.int64), np.zeros((room, mechanisms), np.float32)),
            self._osd and osd_kernel.new_osd_state(detectors, mechanisms, self._osd.order),
        )

    def _steps_per_shot(self) -> int:
        steps = (len(self._graph.mechanisms) + bp_kernel.LANES) * self._bp.iterations
        if self._osd is not None:
            steps += (
                count_candidates(self._osd.search, self._osd.order) + self.problem.num_detectors**2
            )
        return steps


def _drop_cycles(
    settings: osd_kernel.OsdSettings,
    state: osd_kernel.OsdState,
    shots: bp_kernel.Shots,
    costs: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Lighten the errors of converged shots that hold both sides of a split belief.

    OSD-0 on the chosen mechanisms alone keeps an independent subset with the same syndrome.
    """
    found, touches = np.zeros_like(shots.converged), np.zeros_like(state.basis.pivots)
    osd_kernel.find_cycles(settings, shots, touches, state.keys, found)
    zero, reopened = settings._replace(search=osd_kernel.ZERO), shots._replace(converged=~found)
    for shot in np.flatnonzero(found)[:, np.newaxis]:
        chosen = _unpack_words(shots.errors[shot], len(state.keys))
        priors = shots.priors[shot] if len(shots.priors) > 1 else shots.priors
        reports = bp_kernel.Reports(shot, np.where(chosen, priors, bp_kernel.IMPOSSIBLE_LLR))
        osd_kernel.order_statistics(zero, state, reopened, reports, costs, found, stop)


def _unpack_words(words: np.ndarray, count: int) -> np.ndarray:
    return unpack_rows(words.view(np.uint8), count).view(np.int8)
