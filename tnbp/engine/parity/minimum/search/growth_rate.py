"""How fast a region's sweeps grow with their threshold, and so how far the next should go.

All of it affects speed alone.
"""

import math
from typing import Any

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.memory import record
from tnbp.support.compiled.jit import kernel_step

# What a region's sweeps have cost, and the plan and stride for the next.
GROWTH_RATE = record(
    typical="f8",  # the weight of one of the shot's mechanisms
    stride="f8",
    slope="f8",  # of the logarithm of a table's work
    work="f8",  # of a table at the weight that is proved
    overhead="f8",  # the rest of that sweep
    tried_at="f8",  # the forecast when plans were last tried
    side="i8",
    start="i8",
)
_LARGEST_EXPONENT = 500.0  # a lower cap would make the widest gaps seem quick to tighten


def distant_forecast(rate: Any, work: float, stride: float) -> float:
    """A table's work far above one of this work. Growth is steepest at first."""
    slope = min(rate["slope"], tuning.DISTANT_SLOPE / rate["typical"])
    return float(work * math.exp(min(slope * stride, _LARGEST_EXPONENT)))


@kernel_step(inline=False)
def reset(rate: Any, typical: float, side: int) -> None:
    rate.typical, rate.side, rate.start = typical, side, 0
    rate.stride, rate.slope = tuning.FIRST_STRIDE * typical, tuning.ASSUMED_SLOPE / typical
    rate.work = rate.overhead = rate.tried_at = 0.0


@kernel_step(inline=False)
def forecast(rate: Any, stride: float) -> float:
    """The work of a table for a threshold so far above what is proved."""
    return rate.work * math.exp(min(rate.slope * stride, _LARGEST_EXPONENT))


@kernel_step(inline=False)
def wants_trials(rate: Any, stride: float) -> bool:
    """Whether enough is at stake in the next sweep to try other plans first."""
    stake = max(tuning.FIRST_TRIALS * rate.overhead, tuning.NEXT_TRIALS * rate.tried_at)
    return forecast(rate, stride) > stake


@kernel_step(inline=False)
def note_trials(rate: Any, gain: float) -> None:
    """Learn that a new plan is so many times quicker."""
    rate.tried_at = max(forecast(rate, rate.stride), tuning.NEXT_TRIALS * rate.tried_at)
    rate.work /= gain


@kernel_step(inline=False)
def note_sweep(rate: Any, work: int, overhead: int, stride: float) -> None:
    """Learn from an empty sweep that went ``stride`` above the last."""
    typical = rate.typical
    if rate.work > tuning.SMALL_TABLE:
        seen = typical * math.log(work / rate.work) / max(stride, 1e-9 * typical)
        seen = min(max(seen, tuning.LEAST_SLOPE), tuning.GREATEST_SLOPE)
        rate.slope = (rate.slope + seen / typical) / 2
    rate.work, rate.overhead = work, overhead
    rate.stride *= tuning.STRIDE_GROWTH
    if work > tuning.SMALL_TABLE:
        wanted = math.log(tuning.WORK_GROWTH * (work + overhead) / work) / rate.slope
        rate.stride = min(rate.stride, min(wanted, tuning.LONGEST_STRIDE * typical))


@kernel_step(inline=False)
def note_failure(rate: Any, work: int, stride: float) -> None:
    """Learn from a sweep that ran out of work."""
    rate.work = max(rate.work, 2 * work * math.exp(-rate.slope * stride))
    rate.stride /= 2
