"""Tables of bits or probabilities in text: the entries, without titles, headers and row names.

Whatever is skipped must not be a damaged row or column, which would change the table silently.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from tnbp.formats.cells import Line, number_in
from tnbp.formats.text import error_at, excerpt
from tnbp.support.errors import InputError

_ROWS_THAT_SHOW_AN_INDEX = 3  # 0, 1, 2 cannot be a column of entries


class Entries(NamedTuple):
    """The values that a table may hold."""

    accepts: Callable[[float], bool]
    description: str


BITS = Entries(lambda value: value in (0, 1), "0 or 1")
PROBABILITIES = Entries(lambda value: 0 <= value <= 1, "from 0 to 1")


class TableReader:
    """Finds the rows among a file's lines. `width` is their length, if the caller knows it."""

    def __init__(self, name: str, entries: Entries = BITS, width: int | None = None) -> None:
        self._name, self._entries, self._width = name, entries, width
        self._headings: list[Line] = []
        self._indexed = False

    def rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, list[float]]]:
        """Each row's line and values. The caller checks that they are equally long."""
        lines = self._below_headings(iter(lines))
        if (first := next(lines, None)) is None:
            if self._headings:
                raise self._bad_entry(self._headings[-1])
            return
        # Entries may follow empty columns, and then row names or the index that pandas writes.
        margin = _margin(first)
        header = self._headings[-1].cells if self._headings else []
        if len(header) == len(first.cells) and any(header[:margin]):
            raise self._bad_entry(first)  # a column with a name but no entries
        named = not self._indexed and self._has_name(first.filled)
        labels = margin + (self._indexed or named)
        if first.only_first_is_quoted and not labels and self._width is None:
            cause = "only its first cell is quoted: if that is a name, leave its header empty"
            raise error_at(self._name, first.number, cause)
        columns = len(self.values(first, labels))
        declared = self._declared_shape(columns)
        count = 0
        for line in chain([first], lines):
            lost_name = named and not self._starts_with_name(line, margin, columns)
            if any(line.cells[:margin]) or lost_name:
                raise self._bad_entry(first)  # what looked like a margin or a name was an entry
            count += 1
            yield line.number, self.values(line, labels)
        if declared is not None and declared.filled != [str(count), str(columns)]:
            shape = excerpt(" by ".join(declared.filled))
            cause = f"declares {shape}, but {count} rows of {columns} follow"
            raise error_at(self._name, declared.number, cause)

    def values(self, line: Line, labels: int = 0) -> list[float]:
        """The entries of a row, after its first `labels` cells."""
        cells = self._unbroken(line.cells[labels:])
        if not self._are_entries(cells):
            raise self._bad_entry(Line(line.number, cells))
        return list(map(number_in, cells))  # type: ignore[arg-type]

    def _below_headings(self, lines: Iterator[Line]) -> Iterator[Line]:
        ahead = list(islice(lines, 1 + _ROWS_THAT_SHOW_AN_INDEX))
        while ahead and not self._indexed:
            line, *below = ahead
            if self._heads_index(line, below):
                self._indexed = True
            elif self._width is not None and self._counts_rows(ahead):
                self._indexed = True
                break
            elif self._is_row(line) and not _numbers_columns(line, below):
                break
            self._headings.append(line)
            ahead = [*below, *islice(lines, 1)]
        return chain(ahead, lines)

    def _heads_index(self, header: Line, rows: list[Line]) -> bool:
        """Whether a line is the header over rows that start with an index."""
        if not rows:
            return False
        cells, margin = rows[0].cells, _margin(rows[0])
        has_corner = len(header.cells) == len(cells) > margin + 1 and not header.cells[margin]
        if not (has_corner or self._fits_after_index(rows[0])):
            return False
        is_numbered = _is_numbering(header.filled, len(cells) - margin - 1)
        if self._are_entries(header.filled):  # as are pandas' numbers for one or two columns
            return is_numbered and (cells[margin] == "0" or self._width is not None)
        fits = len(cells) - len(header.cells) in (0, 1) and not header.filled[0].isdecimal()
        return has_corner or is_numbered or (fits and self._counts_rows(rows))

    def _fits_after_index(self, row: Line) -> bool:
        entries = row.cells[_margin(row) + 1 :]
        return bool(entries) and self._width in (None, len(entries)) and self._are_entries(entries)

    def _counts_rows(self, rows: list[Line]) -> bool:
        """Whether the first cells count up, further than entries could."""
        index = [row.filled[0] for row in rows]
        if not all(cell.isdecimal() and len(cell) < 19 for cell in index):
            return False
        counted = [str(int(index[0]) + step) for step in range(len(index))]
        is_count = len(index) > 1 and index == counted and not self._are_entries(index)
        return is_count and self._fits_after_index(rows[0])

    def _is_row(self, line: Line) -> bool:
        filled = line.filled
        return self._are_entries(self._unbroken(filled[self._has_name(filled) :]))

    def _has_name(self, filled: list[str]) -> bool:
        is_long = len(filled) > 2 if self._width is None else len(filled) == self._width + 1
        return is_long and number_in(filled[0]) is None

    def _starts_with_name(self, line: Line, place: int, columns: int) -> bool:
        """A name may be a number where the width leaves no doubt."""
        if self._width is not None:
            return len(line.cells) == place + 1 + columns
        return not self._are_entries(line.cells[: place + 1][-1:])

    def _are_entries(self, cells: list[str]) -> bool:
        values = map(number_in, set(cells))
        return all(value is not None and self._entries.accepts(value) for value in values)

    def _unbroken(self, cells: list[str]) -> list[str]:
        """The cells, or the characters of a row of bits with nothing between them."""
        is_unbroken = self._entries is BITS and len(cells) == 1 and not self._are_entries(cells)
        return list(cells[0]) if is_unbroken else cells

    def _declared_shape(self, columns: int) -> Line | None:
        """Refuse headings that look like rows, and return one of the form "rows columns"."""
        declared = None
        for heading in self._headings:
            filled = heading.filled
            if _is_numbering(filled[self._indexed and len(filled) > columns :], columns):
                continue
            is_pair = len(filled) == 2 and all(cell.isdecimal() for cell in filled)
            if is_pair and self._width is None and (columns != 2 or filled[1] == "2"):
                declared = heading
                continue
            cells = filled if self._indexed else self._unbroken(filled)
            entries = sum(self._are_entries([cell]) for cell in cells)
            is_like_a_row = 2 * entries + (len(cells) - self._indexed == columns) > len(cells)
            if is_like_a_row or all(number_in(cell) is not None for cell in filled):
                raise self._bad_entry(heading._replace(cells=heading.cells[_margin(heading) :]))
        return declared

    def _bad_entry(self, line: Line) -> InputError:
        cells = self._unbroken(line.cells)
        wrong = [place for place, cell in enumerate(cells) if not self._are_entries([cell])]
        is_named = len(wrong) > 1 and wrong[0] == 0 and number_in(cells[0]) is None
        place = wrong[is_named] if wrong else 0
        found = excerpt(cells[place]) if cells[place] else "empty"
        cause = f"entry {place + 1} is {found}, but must be {self._entries.description}"
        return error_at(self._name, line.number, cause)


def _margin(line: Line) -> int:
    return next(place for place, cell in enumerate(line.cells) if cell)


def _is_numbering(cells: list[str], columns: int) -> bool:
    return any(cells == [str(first + column) for column in range(columns)] for first in (0, 1))


def _numbers_columns(line: Line, below: list[Line]) -> bool:
    """Whether a line 0 or 0,1 is pandas' header, since the rows spell their entries otherwise."""
    if not below or line.filled not in (["0"], ["0", "1"]):
        return False
    return len(below[0].filled) == len(line.filled) and not any(map(str.isdecimal, below[0].filled))
