"""A file in sinter's CSV format, which is locked, and grows by whole lines."""

import codecs
import csv
import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

from tnbp.formats.text import FilePath, error_at, excerpt, read_text
from tnbp.support.errors import InputError
from tnbp.support.files import atomic_write, check_writable

# The key of `json_metadata` that marks our lines, and holds their version.
VERSION_KEY = "tnbp_study"

_HEADER = "     shots,    errors,  discards, seconds,decoder,strong_id,json_metadata,custom_counts"
_COLUMNS = _HEADER.replace(" ", "")
_LAST_COLUMN = ",custom_counts"  # which older files of sinter lack
_MAX_FIELD = 2**28  # a combined line of version 1 names all of its batches


class Row(NamedTuple):
    """One of our lines, with its columns in the file's order."""

    shots: int
    errors: int
    discards: int
    seconds: float
    decoder: str
    strong_id: str
    metadata: dict[str, Any]
    counts: Counter[str]


def label_cell(label: str) -> str:
    """A label on one line, and in a form that no spreadsheet takes for a formula."""
    cell = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in label)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def append_row(stream: IO[bytes], row: Row) -> None:
    """Add a line as sinter writes them."""
    compact: dict[str, Any] = {"separators": (",", ":"), "sort_keys": True}
    texts = [json.dumps(value, **compact) for value in (row.metadata, +row.counts)]
    cells = ",".join(map(_quoted, [label_cell(row.decoder), row.strong_id, *texts]))
    _append(stream, f"{row.shots:10},{row.errors:10},{row.discards:10},{row.seconds:8.3f},{cells}")


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if {",", '"'} & set(cell) else cell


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


@contextmanager
def open_rows(path: FilePath, take: Callable[[int, Row], None]) -> Iterator[IO[bytes]]:
    """The file, created if need be and ready for the next line.

    `take` gets each of our lines with its number, and may refuse it with a `ValueError`.
    """
    check_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot keep results in {path}: resuming needs a regular file")
    with ExitStack() as stack:
        stream = stack.enter_context(_locked(path))
        if (header := _load(stream, take)) is not None:
            stream.seek(0)
            lines = stream.read().splitlines(keepends=True)
            names = lines[header - 1].rstrip()
            lines[header - 1] = lines[header - 1].replace(names, names + _LAST_COLUMN.encode())
            stack.close()  # Windows replaces no file that is open
            with atomic_write(path, binary=True) as widened:
                widened.writelines(lines)
            stream = stack.enter_context(_locked(path))
        yield stream
        os.fsync(stream.fileno())


@contextmanager
def _locked(path: FilePath) -> Iterator[IO[bytes]]:
    with open(path, "a+b", buffering=0) as stream, ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # Closing is not enough: a worker that was forked meanwhile would keep the lock.
                stack.callback(fcntl.flock, stream, fcntl.LOCK_UN)
            except BlockingIOError:
                raise InputError(f"{stream.name} is in use by another study") from None
            except OSError:
                pass  # some network file systems have no locks; a repeated batch is still caught
        yield stream


def _load(stream: IO[bytes], take: Callable[[int, Row], None]) -> int | None:
    """Read the file, and mend its end. Return the header's line if it lacks the last column."""
    records = list(_records(read_text(stream.name)))
    if not records:
        stream.truncate(0)
        _append(stream, _HEADER)
        return None
    (first, header), *records = records
    columns = "".join(header.replace('"', "").split())
    if _COLUMNS not in (columns, columns + _LAST_COLUMN):
        expected = f"sinter's header, with commas and only these columns, in order: {_COLUMNS}"
        raise error_at(stream.name, first, f"expected {expected}. Found {excerpt(columns)}")
    tail = _unterminated_tail(stream)
    blank = not tail.strip(b", \t")
    torn = not blank and bool(records) and _is_torn(records[-1][1])
    for number, record in records[: -1 if torn else None]:
        try:
            if VERSION_KEY in (fields := _fields(record))[6]:  # sinter's own lines may be here too
                take(number, _row(fields))
        except (ValueError, csv.Error) as error:
            raise error_at(stream.name, number, str(error)) from None
    if tail and (torn or blank):
        stream.truncate(stream.tell() - len(tail))
    elif tail:
        _append(stream, "")
    return None if columns == _COLUMNS else first


def _records(text: str) -> Iterator[tuple[int, str]]:
    """The records that are not blank, each with its first line. A quoted label may span lines."""
    pending: list[str] = []
    quotes = 0
    lines = text.removesuffix("\n").split("\n")
    for number, line in enumerate(lines, 1):
        pending.append(line)
        quotes += line.count('"')
        if quotes % 2 == 0 or number == len(lines):
            if (record := "\n".join(pending)).strip(", \t"):
                yield number + 1 - len(pending), record
            pending, quotes = [], 0


def _unterminated_tail(stream: IO[bytes]) -> bytes:
    """The bytes after the last line end, of a file to which UTF-8 can be appended."""
    stream.seek(0)
    data = stream.read()
    if b"\0" in data[:16] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{stream.name}: cannot append to UTF-16; save the file as UTF-8")
    return data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :]


def _is_torn(record: str) -> bool:
    """Whether a last line without a line end is one of ours, cut short by a kill."""
    if "\n" in record:
        return False
    try:
        *_, metadata, counts = _fields(record)
        json.loads(metadata)
        return VERSION_KEY in metadata and not counts.endswith("}")
    except (ValueError, RecursionError, csv.Error):
        return True


def _fields(record: str) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_FIELD))
    fields = next(csv.reader([record.strip()], skipinitialspace=True, strict=True))
    if len(fields) not in (len(Row._fields) - 1, len(Row._fields)):
        raise ValueError(f"found {len(fields)} fields, but expected {_COLUMNS}")
    return [field.strip() for field in [*fields, ""][: len(Row._fields)]]


def _row(fields: list[str]) -> Row:
    shots, errors, discards = map(whole_number, fields, ("shots", "errors", "discards"))
    seconds, decoder, strong_id, metadata, custom_counts = fields[3:]
    if errors + discards > shots:
        raise ValueError(f"{errors} errors and {discards} discards do not fit in {shots} shots")
    if len(strong_id) != 64 or strong_id.strip("0123456789abcdef"):
        raise ValueError(f"strong_id must be 64 hexadecimal digits, not {excerpt(strong_id)}")
    described, counts = _object(metadata), _object(custom_counts or "{}")
    if described is None:
        raise ValueError(f"json_metadata must be a JSON object, not {excerpt(metadata)}")
    if counts is None or any(type(count) is not int or count < 0 for count in counts.values()):
        raise ValueError(
            f"custom_counts must be a JSON object of counts, not {excerpt(custom_counts)}"
        )
    try:
        time = float(seconds)
    except ValueError:
        raise ValueError(f"seconds must be a number, not {excerpt(seconds)}") from None
    return Row(shots, errors, discards, time, decoder, strong_id, described, Counter(counts))


def whole_number(text: str, name: str) -> int:
    """A count in the file."""
    if not text.isdecimal():
        raise ValueError(f"{name} must be a whole number, not {excerpt(text)}")
    return int(text)


def _object(text: str) -> dict[str, Any] | None:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
