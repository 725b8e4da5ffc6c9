"""A forward pass that keeps its tables, so that the steps can be walked in reverse."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from tnbp.engine.arithmetic.base import Arithmetic, Table
from tnbp.engine.planning.plan import Plan
from tnbp.support.progress import progress


class Tape:
    """One slice, contracted. Only its last stretch is held; the others are computed again."""

    def __init__(self, plan: Plan, arithmetic: Arithmetic, inputs: Sequence[Any]) -> None:
        self._schedule, self._arithmetic, self._inputs = plan.schedule, arithmetic, inputs
        bounds = (*plan.footprint.stretches, len(plan.schedule.steps))
        self._stretches = [range(start, stop) for start, stop in pairwise(bounds)]
        self._held: dict[int, Table] = {}
        with progress("Contracting", plan.schedule.flops) as advance:
            for stretch in self._stretches:
                for flops in self._play(stretch, keep=stretch is self._stretches[-1]):
                    advance(flops)
        self.result = self._held[plan.schedule.one + len(plan.schedule.steps)]

    def rewind(self) -> Iterator[tuple[int, Table, Table]]:
        """Each step's number and operands, last step first. Tables are freed on the way."""
        schedule, held = self._schedule, self._held
        with progress("Going back", schedule.flops) as advance:
            for stretch in reversed(self._stretches):
                if stretch is not self._stretches[-1]:
                    for _ in self._play(stretch, keep=True):
                        advance(0)
                for number in reversed(stretch):
                    held.pop(schedule.one + 1 + number, None)
                    left, right = schedule.operands[number]
                    yield number, self._take(left), self._take(right)
                    advance(schedule.steps[number].size * schedule.steps[number].terms)

    def _take(self, slot: int) -> Table:
        return self._arithmetic.one() if slot == self._schedule.one else self._held.pop(slot)

    def _play(self, stretch: range, *, keep: bool) -> Iterator[int]:
        """Run steps, giving each one's flops. Tables from earlier stretches are always kept."""
        schedule, held, one = self._schedule, self._held, self._schedule.one
        for number in stretch:
            step, slots = schedule.steps[number], schedule.operands[number]
            tables = [
                self._arithmetic.load(self._inputs[slot]) if slot < one else self._take(slot)
                for slot in slots
            ]
            held[one + 1 + number] = self._arithmetic.contract(step, *tables)
            for slot, table in zip(slots, tables, strict=True):
                if (keep and slot != one) or one < slot <= one + stretch.start:
                    held[slot] = table
            yield step.size * step.terms
