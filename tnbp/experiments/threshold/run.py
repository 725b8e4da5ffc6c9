"""Threshold studies: a family of codes, a noise model and decoders, over many shots."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from tnbp.decoders.registry import Decoders, DecoderSpec, parse_decoders
from tnbp.experiments.study.runner import (
    Assignment,
    Runner,
    StudiedPoint,
    StudyInterrupted,
    checked_limits,
)
from tnbp.experiments.study.store import open_store
from tnbp.experiments.threshold.curve_point import CurvePoint, GaussianPoint
from tnbp.experiments.threshold.gaussian import GaussianTask
from tnbp.experiments.threshold.gaussian_result import GaussianStudy
from tnbp.experiments.threshold.points import (
    Family,
    NoiseSetting,
    Point,
    make_gaussian_tasks,
    make_points,
)
from tnbp.experiments.threshold.result import ThresholdStudy
from tnbp.formats.text import FilePath
from tnbp.support.advice import advised
from tnbp.support.errors import InputError

_Task = Point | GaussianTask


def threshold_study(
    family: Family,
    sizes: Iterable[int],
    rates: Iterable[float] | None = None,
    decoders: Decoders = "bposd",
    *,
    noise: str = "code-capacity",
    ebn0: Iterable[float] | None = None,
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
        rates: The physical error rates. For Gaussian noise, its standard deviations σ.
        decoders: One decoder, a list, or a mapping from labels. Each is a name such as
            "bposd:osd_order=60", a class or function that builds a decoder from a problem, or a
            `sinter.Decoder`. A built decoder is built again for each point, with its own
            arguments. In a name, an option whose value is `n` gets each code's length.
        noise: "code-capacity", "phenomenological", "circuit", or "gaussian" for a classical code
            whose bits are sent as +1 and -1.
        ebn0: For Gaussian noise, values of Eb/N0 in decibels, in place of `rates`.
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
        executor: Runs the batches, such as a process pool or a Dask client.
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
    limits = checked_limits(max_shots, max_failures)
    runner = Runner(seed=seed, executor=executor, threads=threads, on_error=_end_decoder)
    specs = parse_decoders(decoders)
    tasks = _tasks(family, sizes, rates, ebn0, setting)
    assignments = [Assignment(task, _with_length(specs, task), limits) for task in tasks]
    with open_store(save) as store:
        try:
            runner.run(assignments, store, "Threshold study")
        except KeyboardInterrupt as interruption:
            raise StudyInterrupted(_collect(runner.points, tasks, specs)) from interruption
    study = _collect(runner.points, tasks, specs)
    if len(study.absent) == len(specs):
        reasons = "; ".join(f"{label}: {why}" for label, why in study.absent.items())
        raise InputError(f"no decoder can run this study: {reasons}")
    return study


def _tasks(
    family: Family,
    sizes: Iterable[int],
    rates: Iterable[float] | None,
    ebn0: Iterable[float] | None,
    setting: NoiseSetting,
) -> Sequence[_Task]:
    if ebn0 is not None and setting.model != "gaussian":
        cause = "Eb/N0 is a level of Gaussian noise"
        raise advised(
            InputError, cause, python='set noise="gaussian"', flags="add --noise gaussian"
        )
    if (levels := rates if ebn0 is None else ebn0) is None or (
        rates is not None and ebn0 is not None
    ):
        cause = "the noise needs one list of levels"
        raise advised(
            InputError, cause, python="give rates or ebn0", flags="give --rates or --ebn0"
        )
    if setting.model == "gaussian":
        return make_gaussian_tasks(family, sizes, levels, in_decibels=ebn0 is not None)
    return make_points(family, sizes, levels, setting)


def _with_length(specs: list[DecoderSpec], task: _Task) -> list[DecoderSpec]:
    return [
        replace(spec, options={k: task.code.n if v == "n" else v for k, v in spec.options.items()})
        for spec in specs
    ]


def _end_decoder(failed: StudiedPoint, points: list[StudiedPoint]) -> None:
    """A crossing needs whole curves, so a user's decoder that fails once leaves the study."""
    assert failed.error is not None
    if failed.is_task_at_fault or not failed.key.decoder.is_foreign:
        raise failed.error
    for point in points:
        if point.key.decoder.label == failed.key.decoder.label:
            point.error = failed.error


def _collect(
    studied: list[StudiedPoint], tasks: Sequence[_Task], specs: list[DecoderSpec]
) -> ThresholdStudy:
    labels = [spec.label for spec in specs]
    points = [_curve_point(point) for point in studied if point.tally.shots and not point.error]
    # The sort is stable, and the tasks rise in the level of noise that was given.
    points.sort(key=lambda point: (labels.index(point.decoder), point.size))
    absent = {point.key.decoder.label: str(point.error) for point in studied if point.error}
    kind = GaussianStudy if isinstance(tasks[0], GaussianTask) else ThresholdStudy
    return kind(tasks[0].title, tuple(points), absent)


def _curve_point(point: StudiedPoint) -> CurvePoint:
    task, tally = point.task, point.tally
    counts = CurvePoint(
        decoder=point.key.decoder.label,
        size=task.size,
        n=task.code.n,
        k=task.code.k,
        rate=task.rate,
        shots=tally.shots,
        failures=tally.failures,
        infeasible=tally.counts["infeasible"],
        proved=tally.proved,
        seconds=tally.seconds,
        discards=tally.discards,
    )
    if not isinstance(task, GaussianTask):
        return counts
    return GaussianPoint(
        **vars(counts),
        ebn0=task.ebn0,
        bit_errors=tally.counts["bit_errors"],
        certain_failures=tally.counts["certain_failures"],
    )
