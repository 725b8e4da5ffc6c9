"""Writing a file so that it is whole or untouched."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from tnbp.support.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that cannot be written, before long work is spent on it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Say that the failures of the block are this file's. A failed write names no file itself."""
    try:
        yield
    except OSError as error:
        error.filename = os.fspath(path)
        raise


class _NamedFile(io.FileIO):
    """Names the destination where it fails, since several files may be open around one block."""

    def __init__(self, path: str | os.PathLike[str], destination: str | os.PathLike[str]) -> None:
        self._destination = destination
        with _naming(destination):
            super().__init__(path, "w")

    def write(self, content: Any) -> int:
        with _naming(self._destination):
            return super().write(content)

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")  # or numpy and Pillow would bypass `write`

    def sync(self) -> None:
        with _naming(self._destination):
            os.fsync(super().fileno())

    def close(self) -> None:
        with _naming(self._destination):
            super().close()


@contextmanager
def _buffered(file: _NamedFile, binary: bool) -> Iterator[IO[Any]]:
    stream: IO[Any] = io.BufferedWriter(file)
    if not binary:
        stream = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    try:
        yield stream
    except BaseException:
        with suppress(OSError):  # the first failure is the one to report
            stream.close()
        raise
    stream.close()


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream (UTF-8 text, or bytes) that replaces ``path`` only if the block succeeds."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():
        # A pipe or a device must be written through, never replaced.
        with _buffered(_NamedFile(path, path), binary) as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
    try:
        with _buffered(file := _NamedFile(draft, path), binary) as stream:
            yield stream
            stream.flush()
            file.sync()
        with _naming(path):
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
