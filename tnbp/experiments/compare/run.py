"""Decoders side by side on the same shots."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderSpec, parse_decoders
from tnbp.experiments.compare.batch import (
    BatchOutcome,
    Contest,
    Sampler,
    Shots,
    run_recorded,
    run_sampled,
)
from tnbp.experiments.compare.result import Comparison
from tnbp.experiments.models import Model, problem_of
from tnbp.experiments.pacing import Pacer
from tnbp.formats.shots.recorded import RecordedShots
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.compiled.events import announce_compilation
from tnbp.support.errors import InputError
from tnbp.support.executors import PerWorker, run_batches
from tnbp.support.progress import progress

DEFAULT_SHOTS = 10_000


def compare(
    model: Model,
    *,
    shots: int | None = None,
    decoders: str | Iterable[str] | Mapping[str, str | Decoder] = ("map", "bposd", "matching"),
    recorded: RecordedShots | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    budget: int | None = None,
    max_states: int | None = None,
    osd_order: int | None = None,
    on_update: Callable[[Comparison], None] | None = None,
) -> Comparison:
    """Run decoders on the same shots, and count how each does against exact MAP.

    Counts depend on the seed alone: not on the threads, the executor or the other decoders.

    Args:
        model: a stim circuit, a detector error model or a `DecodingProblem`.
        shots: how many to sample (10,000 by default), or to take from `recorded` (all).
        decoders: names such as "bposd" or "bposd:osd_order=60", or a mapping from labels of
            your own to such names or to built decoders.
        recorded: shots to use in place of sampled ones.
        threads: for each decoder. By default all cores, or one on an executor's workers.
        executor: runs the batches, such as a process pool or Dask's `client.get_executor()`.
        budget, max_states, osd_order: passed to each named decoder that takes them.
        on_update: called with the totals after each batch, to keep them if interrupted.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.2) D0")
    >>> recorded = RecordedShots([[0], [1], [1]], [[0], [0], [1]])
    >>> compare(dem, recorded=recorded).decoders["map"].failures
    1
    """
    if shots is not None:
        shots = check_integer(shots, "shots", minimum=1)
    if recorded is not None and not isinstance(recorded, RecordedShots):
        raise InputError(f"recorded must be a tnbp.RecordedShots, not {type(recorded).__name__}")
    seed = check_integer(seed, "seed")
    if threads is None and executor is not None:
        threads = 1

    problem = PerWorker(problem_of, model)
    sizes = problem.get().num_detectors, problem.get().num_observables
    entrants = _entrants(decoders, budget=budget, max_states=max_states, osd_order=osd_order)
    _check_built_decoders(entrants, problem.get())
    contest = PerWorker(Contest, problem, entrants, threads)
    pacer = Pacer(sum(sizes))
    if recorded is None:
        shots = shots or DEFAULT_SHOTS
        task = partial(run_sampled, contest, PerWorker(Sampler, model, problem, seed))
        batches: Iterable[Any] = pacer.ranges(shots)
    else:
        task = partial(run_recorded, contest)
        batches = _packed(pacer.split(recorded.batches(*sizes)), sizes[0], shots)

    total = None
    expected = shots or (recorded.estimate(*sizes) if recorded else None)
    outcomes = run_batches(task, batches, executor)
    with announce_compilation(), closing(outcomes), progress("Decoding", expected) as advance:
        for _, batch in outcomes:
            seconds = sum(score.seconds for score in batch.scores.values())
            pacer.record(batch.shots, seconds, batch.result_bytes)
            total = _add(total, batch, problem.get())
            advance(batch.shots)
            if on_update is not None:
                on_update(total)
    if total is None:
        raise InputError("the recording holds no shots, so there is nothing to compare")
    return total


def _entrants(
    decoders: str | Iterable[str] | Mapping[str, str | Decoder], **defaults: Any
) -> dict[str, DecoderSpec | Decoder]:
    if not isinstance(decoders, Mapping) or not decoders:
        return {spec.label: spec for spec in parse_decoders(decoders, **defaults)}
    return {
        str(label): one if isinstance(one, Decoder) else parse_decoders([one], **defaults)[0]
        for label, one in decoders.items()
    }


def _check_built_decoders(
    entrants: Mapping[str, DecoderSpec | Decoder], problem: DecodingProblem
) -> None:
    sizes = problem.num_detectors, problem.num_observables
    for label, entrant in entrants.items():
        own = entrant.problem if isinstance(entrant, Decoder) else problem
        if (own.num_detectors, own.num_observables) != sizes:
            raise InputError(f"decoder {label!r} was built for {own}, but the model is {problem}")


def _packed(batches: Iterable[np.ndarray], detectors: int, limit: int | None) -> Iterator[Shots]:
    """The first `limit` recorded shots, packed so that they travel light."""
    taken = 0
    for batch in batches:
        rows = batch if limit is None else batch[: limit - taken]
        if len(rows):
            parts = np.hsplit(rows, [detectors])
            yield Shots(*(np.packbits(part, axis=1, bitorder="little") for part in parts))
        taken += len(rows)
        if taken == limit:
            return


def _add(total: Comparison | None, batch: BatchOutcome, problem: DecodingProblem) -> Comparison:
    scores = batch.scores
    if total is not None:
        scores = {label: score + scores[label] for label, score in total.decoders.items()}
    return Comparison(
        detectors=problem.num_detectors,
        mechanisms=problem.num_mechanisms,
        observables=problem.num_observables,
        shots=scores[batch.reference].shots,
        decoders=scores,
        absent=batch.absent,
        reference=batch.reference,
    )
