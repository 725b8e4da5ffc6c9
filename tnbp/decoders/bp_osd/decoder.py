"""Belief propagation, with ordered-statistics decoding where it does not converge."""

from typing import Any, Literal, NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.bp_osd import bp_kernel, osd_kernel
from tnbp.decoders.bp_osd.options import (
    Cost,
    Method,
    Search,
    bp_settings,
    candidate_costs,
    count_candidates,
    index_arrays,
    osd_settings,
)
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.errors import error_matrix
from tnbp.problems.problem import DecodingProblem, mechanism_weights
from tnbp.support.checks import check_choice
from tnbp.support.compiled.jit import kernel
from tnbp.support.compiled.simd import lowest_one
from tnbp.support.errors import TooCostlyError
from tnbp.support.threads import map_over_ranges, new_stop_flag

MAX_LLR_BYTES = 2**32

_REPORT_VALUES = 2**17  # beliefs wait for OSD in a buffer about this long, which stays in cache
_FULL_RANGE = 256  # shots: enough that lanes seldom idle at the end of a range
_QUICK_STEPS = 10**7  # work that ends too soon to need a thread of its own for Ctrl-C


class _Priors(NamedTuple):
    """Priors as the kernels take them: one row for all shots, or one for each.

    A mechanism with p > 1/2 is taken to have happened, and the kernels decide whether to undo it.
    """

    llrs: np.ndarray
    costs: np.ndarray
    weights: np.ndarray  # as results report them
    presumed_errors: np.ndarray  # packed
    presumed_syndromes: np.ndarray  # packed


class _Workspace(NamedTuple):
    lanes: bp_kernel.Lanes
    reports: bp_kernel.Reports
    osd: osd_kernel.OsdState | None


class _Answers(NamedTuple):
    """The arrays that a batch fills in, one row a shot."""

    observables: np.ndarray
    weights: np.ndarray
    counts: np.ndarray
    converged: np.ndarray
    solved: np.ndarray  # by OSD


class BpOsdDecoder(Decoder):
    """Belief propagation (BP), then ordered-statistics decoding (OSD) if BP finds no valid error.

    Args:
        method: the rule at the detectors.
        scaling: the factor on min-sum messages, or "adaptive" for 1 - 2^-t in iteration t.
        damping: the share of its old value that a message keeps.
        schedule: "serial" updates one detector at a time, from the latest beliefs.
        iterations: the most that a shot gets. BP stops at the first valid hard decision.
        osd: "zero"; "exhaustive", every subset of the `osd_order` likeliest mechanisms outside
            the basis; "sweep", every single mechanism and every pair of those; None, plain BP.
        osd_cost: what ranks candidates: ln((1-p)/p), 1 or -ln p for each chosen mechanism.
        keep_llrs: return the posterior log-likelihood ratios, at 4 bytes a shot and mechanism.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 1, 1]], priors=[0.1, 0.12, 0.1, 0.1])
    >>> result = BpOsdDecoder(problem).decode([1])
    >>> result.errors.toarray().tolist(), result.converged.tolist()
    ([[0, 1, 0, 0]], [False])
    """

    _takes_shot_priors = True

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
        super().__init__(problem, threads=threads)
        keep_llrs = bool(check_choice(keep_llrs, "keep_llrs", (False, True)))
        self._bp = bp_settings(method, scaling, damping, schedule, iterations, keep_llrs)
        self._osd = osd_settings(problem, osd, osd_order)
        self._cost = osd_cost
        self._priors = self._prepare_priors(problem.priors[np.newaxis])
        self._graph = bp_kernel.tanner_graph(problem.check_matrix)
        self._observables = index_arrays(problem.observables.tocsc())
        self._idle_workspaces: list[_Workspace] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle_workspaces": []}

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        shots, mechanisms = len(packed), self.problem.num_mechanisms
        llrs = _new_llrs(shots, mechanisms) if self._bp.report_all else None
        answers = _Answers(
            observables=np.zeros((shots, self.problem.num_observables), np.bool_),
            weights=np.zeros(shots),
            counts=np.zeros(shots, np.int64),
            converged=np.zeros(shots, np.bool_),
            solved=np.zeros(shots, np.bool_),
        )
        common = self._priors if priors is None else None
        if priors is not None and priors.strides[0] == 0:
            common = self._prepare_priors(priors[:1])
        stop = new_stop_flag()

        def decode_range(start: int, end: int) -> np.ndarray:
            return self._decode_range(
                packed[start:end],
                common or self._prepare_priors(np.asarray(priors)[start:end]),
                _Answers(*(array[start:end] for array in answers)),
                None if llrs is None else llrs[start:end],
                stop,
            )

        chosen = map_over_ranges(
            decode_range,
            shots,
            threads=self.threads,
            description="BP+OSD",
            smallest=min(_FULL_RANGE, bp_kernel.LANES + shots // (2 * self.threads)),
            stop=stop if shots * self._steps_per_shot() > _QUICK_STEPS else None,
        )
        indices = np.concatenate([np.zeros(0, np.int32), *chosen])
        return DecodingResult(
            observables=answers.observables,
            feasible=answers.converged | answers.solved,
            errors=error_matrix(indices, answers.counts, mechanisms),
            weights=answers.weights,
            converged=answers.converged,
            llrs=llrs,
        )

    def _decode_range(
        self,
        packed: np.ndarray,
        priors: _Priors,
        answers: _Answers,
        llrs: np.ndarray | None,
        stop: np.ndarray,
    ) -> np.ndarray:
        """Fill in the answers, and return the chosen mechanisms of one shot after another."""
        errors = np.zeros((len(packed), priors.presumed_errors.shape[1]), np.uint64)
        syndromes = packed ^ priors.presumed_syndromes
        shots = bp_kernel.Shots(syndromes, priors.llrs, errors, answers.converged)
        lanes, room, osd_state = workspace = self._take_workspace()
        lanes.cursor[:] = 0
        while count := bp_kernel.propagate(self._graph, self._bp, lanes, shots, room, stop):
            reports = bp_kernel.Reports(room.shots[:count], room.llrs[:count])
            if llrs is not None:
                llrs[reports.shots] = reports.llrs
            if self._osd is not None and osd_state is not None:
                osd_kernel.order_statistics(
                    self._osd, osd_state, shots, reports, priors.costs, answers.solved, stop
                )
        if self._osd is not None and osd_state is not None:
            _drop_cycles(self._osd, osd_state, shots, priors.costs, stop)
        self._idle_workspaces.append(workspace)
        if priors.presumed_errors.any():
            errors ^= priors.presumed_errors
            if llrs is not None:
                llrs *= 1 - 2 * _unpack_words(priors.presumed_errors, llrs.shape[1])
        chosen = np.empty(np.bitwise_count(errors).sum(dtype=np.int64), np.int32)
        _list_errors(errors, priors.weights, *self._observables, answers, chosen)
        return chosen

    def _prepare_priors(self, priors: np.ndarray) -> _Priors:
        priors = np.ascontiguousarray(priors)
        weights, presumed = mechanism_weights(priors), priors > 0.5
        syndromes = np.zeros((1, self.problem.num_detectors), np.uint8)
        if presumed.any():  # uint8 sums wrap around, which keeps their parity
            syndromes = (self.problem.check_matrix @ presumed.T.view(np.uint8)).T & 1
        return _Priors(
            llrs=np.minimum(np.abs(weights), bp_kernel.IMPOSSIBLE_LLR).astype(np.float32),
            costs=candidate_costs(priors, self._cost),
            weights=np.where(np.isfinite(weights), weights, 0),
            presumed_errors=_pack_words(presumed),
            presumed_syndromes=pack_rows(syndromes),
        )

    def _take_workspace(self) -> _Workspace:
        try:
            return self._idle_workspaces.pop()
        except IndexError:
            detectors, mechanisms = self.problem.check_matrix.shape
        room = bp_kernel.LANES + _REPORT_VALUES // max(mechanisms, 1)
        return _Workspace(
            bp_kernel.new_lanes(self._graph, mechanisms),
            bp_kernel.Reports(np.zeros(room, np.int64), np.zeros((room, mechanisms), np.float32)),
            self._osd and osd_kernel.new_osd_state(detectors, mechanisms, self._osd.order),
        )

    def _steps_per_shot(self) -> int:
        """A rough upper bound."""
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


def _pack_words(bits: np.ndarray) -> np.ndarray:
    packed = np.zeros((len(bits), 8 * (bits.shape[1] // 64 + 1)), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view(np.uint64)


def _unpack_words(words: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(words.view(np.uint8), axis=1, count=count, bitorder="little").view(np.int8)


def _new_llrs(shots: int, mechanisms: int) -> np.ndarray:
    if 4 * shots * mechanisms > MAX_LLR_BYTES:
        raise TooCostlyError(
            f"keep_llrs needs {4 * shots * mechanisms / 2**30:.1f} GiB for {shots:,} shots, and "
            f"the limit is {MAX_LLR_BYTES // 2**30} GiB; decode them in smaller batches"
        )
    return np.zeros((shots, mechanisms), np.float32)


@kernel(_nrt=False)
def _list_errors(
    errors: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    observables: np.ndarray,
    answers: _Answers,
    chosen: np.ndarray,
) -> None:
    """Unpack errors into `chosen`, and total their counts, weights and observables."""
    place = 0
    for shot in range(len(errors)):
        for index in range(errors.shape[1]):
            word = np.int64(errors[shot, index])
            while word:
                mechanism = 64 * index + lowest_one(word)
                word &= word - 1
                chosen[place] = mechanism
                place += 1
                answers.counts[shot] += 1
                answers.weights[shot] += weights[shot if len(weights) > 1 else 0, mechanism]
                for observable in observables[starts[mechanism] : starts[mechanism + 1]]:
                    answers.observables[shot, observable] ^= True
