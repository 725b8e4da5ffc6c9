"""The strategy that answers tropical queries on a parity network with the minimum-weight solver."""

from __future__ import annotations

import numpy as np

from tnbp.engine.model.semirings import MAX_PLUS, MAX_PRODUCT, Array, from_logs
from tnbp.engine.parity.known import known_matrix
from tnbp.engine.parity.reduction import Reduction
from tnbp.engine.planning.query import Cost, Query, Strategy, require_weight
from tnbp.engine.relaxed.effort import FLOPS_PER_STEP
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

# An easy search, for each entry of the matrix. A hard one has no bound but the budget.
_STEPS_PER_ENTRY = 50
_BYTES_PER_ENTRY = 200
_STEPS_PER_SEARCH = 2000


class UnprovedError(TooCostlyError):
    """A search spent its budget before it had proved its answer."""


class ByMinimum(Strategy):
    """One search for each row of evidence and each value of the output.

    Attributes:
        budget: The steps that one search may take. Searches that were proved are not repeated if
            it is raised after an `UnprovedError`.
    """

    name = "minimum"

    def __init__(self, query: Query, reduction: Reduction) -> None:
        super().__init__(query)
        self._reduction = reduction
        self._opened = reduction.matrix.shape[0] - reduction.closing
        self.searches = query.rows << self._opened
        self.budget = int(min(query.limits.flops / FLOPS_PER_STEP, 1e18))
        self._proved = np.zeros(0, np.bool_)

    @property
    def unproved(self) -> int:
        """How many searches are not proved yet."""
        return self.searches - int(self._proved.sum())

    def cost(self) -> Cost:
        matrix, limits = self._reduction.matrix, self.query.limits
        steps = self.searches * (_STEPS_PER_SEARCH + _STEPS_PER_ENTRY * matrix.nnz)
        held = self.searches * (32 + sum(matrix.shape))
        if self.searches > 1 and (held > limits.memory or steps > limits.flops):
            raise TooCostlyError(
                f"{self.searches:,} searches for a minimum are past the limits: leave fewer "
                "variables open, or pass fewer rows of evidence"
            )
        method = (
            f"a linear relaxation and a pruned sweep over {matrix.shape[1]:,} bits and "
            f"{matrix.shape[0]:,} checks; a hard syndrome costs more"
        )
        return Cost(steps, held + _BYTES_PER_ENTRY * matrix.nnz, steps, method)

    def _solve(self) -> tuple[Array, Array]:
        """The logarithm that each search attains, and its (searches, columns) pattern."""
        reduction, query = self._reduction, self.query
        values = reduction.network.values(MAX_PLUS)
        off, on = values[reduction.kept].T
        if not len(self._proved):
            self.cost()
            self._proved, self._found = np.zeros((2, self.searches), np.bool_)
            self._patterns = np.zeros((self.searches, len(off)), np.uint8)
        todo = np.flatnonzero(~self._proved)
        syndromes = reduction.parities[todo >> self._opened]
        outputs = todo[:, np.newaxis] >> np.arange(self._opened)[::-1] & 1
        syndromes[:, reduction.closing :] ^= outputs.astype(np.uint8)
        solver = known_matrix(reduction.matrix, reduction.closing).solver(off - on, query.threads)
        minima = solver.solve(np.packbits(syndromes, axis=1, bitorder="little"), budget=self.budget)
        self._proved[todo], self._found[todo] = minima.proved, minima.found
        self._patterns[todo] = minima.errors.toarray()
        constants = reduction.constants(MAX_PLUS, values).repeat(1 << self._opened)
        if not (self._proved | (constants == -np.inf)).all():
            raise advised(
                UnprovedError,
                f"the search for the optimum was not proved in {self.budget:,} steps, and the "
                "network is too wide for a contraction within the limits",
                python="raise Limits(flops=...)",
                flags="raise --flops",
            )
        logs = constants + [np.where(pattern, on, off).sum() for pattern in self._patterns]
        return np.where(self._found, logs, -np.inf), self._patterns

    def contract(self) -> Array:
        semiring = self.query.semiring
        tables = from_logs(semiring, self._solve()[0].reshape(self.query.rows, -1))
        if semiring is MAX_PRODUCT and self._reduction.network.whole:
            tables = tables.round()
        return self._reduction.expand(tables, semiring)

    def best(self) -> tuple[Array, Array]:
        logs, patterns = self._solve()
        require_weight(logs > -np.inf)
        return logs, self._reduction.assignments(patterns.T[..., np.newaxis])[..., 0]
