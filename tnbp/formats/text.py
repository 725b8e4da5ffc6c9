"""The one text-reading layer: encodings, line ends and size limits for every reader.

Outside comments and titles all our formats are ASCII. So a legacy code page needs no guess:
bytes that are not UTF-8 become U+FFFD, which is harmless in a comment and an error in a number.
A format with labels calls `check_letters`, since two labels could become one.
"""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from tnbp.support.errors import InputError, InputTooLargeError

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**29
_BLOCK_BYTES = 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_SIGNATURES = {
    b"\x1f\x8b": "a gzip archive: unpack it first",
    b"\xfd7zXZ": "an xz archive: unpack it first",
    b"PK\x03\x04": "a zip archive (such as .npz or .xlsx)",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF-": "a PDF document",
}
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
_LOST_LETTER = "\ufffd"
_DOS_END_OF_FILE = "\x1a"
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE)!).*")


def read_text(path: FilePath) -> str:
    """The text of a file in any common encoding, with every line ending in a line feed."""
    with open_input(path) as stream:
        return read_stream(stream, os.fspath(path), os.fstat(stream.fileno()).st_size)


def read_stream(stream: IO[bytes], name: str, size: int, head: bytes = b"") -> str:
    """All the text of a stream of `size` bytes (0 if unknown), whose `head` was already read."""
    _check_size(size, name)
    blocks, length = [], 0
    for block in text_blocks(stream, name, head):
        length += len(block)
        _check_size(length, name)
        blocks.append(block)
    if blocks and not blocks[-1].endswith("\n"):
        blocks.append("\n")
    return "".join(blocks)


@contextmanager
def open_input(path: FilePath) -> Iterator[IO[bytes]]:
    """Open a user's file for binary reading, or say why that is impossible."""
    try:
        stream = open(path, "rb")  # noqa: SIM115 (the caller's own errors must not be caught)
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be read: {error.strerror}") from None
    with stream:
        yield stream


def text_blocks(stream: IO[bytes], name: str, head: bytes = b"") -> Iterator[str]:
    """The text of a stream in non-empty pieces of bounded size, which may end inside a line."""
    data = head + stream.read(_BLOCK_BYTES)
    for signature, kind in _BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name}: expected text, but this is {kind}")
    characters = codecs.getincrementaldecoder(_encoding(data))(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    line = 1
    while True:
        block = _plain(decoder.decode(data, final=not data))
        if (position := block.find("\0")) >= 0:
            line += block.count("\n", 0, position)
            raise error_at(name, line, "expected text, but found binary data (a zero byte)")
        line += block.count("\n")
        if block:
            yield block
        if not data:
            return
        data = stream.read(_BLOCK_BYTES)


def uncommented(line: str) -> str:
    """A line up to its `#`. A spreadsheet's error value, such as #REF!, is no comment."""
    return _COMMENT.sub("", line) if "#" in line else line


def check_letters(text: str, name: FilePath, comments: re.Pattern[str] | None = None) -> None:
    """Refuse a text that has lost a letter to its encoding, outside its `comments`."""
    if _LOST_LETTER not in text:
        return
    for number, line in enumerate(text.split("\n"), start=1):
        if _LOST_LETTER in (line if comments is None else comments.sub("", line)):
            raise error_at(name, number, "has a letter that is not UTF-8: save the file as UTF-8")


def error_at(name: FilePath, line: int, cause: str) -> InputError:
    """The error for a fault on a line, counted from 1."""
    return InputError(f"{os.fspath(name)}, line {line}: {cause}")


def excerpt(text: str) -> str:
    """A user's text, quoted and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, ASCII in UTF-16 shows as a zero in every second byte.
    even, odd = head[0:16:2], head[1:16:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if odd and not any(even) and all(odd):
        return "utf-16-be"
    return "utf-8"


def _plain(block: str) -> str:
    if not block.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            block = block.replace(lookalike, plain)
    return block.replace(_DOS_END_OF_FILE, "")


def _check_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputTooLargeError(
            f"{name}: is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB of text"
        )
