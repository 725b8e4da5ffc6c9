"""Which shots a point of a study still needs.

A point's shots are cut into numbered batches at fixed places, and the count of failures is looked
at only between fixed stages of batches. So the shots taken depend on the seed alone: not on the
number of workers, on the order in which they finish, or on interruptions.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, count
from typing import NamedTuple

# (batches, shots in each): small at first, so that a point which fails often stops early.
_EARLY_BATCHES = ((4, 250), (9, 1_000), (18, 5_000))
_LATE_BATCH = 25_000
_STAGE_GROWTH = 1.25
# Long enough to hide a scheduler's delays, and short enough to lose to a kill.
_SECONDS_PER_BUNDLE = 0.25


class Batch(NamedTuple):
    """Shots `start` to `end` of the batch `number`."""

    number: int
    start: int
    end: int


@dataclass
class Tally:
    """What is known of one decoder at one point. `batches` counts the shots done in each."""

    failures: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    batches: Counter[int] = field(default_factory=Counter)
    shots: int = field(init=False)

    def __post_init__(self) -> None:
        self.shots = self.batches.total()

    def add(self, other: "Tally") -> None:
        self.shots += other.shots
        self.failures += other.failures
        self.seconds += other.seconds
        self.counts.update(other.counts)
        self.batches.update(other.batches)


def batch_size(number: int) -> int:
    """The shots in a whole batch."""
    for batches, shots in _EARLY_BATCHES:
        if number < batches:
            return shots
        number -= batches
    return _LATE_BATCH


def next_batches(tally: Tally, max_shots: int, max_failures: int | None) -> Iterable[Batch]:
    """The batches to run before asking again, ascending. None are left once a point is done."""
    if max_failures is None:
        return _missing(chain.from_iterable(_stages(max_shots)), tally)
    for stage in _stages(max_shots):
        if missing := list(_missing(stage, tally)):
            begun = any(tally.batches[batch.number] for batch in stage)
            return missing if begun or tally.failures < max_failures else []
    return []


def bundle_batches(batches: Iterable[Batch], tally: Tally) -> Iterator[list[Batch]]:
    """Runs of batches to send as one job: several, where `tally` shows them to be quick."""
    bundle: list[Batch] = []
    shots = 0
    for batch in batches:
        shots += batch.end - batch.start
        is_quick = shots * tally.seconds < _SECONDS_PER_BUNDLE * tally.shots
        if bundle and not (is_quick and shots <= _LATE_BATCH):
            yield bundle
            bundle, shots = [], batch.end - batch.start
        bundle.append(batch)
    if bundle:
        yield bundle


def first_shot(number: int) -> int:
    """How many of a point's shots come before a batch."""
    before = 0
    for batches, shots in _EARLY_BATCHES:
        before += min(number, batches) * shots
        number = max(0, number - batches)
    return before + number * _LATE_BATCH


def first_missing(tally: Tally, shots: int) -> Iterator[Batch]:
    """The first `shots` shots that the tally lacks."""
    for number in count():
        if not shots:
            return
        start = tally.batches[number]
        if taken := min(shots, batch_size(number) - start):
            shots -= taken
            yield Batch(number, start, start + taken)


def _missing(batches: Iterable[Batch], tally: Tally) -> Iterator[Batch]:
    for number, _, end in batches:
        if tally.batches[number] < end:
            yield Batch(number, tally.batches[number], end)


def _stages(max_shots: int) -> Iterator[list[Batch]]:
    stage: list[Batch] = []
    number = shots = before_stage = 0
    while shots < max_shots:
        stage.append(Batch(number, 0, min(batch_size(number), max_shots - shots)))
        number, shots = number + 1, shots + stage[-1].end
        if shots >= min(_STAGE_GROWTH * before_stage, max_shots):
            yield stage
            stage, before_stage = [], shots
