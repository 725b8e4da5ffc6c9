"""NumPy's `.npy` and `.npz` files, checked before they are loaded and never unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tnbp.support.errors import InputError, InputTooLargeError

NPY_SIGNATURE = b"\x93NUMPY"
NPZ_SIGNATURE = b"PK\x03\x04"
MAX_ARRAY_BYTES = 2**30

_HEADER_ERRORS = (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError)
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


class ArrayHeader(NamedTuple):
    """What a `.npy` file declares."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(stream: IO[bytes], name: str, size: int, head: bytes = b"") -> ArrayHeader:
    """Read the header of an array whose file has `size` bytes (0 if unknown).

    `head` is the part of the signature that was already taken from the stream.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            version = npy.read_magic(io.BytesIO(head + stream.read(npy.MAGIC_LEN - len(head))))
            read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            header = ArrayHeader(*read(stream))
    except (*_HEADER_ERRORS, *_ARCHIVE_ERRORS) as error:
        raise InputError(f"{name}: is not a valid NumPy array: {str(error)[:200]}") from None
    if header.dtype.hasobject:
        raise InputError(f"{name}: holds pickled objects, which are never loaded: save numbers")
    if header.dtype.kind not in "biufSU" or header.dtype.itemsize == 0:
        raise InputError(f"{name}: holds values of type {header.dtype}, not real numbers")
    if not all(0 <= length < 2**48 for length in header.shape):
        raise InputError(f"{name}: declares the impossible shape {header.shape}")
    if size and header.nbytes > size:
        raise InputError(
            f"{name}: declares shape {header.shape}, which takes {header.nbytes:,} bytes, "
            f"but has only {size:,}: is the file truncated?"
        )
    return header


def read_values(stream: IO[bytes], name: str, header: ArrayHeader) -> NDArray[Any]:
    """Read the values that follow a header. A header with fewer rows reads only those."""
    if header.nbytes > MAX_ARRAY_BYTES:
        raise InputTooLargeError(
            f"{name}: shape {header.shape} takes {header.nbytes:,} bytes, "
            f"past the limit of {MAX_ARRAY_BYTES >> 20} MiB for an array that is read whole"
        )
    with _archive_errors(name):
        data = stream.read(header.nbytes)
    if len(data) < header.nbytes:
        raise InputError(f"{name}: ends before the array does: is the file truncated?")
    values = np.frombuffer(data, header.dtype)
    return values.reshape(header.shape, order="F" if header.fortran_order else "C")


class Archive:
    """The arrays of an open `.npz` file."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        if not stream.seekable():
            raise InputError(f"{name}: an .npz archive cannot be read from a pipe")
        self.name = name
        with _archive_errors(name):
            self._zip = zipfile.ZipFile(stream)
        files = self._zip.namelist()
        self.members = [file.removesuffix(".npy") for file in files if file.endswith(".npy")]
        if not self.members:
            raise InputError(f"{name}: is a zip archive with no NumPy array in it")

    def label(self, member: str) -> str:
        """How messages name a member."""
        return f"{self.name}, array {member!r}"

    def checksum(self, member: str) -> int:
        """The same for members that are copies of each other."""
        return self._zip.getinfo(f"{member}.npy").CRC

    def open(self, member: str) -> tuple[IO[bytes], ArrayHeader]:
        """A member's header, and a stream that stands at its values."""
        with _archive_errors(self.label(member)):
            entry = self._zip.getinfo(f"{member}.npy")
            stream = self._zip.open(entry)
        return stream, read_header(stream, self.label(member), entry.file_size)

    def read(self, member: str) -> NDArray[Any]:
        """A whole member."""
        stream, header = self.open(member)
        with stream:
            return read_values(stream, self.label(member), header)


@contextmanager
def _archive_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        raise InputError(f"{name}: is damaged or truncated: {str(error)[:200]}") from None
