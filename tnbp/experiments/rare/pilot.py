"""A short first run that chooses the starting noise, the steps, the moves and the method.

Every choice follows from counts and never from times, so the result depends on the seed alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tnbp.decoders.fast.decoder import FastDecoder
from tnbp.decoders.map_decoder import MapDecoder
from tnbp.decoders.matching import MatchingDecoder
from tnbp.experiments.rare.failure_cache import FailureCache
from tnbp.experiments.rare.faults import Faults, FaultSet
from tnbp.experiments.rare.guide import equilibrate, shared_failures
from tnbp.experiments.rare.interval import FEWEST_POPULATIONS
from tnbp.experiments.rare.light_failures import MalignantSets, pruned, small_failures
from tnbp.experiments.rare.population import (
    ESSENTIAL_FAULTS,
    MOVES,
    Count,
    Population,
    sample_failures,
    sample_kept,
    stretched,
    untuned,
)
from tnbp.experiments.rare.trial import (
    NEAR_SCALES,
    Annealing,
    Direct,
    GuideCorrection,
    Postselecting,
)
from tnbp.support.errors import TooCostlyError

Method = Literal["auto", "annealing", "direct"]

# Annealing starts where 12 of at most 1,024 shots fail. Higher noise is slower to decode and says
# less about the target; at lower noise the first population costs more than all of its moves.
_SCAN_BATCH = 256
_SCAN_BATCHES = 4
_SCAN_FAILURES = 12
_SCAN_GROWTH = 1.25
_MOST_FAULTS = 4000

# An exact search slows down sharply once the starting shots hold more faults than this.
GUIDED_FAULTS = 24

_SIZES = (16, 256)
_PILOT_SIZE = 24
_SIZE_PER_PRECISION = 0.6
_LEAST_GUIDE_SIZE = 24
_PRECISE_SIZE = 48  # an estimate that needs fewer patterns gets a shorter correction too
# On a model of so few mechanisms a step costs the same for any size, so size stands in for steps.
_SMALL_MODEL = 500
_SMALL_MODEL_BREADTH = 4
_PILOT_STEPS_PER_SQUARED_LENGTH = 3
# Of a thinning move, for each squared length of the path: enough that a population is resampled
# only a few times.
_RENEWALS = 1.2
_CORRECTION_RENEWALS = (20, 60)
_STEPS = (6 * len(MOVES), 5000 * len(MOVES))
_PILOT_CORRECTION_STEPS = 12 * len(MOVES)
_MOST_LOOKS = 1024
_SHARED_PER_PATTERN = 6
_MARKS = 8
_NEAR_DISTANCE = 0.5
_FEWEST_SEARCHED = 4096
_NEGLIGIBLE_SETS = 1e-4
_PLANTED_PER_PATTERN = 4
_CHECK_SHARE = 1 / 10
_CHECK_FAILURES = 30

# How many ordinary shots take as long as one of annealing. A decoder that stops early on easy shots
# gains most from counting. On a small model, nearly every syndrome is decoded already.
_SEARCH_HARDNESS = 100
_HARDNESS = {MapDecoder: _SEARCH_HARDNESS, FastDecoder: _SEARCH_HARDNESS, MatchingDecoder: 16}
_USUAL_HARDNESS = 4
_USUAL_STEPS = 300
# With such a search, the plain shots that are worth spending on one failure to start from.
_SHOTS_PER_SQUARED_LENGTH = 50
# A count of at most a tenth of the cost of annealing may show that the pilot is not needed.
_PROBE_SHARE = 1 / 10
_PROBE_FAILURES = 5
_DIRECT_BATCHES = 16
_DIRECT_SHOTS = (256, 2**15)

_POSTSELECTED_PILOT_SIZE = 64
_PENALTY_DISTANCE = 0.1  # of a step, in standard deviations of ln weight
_LARGEST_PENALTY = 50
_CLEAN_SHARE = 0.9
_KEPT_SHOTS = (16, 1024)
_SHOTS_FOR_KEPT_SHARE = 2**13
_MOST_SHOTS_FOR_KEPT_SHARE = 2**21
_MOST_PLANTED = 2**14


@dataclass(kw_only=True)
class Pilot:
    """Makes the plan. What it has learnt stays in its attributes if it is stopped half-way.

    Attributes:
        guide: set to None if it turns out to be of no use.
        insist: keep the guide even where the decoder could anneal by itself.
        kept_share: of the shots, after post-selection.
        rate: a rough estimate of the share of all shots that are kept and fail, once there is one.
    """

    cache: FailureCache
    guide: FailureCache | None
    insist: bool
    method: Method
    relative_error: float
    max_shots: int
    rng: np.random.Generator
    counts: list[Count] = field(default_factory=list)
    guide_counts: list[Count] = field(default_factory=list)
    lightest: list[FaultSet] = field(default_factory=list)
    kept_share: float = 1.0
    rate: float | None = None

    @property
    def faults(self) -> Faults:
        return self.cache.faults

    def plan(self) -> Annealing | Direct:
        """How the trials should run."""
        if self.faults.postselects:
            self._measure_kept_share()
        own = self._count(self.cache, 1.0, self.counts, postselect=True)
        if self.method == "direct" or (self.method == "auto" and own.failures >= _SCAN_FAILURES):
            return self._direct(self.kept_share * own.failures / max(own.shots, 1))
        if self.method == "auto" and (rate := self._probe()):
            return self._direct(rate)
        annealing = None
        if self.guide is not None:
            start = self._scan(self.guide, self.guide_counts)
            if start and (self.insist or self.faults.mean(start.scale) > GUIDED_FAULTS):
                annealing = self._try_annealing(start)
        if annealing is None:
            self.guide = None
            if start := self._scan(self.cache, self.counts):
                annealing = self._try_annealing(start)
        if annealing is None or not self.rate:
            return self._direct(0.0)
        affordable = self._shots_worth(FEWEST_POPULATIONS * annealing.shots)
        if self.method == "auto" and self._shots_to_count(self.rate) <= affordable:
            return self._direct(self.rate)
        return annealing

    def _direct(self, rate: float) -> Direct:
        self.guide = None
        wanted = min(self._shots_to_count(rate), self.max_shots)
        return Direct(int(np.clip(wanted / _DIRECT_BATCHES, *_DIRECT_SHOTS)))

    def _shots_to_count(self, rate: float) -> float:
        return 1 / (rate * self.relative_error**2) if rate else math.inf

    def _shots_worth(self, annealed: float) -> float:
        """The plain shots that cost as much as some patterns of annealing, within the budget."""
        return min(self.max_shots / 2, _hardness(self.cache) * annealed)

    def _probe(self) -> float | None:
        """The rate, if a short count shows that counting is cheaper than annealing usually is."""
        size = max(_SIZES[0], _SIZE_PER_PRECISION / self.relative_error**2)
        affordable = self._shots_worth(FEWEST_POPULATIONS * size * _USUAL_STEPS)
        most = affordable * min(_PROBE_SHARE, _PROBE_FAILURES * self.relative_error**2)
        found = self._count_few(self.cache, 1.0, most, self.counts)
        return None if found is None else found.failures / found.shots

    def _count_few(
        self, cache: FailureCache, scale: float, most: float, counts: list[Count]
    ) -> Count | None:
        """The shots, discarded or not, in which a few fail. None if it takes more than `most`."""
        shots = failures = 0
        while shots < most and failures < _PROBE_FAILURES:
            batch = math.ceil(min(max(shots, _SCAN_BATCH), _DIRECT_SHOTS[1], most - shots))
            counts.append(sample_failures(cache, scale, batch, self.rng)[1])
            shots, failures = shots + batch, failures + counts[-1].failures
        return Count(scale, shots, failures) if failures >= _PROBE_FAILURES else None

    def _count(
        self, cache: FailureCache, scale: float, counts: list[Count], *, postselect: bool
    ) -> Count:
        """Sample until it is clear whether failures are common at this scale."""
        shots = failures = 0
        batch = min(_SCAN_BATCH, self.max_shots)
        for number in range(1, _SCAN_BATCHES + 1):
            counts.append(sample_failures(cache, scale, batch, self.rng, postselect=postselect)[1])
            shots, failures = shots + counts[-1].shots, failures + counts[-1].failures
            if failures >= _SCAN_FAILURES or failures < 2 * number - 1:
                break
        return Count(scale, shots, failures)

    def _scan(self, cache: FailureCache, counts: list[Count]) -> Count | None:
        """The lowest scale at which failures are common, or else the one with the most.

        It discards no shot, so under post-selection its counts are not the decoder's rates.
        """
        faults, scale, tried = self.faults, 1.0, []
        counts = [] if faults.postselects else counts
        while True:
            tried.append(self._count(cache, scale, counts, postselect=False))
            if tried[-1].failures >= _SCAN_FAILURES:
                return tried[-1]
            if scale >= faults.saturation or faults.mean(scale) >= _MOST_FAULTS:
                best = max(tried, key=lambda count: count.failures)
                return best if best.failures > 1 else None
            # Failures cannot become common until more shots get a new fault.
            enough = faults.mean(scale) + _SCAN_FAILURES / (_SCAN_BATCH * _SCAN_BATCHES)
            while scale < faults.saturation and faults.mean(scale) < enough:
                scale = min(_SCAN_GROWTH * scale, faults.saturation)

    def _lowered(self, cache: FailureCache, start: Count) -> Count:
        """The lowest start whose failures cost less to sample than to anneal."""
        counts = self.counts if cache is self.cache else self.guide_counts
        while (scale := start.scale / _SCAN_GROWTH) > 1:
            each = _SHOTS_PER_SQUARED_LENGTH * _path(self.faults, scale)[1][-1] ** 2
            most = min(_PROBE_FAILURES * each, _PROBE_SHARE * self.max_shots)
            if (lower := self._count_few(cache, scale, most, counts)) is None:
                break
            start = lower
        return start

    def _try_annealing(self, start: Count) -> Annealing | None:
        """Anneal one small population, tuning the moves. None if it finds nothing of use."""
        cache, faults = self.guide or self.cache, self.faults
        if _hardness(cache) == _SEARCH_HARDNESS and not faults.postselects:
            start = self._lowered(cache, start)
        breadth = _SMALL_MODEL_BREADTH if len(faults.rates) <= _SMALL_MODEL else 1
        size = _POSTSELECTED_PILOT_SIZE if faults.postselects else _PILOT_SIZE
        population, _ = Population.sampled(cache, size, start, self.rng)
        penalties, penalty_strengths = self._try_postselecting(population)
        if not population.rate:
            return None
        path, distances = _path(faults, start.scale)
        squared_length = distances[-1] ** 2
        scales = _even_steps(path, distances, _PILOT_STEPS_PER_SQUARED_LENGTH * squared_length)
        tuned = untuned(len(scales))
        rates = [population.rate for _ in population.walk(scales, tuned, self.rng, tune=True)]
        wanted = breadth * _SIZE_PER_PRECISION / self.relative_error**2
        effort = min(1.0, wanted / _PRECISE_SIZE)
        steps = _RENEWALS * squared_length / _thinning(tuned) / breadth
        steps = max(steps, len(penalties))
        longer = _even_steps(path, distances, steps)

        per_pattern = len(penalties) + len(longer) * (1 + _CHECK_SHARE)
        per_pattern += start.shots / start.failures
        affordable = self.max_shots / (2 * FEWEST_POPULATIONS * per_pattern)
        wanted = max(
            wanted, _POSTSELECTED_PILOT_SIZE if faults.postselects else breadth * _SIZES[0]
        )
        size = int(np.clip(min(wanted, affordable), *_SIZES))
        correction, shots = None, 0.0
        if self.guide is not None:
            guide_size = int(np.clip(min(max(_LEAST_GUIDE_SIZE, size), affordable), *_SIZES))
            if (found := self._try_correction(population, tuned, guide_size, effort)) is None:
                return None
            (correction, population), size = found, guide_size
            shots = correction.size * len(correction.strengths)
            shots += 3 * len(MOVES) * correction.looks * size
        self.rate = population.rate
        sets = self._find_malignant_sets(population, size * len(longer) // 4)
        planted = _PLANTED_PER_PATTERN * (size if correction is None else correction.size)

        marks = np.unique(np.linspace(0, len(longer) - 1, _MARKS).astype(int))
        postselecting = None
        if faults.postselects:
            kept_shots = self._kept_shots([*longer[marks], *(NEAR_SCALES if correction else ())])
            postselecting = Postselecting(penalties, penalty_strengths, kept_shots)
            marks = marks[np.isin(longer[marks], list(kept_shots))]
            planted = min(int(planted / self.kept_share), _MOST_PLANTED)
        check_shots = int(_CHECK_SHARE * size * len(longer))
        expected = np.interp(longer[marks], scales[::-1], rates[::-1]) * check_shots
        countable = longer[marks][FEWEST_POPULATIONS * expected >= _CHECK_FAILURES]
        return Annealing(
            size=size,
            start=start,
            scales=longer,
            strengths=stretched(tuned, len(longer)),
            marks=marks.tolist(),
            near=int(len(longer) * (1 - _NEAR_DISTANCE / max(distances[-1], _NEAR_DISTANCE))),
            sets=sets,
            planted=planted,
            check=(float(countable[-1]), check_shots) if len(countable) else None,
            correction=correction,
            postselecting=postselecting,
            shots=int(shots + size * per_pattern),
        )

    def _try_correction(
        self, guided: Population, tuned: np.ndarray, guide_size: int, effort: float
    ) -> tuple[GuideCorrection, Population] | None:
        assert self.guide is not None
        # The slow decoder only corrects the guide, and needs fewer patterns.
        size = guide_size // 3
        guided.resample(guide_size, self.rng)
        shared, looks = None, 1
        while (shared is None or len(shared.patterns) < _SIZES[0]) and looks < _MOST_LOOKS // 4:
            looks *= 2
            shared = shared_failures(guided, self.cache, looks, tuned[-len(MOVES) :], self.rng)
        if shared is None:
            return None
        looks = math.ceil(looks * _SHARED_PER_PATTERN * size / len(shared.patterns))
        shared.resample(_SIZES[0], self.rng)
        own = untuned(_PILOT_CORRECTION_STEPS)
        equilibrate(shared, self.guide, own, self.rng, tune=True)
        settled = own[len(own) // 2 :]
        renewals = max(_CORRECTION_RENEWALS[0], effort * _CORRECTION_RENEWALS[1])
        strengths = stretched(settled, _whole_cycles(renewals / _thinning(settled)))
        return GuideCorrection(min(looks, _MOST_LOOKS), size, strengths), shared

    def _find_malignant_sets(self, population: Population, shots: int) -> MalignantSets:
        """The light failures, if they matter beside the rate that the population found."""
        cache, faults = self.cache, self.faults
        self.lightest = pruned(cache, population.patterns, _PILOT_SIZE)
        shots = min(max(shots, _FEWEST_SEARCHED), self.max_shots // 10)
        sets = MalignantSets(faults, self.lightest + small_failures(cache, shots, self.rng))
        matters = (
            sets.expected(1.0).sum() * self.kept_share >= _NEGLIGIBLE_SETS * population.rate > 0
        )
        if matters:
            sets = sets.completed(cache, max(1, shots // 8), self.rng)
        self.lightest += pruned(cache, sets.failing(cache), _PILOT_SIZE)
        if not matters:
            return MalignantSets(faults, [])
        planted = sets.sample(cache, 1.0, _SCAN_BATCH, self.rng)[1]
        self.rate = max(population.rate, float(planted.sum()))
        return sets

    def _measure_kept_share(self) -> None:
        wanted, most = _SHOTS_FOR_KEPT_SHARE, _MOST_SHOTS_FOR_KEPT_SHARE
        kept, shots = sample_kept(self.faults, 1.0, wanted, most, self.cache.counter, self.rng)
        if len(kept) < _KEPT_SHOTS[0]:
            raise TooCostlyError(
                f"post-selection keeps only {len(kept)} of {shots:,} shots, too few to measure "
                "their share: post-select on fewer detectors"
            )
        self.kept_share = len(kept) / shots

    def _kept_shots(self, scales: list[float]) -> dict[float, int]:
        """How many kept shots a trial can afford at each scale, where that is enough."""
        found = {1.0: int(np.clip(16 * _SHOTS_FOR_KEPT_SHARE * self.kept_share, *_KEPT_SHOTS))}
        for scale in sorted(set(scales) - {1.0}):
            limits = _KEPT_SHOTS[1], _SHOTS_FOR_KEPT_SHARE
            kept = sample_kept(self.faults, scale, *limits, self.cache.counter, self.rng)[0]
            if len(kept) < _KEPT_SHOTS[0]:
                break
            found[scale] = len(kept)
        return found

    def _try_postselecting(self, population: Population) -> tuple[np.ndarray, np.ndarray]:
        """Bring a population to the kept shots. Return the penalties and strengths for a trial."""
        penalties: list[float] = []
        if not self.faults.postselects:
            return np.zeros(0), np.zeros(0)

        def rising() -> Iterator[float]:
            while len(penalties) < _STEPS[1] and population.penalty < _LARGEST_PENALTY:
                fired = population.violations(population.patterns)
                clean = population.masses @ (fired == 0) > _CLEAN_SHARE * population.rate
                if clean and len(penalties) >= _STEPS[0]:
                    return
                penalties.append(
                    population.penalty + _PENALTY_DISTANCE / math.hypot(fired.std(), 1)
                )
                yield penalties[-1]

        tuned = untuned(_STEPS[1])
        population.postselect(rising(), tuned, self.rng, tune=True)
        return np.array(penalties), tuned[: len(penalties)]


def _hardness(cache: FailureCache) -> int:
    if len(cache.faults.rates) <= _SMALL_MODEL:
        return _USUAL_HARDNESS
    return _HARDNESS.get(type(cache.decoder), _USUAL_HARDNESS)


def _path(faults: Faults, start: float) -> tuple[np.ndarray, np.ndarray]:
    """Scales from `start` to 1, and the distance to each in standard deviations of ln weight."""
    path = np.geomspace(start, 1, 256)
    speeds = np.sqrt(faults.growing_mean(path[1:]) + ESSENTIAL_FAULTS)
    return path, np.concatenate([[0], np.cumsum(speeds * np.log(path[:-1] / path[1:]))])


def _even_steps(path: np.ndarray, distances: np.ndarray, steps: float) -> np.ndarray:
    scales = np.interp(np.linspace(0, distances[-1], _whole_cycles(steps)), distances, path)
    scales[0], scales[-1] = path[0], 1.0
    return scales


def _whole_cycles(steps: float) -> int:
    return int(np.clip(steps, *_STEPS)) // len(MOVES) * len(MOVES)


def _thinning(strengths: np.ndarray) -> float:
    """The typical share of its faults that a thinning move can redraw."""
    is_thinning = np.resize([move == "thin" for move in MOVES], len(strengths))
    return float(np.exp(np.log(np.minimum(strengths[is_thinning], 1)).mean()))
