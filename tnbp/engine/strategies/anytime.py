"""Queries that always answer: with a proof where the limits allow one, and otherwise a bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from tnbp.engine.model.semirings import MAX_PLUS, Array
from tnbp.engine.parity.reduction import Reduction
from tnbp.engine.planning.query import EmptyRowError, Query, Strategy
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.order import WIDEST
from tnbp.engine.relaxed.parity_form import BUDGET_GROWTH, ParityForm, attempts
from tnbp.engine.relaxed.partition import FreeEnergyBounds
from tnbp.engine.relaxed.search import OptimumSearch
from tnbp.engine.strategies.auto import choose_strategy, parity_reduction, within_limits
from tnbp.engine.strategies.plain import Plain
from tnbp.engine.strategies.relaxed import RelaxedQuery, Standing, figures, show
from tnbp.engine.strategies.sweep import BySweep
from tnbp.support.compiled.clock import warm_clock
from tnbp.support.errors import TooCostlyError

_NOTHING_YET = Standing(None, -math.inf, math.inf)


class AnytimeMaximum:
    """The search of one row of evidence for its best assignment.

    Attributes:
        standing: Gives what is known. It may be called however `run` has ended.
    """

    def __init__(self, query: Query, seconds: float, seed: int) -> None:
        self._query, self._seconds, self._seed = query, seconds, seed
        self.standing: Callable[[], Standing] = lambda: _NOTHING_YET

    def run(self) -> None:
        """Search until the answer is proved, or a limit is reached."""
        query = self._query
        with warm_clock() as clock:
            effort, reduction = (
                SearchEffort(query.limits, self._seconds, clock),
                parity_reduction(query),
            )
            if reduction is not None and reduction.network.non_negative:
                steps = self._solve_parities(reduction, effort)
            else:
                relaxed = RelaxedQuery(query)
                search = OptimumSearch(relaxed.network, query.limits, effort, self._seed)
                self.standing = partial(relaxed.standing, search.bracket)
                search.guess()
                steps = figures(search.run(), search.bracket)
            show(steps, effort, "ln of the best weight")
        # A contraction cannot be stopped at a time, but may fit limits that a search does not.
        if self._seconds == math.inf and self._is_open():
            with suppress(TooCostlyError):
                self._contract(
                    Plain(query) if reduction is None else choose_strategy(query, "auto")
                )

    def _is_open(self) -> bool:
        standing = self.standing()
        return standing.value < standing.bound

    def _keep(self, standing: Standing) -> None:
        self.standing = lambda: standing

    def _contract(self, strategy: Strategy) -> None:
        try:
            logs, states = strategy.best()
            self._keep(Standing(states[:, 0], float(logs[0]), float(logs[0])))
        except EmptyRowError:
            self._keep(Standing(None, -math.inf, -math.inf))

    def _solve_parities(
        self, reduction: Reduction, effort: SearchEffort
    ) -> Iterator[tuple[float, float]]:
        """The minimum solver on a growing budget, until a sweep is cheaper than going on."""
        form, sweep = _parity_form(reduction), BySweep(self._query, reduction)
        if form.constant == math.inf:
            self._keep(Standing(None, -math.inf, -math.inf))
            return
        effort.is_binding = False  # the first attempt gives an assignment, whatever its budget
        for attempt in attempts(form, effort):
            states, value, bound = self.standing()
            if -attempt.cost > value:
                states, value = attempt.states, -attempt.cost
            bound = value if attempt.proved else max(value, min(bound, -attempt.lower))
            self._keep(Standing(states, value, bound))
            effort.is_binding = True
            yield value, bound
            if self._is_open() and within_limits(sweep) < min(
                BUDGET_GROWTH * effort.spent, effort.left()
            ):
                self._contract(sweep)
            if not self._is_open():
                return


def _parity_form(reduction: Reduction) -> ParityForm:
    values = reduction.network.values(MAX_PLUS)
    off, on = values[reduction.kept].T
    constant = -float(reduction.constants(MAX_PLUS, values)[0] + off.sum())

    def assignment(pattern: Array) -> Array:
        return reduction.assignments(pattern[:, np.newaxis, np.newaxis])[:, 0, 0]

    return ParityForm(reduction.matrix, reduction.parities[0], off - on, 1.0, constant, assignment)


def bound_partition(query: Query, max_table: int | None, seed: int) -> tuple[float, float, float]:
    """A lower bound on ln Z, an upper bound, and an estimate between them."""
    if max_table is None:
        with suppress(TooCostlyError):
            exact = float(choose_strategy(query, "auto").answer())
            return exact, exact, exact
    effort = SearchEffort(query.limits)
    energy = FreeEnergyBounds(RelaxedQuery(query).network, query.limits, effort, seed)
    show(((-energy.upper, -energy.lower) for _ in energy.run(max_table or WIDEST)), effort, "ln Z")
    lower, upper = 0.0 - energy.upper, 0.0 - energy.lower
    estimate = -energy.estimate
    if math.isnan(estimate):
        estimate = (lower + upper) / 2 if lower > -math.inf else upper
    return lower, upper, min(max(estimate, lower), upper)
