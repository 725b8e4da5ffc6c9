"""Decoders side by side on the same shots."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import Decoders, DecoderSpec, parse_decoders
from tnbp.decoders.warming import warming_elsewhere
from tnbp.experiments.compare.batch import (
    Contest,
    Rules,
    recorded_batch,
    run_recorded,
    run_sampled,
)
from tnbp.experiments.compare.defaults import DEFAULT_DECODERS, for_problem, with_fast
from tnbp.experiments.compare.heralds import matching_ignores_heralds
from tnbp.experiments.compare.postselection import Postselection
from tnbp.experiments.compare.result import Comparison, Scored
from tnbp.experiments.compare.totals import Totals
from tnbp.experiments.models import DecodedModel, Model
from tnbp.experiments.pacing import Pacer
from tnbp.experiments.shots import Sampler, bits_per_shot
from tnbp.formats.shots.recorded import RecordedShots, joined_rows
from tnbp.formats.shots.selection import selected
from tnbp.support.advice import advised
from tnbp.support.checks import check_choice, check_integer
from tnbp.support.compiled.events import announce_compilation
from tnbp.support.errors import InputError
from tnbp.support.executors import PerWorker, run_batches
from tnbp.support.progress import progress

DEFAULT_SHOTS = 10_000
# Odds of e^12 to 1 are past what a comparison resolves, and a larger cap slows every shot.
DEFAULT_GAP_CAP = 12.0


def compare(
    model: Model,
    *,
    shots: int | None = None,
    decoders: Decoders = DEFAULT_DECODERS,
    recorded: RecordedShots | None = None,
    predictions: Mapping[str, Any] | None = None,
    priors: Any = None,
    reference: str | None = None,
    rounds: int | None = None,
    postselect: Any = None,
    one_basis: bool = False,
    allow_gauge_detectors: bool = False,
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
        model: a stim circuit, a detector error model or a `DecodingProblem`. If it has no
            observables, a sampled shot fails where the error found is not the one sampled.
        shots: how many to sample (10,000 by default), or to take from `recorded` (all).
        decoders: a list, or a mapping from labels of your own. Each is a name such as "bposd" or
            "bposd:osd_order=60", a built decoder, a class or function that builds one from the
            problem, or a `sinter.Decoder`. One that cannot run on the model, or that is not ours
            and raises, is listed as absent, and the others go on. "fast" joins the default ones
            where matching does not apply.
        recorded: shots to use in place of sampled ones.
        predictions: someone else's answers for the recorded shots, by label: arrays or files with
            a row for each recorded shot, or for each selected one. Each becomes a column.
        priors: the probability of each mechanism in each recorded shot, such as
            `DecodingProblem.shot_priors` makes from soft readout: an array or a file, with rows as
            for `predictions`. A decoder that takes none keeps the model's, and is marked.
        reference: the label that the paired counts refer to. By default MAP, or else the first.
        rounds: the length of the experiment, to give the error for each round too.
        postselect: which shots to discard. Detectors that must not fire are given as a list of
            numbers, a mask of bools, sinter's packed mask, "all", or "marked" for those with a
            fourth coordinate other than 0. "gap" ranks the shots by MAP's gap and ML's confidence,
            which gives each score a `discard_curve`. Words and numbers combine, as in "0-6,gap".
            True means the marked detectors, if there are any, and "gap".
        one_basis: give the decoders only the detectors in the basis of the observables.
        allow_gauge_detectors: accept a circuit with detectors that are random without noise.
        seed: fixes the sampled shots.
        threads: for each decoder. By default all cores, or one on an executor's workers.
        executor: runs the batches, such as a process pool or Dask's `client.get_executor()`.
        budget: passed to each named decoder that takes it.
        max_states: likewise.
        osd_order: likewise.
        on_update: called with the totals after each batch, to keep them if interrupted.

    Returns:
        The counts, which print as a table.

    Raises:
        InputError: for a bad argument or file, recorded shots with a noiseless model, or a model
            on which no decoder can run.
        TooCostlyError: if the model, or the only decoder, is past a limit.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.2) D0")
    >>> recorded = RecordedShots([[0], [1], [1]], [[0], [0], [1]])
    >>> compare(dem, recorded=recorded).decoders["map"].failures
    1
    """
    shots = None if shots is None else check_integer(shots, "shots", minimum=1)
    rounds = None if rounds is None else check_integer(rounds, "rounds", minimum=1)
    seed = check_integer(seed, "seed")
    if recorded is not None and not isinstance(recorded, RecordedShots):
        raise InputError(f"recorded must be a tnbp.RecordedShots, not {type(recorded).__name__}")
    published = _published(predictions, recorded)
    if priors is not None:
        _check_takes_priors(recorded, one_basis)
    if threads is None and executor is not None:
        threads = 1

    shared = PerWorker(DecodedModel, model, one_basis, allow_gauge_detectors)
    decoded = shared.get()
    problem = decoded.problem
    chosen = Postselection.parse(postselect, problem)
    specs = []
    if not (published and isinstance(decoders, str | Sequence | Mapping) and not decoders):
        defaults: dict[str, Any] = {
            "budget": budget,
            "max_states": max_states,
            "osd_order": osd_order,
        }
        gap_cap = DEFAULT_GAP_CAP if chosen.ranks else None
        specs = parse_decoders(decoders, gap_cap=gap_cap, **defaults)
        specs = with_fast(specs) if decoders is DEFAULT_DECODERS else specs
        specs = for_problem(specs, decoded.decoded)
    _check_columns(specs, list(published), reference, decoded)
    mask = chosen.mask(problem.num_detectors)
    scored: Scored = "observables"
    if not problem.num_observables:
        scored = "errors" if recorded is None else "syndromes"
    rules = Rules(scored=scored, mask=mask, ranks=chosen.ranks, rounds=rounds, threads=threads)
    contest = PerWorker(Contest, shared, specs, rules)

    sizes = problem.num_detectors, problem.num_observables
    per_shot = 0 if priors is None else problem.num_mechanisms
    pacer = Pacer(bits_per_shot(problem) + 8 * per_shot)
    doubts: list[str] = []
    if recorded is None:
        shots = shots or DEFAULT_SHOTS
        task = partial(run_sampled, contest, PerWorker(_sampler, shared, seed))
        batches: Iterable[Any] = pacer.ranges(shots)
    else:
        inspector = decoded.inspector(recorded)
        doubts = inspector.notes
        rows = inspector.watch(joined_rows(recorded, *sizes, published, priors, per_shot))
        task = partial(run_recorded, contest)
        wanted = pacer.split(rows) if shots is None else selected(pacer.split(rows), range(shots))
        batches = (recorded_batch(part, *sizes, list(published)) for part in wanted)

    totals = Totals(decoded.decoded, reference, len(chosen.detectors), scored)
    comparison, notes = None, None
    expected = shots or (recorded.estimate(*sizes) if recorded else None)
    outcomes = run_batches(task, batches, executor)
    ours = [spec.name for spec in specs if not spec.is_foreign and executor is None]
    with (
        announce_compilation(),
        warming_elsewhere(ours, threads),
        closing(outcomes),
        progress("Decoding", expected) as advance,
    ):
        for _, batch in outcomes:
            seconds = sum(score.seconds or 0 for score in batch.scores.values())
            pacer.record(batch.shots, seconds, batch.result_bytes)
            totals.add(batch)
            if notes is None:
                ranked = any(score.discard_curve for score in batch.scores.values())
                _check_something_is_discarded(chosen, ranked, postselect is True)
                notes = _notes(decoded, [spec for spec in specs if spec.label in batch.scores])
            comparison = totals.comparison([*doubts, *notes])
            advance(batch.shots)
            if on_update is not None:
                on_update(comparison)
    if comparison is None:
        subject = "recording" if recorded is None or recorded.select is None else "selection"
        raise InputError(f"the {subject} holds no shots, so there is nothing to compare")
    return comparison


def _published(
    predictions: Mapping[str, Any] | None, recorded: RecordedShots | None
) -> dict[str, Any]:
    if predictions is not None and not isinstance(predictions, Mapping):
        raise InputError("predictions must be a mapping from labels to arrays or files")
    if predictions and recorded is None:
        cause = "predictions are answers to recorded shots"
        raise advised(InputError, cause, python="give recorded", flags="add --in or --measurements")
    return {str(label): source for label, source in (predictions or {}).items()}


def _check_takes_priors(recorded: RecordedShots | None, one_basis: bool) -> None:
    if recorded is None:
        cause = "priors for each shot belong to recorded shots"
        raise advised(InputError, cause, python="give recorded", flags="add --in or --measurements")
    if one_basis:
        cause = "priors for each shot are those of the whole model, and one basis merges them"
        raise advised(InputError, cause, python="leave out one_basis", flags="drop --one-basis")


def _check_columns(
    specs: list[DecoderSpec], published: list[str], reference: str | None, model: DecodedModel
) -> None:
    if published and not model.problem.num_observables:
        raise InputError("the model has no observables, so there is nothing to predict")
    for spec in specs:
        if spec.label in published:
            raise InputError(f"{spec.label!r} names both a decoder and predictions")
        if spec.source is not None and isinstance(spec.source.value, Decoder):
            spec.build(model.decoded)  # one built for another model is the caller's mistake
    if reference is not None:
        check_choice(reference, "the reference", [*(spec.label for spec in specs), *published])


def _check_something_is_discarded(chosen: Postselection, ranked: bool, any_will_do: bool) -> None:
    if chosen.ranks and not ranked and not (any_will_do and len(chosen.detectors)):
        lacking = "no detector is marked by a fourth coordinate, and " * any_will_do
        raise InputError(
            f"nothing to post-select on: {lacking}no decoder gives a gap or a confidence, "
            "as map and ml do"
        )


def _sampler(model: PerWorker[DecodedModel], seed: int) -> Sampler:
    circuit = model.get().circuit
    return Sampler(model.get().problem if circuit is None else circuit, seed)


def _notes(model: DecodedModel, running: list[DecoderSpec]) -> list[str]:
    """What a reader must know about the model to judge the table."""
    notes = []
    if not model.problem.priors.any():
        notes.append("The model has no noise.")
    if model.decoded is not model.problem:
        kept, of = model.decoded.num_detectors, model.problem.num_detectors
        notes.append(f"The decoders see one basis: {kept:,} of {of:,} detectors.")
    plain = [s.label for s in running if s.name == "matching" and not s.options.get("correlated")]
    if plain and matching_ignores_heralds(model.circuit, model.decoded):
        notes += [
            f"{label} ignores the heralds of erasures, which flatters the other decoders."
            for label in plain
        ]
    return notes
