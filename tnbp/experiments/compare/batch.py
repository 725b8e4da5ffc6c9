"""One batch of a comparison, as any worker runs it: get the shots, decode them, count."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import stim

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderSpec
from tnbp.decoders.result import DecodingResult
from tnbp.experiments.compare.result import DecoderScore
from tnbp.experiments.pacing import result_bytes
from tnbp.problems.problem import DecodingProblem
from tnbp.support.compiled.events import timed_warm
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import PerWorker, batch_seed

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel | DecodingProblem

# Equally likely errors differ in weight by rounding, since their terms are summed in other orders.
_WEIGHT_TOLERANCE = 1e-6
_BITS_PER_BLOCK = 2**23
_MAX_BITS_PER_SHOT = 30_000_000
_SHOTS_PER_BLOCK = (256, 2**13)


class Shots(NamedTuple):
    """Bit-packed syndromes, and the bit-packed true observables."""

    syndromes: np.ndarray
    flips: np.ndarray


class BatchOutcome(NamedTuple):
    shots: int
    scores: dict[str, DecoderScore]
    absent: dict[str, str]
    reference: str
    result_bytes: int


class Sampler:
    """Shot number i of a seed, the same whichever batch asks for it: blocks have fixed seeds."""

    def __init__(self, model: Model, problem: PerWorker[DecodingProblem], seed: int) -> None:
        # The problem's own model has no loops, which may be long and yet hold no errors.
        self._model = model if isinstance(model, stim.Circuit) else problem.get().to_dem()
        self._seed = seed
        bits = problem.get().num_detectors + problem.get().num_observables
        if isinstance(model, stim.Circuit):
            bits += model.num_measurements + 2 * model.num_qubits
        self._block = int(np.clip(_BITS_PER_BLOCK >> bits.bit_length(), *_SHOTS_PER_BLOCK))
        if bits > _MAX_BITS_PER_SHOT:
            raise TooCostlyError(
                f"sampling tracks {bits:,} bits a shot for qubits, measurements and detectors, "
                f"past the limit of {_MAX_BITS_PER_SHOT:,}: number the qubits from 0 without "
                "gaps, or use fewer rounds"
            )

    def shots(self, wanted: range) -> Shots:
        first, skipped = divmod(wanted.start, self._block)
        blocks = map(self._sample_block, range(first, -(-wanted.stop // self._block)))
        parts = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return Shots(*(part[skipped : skipped + len(wanted)] for part in parts))

    def _sample_block(self, index: int) -> Shots:
        seed = batch_seed(self._seed, index)
        if isinstance(self._model, stim.Circuit):
            sampler = self._model.compile_detector_sampler(seed=seed)
            return Shots(*sampler.sample(self._block, separate_observables=True, bit_packed=True))
        return Shots(
            *self._model.compile_sampler(seed=seed).sample(self._block, bit_packed=True)[:2]
        )


class Contest:
    """The built decoders of a comparison."""

    def __init__(
        self,
        problem: PerWorker[DecodingProblem],
        entrants: Mapping[str, DecoderSpec | Decoder],
        threads: int | None,
    ) -> None:
        self._decoders: dict[str, Decoder] = {}
        self._absent: dict[str, str] = {}
        exact = []
        for label, entrant in entrants.items():
            try:
                self._decoders[label], is_map = _ready(entrant, problem.get(), threads)
                exact += [label] * is_map
            except (InputError, TooCostlyError) as error:
                # Matching may not fit a model. From others, an InputError means a bad option.
                is_matching = isinstance(entrant, DecoderSpec) and entrant.name == "matching"
                if len(entrants) == 1 or not (is_matching or isinstance(error, TooCostlyError)):
                    raise
                self._absent[label] = str(error)
        if not self._decoders:
            reasons = "; ".join(f"{label}: {why}" for label, why in self._absent.items())
            raise InputError(f"no decoder can run on this model: {reasons}")
        self._reference = next(iter(exact or self._decoders))
        self._weigh = bool(exact)

    def run(self, shots: Shots) -> BatchOutcome:
        timed = {
            label: timed_warm(partial(decoder.decode_batch, shots.syndromes, bit_packed=True))
            for label, decoder in self._decoders.items()
        }
        reference = timed[self._reference][0]
        scores = {}
        for label, (result, seconds) in timed.items():
            scores[label] = _score(result, shots.flips, seconds)
            if label != self._reference:
                scores[label] = self._against(reference, result, shots.flips, scores[label])
        memory = sum(result_bytes(result) for result, _ in timed.values())
        return BatchOutcome(len(shots.flips), scores, self._absent, self._reference, memory)

    def _against(
        self,
        reference: DecodingResult,
        result: DecodingResult,
        flips: np.ndarray,
        score: DecoderScore,
    ) -> DecoderScore:
        own, theirs = _failed(result, flips), _failed(reference, flips)
        score = replace(score, lost=_count(own & ~theirs), won=_count(theirs & ~own))
        if not self._weigh or result.errors is None:
            return score
        assert result.weights is not None and reference.weights is not None
        both = result.feasible & reference.feasible
        excess = result.weights[both] - reference.weights[both]
        heavier, lighter = excess > _WEIGHT_TOLERANCE, excess < -_WEIGHT_TOLERANCE
        return replace(score, heavier=_count(heavier), lighter=_count(lighter))


def run_sampled(
    contest: PerWorker[Contest], sampler: PerWorker[Sampler], batch: range
) -> BatchOutcome:
    shots = sampler.get().shots(batch)
    return contest.get().run(shots)


def run_recorded(contest: PerWorker[Contest], batch: Shots) -> BatchOutcome:
    return contest.get().run(batch)


def _ready(
    entrant: DecoderSpec | Decoder, problem: DecodingProblem, threads: int | None
) -> tuple[Decoder, bool]:
    """The decoder, and whether it is MAP. Its first shot, which may finish building, is untimed."""
    decoder = entrant if isinstance(entrant, Decoder) else entrant.build(problem, threads=threads)
    result = decoder.decode(np.zeros(problem.num_detectors, np.uint8))
    return decoder, result.lower_bounds is not None


def _score(result: DecodingResult, flips: np.ndarray, seconds: float) -> DecoderScore:
    weights = None if result.errors is None else result.weights
    return DecoderScore(
        shots=len(flips),
        failures=_count(_failed(result, flips)),
        seconds=seconds,
        infeasible=_count(~result.feasible),
        proved=None if result.exact is None else _count(result.exact & result.feasible),
        total_weight=None if weights is None else float(weights[result.feasible].sum()),
    )


def _failed(result: DecodingResult, flips: np.ndarray) -> np.ndarray:
    return (np.packbits(result.observables, axis=1, bitorder="little") != flips).any(axis=1)


def _count(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))
