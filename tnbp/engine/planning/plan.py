"""Planning: find an order, slice it to the memory limit, and refuse what is hopeless."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from contraction_orders import ContractionTree
from tnbp.engine.model.step import Layout, volume
from tnbp.engine.planning.limits import Limits, format_bytes
from tnbp.engine.planning.memory import Footprint, Keep, footprint
from tnbp.engine.planning.order import Hint, Pairs, find_tree, given_tree, thrifty_steps
from tnbp.engine.planning.schedule import Schedule, Structure, compile_schedule
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

# The interpreter's share of a step, in flops: thousands of tiny slices are not free.
_STEP_OVERHEAD = 4000
_LARGEST_CACHED = 5000
# Room for what is not a table: the steps of the backward pass, and the kernels' scratch. A limit
# too small to hold the interpreter's own objects counts the tables alone.
_BYTES_PER_STEP = 1500
_SCRATCH_BYTES = 1 << 18
_SMALLEST_WITH_RESERVE = 1 << 20
# How far past the flop limit more planning time may still rescue a contraction.
_GAIN_OF_A_SEARCH = 2**16
_GAIN_OF_A_LONGER_SEARCH = 2**4
_MOST_ORDERED_AT_ONCE = 10  # so few steps leave a search nothing to find


@dataclass(frozen=True)
class Plan:
    """A structure's order, the indices that are sliced, and the schedule of one slice."""

    structure: Structure
    tree: ContractionTree
    sliced: Layout
    schedule: Schedule
    footprint: Footprint

    @property
    def slices(self) -> int:
        return volume(self.sliced, self.structure.sizes)

    @property
    def flops(self) -> int:
        return self.slices * self.schedule.flops

    @property
    def effort(self) -> int:
        """The flops, with the overhead of each step counted in."""
        return self.flops + self.slices * len(self.schedule.steps) * _STEP_OVERHEAD


def make_plan(
    structure: Structure,
    limits: Limits,
    *,
    keep: Keep = Keep.NOTHING,
    itemsize: int = 8,
    pairs: Pairs | None = None,
    hint: Hint | None = None,
) -> Plan:
    """A plan within the limits, along `pairs` if given."""
    small = len(structure.inputs) <= _LARGEST_CACHED
    return (_cached_plan if small else _plan)(structure, limits, keep, itemsize, pairs, hint)


def _plan(
    structure: Structure,
    limits: Limits,
    keep: Keep,
    itemsize: int,
    pairs: Pairs | None,
    hint: Hint | None,
) -> Plan:
    result = volume(structure.output, structure.sizes)
    if result * itemsize > limits.memory:
        raise TooCostlyError(
            f"the result alone takes {format_bytes(result * itemsize)}, over the memory limit of "
            f"{format_bytes(limits.memory)}: leave fewer indices open, or raise the limit"
        )
    if pairs is None:
        find = _cached_tree if len(structure.inputs) <= _LARGEST_CACHED else find_tree
        tree = find(structure, limits, hint, max(result, limits.memory // (3 * itemsize)))
    else:
        tree = given_tree(structure, pairs)
    memory = limits.memory
    if memory >= _SMALLEST_WITH_RESERVE:
        memory -= min(memory // 4, _BYTES_PER_STEP * len(structure.inputs) + _SCRATCH_BYTES)
    while True:
        refuse_flops(tree, tree.flops, limits, searched=pairs is None)
        plan = _compile(structure, tree, keep, itemsize, memory)
        if plan.slices > 1:
            refuse_flops(tree, plan.effort, limits, searched=pairs is None)
        if plan.footprint.peak <= (memory if tree.size > result else limits.memory):
            return plan
        if tree.size <= result:
            raise advised(
                TooCostlyError,
                f"even sliced, this contraction needs {format_bytes(plan.footprint.peak)}, over "
                f"the memory limit of {format_bytes(limits.memory)}",
                python="raise the limit",
                flags="raise --memory",
            )
        shrink = min(0.5, 2 * memory / plan.footprint.peak)
        tree = tree.slice(max(result, int(tree.size * shrink)))


_cached_tree = lru_cache(maxsize=32)(find_tree)
_cached_plan = lru_cache(maxsize=32)(_plan)


def forget_plans() -> None:
    """Drop the remembered plans, so that the next query plans afresh."""
    _cached_tree.cache_clear()
    _cached_plan.cache_clear()


def _compile(
    structure: Structure, tree: ContractionTree, keep: Keep, itemsize: int, memory: int
) -> Plan:
    inputs, output, sizes, last = structure
    sliced = cast(Layout, tree.sliced)
    if sliced:
        inputs = tuple(tuple(i for i in layout if i not in sliced) for layout in inputs)
    schedule = compile_schedule(Structure(inputs, output, sizes, last), thrifty_steps(tree, sizes))
    total = volume(output, sizes) * itemsize if sliced else 0
    needed = footprint(schedule, keep, itemsize, memory - total)
    return Plan(structure, tree, sliced, schedule, needed._replace(peak=needed.peak + total))


def refuse_flops(
    tree: ContractionTree, flops: int, limits: Limits, *, searched: bool = False, rows: int = 1
) -> None:
    """Refuse work past the limit, with the remedies that could help.

    `searched` says that the order came from the planner, so that more time might improve it.
    """
    if flops <= limits.flops:
        return
    tables = f"tables of up to 2^{tree.log2_size:.1f} entries"
    remedies = [("raise Limits(flops=...)", "raise --flops")]
    if tree.sliced:
        tables += (
            f" in 2^{math.log2(tree.slices):.1f} slices that fit {format_bytes(limits.memory)}"
        )
        remedies.append(("raise Limits(memory=...)", "raise --memory"))
    gain = _GAIN_OF_A_SEARCH if limits.planning_seconds is None else _GAIN_OF_A_LONGER_SEARCH
    if searched and len(tree.steps) > _MOST_ORDERED_AT_ONCE and flops <= gain * limits.flops:
        remedies.append(("set Limits(planning_seconds=...)", "raise --planning-seconds"))
    if rows > 1:
        remedies.append(("pass fewer rows of evidence at a time", "use less evidence"))
    python, flags = (", or ".join(words) for words in zip(*remedies, strict=True))
    error = advised(
        TooCostlyError,
        f"this contraction needs 2^{math.log2(flops):.1f} flops, with {tables}; the limit is "
        f"2^{math.log2(limits.flops):.1f} flops",
        python=python,
        flags=flags,
    )
    vars(error)["flops"] = flops  # for `explain`
    raise error
