"""Priors for each shot, from an array or a file with a row a shot and a column a mechanism."""

import os
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tnbp.formats import arrays
from tnbp.formats.shots.members import choose_member
from tnbp.formats.shots.shot_binary import array_batches
from tnbp.formats.shots.shot_text import table_lines
from tnbp.formats.table_text import PROBABILITIES, TableReader
from tnbp.formats.text import FilePath, error_at, open_input
from tnbp.support.checks import as_real_array
from tnbp.support.errors import InputError

_COLUMNS = "the columns are the problem's mechanisms, in which equal errors are merged"


def prior_batches(
    source: Any, name: str, mechanisms: int, rows: int
) -> Iterator[NDArray[np.float64]]:
    """Contiguous (up to `rows`, mechanisms) probabilities, of an array, `.npy`, `.npz` or text."""
    if isinstance(source, str | os.PathLike):
        batches = _read(source, name, mechanisms, rows)
    else:
        values = as_real_array(source, name)
        _check_shape(values.shape, name, mechanisms)
        batches = (values[start : start + rows] for start in range(0, len(values), rows))
    for number, batch in enumerate(batches):
        if (wrong := ~((batch >= 0) & (batch <= 1))).any():
            shot, mechanism = np.argwhere(wrong)[0]
            raise InputError(
                f"{name}, shot {number * rows + shot + 1}: the prior of mechanism {mechanism} is "
                f"{batch[shot, mechanism]}, but must be from 0 to 1"
            )
        yield np.ascontiguousarray(batch, np.float64)


def _read(path: FilePath, name: str, mechanisms: int, rows: int) -> Iterator[NDArray[Any]]:
    with open_input(path) as stream:
        head = stream.read(len(arrays.NPY_SIGNATURE))
        if head.startswith(arrays.NPZ_SIGNATURE):
            archive = arrays.Archive(stream, name)
            values, header = archive.open(choose_member(archive, "priors"))
        elif head == arrays.NPY_SIGNATURE:
            values, header = stream, arrays.read_header(stream, name, 0, head)
        else:
            lines = table_lines(stream, name, head, mechanisms, rows)
            found = TableReader(name, PROBABILITIES, mechanisms).rows(lines)
            shots = (_as_row(row, name, line, mechanisms) for line, row in found)
            while batch := list(islice(shots, rows)):
                yield np.array(batch)
            return
        _check_shape(header.shape, name, mechanisms)
        yield from array_batches(values, name, header, mechanisms, rows)


def _as_row(values: list[float], name: str, line: int, mechanisms: int) -> NDArray[np.float64]:
    if len(values) != mechanisms:
        cause = f"has {len(values):,} priors where {mechanisms:,} are expected"
        raise error_at(name, line, f"{cause}: {_COLUMNS}")
    return np.array(values)


def _check_shape(shape: tuple[int, ...], name: str, mechanisms: int) -> None:
    if len(shape) != 2 or shape[1] != mechanisms:
        raise InputError(
            f"{name}: has shape {shape}, where (shots, {mechanisms}) is expected: {_COLUMNS}"
        )
