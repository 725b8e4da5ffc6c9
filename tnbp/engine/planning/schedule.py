"""A contraction tree compiled to a flat list of steps, and the forward pass over it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tnbp.engine.arithmetic.base import Arithmetic, Table
from tnbp.engine.model.step import Layout, Step, make_step, volume
from tnbp.support.progress import progress


class Structure(NamedTuple):
    """A network without its values. Indices count from zero, and no term repeats one."""

    inputs: tuple[Layout, ...]
    output: Layout
    sizes: tuple[int, ...]
    last: Layout = ()  # marginal MAP's indices, eliminated only from tables that have no other


@dataclass(frozen=True, eq=False)
class Schedule:
    """Steps over numbered slots: the inputs, then the semiring's one, then each step's result.

    Every slot but the one's is read exactly once, and the last is the answer.
    """

    structure: Structure
    operands: list[tuple[int, int]]
    steps: list[Step]
    volumes: list[int]  # of each slot
    flops: int

    @property
    def one(self) -> int:
        """The slot of the semiring's one. Step k writes slot `one + 1 + k`."""
        return len(self.structure.inputs)

    def run(
        self,
        arithmetic: Arithmetic,
        inputs: Sequence[Any],
        compute: Callable[[Step, Table, Table], Table] | None = None,
    ) -> Table:
        """Contract everything, dropping each table once it is read. `compute` does the steps."""
        compute = compute or arithmetic.contract
        one, load = self.one, arithmetic.load
        held: dict[int, Table] = {}

        def take(slot: int) -> Table:
            if slot > one:
                return held.pop(slot)
            return load(inputs[slot]) if slot < one else arithmetic.one()

        with progress("Contracting", self.flops) as advance:
            for number, (step, (left, right)) in enumerate(
                zip(self.steps, self.operands, strict=True)
            ):
                held[one + 1 + number] = compute(step, take(left), take(right))
                advance(step.size * step.terms)
        return held.popitem()[1]


def compile_schedule(structure: Structure, pairs: Iterable[tuple[int, int]]) -> Schedule:
    """The steps of a tree, given as pairs in which pair k makes tensor `len(inputs) + k`."""
    inputs, output, sizes = structure[:3]
    waiting = frozenset(structure.last)
    one = len(inputs)
    layouts = [*inputs, ()]
    volumes = [volume(layout, sizes) for layout in layouts]
    holders = Counter([index for layout in (*inputs, output) for index in layout])
    operands: list[tuple[int, int]] = []
    steps: list[Step] = []

    def emit(left: int, right: int, final: bool) -> int:
        if volumes[left] < volumes[right]:
            left, right = right, left
        for index in layouts[right]:
            holders[index] -= index in layouts[left]
        summed = tuple([index for index in layouts[left] if holders[index] == 1])
        if waiting and not waiting.issuperset(layouts[left] + layouts[right]):
            summed = tuple([index for index in summed if index not in waiting])
        result = output if final and not waiting else None
        step = make_step(layouts[left], layouts[right], summed, sizes, result)
        operands.append((left, right))
        steps.append(step)
        layouts.append(step.result)
        volumes.append(step.size)
        slot = len(layouts) - 1
        ready = waiting and waiting.issuperset(step.result) and has_private(slot)
        return emit(slot, one, final) if ready else slot

    def has_private(slot: int) -> bool:
        return any(holders[index] == 1 for index in layouts[slot])

    def operand(tensor: int) -> int:
        """The slot of a tensor. An input first sums the indices that it alone has."""
        if tensor >= one:
            return results[tensor - one]
        return emit(tensor, one, False) if has_private(tensor) else tensor

    results: list[int] = []
    for first, second in pairs:
        results.append(emit(operand(first), operand(second), len(results) == one - 2))
    if one < 2:
        emit(0, one, True)
    flops = sum(step.size * step.terms for step in steps)
    return Schedule(structure, operands, steps, volumes, flops)
