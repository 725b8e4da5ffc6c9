"""What a search has spent, and the exception that ends it."""

from __future__ import annotations

import math
from collections.abc import Callable

from tnbp.engine.planning.limits import Limits

FLOPS_PER_STEP = 256
"""What one step of a search counts for under the flop limit. It chases pointers, on one lane."""

STEPS_PER_CALL = 10**7
"""A step is about a nanosecond. A kernel returns after so many, so that Ctrl-C gets through."""

_TRUSTED_SECONDS = 0.2  # until so many have passed, the nominal pace counts for more than the real


class ExhaustedError(Exception):
    """The steps or the seconds are used up."""


class SearchEffort:
    """Counts steps, so that a search with no time limit takes the same course on every run.

    Attributes:
        is_binding: False during work that must end whatever the limits.
    """

    def __init__(
        self, limits: Limits, seconds: float = math.inf, clock: Callable[[], float] = lambda: 0.0
    ) -> None:
        self.steps, self.memory = limits.flops / FLOPS_PER_STEP, limits.memory
        self.seconds, self.clock = seconds, clock
        self.spent = 0.0
        self.is_binding = True

    def spend(self, steps: float) -> None:
        """Count work that is about to be done, or was done a moment ago."""
        self.spent += steps
        if self.is_binding and (self.spent > self.steps or self.clock() >= self.seconds):
            raise ExhaustedError

    def left(self) -> float:
        """The steps that remain, and that the time allows at the pace so far."""
        elapsed = self.clock()
        pace = (self.spent + _TRUSTED_SECONDS * 1e9) / (elapsed + _TRUSTED_SECONDS)
        return min(self.steps - self.spent, pace * (self.seconds - elapsed))

    def share(self) -> float:
        """How much of the nearer limit is used, from 0 to 1."""
        by_time = self.clock() / self.seconds if self.seconds else 1.0
        return min(1.0, max(self.spent / self.steps, by_time))
