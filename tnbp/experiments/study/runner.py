"""The one runner of studies: it brings every decoder at every task to its limits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, zip_longest
from typing import Any, NamedTuple

from tnbp.decoders.identity import unchanged_by_use
from tnbp.decoders.registry import DecoderSpec
from tnbp.experiments.study.batches import Limits, Tally, bundles_of, next_shots
from tnbp.experiments.study.pairing import FailedShots
from tnbp.experiments.study.store import Key, ResultStore
from tnbp.experiments.study.tasks import Task
from tnbp.experiments.study.worker import (
    Job,
    Outcome,
    TaskDecoders,
    memory_share,
    run_job,
    seconds_per_job,
)
from tnbp.support.checks import check_integer
from tnbp.support.executors import PerWorker, check_executor, count_workers, run_batches
from tnbp.support.progress import progress
from tnbp.support.threads import resolve_threads


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C during a study. `study` holds the batches that had finished."""

    def __init__(self, study: Any) -> None:
        super().__init__()
        self.study = study


def checked_limits(max_shots: int, max_failures: int | None) -> Limits:
    """The limits that a user gave."""
    if max_failures is not None:
        max_failures = check_integer(max_failures, "max_failures", minimum=1)
    return Limits(check_integer(max_shots, "max_shots", minimum=1), max_failures)


class Assignment(NamedTuple):
    """A task, the decoders to run on it, and how far."""

    task: Task
    decoders: Sequence[DecoderSpec]
    limits: Limits


@dataclass(eq=False)
class StudiedPoint:
    """One decoder at one task: its counts so far, and the error that ended it, if any did."""

    task: Any
    key: Key
    limits: Limits
    tally: Tally = field(default_factory=Tally)
    failed: FailedShots = field(default_factory=FailedShots)  # of this run: no file holds them
    error: BaseException | None = None
    is_task_at_fault: bool = False


@dataclass(eq=False)
class _Running:
    """The runner's own notes on a point."""

    point: StudiedPoint
    job: Callable[..., Job]
    shots_per_second: float | None = None
    build_seconds: float = 0.0
    early: dict[int, Outcome] = field(default_factory=dict)  # by first shot

    def wanted(self) -> list[range]:
        return [] if self.point.error else next_shots(self.point.tally, self.point.limits)


class Runner:
    """Runs a study once. After Ctrl-C, `points` holds all that had finished.

    `on_error` hears of each point that a refusal or a user's exception ends. It may raise, or end
    other points too by setting their `error`.
    """

    def __init__(
        self,
        *,
        seed: int,
        executor: Executor | None,
        threads: int | None,
        on_error: Callable[[StudiedPoint, list[StudiedPoint]], None] | None = None,
    ) -> None:
        check_executor(executor)
        self.seed = check_integer(seed, "seed")
        self.points: list[StudiedPoint] = []
        self._executor, self._on_error = executor, on_error
        self._threads = resolve_threads(threads) if executor is None or threads is not None else 1
        self._running: list[_Running] = []
        self._tasks: list[PerWorker[TaskDecoders]] = []

    def run(self, assignments: Sequence[Assignment], store: ResultStore, description: str) -> None:
        """Run the shots that the store lacks, and add them to it."""
        specs = [spec for assignment in assignments for spec in assignment.decoders]
        try:
            with unchanged_by_use(specs if store.has_file else []) as settings:
                groups = self._plan(assignments, settings)
                for running in self._running:
                    recount = partial(self._recount, running)
                    running.point.tally = store.read(running.point.key, recount)
                self._complete(groups, store, description)
        finally:
            for task in self._tasks:
                task.get().release()

    def _plan(
        self, assignments: Sequence[Assignment], settings: Mapping[int, str | None]
    ) -> list[list[_Running]]:
        """The points, in groups whose decoders fit in a process together."""
        groups: list[list[_Running]] = []
        room = 0.0
        for task, specs, limits in assignments:
            if (share := memory_share(task, len(specs))) > room:
                groups.append([])
                room = 1.0
            room -= share
            shared = PerWorker(TaskDecoders, task, self.seed, list(specs), self._threads)
            self._tasks.append(shared)
            for place, spec in enumerate(specs):
                key = Key.of(task, self.seed, spec, settings.get(id(spec.source), ""))
                self.points.append(point := StudiedPoint(task, key, limits))
                job = partial(Job, len(self._running), shared, place)
                self._running.append(_Running(point, job))
                groups[-1].append(self._running[-1])
        return groups

    def _recount(self, running: _Running, shots: range) -> Tally | None:
        outcome = run_job(running.job(shots))
        self._note_error(running.point, outcome)
        return None if outcome.error else outcome.tally

    def _complete(self, groups: list[list[_Running]], store: ResultStore, description: str) -> None:
        def shots_left(running: _Running) -> int:
            point = running.point
            return sum(map(len, point.tally.missing(point.limits.max_shots))) * any(
                running.wanted()
            )

        # Here a group is finished before the next is built. Workers need them all to stay busy,
        # and the largest first, so that they finish together.
        by_size = sorted(groups, key=lambda group: -group[0].point.task.mechanisms)
        turns = [[group] for group in groups] if self._executor is None else [by_size]
        with progress(description, sum(map(shots_left, self._running))) as advance:
            for together in turns:
                while (jobs := self._jobs(together)) is not None:
                    with closing(run_batches(run_job, jobs, self._executor, ordered=False)) as done:
                        for job, outcome in done:
                            before = shots_left(running := self._running[job.point])
                            self._record(running, job, outcome, store)
                            advance(before - shots_left(running))

    def _jobs(self, groups: list[list[_Running]]) -> Iterator[Job] | None:
        """The next stage of every point, or None if all are done."""
        unfinished = [[running for running in group if running.wanted()] for group in groups]
        if not (count := sum(map(len, unfinished))):
            return None
        workers = 1 if self._executor is None else count_workers(self._executor)
        stage = partial(self._stage, has_spare_workers=count < workers)
        # In turns, so that the curves of an interrupted study are about equally good.
        turns = (turn for group in unfinished for turn in zip_longest(*map(stage, group)))
        return filter(None, chain.from_iterable(turns))

    def _stage(self, running: _Running, has_spare_workers: bool) -> Iterator[Job]:
        """Jobs that share a point's next stage, or one that goes on for as long as a job should.

        So a quick point is built on one worker only, and waits for no other between its stages.
        """
        point, wanted = running.point, running.wanted()
        size = int((running.shots_per_second or 0) * seconds_per_job(running.build_seconds))
        is_known = running.shots_per_second is not None
        is_shared = sum(map(len, wanted)) > size if is_known else has_spare_workers
        if wanted and (self._executor is None or not is_shared):
            max_shots, max_failures = point.limits
            failures = None if max_failures is None else max_failures - point.tally.failures
            yield running.job(point.tally.missing(max_shots)[0], True, failures)
            return
        bundles = (bundle for shots in wanted for bundle in bundles_of(shots, size))
        for bundle in bundles:
            if point.error or (not is_known and running.shots_per_second is not None):
                return  # the next stage is cut to the pace that is now known
            yield running.job(bundle)

    def _record(self, running: _Running, job: Job, outcome: Outcome, store: ResultStore) -> None:
        """Save a point's counts in the order of its shots, in whichever order they came."""
        point = running.point
        if outcome.tally.shots:
            running.shots_per_second = outcome.tally.shots / max(outcome.seconds, 1e-6)
            running.build_seconds = max(running.build_seconds, outcome.build_seconds)
            running.early[job.shots.start] = outcome
        while due := running.early.pop(point.tally.first_missing(1)[0].start, None):
            store.write(point.key, due.tally)
            point.tally.add(due.tally)
            point.failed.extend(due.tally.done[0], due.failed)
        self._note_error(point, outcome)

    def _note_error(self, point: StudiedPoint, outcome: Outcome) -> None:
        if isinstance(outcome.error, KeyboardInterrupt):
            raise outcome.error
        if outcome.error is not None and point.error is None:
            point.error, point.is_task_at_fault = outcome.error, outcome.is_task_at_fault
            if self._on_error is not None:
                self._on_error(point, self.points)
