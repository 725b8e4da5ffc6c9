"""Noticing when numba compiles, to tell the user and to keep it out of timings."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from tnbp.support.timing import timed

Result = TypeVar("Result")

_ATTEMPTS = 3


def on_compilation(react: Callable[[], None]) -> AbstractContextManager[Any]:
    """Call `react` before the first kernel that has to be compiled, if there is one."""
    return _watch("numba:compile", react)


def announce_compilation() -> AbstractContextManager[Any]:
    """Say once on standard error that kernels are being compiled, unless all are cached."""
    return on_compilation(_announce)


def _announce() -> None:
    from contraction_orders.compiled.cache import is_writable

    # Otherwise the cache itself warns, and names the remedy.
    promise = " They are cached, so later runs start at once." if is_writable() else ""
    print(f"Compiling kernels for this machine.{promise}", file=sys.stderr, flush=True)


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
