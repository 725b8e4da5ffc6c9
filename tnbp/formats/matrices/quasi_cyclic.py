"""AFF3CT's `.qc` format, in which a shift stands for a shifted identity matrix."""

import math
import warnings
from itertools import dropwhile

import numpy as np
from scipy import sparse

from tnbp.formats.cells import Line, split_lines
from tnbp.formats.text import error_at, excerpt
from tnbp.support.errors import InputError, InputTooLargeError

MAX_ONES = 10**8

_ZERO_BLOCK = -1
_LARGEST = 10**15  # a float holds every whole number up to here


def looks_like_quasi_cyclic(text: str) -> bool:
    """Whether text opens with three counts that fit the next line, and are no row of bits."""
    lines = _below_titles(text[: 2**16])
    if len(lines) < 2 or len(lines[0].filled) != 3:
        return False
    sizes = [_whole(cell) or 0 for cell in lines[0].filled]
    is_header_row = sizes == [1, 2, 3]
    return min(sizes) > 0 and sizes[0] == len(lines[1].filled) > 1 and not is_header_row


def parse_quasi_cyclic(text: str, name: str, max_side: int) -> sparse.coo_array:
    """Row r of a block with shift s has its 1 in column (r + s) modulo the circulant size."""
    lines = _below_titles(text)
    if not lines:
        raise InputError(f"{name}: holds no line with block columns, block rows and circulant size")
    header, *body = lines
    sizes = _whole_numbers(header, name)
    if len(sizes) != 3 or min(sizes) < 1:
        cause = "expected the block columns, the block rows and the circulant size, each above 0"
        raise error_at(name, header.number, f"{cause}, found {excerpt(' '.join(header.filled))}")
    columns, rows, size = sizes
    if max(columns, rows) * size > max_side:
        raise InputTooLargeError(
            f"{name}, line {header.number}: declares {rows * size:,} rows and {columns * size:,} "
            f"columns, past the limit of {max_side:,} on a side"
        )
    if len(body) == columns != rows and all(len(line.filled) == rows for line in body):
        cause = f"declares {columns} block columns and {rows} block rows, but the reverse follows"
        raise error_at(name, header.number, f"{cause}: the columns come first")
    shifts = np.array([_shifts(line, columns, name) for line in body[:rows]])
    if len(body) < rows:
        cause = f"declares {rows:,} block rows, but {len(body):,} follow: is the file truncated?"
        raise error_at(name, header.number, cause)
    _check_puncturing(body[rows:], columns, rows, name)

    block_row, block_column = np.nonzero(shifts != _ZERO_BLOCK)
    if len(block_row) * size > MAX_ONES:
        raise InputTooLargeError(f"{name}: expands to more than the limit of {MAX_ONES:,} ones")
    within = np.arange(size)
    shifted = (within + shifts[block_row, block_column, np.newaxis]) % size
    row = (size * block_row[:, np.newaxis] + within).ravel()
    column = (size * block_column[:, np.newaxis] + shifted).ravel()
    ones = np.ones(len(row), np.uint8)
    return sparse.coo_array((ones, (row, column)), shape=(rows * size, columns * size))


def _below_titles(text: str) -> list[Line]:
    def is_title(line: Line) -> bool:
        return 2 * sum(_whole(cell) is not None for cell in line.filled) <= len(line.filled)

    return list(dropwhile(is_title, split_lines(text)))


def _whole(cell: str) -> int | None:
    try:
        value = float(cell.replace(",", ".").replace("\N{EN DASH}", "-"))
    except ValueError:
        return None
    return int(value) if math.fabs(value) <= _LARGEST and value.is_integer() else None


def _whole_numbers(line: Line, name: str) -> list[int]:
    numbers: list[int] = []
    for cell in dropwhile(lambda cell: not cell, line.cells):
        if (number := _whole(cell)) is None:
            found = excerpt(cell) if cell else "empty"
            cause = f"entry {len(numbers) + 1} is {found}, but must be a whole number"
            raise error_at(name, line.number, cause)
        numbers.append(number)
    return numbers


def _shifts(line: Line, columns: int, name: str) -> list[int]:
    shifts = _whole_numbers(line, name)
    if len(shifts) != columns:
        cause = f"has {len(shifts):,} shifts, but {columns:,} block columns are declared"
        raise error_at(name, line.number, cause)
    if min(shifts) < _ZERO_BLOCK:
        cause = f"has the shift {min(shifts)}, but the only negative one is -1, for a zero block"
        raise error_at(name, line.number, cause)
    return shifts


def _check_puncturing(lines: list[Line], columns: int, rows: int, name: str) -> None:
    """After the shifts, one line may give a 0 for each block column that is not sent."""
    for place, line in enumerate(lines):
        pattern = [_whole(cell) for cell in line.filled]
        if place or len(pattern) != columns or not set(pattern) <= {0, 1}:
            cause = f"comes after the {rows:,} block rows declared, and is no puncturing pattern"
            raise error_at(name, line.number, cause)
        if punctured := [str(block) for block, sent in enumerate(pattern) if not sent]:
            warnings.warn(
                f"{name}, line {line.number}: the matrix does not record that block columns "
                f"{', '.join(punctured)} (counted from 0) are punctured: give their bits a "
                "log-likelihood ratio of 0",
                stacklevel=5,
            )
