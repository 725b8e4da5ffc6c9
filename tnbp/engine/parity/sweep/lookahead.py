"""The look-ahead of a pruned sweep: how readily the remaining columns flip each open row.

Belief propagation runs back and forth along the sweep. Its last pass, backwards, leaves at every
edge the odds that the row's later columns have odd parity. These odds only rank states, so they
need not be bounds, and no probability that the sweep reports contains them.
"""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.route import Edges
from tnbp.support.compiled.jit import kernel

_ROUND_TRIPS = 2
# Short cycles make messages overconfident, and the sweep would then drop the rival classes. So a
# message may reach only a multiple of the root of its prior odds, and the gains are tempered.
_CEILING = 4.0
_TEMPER = 0.9
_FLOOR = 1e-300


class Messages(NamedTuple):
    """Odds, all of them."""

    behind: np.ndarray  # (rows,) of odd parity among the columns that this pass has taken
    ahead: np.ndarray  # (edges,) the same among the row's columns that it has yet to reach
    incoming: np.ndarray  # (edges,) for the column, according to the row


def new_messages(edges: Edges) -> Messages:
    count = len(edges.rows)
    return Messages(np.zeros(edges.rows.max(initial=0) + 1), np.zeros(count), np.zeros(count))


@kernel
def _start(edges: Edges, odds: np.ndarray, messages: Messages) -> None:
    """A backward pass in which every column sends its prior odds."""
    behind, ahead, _ = messages
    behind[:] = 0.0
    for column in range(len(odds) - 1, -1, -1):
        for edge in range(edges.starts[column], edges.given_ends[column]):
            ahead[edge] = passed = behind[edges.rows[edge]]
            behind[edges.rows[edge]] = (passed + odds[column]) / (1 + passed * odds[column])


@kernel
def _propagate(
    edges: Edges, odds: np.ndarray, wanted: np.ndarray, messages: Messages, backward: bool
) -> None:
    starts, ends, rows = edges.starts, edges.given_ends, edges.rows
    behind, ahead, incoming = messages
    behind[:] = 0.0
    for step in range(len(odds)):
        column = np.uint64(len(odds) - 1 - step if backward else step)
        first, last = np.uint64(starts[column]), np.uint64(ends[column])
        belief, ceiling = odds[column], _CEILING * math.sqrt(odds[column])
        for edge in range(first, last):
            row = np.uint64(rows[edge])
            odd, even = behind[row] + ahead[edge] + _FLOOR, 1 + behind[row] * ahead[edge]
            incoming[edge] = even / odd if wanted[row] else odd / even
            belief *= incoming[edge]
        for edge in range(first, last):
            row = np.uint64(rows[edge])
            message = min(max(belief / incoming[edge], odds[column] ** 3 + _FLOOR), ceiling)
            ahead[edge] = passed = behind[row]
            behind[row] = (passed + message) / (1 + passed * message)


@kernel
def look_ahead(
    edges: Edges, odds: np.ndarray, wanted: np.ndarray, messages: Messages, gains: np.ndarray
) -> None:
    """``gains[edge]``: what the score of a state gains while that row is still to be flipped."""
    _start(edges, odds, messages)
    for number in range(2 * _ROUND_TRIPS):
        _propagate(edges, odds, wanted, messages, number % 2 == 1)
    for edge, ahead in enumerate(messages.ahead):
        gains[edge] = _TEMPER * math.log(ahead) if ahead > 0 else 0.0
