"""stim's text formats for shots: `01`, `hits` and `dets`."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import IO

import numpy as np

from tnbp.formats.cells import Line, split_lines
from tnbp.formats.shots.shot_binary import Bits, WrongWidthError
from tnbp.formats.table_text import TableReader
from tnbp.formats.text import error_at, excerpt, text_blocks, uncommented

_SEPARATORS = str.maketrans("", "", ' \t,;"')
_SEPARATORS_TO_SPACES = str.maketrans(',;"', "   ")
_INDICES = re.compile(r"(?:\s*+[0-9]{1,18}+(?![0-9]))*+\s*+")
_DETS_LINES = {
    "D": (re.compile(r"shot(?:\s++[DL][0-9]{1,18}+)*+"), "shot D3 L0", "detector"),
    "M": (re.compile(r"shot(?:\s++M[0-9]{1,18}+)*+"), "shot M0 M3", "measurement"),
}
_CHARACTERS_PER_BIT = 32


def read_01(stream: IO[bytes], name: str, head: bytes, bits: int, rows: int) -> Iterator[Bits]:
    """One line a shot, one character a bit; or a table, as NumPy and pandas write one."""
    batches = _line_batches(stream, name, head, bits, rows)
    has_begun = False
    for first, lines in batches:
        shots = _uniform_01(lines, bits)
        if shots is None:
            cleaned = [uncommented(line).translate(_SEPARATORS).strip() for line in lines]
            shots = _uniform_01([line for line in cleaned if line], bits)
        if shots is None:
            rest = chain([(first, lines)], batches)
            yield from _read_table(rest, name, bits, rows, has_begun)
        else:
            has_begun = has_begun or len(shots) > 0
            yield shots


def table_lines(stream: IO[bytes], name: str, head: bytes, width: int, rows: int) -> Iterator[Line]:
    """The cells of each line of a stream, of which `rows` lines are in memory at once."""
    return _split_batches(_line_batches(stream, name, head, width, rows))


def read_hits(stream: IO[bytes], name: str, head: bytes, bits: int, rows: int) -> Iterator[Bits]:
    """One line a shot, listing the bits that are set. An empty line is a shot with none."""
    for first, lines in _line_batches(stream, name, head, bits, rows):
        shots = []
        for number, line in enumerate(lines, start=first):
            cells = line.translate(_SEPARATORS_TO_SPACES)
            if not _INDICES.fullmatch(cells):
                raise error_at(name, number, f"expected hits such as '3,17', found {excerpt(line)}")
            tokens = cells.split()
            if len(tokens) == 1 and len(tokens[0]) == bits > 1:
                raise error_at(name, number, f"{excerpt(line)} is in the format 01, not hits")
            shots.append(_checked(list(map(int, tokens)), bits, "bit", name, number))
        yield _scatter(shots, bits)


def read_dets(
    stream: IO[bytes],
    name: str,
    head: bytes,
    detectors: int,
    observables: int,
    rows: int,
    letter: str,
) -> Iterator[Bits]:
    """One line a shot, such as `shot D3 L0`. A kind of target with a count of 0 is skipped.

    With the `letter` "M", measurements take the detectors' place.
    """
    pattern, example, noun = _DETS_LINES[letter]
    for first, lines in _line_batches(stream, name, head, detectors + observables, rows):
        shots = []
        for number, raw in enumerate(lines, start=first):
            if not (line := uncommented(raw).strip()):
                continue
            if not pattern.fullmatch(line):
                cause = f"expected a line such as '{example}', found {excerpt(line)}"
                raise error_at(name, number, cause)
            targets = line.split()[1:]
            fired = [int(target[1:]) for target in targets if detectors and target[0] == letter]
            flipped = [int(target[1:]) for target in targets if observables and target[0] == "L"]
            _checked(fired, detectors, noun, name, number)
            _checked(flipped, observables, "observable", name, number)
            shots.append(fired + [detectors + observable for observable in flipped])
        yield _scatter(shots, detectors + observables)


def encode_01(shots: Bits) -> bytes:
    characters = np.full((len(shots), shots.shape[1] + 1), ord("\n"), np.uint8)
    characters[:, :-1] = shots + ord("0")
    return characters.tobytes()


def encode_hits(shots: Bits) -> bytes:
    return "".join(",".join(map(str, hits)) + "\n" for hits in _hits(shots)).encode()


def encode_dets(shots: Bits, letter: str) -> bytes:
    lines = ("shot" + "".join(f" {letter}{hit}" for hit in hits) + "\n" for hits in _hits(shots))
    return "".join(lines).encode()


def _hits(shots: Bits) -> Iterator[list[int]]:
    rows, columns = np.nonzero(shots)
    hits, bounds = columns.tolist(), np.searchsorted(rows, np.arange(len(shots) + 1)).tolist()
    return (hits[start:stop] for start, stop in pairwise(bounds))


def _line_batches(
    stream: IO[bytes], name: str, head: bytes, bits: int, rows: int
) -> Iterator[tuple[int, list[str]]]:
    """Up to `rows` lines at a time, with the number of the first."""
    longest = 2**20 + _CHARACTERS_PER_BIT * bits
    first, unfinished = 1, ""
    for block in text_blocks(stream, name, head):
        *complete, unfinished = (unfinished + block).split("\n")
        lines = iter(complete)
        while batch := list(islice(lines, rows)):
            yield first, batch
            first += len(batch)
        if len(unfinished) > longest:
            raise error_at(name, first, f"is far too long for one shot of {bits} bits")
    if unfinished:
        yield first, [unfinished]


def _uniform_01(lines: list[str], bits: int) -> Bits | None:
    """The shots, if every line is exactly `bits` digits."""
    if not set(map(len, lines)) <= {bits}:
        return None
    digits = np.frombuffer("".join(lines).encode(), np.uint8) - np.uint8(ord("0"))
    return None if digits.max(initial=0) > 1 else digits.reshape(len(lines), bits)


def _split_batches(batches: Iterable[tuple[int, list[str]]]) -> Iterator[Line]:
    return (line for first, lines in batches for line in split_lines("\n".join(lines), first))


def _read_table(
    batches: Iterable[tuple[int, list[str]]], name: str, bits: int, rows: int, has_begun: bool
) -> Iterator[Bits]:
    """Once shots have begun, no line is a heading."""
    reader, lines = TableReader(name, width=bits), _split_batches(batches)
    found = ((x.number, reader.values(x)) for x in lines) if has_begun else reader.rows(lines)
    shots = (_as_shot(values, bits, name, number) for number, values in found)
    while batch := list(islice(shots, rows)):
        yield np.array(batch)


def _as_shot(values: list[float], bits: int, name: str, number: int) -> Bits:
    if (count := len(values)) != bits:
        hint = "is the file truncated" if count < bits else "are observables appended"
        cause = f"has {count} bits where {bits} are expected: {hint}, or is it another model's?"
        raise WrongWidthError.of(str(error_at(name, number, cause)), name, count)
    return np.array(values, np.uint8)


def _checked(indices: list[int], count: int, kind: str, name: str, number: int) -> list[int]:
    if indices and max(indices) >= count:
        cause = f"names {kind} {max(indices)}, but there are only {count}, counted from 0"
        raise error_at(name, number, cause)
    if len(set(indices)) < len(indices):
        raise error_at(name, number, f"names the same {kind} twice: is the format right?")
    return indices


def _scatter(shots: list[list[int]], bits: int) -> Bits:
    rows = np.repeat(np.arange(len(shots)), list(map(len, shots)))
    table = np.zeros((len(shots), bits), np.uint8)
    table[rows, np.fromiter(chain.from_iterable(shots), np.int64)] = 1
    return table
