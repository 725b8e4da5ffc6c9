"""What runs on a worker: a task's shots through one decoder, in bounded memory."""

import threading
import time
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.foreign import FromSinter, describe
from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.study.batches import Tally, batches_of, first_shot, stage_of
from tnbp.experiments.study.tasks import Sample, ShotSource, Task
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import PerWorker, batch_seed
from tnbp.support.timing import timed

# A process keeps this many decoders, if their problems together have at most so many mechanisms.
_DECODERS_KEPT = 32
_MECHANISMS_KEPT = 100_000
_ALLOWANCE = 1 + 1e-9  # so that shares which the runner added up to 1 fit in any order
# A job is long enough to hide a scheduler's delays and the building of its decoder, and short
# enough to lose to a kill.
_SECONDS_PER_JOB = (0.25, 10.0)
_BUILDS_PER_JOB = 6


def memory_share(task: Task, decoders: int) -> float:
    """How much of a process's allowance a task takes, with its decoders."""
    return decoders * max(1 / _DECODERS_KEPT, task.mechanisms / _MECHANISMS_KEPT)


def seconds_per_job(build_seconds: float) -> float:
    """How long a job should take, if its worker may have to build the decoder first."""
    return float(np.clip(_BUILDS_PER_JOB * build_seconds, *_SECONDS_PER_JOB))


class _Built(NamedTuple):
    source: PerWorker[ShotSource]
    decoders: list[PerWorker[Decoder]]


_built: "dict[TaskDecoders, _Built]" = {}  # the least recently used comes first
_built_lock = threading.Lock()
_loaded: set[str] = set()  # the decoders whose code this process has loaded


class TaskDecoders:
    """A task's source and decoders, built when needed, and dropped to make room for others."""

    def __init__(self, task: Task, seed: int, specs: list[DecoderSpec], threads: int) -> None:
        self.specs = specs
        self.seed_of = partial(batch_seed, seed, int(task.fingerprint(), 16))
        self._task, self._threads = task, threads
        self._share = memory_share(task, len(specs))

    def built(self) -> _Built:
        with _built_lock:
            found = _built.pop(self, None) or self._unbuilt()
            while _built and self._share + sum(other._share for other in _built) > _ALLOWANCE:
                del _built[next(iter(_built))]
            _built[self] = found
            return found

    def release(self) -> None:
        with _built_lock:
            _built.pop(self, None)

    def _unbuilt(self) -> _Built:
        source = PerWorker(self._task.source)
        return _Built(source, [PerWorker(_build, s, source, self._threads) for s in self.specs])


def _build(spec: DecoderSpec, source: PerWorker[ShotSource], threads: int) -> Decoder:
    return spec.build(source.get().problem, threads=threads, rebuild=True)


class Job(NamedTuple):
    """Shots for one decoder of a task.

    One that `may_stop` ends with the batch in which its time runs out, or with the stage in which
    it has seen `max_failures`.
    """

    point: int
    task: PerWorker[TaskDecoders]
    decoder: int
    shots: range
    may_stop: bool = False
    max_failures: int | None = None


class Outcome(NamedTuple):
    """The counts of a job's first shots, and the error that ended it early, if any.

    `failed` holds the numbers of the shots that failed, or that the decoder discarded.
    """

    tally: Tally
    failed: list[np.ndarray]
    build_seconds: float
    seconds: float
    error: BaseException | None = None
    is_task_at_fault: bool = False


def run_job(job: Job) -> Outcome:
    """Count a job's shots. A refusal, a user's exception or Ctrl-C loses none that are done."""
    task, tally = job.task.get(), Tally()
    failed: list[np.ndarray] = []
    built, source = task.built(), None
    started = ready = time.perf_counter()
    error: BaseException | None = None
    try:
        source = built.source.get()
        decoder = built.decoders[job.decoder].get()
        ready = time.perf_counter()
        if (name := task.specs[job.decoder].name) not in _loaded:
            _loaded.add(name)
            started = ready  # loading code says nothing of what another build would take
        _count(job, source, decoder, ready + seconds_per_job(ready - started), tally, failed)
    except KeyboardInterrupt as interruption:
        error = interruption
    except Exception as raised:
        if source is not None and task.specs[job.decoder].is_foreign:
            error = InputError(describe(raised))  # a user's own exception may not pickle
        elif isinstance(raised, InputError | TooCostlyError):
            error = raised.with_traceback(None)  # which would keep the problem in memory
        else:
            raise
    seconds = ready - started, time.perf_counter() - ready
    return Outcome(tally, failed, *seconds, error, source is None)


def _count(
    job: Job,
    source: ShotSource,
    decoder: Decoder,
    deadline: float,
    tally: Tally,
    failed: list[np.ndarray],
) -> None:
    for batch in batches_of(job.shots):
        shot = first_shot(batch.number) + batch.start
        for sample in source.samples(batch, job.task.get().seed_of(batch.number)):
            counted, numbers = _decode(decoder, sample, shot)
            failed.append(numbers)
            tally.add(counted)
            shot += counted.shots
        has_enough = job.max_failures is not None and tally.failures >= job.max_failures
        if job.may_stop and (
            time.perf_counter() > deadline or (has_enough and stage_of(shot).start == shot)
        ):
            return


def _decode(decoder: Decoder, sample: Sample, first: int) -> tuple[Tally, np.ndarray]:
    # A user's `decode_batch` need not know of priors.
    priors = {} if sample.priors is None else {"priors": sample.priors}
    result, seconds = timed(
        partial(decoder.decode_batch, sample.syndromes, bit_packed=True, **priors)
    )
    score = sample.score(result)
    kept = np.ones_like(score.failed) if score.discarded is None else ~score.discarded
    counts = Counter({name: int(count) for name, count in score.counts.items()})
    if isinstance(decoder, FromSinter):
        counts["discarded_by_decoder"] = int(np.count_nonzero(~result.feasible))
        kept &= result.feasible
    counts["infeasible"] = int(np.count_nonzero(kept & ~result.feasible))
    if result.exact is not None:
        counts["proved"] = int(np.count_nonzero(kept & result.exact))
        counts["unproved"] = int(np.count_nonzero(kept & ~result.exact))
    tally = Tally(
        done=[range(first, first + len(kept) + sample.discards)],
        failures=int(np.count_nonzero(kept & score.failed)),
        discards=int(np.count_nonzero(~kept)) + sample.discards,
        seconds=seconds,
        counts=counts,
    )
    places = np.flatnonzero(score.failed) if sample.places is None else sample.places[score.failed]
    return tally, first + places
