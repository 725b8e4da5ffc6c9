"""The backward pass: the environments of inputs, in the semiring of the forward pass.

A table's environment is the contraction of everything else, with the table's indices open. In
the real semiring it is the gradient of the answer.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from tnbp.engine.arithmetic.base import Arithmetic, Table
from tnbp.engine.execution.tape import Tape
from tnbp.engine.model.step import Layout, Step, make_step
from tnbp.engine.planning.schedule import Schedule

# Bounds on the search for cheap inputs, which keep it linear.
_CANDIDATES = 8
_CLIMB = 8


class Backward(NamedTuple):
    """The part of a backward pass that reaches every wanted index."""

    # For each slot that needs an environment: the step, and whether its parent's is on the left.
    steps: dict[int, tuple[Step, bool]]
    sources: dict[int, list[int]]  # for some inputs, the indices that are read from them


_compiled: WeakKeyDictionary[Schedule, dict[int, Backward]] = WeakKeyDictionary()


def compile_backward(schedule: Schedule, wanted: int) -> Backward:
    """A backward pass to one input for each of the indices below `wanted`, and no further."""
    known = _compiled.setdefault(schedule, {})
    if wanted not in known:
        needed, sources = _choose_sources(schedule, wanted)
        steps = {}
        for step, (left, right) in zip(schedule.steps, schedule.operands, strict=True):
            if left in needed:
                steps[left] = _environment_step(schedule, step, step.left, step.right, right)
            if right in needed:
                steps[right] = _environment_step(schedule, step, step.right, step.left, left)
        known[wanted] = Backward(steps, sources)
    return known[wanted]


def environments(
    schedule: Schedule, backward: Backward, arithmetic: Arithmetic, tape: Tape, scales: Table
) -> Iterator[tuple[int, Table]]:
    """Each source, with its environment times `scales`, which is a table over the output."""
    one = schedule.one
    pending = {one + len(schedule.steps): scales}
    for number, left, right in tape.rewind():
        outer = pending.pop(one + 1 + number, None)
        for slot, sibling in zip(schedule.operands[number], (right, left), strict=True):
            if slot in backward.steps:
                step, outer_first = backward.steps[slot]
                tables: Any = (outer, sibling) if outer_first else (sibling, outer)
                pending[slot] = arithmetic.contract(step, *tables)
                if slot < one:
                    yield slot, pending.pop(slot)
        # Otherwise these would still be held while the tape computes its next stretch.
        left = right = outer = sibling = tables = None


def _environment_step(
    schedule: Schedule, step: Step, own: Layout, sibling: Layout, sibling_slot: int
) -> tuple[Step, bool]:
    outer_first = step.size >= schedule.volumes[sibling_slot]
    left, right = (step.result, sibling) if outer_first else (sibling, step.result)
    summed = tuple([index for index in left if index not in own])
    return make_step(left, right, summed, step.sizes, own), outer_first


def _choose_sources(schedule: Schedule, wanted: int) -> tuple[set[int], dict[int, list[int]]]:
    """Every environment costs as much as a forward step, so cover the indices with few."""
    one, steps = schedule.one, schedule.steps
    parent = {slot: number for number, pair in enumerate(schedule.operands) for slot in pair}
    holders = defaultdict(list)
    for slot, layout in enumerate(schedule.structure.inputs):
        # The environment of an input without the open indices would be a sum over them.
        for index in layout if all(i in layout for i in schedule.structure.output) else ():
            holders[index].append(slot)
    needed = {one + len(steps)}
    unread = dict.fromkeys(index for step in steps for index in step.summed if index < wanted)

    def require(slot: int) -> None:
        while slot not in needed:
            needed.add(slot)
            slot = one + 1 + parent[slot]

    def price(slot: int) -> float:
        """The flops that an input would add, for each unread index that comes with them."""
        flops = 0
        for _ in range(_CLIMB):
            step = steps[parent[slot]]
            layout = step.left if schedule.operands[parent[slot]][0] == slot else step.right
            flops += step.size * step.terms
            slot = one + 1 + parent[slot]
            if slot in needed:
                break
        return flops / max(1, sum([index in unread for index in layout]))

    for number, step in enumerate(steps):
        if any(index < wanted for index in step.summed):
            require(one + 1 + number)
    sources = {}
    for index in list(unread):
        if index in unread:
            slot = min(holders[index][:_CANDIDATES], key=price)
            require(slot)
            sources[slot] = [i for i in schedule.structure.inputs[slot] if i in unread]
            for read in sources[slot]:
                del unread[read]
    return needed, sources
