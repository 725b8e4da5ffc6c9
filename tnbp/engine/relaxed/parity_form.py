"""The minimum-weight solver as a method of a search, on budgets that grow."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import Array
from tnbp.engine.parity.minimum.solver import Minima, MinimumSolver
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.support.threads import new_stop_flag

_FIRST_STEPS = 10**7
_FIRST_STEPS_PER_ENTRY = 4000
_SETUP_STEPS_PER_ENTRY = 15_000  # for each attempt, which the solver does not count
_STEPS_PER_BYTE = 32  # a sweep fills its tables no faster, so the budget bounds its memory
_TIE = 2e-9  # of the weight of an error, within which the solver counts another as tied

BUDGET_GROWTH = 8


class ParityForm(NamedTuple):
    """Columns that meet the checks cost `constant + scale * weights @ columns`."""

    checks: scipy.sparse.csr_matrix
    parities: Array
    weights: Array
    scale: float
    constant: float
    assignment: Callable[[Array], Array]  # the network's states, from the columns


class Attempt(NamedTuple):
    """What one budget gave. With no states and an infinite bound, the checks have no solution."""

    states: Array | None
    cost: float
    lower: float
    proved: bool


def first_budget(checks: scipy.sparse.csr_matrix) -> int:
    """The steps within which an easy problem is proved."""
    return int(_FIRST_STEPS + _FIRST_STEPS_PER_ENTRY * checks.nnz)


def attempts(form: ParityForm, effort: SearchEffort) -> Iterator[Attempt]:
    """Solve until the answer is proved, or the largest budget that the limits allow has failed."""
    if not form.checks.shape[0]:
        cost = form.constant + form.scale * float(np.minimum(form.weights, 0).sum())
        yield Attempt(form.assignment((form.weights < 0).astype(np.uint8)), cost, cost, True)
        return
    solver, budget, tried = MinimumSolver(form.checks, form.weights), first_budget(form.checks), 0
    syndrome = np.packbits(form.parities[np.newaxis], axis=1, bitorder="little")
    while (
        budget := int(max(1, min(budget, effort.left(), _STEPS_PER_BYTE * effort.memory)))
    ) > tried:
        minima = _solve_in_time(solver, syndrome, budget, effort)
        if minima is not None:
            yield _read(form, minima)
            effort.spend(2 * minima.work[0] + _SETUP_STEPS_PER_ENTRY * form.checks.nnz)
            tried, budget = 2 * budget, BUDGET_GROWTH * budget
        effort.spend(0)


def _solve_in_time(
    solver: MinimumSolver, syndrome: Array, budget: int, effort: SearchEffort
) -> Minima | None:
    """None if it was stopped, which compilation can cause while the effort still has time."""
    stop = new_stop_flag()
    timer = threading.Timer(
        min(effort.seconds - effort.clock(), threading.TIMEOUT_MAX), stop.fill, [1]
    )
    if effort.is_binding and effort.seconds < math.inf:
        timer.start()
    try:
        minima = solver.solve(syndrome, budget=budget, stop=stop)
    finally:
        timer.cancel()
    return None if stop[0] else minima


def _read(form: ParityForm, minima: Minima) -> Attempt:
    if not minima.found[0]:
        return Attempt(None, math.inf, math.inf, True)
    pattern = minima.errors.toarray()[0].astype(np.uint8)
    cost = form.constant + form.scale * float(form.weights @ pattern)
    lower = minima.lower_bounds[0] - _TIE * np.abs(form.weights).sum()
    lower = cost if minima.proved[0] else form.constant + form.scale * float(lower)
    return Attempt(form.assignment(pattern), cost, lower, bool(minima.proved[0]))
