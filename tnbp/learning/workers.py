"""A likelihood over many shots, on threads or on an executor.

Equal shots are computed once. Tasks have a fixed size and are summed in order, so that the result
is the same however many workers there are.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.shots import distinct_rows
from tnbp.learning.likelihood import Likelihood
from tnbp.support.executors import PerWorker, run_batches
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, new_stop_flag

_Arrays = tuple[np.ndarray, ...]
_MOST_TASKS = 256  # in one call: each returns a number for every mechanism


class _Task(NamedTuple):
    likelihood: PerWorker[Likelihood]
    method: str
    arguments: _Arrays


def _run(task: _Task, stop: np.ndarray | None = None) -> np.ndarray:
    method = getattr(task.likelihood.get(), task.method)
    return method(*task.arguments, new_stop_flag() if stop is None else stop)


def _itself(likelihood: Likelihood) -> Likelihood:
    return likelihood


class Workers:
    """The methods of a likelihood, for any number of shots."""

    def __init__(
        self, likelihood: Likelihood, threads: int, executor: Executor | None = None
    ) -> None:
        self._shared = PerWorker(_itself, likelihood)
        self._threads = min(threads, likelihood.most_threads)
        self._shots_per_task = likelihood.shots_per_task
        self._executor = executor
        self._advance: Callable[..., None] | None = None

    @contextmanager
    def one_bar(self, description: str, shots: int) -> Iterator[None]:
        """Show the progress of several calls, over so many shots in all, as one."""
        with progress(description, shots) as self._advance:
            try:
                yield
            finally:
                self._advance = None

    def possible(self, shots: np.ndarray) -> np.ndarray:
        """Whether some error explains each shot."""
        distinct, places = distinct_rows(np.packbits(shots, axis=1))
        parts = self._map("possible", (), (shots[distinct],), len(shots))
        return np.concatenate([np.zeros(0, np.bool_), *parts])[places]

    def logarithms(self, priors: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """ln P(shot) for each shot."""
        distinct, places = distinct_rows(np.packbits(shots, axis=1))
        parts = self._map("logarithms", (priors,), (shots[distinct],), len(shots))
        return np.concatenate([np.zeros(0), *parts])[places]

    def gradient(
        self, priors: np.ndarray, shots: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The gradient in the priors of the sum of ln P(shot), each times its weight."""
        distinct, places = distinct_rows(np.packbits(shots, axis=1))
        totals = np.bincount(places, weights, len(distinct)).astype(np.float64)
        parts = self._map("gradient", (priors,), (shots[distinct], totals), len(shots))
        return sum(parts, np.zeros(len(priors)))

    def _map(self, method: str, whole: _Arrays, by_shot: _Arrays, shots: int) -> list[np.ndarray]:
        """`method(*whole, *by_shot)` on slices of `by_shot`, which stands for so many `shots`."""
        size = max(self._shots_per_task, -(-len(by_shot[0]) // _MOST_TASKS))
        tasks = [
            _Task(self._shared, method, (*whole, *(rows[start : start + size] for rows in by_shot)))
            for start in range(0, len(by_shot[0]), size)
        ]
        stop = new_stop_flag()

        def counted(result: np.ndarray) -> np.ndarray:
            (self._advance or advance)(shots / len(tasks))
            return result

        with progress("Likelihood", shots) as advance:
            if self._executor is not None:
                with closing(run_batches(_run, tasks, self._executor)) as results:
                    return [counted(result) for _, result in results]
            return map_on_threads(
                lambda task: counted(_run(task, stop)), tasks, threads=self._threads, stop=stop
            )
