"""A clock for time limits, which stands still while numba compiles."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


@contextmanager
def warm_clock() -> Iterator[Callable[[], float]]:
    """Yields a function that gives the seconds since, less those of finished compilations.

    Otherwise a first run would spend its whole limit on compiling, and answer nothing.
    """
    began, compiling = time.monotonic(), event.TimingListener()
    with event.install_listener("numba:compile", compiling):
        yield lambda: time.monotonic() - began - (compiling.duration if compiling.done else 0.0)
