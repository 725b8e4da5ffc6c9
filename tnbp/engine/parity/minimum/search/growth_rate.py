"""How fast a region's sweeps grow with their threshold, and so how far the next should go.

All of it affects speed alone. Weights are measured in those of a typical mechanism.
"""

import math

from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.regions.sweeper import RegionPlan


class GrowthRate:
    """What a region's sweeps have cost, and the plan and stride for the next."""

    def __init__(self, typical: float) -> None:
        self.typical, self.plan = typical, RegionPlan()
        self.stride, self.slope = tuning.FIRST_STRIDE * typical, tuning.SLOPES[1] / typical
        self.work = 0.0  # of a table at the weight that is proved
        self.overhead = costs.SWEEP_CALLS  # the rest of that sweep
        self.tried_at = 0.0

    def forecast(self, stride: float) -> float:
        """The work of a table for a threshold so far above what is proved."""
        return self.work * math.exp(min(self.slope * stride, 50.0))

    def distant_forecast(self, stride: float) -> float:
        """The same, far off. Growth is steepest at first, and other plans may lower it."""
        slope = min(self.slope, tuning.DISTANT_SLOPE / self.typical)
        return self.work * math.exp(min(slope * stride, 50.0))

    def wants_trials(self, stride: float) -> bool:
        """Whether enough is at stake in the next sweep to try other plans first."""
        return self.forecast(stride) > max(
            tuning.FIRST_TRIALS * self.overhead, tuning.NEXT_TRIALS * self.tried_at
        )

    def note_trials(self, gain: float) -> None:
        """Learn that a new plan is so many times quicker."""
        self.tried_at = max(self.forecast(self.stride), tuning.NEXT_TRIALS * self.tried_at)
        self.work /= gain

    def note_sweep(self, work: int, overhead: int, stride: float) -> None:
        """Learn from an empty sweep that went ``stride`` above the last."""
        if self.work > costs.SWEEP_CALLS:
            seen = self.typical * math.log(work / self.work) / max(stride, 1e-9 * self.typical)
            self.slope = (
                self.slope + min(max(seen, tuning.SLOPES[0]), tuning.SLOPES[2]) / self.typical
            ) / 2
        self.work, self.overhead = work, overhead
        self.stride *= tuning.STRIDE_GROWTH
        if work > costs.SWEEP_CALLS:
            wanted = math.log(tuning.WORK_GROWTH * (work + overhead) / work) / self.slope
            self.stride = min(self.stride, wanted, tuning.LONGEST_STRIDE * self.typical)

    def note_failure(self, work: int, stride: float) -> None:
        """Learn from a sweep that ran out of work."""
        self.work = max(self.work, 2 * work * math.exp(-self.slope * stride))
        self.stride /= 2
