"""Choosing the stages for a model. Each passes the shots that it doubts to the next."""

import math
from typing import NamedTuple

from tnbp.decoders.fast.model import SplitModel
from tnbp.engine.parity.beliefs.min_sum.messages import UNIT, Disorder
from tnbp.engine.parity.beliefs.min_sum.solver import CALM, STIRRED

# Past so many open rows, a small sweep may lose the best class and still report a wide margin.
_NARROW = 96
_MARGIN = 7.0  # the log odds of the best class against the next
_BUDGET_PER_MECHANISM = 2000
# An odd cycle of defects holds min-sum more firmly than the traps of other models do.
_SHAKEN = STIRRED._replace(noise=3 * UNIT // 4)


class Runs(NamedTuple):
    """Runs of min-sum, fused with those before. None may have found another class."""

    name: str
    runs: int
    iterations: int
    disorder: Disorder
    votes: int  # the runs so far that must have found the class
    patience: float = math.inf  # a shot that took more iterations is in doubt


class Sweep(NamedTuple):
    """A pruned sweep. Unless it is the last stage, it must agree with the runs."""

    name: str
    states: int
    by_sector: bool
    margin: float | None  # None answers every shot


class Exact(NamedTuple):
    """The solver of `MapDecoder`, which answers every shot."""

    name: str
    budget: int


Stage = Runs | Sweep | Exact


def choose_stages(model: SplitModel, effort: float) -> list[Stage]:
    """Min-sum suits wide models, sweeps suit narrow ones, and the exact solver suits graphs."""

    def scaled(amount: int, least: int = 1) -> int:
        return max(round(amount * effort), least)

    def opening(iterations: int, patience: int, disorder: Disorder, votes: int) -> list[Stage]:
        count = scaled(3)
        return [
            Runs("first run", 1, iterations, CALM, 1, patience / max(effort, 1e-9)),
            Runs("ensemble", count, iterations * 4 // 3, disorder, min(scaled(votes), count + 1)),
        ]

    if all(sector.is_graphlike for sector in model.sectors):
        budget = scaled(_BUDGET_PER_MECHANISM * max(model.checks.shape[1], 1000))
        return [*opening(12, 8, _SHAKEN, 2), Exact("map", budget)]
    observed = [sector for sector in model.sectors if len(sector.observables)]
    if all(sector.sweep.width <= _NARROW for sector in observed):
        return [
            *opening(30, 3, STIRRED, 3),
            Sweep("sector sweep", scaled(128, 16), True, _MARGIN * min(effort, 2)),
            Sweep("full sweep", scaled(768, 32), False, None),
        ]
    return [
        *opening(30, 8, STIRRED, 2),
        Runs("large ensemble", scaled(12), 100, STIRRED, scaled(2)),
        Sweep("sector sweep", scaled(2048, 64), True, None),
    ]
