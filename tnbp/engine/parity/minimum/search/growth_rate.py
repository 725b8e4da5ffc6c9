"""How fast a region's sweeps grow with their threshold, and so how far the next should go.

All of it affects speed alone. Weights are measured in those of a typical mechanism.
"""

import math

from tnbp.engine.parity.minimum.regions.sweeper import CALLING_WORK, Plan

_FIRST_STRIDE = 0.22
_LONGEST_STRIDE = 0.28  # once tables cost anything
_STRIDE_GROWTH = 1.5  # until then
_WORK_GROWTH = 4.0  # from one sweep to the next, which the strides aim at
_SLOPES = 4.0, 9.0, 13.0  # of the logarithm of a table's work: least, assumed, and greatest
_DISTANT_SLOPE = 8.0
# Plans race once a table will cost some times the rest of its sweep, and again as tables grow.
_FIRST_RACE = 4
_NEXT_RACE = 10


class Pace:
    """What a region's sweeps have cost, and the plan and stride for the next."""

    def __init__(self, typical: float) -> None:
        self.typical, self.plan = typical, Plan()
        self.stride, self.slope = _FIRST_STRIDE * typical, _SLOPES[1] / typical
        self.work = 0.0  # of a table at the weight that is proved
        self.overhead = CALLING_WORK  # the rest of that sweep
        self.raced_at = 0.0

    def forecast(self, stride: float) -> float:
        """The work of a table for a threshold so far above what is proved."""
        return self.work * math.exp(min(self.slope * stride, 50.0))

    def kind_forecast(self, stride: float) -> float:
        """The same for a distant threshold. Growth is steepest at first, and races may lower it."""
        slope = min(self.slope, _DISTANT_SLOPE / self.typical)
        return self.work * math.exp(min(slope * stride, 50.0))

    def wants_race(self, stride: float) -> bool:
        """Whether enough is at stake in the next sweep to try other plans first."""
        return self.forecast(stride) > max(_FIRST_RACE * self.overhead, _NEXT_RACE * self.raced_at)

    def note_race(self, gain: float) -> None:
        """Learn that a new plan is so many times quicker."""
        self.raced_at = max(self.forecast(self.stride), _NEXT_RACE * self.raced_at)
        self.work /= gain

    def note_sweep(self, work: int, overhead: int, stride: float) -> None:
        """Learn from an empty sweep that went ``stride`` above the last."""
        if self.work > CALLING_WORK:
            seen = self.typical * math.log(work / self.work) / max(stride, 1e-9 * self.typical)
            self.slope = (self.slope + min(max(seen, _SLOPES[0]), _SLOPES[2]) / self.typical) / 2
        self.work, self.overhead = work, overhead
        self.stride *= _STRIDE_GROWTH
        if work > CALLING_WORK:
            wanted = math.log(_WORK_GROWTH * (work + overhead) / work) / self.slope
            self.stride = min(self.stride, wanted, _LONGEST_STRIDE * self.typical)

    def note_failure(self, work: int, stride: float) -> None:
        """Learn from a sweep that ran out of work."""
        self.work = max(self.work, 2 * work * math.exp(-self.slope * stride))
        self.stride /= 2
