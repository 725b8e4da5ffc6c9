"""The most probable error, with a proof."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.map_guess import Guesser
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.errors import for_shots, parities, replace_rows, weigh
from tnbp.engine.parity.minimum.solver import Solutions, Solver
from tnbp.problems.problem import DecodingProblem, mechanism_weights
from tnbp.support.checks import check_integer, check_number

DEFAULT_BUDGET = 5 * 10**8

# A shot that needs more gets an error from BP+OSD first, which shortens the proof, and stands if
# the proof fails.
_FIRST_BUDGET = 10**8


class _Weights(NamedTuple):
    """Priors as the solver takes them: one row for all shots, or one for each.

    A mechanism with p > 1/2 is presumed to have happened, and the solver decides whether to undo
    it. That leaves no weight negative.
    """

    magnitudes: np.ndarray
    presumed: scipy.sparse.csr_matrix
    offsets: np.ndarray  # the weight of the presumed mechanisms

    @classmethod
    def of_priors(cls, priors: np.ndarray) -> "_Weights":
        signed = mechanism_weights(np.ascontiguousarray(priors))
        offsets = signed.sum(axis=1, where=(signed < 0) & (priors < 1))
        return cls(np.abs(signed), scipy.sparse.csr_matrix(signed < 0, dtype=np.uint8), offsets)


class MapDecoder(Decoder):
    """Finds the most probable error of each shot, and proves that none is more probable.

    Args:
        budget: the work that one shot's proof may take, in steps of a nanosecond or two. It is
            counted, not timed, so results repeat. A shot past it still gets a valid error, with
            `exact` false and a lower bound.
        gap_cap: also report `gaps`, by how much the best error of another logical class is
            heavier, up to this cap. Each observable then costs one more search a shot.
        threads: all cores by default.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1)
    >>> result = MapDecoder(problem).decode([1, 1])
    >>> result.errors.toarray().tolist(), result.exact.tolist()
    ([[0, 1, 0]], [True])
    """

    _takes_shot_priors = True

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        budget: int = DEFAULT_BUDGET,
        gap_cap: float | None = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        self._budget = check_integer(budget, "budget", maximum=10**18)
        self._gap_cap = None if gap_cap is None else check_number(gap_cap, "gap_cap", minimum=0)
        self._weights = _Weights.of_priors(problem.priors[np.newaxis])
        self._observables = problem.observables.T.tocsr()
        self._solver = Solver(problem.check_matrix, self.threads)

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        weights = self._weights
        if priors is not None and len(priors):
            weights = _Weights.of_priors(priors[:1] if priors.strides[0] == 0 else priors)
        if weights.presumed.nnz:
            packed = packed ^ pack_rows(parities(weights.presumed, self.problem.check_matrix.T))
        errors, feasible, settled, bounds = self._solve(packed, weights)
        totals = weigh(errors, weights.magnitudes, feasible)
        exact = feasible & settled
        bounds = np.where(settled, totals, np.minimum(bounds, totals))
        gaps = gaps_exact = None
        if self._gap_cap is not None:
            gaps, gaps_exact = self._find_gaps(packed, weights, errors, totals, self._gap_cap)
            gaps_exact &= exact
        if weights.presumed.nnz:
            errors = _undo_presumption(errors, weights.presumed, feasible)
        return DecodingResult(
            observables=parities(errors, self._observables).view(np.bool_),
            feasible=feasible,
            errors=errors,
            weights=totals + weights.offsets,
            exact=exact,
            lower_bounds=bounds + weights.offsets,
            gaps=gaps,
            gaps_exact=gaps_exact,
        )

    def _solve(self, packed: np.ndarray, weights: _Weights) -> Solutions:
        unlimited = np.full(len(packed), np.inf)
        first_budget = min(self._budget, _FIRST_BUDGET)
        first = self._solver.solve(packed, weights.magnitudes, unlimited, first_budget)
        errors, found, settled, bounds = first
        hard = np.flatnonzero(~settled)
        if not len(hard):
            return first
        magnitudes = for_shots(weights.magnitudes, hard)
        known = weigh(errors[hard], magnitudes, found[hard])
        guesses, ceilings = self._guesser.improve(packed[hard], magnitudes, errors[hard], known)
        errors = replace_rows(errors, hard, guesses)
        found[hard] = ceilings < np.inf
        settled[hard] = ~found[hard] | (bounds[hard] >= ceilings)
        hard, ceilings = hard[~settled[hard]], ceilings[~settled[hard]]
        if len(hard) and self._budget > first_budget:
            magnitudes, rest = for_shots(weights.magnitudes, hard), self._budget - first_budget
            second = self._solver.solve(packed[hard], magnitudes, ceilings, rest)
            errors = replace_rows(errors, hard[second.found], second.errors[second.found])
            settled[hard] = second.settled
            bounds[hard] = np.maximum(bounds[hard], second.lower_bounds)
        return Solutions(errors, found, settled, bounds)

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self.problem, min(self._budget, _FIRST_BUDGET), self.threads)

    @cached_property
    def _class_solvers(self) -> list[Solver]:
        """For each observable, a solver that treats it as one more detector."""
        checks, observables = self.problem.check_matrix, self.problem.observables
        return [
            Solver(scipy.sparse.vstack([checks, observables[row]], format="csr"), self.threads)
            for row in range(self.problem.num_observables)
        ]

    def _find_gaps(
        self,
        packed: np.ndarray,
        weights: _Weights,
        errors: scipy.sparse.csr_matrix,
        totals: np.ndarray,
        cap: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Another class differs in some observable, so flip each in turn and keep the lightest."""
        shots, detectors = np.flatnonzero(totals < np.inf), self.problem.num_detectors
        magnitudes, own = for_shots(weights.magnitudes, shots), totals[shots]
        flipped = 1 - parities(errors[shots], self._observables)
        rival, unproved = own + cap, np.full(len(shots), np.inf)
        for observable, solver in enumerate(self._class_solvers):
            syndromes = np.zeros((len(shots), detectors // 8 + 1), np.uint8)
            syndromes[:, : packed.shape[1]] = packed[shots]
            syndromes[:, -1] |= flipped[:, observable] << detectors % 8
            answer = solver.solve(syndromes, magnitudes, rival, self._budget)
            rival = np.minimum(rival, weigh(answer.errors, magnitudes, answer.found))
            unproved = np.where(answer.settled, unproved, np.minimum(unproved, answer.lower_bounds))
        gaps, proved = np.zeros(len(totals)), np.zeros(len(totals), np.bool_)
        floor = np.minimum(rival, unproved)
        gaps[shots] = np.where(floor >= own + cap, cap, np.maximum(floor - own, 0.0))
        proved[shots] = unproved >= rival
        return gaps, proved


def _undo_presumption(
    errors: scipy.sparse.csr_matrix, presumed: scipy.sparse.csr_matrix, feasible: np.ndarray
) -> scipy.sparse.csr_matrix:
    """The errors in the problem's own terms. An infeasible shot keeps an empty row."""
    if presumed.shape[0] == 1:
        presumed = presumed[np.zeros(len(feasible), np.int64)]
    total = errors + scipy.sparse.diags(feasible.view(np.uint8), dtype=np.uint8) @ presumed
    total.data &= 1
    total.eliminate_zeros()
    total.sort_indices()
    return total
