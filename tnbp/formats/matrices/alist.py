"""MacKay's alist format for sparse binary matrices."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tnbp.formats.text import error_at, excerpt, uncommented
from tnbp.support.errors import InputError

_MAX_DIGITS = 18  # fits int64


def looks_like_alist(text: str) -> bool:
    """Whether text opens with two pairs of counts, and is no dense matrix of two columns."""
    head = [cells for _, cells in _lines(text[:4096])][:4]
    if len(head) < 3 or any(len(cells) != 2 or not "".join(cells).isdigit() for cells in head[:2]):
        return False
    return any(len(cells) != 2 or not set(cells) <= {"0", "1"} for cells in head[1:])


def parse_alist(text: str, name: str) -> sparse.coo_array:
    """The matrix of an alist, with columns first as the standard has it."""
    numbers, lines = _numbers(text, name)
    if len(numbers) < 4:
        raise InputError(f"{name}: ends inside the alist header: is the file truncated?")
    columns, rows = int(numbers[0]), int(numbers[1])
    start = 4 + columns + rows
    if start > len(numbers):
        cause = f"declares {columns:,} columns and {rows:,} rows, but ends before their weights do"
        raise error_at(name, lines[0], cause)
    weights = numbers[4:start]
    # Zeros only pad the lists. Without them, padded and unpadded files read alike.
    listed = start + np.flatnonzero(numbers[start:])
    owners = _owners(weights, columns, lines[4:start], lines[listed], name)
    entries, lines = numbers[listed] - 1, lines[listed]

    in_column = owners < columns
    if (outside := entries >= np.where(in_column, rows, columns)).any():
        first = outside.argmax()
        kind, count = ("row", rows) if in_column[first] else ("column", columns)
        cause = f"lists {kind} {entries[first] + 1}, but there are only {count}"
        raise error_at(name, lines[first], cause)
    row = np.where(in_column, entries, owners - columns)
    column = np.where(in_column, owners, entries)
    _check_lists_agree(row * columns + column, in_column, columns, lines, name)
    ones = np.ones(np.count_nonzero(in_column), np.uint8)
    return sparse.coo_array((ones, (row[in_column], column[in_column])), shape=(rows, columns))


def alist_lines(matrix: sparse.csr_matrix) -> Iterator[str]:
    """The lines of a standard alist: columns first, and lists padded with zeros."""
    sides = (matrix.tocsc().sorted_indices(), matrix.sorted_indices())
    weights = [np.diff(side.indptr) for side in sides]
    widths = [int(side.max(initial=0)) for side in weights]
    yield f"{matrix.shape[1]} {matrix.shape[0]}"
    yield f"{widths[0]} {widths[1]}"
    for side_weights in weights:
        yield " ".join(map(str, side_weights))
    for side, width in zip(sides, widths, strict=True):
        for start, stop in zip(side.indptr[:-1], side.indptr[1:], strict=True):
            entries = (side.indices[start:stop] + 1).tolist()
            yield " ".join(map(str, entries + [0] * (width - len(entries))))


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if cells := uncommented(line).replace(",", " ").replace(";", " ").split():
            yield number, cells


def _numbers(text: str, name: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every number in the file, and the line of each."""
    numbers: list[int] = []
    lines: list[int] = []
    for line, cells in _lines(text):
        for cell in cells:
            if not cell.isdecimal() or len(cell) > _MAX_DIGITS:
                cause = f"expected a count or an index of an alist, found {excerpt(cell)}"
                raise error_at(name, line, cause)
        numbers.extend(map(int, cells))
        lines.extend([line] * len(cells))
    return np.array(numbers, np.int64), np.array(lines, np.int64)


def _owners(
    weights: NDArray[np.int64],
    columns: int,
    weight_lines: NDArray[np.int64],
    entry_lines: NDArray[np.int64],
    name: str,
) -> NDArray[np.int64]:
    """The list that each entry belongs to: the columns' lists count first, then the rows'."""
    by_column, by_row = sum(weights[:columns].tolist()), sum(weights[columns:].tolist())
    if by_column != by_row:
        cause = f"the column weights add up to {by_column:,}, but the row weights to {by_row:,}"
        raise error_at(name, weight_lines[-1], cause)
    if len(entry_lines) != 2 * by_row:
        line = np.concatenate([weight_lines, entry_lines]).max(initial=1)
        cause = f"the weights announce {2 * by_row:,} indices, but {len(entry_lines):,} follow"
        if len(entry_lines) < 2 * by_row:
            cause += ": is the file truncated, or do its indices count from 0 instead of 1?"
        raise error_at(name, line, cause)
    return np.repeat(np.arange(len(weights)), weights)


def _check_lists_agree(
    places: NDArray[np.int64],
    in_column: NDArray[np.bool_],
    columns: int,
    lines: NDArray[np.int64],
    name: str,
) -> None:
    """Each 1 must be listed exactly once by its column and once by its row."""
    _, group = np.unique(places, return_inverse=True)
    once_each = (np.bincount(group) == 2) & (np.bincount(group, weights=in_column) == 1)
    if not once_each.all():
        first = (~once_each[group]).argmax()
        row, column = divmod(int(places[first]), columns)
        cause = (
            f"row {row + 1}, column {column + 1} is not listed once by its column "
            "and once by its row"
        )
        raise error_at(name, lines[first], cause)
