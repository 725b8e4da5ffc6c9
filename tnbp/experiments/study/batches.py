"""Which shots a point of a study still needs.

A point's shots are numbered from 0, and cut into batches at fixed places. The count of failures is
looked at only between fixed stages of batches. So the shots taken depend on the seed alone: not on
the number of workers, on the order in which they finish, or on interruptions.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

# (batches, shots in each): small at first, so that a point which fails often stops early.
_EARLY_BATCHES = ((4, 250), (9, 1_000), (18, 5_000))
_LATE_BATCH = 25_000
_STAGE_GROWTH = 1.25


class Batch(NamedTuple):
    """Shots `start` to `end` of the batch `number`."""

    number: int
    start: int
    end: int


class Limits(NamedTuple):
    """When a point is done."""

    max_shots: int
    max_failures: int | None


@dataclass
class Tally:
    """What is known of one decoder at one point. A discarded shot is no failure.

    `done` holds the numbers of its shots, ascending. Only a file of version 1 leaves gaps.
    """

    done: list[range] = field(default_factory=list)
    failures: int = 0
    discards: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def shots(self) -> int:
        return sum(map(len, self.done))

    @property
    def proved(self) -> int | None:
        """The shots whose answer is proved, or None for a decoder that proves nothing."""
        return self.counts["proved"] if self.counts["proved"] + self.counts["unproved"] else None

    def add(self, other: "Tally") -> None:
        self.done = _joined([*self.done, *other.done])
        self.failures += other.failures
        self.discards += other.discards
        self.seconds += other.seconds
        self.counts.update(other.counts)

    def missing(self, stop: int) -> list[range]:
        """The shots below `stop` that are not done."""
        starts = [0, *(part.stop for part in self.done)]
        stops = [*(min(part.start, stop) for part in self.done), stop]
        return [gap for gap in map(range, starts, stops) if gap]

    def first_missing(self, shots: int) -> list[range]:
        """The first `shots` shots that are not done."""
        return self.missing(self._stop_after(shots))

    def _stop_after(self, missing: int) -> int:
        stop = missing
        for part in self.done:
            stop += len(part) if part.start < stop else 0
        return stop


def _joined(parts: Iterable[range]) -> list[range]:
    joined: list[range] = []
    for part in sorted(filter(None, parts), key=lambda part: part.start):
        touches = joined and joined[-1].stop == part.start
        joined.append(range(joined.pop().start, part.stop) if touches else part)
    return joined


def first_shot(number: int) -> int:
    """How many of a point's shots come before a batch."""
    before = 0
    for batches, shots in _EARLY_BATCHES:
        before += min(number, batches) * shots
        number = max(0, number - batches)
    return before + number * _LATE_BATCH


def batch_size(number: int) -> int:
    """The shots in a whole batch."""
    return first_shot(number + 1) - first_shot(number)


def _batch_of(shot: int) -> int:
    number = 0
    for batches, shots in _EARLY_BATCHES:
        if shot < batches * shots:
            return number + shot // shots
        number, shot = number + batches, shot - batches * shots
    return number + shot // _LATE_BATCH


def _end_of_batch(shot: int) -> int:
    return first_shot(_batch_of(shot) + 1)


def batches_of(shots: range) -> Iterator[Batch]:
    """The parts of batches that make up these shots."""
    for number in range(_batch_of(shots.start), _batch_of(shots.stop - 1) + 1):
        first = first_shot(number)
        yield Batch(
            number, max(0, shots.start - first), min(batch_size(number), shots.stop - first)
        )


def bundles_of(shots: range, size: int) -> Iterator[range]:
    """The same shots in runs of whole batches, each with at least `size` shots but for the last."""
    start = shots.start
    while start < shots.stop:
        stop = min(_end_of_batch(start + max(size, 1) - 1), shots.stop)
        yield range(start, stop)
        start = stop


def stage_of(shot: int) -> range:
    """The stage that holds a shot."""
    start, stop = 0, _end_of_batch(0)
    while stop <= shot:
        start, stop = stop, _end_of_batch(math.ceil(_STAGE_GROWTH * stop) - 1)
    return range(start, stop)


def next_shots(tally: Tally, limits: Limits) -> list[range]:
    """The shots to run before asking again. None are left once a point is done."""
    missing = tally.missing(limits.max_shots)
    if not missing or limits.max_failures is None:
        return missing
    stage = stage_of(missing[0].start)
    stop = min(stage.stop, limits.max_shots)
    missing = tally.missing(stop)
    begun = missing != [range(stage.start, stop)]
    return missing if begun or tally.failures < limits.max_failures else []
