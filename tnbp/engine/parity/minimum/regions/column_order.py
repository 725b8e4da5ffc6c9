"""The order in which the sweep takes a network's columns."""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.regions.subproblem import Subproblem
from tnbp.support.compiled.jit import kernel_step

_PROGRESS = record(
    taken="f4",  # of likelihood
    total="f4",
    first="i4",  # in `incident`
    degree="i4",
    pending="i4",
    place="i4",  # in `open_checks`
)


class ColumnOrder(NamedTuple):
    """Memory for ordering."""

    state: Any
    progress: np.ndarray  # one for each check
    likelihoods: np.ndarray  # of each column; zero once it is taken, and for a dropped one
    graded: np.ndarray  # the live columns, dearest first
    incident: np.ndarray  # each check's columns, dearest first
    grade_starts: np.ndarray
    open_checks: np.ndarray
    urgencies: np.ndarray  # beside `open_checks`


def new_order(sub: Subproblem) -> ColumnOrder:
    return ColumnOrder(
        state=counters("open", "widest"),
        progress=np.zeros(len(sub.checks), _PROGRESS),
        likelihoods=np.zeros(len(sub.columns), np.float32),
        graded=np.zeros(len(sub.columns), np.int32),
        incident=np.zeros(len(sub.edges), np.int32),
        grade_starts=np.zeros(tuning.PRICE_GRADES + 1, np.int64),
        open_checks=np.zeros(len(sub.checks), np.int32),
        urgencies=np.zeros(len(sub.checks), np.float32),
    )


@kernel_step(inline=False)
def _grade(price: float, margin: float) -> int:
    return max(tuning.PRICE_GRADES - 1 - int(min(price / margin, 1.0) * tuning.PRICE_GRADES), 0)


@kernel_step(inline=False)
def _grade_columns(sub: Subproblem, order: ColumnOrder, margin: float) -> None:
    """Sort the live columns by grade, and give them their likelihood."""
    starts = order.grade_starts
    for grade in range(tuning.PRICE_GRADES + 1):
        starts[grade] = 0
    for index in range(sub.state.live):
        starts[_grade(sub.columns[sub.live[index]].price, margin) + 1] += 1
    for grade in range(tuning.PRICE_GRADES):
        starts[grade + 1] += starts[grade]
    for index in range(sub.state.live):
        number = sub.live[index]
        price = min(sub.columns[number].price, margin)
        order.graded[starts[_grade(price, margin)]] = number
        starts[_grade(price, margin)] += 1
        order.likelihoods[number] = (
            1.0 / (1.0 + tuning.PRICE_SCALE * price / margin) ** tuning.LIKELIHOOD_POWER
        )


@kernel_step(inline=False)
def _list_incident(sub: Subproblem, order: ColumnOrder) -> None:
    for number in range(sub.state.checks):
        own = order.progress[number]
        own.taken, own.total, own.degree, own.pending = 0.0, 0.0, 0, 0
    for index in range(sub.state.live):
        column = sub.columns[sub.live[index]]
        for place in range(column.first, column.last):
            own = order.progress[sub.edges[place].check]
            own.degree += 1
            own.total += order.likelihoods[sub.live[index]]
    first = 0
    for number in range(sub.state.checks):
        order.progress[number].first = first
        first += order.progress[number].degree
    for index in range(sub.state.live):
        column = sub.columns[order.graded[index]]
        for place in range(column.first, column.last):
            own = order.progress[sub.edges[place].check]
            order.incident[own.first + own.pending] = order.graded[index]
            own.pending += 1
    sub.state.work += costs.ORDERED_EDGE * first


@kernel_step(inline=False)
def _append(sub: Subproblem, order: ColumnOrder, number: int) -> None:
    """Give a column the next place, and update the open checks."""
    state, column, likelihood = order.state, sub.columns[number], order.likelihoods[number]
    order.likelihoods[number], sub.live[sub.state.live] = 0.0, number
    sub.state.live += 1
    state.widest = max(state.widest, state.open + column.last - column.first)
    for place in range(column.first, column.last):
        check = sub.edges[place].check
        own = order.progress[check]
        if own.pending == own.degree:
            own.place, order.open_checks[state.open] = state.open, check
            state.open += 1
        own.pending -= 1
        own.taken += likelihood
        urgency = own.taken / own.total - tuning.COST_OF_OPENING * (own.total - own.taken)
        order.urgencies[own.place] = -np.inf if sub.checks[check].is_sum else urgency
        if own.pending == 0:
            state.open -= 1
            order.open_checks[own.place] = order.open_checks[state.open]
            order.urgencies[own.place] = order.urgencies[state.open]
            order.progress[order.open_checks[own.place]].place = own.place


@kernel_step(inline=False)
def _close(sub: Subproblem, order: ColumnOrder, check: int) -> None:
    """Append what is left of a check's columns, each after its leaders."""
    own = order.progress[check]
    for entry in range(own.first, own.first + own.degree):
        column = sub.columns[order.incident[entry]]
        if order.likelihoods[order.incident[entry]]:
            for place in range(column.first, column.last + 1):
                number = order.incident[entry]
                if place < column.last:
                    number = sub.checks[sub.edges[place].check].leader
                if number != NONE and order.likelihoods[number]:
                    _append(sub, order, number)


@kernel_step(inline=False)
def _next_check(sub: Subproblem, order: ColumnOrder, start: int) -> int:
    """The most urgent open check, or else the one left whose row is nearest to ``start``."""
    best, top = NONE, -np.inf
    for index in range(order.state.open):
        if order.urgencies[index] > top:
            best, top = int(order.open_checks[index]), order.urgencies[index]
    sub.state.work += order.state.open
    if best == NONE:
        for number in range(sub.state.checks):
            nearness = -float(abs(sub.checks[number].row - start))
            if order.progress[number].pending and nearness > top:
                best, top = number, nearness
    return best


@kernel_step(inline=False)
def order_columns(sub: Subproblem, order: ColumnOrder, margin: float, start: int) -> None:
    """Rearrange the live columns, to close next the check that has least left to come."""
    _grade_columns(sub, order, margin)
    _list_incident(sub, order)
    count, sub.state.live, order.state.widest = sub.state.live, 0, 0
    while sub.state.live < count:
        _close(sub, order, _next_check(sub, order, start))
