"""The look-ahead of a pruned sweep: how readily the remaining columns flip each open row.

Belief propagation runs back and forth along the sweep, with one shot in each lane of a vector. Its
last pass, backwards, leaves at every edge the odds that the row's later columns have odd parity.
These odds only rank states, so they need not be bounds, and no reported probability contains them.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, maximum, minimum, select, splat, store

SHOTS = 16  # float32 lanes
_ROUND_TRIPS = 2
# Short cycles make messages overconfident, and the sweep would then drop the rival classes. So a
# message lies between the square of its prior odds and this multiple of their root.
_CEILING = 5.0
_LEAST_ODDS = np.float32(1e-12)


class ColumnOdds(NamedTuple):
    """Odds of the columns, (groups of shots, columns, SHOTS), or (1, columns, 1) for all shots."""

    priors: np.ndarray
    ceilings: np.ndarray  # of their messages


class LookAheadMessages(NamedTuple):
    """The first three hold a vector of odds in each row."""

    behind: np.ndarray  # for each row: of odd parity among the columns that this pass has taken
    ahead: np.ndarray  # for each edge: the same among the columns that it has yet to reach
    incoming: np.ndarray  # for each edge of one column: of the column, according to the row
    fired: np.ndarray  # for each row: the lanes in which its parity is odd
    ahead_bits: np.ndarray  # the memory of ``ahead``, as flat integers


def as_column_odds(odds: np.ndarray) -> ColumnOdds:
    """Lay out (1 or shots, columns) odds for ``look_ahead``."""
    priors = np.maximum(odds.astype(np.float32), _LEAST_ODDS)[:, :, np.newaxis]
    if len(odds) > 1:
        groups = -(-len(odds) // SHOTS)
        priors = np.resize(priors, (groups, SHOTS, odds.shape[1])).transpose(0, 2, 1)
    priors = np.array(priors, order="C")
    return ColumnOdds(priors, _CEILING * np.sqrt(priors))


def new_messages(edges: Edges) -> LookAheadMessages:
    """Room for the messages of one group of shots."""
    rows = int(edges.rows.max(initial=-1)) + 1
    sizes = rows, len(edges.rows), int(np.diff(edges.starts).max(initial=0))
    behind, ahead, incoming = (aligned_zeros((size, SHOTS), np.float32) for size in sizes)
    return LookAheadMessages(
        behind, ahead, incoming, np.zeros(rows, np.int64), ahead.view(np.int32).ravel()
    )


@kernel_step
def _of_column(odds: np.ndarray, group: int, column: int) -> Any:
    if odds.shape[2] == 1:
        return splat(odds[0, column, 0])
    return load(odds, group * odds.shape[1] + column)


@kernel_step
def _pass_on(messages: LookAheadMessages, edge: int, row: int, message: Any) -> None:
    passed = load(messages.behind, row)
    store(messages.ahead, edge, passed)
    store(messages.behind, row, (passed + message) / (passed * message + 1))


@kernel_step
def _propagate(
    edges: Edges, beliefs: ColumnOdds, group: int, messages: LookAheadMessages, backward: bool
) -> None:
    starts, ends, rows = edges.starts, edges.given_ends, edges.rows
    behind, ahead, incoming, fired, _ = messages
    for step in range(len(ends)):
        column = len(ends) - 1 - step if backward else step
        first, last = starts[np.uint64(column)], ends[np.uint64(column)]
        belief = prior = _of_column(beliefs.priors, group, column)
        for edge in range(first, last):
            row = rows[np.uint64(edge)]
            before, after, lanes = load(behind, row), load(ahead, edge), fired[np.uint64(row)]
            odd, even = before + after + _LEAST_ODDS, before * after + 1
            odds = select(lanes, even, odd) / select(lanes, odd, even)
            store(incoming, edge - first, odds)
            belief = belief * odds
        floor, ceiling = prior * prior, _of_column(beliefs.ceilings, group, column)
        for edge in range(first, last):
            message = minimum(maximum(belief / load(incoming, edge - first), floor), ceiling)
            _pass_on(messages, edge, rows[np.uint64(edge)], message)


@kernel_step
def _forget(messages: LookAheadMessages) -> None:
    for row in range(len(messages.behind)):
        store(messages.behind, row, splat(np.float32(0)))


@kernel_step(inline=False)
def look_ahead(
    edges: Edges,
    beliefs: ColumnOdds,
    wanted: np.ndarray,
    first_shot: int,
    messages: LookAheadMessages,
) -> None:
    """Fill ``messages.ahead`` for the group of shots that starts at ``first_shot``."""
    group = first_shot // SHOTS
    for row in range(len(messages.fired)):
        messages.fired[row] = 0
    for lane in range(min(SHOTS, len(wanted) - first_shot)):
        for row in range(len(messages.fired)):
            messages.fired[row] |= np.int64(wanted[first_shot + lane, row]) << lane
    _forget(messages)
    for column in range(len(edges.given_ends) - 1, -1, -1):
        for edge in range(edges.starts[column], edges.given_ends[column]):
            _pass_on(messages, edge, edges.rows[edge], _of_column(beliefs.priors, group, column))
    for number in range(2 * _ROUND_TRIPS):
        _forget(messages)
        _propagate(edges, beliefs, group, messages, number % 2 == 1)
