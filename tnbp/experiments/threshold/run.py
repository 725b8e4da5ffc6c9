"""Threshold studies: a family of codes, a noise model and decoders, over many shots."""

from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.foreign import describe
from tnbp.decoders.registry import Decoders, DecoderSpec, parse_decoders
from tnbp.experiments.shots import sample_shots
from tnbp.experiments.threshold.batches import Batch, Tally, bundle_batches, next_batches
from tnbp.experiments.threshold.points import Family, NoiseSetting, Point, Problems, make_points
from tnbp.experiments.threshold.result import CurvePoint, ThresholdStudy
from tnbp.experiments.threshold.store import Key, ResultStore, open_store
from tnbp.formats.text import FilePath
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError
from tnbp.support.executors import PerWorker, batch_seed, check_executor, run_batches
from tnbp.support.progress import progress
from tnbp.support.threads import resolve_threads
from tnbp.support.timing import timed

# Tasks run in groups, so that the decoders and problems in use all fit a worker's cache.
_TASKS_PER_GROUP = 32


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C during a study. `study` holds the batches that had finished."""

    def __init__(self, study: ThresholdStudy) -> None:
        super().__init__()
        self.study = study


def threshold_study(
    family: Family,
    sizes: Iterable[int],
    rates: Iterable[float],
    decoders: Decoders = "bposd",
    *,
    noise: str = "code-capacity",
    errors: str = "x",
    rounds: int | None = None,
    measurement_rate: float | None = None,
    split_and_merge: bool = False,
    max_shots: int = 10_000,
    max_failures: int | None = None,
    seed: int = 0,
    save: FilePath | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
) -> ThresholdStudy:
    """Count each decoder's failures on the same shots, for every size and rate.

    The counts depend on the seed alone: not on the threads, the executor or interruptions.

    Args:
        family: A name such as "toric", or a function from a size to a code.
        sizes: The members of the family.
        rates: The physical error rates.
        decoders: One decoder, a list, or a mapping from labels. Each is a name such as
            "bposd:osd_order=60", a class or function that builds a decoder from a problem, or a
            `sinter.Decoder`. A built decoder is built again for each point, with its own
            arguments. In a name, an option whose value is `n` gets each code's length.
        noise: "code-capacity", "phenomenological" or "circuit".
        errors: "x", "z", "independent" or "depolarizing". For circuits, "x" is a Z-basis memory
            and "z" an X-basis one.
        rounds: Of noisy measurement. By default the size, where that is the distance.
        measurement_rate: The rate of wrong outcomes under phenomenological noise. By default the
            error rate.
        split_and_merge: Decode a circuit's split-and-merge model. The shots stay the same.
        max_shots: The shots at each point.
        max_failures: Stop a point early once it has at least this many.
        seed: The random seed.
        save: A CSV file in sinter's format. Shots that it holds are not run again.
        executor: Runs the batches, such as a process pool or Dask's `client.get_executor()`.
        threads: For each decoder. By default all cores, or one with an `executor`.

    Returns:
        The counts, the crossings and their plot. A decoder of your own that raises an exception
        is listed in `absent`, and the others go on.

    Raises:
        InputError: If an argument is wrong, a named decoder does not fit the problems, no decoder
            can run, or the file is damaged or in use.
        TooCostlyError: If a member is too large for a named decoder.
        KeyboardInterrupt: On Ctrl-C. Its `study` holds the finished batches.

    >>> study = threshold_study("repetition", [3, 9], [0.3, 0.4, 0.6], "flip", max_shots=500)
    >>> len(study.points), study.points[0].shots
    (6, 500)
    """
    setting = NoiseSetting(
        model=noise,
        errors=errors,
        rounds=rounds,
        measurement_rate=measurement_rate,
        split_and_merge=split_and_merge,
    )
    check_executor(executor)
    if max_failures is not None:
        max_failures = check_integer(max_failures, "max_failures", minimum=1)
    run = _Run(
        max_shots=check_integer(max_shots, "max_shots", minimum=1),
        max_failures=max_failures,
        executor=executor,
        threads=resolve_threads(threads) if executor is None or threads is not None else 1,
    )
    specs, seed = parse_decoders(decoders), check_integer(seed, "seed")
    points = make_points(family, sizes, rates, setting)
    with open_store(save) as store:
        tasks = [_Task.of(point, spec, seed, store) for point in points for spec in specs]
        try:
            run.complete(tasks, store)
        except KeyboardInterrupt as interruption:
            raise StudyInterrupted(_collect(tasks, specs, run.absent)) from interruption
    if len(run.absent) == len(specs):
        reasons = "; ".join(f"{label}: {why}" for label, why in run.absent.items())
        raise InputError(f"no decoder can run this study: {reasons}")
    return _collect(tasks, specs, run.absent)


@dataclass(frozen=True, eq=False)
class _Task:
    """One decoder at one point, with the shots that it has finished."""

    point: Point
    key: Key
    seed: int
    tally: Tally

    @classmethod
    def of(cls, point: Point, spec: DecoderSpec, seed: int, store: ResultStore) -> "_Task":
        options = {name: point.code.n if v == "n" else v for name, v in spec.options.items()}
        key = Key(point.fingerprint(), point.metadata(seed), replace(spec, options=options))
        return cls(point, key, seed, store.read(key))

    def seed_of(self, batch: Batch) -> int:
        return batch_seed(self.seed, int(self.key.fingerprint, 16), batch.number)


class _Job(NamedTuple):
    """What travels to a worker."""

    task: int
    problems: PerWorker[Problems]
    decoder: PerWorker[Decoder]
    is_foreign: bool
    batches: list[Batch]
    seeds: list[int]


@dataclass(frozen=True, kw_only=True)
class _Run:
    max_shots: int
    max_failures: int | None
    executor: Executor | None
    threads: int
    absent: dict[str, str] = field(default_factory=dict)

    def complete(self, tasks: Sequence[_Task], store: ResultStore) -> None:
        """Run the batches that the tasks lack."""
        with progress("Threshold study", len(tasks) * self.max_shots) as advance:
            for first in range(0, len(tasks), _TASKS_PER_GROUP):
                group = tasks[first : first + _TASKS_PER_GROUP]
                uncounted = len(group) * self.max_shots
                with closing(self._finished_jobs(group)) as finished:
                    for task, batches, tally in finished:
                        store.write(task.key, batches, tally)
                        task.tally.add(tally)
                        advance(tally.shots)
                        uncounted -= tally.shots
                advance(uncounted)

    def _finished_jobs(
        self, tasks: Sequence[_Task]
    ) -> Generator[tuple[_Task, list[Batch], Tally], None, None]:
        """The results as they come, but each task's in the order of its shots."""
        problems = {task.key.fingerprint: PerWorker(task.point.problems) for task in tasks}
        decoders = [
            PerWorker(
                _build_decoder, task.key.decoder, problems[task.key.fingerprint], self.threads
            )
            for task in tasks
        ]
        sent = [deque[Batch]() for _ in tasks]  # the first batch of each job that is under way
        early: dict[tuple[int, Batch], tuple[list[Batch], Tally]] = {}

        def stage(index: int) -> Iterator[_Job]:
            task, spec = tasks[index], tasks[index].key.decoder
            wanted = next_batches(task.tally, self.max_shots, self.max_failures)
            for batches in bundle_batches(wanted, task.tally):
                if spec.label in self.absent:
                    return
                sent[index].append(batches[0])
                problem, seeds = problems[task.key.fingerprint], list(map(task.seed_of, batches))
                yield _Job(index, problem, decoders[index], spec.is_foreign, batches, seeds)

        while True:
            # In turns, so that the curves of an interrupted study are all about equally good.
            jobs = filter(None, chain.from_iterable(zip_longest(*map(stage, range(len(tasks))))))
            if (first := next(jobs, None)) is None:
                return
            results = run_batches(_run_job, chain([first], jobs), self.executor, ordered=False)
            with closing(results):
                for job, outcome in results:
                    task, waiting = tasks[job.task], sent[job.task]
                    if isinstance(outcome, str):
                        self.absent.setdefault(task.key.decoder.label, outcome)
                        continue
                    early[job.task, job.batches[0]] = job.batches, outcome
                    while waiting and (job.task, waiting[0]) in early:
                        yield task, *early.pop((job.task, waiting.popleft()))


def _build_decoder(spec: DecoderSpec, problems: PerWorker[Problems], threads: int) -> Decoder:
    return spec.build(problems.get().decoded, threads=threads, rebuild=True)


def _run_job(job: _Job) -> Tally | str:
    """The counts, or what a user's decoder raised."""
    problem = job.problems.get().sampled
    drawn = [
        [part[batch.start :] for part in sample_shots(problem, batch.end, seed)]
        for batch, seed in zip(job.batches, job.seeds, strict=True)
    ]
    syndromes, observables = map(np.concatenate, zip(*drawn, strict=True))
    try:
        result, seconds = timed(partial(job.decoder.get().decode_batch, syndromes, bit_packed=True))
    except Exception as error:
        if not job.is_foreign:
            raise
        return describe(error)
    failed = (result.observables != observables).any(axis=1) | ~result.feasible
    counts = Counter(infeasible=int(np.sum(~result.feasible)))
    if result.exact is not None:
        counts.update(proved=int(result.exact.sum()), unproved=int(np.sum(~result.exact)))
    batches = Counter({number: end - start for number, start, end in job.batches})
    return Tally(int(failed.sum()), seconds, counts, batches)


def _collect(
    tasks: list[_Task], specs: list[DecoderSpec], absent: dict[str, str]
) -> ThresholdStudy:
    labels = [spec.label for spec in specs]
    points = [
        _curve_point(task)
        for task in tasks
        if task.tally.shots and task.key.decoder.label not in absent
    ]
    points.sort(key=lambda point: (labels.index(point.decoder), point.size, point.rate))
    title = f"{tasks[0].point.family}: {tasks[0].point.setting.description()}"
    return ThresholdStudy(title, tuple(points), dict(absent))


def _curve_point(task: _Task) -> CurvePoint:
    tally = task.tally
    proves = tally.counts["proved"] + tally.counts["unproved"] > 0
    return CurvePoint(
        decoder=task.key.decoder.label,
        size=task.point.size,
        n=task.point.code.n,
        k=task.point.code.k,
        rate=task.point.rate,
        shots=tally.shots,
        failures=tally.failures,
        infeasible=tally.counts["infeasible"],
        proved=tally.counts["proved"] if proves else None,
        seconds=tally.seconds,
    )
