"""Compiled kernels on disk: one file for each, named by the hash of its content and signature.

numba's own cache lies beside the source, watches one source file a kernel, and keeps an index apart
from its data, so a failed write can leave one kernel under another's name. Here there is no index,
a file appears whole or not at all, and it is checked against its name before it is loaded.
"""

import hashlib
import os
import pickle
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from numba.core import config, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

from contraction_orders.compiled.fingerprint import fingerprint

_FORMAT_VERSION = 1
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_SECONDS_KEPT_UNUSED = 90 * 24 * 3600
_SEAL_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where kernels are kept: under ``NUMBA_CACHE_DIR`` if set, else in the user's cache folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or config.CACHE_DIR:
        return Path(chosen) / "tnbp-kernels"
    return platformdirs.user_cache_path("tnbp", appauthor=False) / "kernels"


def is_writable() -> bool:
    """Whether a kernel that is compiled now can be kept."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        return False
    return True


def keep_on_disk(dispatcher: Any, *influences: Any) -> None:
    """Give a kernel this cache. ``influences`` are whatever else shapes its machine code."""
    if isinstance(dispatcher, Dispatcher):  # under NUMBA_DISABLE_JIT it is a plain function
        dispatcher._cache = _KernelCache(dispatcher, influences)


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}.kernel")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _forget_unused(folder: Path) -> None:
    """Every upgrade leaves files behind, as no name is ever used for other content."""
    for path in folder.glob("*.kernel"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _SECONDS_KEPT_UNUSED:
                path.unlink()


@cache
def _warn_not_cached(folder: Path, reason: str | None) -> None:
    warnings.warn(
        f"compiled kernels cannot be kept in {folder} ({reason}), so every run compiles them "
        "again: set NUMBA_CACHE_DIR to a folder that you can write to",
        RuntimeWarning,
        stacklevel=1,
    )


class _KernelCache(NullCache):
    """What a numba dispatcher asks of its cache."""

    def __init__(self, dispatcher: Any, influences: tuple[Any, ...]) -> None:
        self._dispatcher = dispatcher
        self._influences = influences

    def _path(self, signature: Any) -> Path:
        name = fingerprint(
            _FORMAT_VERSION,
            self._dispatcher,
            self._influences,
            sigutils.normalize_signature(signature),
            self._dispatcher.targetctx.codegen().magic_tuple(),
            [getattr(config, setting) for setting in _SETTINGS],
        )
        return cache_folder() / f"{name}.kernel"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        path = self._path(signature)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != _seal(path, payload):
            return None
        with suppress(OSError):
            os.utime(path)
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        path, payload = self._path(signature), serialize.dumps(compiled._reduce())
        try:
            _write_whole(path, _seal(path, payload) + payload)
            _forget_unused(path.parent)
        except OSError as error:
            _warn_not_cached(path.parent, error.strerror)
