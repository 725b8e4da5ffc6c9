"""Kernels of belief propagation. A message is one factor contracted with its other messages.

Everything is a logarithm, in the log semiring or in max-plus. A variable's belief is kept as the
sum of its finite messages and a count of its infinite ones, so that one message can be left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tnbp.engine.arithmetic.kernels.operations import LogSumExp, add
from tnbp.engine.model.semirings import Array
from tnbp.support.compiled.jit import kernel, kernel_step

# On a graph with cycles messages can grow without end. They must not become hard zeros.
_FLOOR = -1e9


class FactorGraph(NamedTuple):
    """Factors of two or more variables. Each `*_starts` array has one more entry than items."""

    state_starts: Array  # of each variable, in priors and beliefs
    priors: Array
    edge_starts: Array  # of each factor
    variables: Array  # of each edge
    message_starts: Array  # of each edge
    table_starts: Array  # of each factor; a parity factor has no entries
    tables: Array
    parities: Array
    maximise: bool


class Messages(NamedTuple):
    """The state of a run."""

    to_variables: Array
    to_factors: Array
    fresh: Array  # new messages to variables, before normalising and damping
    finite: Array
    infinite: Array
    places: Array  # scratch for one table: each edge's state, as a place in the messages
    before: Array  # likewise: the product of the entry and the earlier edges' messages


@kernel_step
def _add(graph: FactorGraph, x: float, y: float) -> float:
    return max(x, y) if graph.maximise else float(add(LogSumExp(), x, y))


@kernel_step
def _count(messages: Messages, state: int, log: float, sign: int) -> None:
    if log > -math.inf:
        messages.finite[state] += sign * log
    else:
        messages.infinite[state] += sign


@kernel
def gather_beliefs(graph: FactorGraph, messages: Messages) -> None:
    """Add up each variable's prior and messages afresh."""
    for state in range(len(graph.priors)):
        messages.finite[state], messages.infinite[state] = 0.0, 0
        _count(messages, state, graph.priors[state], 1)
    for edge in range(len(graph.variables)):
        shift = graph.state_starts[graph.variables[edge]] - graph.message_starts[edge]
        for at in range(graph.message_starts[edge], graph.message_starts[edge + 1]):
            _count(messages, at + shift, messages.to_variables[at], 1)


@kernel_step
def _send_to_factor(graph: FactorGraph, messages: Messages, edge: int) -> None:
    start, stop = graph.message_starts[edge], graph.message_starts[edge + 1]
    shift, top = graph.state_starts[graph.variables[edge]] - start, -math.inf
    for at in range(start, stop):
        own = messages.to_variables[at]
        if messages.infinite[at + shift] > (own == -math.inf):
            messages.to_factors[at] = -math.inf
        else:
            messages.to_factors[at] = messages.finite[at + shift] - (own if own > -math.inf else 0)
        top = max(top, messages.to_factors[at])
        messages.fresh[at] = -math.inf
    if top > -math.inf:
        for at in range(start, stop):
            messages.to_factors[at] -= top


@kernel_step
def _contract_table(graph: FactorGraph, messages: Messages, factor: int) -> None:
    first, end = graph.edge_starts[factor], graph.edge_starts[factor + 1]
    places, before = messages.places, messages.before
    for k in range(end - first):
        places[k] = graph.message_starts[first + k]
    for entry in range(graph.table_starts[factor], graph.table_starts[factor + 1]):
        product = graph.tables[entry]
        if product > -math.inf:
            for k in range(end - first):
                before[k] = product
                product += messages.to_factors[places[k]]
            after = 0.0
            for k in range(end - first - 1, -1, -1):
                at = places[k]
                messages.fresh[at] = _add(graph, messages.fresh[at], before[k] + after)
                after += messages.to_factors[at]
        for k in range(end - first - 1, -1, -1):
            places[k] += 1
            if places[k] < graph.message_starts[first + k + 1]:
                break
            places[k] = graph.message_starts[first + k]


@kernel_step
def _xor(graph: FactorGraph, x0: float, x1: float, y0: float, y1: float) -> tuple[float, float]:
    return _add(graph, x0 + y0, x1 + y1), _add(graph, x0 + y1, x1 + y0)


@kernel_step
def _contract_parity(graph: FactorGraph, messages: Messages, factor: int) -> None:
    """The parity of the bits before each edge, then of those after it: linear in the degree."""
    start = graph.message_starts[graph.edge_starts[factor]]
    stop = graph.message_starts[graph.edge_starts[factor + 1]]
    fresh, incoming = messages.fresh, messages.to_factors
    even, odd = 0.0, -math.inf
    for at in range(start, stop, 2):
        fresh[at], fresh[at + 1] = even, odd
        even, odd = _xor(graph, even, odd, incoming[at], incoming[at + 1])
    even, odd = (-math.inf, 0.0) if graph.parities[factor] else (0.0, -math.inf)
    for at in range(stop - 2, start - 1, -2):
        fresh[at], fresh[at + 1] = _xor(graph, even, odd, fresh[at], fresh[at + 1])
        even, odd = _xor(graph, even, odd, incoming[at], incoming[at + 1])


@kernel_step
def _contract_factor(graph: FactorGraph, messages: Messages, factor: int) -> None:
    for edge in range(graph.edge_starts[factor], graph.edge_starts[factor + 1]):
        _send_to_factor(graph, messages, edge)
    if graph.table_starts[factor] == graph.table_starts[factor + 1]:
        _contract_parity(graph, messages, factor)
    else:
        _contract_table(graph, messages, factor)


@kernel_step
def _send_to_variable(
    graph: FactorGraph, messages: Messages, edge: int, damping: float, at_once: bool
) -> float:
    """Adopt a fresh message. Returns how far it is from the old one, as probabilities."""
    start, stop = graph.message_starts[edge], graph.message_starts[edge + 1]
    shift = graph.state_starts[graph.variables[edge]] - start
    top, change = -math.inf, 0.0
    for at in range(start, stop):
        top = max(top, messages.fresh[at])
    for at in range(start, stop):
        old, new = messages.to_variables[at], messages.fresh[at]
        if new > -math.inf:
            new = max(new - top, _FLOOR)
        change = max(change, abs(math.exp(new) - math.exp(old)))
        if damping and new > -math.inf:
            new += damping * (old - new)
        messages.to_variables[at] = new
        if at_once:
            _count(messages, at + shift, old, -1)
            _count(messages, at + shift, new, 1)
    return change


@kernel
def update_factors(
    graph: FactorGraph, messages: Messages, factors: Array, damping: float, at_once: bool
) -> float:
    """Send these factors' messages, which reach the beliefs `at_once` or at the next gathering."""
    change = 0.0
    for factor in factors:
        _contract_factor(graph, messages, factor)
        for edge in range(graph.edge_starts[factor], graph.edge_starts[factor + 1]):
            change = max(change, _send_to_variable(graph, messages, edge, damping, at_once))
    return change


@kernel
def bethe_terms(graph: FactorGraph, messages: Messages, factors: Array) -> float:
    """The logarithms of these factors' local sums, less those of their edges."""
    total = 0.0
    for factor in factors:
        _contract_factor(graph, messages, factor)
        for edge in range(graph.edge_starts[factor], graph.edge_starts[factor + 1]):
            with_fresh = with_sent = -math.inf
            for at in range(graph.message_starts[edge], graph.message_starts[edge + 1]):
                incoming = messages.to_factors[at]
                with_fresh = _add(graph, with_fresh, incoming + messages.fresh[at])
                with_sent = _add(graph, with_sent, incoming + messages.to_variables[at])
            if min(with_fresh, with_sent) == -math.inf:
                return -math.inf
            total += (with_fresh if edge == graph.edge_starts[factor] else 0.0) - with_sent
    return total


@kernel
def choose_states(graph: FactorGraph, messages: Messages, factors: Array, states: Array) -> None:
    """Give each factor's undecided variables (-1) the best states beside the decided ones.

    Unlike the best state of each belief alone, on a tree this resolves ties consistently.
    """
    for factor in factors:
        first, end = graph.edge_starts[factor], graph.edge_starts[factor + 1]
        for edge in range(first, end):
            _send_to_factor(graph, messages, edge)
        if graph.table_starts[factor] == graph.table_starts[factor + 1]:
            _choose_bits(graph, messages, factor, states)
            continue
        best, choice = -math.inf, -1
        for entry in range(graph.table_starts[factor + 1] - graph.table_starts[factor]):
            product, rest = graph.tables[graph.table_starts[factor] + entry], entry
            for edge in range(end - 1, first - 1, -1):
                start, decided = graph.message_starts[edge], states[graph.variables[edge]]
                rest, state = divmod(rest, graph.message_starts[edge + 1] - start)
                if decided < 0:
                    product += messages.to_factors[start + state]
                elif decided != state:
                    product = -math.inf
            if product > best:
                best, choice = product, entry
        if choice >= 0:
            for edge in range(end - 1, first - 1, -1):
                size = graph.message_starts[edge + 1] - graph.message_starts[edge]
                choice, states[graph.variables[edge]] = divmod(choice, size)


@kernel_step
def _choose_bits(graph: FactorGraph, messages: Messages, factor: int, states: Array) -> None:
    """Each bit's better state, with the least sure one flipped if the parity is then wrong."""
    parity, weakest, margin = graph.parities[factor], -1, math.inf
    for edge in range(graph.edge_starts[factor], graph.edge_starts[factor + 1]):
        variable, at = graph.variables[edge], graph.message_starts[edge]
        if states[variable] < 0:
            lead = messages.to_factors[at + 1] - messages.to_factors[at]
            states[variable] = lead > 0
            if abs(lead) < margin:
                weakest, margin = variable, abs(lead)
        parity ^= states[variable]
    if parity and weakest >= 0:
        states[weakest] ^= 1
