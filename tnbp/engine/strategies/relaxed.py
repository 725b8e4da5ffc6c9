"""The strategy for maxima past the contraction width: bound, prune, contract and branch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import TROPICAL, Array, from_logs
from tnbp.engine.model.simplify import Simplified, simplify
from tnbp.engine.parity.recognition import NotParityError
from tnbp.engine.planning.limits import format_bytes
from tnbp.engine.planning.query import Cost, Query, Strategy, Task, require_weight
from tnbp.engine.relaxed.bracket import Bracket
from tnbp.engine.relaxed.costs import CostNetwork, cost_network
from tnbp.engine.relaxed.effort import FLOPS_PER_STEP, ExhaustedError, SearchEffort
from tnbp.engine.relaxed.pairwise import is_pairwise
from tnbp.engine.relaxed.search import OptimumSearch
from tnbp.engine.strategies.minimum import UnprovedError
from tnbp.support.advice import advised
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.progress import progress

# An easy search. A hard one has no bound but the limits.
_STEPS_PER_ENTRY, _STEPS_PER_SEARCH = 200, 10**6
_BYTES_PER_ENTRY = 160


class Standing(NamedTuple):
    """Where a search for the maximum stands, in logarithms. With no states the value is -inf."""

    states: Array | None
    value: float
    bound: float


class RelaxedQuery:
    """One row of a query as costs, and the way back to its variables.

    Raises:
        InputError: If a table is negative or complex.
    """

    def __init__(self, query: Query, simplified: Simplified | None = None) -> None:
        self._query = query

        def attempt(simplified: Simplified) -> CostNetwork:
            self._simplified = simplified
            network, self._restriction = cost_network(simplified)
            return network

        arguments = query.factors, query.sizes, query.evidence
        try:  # the kernels propagate zeros far faster
            self.network = attempt(simplified or simplify(*arguments, propagate_zeros=False))
        except InputError:  # but the zeros may remove what is negative
            self.network = attempt(simplify(*arguments, propagate_zeros=True))

    def standing(self, bracket: Bracket) -> Standing:
        """What a search of the costs has found."""
        (cost, states), lower = bracket.incumbent, bracket.lower
        if states is not None:
            free = self._restriction.widen(states)[: len(self._simplified.sizes)]
            states = self._simplified.originals(self._query.sizes, free)
        return Standing(states, 0.0 - cost, 0.0 - min(lower, cost))


def show(steps: Iterator[tuple[float, float]], effort: SearchEffort, name: str) -> None:
    """Run a search to its end or its limits, and show the two figures that it yields."""
    shown = 0.0
    with progress(name, 1.0) as advance, suppress(ExhaustedError):
        for low, high in steps:
            share = effort.share()
            advance(share - shown, f"{name}: {low:.9g} to {high:.9g}")
            shown = share


def figures(steps: Iterator[object], bracket: Bracket) -> Iterator[tuple[float, float]]:
    """After each step of a search, the logarithm of the best weight so far and its bound."""
    return ((-bracket.incumbent.cost, -bracket.lower) for _ in steps)


class ByRelaxation(Strategy):
    """A search for each row of evidence, which proves its answer or raises `UnprovedError`.

    Raises:
        InputError: For a query that is not one maximum.
    """

    name = "relaxed"

    def __init__(self, query: Query, simplified: Simplified | None = None) -> None:
        super().__init__(query)
        if query.semiring not in TROPICAL or (query.output and query.task is Task.CONTRACT):
            raise InputError("it finds maxima over all variables, and this query is another")
        self._simplified = None if query.batch else simplified

    @cached_property
    def _first(self) -> RelaxedQuery:
        return RelaxedQuery(self.query.row(0), self._simplified)

    def cost(self) -> Cost:
        network, limits = self._first.network, self.query.limits
        entries = len(network.entries) + len(network.unary)
        steps = self.query.rows * (_STEPS_PER_SEARCH + _STEPS_PER_ENTRY * entries)
        peak = _BYTES_PER_ENTRY * entries
        if FLOPS_PER_STEP * steps > limits.flops or peak > limits.memory:
            raise advised(
                TooCostlyError,
                f"a search needs at least {FLOPS_PER_STEP * steps:.3g} flops and "
                f"{format_bytes(peak)}; the limits are {limits.flops:.3g} and "
                f"{format_bytes(limits.memory)}",
                python="raise them",
            )
        method = (
            f"bounds, contraction and search over {len(network.sizes):,} variables; "
            "a loose bound costs more"
        )
        return Cost(steps, peak, steps, method)

    def _steps(self, search: OptimumSearch) -> Iterator[object]:
        return search.run()

    def _prove(self, relaxed: RelaxedQuery, effort: SearchEffort) -> Standing:
        search = OptimumSearch(relaxed.network, self.query.limits, effort, seed=0)
        show(figures(self._steps(search), search.bracket), effort, "ln of the best weight")
        standing = relaxed.standing(search.bracket)
        if not search.bracket.is_closed:
            raise advised(
                UnprovedError,
                "the search for the optimum was not proved within the limits, and its logarithm "
                f"lies between {standing.value:.9g} and {standing.bound:.9g}",
                python="raise Limits(flops=...)",
                flags="raise --flops",
            )
        return standing

    def _solve(self) -> list[Standing]:
        self.cost()
        query, effort = self.query, SearchEffort(self.query.limits)
        rows = (RelaxedQuery(query.row(row)) if row else self._first for row in range(query.rows))
        return [self._prove(relaxed, effort) for relaxed in rows]

    def contract(self) -> Array:
        return from_logs(self.query.semiring, np.array([found.value for found in self._solve()]))

    def best(self) -> tuple[Array, Array]:
        rows = self._solve()
        logs = np.array([found.value for found in rows])
        require_weight(logs > -math.inf)
        return logs, np.array([found.states for found in rows]).T


class ByPairwiseMinimum(ByRelaxation):
    """The minimum-weight solver alone, on a network of bits and pairs.

    Raises:
        InputError: For another network or query.
    """

    name = "minimum"

    def __init__(self, query: Query, refusal: NotParityError) -> None:
        if query.semiring not in TROPICAL or query.output or query.batch:
            raise refusal
        super().__init__(query)
        if not is_pairwise(self._first.network):
            raise NotParityError(f"{refusal}, nor is it a network of bits and pairs")

    def cost(self) -> Cost:
        network = self._first.network
        method = (
            f"a linear relaxation and a pruned sweep over {len(network.starts) - 1:,} couplings "
            "and their cycles; a frustrated network costs more"
        )
        return super().cost()._replace(method=method)

    def _steps(self, search: OptimumSearch) -> Iterator[object]:
        return search.solve_as_parity()
