"""Binary matrices written out in full, as people, NumPy and spreadsheets save them."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.formats.text import error_at, excerpt, uncommented
from tnbp.support.errors import InputError

_BETWEEN_NESTED_LISTS = re.compile(r"\] *[,;]? *\[")
_QUOTES_AND_BRACKETS = str.maketrans("", "", "\"'[]")
_TRUTH_VALUES = {"false": 0.0, "true": 1.0}


class _Line(NamedTuple):
    number: int
    cells: list[str]


def parse_dense(text: str, name: str) -> NDArray[np.uint8]:
    """The matrix in a text with one row a line, below any title, header row or shape."""
    lines = _lines(text)
    headings: list[_Line] = []
    for line in lines:
        if _is_row(line.cells):
            break
        headings.append(line)
    else:
        if headings:
            raise _bad_entry(headings[-1], name)
        raise InputError(f"{name}: holds no matrix: the file is empty")

    # Entries may follow empty columns, and then row names or the index that pandas writes.
    header = headings[-1].cells if headings else []
    margin = next(index for index, cell in enumerate(line.cells) if cell)
    if len(header) == len(line.cells) and any(header[:margin]):
        raise _bad_entry(line, name)  # a column with a name but no entries
    has_index = len(header) == len(line.cells) > margin + 1 and not header[margin]
    has_names = _is_word(line.cells[margin])
    labels = margin + (has_index or has_names)
    first = _bits(line, labels, name)
    rows = [first]
    for later in lines:
        if any(later.cells[:margin]) or (has_names and _is_bit(later.cells[:labels][-1])):
            raise _bad_entry(line, name)  # what looked like a margin or a name was an entry
        rows.append(_bits(later, labels, name))
        if len(rows[-1]) != len(first):
            cause = f"has {len(rows[-1])} entries, but line {line.number} has {len(first)}"
            raise error_at(name, later.number, cause)
    for heading in headings:
        _check_heading(heading, (len(rows), len(first)), name)
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), len(first))


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.split("\n"), start=1):
        for row in _BETWEEN_NESTED_LISTS.split(uncommented(line)):
            cells = _cells(row.translate(_QUOTES_AND_BRACKETS))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Line(number, cells)


def _cells(row: str) -> list[str]:
    # Where a semicolon or a tab separates, a comma inside a cell is a decimal comma.
    row = row.rstrip(" \t;")
    for separator in ";\t,|":
        if separator in row.lstrip():
            return [cell.strip(" \t,") for cell in row.split(separator)]
    return row.split()


@lru_cache(maxsize=256)
def _number(cell: str) -> float | None:
    if len(cell) > 1 and not cell.strip("01"):
        return float("nan")  # "01" and "00" are pieces of an unbroken row, not 1 and 0
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _TRUTH_VALUES.get(cell.lower())


def _is_bit(cell: str) -> bool:
    return _number(cell) in (0, 1)


def _is_word(cell: str) -> bool:
    return _number(cell) is None and any(character.isalpha() for character in cell)


def _entries(cells: list[str]) -> list[str]:
    """The cells, or the characters of an unbroken row."""
    return list(cells[0]) if len(cells) == 1 and not _is_bit(cells[0]) else cells


def _is_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) > 2 and _is_word(filled[0]):
        filled = filled[1:]
    return all(map(_is_bit, _entries(filled)))


def _bits(line: _Line, labels: int, name: str) -> bytes:
    entries = _entries(line.cells[labels:])
    values = {cell: _number(cell) for cell in set(entries)}
    if not set(values.values()) <= {0, 1}:
        raise _bad_entry(_Line(line.number, entries), name)
    bits = {cell: int(value == 1) for cell, value in values.items()}
    return bytes(map(bits.__getitem__, entries))


def _check_heading(heading: _Line, shape: tuple[int, int], name: str) -> None:
    """A skipped line must not be a damaged row, which would change the matrix silently."""
    filled = [cell for cell in heading.cells if cell]
    rows, columns = shape
    numberings = ([str(first + column) for column in range(columns)] for first in (0, 1))
    if filled in chain([[str(rows), str(columns)]], numberings):
        return
    if len(filled) == 2 and columns != 2 and all(cell.isdecimal() for cell in filled):
        cause = f"declares {excerpt(' by '.join(filled))}, but {rows} rows of {columns} follow"
        raise error_at(name, heading.number, cause)
    entries = _entries(filled)
    bits = sum(map(_is_bit, entries))
    like_a_row = 2 * bits > len(entries) or (len(entries) == columns and 2 * bits >= columns)
    only_numbers = all(_number(cell) is not None for cell in filled)
    if like_a_row or only_numbers:
        raise _bad_entry(_Line(heading.number, filled), name)


def _bad_entry(line: _Line, name: str) -> InputError:
    entries = _entries(line.cells)
    position = next((index for index, cell in enumerate(entries) if not _is_bit(cell)), 0)
    found = excerpt(entries[position]) if entries[position] else "empty"
    return error_at(name, line.number, f"entry {position + 1} is {found}, but must be 0 or 1")
