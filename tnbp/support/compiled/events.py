"""Noticing when numba compiles, to tell the user and to keep it out of timings."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tnbp.support.timing import timed

Result = TypeVar("Result")

_ATTEMPTS = 3
_NOTICE = "Compiling kernels for this machine. They are cached, so later runs start at once."


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Say once on standard error that kernels are being compiled, unless all are cached."""
    with _watch("numba:compile", lambda: print(_NOTICE, file=sys.stderr, flush=True)):
        yield


def timed_warm(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result of `work()` and its wall-clock seconds.

    A rare kernel may first be needed by any shot, so no warm-up can be sure to reach it.
    Work during which a kernel was compiled or loaded is therefore done and timed again.
    """
    for _ in range(_ATTEMPTS):
        with _watch("numba:compiler_lock") as watcher:
            result, seconds = timed(work)
        if not watcher.heard:
            break
    return result, seconds


@contextmanager
def _watch(kind: str, react: Callable[[], None] = lambda: None) -> Iterator[Any]:
    """Listen for one of numba's events on any thread, and react to the first."""
    # Imported late, so that bad input is refused before numba has to load.
    from numba.core import event

    class Watcher(event.Listener):
        heard = False

        def on_start(self, _event: Any) -> None:
            if not self.heard:
                self.heard = True
                react()

        def on_end(self, _event: Any) -> None:
            pass

    with event.install_listener(kind, watcher := Watcher()):
        yield watcher
