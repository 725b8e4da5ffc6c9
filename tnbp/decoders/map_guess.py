"""Good errors without a proof, for the shots that are hard to prove."""

import numpy as np
import scipy.sparse

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.engine.parity.errors import replace_rows, weigh
from tnbp.problems.problem import DecodingProblem

_ITERATIONS = 50
_WORK_PER_EDGE = 4 * _ITERATIONS
_MOST_RUNS = 100
_SPREAD = 0.3  # of the logarithm of the factors on the weights
_HEAVIEST = 700.0  # a possible mechanism must not round to an impossible one


class Guesser:
    """The lightest answer of several BP+OSD runs, which differ by fixed factors on the weights."""

    def __init__(self, problem: DecodingProblem, budget: int, threads: int) -> None:
        self._runs = min(budget // (_WORK_PER_EDGE * problem.check_matrix.nnz + 1) + 1, _MOST_RUNS)
        self._decoder = BpOsdDecoder(
            problem,
            method="sum-product",
            iterations=_ITERATIONS,
            damping=0.5,
            osd_order=60,
            threads=threads,
        )

    def improve(
        self,
        syndromes: np.ndarray,
        weights: np.ndarray,
        errors: scipy.sparse.csr_matrix,
        totals: np.ndarray,
    ) -> tuple[scipy.sparse.csr_matrix, np.ndarray]:
        """Errors no heavier than those given, and their weights: infinite only if none exists."""
        random = np.random.default_rng(0)
        for run in range(self._runs):
            factors = random.lognormal(0, _SPREAD if run else 0, weights.shape[1])
            odds = np.where(weights < np.inf, np.exp(-np.minimum(weights * factors, _HEAVIEST)), 0)
            priors = odds / (1 + odds)
            guess = self._decoder.decode_batch(
                syndromes, priors=priors[0] if len(priors) == 1 else priors, bit_packed=True
            )
            assert guess.errors is not None
            guessed = weigh(guess.errors, weights, guess.feasible)
            lighter = np.flatnonzero(guessed < totals)
            errors = replace_rows(errors, lighter, guess.errors[lighter])
            totals = np.minimum(totals, guessed)
        return errors, totals
