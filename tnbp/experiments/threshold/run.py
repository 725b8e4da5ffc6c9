"""Threshold studies: a family of codes, a noise model and decoders, over many shots."""

import hashlib
import json
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderSpec, parse_decoders
from tnbp.experiments.threshold.batches import Batch, Tally, bundle_batches, next_batches
from tnbp.experiments.threshold.points import Family, NoiseSetting, Point, Problems, make_points
from tnbp.experiments.threshold.result import CurvePoint, ThresholdStudy
from tnbp.experiments.threshold.shots import sample_shots
from tnbp.experiments.threshold.store import ResultStore, open_store
from tnbp.formats.text import FilePath
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError
from tnbp.support.executors import PerWorker, batch_seed, run_batches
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
    decoders: str | Iterable[str] | Mapping[str, str] = "bposd",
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

    Args:
        family: a name such as "toric", or a function from a size to a code.
        decoders: names such as "bposd:osd_order=60", or a mapping from labels to names. An
            option whose value is `n` gets each code's length.
        noise: "code-capacity", "phenomenological" or "circuit".
        errors: "x", "z", "independent" or "depolarizing".
        rounds: of measurement. By default the size.
        max_failures: stop a point early once it has at least this many.
        save: a CSV file in sinter's format. Batches that it holds are not run again.
        threads: for each decoder. By default all cores, or one with an `executor`.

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
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if max_failures is not None:
        max_failures = check_integer(max_failures, "max_failures", minimum=1)
    run = _Run(
        max_shots=check_integer(max_shots, "max_shots", minimum=1),
        max_failures=max_failures,
        executor=executor,
        threads=resolve_threads(threads) if executor is None or threads is not None else 1,
    )
    specs, seed = _specs(decoders), check_integer(seed, "seed")
    points = make_points(family, sizes, rates, setting)
    tasks = [_Task.of(point, spec, seed) for point in points for spec in specs]
    with open_store(save) as store:
        try:
            run.complete(tasks, store)
        except KeyboardInterrupt as interruption:
            raise StudyInterrupted(_collect(tasks, specs, store)) from interruption
        return _collect(tasks, specs, store)


def _specs(decoders: str | Iterable[str] | Mapping[str, str]) -> list[DecoderSpec]:
    if isinstance(decoders, Mapping) and decoders:
        return [replace(DecoderSpec.parse(decoders[key]), label=str(key)) for key in decoders]
    return parse_decoders(decoders)


@dataclass(frozen=True, eq=False)
class _Task:
    """One decoder at one point."""

    point: Point
    spec: DecoderSpec
    seed: int
    fingerprint: str
    strong_id: str

    @classmethod
    def of(cls, point: Point, spec: DecoderSpec, seed: int) -> "_Task":
        options = {name: point.code.n if v == "n" else v for name, v in spec.options.items()}
        fingerprint = point.fingerprint()
        identity = [fingerprint, point.metadata(seed), spec.label, spec.name, options]
        strong_id = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        return cls(point, replace(spec, options=options), seed, fingerprint, strong_id)

    def seed_of(self, batch: Batch) -> int:
        return batch_seed(self.seed, int(self.fingerprint, 16), batch.number)


class _Job(NamedTuple):
    """What travels to a worker."""

    task: int
    problems: PerWorker[Problems]
    decoder: PerWorker[Decoder]
    batches: list[Batch]
    seeds: list[int]


@dataclass(frozen=True, kw_only=True)
class _Run:
    max_shots: int
    max_failures: int | None
    executor: Executor | None
    threads: int

    def complete(self, tasks: Sequence[_Task], store: ResultStore) -> None:
        """Run the batches that the store lacks."""
        with progress("Threshold study", len(tasks) * self.max_shots) as advance:
            for first in range(0, len(tasks), _TASKS_PER_GROUP):
                group = tasks[first : first + _TASKS_PER_GROUP]
                uncounted = len(group) * self.max_shots
                with closing(self._finished_batches(group, store)) as finished:
                    for task, tally in finished:
                        metadata = task.point.metadata(task.seed)
                        store.add(task.strong_id, task.spec.label, metadata, tally)
                        advance(tally.shots)
                        uncounted -= tally.shots
                advance(uncounted)

    def _finished_batches(
        self, tasks: Sequence[_Task], store: ResultStore
    ) -> Generator[tuple[_Task, Tally], None, None]:
        problems = {task.fingerprint: PerWorker(task.point.problems) for task in tasks}
        decoders = [
            PerWorker(_build_decoder, task.spec, problems[task.fingerprint], self.threads)
            for task in tasks
        ]

        def stage(index: int) -> Iterator[_Job]:
            task = tasks[index]
            tally = store.tallies[task.strong_id]
            wanted = next_batches(tally, self.max_shots, self.max_failures)
            for batches in bundle_batches(wanted, tally):
                seeds = [task.seed_of(batch) for batch in batches]
                yield _Job(index, problems[task.fingerprint], decoders[index], batches, seeds)

        while True:
            # In turns, so that the curves of an interrupted study are all about equally good.
            jobs = filter(None, chain.from_iterable(zip_longest(*map(stage, range(len(tasks))))))
            if (first := next(jobs, None)) is None:
                return
            results = run_batches(_run_job, chain([first], jobs), self.executor, ordered=False)
            with closing(results):
                yield from ((tasks[job.task], tally) for job, tally in results)


def _build_decoder(spec: DecoderSpec, problems: PerWorker[Problems], threads: int) -> Decoder:
    return spec.build(problems.get().decoded, threads=threads)


def _run_job(job: _Job) -> Tally:
    decoder, problem = job.decoder.get(), job.problems.get().sampled
    drawn = [
        [part[batch.start :] for part in sample_shots(problem, batch.end, seed)]
        for batch, seed in zip(job.batches, job.seeds, strict=True)
    ]
    syndromes, observables = map(np.concatenate, zip(*drawn, strict=True))
    result, seconds = timed(lambda: decoder.decode_batch(syndromes, bit_packed=True))
    failed = (result.observables != observables).any(axis=1) | ~result.feasible
    counts = Counter(infeasible=int(np.sum(~result.feasible)))
    if result.exact is not None:
        counts.update(proved=int(result.exact.sum()), unproved=int(np.sum(~result.exact)))
    batches = Counter({number: end - start for number, start, end in job.batches})
    return Tally(int(failed.sum()), seconds, counts, batches)


def _collect(tasks: list[_Task], specs: list[DecoderSpec], store: ResultStore) -> ThresholdStudy:
    labels = [spec.label for spec in specs]
    points = [
        _curve_point(task, tally)
        for task in tasks
        if (tally := store.tallies[task.strong_id]).shots
    ]
    points.sort(key=lambda point: (labels.index(point.decoder), point.size, point.rate))
    first = tasks[0].point
    return ThresholdStudy(f"{first.family}: {first.setting.description()}", tuple(points))


def _curve_point(task: _Task, tally: Tally) -> CurvePoint:
    proves = tally.counts["proved"] + tally.counts["unproved"] > 0
    return CurvePoint(
        decoder=task.spec.label,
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
