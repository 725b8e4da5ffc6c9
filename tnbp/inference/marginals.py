"""Every variable's marginal, from one forward and one backward pass."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tnbp.engine.arithmetic.scaled import ScaledLog
from tnbp.engine.execution.gradients import compile_backward, environments
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.execution.tape import Tape
from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.network import Network, simplify_network
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import Plan
from tnbp.inference.evidence import ImpossibleEvidenceError
from tnbp.support.threads import resolve_threads


class _Posterior(NamedTuple):
    log_weight: float
    probabilities: Array  # of the free variables' states, end to end


def marginals(
    network: Network, *, limits: Limits = DEFAULT_LIMITS, executor: Executor | None = None
) -> dict[Variable, Array]:
    """Each variable's distribution given the evidence. Observed variables are included.

    >>> from tnbp import Factor
    >>> marginals(Network([Factor("ab", [[0, 4], [2, 2]])]))
    {'a': array([0.5, 0.5]), 'b': array([0.25, 0.75])}
    """
    simplified = simplify_network(network)
    dense = densify(simplified, LOG)
    plan = dense.plan(limits, keep=Keep.TABLES)
    starts = [0, *accumulate(simplified.sizes)]
    task = partial(_posterior_of_slice, ScaledLog(resolve_threads(limits.threads)), starts)
    log_weight, probabilities = fold_slices(plan, dense.tensors, task, _mix, executor)
    if log_weight == -math.inf:
        raise ImpossibleEvidenceError
    # Rounding in a long product shifts all of a variable's states alike.
    probabilities /= np.add.reduceat(probabilities, starts[:-1]).repeat(simplified.sizes)
    return simplified.distributions(network.sizes, probabilities, zero=0.0, one=1.0)


def _posterior_of_slice(
    arithmetic: ScaledLog, starts: list[int], plan: Plan, part: Slice
) -> _Posterior:
    tape = Tape(plan, arithmetic, part.inputs)
    log_weight = float(arithmetic.store(tape.result)[0])
    probabilities = np.zeros(starts[-1])
    if log_weight == -math.inf:
        return _Posterior(log_weight, probabilities)
    free, schedule = len(starts) - 1, plan.schedule
    backward = compile_backward(schedule, free)
    for slot, environment in environments(schedule, backward, arithmetic, tape):
        logs, layout = part.inputs[slot], schedule.structure.inputs[slot]
        joint = np.exp(arithmetic.store(environment).reshape(logs.shape) + logs - log_weight)
        for index in backward.sources[slot]:
            others = tuple([axis for axis, other in enumerate(layout) if other != index])
            probabilities[starts[index] : starts[index + 1]] = np.add.reduce(joint, others)
    for index, state in part.states.items():
        if index < free:
            probabilities[starts[index] + state] = 1
    return _Posterior(log_weight, probabilities)


def _mix(first: _Posterior, second: _Posterior) -> _Posterior:
    total = float(np.logaddexp(first.log_weight, second.log_weight))
    if total == -math.inf:
        return first
    shares = [math.exp(part.log_weight - total) * part.probabilities for part in (first, second)]
    return _Posterior(total, shares[0] + shares[1])
