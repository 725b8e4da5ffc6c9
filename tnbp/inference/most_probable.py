"""MAP and marginal MAP: contractions that maximise, with backpointers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from tnbp.engine.execution.backpointers import Optimum, maximise, maximise_last
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, MAX_PLUS
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.network import Network, select_variables, simplify_network
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import Plan
from tnbp.inference.evidence import ImpossibleEvidenceError
from tnbp.support.threads import resolve_threads


@dataclass(frozen=True)
class Explanation:
    """States of variables, and the natural logarithm of the weight that they attain."""

    assignment: dict[Variable, int]
    log_value: float


def most_probable(
    network: Network, *, limits: Limits = DEFAULT_LIMITS, executor: Executor | None = None
) -> Explanation:
    """The assignment that agrees with the evidence and has the largest product of factors.

    >>> from tnbp import Factor
    >>> most_probable(Network([Factor("ab", [[0, 3], [2, 2]])])).assignment
    {'a': 0, 'b': 1}
    """
    simplified = simplify_network(network)
    dense = densify(simplified, MAX_PLUS)
    plan = dense.plan(limits, keep=Keep.BACKPOINTERS)
    task = partial(maximise, resolve_threads(limits.threads))
    optimum = fold_slices(plan, dense.tensors, task, _better, executor)
    return _explain(simplified, network.variables, optimum)


def marginal_map(
    network: Network,
    query: Iterable[Hashable],
    *,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Explanation:
    """The states of the query variables with the largest sum over all other variables.

    >>> from tnbp import Factor
    >>> marginal_map(Network([Factor("ab", [[0, 3], [2, 2]])]), ["a"]).assignment
    {'a': 1}
    """
    variables = select_variables(network, query, "query")
    simplified = simplify_network(network)
    dense = densify(simplified, LOG, last=simplified.layout(variables))
    plan = dense.plan(limits, keep=Keep.BACKPOINTERS)
    task = partial(maximise_last, resolve_threads(limits.threads))
    if set(plan.sliced) <= set(plan.structure.last):
        optimum = fold_slices(plan, dense.tensors, task, _better, executor)
    else:
        # A summed index is sliced only once all query indices are: add slices, then compare.
        totals = fold_slices(plan, dense.tensors, partial(_as_total, task), _add_totals, executor)
        states = max(totals, key=totals.__getitem__)
        optimum = Optimum(totals[states], dict(states))
    return _explain(simplified, variables, optimum)


def _better(first: Optimum, second: Optimum) -> Optimum:
    return second if second.value > first.value else first


_Totals = dict[tuple[tuple[int, int], ...], float]


def _as_total(task: partial[Optimum], plan: Plan, part: Slice) -> _Totals:
    value, states = task(plan, part)
    return {tuple(states.items()): value}


def _add_totals(totals: _Totals, more: _Totals) -> _Totals:
    for states, value in more.items():
        totals[states] = float(np.logaddexp(totals.get(states, -math.inf), value))
    return totals


def _explain(
    simplified: Simplified, variables: Sequence[Variable], optimum: Optimum
) -> Explanation:
    if optimum.value == -math.inf:
        raise ImpossibleEvidenceError
    assignment = {v: int(simplified.original(v, optimum.states)) for v in variables}
    return Explanation(assignment, optimum.value)
