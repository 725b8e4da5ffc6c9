"""The distance of a narrow model, by the dense sweep in the max-plus semiring.

Its cost does not grow with the distance, so it serves where the cluster search cannot: on codes
with few checks, few logicals, or a long and thin shape.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from tnbp.engine.model.semirings import MAX_PLUS, Array
from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.sweep.dense.backward import best_columns, column_work, plan_rewinding
from tnbp.engine.parity.sweep.dense.walk import Close, Take, Walk
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule, schedule_sweep
from tnbp.support.errors import TooCostlyError

PLANNING_WORK = 50_000  # for each column


class _StoppedError(Exception):
    pass


class _StoppableWalk(Walk):
    stop: np.ndarray

    def rewind(self, halvings: int) -> Iterator[tuple[Take | Close, Array]]:
        for step in super().rewind(halvings):
            if self.stop[0]:
                raise _StoppedError
            yield step


def sweep_flops(model: DistanceModel, memory: int) -> float:
    """About what `sweep_lightest` takes, judged by one logical. Infinite if it does not fit."""
    try:
        schedule = _schedule(model, 0, memory)
    except TooCostlyError:
        return math.inf
    return column_work(schedule) * (model.logicals.shape[0] + 3.0)


def sweep_lightest(model: DistanceModel, effort: Effort, advance: Advance) -> np.ndarray | None:
    """A lightest solution, or None if there is none or the sweep was stopped.

    Raises:
        TooCostlyError: If the sweep for some logical does not fit the memory.
    """
    values, count = np.tile([0.0, -1.0], (model.size, 1)), model.logicals.shape[0]
    parities = np.eye(1, model.checks.shape[0] + 1, model.checks.shape[0], np.uint8)
    best, highest = None, -math.inf
    for logical in range(count):
        schedule = _schedule(model, logical, effort.memory)
        bits, possible, _ = schedule.translate(parities)
        if possible[0]:
            value = Walk(schedule, MAX_PLUS, values, bits[0]).finish(effort.stop)[0]
            if value > highest:
                best, highest = (schedule, bits[0]), value
        if effort.stop[0]:
            return None
        effort.spent += column_work(schedule)
        advance(1 / (count + 3))
    if best is None:
        return None
    walk = _StoppableWalk(best[0], MAX_PLUS, values, best[1])
    walk.stop = effort.stop
    try:
        return np.flatnonzero(best_columns(walk, plan_rewinding(best[0], effort.memory).halvings))
    except _StoppedError:
        return None


def _schedule(model: DistanceModel, logical: int, memory: int) -> SweepSchedule:
    """For the checks, and one logical as a further check."""
    matrix = sp.vstack([model.checks, model.logicals[[logical]]], "csr")
    schedule = schedule_sweep(matrix, matrix.shape[0])
    if plan_rewinding(schedule, memory).peak > memory:
        raise TooCostlyError("the sweep does not fit the memory")
    return schedule
