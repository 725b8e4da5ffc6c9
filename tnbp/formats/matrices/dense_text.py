"""Binary matrices written out in full, as people, NumPy and spreadsheets save them."""

import numpy as np
from numpy.typing import NDArray

from tnbp.formats.cells import split_lines
from tnbp.formats.table_text import TableReader
from tnbp.formats.text import error_at
from tnbp.support.errors import InputError


def parse_dense(text: str, name: str) -> NDArray[np.uint8]:
    """The matrix in a text with one row a line, below any title, header row or shape."""
    rows: list[NDArray[np.uint8]] = []
    first = 0
    for line, values in TableReader(name).rows(split_lines(text)):
        first = first or line
        if rows and len(values) != len(rows[0]):
            cause = f"has {len(values)} entries, but line {first} has {len(rows[0])}"
            raise error_at(name, line, cause)
        rows.append(np.array(values, np.uint8))
    if not rows:
        raise InputError(f"{name}: holds no matrix: the file is empty")
    return np.array(rows)
