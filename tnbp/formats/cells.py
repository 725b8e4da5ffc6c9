"""Lines of text cut into cells, as people, NumPy, pandas and spreadsheets write them."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from tnbp.formats.text import uncommented

_SEPARATORS = ";\t,|"  # where a semicolon or a tab separates, a comma in a cell is a decimal comma
_TRUTH_VALUES = {"false": 0.0, "true": 1.0}
_BETWEEN_NESTED_LISTS = re.compile(r"\] *[,;]? *\[")
_BRACKETS_AND_QUOTES = str.maketrans("", "", "\"'`[]")
_COMMENT_OR_QUOTED_CELL = re.compile(
    r'^ *#.*|(?<![^,;\t| \n])"((?:[^"]|"")*+)"(?![^,;\t| \n])', re.MULTILINE
)
# Inside quotes these characters mean nothing, so stand-ins from Unicode's private area hide them.
_SPECIAL = "\n" + _SEPARATORS + " #[]"
_STAND_INS = "".join(chr(0xE000 + place) for place in range(len(_SPECIAL)))
_HIDE, _RESTORE = str.maketrans(_SPECIAL, _STAND_INS), str.maketrans(_STAND_INS, _SPECIAL)


class Line(NamedTuple):
    """The cells of a line, up to the last one that is not empty."""

    number: int
    cells: list[str]
    only_first_is_quoted: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_lines(text: str, first: int = 1) -> Iterator[Line]:
    """The lines that hold something. The text's first line has the number `first`."""
    if '"' in text:
        text = _COMMENT_OR_QUOTED_CELL.sub(_hide_quoted, text)
    number = first
    for line in text.split("\n"):
        rows = _BETWEEN_NESTED_LISTS.split(_without_comment(line))
        if len(rows) > 1 and not _are_numbers(_split(rows[0])):  # a name such as H[0][1]
            rows = ["".join(rows)]
        for row in rows:
            cells = _split(row)
            if '"' in row and len(cells) == 1:  # a spreadsheet kept the whole line in one cell
                yield from split_lines(cells[0].replace("\n", " "), number)
            elif cells:
                yield Line(number, cells, _only_first_is_quoted(row))
        number += 1 + line.count(_STAND_INS[0])


@lru_cache(maxsize=256)
def number_in(cell: str) -> float | None:
    """A cell's value, or None for a word."""
    if len(cell) > 1 and not cell.strip("01"):
        return float("nan")  # "01" and "00" are pieces of an unbroken row, not 1 and 0
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _TRUTH_VALUES.get(cell.lower())


def _hide_quoted(found: re.Match[str]) -> str:
    return found[0] if found[1] is None else f'"{found[1].translate(_HIDE)}"'


def _only_first_is_quoted(row: str) -> bool:
    return row.startswith('"') and row.count('"') == 2


def _without_comment(line: str) -> str:
    """The # in a name such as "check #1" starts no comment."""
    before = uncommented(line)
    if before != line and any(separator in line for separator in _SEPARATORS):
        cells = [cell for cell in _split(before) if cell]
        if cells and all(number_in(cell) is None and not cell[0].isdigit() for cell in cells):
            return line
    return before


def _split(row: str) -> list[str]:
    """By the separator that leaves numbers after the first cell, or else by the commonest."""
    row = row.rstrip(" \t;")
    present = [separator for separator in _SEPARATORS if separator in row.lstrip()]
    if not present:
        return _split_at(row, None)
    for separator in (*present, None):
        cells = _split_at(row, separator)
        if len(cells) > (separator is None) * 2 and _are_numbers(cells[1:]):
            return cells
    return _split_at(row, max(present, key=row.count))


def _split_at(row: str, separator: str | None) -> list[str]:
    cells = row.translate(_BRACKETS_AND_QUOTES).split(separator)
    if not row.isascii():
        cells = [cell.translate(_RESTORE) for cell in cells]
    cells = [cell.strip(" \t,") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _are_numbers(cells: list[str]) -> bool:
    return all(number_in(cell) is not None for cell in set(cells) if cell)
