"""Choosing the stages for a model. Each passes the shots that it doubts to the next."""

import math
from typing import NamedTuple

from tnbp.decoders.fast.model import SplitModel
from tnbp.engine.parity.beliefs.min_sum.messages import UNIT, Disorder
from tnbp.engine.parity.beliefs.min_sum.solver import PERSISTENT

_FEW_DETECTORS = 32  # the exact solver is then as quick as the rest
# Past so many open rows, a small sweep may lose the best class and still report a wide margin.
_NARROW = 96
_VERY_NARROW = 64  # up to here a large sweep of both bases repays its time
_SECTOR_MARGIN, _FULL_MARGIN = 8.5, 3.5  # the log odds of the best class against the next
_BUDGET_PER_MECHANISM, _QUICK_BUDGET_PER_MECHANISM = 2000, 200
# The exact solver's time follows the fired detectors, and min-sum's follows all of them.
_SPARSE_SHARE = 0.03
# The first run's noise only breaks ties. The runs that check it have no memory, which would lead
# them all to the same wrong answer. On graphs they are short, and take more noise to differ.
_FIRST = Disorder(noise=UNIT // 12, memory=1300, spread=0, period=2)
_CHECKING = Disorder(noise=UNIT // 3, memory=0, spread=0, period=4)
_CHECKING_ON_GRAPHS = Disorder(noise=3 * UNIT // 4, memory=0, spread=0, period=8)


class Runs(NamedTuple):
    """Runs of min-sum, fused with those before."""

    name: str
    runs: int
    iterations: int
    disorder: Disorder
    votes: int  # the runs so far that must have found the class
    dissent: int = 0  # those that may have found another
    patience: float = math.inf  # a shot that took more iterations is in doubt


class Sweep(NamedTuple):
    """A pruned sweep. Unless it is the last stage, it must also agree with the one before."""

    name: str
    states: int
    by_sector: bool
    margin: float | None  # None answers every shot


class Exact(NamedTuple):
    """The solver of `MapDecoder`. It answers every shot, unless ``most_fired`` is given.

    Then it tries only the shots with no more fired detectors, and passes on what it cannot prove.
    """

    name: str
    budget: int
    most_fired: int | None = None


Stage = Runs | Sweep | Exact


def choose_stages(model: SplitModel, effort: float) -> list[Stage]:
    """Min-sum suits wide models, sweeps narrow ones, and the exact solver sparse shots."""

    def scaled(amount: int, least: int = 1) -> int:
        return max(round(amount * effort), least)

    def first_run(iterations: int, patience: int) -> Runs:
        return Runs("first run", 1, iterations, _FIRST, 1, 0, patience / max(effort, 1))

    detectors, size = model.checks.shape[0], max(model.checks.shape[1], 1000)
    exact = Exact("map", scaled(_BUDGET_PER_MECHANISM * size))
    if detectors <= _FEW_DETECTORS:
        return [exact]
    sparse = int(_SPARSE_SHARE * detectors) + 1
    quick = Exact("quick map", _QUICK_BUDGET_PER_MECHANISM * size, sparse)
    if model.min_sum.is_graphlike:
        few, more = scaled(6), scaled(12)
        dissent = (few + more) // 4
        return [
            quick,
            first_run(8, 7),
            Runs("ensemble", few, 3, _CHECKING_ON_GRAPHS, few + 1),
            Runs("large ensemble", more, 6, _CHECKING_ON_GRAPHS, few + more + 1 - dissent, dissent),
            exact,
        ]
    width = max((s.sweep.width for s in model.sectors if len(s.observables)), default=0)
    if width <= _NARROW:
        full = Sweep("full sweep", scaled(512, 32), False, None)
        if not len(model.sectors[1].detectors):  # with no groups, runs gain little on the proof
            return [quick._replace(most_fired=detectors), full]
        opening: list[Stage] = [
            quick,
            first_run(16, 3 if effort >= 1 else 8),
            Runs("ensemble", scaled(3), 20, _CHECKING, scaled(3, 2)),
            Sweep("sector sweep", scaled(256, 16), True, _SECTOR_MARGIN * min(effort, 2)),
        ]
        if width > _VERY_NARROW:
            return [*opening, full]
        return [
            *opening,
            Sweep("full sweep", scaled(256, 32), False, _FULL_MARGIN * min(effort, 2)),
            Sweep("large sweep", scaled(2048, 64), False, None),
        ]
    return [
        first_run(30, 8 if effort >= 1 else 30),
        Runs("ensemble", scaled(3), 40, _CHECKING, scaled(2)),
        Runs("large ensemble", scaled(8), 60, PERSISTENT, scaled(2)),
        Sweep("sector sweep", scaled(4096, 64), True, None),
    ]
