"""Maximising with backpointers, and following them to an assignment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tnbp.engine.arithmetic.base import Compiled
from tnbp.engine.arithmetic.kernels.dispatch import maximise_step
from tnbp.engine.arithmetic.kernels.operations import MaxPlus
from tnbp.engine.arithmetic.scaled import LogTable, ScaledLog
from tnbp.engine.execution.slices import Slice
from tnbp.engine.model.semirings import MAX_PLUS, Array
from tnbp.engine.model.step import Step
from tnbp.engine.planning.plan import Plan


class Optimum(NamedTuple):
    """A logarithm, and states of the maximised indices that attain it."""

    value: float
    states: dict[int, int]


def maximise(threads: int, plan: Plan, part: Slice) -> Optimum:
    """The maximum of one slice of log tables over all its indices."""
    trail = _Trail(threads)
    arithmetic = Compiled(MAX_PLUS, MaxPlus(), np.dtype(np.float64), threads)

    def compute(step: Step, left: Array, right: Array) -> Array:
        return (trail.maximise if step.summed else arithmetic.contract)(step, left, right)

    value = plan.schedule.run(arithmetic, part.inputs, compute)[0]
    return Optimum(float(value), trail.follow(part.states))


def maximise_last(threads: int, plan: Plan, part: Slice) -> Optimum:
    """The maximum over the structure's `last` indices of the sum over the others."""
    trail, last = _Trail(threads), frozenset(plan.structure.last)
    arithmetic = ScaledLog(threads)

    def compute(step: Step, left: LogTable, right: LogTable) -> LogTable:
        if last.isdisjoint(step.summed):
            return arithmetic.contract(step, left, right)
        return LogTable(trail.maximise(step, left.unscale(), right.unscale()))

    value = plan.schedule.run(arithmetic, part.inputs, compute).unscale()[0]
    fixed = {index: state for index, state in part.states.items() if index in last}
    return Optimum(float(value), trail.follow(fixed))


class _Trail:
    """The backpointers of the steps that maximise."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pointers: list[tuple[Step, Array]] = []

    def maximise(self, step: Step, left: Array, right: Array) -> Array:
        best, choices = maximise_step(MaxPlus(), step, left, right, self._threads)
        self._pointers.append((step, choices))
        return best

    def follow(self, fixed: dict[int, int]) -> dict[int, int]:
        states = dict(fixed)
        for step, choices in reversed(self._pointers):
            position = 0
            for index in step.result:
                position = position * step.sizes[index] + states[index]
            choice = int(choices[position])
            for index in reversed(step.summed):
                choice, states[index] = divmod(choice, step.sizes[index])
        return states
