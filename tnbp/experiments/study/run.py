"""Studies of any circuits: each decoder on the same shots of each."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

from tnbp.decoders.names import NAMED
from tnbp.decoders.registry import Decoders, DecoderSpec, parse_decoders
from tnbp.experiments.study.batches import Limits
from tnbp.experiments.study.circuits import CircuitTask, GivenTask, read_tasks
from tnbp.experiments.study.estimates import Estimator, is_too_rare
from tnbp.experiments.study.pairing import Pairing
from tnbp.experiments.study.point import CircuitPoint, Estimate
from tnbp.experiments.study.report import listed
from tnbp.experiments.study.result import CircuitStudy
from tnbp.experiments.study.runner import (
    Assignment,
    Runner,
    StudiedPoint,
    StudyInterrupted,
    checked_limits,
)
from tnbp.experiments.study.store import open_store
from tnbp.formats.text import FilePath
from tnbp.support.advice import cause_of, command_text
from tnbp.support.checks import check_number
from tnbp.support.errors import InputError

_USUAL_SHOTS = 10_000


def circuit_study(
    tasks: Any,
    decoders: Decoders = "map",
    *,
    max_shots: int | None = None,
    max_failures: int | None = None,
    save: FilePath | None = None,
    rare: bool = False,
    relative_error: float = 0.1,
    max_seconds: float | None = None,
    postselect: str | Iterable[int] | None = None,
    allow_gauge_detectors: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
    threads: int | None = None,
) -> CircuitStudy:
    """Count each decoder's failures on the same shots, for every circuit.

    The counts depend on the seed, and not on the threads, the executor or interruptions. stim
    draws the shots, so they may change with its version and with the kind of processor.

    Args:
        tasks: Paths of circuits named as for sinter, such as d=5,r=5,p=0.001.stim, folders of
            them, `sinter.Task` objects or circuits. A task's own error model, post-selection,
            decoder and limits are followed.
        decoders: One decoder, a list, or a mapping from labels. Each is a name such as
            "bposd:osd_order=60", a class or function that builds a decoder from a problem, or a
            `sinter.Decoder`.
        max_shots: The shots for each decoder on each circuit. By default a task's own limit, or
            else 10,000.
        max_failures: Stop a point early once it has at least this many.
        save: A CSV file in sinter's format. Shots that it holds are not run again.
        rare: Estimate by `failure_rate` the points that end with fewer than 20 failures.
        relative_error: With `rare`, the standard error over the rate at which an estimate stops.
        max_seconds: With `rare`, the time for each estimate.
        postselect: Discard the shots in which one of these detectors fires: a list of numbers,
            "all", or "marked" for those with a fourth coordinate other than 0.
        allow_gauge_detectors: Accept detectors that are random even without noise.
        seed: The random seed.
        executor: Runs the batches, such as a process pool or a Dask client.
        threads: For each decoder. By default all cores, or one with an `executor`.

    Returns:
        The rates, with Λ and the plots. A circuit that cannot be read, or a decoder that does not
        apply to one, is listed in `absent`, and the others go on.

    Raises:
        InputError: If an argument is wrong, nothing can run, or the file is damaged or in use.
        KeyboardInterrupt: On Ctrl-C. Its `study` holds the finished batches.

    >>> from tnbp import noise
    >>> circuit = noise.stim_circuit("repetition", 3, 0.05)
    >>> circuit_study([circuit], "matching", max_shots=500).points[0].shots
    500
    """
    limits = checked_limits(_USUAL_SHOTS if max_shots is None else max_shots, max_failures)
    specs = parse_decoders(decoders)
    runner = Runner(seed=seed, executor=executor, threads=threads)
    if max_seconds is not None:
        max_seconds = check_number(max_seconds, "max_seconds", minimum=0)
    estimator = Estimator(
        relative_error=check_number(relative_error, "the relative error", minimum=1e-6, maximum=1),
        max_seconds=max_seconds,
        seed=runner.seed,
        threads=threads,
        executor=executor,
    )
    given, unread = read_tasks(
        tasks, postselect=postselect, allow_gauge_detectors=allow_gauge_detectors
    )
    errors: dict[str, BaseException] = dict(unread)
    if not (assignments := _assign(given, specs, limits, max_shots is None, errors)):
        raise _nothing_runs(errors)
    estimates: dict[StudiedPoint, Estimate] = {}
    with open_store(save) as store:
        try:
            runner.run(assignments, store, "Study")
            for point in filter(is_too_rare, runner.points if rare else ()):
                estimates[point] = estimator.estimate(point, store)
        except KeyboardInterrupt as interruption:
            errors |= _errors_of(runner.points)
            raise StudyInterrupted(_collect(runner.points, estimates, errors)) from interruption
    errors |= _errors_of(runner.points)
    if not (study := _collect(runner.points, estimates, errors)).points:
        raise _nothing_runs(errors)
    return study


def _assign(
    given: list[GivenTask],
    specs: list[DecoderSpec],
    limits: Limits,
    shots_are_default: bool,
    errors: dict[str, BaseException],
) -> list[Assignment]:
    """Each circuit with its decoders. One that is given twice runs once."""
    assignments = []
    seen: set[tuple[str, str]] = set()
    for task, decoder, max_shots, max_failures in given:
        try:
            own = specs if decoder is None else [_decoder_named(decoder, specs)]
        except InputError as error:
            errors[f"{decoder} on {task.name}"] = error
            continue
        own = [spec for spec in own if (task.name, spec.label) not in seen]
        seen.update((task.name, spec.label) for spec in own)
        # As in sinter, the lower of the limits that were given holds.
        shots = limits.max_shots if max_shots is None else max_shots
        shots = shots if shots_are_default else min(shots, limits.max_shots)
        failures = [limit for limit in (limits.max_failures, max_failures) if limit is not None]
        if own:
            assignments.append(Assignment(task, own, Limits(shots, min(failures, default=None))))
    return assignments


def _decoder_named(name: str, specs: list[DecoderSpec]) -> DecoderSpec:
    """The decoder that a `sinter.Task` asks for: one of the study's, of ours, or of sinter's."""
    import sinter

    for spec in specs:
        if spec.label == name:
            return spec
    if name not in NAMED and name in sinter.BUILT_IN_DECODERS:
        return DecoderSpec.of(sinter.BUILT_IN_DECODERS[name], name)
    return DecoderSpec.of(name.removeprefix("tnbp-"), name)


def _errors_of(points: list[StudiedPoint]) -> dict[str, BaseException]:
    return {
        f"{point.key.decoder.label} on " * (not point.is_task_at_fault) + point.task.name: error
        for point in points
        if (error := point.error) is not None
    }


def _nothing_runs(errors: dict[str, BaseException]) -> InputError:
    if not errors:
        return InputError("there are no circuits to study")
    causes = {cause_of(error): name for name, error in reversed(errors.items())}
    named = [why if why.startswith(name) else f"{name}: {why}" for why, name in causes.items()]
    return InputError(f"nothing in this study can run: {listed(named[::-1])}")


def _collect(
    studied: list[StudiedPoint],
    estimates: dict[StudiedPoint, Estimate],
    errors: dict[str, BaseException],
) -> CircuitStudy:
    # A decoder that raised on some shot has counts that are biased towards the easy ones.
    counted = [point for point in studied if point.tally.shots and not point.error]
    return CircuitStudy(
        tuple(_point(point, estimates.get(point)) for point in counted),
        {name: str(error) for name, error in errors.items()},
        {name: command_text(error) for name, error in errors.items()},
        tuple(_pairings(counted)),
    )


def _pairings(points: list[StudiedPoint]) -> Iterator[Pairing]:
    by_circuit: dict[str, dict[str, StudiedPoint]] = {}
    for point in points:
        by_circuit.setdefault(point.task.name, {})[point.key.decoder.label] = point
    for name, own in by_circuit.items():
        reference = next(
            (k for k, p in own.items() if p.key.decoder.name == "map"), next(iter(own))
        )
        yardstick = own.pop(reference).failed
        for label, point in own.items():
            shots, lost, won = point.failed.beside(yardstick)
            if shots:
                yield Pairing(
                    circuit=name,
                    decoder=label,
                    reference=reference,
                    shots=shots,
                    lost=lost,
                    won=won,
                )


def _point(point: StudiedPoint, estimate: Estimate | None) -> CircuitPoint:
    task: CircuitTask = point.task
    tally = point.tally
    return CircuitPoint(
        decoder=point.key.decoder.label,
        circuit=task.name,
        metadata=dict(task.described),
        qubits=task.qubits,
        observables=task.observables,
        shots=tally.shots,
        discards=tally.discards,
        failures=tally.failures,
        infeasible=tally.counts["infeasible"],
        proved=tally.proved,
        seconds=tally.seconds,
        estimate=estimate,
    )
