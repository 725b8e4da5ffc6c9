"""The windows of a model with long loops, without unrolling them.

Deep inside a loop the windows repeat. So each long loop is cut down to a few iterations, the short
model is cut into windows, and a stretch of those is played again for the iterations left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import stim

from tnbp.problems.limits import MAX_NESTING
from tnbp.problems.mechanisms import read_mechanisms
from tnbp.support.errors import InputTooLargeError


class ShortLoop(NamedTuple):
    """A loop that was cut down."""

    steady: range  # detectors of the short model that neither end of the loop affects
    shift: int  # the detectors of an iteration
    period: int  # iterations after which the windows repeat
    dropped: int  # periods


class Replay(NamedTuple):
    """A stretch of a sequence, and how many more times it comes."""

    start: int
    length: int
    times: int


def shorten_loops(
    dem: stim.DetectorErrorModel, window: int, commit: int
) -> tuple[stim.DetectorErrorModel, list[ShortLoop]]:
    """The model with its outermost loops cut down where they are long, and those loops."""
    short, loops, offset = stim.DetectorErrorModel(), [], 0
    for item in dem[:]:
        if not isinstance(item, stim.DemRepeatBlock):
            short.append(item)
            offset += _shift(item, 0)
            continue
        body, count = item.body_copy(), item.repeat_count
        shift = _shift(item, 0) // count if count else 0
        if shift:
            # An iteration is at least a round. The margin covers how far any line reaches ahead.
            margin = 1 + max(short.num_detectors - offset, body.num_detectors) // shift
            # An even number of dropped iterations keeps the sign of a likely, undetected error.
            period = commit * (2 if (read_mechanisms(body).priors > 0.5).any() else 1)
            dropped = (count - (3 * margin + commit + period + window)) // period
            if dropped > 0:
                count -= dropped * period
                steady = range(offset + margin * shift, offset + (count - margin) * shift)
                loops.append(ShortLoop(steady, shift, period, dropped))
        short.append(stim.DemRepeatBlock(count, body))
        offset += count * shift
    return short, loops


def _shift(item: stim.DemInstruction | stim.DemRepeatBlock, depth: int) -> int:
    """By how much an instruction shifts the detectors."""
    if depth > MAX_NESTING:
        raise InputTooLargeError(f"the error model nests repeat more than {MAX_NESTING} deep")
    if isinstance(item, stim.DemRepeatBlock):
        return item.repeat_count * sum(_shift(inner, depth + 1) for inner in item.body_copy()[:])
    return sum(item.targets_copy()) if item.type == "shift_detectors" else 0  # type: ignore[arg-type]


def replayed_windows(
    loop: ShortLoop, rounds: np.ndarray, window: int, commit: int
) -> Replay | None:
    """The windows that stand for a loop's dropped iterations, or None if its rounds are uneven."""
    steady = rounds[loop.steady.start : loop.steady.stop]
    steps = np.unique(steady[loop.shift :] - steady[: -loop.shift])
    if len(steps) != 1 or steps[0] < 1:
        return None
    start = -(-(int(rounds[: loop.steady.start].max()) + 1) // commit)
    length = loop.period // commit * int(steps[0])
    if (start + length) * commit + window > rounds[loop.steady.stop :].min():
        return None
    return Replay(start, length, loop.dropped)


def folded(index: int, replays: Sequence[Replay]) -> int:
    """Where an item of the whole sequence stands in the short one."""
    for start, length, times in replays:
        if index < start + length * times:
            return index if index < start else start + (index - start) % length
        index -= length * times
    return index
