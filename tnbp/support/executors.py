"""Seeded batches of work on any `concurrent.futures.Executor`, a Dask cluster included."""

import copyreg
import io
import math
import multiprocessing
import os
import pickle
import signal
import threading
import time
import uuid
import warnings
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, Generic, TypeVar

import numpy as np

from tnbp.support.errors import InputError
from tnbp.support.extras import require

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")
_Value = TypeVar("_Value")

# Results are taken in order, so several batches a worker keep all busy behind a slow one.
_BATCHES_PER_WORKER = 4
_VALUES_PER_WORKER = 64
_ATTEMPTS = 3


def batch_seed(seed: int, *position: int) -> int:
    """A 64-bit seed that depends on the run's seed and the batch's position, and on no worker."""
    return int(np.random.SeedSequence(seed, spawn_key=position).generate_state(1, np.uint64)[0])


class PerWorker(Generic[_Value]):
    """A value such as a decoder, which each process builds once, when it first needs it.

    Put the same instance into every batch. Only the recipe travels, never the value.

    >>> shared = PerWorker(sorted, "cab")
    >>> shared.get() is shared.get()
    True
    """

    def __init__(self, build: Callable[..., _Value], *args: Any, **kwargs: Any) -> None:
        self._build = partial(build, *args, **kwargs)
        self._token = uuid.uuid4().hex
        self._recipe: bytes | None = None
        self._built: list[_Value] = []
        self._lock = threading.Lock()

    def get(self) -> _Value:
        """The value. Threads of one process share it."""
        with self._lock:
            if not self._built:
                self._built.append(self._build())
            return self._built[0]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._recipe is None:
            self._recipe = zlib.compress(_pickled(self._build), level=1)
        return _arrive, (self._token, self._recipe)


def _pickled(value: Any) -> bytes:
    # The engine imports this module, and has no other need of stim.
    import stim

    from tnbp.support.stim_text import exact_circuit_text

    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.dispatch_table = {
        **copyreg.dispatch_table,
        # stim pickles probabilities with six digits, which would change a worker's counts.
        stim.Circuit: lambda circuit: (stim.Circuit, (exact_circuit_text(circuit),)),
    }
    pickler.dump(value)
    return stream.getvalue()


_arrival_lock = threading.Lock()


def _arrive(token: str, recipe: bytes) -> PerWorker[Any]:
    with _arrival_lock:
        return _resident(token, recipe)


@lru_cache(maxsize=_VALUES_PER_WORKER)
def _resident(token: str, recipe: bytes) -> PerWorker[Any]:
    resident = PerWorker(_follow_recipe, recipe)
    resident._token, resident._recipe = token, recipe
    return resident


def _follow_recipe(recipe: bytes) -> Any:
    return pickle.loads(zlib.decompress(recipe))()


def check_executor(executor: Any) -> None:
    """Refuse anything but None or an object that takes work as an `Executor` does."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if getattr(executor, "asynchronous", False) is True:
        raise InputError("executor must not be an asynchronous Dask client: nothing here awaits")


def _as_executor(executor: Any) -> Executor:
    """A Dask client has `submit` too, but futures of its own kind."""
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def count_workers(executor: Executor) -> int:
    """How many tasks the executor runs at once: one, if it has been closed."""
    try:
        return _workers(_as_executor(executor))
    except BrokenExecutor:
        return 1


def run_batches(
    function: Callable[[_Batch], _Result],
    batches: Iterable[_Batch],
    executor: Executor | None = None,
    *,
    ordered: bool = True,
) -> Generator[tuple[_Batch, _Result], None, None]:
    """Yield `(batch, function(batch))` exactly once for each batch: in order, or as they finish.

    Without an executor the batches run here. With one, only a few batches a worker are drawn
    ahead, so `batches` may be endless, and closing the generator cancels those that wait.
    A batch whose Dask worker dies runs again on another. If the executor itself breaks, as a
    process pool does when one process dies, the rest runs here, with a warning.
    """
    check_executor(executor)
    remaining = iter(batches)
    if executor is not None:
        unfinished = yield from _run_remotely(function, remaining, _as_executor(executor), ordered)
        remaining = chain(unfinished, remaining)
    for batch in remaining:
        yield batch, function(batch)


def _run_remotely(
    function: Callable[[_Batch], _Result],
    batches: Iterator[_Batch],
    executor: Executor,
    ordered: bool,
) -> Generator[tuple[_Batch, _Result], None, list[_Batch]]:
    """Run batches until they end or the executor breaks; return those drawn but not done."""
    drawn: list[_Batch] = []
    futures: list[Future[_Result]] = []
    window, window_expires = 0, -math.inf
    try:
        while True:
            if time.monotonic() > window_expires:  # a cluster may grow or shrink
                window = _BATCHES_PER_WORKER * _workers(executor)
                window_expires = time.monotonic() + 1
            for batch in islice(batches, max(0, window - len(drawn))):
                drawn.append(batch)
                futures.append(_submit(executor, function, batch))
            if not drawn:
                return []
            place = 0 if ordered else _first_finished(futures)
            result = _result(futures[place], partial(_submit, executor, function, drawn[place]))
            del futures[place]
            yield drawn.pop(place), result
    except (BrokenExecutor, CancelledError) as error:
        message = f"the workers are gone ({type(error).__name__}): the rest runs in this process"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return drawn
    finally:
        for future in futures:
            future.cancel()


def _submit(
    executor: Executor, function: Callable[[_Batch], _Result], batch: _Batch
) -> Future[_Result]:
    try:
        future = executor.submit(function, batch)
    except RuntimeError as error:
        if "after shutdown" not in str(error):
            raise
        raise BrokenExecutor from error
    if not isinstance(future, Future):
        kind = type(future).__name__
        raise InputError(f"executor.submit must return a concurrent.futures.Future, not {kind}")
    return future


def _first_finished(futures: list[Future[_Result]]) -> int:
    # `wait` overlooks a future that was cancelled without notice, so look again now and then.
    while True:
        for place, future in enumerate(futures):
            if future.done():
                return place
        wait(futures, timeout=1, return_when=FIRST_COMPLETED)


def _result(future: Future[_Result], resubmit: Callable[[], Future[_Result]]) -> _Result:
    # Dask gives a task up after a few deaths of its worker, even if another task caused them.
    for _ in range(_ATTEMPTS - 1):
        if type(future.exception()).__name__ != "KilledWorker":
            break
        future = resubmit()
    return future.result()


def _workers(executor: Executor) -> int:
    """How many tasks the executor runs at once. The interface has no public way to ask."""
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads") and client is not None:
        try:
            return max(1, sum(client.nthreads().values()))
        except (OSError, AttributeError) as error:  # a closed client has no scheduler
            raise BrokenExecutor from error
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def process_pool(processes: int) -> Iterator[Executor]:
    """Worker processes that leave Ctrl-C to this one, and end with the block or with it."""
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that threads hold
    pool = ProcessPoolExecutor(processes, context, _start_worker)
    others = set(multiprocessing.active_children())
    try:
        yield pool
    finally:
        # Left alone, the pool would wait for the batches that are running.
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _start_worker() -> None:
    def end_with_the_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_parent, daemon=True).start()


@contextmanager
def dask_executor(address: str | None, *, timeout: float = 10) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at `address`, or None when no address is given."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise InputError("the Dask address is empty: give the scheduler's, as tcp://HOST:PORT")
    distributed = require("distributed")
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        if not client.nthreads():
            message = f"the Dask scheduler at {address} has no workers yet: waiting for one"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        yield client.get_executor(pure=False)
    finally:
        client.close()
