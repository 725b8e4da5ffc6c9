"""A study's results on disk: one line of sinter's CSV format for each finished job.

`sinter combine` adds up the lines of a point, so only sums can say which shots are done. A point's
lines are written in the order of its shots, which makes `shots` itself say so. The count
`shot_checksum` adds 2i + 1 for each shot number i, and exposes a repeated or lost line.

Version 1 named every batch in `custom_counts` instead, as {"batch=7": 1000}, and in any order.
Versions 1 and 2 know a user's decoder by only some of its settings, and count its discards as
errors. A point goes on with the shots that its lines of earlier versions lack.
"""

import hashlib
import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple, Self

from tnbp.decoders.foreign import is_sinter_decoder
from tnbp.decoders.identity import is_told_by_name, released_names
from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.study.batches import Tally, batch_size, first_shot
from tnbp.experiments.study.sinter_file import (
    VERSION_KEY,
    Row,
    append_row,
    label_cell,
    open_rows,
    whole_number,
)
from tnbp.experiments.study.tasks import Task
from tnbp.formats.text import FilePath, error_at
from tnbp.support.advice import advised
from tnbp.support.errors import InputError

FORMAT_VERSION = 3

_MAX_SHOTS = 10**18
_BATCH_KEY = "batch="
_CHECKSUM_KEY = "shot_checksum"
_ESTIMATE_KEY = "tnbp_estimate"
# Lines of an earlier version are a decoder's own if it repeats them all, or so many of them.
_LINES_TO_REPEAT = 4
_FAILURES_TO_REPEAT = 200

Recount = Callable[[range], Tally | None]


class Key(NamedTuple):
    """One decoder at one task. `settings` is a hash of a user's decoder, or None if it has none."""

    fingerprint: str
    metadata: Mapping[str, Any]
    decoder: DecoderSpec
    settings: str | None
    version: int

    @classmethod
    def of(cls, task: Task, seed: int, decoder: DecoderSpec, settings: str | None) -> Self:
        """New lines stay at version 2 where that means the same, so that sinter adds them up."""
        is_plain = not decoder.is_foreign and label_cell(decoder.label) == decoder.label
        version = task.first_version if is_plain else FORMAT_VERSION
        return cls(task.fingerprint(), task.metadata(seed), decoder, settings, version)

    def versioned(self, version: int) -> dict[str, Any]:
        return {**self.metadata, VERSION_KEY: version}

    def strong_id(self, version: int) -> str:
        spec = self.decoder
        label, name = released_names(spec) if version < 3 else (spec.label, spec.name)
        identity = [self.fingerprint, self.versioned(version), label, name, dict(spec.options)]
        return _hashed(identity if version < 3 else [*identity, self.settings])


def _hashed(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


class SavedEstimate(NamedTuple):
    """An estimated rate. `asked` holds the relative error and the seconds that were its limits."""

    rate: float
    interval: tuple[float, float]
    relative_error: float
    doubts: tuple[str, ...]
    asked: list[float | None]


def _saved_estimate(fields: Any) -> SavedEstimate:
    try:
        rate, (low, high), error, doubts, asked = (fields[name] for name in SavedEstimate._fields)
        doubts = tuple(map(str, doubts))
        if error >= 0 and (doubts or (0 <= low <= rate <= high and rate > 0)):
            return SavedEstimate(rate, (low, high), error, doubts, asked)
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(f"{_ESTIMATE_KEY} is damaged; delete the line to estimate it again")


class _Line(NamedTuple):
    """Only in version 1 does the tally say which shots these are."""

    number: int
    tally: Tally
    shots: int
    checksum: int


@dataclass
class _Saved:
    """The lines of one strong id."""

    lines: list[_Line] = field(default_factory=list)
    named_batches: Counter[int] = field(default_factory=Counter)
    seen: set[Hashable] = field(default_factory=set)


class ResultStore:
    """What a file holds. Each addition is written at once, if there is a file."""

    def __init__(self) -> None:
        self.saved: defaultdict[str, _Saved] = defaultdict(_Saved)
        self.stream: IO[bytes] | None = None
        self._estimates: defaultdict[str, list[SavedEstimate]] = defaultdict(list)

    @property
    def has_file(self) -> bool:
        return self.stream is not None

    def read(self, key: Key, recount: Recount) -> Tally:
        """What the file held for a key. `recount` decodes shots again, or fails with None."""
        tally = Tally()
        if self.stream is None:
            return tally
        *earlier, own = (self.saved[key.strong_id(v)].lines for v in range(1, key.version + 1))
        if own and key.settings is None:
            raise advised(
                InputError,
                f"{self.stream.name} has counts for {key.decoder.label!r}, but they may be another "
                "decoder's, since not all of its settings can be read",
                python="give a function that builds it from the problem, or use a new file",
            )
        for lines in earlier:
            self._extend(tally, lines)
        if tally.shots and (source := key.decoder.source) is not None:
            if is_sinter_decoder(source.value):
                tally.discards = tally.counts.pop("infeasible", 0)
                tally.failures -= tally.discards
            if not self._is_own(key, earlier, own, recount):
                tally = Tally()
        self._extend(tally, own)
        return tally

    def _extend(self, tally: Tally, lines: list[_Line]) -> None:
        assert self.stream is not None
        shots = tally.first_missing(sum(line.shots for line in lines if line.checksum))
        if _checksum(shots) != sum(line.checksum for line in lines):
            problem = "the lines of this point skip or repeat shots; delete them to count it again"
            raise error_at(self.stream.name, lines[-1].number, problem)
        tally.add(Tally(shots))
        for line in lines:
            tally.add(line.tally)

    def _is_own(
        self, key: Key, earlier: list[list[_Line]], own: list[_Line], recount: Recount
    ) -> bool:
        """Whether a user's decoder wrote the earlier lines that bear its name."""
        assert self.stream is not None
        if own:  # the run that wrote them has decided: it began at shot 0, or went on
            return sum(line.checksum for line in own) != sum(line.shots for line in own) ** 2
        if is_told_by_name(key.decoder) or _repeats(earlier, recount):
            return True
        warnings.warn(
            f"{self.stream.name}: {key.decoder.label!r} does not repeat the counts saved under its "
            "name, so it counts their shots again",
            RuntimeWarning,
            stacklevel=2,
        )
        return False

    def write(self, key: Key, tally: Tally) -> None:
        """Add counts, whose shots must be the first that the key still lacks."""
        if self.stream is not None:
            counts = tally.counts + Counter({_CHECKSUM_KEY: _checksum(tally.done)})
            figures = tally.shots, tally.failures, tally.discards, tally.seconds
            names = key.decoder.label, key.strong_id(key.version), key.versioned(key.version)
            append_row(self.stream, Row(*figures, *names, counts))

    def estimates(self, key: Key) -> list[SavedEstimate]:
        """The estimates that the file held for a key."""
        return self._estimates[key.strong_id(key.version)] if self.has_file else []

    def write_estimate(self, key: Key, saved: SavedEstimate, seconds: float) -> None:
        """Add an estimate as a point of its own.

        sinter knows only counts, so it gets those that would give this rate and this error.
        """
        if self.stream is not None:
            errors = 0 if saved.doubts else max(1, round(max(saved.relative_error, 1e-3) ** -2))
            shots = errors and round(errors / saved.rate)
            metadata = key.versioned(FORMAT_VERSION)
            metadata[_ESTIMATE_KEY] = {**saved._asdict(), "of": key.strong_id(key.version)}
            names = f"{key.decoder.label} (estimated)", _hashed(metadata), metadata
            append_row(self.stream, Row(shots, errors, 0, seconds, *names, Counter(estimates=1)))

    def take(self, number: int, row: Row) -> None:
        """Note a line of the file."""
        version = row.metadata.get(VERSION_KEY)
        if version is None:
            return
        if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"{VERSION_KEY} must be 1 to {FORMAT_VERSION}: a newer tnbp may read this"
            )
        if (fields := row.metadata.get(_ESTIMATE_KEY)) is not None:
            estimate = _saved_estimate(fields)
            self._estimates[str(fields.get("of"))].append(estimate)
            return
        if row.shots > _MAX_SHOTS:
            raise ValueError(f"{row.shots} shots are more than the limit of 1e18")
        point, counts = self.saved[row.strong_id], row.counts
        batches = {key: counts.pop(key) for key in list(counts) if key.startswith(_BATCH_KEY)}
        tally = Tally([], row.errors, row.discards, row.seconds, counts)
        identity: Hashable
        if version == 1:
            tally.add(Tally(_named_shots(batches, row.shots, point.named_batches)))
            checksum, identity = 0, (row.errors, row.seconds, frozenset(batches.items()))
        else:
            checksum = counts.pop(_CHECKSUM_KEY, 0)
            identity = row.shots, checksum
            if not (checksum and row.shots) or batches:
                raise ValueError(f"custom_counts must hold {_CHECKSUM_KEY}, and name no batch")
        if identity in point.seen:
            raise ValueError("these shots of this point are there twice; delete the repeat")
        point.seen.add(identity)
        point.lines.append(_Line(number, tally, row.shots, checksum))


@contextmanager
def open_store(path: FilePath | None) -> Iterator[ResultStore]:
    """The store in a file, which is created if need be and locked against other runs."""
    store = ResultStore()
    if path is None:
        yield store
        return
    with open_rows(path, store.take) as store.stream:
        yield store


def _checksum(shots: Iterable[range]) -> int:
    return sum(part.stop**2 - part.start**2 for part in shots)


def _named_shots(batches: Mapping[str, int], shots: int, before: Counter[int]) -> list[range]:
    """The shots of a line of version 1. `before` counts those of each batch in earlier lines."""
    parts = []
    for key, count in batches.items():
        number = whole_number(key.removeprefix(_BATCH_KEY), "a batch's number")
        if before[number] + count > batch_size(number):
            raise ValueError(f"batch {number} of this point is there twice; delete the repeat")
        start = first_shot(number) + before[number]
        parts.append(range(start, start + count))
        before[number] += count
    if shots != sum(batches.values()):
        raise ValueError(f"{shots} shots do not fit the {sum(batches.values())} of its batches")
    return parts


def _repeats(versions: list[list[_Line]], recount: Recount) -> bool:
    """Whether the first lines' shots give the same errors when they are decoded again."""
    # A checksum over its shots is twice their mean number, so this is the order of the shots.
    lines = [
        line
        for lines in versions
        for line in sorted(lines, key=lambda line: line.checksum / max(line.shots, 1))
    ]
    repeated = Tally()
    for count, line in enumerate(lines, 1):
        before = repeated.failures + repeated.discards
        for shots in line.tally.done or repeated.first_missing(line.shots):
            if (tally := recount(shots)) is None:
                return False
            repeated.add(tally)
        if repeated.failures + repeated.discards - before != line.tally.failures:
            return False
        if count >= _LINES_TO_REPEAT and repeated.failures >= _FAILURES_TO_REPEAT:
            break
    return True
