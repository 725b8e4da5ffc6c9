"""Belief propagation on any network: local contraction, exact on trees."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tnbp.engine.model.factors import Variable, parity_table
from tnbp.engine.model.semirings import (
    LOG,
    MAX_PLUS,
    MAX_PRODUCT,
    REAL,
    Array,
    Semiring,
    as_semiring,
)
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.model.step import Layout
from tnbp.engine.network import Network, select_variables, simplify_network
from tnbp.engine.planning.query import EmptyRowError, require_weight
from tnbp.engine.relaxed.cluster_beliefs import Propagated, between_clusters
from tnbp.inference.evidence import ImpossibleEvidenceError, impossible
from tnbp.inference.messages import (
    FactorGraph,
    Messages,
    bethe_terms,
    choose_states,
    gather_beliefs,
    update_factors,
)
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

SCHEDULES = ("sweep", "parallel", "serial")
_WORK_PER_CALL = 1 << 22


@dataclass(frozen=True)
class Beliefs:
    """What belief propagation found. On a graph with cycles all of it is approximate.

    Attributes:
        marginals: Each variable's belief, summing to one. Max-product gives max-marginals.
        log_beliefs: Their logarithms, which stay finite where a probability underflows.
        assignment: Each belief's best state; for max-product, chosen to agree where they tie.
        log_partition: The Bethe estimate of ln Z, which is minus the Bethe free energy. For
            max-product it estimates the logarithm of the largest product.
        converged: Whether no message moved by as much as the tolerance in the last iteration.
        iterations: How many ran.
    """

    marginals: dict[Variable, Array]
    log_beliefs: dict[Variable, Array]
    assignment: dict[Variable, int]
    log_partition: float
    converged: bool
    iterations: int


def belief_propagation(
    network: Network,
    *,
    semiring: str | Semiring = "real",
    schedule: str = "sweep",
    iterations: int = 200,
    damping: float = 0.0,
    tolerance: float = 1e-9,
    max_table: int | None = None,
) -> Beliefs:
    """Pass messages until they settle. Factors of one variable count from the start, as priors.

    Args:
        network: Any network with non-negative tables.
        semiring: "real" or "log" for sum-product; "max-product" or "max-plus" for max-product.
        schedule: "sweep" updates the factors in breadth-first order, inwards and then outwards,
            which solves a tree in one iteration. "parallel" updates all of them from the last
            iteration's messages, and "serial" one after another: the dense factors in the
            network's order, then the parity factors.
        iterations: The most to run.
        damping: The weight of the old logarithm in each message to a variable, below 1.
        tolerance: On the change of a message, scaled to a largest entry of one. With 0, every
            iteration runs.
        max_table: Pass the messages between clusters of factors, whose tables have at most so
            many entries. Larger tables are more accurate, and exact once the network's
            contraction fits them. The schedule must be "sweep".

    Returns:
        The beliefs, and whether the messages settled.

    Raises:
        ImpossibleEvidenceError: If the messages rule out every state of a variable.
        InputError: If a table is negative, or an option is out of range.
        TooCostlyError: If the tables of `max_table` would pass the default memory limit.

    >>> from tnbp import Factor
    >>> beliefs = belief_propagation(Network([Factor("ab", [[0, 4], [2, 2]])]))
    >>> beliefs.marginals["b"], beliefs.converged
    (array([0.25, 0.75]), True)
    """
    check_choice(schedule, "schedule", SCHEDULES)
    iterations = check_integer(iterations, "iterations")
    tolerance = check_number(tolerance, "tolerance", minimum=0)
    damping = check_number(damping, "damping", minimum=0, maximum=1)
    if damping == 1:
        raise InputError("damping must be below 1, or no message would ever change")
    simplified = simplify_network(network, propagate_zeros=False)
    maximise = _maximises(as_semiring(semiring))
    try:
        if max_table is None:
            outcome = _between_factors(
                simplified, maximise, schedule, iterations, damping, tolerance
            )
        else:
            max_table = check_integer(max_table, "max_table", minimum=1)
            if schedule != "sweep":
                raise InputError(f'with max_table the schedule must be "sweep", not {schedule!r}')
            outcome = between_clusters(
                simplified, maximise, max_table, iterations, damping, tolerance
            )
    except EmptyRowError:
        raise impossible(network.factors, observed=bool(network.evidence)) from None
    logs, chosen, log_partition, converged, done = outcome
    return Beliefs(
        simplified.distributions(network.sizes, np.exp(logs), zero=0.0, one=1.0),
        simplified.distributions(network.sizes, logs, zero=-math.inf, one=0.0),
        dict(zip(network.sizes, simplified.originals(network.sizes, chosen).tolist(), strict=True)),
        log_partition,
        converged,
        done,
    )


def _between_factors(
    network: Simplified,
    maximise: bool,
    schedule: str,
    iterations: int,
    damping: float,
    tolerance: float,
) -> Propagated:
    graph, constant = _factor_graph(network, maximise)
    messages = _uniform_messages(graph)
    outward = _breadth_first(graph)
    order = np.concatenate([outward[::-1], outward]) if schedule == "sweep" else np.sort(outward)
    calls, at_once = _short_calls(graph, order), schedule != "parallel"
    gather_beliefs(graph, messages)
    done, converged = 0, False
    with progress("Passing messages", iterations) as advance:
        while done < iterations and not converged:
            change = max(update_factors(graph, messages, part, damping, at_once) for part in calls)
            gather_beliefs(graph, messages)
            done, converged = done + 1, change < tolerance
            advance()
    logs, log_partition, chosen = _read_out(graph, messages, _short_calls(graph, outward))
    require_weight(np.asarray(constant + log_partition > -math.inf))
    return Propagated(logs, chosen, constant + log_partition, converged, done)


def decimate(
    network: Network, query: Iterable[Hashable], **options: Any
) -> tuple[dict[Variable, int], Beliefs]:
    """A guess at marginal MAP: fix the surest query variable by sum-product, and repeat.

    Returns the states, and the beliefs with all of them observed.
    """
    variables = select_variables(network, query, "query")
    undecided = list(variables)
    with progress("Fixing query variables", len(undecided)) as advance:
        beliefs = belief_propagation(network, **options)
        while undecided:
            surest = undecided.pop(np.argmax([beliefs.marginals[v].max() for v in undecided]))
            network = network.observe({surest: beliefs.assignment[surest]})
            try:
                beliefs = belief_propagation(network, **options)
            except ImpossibleEvidenceError:
                raise InputError(
                    "belief propagation chose states that contradict each other: "
                    "use the exact method"
                ) from None
            advance()
    return {variable: network.evidence[variable] for variable in variables}, beliefs


def _maximises(semiring: Semiring) -> bool:
    if semiring not in (REAL, LOG, MAX_PRODUCT, MAX_PLUS):
        raise InputError(
            f"belief propagation runs in real, log, max-product or max-plus, not {semiring.name}"
        )
    return semiring in (MAX_PRODUCT, MAX_PLUS)


def _starts(lengths: Iterable[int]) -> Array:
    return np.cumsum([0, *lengths], dtype=np.int64)


def _factor_graph(network: Simplified, maximise: bool) -> tuple[FactorGraph, float]:
    """The arrays that the kernels read, and the logarithm of the factors with no variable."""
    state_starts = _starts(network.sizes)
    priors, constant = np.zeros(state_starts[-1]), 0.0
    layouts, tables, parities = [], [], []
    dense: list[tuple[Layout, Array | None, int]] = [(v, table, 0) for v, table in network.tables]
    for layout, table, parity in dense + [(v, None, parity) for v, parity in network.parities]:
        if len(layout) > 1:
            layouts.append(layout)
            tables.append(np.empty(0) if table is None else LOG.lift(table).reshape(-1))
            parities.append(parity)
            continue
        logs = LOG.lift(parity_table(len(layout), parity) if table is None else table)
        if layout:
            priors[state_starts[layout[0]] : state_starts[layout[0] + 1]] += logs
        else:
            constant += float(logs)
    variables = [variable for layout in layouts for variable in layout]
    graph = FactorGraph(
        state_starts,
        priors,
        _starts(map(len, layouts)),
        np.array(variables, np.int64),
        _starts([network.sizes[variable] for variable in variables]),
        _starts(map(len, tables)),
        np.concatenate([np.empty(0), *tables]),
        np.array(parities, np.int64),
        maximise,
    )
    return graph, constant


def _uniform_messages(graph: FactorGraph) -> Messages:
    edges, states = graph.message_starts[-1], len(graph.priors)
    degree = np.diff(graph.edge_starts).max(initial=0)
    return Messages(
        to_variables=np.zeros(edges),
        to_factors=np.zeros(edges),
        fresh=np.zeros(edges),
        finite=np.zeros(states),
        infinite=np.zeros(states, np.int64),
        places=np.zeros(degree, np.int64),
        before=np.zeros(degree),
    )


def _breadth_first(graph: FactorGraph) -> Array:
    """The factors, each connected part outwards from its first."""
    starts, variables = graph.edge_starts.tolist(), graph.variables.tolist()
    factors_of: dict[int, list[int]] = {}
    for factor in range(len(starts) - 1):
        for variable in variables[starts[factor] : starts[factor + 1]]:
            factors_of.setdefault(variable, []).append(factor)
    seen: dict[int, None] = {}
    for root in range(len(starts) - 1):
        queue = [root]
        for factor in queue:
            if factor not in seen:
                seen[factor] = None
                for variable in variables[starts[factor] : starts[factor + 1]]:
                    queue.extend(factors_of.pop(variable, ()))
    return np.array(list(seen), np.int64)


def _short_calls(graph: FactorGraph, factors: Array) -> list[Array]:
    """Runs of factors that a kernel finishes quickly, so that Ctrl-C gets through."""
    work = (np.diff(graph.table_starts) + 4) * np.diff(graph.edge_starts)
    call = np.cumsum(work[factors]) // _WORK_PER_CALL
    return np.split(factors, np.flatnonzero(np.diff(call)) + 1)


def _read_out(
    graph: FactorGraph, messages: Messages, outward: list[Array]
) -> tuple[Array, float, Array]:
    """Normalised log beliefs, the Bethe estimate, and a state for each free variable."""
    logs = np.where(messages.infinite > 0, -np.inf, messages.finite)
    starts, sizes = graph.state_starts[:-1], np.diff(graph.state_starts)
    tops = np.maximum.reduceat(logs, starts)
    require_weight(tops > -np.inf)
    logs -= tops.repeat(sizes)
    best = np.flatnonzero(logs == 0)
    sums = np.log(np.add.reduceat(np.exp(logs), starts))
    bethe = tops.sum() + sum(bethe_terms(graph, messages, part) for part in outward)
    chosen = np.full(len(sizes), -1)
    if graph.maximise:
        for part in outward:
            choose_states(graph, messages, part, chosen)
    else:
        bethe += sums.sum()
    chosen = np.where(chosen < 0, best[np.searchsorted(best, starts)] - starts, chosen)
    return logs - sums.repeat(sizes), float(bethe), chosen
