"""Every variable's marginal, from one forward and one backward pass."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tnbp.engine.arithmetic.scaled import ScaledLog
from tnbp.engine.execution.gradients import compile_backward, environments
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.execution.tape import Tape
from tnbp.engine.model.semirings import Array
from tnbp.engine.planning.plan import Plan


class Posterior(NamedTuple):
    """One column for each row of evidence."""

    log_weights: Array
    probabilities: Array  # of the variables' states, end to end


def find_posterior(
    plan: Plan, logs: Sequence[Array], variables: int, threads: int, executor: Executor | None
) -> Posterior:
    """The marginals of the first indices. An open index is the row, and last in every input."""
    sizes = plan.structure.sizes[:variables]
    starts = [0, *accumulate(sizes)]
    task = partial(_posterior_of_slice, ScaledLog(threads), starts)
    found = fold_slices(plan, logs, task, _mix, executor)
    # Rounding in a long product shifts all of a variable's states alike.
    totals = np.add.reduceat(found.probabilities, starts[:-1]).repeat(sizes, axis=0)
    np.divide(found.probabilities, totals, out=found.probabilities, where=totals > 0)
    return found


def _posterior_of_slice(
    arithmetic: ScaledLog, starts: list[int], plan: Plan, part: Slice
) -> Posterior:
    tape = Tape(plan, arithmetic, part.inputs)
    log_weights = arithmetic.store(tape.result).copy()
    probabilities = np.zeros((starts[-1], len(log_weights)))
    if log_weights.max() == -np.inf:
        return Posterior(log_weights, probabilities)
    free, schedule = len(starts) - 1, plan.schedule
    backward, rows = compile_backward(schedule, free), schedule.structure.output
    scales = arithmetic.load(np.where(log_weights > -np.inf, -log_weights, -np.inf))
    marginal = probabilities if rows else probabilities[:, 0]
    for slot, environment in environments(schedule, backward, arithmetic, tape, scales):
        logs, layout = part.inputs[slot], schedule.structure.inputs[slot]
        joint = arithmetic.store(environment).reshape(logs.shape)
        np.exp(np.add(joint, logs, out=joint), out=joint)
        for index in backward.sources[slot]:
            others = [axis for axis, i in enumerate(layout) if i != index and i not in rows]
            marginal[starts[index] : starts[index + 1]] = np.add.reduce(joint, tuple(others))
    for index, state in part.states.items():
        if index < free:
            probabilities[starts[index] + state] = 1
    return Posterior(log_weights, probabilities)


def _mix(first: Posterior, second: Posterior) -> Posterior:
    total = np.logaddexp(first.log_weights, second.log_weights)
    scale = np.where(total > -np.inf, total, 0)
    shares = [np.exp(part.log_weights - scale) * part.probabilities for part in (first, second)]
    return Posterior(total, shares[0] + shares[1])
