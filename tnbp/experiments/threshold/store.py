"""A study's results on disk: one line of sinter's CSV format for each finished job.

`sinter combine` adds up the lines of a point, so only sums can say which shots are done. In
version 2 a point's lines are written in the order of its shots, which makes `shots` itself say so.
The count `shot_checksum` adds 2i + 1 for each shot number i, and exposes a repeated or lost line.

Version 1 named every batch in `custom_counts`, as {"batch=7": 1000}, and in any order. Its lines
are still read, and version 2 goes on with the shots that they lack.
"""

import codecs
import csv
import hashlib
import json
import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.threshold.batches import Batch, Tally, batch_size, first_missing, first_shot
from tnbp.formats.text import FilePath, error_at, excerpt, read_text
from tnbp.support.errors import InputError
from tnbp.support.files import check_writable

FORMAT_VERSION = 2

_BATCH_KEY = "batch="
_CHECKSUM_KEY = "shot_checksum"
_COLUMNS = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"
_MAX_FIELD = 2**28  # a combined line of version 1 names all of its batches
_MAX_SHOTS = 10**11  # each batch is tallied in memory


class Key(NamedTuple):
    """One decoder at one point."""

    fingerprint: str
    metadata: Mapping[str, Any]
    decoder: DecoderSpec

    def versioned(self, version: int) -> dict[str, Any]:
        return {"tnbp_study": version, **self.metadata}

    def strong_id(self, version: int) -> str:
        label, name, options = self.decoder.label, self.decoder.name, dict(self.decoder.options)
        identity = [self.fingerprint, self.versioned(version), label, name, options]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


@dataclass
class _Saved:
    """The lines of one strong id. In version 2 the tally has no batches, and `shots` counts."""

    tally: Tally = field(default_factory=Tally)
    shots: int = 0
    checksum: int = 0
    last_line: int = 0
    seen: set[Hashable] = field(default_factory=set)


class ResultStore:
    """What a file holds. Each addition is written at once, if there is a file."""

    def __init__(self, stream: IO[bytes] | None = None) -> None:
        self.saved: defaultdict[str, _Saved] = defaultdict(_Saved)
        self._stream = stream

    def read(self, key: Key) -> Tally:
        """What the file held for a key when it was opened."""
        tally, new = Tally(), self.saved[key.strong_id(FORMAT_VERSION)]
        tally.add(self.saved[key.strong_id(1)].tally)
        batches = list(first_missing(tally, new.shots))
        if self._stream is not None and _checksum(batches) != new.checksum:
            problem = "the lines of this point skip or repeat shots; delete them to count it again"
            raise error_at(self._stream.name, new.last_line, problem)
        tally.add(new.tally)
        tally.add(Tally(batches=Counter({number: end - start for number, start, end in batches})))
        return tally

    def write(self, key: Key, batches: Iterable[Batch], tally: Tally) -> None:
        """Add the counts of these batches, which must be the first that the key still lacks."""
        if self._stream is None:
            return
        import sinter

        line = sinter.TaskStats(
            strong_id=key.strong_id(FORMAT_VERSION),
            decoder=key.decoder.label,
            json_metadata=key.versioned(FORMAT_VERSION),
            shots=tally.shots,
            errors=tally.failures,
            seconds=tally.seconds,
            custom_counts=tally.counts + Counter({_CHECKSUM_KEY: _checksum(batches)}),
        )
        _append(self._stream, line.to_csv_line())


def _checksum(batches: Iterable[Batch]) -> int:
    return sum(
        (first_shot(number) + end) ** 2 - (first_shot(number) + start) ** 2
        for number, start, end in batches
    )


@contextmanager
def open_store(path: FilePath | None) -> Iterator[ResultStore]:
    """The store in a file, which is created if need be and locked against other runs."""
    if path is None:
        yield ResultStore()
        return
    check_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot keep results in {path}: resuming needs a regular file")
    with open(path, "a+b", buffering=0) as stream:
        _lock(stream)
        store = ResultStore(stream)
        _load(stream, store.saved)
        yield store
        os.fsync(stream.fileno())


def _lock(stream: IO[bytes]) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{stream.name} is in use by another study") from None
    except OSError:
        return  # some network file systems have no locks; a repeated batch is still caught


def _append(stream: IO[bytes], line: str) -> None:
    """Add a whole line, or nothing."""
    size = stream.seek(0, os.SEEK_END)
    data = f"{line}\n".encode()
    try:
        while data:
            data = data[stream.write(data) :]
    except OSError as error:
        stream.truncate(size)
        error.filename = stream.name
        raise


def _load(stream: IO[bytes], saved: defaultdict[str, _Saved]) -> None:
    """Read the file, and leave it ready for the next line."""
    lines = read_text(stream.name).split("\n")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(", \t")]
    if not numbered:
        import sinter

        stream.truncate(0)
        return _append(stream, sinter.CSV_HEADER)
    if "".join(numbered[0][1].replace('"', "").split()) != _COLUMNS:
        raise error_at(stream.name, numbered[0][0], f"expected sinter's header, {_COLUMNS}")
    tail = _unterminated_tail(stream)
    blank = not tail.strip(b", \t")
    torn = not blank and len(numbered) > 1 and _is_torn(numbered[-1][1])
    for number, line in numbered[1 : -1 if torn else None]:
        try:
            _add_line(number, line, saved)
        except (ValueError, csv.Error) as error:
            raise error_at(stream.name, number, str(error)) from None
    if tail and (torn or blank):
        stream.truncate(stream.tell() - len(tail))
    elif tail:
        _append(stream, "")


def _unterminated_tail(stream: IO[bytes]) -> bytes:
    """The bytes after the last line end, of a file to which UTF-8 can be appended."""
    stream.seek(0)
    data = stream.read()
    if b"\0" in data[:16] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{stream.name}: cannot append to UTF-16; save the file as UTF-8")
    return data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :]


def _is_torn(line: str) -> bool:
    """Whether a last line without a line end is one of ours, cut short by a kill."""
    try:
        *_, metadata, counts = _fields(line)
        return "tnbp_study" in metadata and not counts.endswith("}")
    except (ValueError, csv.Error):
        return True


def _fields(line: str) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_FIELD))
    fields = next(csv.reader([line.strip()], skipinitialspace=True, strict=True))
    if len(fields) != _COLUMNS.count(",") + 1:
        raise ValueError(f"found {len(fields)} fields, but expected {_COLUMNS}")
    return [field.strip() for field in fields]


def _add_line(number: int, line: str, saved: defaultdict[str, _Saved]) -> None:
    shots, failures, _, seconds, _, strong_id, metadata, custom_counts = _fields(line)
    if "tnbp_study" not in metadata:
        return  # sinter's own results may share the file
    if not re.fullmatch("[0-9a-f]{64}", strong_id):
        raise ValueError(f"strong_id must be 64 hexadecimal digits, not {excerpt(strong_id)}")
    counts = _custom_counts(custom_counts)
    batches = {key: counts.pop(key) for key in list(counts) if key.startswith(_BATCH_KEY)}
    numbers = (_count(key.removeprefix(_BATCH_KEY), "a batch's number") for key in batches)
    named = Counter(dict(zip(numbers, batches.values(), strict=True)))
    tally = Tally(_count(failures, "errors"), _seconds(seconds), counts, named)
    point, total = saved[strong_id], _count(shots, "shots")
    if not tally.failures <= total <= _MAX_SHOTS:
        raise ValueError(f"{failures} errors do not fit in {shots} shots, of at most 1e11")
    identity: Hashable
    if _version(metadata) == 1:
        _check_batches(tally, total, point.tally)
        identity = total, tally.failures, tally.seconds, frozenset(tally.batches.items())
    else:
        if (checksum := tally.counts.pop(_CHECKSUM_KEY, None)) is None or named:
            raise ValueError(f"custom_counts must hold {_CHECKSUM_KEY}, and name no batch")
        identity = total, checksum
        point.shots, point.checksum = point.shots + total, point.checksum + checksum
    if identity in point.seen:
        raise ValueError("these shots of this point are there twice; delete the repeat")
    point.seen.add(identity)
    point.tally.add(tally)
    point.last_line = number


def _version(metadata: str) -> int:
    found = re.search(r'"tnbp_study"\s*:\s*(\d{1,9})\b', metadata)
    if found is None or not 1 <= int(found[1]) <= FORMAT_VERSION:
        raise ValueError(f"tnbp_study must be 1 or {FORMAT_VERSION}: a newer tnbp may read this")
    return int(found[1])


def _check_batches(tally: Tally, shots: int, before: Tally) -> None:
    """Refuse a line of version 1 whose batches do not add up, or overflow with those before."""
    for number in tally.batches:
        if before.batches[number] + tally.batches[number] > batch_size(number):
            raise ValueError(f"batch {number} of this point is there twice; delete the repeat")
    if shots != tally.shots:
        raise ValueError(f"{shots} shots do not fit the {tally.shots} shots of its batches")


def _count(text: str, name: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{name} must be a whole number, not {excerpt(text)}")
    return int(text)


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"seconds must be a number, not {excerpt(text)}") from None


def _custom_counts(text: str) -> Counter[str]:
    try:
        counts = json.loads(text or "{}")
    except (ValueError, RecursionError):
        counts = None
    if not isinstance(counts, dict) or any(type(n) is not int or n < 0 for n in counts.values()):
        raise ValueError(f"custom_counts must be a JSON object of counts, not {excerpt(text)}")
    return Counter(counts)
