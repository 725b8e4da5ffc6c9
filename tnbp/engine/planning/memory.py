"""How much memory a schedule needs, and where a backward pass should recompute to need less."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from tnbp.engine.arithmetic.kernels.dispatch import choice_type
from tnbp.engine.planning.schedule import Schedule


class Keep(enum.Enum):
    """What a forward pass leaves for a backward one."""

    NOTHING = enum.auto()
    BACKPOINTERS = enum.auto()
    TABLES = enum.auto()


class Footprint(NamedTuple):
    """The peak in bytes, and the first step of each stretch whose tables are held together."""

    peak: int
    stretches: tuple[int, ...] = (0,)


def footprint(schedule: Schedule, keep: Keep, itemsize: int, limit: int) -> Footprint:
    """The memory of a run. Tables are recomputed only as far as `limit` demands."""
    working = [entries * itemsize for entries in _working_entries(schedule)]
    if keep is Keep.NOTHING:
        return Footprint(max(working))
    if keep is Keep.BACKPOINTERS:
        peak = pointers = 0
        for step, alive in zip(schedule.steps, working, strict=True):
            pointers += step.size * np.dtype(choice_type(step.terms)).itemsize * (step.terms > 1)
            peak = max(peak, pointers + alive)
        return Footprint(peak)
    budget = sum(schedule.volumes)
    best = _taped(schedule, working, itemsize, budget)
    while best.peak > limit and budget > max(schedule.volumes):
        budget = budget * 2 // 3
        best = min(best, _taped(schedule, working, itemsize, budget))
    return best


def _working_entries(schedule: Schedule) -> list[int]:
    """The entries alive during each step of a plain run, with its inputs and transposed copies."""
    one, volumes = schedule.one, schedule.volumes
    working, alive = [], 0
    for step, operands in zip(schedule.steps, schedule.operands, strict=True):
        alive += step.size + sum([volumes[slot] for slot in operands if slot <= one])
        working.append(alive + (step.matrices.copied() if step.matrices else 0))
        alive -= volumes[operands[0]] + volumes[operands[1]]
    return working


def _taped(schedule: Schedule, working: list[int], itemsize: int, budget: int) -> Footprint:
    """Cut the steps into stretches that make at most `budget` entries each."""
    one, volumes = schedule.one, schedule.volumes
    starts, peak = [0], 0
    crossing = 0  # entries that earlier stretches pass to later ones, held throughout
    taped = 0  # entries that this stretch has made and read
    alive = 0  # entries that were made and are not read yet
    replay = 0  # the bytes that computing this stretch again takes
    for number, operands in enumerate(schedule.operands):
        if taped and taped + volumes[operands[0]] + volumes[operands[1]] > budget:
            starts.append(number)
            # The gradients of what a stretch hands on wait while it is computed again.
            peak = max(peak, replay + alive * itemsize)
            taped = replay = 0
        replay = max(replay, (crossing + taped) * itemsize + working[number])
        alive += volumes[one + 1 + number] - sum([volumes[s] for s in operands if s > one])
        for slot in operands:
            if one < slot <= one + starts[-1]:
                crossing += volumes[slot]
            else:
                taped += volumes[slot]
        # On the way back, the gradients alive mirror the tables alive in a plain run.
        peak = max(peak, (crossing + taped) * itemsize + working[number])
    return Footprint(peak, tuple(starts))
