"""The min-plus contraction of a parity network, for a batch of syndromes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.errors import error_matrix
from tnbp.engine.parity.minimum.gaps.blocks import IndependentBlock, independent_blocks
from tnbp.engine.parity.minimum.lp.shot_loop import ShotAnswers
from tnbp.engine.parity.minimum.search.open_shot import BatchJob, Phase, SharedStructure
from tnbp.engine.parity.minimum.worker import Worker
from tnbp.engine.parity.shots import distinct_rows
from tnbp.support.threads import map_over_ranges, new_stop_flag

DEFAULT_BUDGET = 5 * 10**8

_QUICK_WORK = 2**29  # ends too soon to need a thread of its own for Ctrl-C
_NEVER_RAISED = new_stop_flag()


@dataclass(eq=False)
class Minima:
    """One row a shot.

    Attributes:
        found: whether some error has the syndrome.
        proved: the error is the lightest, or none exists. Otherwise the budget ran out.
        weights: the sum of the error's finite weights, and infinity where none was found.
        lower_bounds: no error is lighter. Equal to `weights` where proved.
        outputs: (shots, outputs) bool, the parities that the error gives the output rows.
        work: what was counted against the budget. A remembered syndrome takes none.
        build_errors: makes `errors`, which costs more than an easy shot does.
        gaps: with a cap, by how much any error with other outputs is heavier, at least.
        gaps_proved: True where the gap is attained, or no smaller than the cap.
    """

    found: np.ndarray
    proved: np.ndarray
    weights: np.ndarray
    lower_bounds: np.ndarray
    outputs: np.ndarray
    work: np.ndarray
    build_errors: Callable[[], scipy.sparse.csr_matrix]
    gaps: np.ndarray | None = None
    gaps_proved: np.ndarray | None = None

    @cached_property
    def errors(self) -> scipy.sparse.csr_matrix:
        """(shots, columns): the columns that are on."""
        return self.build_errors()


class MinimumSolver:
    """Finds the lightest set of columns with given parities, and proves it.

    It pickles, and several threads may call it at once. It validates nothing.

    Args:
        checks: (rows, columns) matrix of ones.
        weights: ln((1-p)/p) of each column. +inf is never on, and -inf always.
        outputs: further rows, whose parities are reported and not given.
        gap_cap: also find the gap to the lightest error with other outputs, up to this weight.
        threads: how many share a batch.
    """

    def __init__(
        self,
        checks: scipy.sparse.csr_matrix,
        weights: np.ndarray,
        *,
        outputs: scipy.sparse.csr_matrix | None = None,
        gap_cap: float | None = None,
        threads: int = 1,
    ) -> None:
        if outputs is None:
            outputs = scipy.sparse.csr_matrix((0, checks.shape[1]), dtype=np.uint8)
        self._checks, self._outputs = checks, outputs
        self._gap_cap, self._threads = gap_cap, threads
        self._weights = np.asarray(weights, np.float64)
        self._presumption = Presumption.of_weights(self._weights[np.newaxis])
        self._idle: list[Worker] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}

    @cached_property
    def _structure(self) -> SharedStructure:
        return SharedStructure(self._checks, self._outputs, self._gap_cap is not None)

    @cached_property
    def _blocks(self) -> list[tuple[IndependentBlock, "MinimumSolver"]]:
        """Independent parts with solvers of their own, if the gaps gain by that."""
        if self._gap_cap is None or self._outputs.shape[0] < 2:
            return []
        blocks = independent_blocks(self._checks, self._outputs)
        return [(block, self._solver_of(block)) for block in blocks if len(blocks) > 1]

    def _solver_of(self, block: IndependentBlock) -> "MinimumSolver":
        checks, outputs = self._checks[block.checks], self._outputs[block.outputs]
        return MinimumSolver(
            checks[:, block.columns],
            self._weights[block.columns],
            outputs=outputs[:, block.columns],
            gap_cap=self._gap_cap,
            threads=self._threads,
        )

    def solve(
        self,
        syndromes: np.ndarray,
        *,
        weights: np.ndarray | None = None,
        budget: int = DEFAULT_BUDGET,
        until: Phase = Phase.HEURISTICS,
        stop: np.ndarray | None = None,
    ) -> Minima:
        """Solve each syndrome. Its answer depends on neither the others nor the threads.

        Args:
            syndromes: a row of little-endian bytes for each shot, with zero padding bits.
            weights: (1 or shots, columns), in place of the solver's own.
            budget: the work for one shot's proof, in steps of a nanosecond or two.
            until: an earlier phase than the last leaves a harder shot with no error.
            stop: a flag that the caller may raise to end the call. Shots that it cuts short are
                unproved, and their lower bounds hold. Only those that are `found` have a weight.

        Returns:
            The errors and their bounds. A shot that has any error gets one, whatever the budget.
        """
        if self._blocks:
            bits, each = np.unpackbits(syndromes, axis=1, bitorder="little"), []
            for block, solver in self._blocks:
                own = np.packbits(bits.take(block.checks, axis=1), axis=1, bitorder="little")
                given = None if weights is None else weights.take(block.columns, axis=1)
                minima = solver.solve(own, weights=given, budget=budget, until=until, stop=stop)
                each.append(minima)
            return _join([block for block, _ in self._blocks], each)
        if self._gap_cap is not None and (weights is None or len(weights) == 1):
            firsts, places = distinct_rows(syndromes)
            if len(firsts) < len(syndromes):
                distinct = self.solve(
                    syndromes[firsts], weights=weights, budget=budget, until=until, stop=stop
                )
                return _repeat(distinct, places)
        presumption = self._presumption if weights is None else Presumption.of_weights(weights)
        if presumption.any:
            syndromes = syndromes ^ presumption.packed_parities(self._checks)
        shots = len(syndromes)
        numbers = np.zeros((4, shots))
        flags = np.zeros((shots, 2 + self._outputs.shape[0]), np.bool_)
        gaps = None if self._gap_cap is None else np.zeros((2, shots))
        is_quick = shots == 1 and budget * (1 if gaps is None else flags.size) <= _QUICK_WORK
        if stop is None:
            stop = _NEVER_RAISED if is_quick else new_stop_flag()
        answers, cap = ShotAnswers(numbers, flags), self._gap_cap or 0.0
        job = BatchJob(syndromes, presumption.weights, budget, until, stop, answers, cap, gaps)
        pieces = self._solve_range(job, 0, 1) if is_quick else self._solve_on_threads(job)
        found, outputs = flags[:, 0], flags[:, 2:]
        build = partial(_build_errors, pieces, numbers[2], self._checks.shape[1])
        if presumption.any:
            build = partial(_restore_errors, build, presumption, found.copy())
            numbers[:2] += presumption.offset
            outputs ^= presumption.parities(self._outputs).view(np.bool_) & found[:, np.newaxis]
        if shots > 1:
            found, outputs = np.ascontiguousarray(found), np.ascontiguousarray(outputs)
        minima = Minima(found, flags[:, 1], numbers[0], numbers[1], outputs, numbers[3], build)
        if gaps is not None:
            minima.gaps, minima.gaps_proved = gaps[0], gaps[1] > 0
        return minima

    def _solve_range(self, job: BatchJob, start: int, end: int) -> list[np.ndarray]:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker(self._structure)
        pieces = worker.solve(job, start, end)
        if end == len(job.syndromes):
            worker.shrink()
        if not job.stop[0]:  # or it was left in the middle of a shot
            self._idle.append(worker)
        return pieces

    def _solve_on_threads(self, job: BatchJob) -> list[np.ndarray]:
        shots = len(job.syndromes)
        _ = self._structure  # once, not on each thread
        ranges = map_over_ranges(
            partial(self._solve_range, job),
            shots,
            threads=self._threads,
            description="Exact MAP",
            smallest=max(1, min(16, shots // (8 * self._threads))),
            stop=job.stop if shots * job.budget > _QUICK_WORK or job.gaps is not None else None,
        )
        return [piece for pieces in ranges for piece in pieces]


def _join(blocks: list[IndependentBlock], each: list[Minima]) -> Minima:
    """The answers, with gaps, for a whole problem from those for its blocks."""

    def stacked(name: str) -> np.ndarray:
        return np.array([getattr(minima, name) for minima in each])

    found = np.logical_and.reduce(stacked("found"))
    is_impossible = (stacked("proved") & ~stacked("found")).any(axis=0)
    proved = stacked("proved").all(axis=0) | is_impossible
    outputs = np.hstack([minima.outputs for minima in each]) & found[:, np.newaxis]
    outputs = outputs.take(np.argsort(np.concatenate([block.outputs for block in blocks])), axis=1)
    columns = np.argsort(np.concatenate([block.columns for block in blocks]))
    build = partial(_join_errors, [minima.build_errors for minima in each], columns, found)
    weights, bounds, work = (stacked(n).sum(axis=0) for n in ("weights", "lower_bounds", "work"))
    gaps = stacked("gaps").min(axis=0)
    is_attained = (stacked("gaps_proved") & (stacked("gaps") == gaps)).any(axis=0)
    return Minima(
        found, proved, weights, bounds, outputs, work, build, gaps, is_attained & proved & found
    )


def _join_errors(
    builds: list[Callable[[], scipy.sparse.csr_matrix]], columns: np.ndarray, found: np.ndarray
) -> scipy.sparse.csr_matrix:
    errors = scipy.sparse.hstack([build() for build in builds], "csr")[:, columns]
    errors.data *= np.repeat(found, np.diff(errors.indptr))
    errors.eliminate_zeros()
    return errors.sorted_indices()


def _repeat(distinct: Minima, places: np.ndarray) -> Minima:
    """The answers for all shots, from those for the distinct syndromes."""
    arrays = {name: own[places] for name, own in vars(distinct).items() if not callable(own)}
    return Minima(build_errors=partial(_take_rows, distinct.build_errors, places), **arrays)


def _take_rows(
    build: Callable[[], scipy.sparse.csr_matrix], places: np.ndarray
) -> scipy.sparse.csr_matrix:
    return build()[places]


def _build_errors(
    pieces: list[np.ndarray], counts: np.ndarray, columns: int
) -> scipy.sparse.csr_matrix:
    chosen = np.concatenate([np.zeros(0, np.int32), *pieces])
    return error_matrix(chosen, counts.astype(np.int64), columns)


def _restore_errors(
    build: Callable[[], scipy.sparse.csr_matrix], presumption: Presumption, found: np.ndarray
) -> scipy.sparse.csr_matrix:
    return presumption.restore(build(), found)
