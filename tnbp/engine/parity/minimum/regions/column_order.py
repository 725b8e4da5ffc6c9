"""The order in which the sweep takes a network's columns."""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.regions.subproblem import Network
from tnbp.support.compiled.jit import kernel, kernel_step

_GRADES = 8  # of price; each check takes its dearest columns first
# A column's promise is 1 at no price, and falls as a power of 1 + _PRICE_SCALE * price / margin.
# Cheap columns make most of the states. A steeper fall lets them alone decide the order, while a
# gentler one closes checks with many dear columns sooner.
_PRICE_SCALE = 0.8
_PROMISE_POWER = 4
# A check is urgent by the share of its promise that is taken, less this much of what is to come.
# The first kills wrong states early, and the second avoids opening many new checks.
_COST_OF_OPENING = 0.005

_PROGRESS = record(
    taken="f4",  # of promise
    total="f4",
    first="i4",  # in `incident`
    degree="i4",
    pending="i4",
    place="i4",  # in `open_checks`
)


class Order(NamedTuple):
    """Memory for ordering."""

    state: Any
    progress: np.ndarray  # one for each check
    promises: np.ndarray  # of each column; zero once it is taken, and for a dropped one
    graded: np.ndarray  # the live columns, dearest first
    incident: np.ndarray  # each check's columns, dearest first
    grade_starts: np.ndarray
    open_checks: np.ndarray
    urgencies: np.ndarray  # beside `open_checks`


def new_order(net: Network) -> Order:
    return Order(
        state=counters("open", "widest"),
        progress=np.zeros(len(net.checks), _PROGRESS),
        promises=np.zeros(len(net.columns), np.float32),
        graded=np.zeros(len(net.columns), np.int32),
        incident=np.zeros(len(net.edges), np.int32),
        grade_starts=np.zeros(_GRADES + 1, np.int64),
        open_checks=np.zeros(len(net.checks), np.int32),
        urgencies=np.zeros(len(net.checks), np.float32),
    )


@kernel_step(inline=False)
def _grade(price: float, margin: float) -> int:
    return max(_GRADES - 1 - int(min(price / margin, 1.0) * _GRADES), 0)


@kernel_step(inline=False)
def _grade_columns(net: Network, order: Order, margin: float) -> None:
    """Sort the live columns by grade, and give them their promise."""
    starts = order.grade_starts
    for grade in range(_GRADES + 1):
        starts[grade] = 0
    for index in range(net.state.live):
        starts[_grade(net.columns[net.live[index]].price, margin) + 1] += 1
    for grade in range(_GRADES):
        starts[grade + 1] += starts[grade]
    for index in range(net.state.live):
        number = net.live[index]
        price = min(net.columns[number].price, margin)
        order.graded[starts[_grade(price, margin)]] = number
        starts[_grade(price, margin)] += 1
        order.promises[number] = 1.0 / (1.0 + _PRICE_SCALE * price / margin) ** _PROMISE_POWER


@kernel_step(inline=False)
def _list_incident(net: Network, order: Order) -> None:
    for number in range(net.state.checks):
        own = order.progress[number]
        own.taken, own.total, own.degree, own.pending = 0.0, 0.0, 0, 0
    for index in range(net.state.live):
        column = net.columns[net.live[index]]
        for place in range(column.first, column.last):
            own = order.progress[net.edges[place].check]
            own.degree += 1
            own.total += order.promises[net.live[index]]
    first = 0
    for number in range(net.state.checks):
        order.progress[number].first = first
        first += order.progress[number].degree
    for index in range(net.state.live):
        column = net.columns[order.graded[index]]
        for place in range(column.first, column.last):
            own = order.progress[net.edges[place].check]
            order.incident[own.first + own.pending] = order.graded[index]
            own.pending += 1
    net.state.work += 20 * first


@kernel_step(inline=False)
def _append(net: Network, order: Order, number: int) -> None:
    """Give a column the next place, and update the open checks."""
    state, column, promise = order.state, net.columns[number], order.promises[number]
    order.promises[number], net.live[net.state.live] = 0.0, number
    net.state.live += 1
    state.widest = max(state.widest, state.open + column.last - column.first)
    for place in range(column.first, column.last):
        check = net.edges[place].check
        own = order.progress[check]
        if own.pending == own.degree:
            own.place, order.open_checks[state.open] = state.open, check
            state.open += 1
        own.pending -= 1
        own.taken += promise
        urgency = own.taken / own.total - _COST_OF_OPENING * (own.total - own.taken)
        order.urgencies[own.place] = -np.inf if net.checks[check].is_sum else urgency
        if own.pending == 0:
            state.open -= 1
            order.open_checks[own.place] = order.open_checks[state.open]
            order.urgencies[own.place] = order.urgencies[state.open]
            order.progress[order.open_checks[own.place]].place = own.place


@kernel_step(inline=False)
def _close(net: Network, order: Order, check: int) -> None:
    """Append what is left of a check's columns, each after its leaders."""
    own = order.progress[check]
    for entry in range(own.first, own.first + own.degree):
        column = net.columns[order.incident[entry]]
        if order.promises[order.incident[entry]]:
            for place in range(column.first, column.last + 1):
                number = order.incident[entry]
                if place < column.last:
                    number = net.checks[net.edges[place].check].leader
                if number != NONE and order.promises[number]:
                    _append(net, order, number)


@kernel_step(inline=False)
def _next_check(net: Network, order: Order, start: int) -> int:
    """The most urgent open check, or else the one left whose row is nearest to ``start``."""
    best, top = NONE, -np.inf
    for index in range(order.state.open):
        if order.urgencies[index] > top:
            best, top = int(order.open_checks[index]), order.urgencies[index]
    net.state.work += order.state.open
    if best == NONE:
        for number in range(net.state.checks):
            nearness = -float(abs(net.checks[number].row - start))
            if order.progress[number].pending and nearness > top:
                best, top = number, nearness
    return best


@kernel(allocates=False)
def order_columns(net: Network, order: Order, margin: float, start: int) -> None:
    """Rearrange the live columns, to close next the check that has least left to come."""
    _grade_columns(net, order, margin)
    _list_incident(net, order)
    count, net.state.live, order.state.widest = net.state.live, 0, 0
    while net.state.live < count:
        _close(net, order, _next_check(net, order, start))
