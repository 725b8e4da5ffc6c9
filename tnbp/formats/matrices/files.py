"""Binary matrices to and from files: alist, `.qc`, dense text, Matrix Market, `.npy`, `.npz`."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from inspect import signature
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from tnbp.codes.binary import as_binary_matrix
from tnbp.formats import arrays
from tnbp.formats.matrices.alist import alist_lines, looks_like_alist, parse_alist
from tnbp.formats.matrices.dense_text import parse_dense
from tnbp.formats.matrices.quasi_cyclic import looks_like_quasi_cyclic, parse_quasi_cyclic
from tnbp.formats.text import FilePath, error_at, excerpt, open_input, read_stream
from tnbp.support.errors import InputError, InputTooLargeError, TooCostlyError
from tnbp.support.files import atomic_write

MAX_SIDE = 10**7

_MATRIX_MARKET_BANNER = "%%matrixmarket"
_MATRIX_MARKET_LINE = re.compile(
    r"\s*+(%.*|(\d++\s++\d++\s++)?(\d++|[01]\.0*+|[01](\.0*+)?[eE][+-]?0++)|\d++\s++\d++)?\s*+"
)
_SCIPY_ERRORS = (ValueError, TypeError, IndexError, ArithmeticError, RuntimeError)
# From 1.15 scipy has this choice, and from 1.18 it warns unless it is made.
_SPARSE_ARRAY = {"spmatrix": False} if "spmatrix" in signature(scipy.io.mmread).parameters else {}
_COMPRESSED = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}
_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
_WRITTEN = (".alist", ".mtx", ".npy", ".npz", *_SEPARATORS)


def read_matrix(path: FilePath, *, transpose: bool = False) -> sparse.csr_matrix:
    """Read a binary matrix. The content of the file tells its format.

    Args:
        path: An alist, AFF3CT `.qc`, dense text, Matrix Market, `.npy` or scipy `.npz` file.
        transpose: A standard alist gives its columns first. The `ldpc` and `bp_osd` packages give
            rows first, and nothing in the file tells the two apart: pass True for theirs.

    Returns:
        The matrix, in CSR form.

    Raises:
        InputError: If the file is malformed or too large. The message gives the line.
    """
    name = os.fspath(path)
    with open_input(path) as stream:
        matrix = _parse(stream, name)
    if matrix.ndim != 2:
        raise InputError(f"{name}: holds an array of shape {matrix.shape}, not a matrix")
    _check_shape(matrix.shape, name)
    return as_binary_matrix(matrix.T if transpose else matrix, name)


def write_matrix(path: FilePath, matrix: Any, *, transpose: bool = False) -> None:
    """Write a binary matrix in the format that the extension names.

    Args:
        path: A file ending in .alist (columns first), .mtx, .npy, .npz (scipy's), or in .txt,
            .csv or .tsv for dense text. It appears whole or not at all.
        matrix: Zeros and ones, dense or sparse.
        transpose: Write the transpose, as for an alist with rows first.

    Raises:
        InputError: If the extension is unknown, or an entry is not 0 or 1.
        TooCostlyError: If a dense format would be too large.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITTEN:
        raise InputError(f"{os.fspath(path)}: the extension must be one of {', '.join(_WRITTEN)}")
    matrix = as_binary_matrix(matrix, "matrix")
    matrix = matrix.T.tocsr() if transpose else matrix
    rows, columns = matrix.shape
    if suffix in (".npy", *_SEPARATORS) and rows * columns > arrays.MAX_ARRAY_BYTES:
        raise TooCostlyError(
            f"a dense {rows:,} by {columns:,} matrix has more than {arrays.MAX_ARRAY_BYTES:,} "
            "entries: write .alist, .mtx or .npz"
        )
    if suffix in _SEPARATORS and not rows * columns:
        raise InputError(f"dense text cannot hold a {rows} by {columns} matrix: write .alist")
    with atomic_write(path, binary=True) as stream:
        if suffix == ".npz":
            sparse.save_npz(stream, matrix)
        elif suffix == ".npy":
            np.save(stream, matrix.toarray())
        else:
            stream.writelines(f"{line}\n".encode() for line in _text_lines(matrix, suffix))


def _parse(stream: IO[bytes], name: str) -> Any:
    size = os.fstat(stream.fileno()).st_size
    head = stream.read(len(arrays.NPY_SIGNATURE))
    if stream.seekable() and head.startswith((arrays.NPY_SIGNATURE, arrays.NPZ_SIGNATURE)):
        stream.seek(0)
        if head == arrays.NPY_SIGNATURE:
            return arrays.read_values(stream, name, arrays.read_header(stream, name, size))
        return _parse_archive(arrays.Archive(stream, name), name)
    text = read_stream(stream, name, size, head)
    if text[:1024].lstrip().lower().startswith(_MATRIX_MARKET_BANNER):
        return _parse_matrix_market(text, name)
    if name.lower().endswith(".qc") or looks_like_quasi_cyclic(text):
        return parse_quasi_cyclic(text, name, MAX_SIDE)
    if name.lower().endswith(".alist") or looks_like_alist(text):
        return parse_alist(text, name)
    return parse_dense(text, name)


def _parse_archive(archive: arrays.Archive, name: str) -> Any:
    if len(archive.members) == 1:
        return archive.read(archive.members[0])
    if not {"format", "shape", "data"} <= set(archive.members):
        members = ", ".join(archive.members[:10])
        raise InputError(f"{name}: holds several arrays ({members}): save the matrix alone")
    try:
        return _parse_scipy_archive(archive, name)
    except InputError:
        raise
    except _SCIPY_ERRORS as error:
        raise InputError(f"{name}: is not a valid scipy matrix: {error}") from None


def _parse_scipy_archive(archive: arrays.Archive, name: str) -> Any:
    """Like `scipy.sparse.load_npz`, which checks neither sizes nor indices."""
    layout = archive.read("format").astype(str).item()
    shape = tuple(archive.read("shape").tolist())
    _check_shape(shape, name)
    data = archive.read("data").astype(np.float64)
    if layout in _COMPRESSED and {"indices", "indptr"} <= set(archive.members):
        parts = (data, archive.read("indices"), archive.read("indptr"))
        matrix = _COMPRESSED[layout](parts, shape=shape)
        if (np.diff(matrix.indptr) < 0).any():  # scipy checks this only if there are entries
            raise ValueError("indptr decreases")
        matrix.check_format(full_check=True)
        return matrix
    if layout == "coo" and {"row", "col"} <= set(archive.members):
        return sparse.coo_array((data, (archive.read("row"), archive.read("col"))), shape=shape)
    if layout == "dia" and "offsets" in archive.members:
        return sparse.dia_array((data, archive.read("offsets")), shape=shape)
    raise InputError(f"{name}: lacks the arrays of a scipy matrix in {layout[:20]!r} format")


def _parse_matrix_market(text: str, name: str) -> Any:
    banner, *lines = text.lstrip().split("\n")
    # scipy stops at the first character that it does not expect, and would read 1.5 or 1O as 1.
    for number, line in enumerate(lines, start=text.count("\n") - len(lines) + 2):
        if not _MATRIX_MARKET_LINE.fullmatch(line):
            raise error_at(name, number, f"{excerpt(line)} is not an entry of a binary matrix")
    data = "\n".join([banner, *filter(str.strip, lines), ""]).encode()
    try:
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(data))
        _check_shape((rows, columns), name)
        if entries > len(data):
            raise InputError(f"{name}: declares {entries:,} entries, but is too short for them")
        return scipy.io.mmread(io.BytesIO(data), **_SPARSE_ARRAY)
    except InputError:
        raise
    except _SCIPY_ERRORS as error:
        raise InputError(f"{name}: is not a valid Matrix Market file: {error}") from None


def _check_shape(shape: Iterable[int], name: str) -> None:
    if max(shape) > MAX_SIDE:
        raise InputTooLargeError(
            f"{name}: has shape {shape}, past the limit of {MAX_SIDE:,} on a side"
        )


def _text_lines(matrix: sparse.csr_matrix, suffix: str) -> Iterator[str]:
    if suffix == ".alist":
        yield from alist_lines(matrix)
    elif suffix == ".mtx":
        yield "%%MatrixMarket matrix coordinate integer general"
        yield f"{matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}"
        yield from (f"{i + 1} {j + 1} 1" for i, j in zip(*matrix.nonzero(), strict=True))
    else:
        for row in range(matrix.shape[0]):
            yield _SEPARATORS[suffix].join(map(str, matrix[[row]].toarray()[0].tolist()))
