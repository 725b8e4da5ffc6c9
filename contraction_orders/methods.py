"""The optimisers by name. A method builds trees in some ways, and may refine them."""

import importlib
import random
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from contraction_orders.builders.elimination import elimination_steps
from contraction_orders.builders.greedy import greedy_steps
from contraction_orders.builders.sweep import breadth_first_line, sweep_steps
from contraction_orders.hypergraph import Hypergraph, Step


class Attempt(NamedTuple):
    """What a builder is given. It may return None if time has expired or it passes `ceiling`."""

    graph: Hypergraph
    seed: int
    expired: Callable[[], bool]
    ceiling: float  # log2 flops

    def rng(self) -> random.Random:
        return random.Random(self.seed)


class Builder(NamedTuple):
    build: Callable[[Attempt], list[Step] | None]
    nanoseconds_per_pin: int  # nominal; a pin is one index of one tensor
    overhead: int = 0

    def nanoseconds(self, pins: int) -> int:
        return self.overhead + pins * self.nanoseconds_per_pin


class Method(NamedTuple):
    """Each of `opening` runs once. Then trials take `starts` in turn, and refine if asked."""

    opening: tuple[Builder, ...]
    starts: tuple[Builder, ...] = ()
    anneal: bool = False
    subtrees: bool = False
    exact: bool = False
    unrefined: tuple[Builder, ...] = ()  # these join the opening when no trial is to follow


def _eliminate(attempt: Attempt, *, by_fill: bool) -> list[Step] | None:
    def abandon(log_flops: float) -> bool:
        return log_flops > attempt.ceiling or attempt.expired()

    return elimination_steps(attempt.graph, attempt.rng(), by_fill=by_fill, abandon=abandon)


def _spectral_sweep(attempt: Attempt) -> list[Step]:
    from contraction_orders.builders.spectral import spectral_line

    return sweep_steps(attempt.graph, spectral_line(attempt.graph, attempt.rng(), attempt.expired))


@cache
def has_metis() -> bool:
    """Whether pymetis loads. It has no wheel for Windows, or for Linux on Arm."""
    try:
        importlib.import_module("contraction_orders.builders.dissection")
    except ImportError:
        return False
    return True


def _dissect(attempt: Attempt) -> list[Step] | None:
    if not has_metis():
        return _eliminate(attempt, by_fill=True)
    from contraction_orders.builders.dissection import dissection_steps

    return dissection_steps(attempt.graph, attempt.rng())


GREEDY = Builder(lambda a: greedy_steps(a.graph, None, a.expired), 20_000)
_NOISY_GREEDY = Builder(lambda a: greedy_steps(a.graph, a.rng(), a.expired), 25_000)
_MIN_DEGREE = Builder(lambda a: _eliminate(a, by_fill=False), 15_000)
_MIN_FILL = Builder(lambda a: _eliminate(a, by_fill=True), 40_000)
_GIVEN_SWEEP = Builder(lambda a: sweep_steps(a.graph, range(len(a.graph.inputs))), 4_000)
_RIM_SWEEP = Builder(lambda a: sweep_steps(a.graph, breadth_first_line(a.graph, a.rng())), 5_000)
_SPECTRAL_SWEEP = Builder(_spectral_sweep, 8_000, overhead=10_000_000)
_DISSECTION = Builder(_dissect, 12_000, overhead=5_000_000)

METHODS = {
    "auto": Method(
        opening=(GREEDY, _GIVEN_SWEEP, _RIM_SWEEP),
        starts=(
            *(_DISSECTION, _SPECTRAL_SWEEP, _DISSECTION, _MIN_FILL),
            *(_DISSECTION, _SPECTRAL_SWEEP, _NOISY_GREEDY, _MIN_DEGREE),
        ),
        anneal=True,
        subtrees=True,
        exact=True,
        unrefined=(_MIN_DEGREE, _DISSECTION, _SPECTRAL_SWEEP, _MIN_FILL),
    ),
    "exact": Method((), exact=True),
    "greedy": Method((GREEDY,), (_NOISY_GREEDY,)),
    "min-degree": Method((_MIN_DEGREE,), (_MIN_DEGREE,)),
    "min-fill": Method((_MIN_FILL,), (_MIN_FILL,)),
    "sweep": Method((_GIVEN_SWEEP, _RIM_SWEEP), (_SPECTRAL_SWEEP, _RIM_SWEEP)),
    "dissection": Method((_DISSECTION,), (_DISSECTION,)),
    "subtrees": Method((GREEDY,), (_NOISY_GREEDY,), subtrees=True),
    "anneal": Method((GREEDY,), (_NOISY_GREEDY,), anneal=True),
}
