"""One batch of a comparison, as any worker runs it: get the shots, decode them, count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.foreign import describe
from tnbp.decoders.registry import DecoderSpec
from tnbp.decoders.result import DecodingResult
from tnbp.experiments.compare.discards import DiscardCurve
from tnbp.experiments.compare.result import DecoderScore, Scored
from tnbp.experiments.models import DecodedModel
from tnbp.experiments.pacing import result_bytes
from tnbp.experiments.shots import Sampler, Shots, failed_shots
from tnbp.support.advice import command_text
from tnbp.support.compiled.events import timed_warm
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import PerWorker

# Equally likely errors differ in weight by rounding, since their terms are summed in other orders.
_WEIGHT_TOLERANCE = 1e-6


class Absence(NamedTuple):
    """Why a decoder has no column, as a program and as a command should say it."""

    text: str
    command_text: str

    @classmethod
    def of(cls, error: Exception) -> "Absence":
        if isinstance(error, InputError | TooCostlyError):
            return cls(str(error), command_text(error))
        return cls(describe(error), describe(error))


class RecordedBatch(NamedTuple):
    """Recorded shots, with the flips that others predicted for them, and any priors for each."""

    shots: Shots
    predictions: Mapping[str, np.ndarray]
    priors: np.ndarray | None


class BatchOutcome(NamedTuple):
    """The counts of one batch.

    `lost[a, b]` counts the shots that a failed and b did not. It is kept for every pair, because
    a decoder that raises in a later batch may cost the comparison its reference.
    """

    shots: int
    discards: int
    scores: dict[str, DecoderScore]
    lost: dict[tuple[str, str], int]
    absent: dict[str, Absence]
    methods: dict[str, str]
    map_label: str | None
    result_bytes: int


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What is done with each shot besides decoding it. `mask` has the post-selected detectors."""

    scored: Scored
    mask: np.ndarray | None
    ranks: bool
    rounds: int | None
    threads: int | None


class Contest:
    """The built decoders of a comparison."""

    def __init__(
        self, model: PerWorker[DecodedModel], specs: Sequence[DecoderSpec], rules: Rules
    ) -> None:
        self._model, self._rules = model.get(), rules
        self._specs = {spec.label: spec for spec in specs}
        self._decoders: dict[str, Decoder] = {}
        self._absent: dict[str, Absence] = {}
        self._methods: dict[str, str] = {}
        self._map_label: str | None = None
        problem = self._model.decoded
        for label, spec in self._specs.items():
            try:
                decoder = spec.build(problem, threads=rules.threads)
                # The first shot, which may finish building, is not timed.
                first = decoder.decode_batch(np.zeros((1, problem.num_detectors), np.uint8))
            except Exception as error:
                self._excuse(spec, error)
                continue
            self._decoders[label] = decoder
            if first.confidence is not None and hasattr(decoder, "method"):
                self._methods[label] = str(decoder.method)
            if first.lower_bounds is not None and self._map_label is None:
                self._map_label = label

    def _excuse(self, spec: DecoderSpec, error: Exception) -> None:
        """List a decoder as absent, unless the fault is a bad option or ours."""
        unfit = isinstance(error, InputError) and spec.may_not_fit
        if not (spec.is_foreign or unfit or isinstance(error, TooCostlyError)):
            raise error
        if len(self._specs) == 1:
            raise error
        self._absent[spec.label] = Absence.of(error)

    def run(
        self, shots: Shots, predictions: Mapping[str, np.ndarray], priors: np.ndarray | None
    ) -> BatchOutcome:
        """Decode the shots that pass post-selection, and score every column."""
        kept: slice | np.ndarray = slice(None)
        if self._rules.mask is not None:
            kept = ~(shots.syndromes & self._rules.mask).any(axis=1)
        flips = shots.observables[kept]
        discards = len(shots.observables) - len(flips)
        packed = self._model.for_decoders(shots.syndromes[kept])
        results, seconds = self._decode(packed, None if priors is None else priors[kept])
        informed = {} if priors is None else {k: v.takes_priors for k, v in self._decoders.items()}
        memory = sum(map(result_bytes, results.values()))
        for label, predicted in predictions.items():
            feasible = np.ones(len(flips), np.bool_)
            results[label] = DecodingResult(observables=predicted[kept], feasible=feasible)

        scores, failed = {}, {}
        for label, result in results.items():
            try:
                failed[label] = self._failed(result, flips)
            except InputError as error:
                if len(self._specs) == 1:
                    raise
                self._absent[label] = Absence.of(error)
                continue
            scores[label] = self._score(result, flips, failed[label], seconds.get(label), discards)
            scores[label] = replace(scores[label], used_shot_priors=informed.get(label))
            # Weights under different priors say nothing about each other.
            is_comparable = informed.get(label) == informed.get(self._map_label or "")
            if self._map_label in results and label != self._map_label and is_comparable:
                scores[label] = _weighed(scores[label], result, results[self._map_label])
        return BatchOutcome(
            shots=len(shots.observables),
            discards=discards,
            scores=scores,
            lost={(a, b): _count(failed[a] & ~failed[b]) for a in failed for b in failed},
            absent=dict(self._absent),
            methods=self._methods,
            map_label=self._map_label,
            result_bytes=memory,
        )

    def _decode(
        self, packed: np.ndarray, priors: np.ndarray | None
    ) -> tuple[dict[str, DecodingResult], dict[str, float]]:
        results, seconds = {}, {}
        for label, decoder in self._decoders.items():
            if label not in self._absent:
                try:
                    work = partial(decoder.decode_batch, packed, bit_packed=True)
                    if priors is not None and decoder.takes_priors:
                        work = partial(work, priors=priors)
                    results[label], seconds[label] = timed_warm(work)
                except Exception as error:
                    self._excuse(self._specs[label], error)
        return results, seconds

    def _failed(self, result: DecodingResult, truth: np.ndarray) -> np.ndarray:
        if self._rules.scored == "syndromes":
            return ~result.feasible
        return failed_shots(result, truth)

    def _score(
        self,
        result: DecodingResult,
        truth: np.ndarray,
        failed: np.ndarray,
        seconds: float | None,
        discards: int,
    ) -> DecoderScore:
        wrong = result.observables[failed] != truth[failed, : result.observables.shape[1]]
        weights = None if result.errors is None else result.weights
        return DecoderScore(
            shots=len(failed),
            discards=discards,
            failures=_count(failed),
            observable_failures=tuple(wrong.sum(axis=0).tolist()),
            seconds=seconds,
            infeasible=_count(~result.feasible),
            proved=None if result.exact is None else _count(result.exact & result.feasible),
            total_weight=None if weights is None else float(weights[result.feasible].sum()),
            rounds=self._rules.rounds,
            discard_curve=DiscardCurve.of(result, failed, discards) if self._rules.ranks else None,
        )


def run_sampled(
    contest: PerWorker[Contest], sampler: PerWorker[Sampler], batch: range
) -> BatchOutcome:
    """The outcome of the sampled shots with these numbers."""
    shots = sampler.get().shots(batch)
    return contest.get().run(shots, {}, None)


def run_recorded(contest: PerWorker[Contest], batch: RecordedBatch) -> BatchOutcome:
    """The outcome of recorded shots."""
    return contest.get().run(*batch)


def recorded_batch(
    rows: np.ndarray, detectors: int, observables: int, labels: Sequence[str]
) -> RecordedBatch:
    """The parts of `joined_rows`, with the syndromes packed to travel light."""
    end = detectors + observables * (1 + len(labels))
    flips, *predicted = np.hsplit(rows[:, detectors:end].astype(np.bool_), 1 + len(labels))
    priors = rows[:, end:].copy().view(np.float64) if end < rows.shape[1] else None
    shots = Shots(pack_rows(rows[:, :detectors]), flips)
    return RecordedBatch(shots, dict(zip(labels, predicted, strict=True)), priors)


def _weighed(score: DecoderScore, result: DecodingResult, best: DecodingResult) -> DecoderScore:
    if result.errors is None or result.weights is None or best.weights is None:
        return score
    both = result.feasible & best.feasible
    excess = result.weights[both] - best.weights[both]
    heavier, lighter = excess > _WEIGHT_TOLERANCE, excess < -_WEIGHT_TOLERANCE
    return replace(score, heavier=_count(heavier), lighter=_count(lighter))


def _count(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))
