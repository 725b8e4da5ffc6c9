"""The progress bar: on standard error, only on a terminal, and only once work proves long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 0.5
_display = threading.Lock()  # held by the outermost bar; inner ones stay silent


class _Bar:
    def __init__(self, description: str, total: float | None) -> None:
        self._description = description
        self._total = total
        self._done = 0.0
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._live: Any = None
        self._closed = False

    def advance(self, amount: float = 1, description: str | None = None) -> None:
        with self._lock:
            self._done += amount
            self._description = description or self._description
            if self._closed or time.monotonic() - self._started < _QUIET_SECONDS:
                return
            if self._live is None:
                self._show()
            self._live.update(
                self._live.task_ids[0], completed=self._done, description=self._description
            )

    def _show(self) -> None:
        from rich import console, progress

        self._live = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._live.add_task(self._description, total=self._total)
        self._live.start()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._live is not None:
                self._live.stop()


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yields ``advance(amount=1, description=None)``, which any thread may call."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal and _display.acquire(blocking=False)):
        yield lambda amount=1, description=None: None
        return
    bar = _Bar(description, total)
    try:
        yield bar.advance
    finally:
        bar.close()
        _display.release()
