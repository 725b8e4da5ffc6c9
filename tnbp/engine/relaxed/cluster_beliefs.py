"""Belief propagation between the clusters of an elimination, for sums and for maxima."""

from __future__ import annotations

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.planning.limits import Limits, format_bytes
from tnbp.engine.planning.query import EmptyRowError
from tnbp.engine.relaxed.clusters import bytes_of, copies_of
from tnbp.engine.relaxed.costs import cost_network, starts_of
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.interfaces import InterfaceMessages, link_pieces
from tnbp.engine.relaxed.order import WIDEST
from tnbp.engine.relaxed.pieces import divided_forest
from tnbp.engine.relaxed.relaxation import MiniBuckets, soft_minima
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress


class Propagated(NamedTuple):
    """Normalised log beliefs of the free variables' states, a state for each, and how it ended."""

    logs: Array
    states: Array
    log_partition: float
    converged: bool
    iterations: int


def between_clusters(
    simplified: Simplified,
    maximise: bool,
    max_table: int,
    iterations: int,
    damping: float,
    tolerance: float,
) -> Propagated:
    """Pass messages until they settle, or raise `EmptyRowError` if they leave no assignment."""
    (network, kept), effort = cost_network(simplified), SearchEffort(Limits(flops=math.inf))
    max_table = min(max_table, WIDEST)
    forest = divided_forest(network, max_table, effort)
    linked = (
        link_pieces(network, max_table, copies_of(forest), effort) if copies_of(forest) else None
    )
    forest = forest if linked is None else linked.forest
    if bytes_of(forest) > effort.memory:
        raise advised(
            TooCostlyError,
            f"clusters of {max_table:,} entries need {format_bytes(bytes_of(forest))}, over the "
            f"memory limit of {format_bytes(effort.memory)}",
            python="lower max_table",
            flags="lower --max-table",
        )
    buckets = (
        MiniBuckets(network, forest, effort, hard=maximise)
        if linked is None
        else InterfaceMessages(linked, effort, hard=maximise)
    )
    done, change = 0, math.inf
    with progress("Passing messages", iterations) as advance:
        for change in islice(buckets.propagate(damping), max(iterations, 1)):
            done += 1
            advance()
            if change < tolerance:
                break
    estimate = math.inf if math.isnan(change) else buckets.bethe_estimate()
    if estimate == math.inf:
        raise EmptyRowError(0)
    costs = buckets.beliefs()
    costs -= soft_minima(costs, network.firsts, hard=False).repeat(network.sizes)
    least = np.flatnonzero(
        costs == soft_minima(costs, network.firsts, hard=True).repeat(network.sizes)
    )
    states = (
        buckets.decode()
        if maximise
        else least[np.searchsorted(least, network.firsts[:-1])] - network.firsts[:-1]
    )
    # The running parities come last, and have two states each.
    count = len(simplified.sizes)
    firsts = starts_of(np.array(simplified.sizes + [2] * (len(kept.fixed) - count), np.int64))
    logs = np.full(firsts[-1], -math.inf)
    logs[firsts[:-1] + kept.fixed] = 0.0
    logs[firsts[kept.variables]] = -math.inf
    logs[firsts[kept.variables].repeat(network.sizes) + kept.states] = -costs
    converged = buckets.is_exact or change < tolerance
    return Propagated(logs[: firsts[count]], kept.widen(states)[:count], -estimate, converged, done)
