"""Maximising with backpointers, and following them to an assignment."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.arithmetic.base import Compiled
from tnbp.engine.arithmetic.kernels.dispatch import maximise_step
from tnbp.engine.arithmetic.kernels.operations import MaxPlus
from tnbp.engine.arithmetic.scaled import LogTable, ScaledLog
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.model.semirings import MAX_PLUS, Array
from tnbp.engine.model.step import Step, volume
from tnbp.engine.planning.plan import Plan


class Optimum(NamedTuple):
    """For each row of evidence: a logarithm, and states of the maximised indices that attain it."""

    values: Array
    states: Array  # (indices, rows)


def find_optimum(
    plan: Plan, logs: Sequence[Array], threads: int, executor: Executor | None
) -> Optimum:
    """The maximum over all indices but an open one, which is the row."""
    return fold_slices(plan, logs, partial(_maximise, threads), _better, executor)


def find_last_optimum(
    plan: Plan, logs: Sequence[Array], threads: int, executor: Executor | None
) -> Optimum:
    """The maximum over the structure's `last` indices of the sum over the others."""
    task = partial(_maximise_last, threads)
    if set(plan.sliced) <= set(plan.structure.last):
        return fold_slices(plan, logs, task, _better, executor)
    # A summed index is sliced only once all the last ones are: add slices, then compare.
    totals = fold_slices(plan, logs, partial(_as_total, task), _add_totals, executor)
    states = max(totals, key=totals.__getitem__)
    return Optimum(np.array([totals[states]]), np.frombuffer(states, np.int64)[:, np.newaxis])


def _better(first: Optimum, second: Optimum) -> Optimum:
    wins = second.values > first.values
    return Optimum(*[np.where(wins, new, old) for new, old in zip(second, first, strict=True)])


def _as_total(task: partial[Optimum], plan: Plan, part: Slice) -> dict[bytes, float]:
    values, states = task(plan, part)
    return {states.tobytes(): values[0]}


def _add_totals(totals: dict[bytes, float], more: dict[bytes, float]) -> dict[bytes, float]:
    for states, value in more.items():
        totals[states] = np.logaddexp(totals.get(states, -np.inf), value)
    return totals


def _maximise(threads: int, plan: Plan, part: Slice) -> Optimum:
    trail = _Trail(threads)
    arithmetic = Compiled(MAX_PLUS, MaxPlus(), np.dtype(np.float64), threads)

    def compute(step: Step, left: Array, right: Array) -> Array:
        return (trail.maximise if step.summed else arithmetic.contract)(step, left, right)

    values = plan.schedule.run(arithmetic, part.inputs, compute)
    return Optimum(values, trail.follow(plan, part.states))


def _maximise_last(threads: int, plan: Plan, part: Slice) -> Optimum:
    trail, last = _Trail(threads), frozenset(plan.structure.last)
    arithmetic = ScaledLog(threads)

    def compute(step: Step, left: LogTable, right: LogTable) -> LogTable:
        if last.isdisjoint(step.summed):
            return arithmetic.contract(step, left, right)
        return LogTable(trail.maximise(step, left.unscale(), right.unscale()))

    values = plan.schedule.run(arithmetic, part.inputs, compute).unscale()
    fixed = {index: state for index, state in part.states.items() if index in last}
    return Optimum(values, trail.follow(plan, fixed))


class _Trail:
    """The backpointers of the steps that maximise."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pointers: list[tuple[Step, Array]] = []

    def maximise(self, step: Step, left: Array, right: Array) -> Array:
        best, choices = maximise_step(MaxPlus(), step, left, right, self._threads)
        self._pointers.append((step, choices))
        return best

    def follow(self, plan: Plan, fixed: dict[int, int]) -> Array:
        _, rows, sizes, _ = plan.structure
        # Plain integers where there is one row, since they are several times faster than arrays.
        states: list[Any] = [fixed.get(index, 0) for index in range(len(sizes))]
        for index in rows:
            states[index] = np.arange(sizes[index])
        for step, choices in reversed(self._pointers):
            position = 0
            for index in step.result:
                position = position * sizes[index] + states[index]
            choice = choices[position].astype(np.int64) if rows else int(choices[position])
            for index in reversed(step.summed):
                choice, states[index] = divmod(choice, sizes[index])
        table = np.empty((len(sizes), volume(rows, sizes)), np.int64)
        for index, state in enumerate(states):
            table[index] = state
        return table
