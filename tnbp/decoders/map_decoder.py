"""The most probable error, with a proof."""

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.minimum.solver import DEFAULT_BUDGET, MinimumSolver
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer, check_number


class MapDecoder(Decoder):
    """Finds the most probable error of each shot, and proves that none is more probable.

    Args:
        problem: what to decode. A mechanism may flip any number of detectors.
        budget: the work that one shot's proof may take, in steps of a nanosecond or two. It is
            counted, not timed, so results repeat. A shot that it cannot prove still gets a valid
            error, with `exact` false and a lower bound. A small budget gives up proofs first, and
            accuracy only after that.
        gap_cap: also report `gaps`, by how much the best error of another logical class is
            heavier, up to this cap. Each observable then has a budget of its own.
        threads: how many share a batch. All cores by default.

    Raises:
        InputError: if `problem` is no `DecodingProblem`, or an option is out of range.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1)
    >>> result = MapDecoder(problem).decode([1, 1])
    >>> result.errors.toarray().tolist(), result.exact.tolist()
    ([[0, 1, 0]], [True])
    """

    takes_priors = True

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
        self._solver = MinimumSolver(
            problem.check_matrix,
            mechanism_weights(problem.priors),
            outputs=problem.observables,
            gap_cap=None if gap_cap is None else check_number(gap_cap, "gap_cap", minimum=0),
            threads=self.threads,
        )

    def _decode_one(self, bits: np.ndarray) -> DecodingResult | None:
        if bits.dtype.char == "B" and bits.tobytes().strip(b"\0\1"):
            return None
        return self._decode_packed(np.packbits(bits, bitorder="little")[np.newaxis], None)

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        weights = None
        if priors is not None and len(priors):
            rows = priors[:1] if priors.strides[0] == 0 else priors
            weights = mechanism_weights(np.ascontiguousarray(rows))
        minima = self._solver.solve(packed, weights=weights, budget=self._budget)
        return DecodingResult(
            observables=minima.outputs,
            feasible=minima.found,
            errors=minima.build_errors,
            weights=minima.weights,
            exact=minima.found & minima.proved,
            lower_bounds=minima.lower_bounds,
            gaps=minima.gaps,
            gaps_exact=minima.gaps_proved,
        )
