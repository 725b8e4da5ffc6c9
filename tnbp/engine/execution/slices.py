"""Running a plan's slices, here or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

from tnbp.engine.arithmetic.base import Arithmetic
from tnbp.engine.planning.plan import Plan
from tnbp.support.executors import check_executor, run_batches
from tnbp.support.progress import progress

Result = TypeVar("Result")

# Slices are grouped into at most this many tasks, so that the inputs are not sent for each one.
_TASKS = 128


class Slice(NamedTuple):
    """The states of the sliced indices, and the inputs with those indices fixed."""

    number: int
    states: dict[int, int]
    inputs: Sequence[Any]


def take_slice(plan: Plan, inputs: Sequence[Any], number: int) -> Slice:
    """Slice `number`, as views of the inputs."""
    states, rest = {}, number
    for index in reversed(plan.sliced):
        rest, states[index] = divmod(rest, plan.structure.sizes[index])
    if states:
        inputs = [
            array
            if states.keys().isdisjoint(layout)
            else array[(*[states.get(index, slice(None)) for index in layout], ...)]
            for array, layout in zip(inputs, plan.structure.inputs, strict=True)
        ]
    return Slice(number, states, inputs)


def fold_slices(
    plan: Plan,
    inputs: Sequence[Any],
    task: Callable[[Plan, Slice], Result],
    combine: Callable[[Result, Result], Result],
    executor: Executor | None,
) -> Result:
    """`task` on every slice, combined in order. For an executor, both functions must pickle."""
    check_executor(executor)
    if not plan.sliced:
        return task(plan, Slice(0, {}, inputs))
    length = -(-plan.slices // _TASKS)
    groups = [range(at, min(plan.slices, at + length)) for at in range(0, plan.slices, length)]
    with progress("Contracting slices", plan.slices) as advance:
        if executor is None:
            # One running total in memory, which is what the plan allowed for.
            return _fold_group(plan, inputs, task, combine, range(plan.slices), advance)
        work = partial(_fold_group, plan, inputs, task, combine)
        with closing(run_batches(work, groups, executor)) as finished:
            numbers, total = next(finished)
            advance(len(numbers))
            for numbers, result in finished:
                advance(len(numbers))
                total = combine(total, result)
        return total


def _fold_group(
    plan: Plan,
    inputs: Sequence[Any],
    task: Callable[[Plan, Slice], Result],
    combine: Callable[[Result, Result], Result],
    numbers: range,
    advance: Callable[[int], None] | None = None,
) -> Result:
    total = task(plan, take_slice(plan, inputs, numbers[0]))
    for number in numbers[1:]:
        if advance:
            advance(1)
        total = combine(total, task(plan, take_slice(plan, inputs, number)))
    return total


def contract(
    plan: Plan, arithmetic: Arithmetic, inputs: Sequence[Any], executor: Executor | None = None
) -> Any:
    """The plain contraction: a flat array of elements, in the layout of the output."""
    return fold_slices(plan, inputs, partial(_contract_slice, arithmetic), arithmetic.add, executor)


def _contract_slice(arithmetic: Arithmetic, plan: Plan, part: Slice) -> Any:
    return arithmetic.store(plan.schedule.run(arithmetic, part.inputs))
