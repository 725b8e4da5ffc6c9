"""Shot files, read and written in batches so that memory does not grow with their length."""

import io
import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from tnbp.formats import arrays
from tnbp.formats.shots import shot_binary, shot_text
from tnbp.formats.shots.members import MEMBERS, choose_member
from tnbp.formats.shots.shot_binary import PTB64_GROUP, Bits
from tnbp.formats.text import FilePath, open_input
from tnbp.support.checks import check_choice, check_integer
from tnbp.support.errors import InputError

WRITTEN_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets", "npy")
READ_FORMATS = (*WRITTEN_FORMATS, "npz")
UNNAMED_STREAM = "the stream"

_BITS_PER_BATCH = 2**23
_MAX_ROWS = 2**16
_HEAD_BYTES = 64
_SIGNATURES = {"npy": arrays.NPY_SIGNATURE, "npz": arrays.NPZ_SIGNATURE}
_TEXT_SHOTS = re.compile(rb"[01]+\r?\n[01\r\n]*|[01]{%d}|shot[shot DLM0-9\r\n]*" % _HEAD_BYTES)
_READERS = {
    "01": shot_text.read_01,
    "hits": shot_text.read_hits,
    "b8": shot_binary.read_b8,
    "r8": shot_binary.read_r8,
    "ptb64": shot_binary.read_ptb64,
}
_ENCODERS: dict[str, Callable[[Bits], bytes]] = {
    "01": shot_text.encode_01,
    "hits": shot_text.encode_hits,
    "b8": shot_binary.encode_b8,
    "r8": shot_binary.encode_r8,
    "ptb64": shot_binary.encode_ptb64,
    "npy": np.ndarray.tobytes,
}
_DETS_LINE = re.compile(rb"shot(?![,;\w])")  # and not a table's header


def read_shots(
    source: FilePath | IO[bytes],
    format: str | None = None,
    *,
    detectors: int = 0,
    observables: int = 0,
    kind: str = "detectors",
    label: str | None = None,
) -> Generator[Bits, None, None]:
    """Yield batches of shots from a file or a binary stream, as rows of zeros and ones.

    A row holds the detectors and then the observables. With no `format`, NumPy files and `dets`
    are known by their content, other formats by the file's extension, and the rest is `01`.
    With the `kind` "measurements" or "sweep", those bits take the detectors' place, and
    "predictions" take the observables'. An archive's array may also be named by `label`.

    >>> next(read_shots(io.BytesIO(b"shot D2 L0"), detectors=3, observables=1))
    array([[0, 0, 1, 1]], dtype=uint8)
    """
    detectors = check_integer(detectors, "detectors")
    observables = check_integer(observables, "observables")
    if format is not None:
        check_choice(format, "the shot format", READ_FORMATS)
    if isinstance(source, str | os.PathLike):
        name, opened = os.fspath(source), open_input(source)
    else:
        name, opened = str(getattr(source, "name", UNNAMED_STREAM)), nullcontext(source)  # type: ignore[assignment]
    with opened as stream:
        batches = _batches(stream, name, format, detectors, observables, kind, label)
        yield from filter(len, batches)


def write_shots(
    stream: IO[bytes], batches: Iterable[Bits], format: str, *, bits: int, letter: str = "L"
) -> None:
    """Write batches of zeros and ones. `letter` marks each bit in the `dets` format."""
    check_choice(format, "the shot format", WRITTEN_FORMATS)
    encode = (
        partial(shot_text.encode_dets, letter=letter) if format == "dets" else _ENCODERS[format]
    )
    if format == "npy":
        if not stream.seekable():
            raise InputError("npy starts with the number of shots, so it must go to a file")
        start = stream.tell()
        _write_npy_header(stream, 0, bits)
    count = 0
    for batch in rebatch(batches, batch_rows(bits)) if format == "ptb64" else batches:
        count += len(batch)
        if format == "ptb64" and count % PTB64_GROUP:
            raise InputError(f"ptb64 holds a multiple of 64 shots, not {count:,}: write b8")
        stream.write(encode(np.asarray(batch, np.uint8)))
    if format == "npy":
        stream.seek(start)
        _write_npy_header(stream, count, bits)


def format_of_extension(path: FilePath) -> str:
    """The shot format that a file's extension names, or else `01`."""
    extension = Path(path).suffix.lower().removeprefix(".")
    return extension if extension in READ_FORMATS else "01"


def is_archive(path: FilePath) -> bool:
    """Whether a file is an `.npz` archive, which may hold observables beside the syndromes."""
    if not Path(path).is_file():  # looking into a pipe would consume it
        return False
    with open_input(path) as stream:
        return stream.read(len(arrays.NPZ_SIGNATURE)) == arrays.NPZ_SIGNATURE


def archive_has_observables(path: FilePath) -> bool:
    """Whether an `.npz` archive has an array of observables."""
    with open_input(path) as stream:
        members = arrays.Archive(stream, os.fspath(path)).members
    return any(member in members for member in MEMBERS["observables"])


def estimate_shots(path: FilePath, format: str | None, bits: int) -> int | None:
    """About how many shots a file holds, if its size or header tells. For showing progress."""
    if not Path(path).is_file() or not bits:
        return None
    name, size = os.fspath(path), Path(path).stat().st_size
    with open_input(path) as stream:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        format = _choose_format(format, head, name, bits)
        if format == "npz":
            archive = arrays.Archive(stream, name)
            named = [member for member in archive.members if member in MEMBERS["detectors"]]
            return next(iter(archive.open((named or archive.members)[0])[1].shape), None)
        if format == "npy":
            return next(iter(arrays.read_header(stream, name, size).shape), None)
    bytes_per_shot = {"01": bits + 1, "b8": -(-bits // 8), "ptb64": bits / 8}.get(format)
    return None if bytes_per_shot is None else int(size / bytes_per_shot)


def batch_rows(bits: int) -> int:
    """How many shots of this width take some megabytes: a multiple of 64."""
    rows = min(_MAX_ROWS, _BITS_PER_BATCH // max(bits, 1))
    return max(PTB64_GROUP, rows - rows % PTB64_GROUP)


def rebatch(batches: Iterable[Bits], rows: int) -> Iterator[Bits]:
    """The same shots in batches of exactly `rows`, apart from the last."""
    held: list[Bits] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= rows:
            shots, count = np.concatenate(held), count % rows
            whole = len(shots) - count
            yield from (shots[start : start + rows] for start in range(0, whole, rows))
            held = [shots[whole:]]
    if count:
        yield np.concatenate(held)


def side_by_side(
    left: Iterable[Bits], right: Iterable[Bits], names: tuple[str, str], rows: int
) -> Iterator[Bits]:
    """Two sources of the same shots, such as syndromes and observables, joined row by row."""
    lefts, rights = rebatch(left, rows), rebatch(right, rows)
    done, nothing = 0, np.zeros((0, 0), np.uint8)
    while True:
        parts = next(lefts, nothing), next(rights, nothing)
        if len(parts[0]) != len(parts[1]):
            shorter = int(len(parts[1]) < len(parts[0]))
            longer = parts[1 - shorter]
            may_be_header = len(longer) == len(parts[shorter]) + 1 and longer.shape[1] <= 2
            raise InputError(
                f"{names[shorter]}: ends after {done + len(parts[shorter]):,} shots, "
                f"but {names[1 - shorter]} has more"
                + ": a header of the numbers 0 and 1 counts as a shot"
                * may_be_header
            )
        if not len(parts[0]):
            return
        done += len(parts[0])
        yield np.hstack(parts)


def _batches(
    stream: IO[bytes],
    name: str,
    format: str | None,
    detectors: int,
    observables: int,
    kind: str,
    label: str | None,
) -> Iterator[Bits]:
    bits = detectors + observables
    rows = batch_rows(bits)
    head = stream.read(len(arrays.NPY_SIGNATURE))
    if head != arrays.NPY_SIGNATURE:
        head += stream.read(_HEAD_BYTES - len(head))
    format = _choose_format(format, head, name, bits)
    if format == "npz":
        return _read_archive(arrays.Archive(stream, name), detectors, observables, kind, label)
    if format == "npy":
        header = arrays.read_header(stream, name, 0, head)
        return shot_binary.read_array(stream, name, header, bits, rows)
    if format == "dets":
        letter = "M" if kind in ("measurements", "sweep") else "D"
        return shot_text.read_dets(stream, name, head, detectors, observables, rows, letter)
    return _READERS[format](stream, name, head, bits, rows)


def _choose_format(given: str | None, head: bytes, name: str, bits: int) -> str:
    numpy_format = next((kind for kind, mark in _SIGNATURES.items() if head.startswith(mark)), None)
    if numpy_format is not None:
        if given not in (None, numpy_format):
            raise InputError(f"{name}: is in the format {numpy_format}, not {given}")
        return numpy_format
    format = given or format_of_extension(name)
    if format in _SIGNATURES:
        raise InputError(f"{name}: does not start as an .{format} file does")
    # The zeros are those of UTF-16.
    letters = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if given is None and format in ("01", "dets"):
        # People also call files of detection events in the format 01 ".dets".
        return "dets" if _DETS_LINE.match(letters) else "01" if letters[:1].isdigit() else format
    if format in ("b8", "ptb64", "r8") and _TEXT_SHOTS.fullmatch(head):
        is_line = len(head.split()[0]) == min(bits, _HEAD_BYTES)
        if head.startswith(b"shot") or (is_line and not (format == "r8" and bits == ord("0"))):
            raise InputError(f"{name}: holds text (the format 01 or dets), not {format}")
    return format


def _read_archive(
    archive: arrays.Archive, detectors: int, observables: int, kind: str, label: str | None
) -> Iterator[Bits]:
    bits = detectors + observables
    if kind == "detectors" and observables and not detectors:
        kind = "observables"
    first = choose_member(archive, kind, label)
    if not (detectors and observables) or first not in MEMBERS[kind]:
        return _read_member(archive, first, bits)
    second = choose_member(archive, "observables")
    syndromes = _read_member(archive, first, detectors)
    flips = _read_member(archive, second, observables)
    labels = archive.label(first), archive.label(second)
    return side_by_side(syndromes, flips, labels, batch_rows(bits))


def _read_member(archive: arrays.Archive, member: str, bits: int) -> Iterator[Bits]:
    stream, header = archive.open(member)
    with stream:
        label = archive.label(member)
        yield from shot_binary.read_array(stream, label, header, bits, batch_rows(bits))


def _write_npy_header(stream: IO[bytes], shots: int, bits: int) -> None:
    # NumPy pads the header so that the first axis can grow in place.
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": "|b1", "fortran_order": False, "shape": (shots, bits)}
    )
    stream.write(header.getvalue())
