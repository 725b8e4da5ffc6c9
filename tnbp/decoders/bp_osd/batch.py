"""What the decoders on the vector BP kernel share: priors in, threads, and errors out."""

from abc import abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.beliefs import bp_kernel
from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.errors import error_matrix
from tnbp.problems.problem import DecodingProblem
from tnbp.support.compiled.jit import kernel
from tnbp.support.compiled.simd import lowest_one
from tnbp.support.errors import TooCostlyError
from tnbp.support.gf2_kernel import index_arrays
from tnbp.support.threads import map_over_ranges, new_stop_flag

MAX_LLR_BYTES = 2**32

_QUICK_STEPS = 10**7  # work that ends too soon to need a thread of its own for Ctrl-C

Workspace = TypeVar("Workspace")


class _Priors(NamedTuple):
    """Priors as the kernels take them: one row for all shots, or one for each."""

    presumption: Presumption
    llrs: np.ndarray
    weights: np.ndarray  # as results report them
    presumed_syndromes: np.ndarray  # packed


class _Answers(NamedTuple):
    """The arrays that a batch fills in, one row a shot."""

    observables: np.ndarray
    weights: np.ndarray
    counts: np.ndarray
    converged: np.ndarray
    rescued: np.ndarray


class Job(NamedTuple):
    """A range of shots, stated as departures from the presumed pattern."""

    shots: bp_kernel.Shots
    presumption: Presumption
    rescued: np.ndarray  # to set where something other than BP finds the error
    llrs: np.ndarray | None  # to fill in, if the caller wants them
    stop: np.ndarray


class BeliefDecoder(Decoder, Generic[Workspace]):
    """The base of the decoders that run belief propagation in vector lanes.

    Args:
        problem: what to decode.
        keep_llrs: whether results hold the posterior log-likelihood ratios.
        threads: how many the decoder may use.
    """

    takes_priors = True
    _description: ClassVar[str]
    _full_range: ClassVar[int] = 256  # shots: enough that lanes seldom idle at a range's end

    def __init__(self, problem: DecodingProblem, *, keep_llrs: bool, threads: int | None) -> None:
        super().__init__(problem, threads=threads)
        self._keep_llrs = keep_llrs
        self._priors = self._prepare_priors(problem.priors[np.newaxis])
        self._graph = bp_kernel.tanner_graph(problem.check_matrix)
        self._observables = index_arrays(problem.observables.tocsc())
        self._idle_workspaces: list[Workspace] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle_workspaces": []}

    @abstractmethod
    def _new_workspace(self) -> Workspace:
        """The memory that one thread needs."""

    @abstractmethod
    def _solve(self, job: Job, workspace: Workspace) -> None:
        """Write the errors of a range, and flag those that explain their syndrome."""

    @abstractmethod
    def _steps_per_shot(self) -> int:
        """A rough upper bound."""

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        shots, mechanisms = len(packed), self.problem.num_mechanisms
        llrs = _new_llrs(shots, mechanisms) if self._keep_llrs else None
        answers = _Answers(
            observables=np.zeros((shots, self.problem.num_observables), np.bool_),
            weights=np.zeros(shots),
            counts=np.zeros(shots, np.int64),
            converged=np.zeros(shots, np.bool_),
            rescued=np.zeros(shots, np.bool_),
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

        share = shots if self.threads == 1 else shots // (2 * self.threads)
        chosen = map_over_ranges(
            decode_range,
            shots,
            threads=self.threads,
            description=self._description,
            smallest=min(self._full_range, bp_kernel.LANES + share),
            stop=stop if shots * self._steps_per_shot() > _QUICK_STEPS else None,
        )
        indices = np.concatenate([np.zeros(0, np.int32), *chosen])
        return DecodingResult(
            observables=answers.observables,
            feasible=answers.converged | answers.rescued,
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
        errors = np.zeros((len(packed), self.problem.num_mechanisms // 64 + 1), np.uint64)
        syndromes = packed ^ priors.presumed_syndromes
        shots = bp_kernel.Shots(syndromes, priors.llrs, errors, answers.converged)
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            workspace = self._new_workspace()
        self._solve(Job(shots, priors.presumption, answers.rescued, llrs, stop), workspace)
        self._idle_workspaces.append(workspace)
        if priors.presumption.any:
            presumed = np.packbits(priors.presumption.presumed, axis=1, bitorder="little")
            errors.view(np.uint8)[:, : presumed.shape[1]] ^= presumed
            if llrs is not None:
                np.negative(llrs, out=llrs, where=priors.presumption.presumed)
        chosen = np.empty(np.bitwise_count(errors).sum(dtype=np.int64), np.int32)
        _list_errors(errors, priors.weights, *self._observables, answers, chosen)
        return chosen

    def _prepare_priors(self, priors: np.ndarray) -> _Priors:
        presumption = Presumption(priors)
        weights = np.where(np.isfinite(presumption.weights), presumption.weights, 0)
        return _Priors(
            presumption,
            llrs=np.minimum(presumption.weights, bp_kernel.IMPOSSIBLE_LLR).astype(np.float32),
            weights=np.negative(weights, out=weights, where=presumption.presumed),
            presumed_syndromes=presumption.packed_parities(self.problem.check_matrix),
        )


def _new_llrs(shots: int, mechanisms: int) -> np.ndarray:
    if 4 * shots * mechanisms > MAX_LLR_BYTES:
        raise TooCostlyError(
            f"keep_llrs needs {4 * shots * mechanisms / 2**30:.1f} GiB for {shots:,} shots, and "
            f"the limit is {MAX_LLR_BYTES // 2**30} GiB; decode them in smaller batches"
        )
    return np.zeros((shots, mechanisms), np.float32)


@kernel(allocates=False)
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
