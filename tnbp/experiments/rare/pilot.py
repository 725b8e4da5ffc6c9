"""A short first run that chooses the starting noise, the steps, the moves and the method.

Every choice follows from counts and never from times, so the result depends on the seed alone.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tnbp.experiments.rare.failure_cache import Judge
from tnbp.experiments.rare.faults import Faults
from tnbp.experiments.rare.guide import release, shared_failures
from tnbp.experiments.rare.interval import FEWEST_POPULATIONS
from tnbp.experiments.rare.light_failures import Core, Cores, pruned, scout
from tnbp.experiments.rare.population import (
    MOVES,
    Count,
    Population,
    sample_failures,
    stretched,
    untuned,
)
from tnbp.experiments.rare.trial import Annealing, Direct, Handover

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
_LEAST_GUIDE_SIZE = 48
# On a model of so few mechanisms a step costs the same for any size, so size stands in for steps.
_SMALL_MODEL = 500
_SMALL_MODEL_BREADTH = 4
# The variance of the number of faults that the failure itself adds to that of the background.
_CORE_VARIANCE = 4
_PILOT_STEPS_PER_SQUARED_LENGTH = 3
# Of a thinning move, for each squared length of the path: enough that a population is resampled
# only a few times.
_RENEWALS = 1.2
_RELEASE_RENEWALS = 60
_STEPS = (6 * len(MOVES), 5000 * len(MOVES))
_PILOT_RELEASE_STEPS = 12 * len(MOVES)
_PILOT_LOOKS = 32
_MOST_LOOKS = 1024
_SHARED_PER_PATTERN = 6
_MARKS = 8
_FEWEST_SCOUTS = 4096
_NEGLIGIBLE_CORES = 1e-4
_CHECK_SHARE = 1 / 10
_CHECK_FAILURES = 30
# A failing shot takes several times as long to decode as an ordinary one.
_HARDNESS = 4
_DIRECT_BATCHES = 16
_DIRECT_SHOTS = (256, 2**15)


@dataclass(kw_only=True)
class Pilot:
    """Makes the plan. What it has learnt stays in its attributes if it is stopped half-way.

    Attributes:
        guide: set to None if it turns out to be of no use.
        insist: keep the guide even where the decoder could anneal by itself.
        rate: a rough estimate, once there is one.
    """

    judge: Judge
    guide: Judge | None
    insist: bool
    method: Method
    relative_error: float
    max_shots: int
    rng: np.random.Generator
    counts: list[Count] = field(default_factory=list)
    guide_counts: list[Count] = field(default_factory=list)
    lightest: list[Core] = field(default_factory=list)
    rate: float | None = None

    def plan(self) -> Annealing | Direct:
        """How the trials should run."""
        own = self._count(self.judge, 1.0, self.counts)
        if self.method == "direct" or (self.method == "auto" and own.failures >= _SCAN_FAILURES):
            return self._direct(own.failures / own.shots)
        annealing = None
        if self.guide is not None:
            start = self._scan(self.guide, self.guide_counts)
            if start and (self.insist or start.scale * self.judge.faults.mean > GUIDED_FAULTS):
                annealing = self._try_annealing(start)
        if annealing is None:
            self.guide = None
            if start := self._scan(self.judge, self.counts):
                annealing = self._try_annealing(start)
        if annealing is None or not self.rate:
            return self._direct(0.0)
        direct_shots = 1 / (self.rate * self.relative_error**2)
        affordable = min(self.max_shots / 2, _HARDNESS * FEWEST_POPULATIONS * annealing.shots)
        if self.method == "auto" and direct_shots <= affordable:
            self.guide = None
            return self._direct(self.rate)
        return annealing

    def _direct(self, rate: float) -> Direct:
        wanted = 1 / (rate * self.relative_error**2) if rate else math.inf
        return Direct(int(np.clip(min(wanted, self.max_shots) / _DIRECT_BATCHES, *_DIRECT_SHOTS)))

    def _count(self, judge: Judge, scale: float, counts: list[Count]) -> Count:
        """Sample until it is clear whether failures are common at this scale."""
        shots = failures = 0
        batch = min(_SCAN_BATCH, self.max_shots)
        for number in range(1, _SCAN_BATCHES + 1):
            found = len(sample_failures(judge, scale, batch, self.rng)[0])
            counts.append(Count(scale, batch, found))
            shots, failures = shots + batch, failures + found
            if failures >= _SCAN_FAILURES or failures < 2 * number - 1:
                break
        return Count(scale, shots, failures)

    def _scan(self, judge: Judge, counts: list[Count]) -> Count | None:
        """The lowest scale at which failures are common, or else the one with the most."""
        faults, scale, tried = judge.faults, 1.0, []
        saturated = min(_MOST_FAULTS, 2 * int(faults.scaled.sum()))
        while True:
            tried.append(self._count(judge, scale, counts))
            if tried[-1].failures >= _SCAN_FAILURES:
                return tried[-1]
            if scale * faults.mean >= saturated:
                best = max(tried, key=lambda count: count.failures)
                return best if best.failures > 1 else None
            # A shot with no fault does not fail, so skip the scales at which nearly all have none.
            scale = max(_SCAN_GROWTH * scale, _SCAN_FAILURES / (_SCAN_BATCH * faults.mean) / 4)

    def _try_annealing(self, start: Count) -> Annealing | None:
        """Anneal one small population, tuning the moves. None if the guide is of no use."""
        judge, faults = self.guide or self.judge, self.judge.faults
        path, distances = _path(faults, start.scale)
        squared_length = distances[-1] ** 2
        scales = _even_steps(path, distances, _PILOT_STEPS_PER_SQUARED_LENGTH * squared_length)
        tuned = untuned(len(scales))
        population, _ = Population.sampled(judge, _PILOT_SIZE, start, self.rng)
        rates = [population.rate for _ in population.walk(scales, tuned, self.rng, tune=True)]
        breadth = _SMALL_MODEL_BREADTH if len(faults.rates) <= _SMALL_MODEL else 1
        steps = _RENEWALS * squared_length / _thinning(tuned) / breadth
        longer = _even_steps(path, distances, steps)

        per_pattern = len(longer) * (1 + _CHECK_SHARE) + start.shots / start.failures
        affordable = self.max_shots / (2 * FEWEST_POPULATIONS * per_pattern)
        wanted = breadth * max(_SIZES[0], _SIZE_PER_PRECISION / self.relative_error**2)
        size = int(np.clip(min(wanted, affordable), *_SIZES))
        handover, shots = None, 0.0
        if self.guide is not None:
            guide_size = int(np.clip(min(max(_LEAST_GUIDE_SIZE, size), affordable), *_SIZES))
            size = max(_SIZES[0], guide_size // 3)  # the slow decoder only corrects the guide
            if (found := self._try_handover(population, tuned, size, guide_size)) is None:
                return None
            (handover, population), size = found, guide_size
            shots = handover.size * len(handover.strengths) + 3 * len(MOVES) * handover.looks * size
        self.rate = population.rate
        cores = self._find_cores(population, size * len(longer) // 4)

        marks = np.unique(np.linspace(0, len(longer) - 1, _MARKS).astype(int))
        check_shots = int(_CHECK_SHARE * size * len(longer))
        expected = np.interp(longer[marks], scales[::-1], rates[::-1]) * check_shots
        countable = longer[marks][FEWEST_POPULATIONS * expected >= _CHECK_FAILURES]
        return Annealing(
            size=size,
            start=start,
            scales=longer,
            strengths=stretched(tuned, len(longer)),
            marks=marks.tolist(),
            cores=cores,
            check=(float(countable[-1]), check_shots) if len(countable) else None,
            handover=handover,
            shots=int(shots + size * per_pattern),
        )

    def _try_handover(
        self, guided: Population, tuned: np.ndarray, size: int, guide_size: int
    ) -> tuple[Handover, Population] | None:
        assert self.guide is not None
        guided.resample(guide_size, self.rng)
        shared, looks = None, _PILOT_LOOKS // 4
        while (shared is None or len(shared.patterns) < size) and looks < _MOST_LOOKS // 4:
            looks *= 2
            shared = shared_failures(guided, self.judge, looks, tuned[-len(MOVES) :], self.rng)
        if shared is None:
            return None
        looks = math.ceil(looks * _SHARED_PER_PATTERN * size / len(shared.patterns))
        shared.resample(_SIZES[0], self.rng)
        own = untuned(_PILOT_RELEASE_STEPS)
        release(shared, self.guide, own, self.rng, tune=True)
        settled = own[len(own) // 2 :]
        strengths = stretched(settled, _whole_cycles(_RELEASE_RENEWALS / _thinning(settled)))
        return Handover(min(looks, _MOST_LOOKS), size, strengths), shared

    def _find_cores(self, population: Population, shots: int) -> Cores:
        """The light failures, if they matter beside the rate that the population found."""
        faults = self.judge.faults
        self.lightest = pruned(self.judge, population.patterns, _PILOT_SIZE)
        shots = min(max(shots, _FEWEST_SCOUTS), self.max_shots // 10)
        cores = Cores(faults, self.lightest + scout(self.judge, shots, self.rng))
        matters = cores.expected(1.0).sum() >= _NEGLIGIBLE_CORES * population.rate > 0
        if matters:
            cores = cores.completed(self.judge, max(1, shots // 8), self.rng)
        self.lightest += pruned(self.judge, cores.failing(self.judge), _PILOT_SIZE)
        if not matters:
            return Cores(faults, [])
        self.rate = max(population.rate, cores.rate(self.judge, 1.0, _SCAN_BATCH, self.rng))
        return cores


def _path(faults: Faults, start: float) -> tuple[np.ndarray, np.ndarray]:
    """Scales from `start` to 1, and the distance to each in standard deviations of ln weight."""
    path = np.geomspace(start, 1, 256)
    speeds = np.sqrt(path[1:] * faults.mean + _CORE_VARIANCE)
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
    return float(np.exp(np.log(strengths[is_thinning]).mean()))
