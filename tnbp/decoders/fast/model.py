"""What the stages know of a model. The solvers of the later ones are built when first needed."""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.engine.parity.beliefs.min_sum.solver import GroupedMinSum
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.solver import MinimumSolver
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep
from tnbp.engine.parity.sweep.beam.sector import Sector
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def _sides_by_basis(problem: DecodingProblem) -> np.ndarray | None:
    """0 for the observables and their basis, and 1 for the other basis, if the model has one."""
    if not problem.priors.all():  # a shot's own priors may bring those mechanisms back
        problem = problem.with_priors(np.where(problem.priors > 0, problem.priors, 1e-3))
    try:
        kept = problem.one_basis()[1]
    except InputError:
        return None
    sides = np.repeat([1, 0], [problem.num_detectors, problem.num_observables])
    sides[kept] = 0
    return sides


class SplitModel:
    """A problem with its rows on two sides. Weights here are those of departures, never negative.

    Attributes:
        sectors: one for each side.
        has_one_basis: all observables are on side 0, and side 1 is known to be the other basis.
    """

    def __init__(self, problem: DecodingProblem, weights: np.ndarray, seed: int) -> None:
        self.checks, self.weights = problem.check_matrix, weights
        self.rows = scipy.sparse.vstack([self.checks, problem.observables], "csr")
        self._flips = problem.observables.T.tocsr()
        sides = _sides_by_basis(problem)
        self.has_one_basis, parts = sides is not None, split_into_parts(self.rows, sides)
        self.sectors = [Sector(parts, side, problem.num_detectors) for side in range(2)]
        self.min_sum = GroupedMinSum(self.checks, parts, seed=seed)
        self._is_separable = self._separable(weights)

    @cached_property
    def sweep(self) -> PrunedSweep:
        """The sweep over all mechanisms, with the observables left open."""
        return PrunedSweep(self.rows, self.checks.shape[0])

    @cached_property
    def closed_sweep(self) -> PrunedSweep:
        """The same with the observables given, which finds an error of a chosen class."""
        return PrunedSweep(self.rows, self.rows.shape[0])

    @cached_property
    def exact(self) -> MinimumSolver:
        """The solver of `MapDecoder`."""
        return MinimumSolver(self.checks, self.weights[0])

    def is_separable(self, weights: np.ndarray) -> np.ndarray:
        """For each row of weights: whether any groups of the two sides can be on together."""
        return self._is_separable if weights is self.weights else self._separable(weights)

    def _separable(self, weights: np.ndarray) -> np.ndarray:
        first, second = (sector.stands_alone(weights) for sector in self.sectors)
        return np.asarray(first & second)

    def classes_of(self, errors: scipy.sparse.csr_matrix) -> np.ndarray:
        """(shots, observables) bool: what each row of mechanisms flips."""
        return np.asarray((errors @ self._flips).toarray() & 1 == 1)
