"""One independent trial, as any worker runs it: a population, or a batch of plain shots."""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.decoders.base import Decoder
from tnbp.decoders.fast.decoder import FastDecoder
from tnbp.decoders.map_decoder import MapDecoder
from tnbp.decoders.ml.decoder import MlDecoder
from tnbp.experiments.rare.failure_cache import FailureCache, ShotCounter, StoppedError, StopSignal
from tnbp.experiments.rare.faults import Faults, FaultSet, stack
from tnbp.experiments.rare.guide import Overlap, equilibrate, shared_failures
from tnbp.experiments.rare.light_failures import MalignantSets, pruned
from tnbp.experiments.rare.population import MOVES, Count, Population, sample_failures, sample_kept
from tnbp.support.executors import PerWorker

# The scales to which a guided population is reweighted. Further ones would rest on few patterns.
NEAR_SCALES = (1.3, 1.15, 1.0)

_PRUNED = 3

# Patterns, and the probability that each stands for.
_Weighted = tuple[np.ndarray, np.ndarray]


class Setup(NamedTuple):
    """What is measured."""

    faults: Faults
    decoder: Decoder
    guide: Decoder | None

    def caches(self, counter: ShotCounter) -> tuple[FailureCache, FailureCache | None]:
        """Fresh ones, for the decoder and for its guide."""
        cache = FailureCache(self.faults, self.decoder, counter)
        if self.guide is None:
            return cache, None
        only_lighter = is_nearly_optimal(self.decoder)
        return cache, FailureCache(self.faults, self.guide, counter, only_lighter=only_lighter)


def is_nearly_optimal(decoder: Decoder) -> bool:
    """Whether it searches hard for the best answer, and so is slow at high noise."""
    if isinstance(decoder, FastDecoder):
        return decoder._effort > 0
    return isinstance(decoder, MapDecoder | MlDecoder)


class GuideCorrection(NamedTuple):
    """How a guide's rate is turned into the decoder's.

    Attributes:
        looks: how often the guide's population is searched for shared failures.
        size, strengths: of the decoder's own population and its walk.
    """

    looks: int
    size: int
    strengths: np.ndarray


class Postselecting(NamedTuple):
    """How a population comes to hold only kept shots, and how their share is measured.

    Attributes:
        penalties, strengths: of each step, at the highest scale.
        kept_shots: how many to draw at each scale. Other scales discard too many to have a rate.
    """

    penalties: np.ndarray
    strengths: np.ndarray
    kept_shots: dict[float, int]


@dataclass(frozen=True, kw_only=True)
class Annealing:
    """All that is fixed before the first population, so that each is an unbiased estimate.

    Attributes:
        start: the scan's count at the highest scale.
        scales, strengths: of each step.
        marks: the steps after which the rate is noted. The last is the model's own noise.
        near: the first step whose patterns, reweighted, can stand for those at the model's noise.
        planted: how many shots with a listed set are drawn there.
        check: the scale and number of plain shots with which each trial tests its curve.
        shots: about how many patterns a trial tries.
    """

    size: int
    start: Count
    scales: np.ndarray
    strengths: np.ndarray
    marks: list[int]
    near: int
    sets: MalignantSets
    planted: int
    check: tuple[float, int] | None
    correction: GuideCorrection | None
    postselecting: Postselecting | None
    shots: int


class Direct(NamedTuple):
    """Plain sampling at the model's own noise."""

    shots: int


class FaultSums(NamedTuple):
    """Independent samples of shots: each one's weight, and how much of that has each fault."""

    weights: np.ndarray
    faults: scipy.sparse.csr_matrix


@dataclass(kw_only=True)
class Outcome:
    """What one trial found. With a guide, `counts` and `guide_rates` are the guide's.

    Attributes:
        size: of the population.
        rates: by scale, ending with the model's own.
        lineages: the mass that descends from each first pattern. The listed sets' part is in none.
        classes: the same mass by logical class.
        listed_mass: the population's own mass on shots with a listed set, if the list is not
            complete. It should agree with the sets' part of the rate.
        failing, kept: the faults of failing shots and, under post-selection, of all kept shots, if
            they were asked for.
    """

    counter: ShotCounter
    size: int = 1
    counts: list[Count] = field(default_factory=list)
    rates: dict[float, float] = field(default_factory=dict)
    guide_rates: dict[float, float] = field(default_factory=dict)
    lineages: np.ndarray = field(default_factory=lambda: np.zeros(0))
    classes: dict[bytes, float] = field(default_factory=dict)
    listed_mass: float | None = None
    overlap: Overlap | None = None
    lightest: list[FaultSet] = field(default_factory=list)
    failing: FaultSums | None = None
    kept: FaultSums | None = None


def run_trial(
    setup: PerWorker[Setup],
    plan: PerWorker[Annealing | Direct],
    stop: StopSignal,
    sum_faults: bool,
    seed: int,
) -> Outcome | None:
    """The outcome, or None if the signal cut it short."""
    outcome, rng = Outcome(counter=ShotCounter(stop)), np.random.default_rng(seed)
    (cache, guide), steps = setup.get().caches(outcome.counter), plan.get()
    faults = cache.faults
    try:
        if isinstance(steps, Direct):
            patterns, count = sample_failures(cache, 1.0, steps.shots, rng)
            outcome.counts.append(count)
            outcome.lightest = pruned(cache, patterns, _PRUNED)
            outcome.failing = _each(faults, patterns) if sum_faults else None
        else:
            failures = _AnnealingTrial(steps, outcome, rng).run(cache, guide)
            outcome.failing = _summed(faults, steps.sets, *failures) if sum_faults else None
        if sum_faults and faults.postselects:
            kept = sample_kept(faults, 1.0, steps.shots, steps.shots, outcome.counter, rng)[0]
            outcome.kept = _each(faults, kept)
    except StoppedError:
        return None
    return outcome


def _each(faults: Faults, patterns: np.ndarray) -> FaultSums:
    """Independent shots, as a sample each."""
    return FaultSums(np.ones(len(patterns)), faults.effective(patterns))


def _summed(
    faults: Faults, sets: MalignantSets, visits: list[_Weighted], planted: _Weighted
) -> FaultSums:
    """A population's visits and the shots with a listed set, as one sample."""
    parts = [
        (seen, masses * (sets.occurrences(seen) == 0) / len(visits)) for seen, masses in visits
    ]
    patterns, masses = zip(planted, *parts, strict=True)
    row = scipy.sparse.csr_matrix(np.concatenate(masses))
    return FaultSums(np.array([row.sum()]), row @ faults.effective(stack(*patterns)))


class _AnnealingTrial(NamedTuple):
    plan: Annealing
    outcome: Outcome
    rng: np.random.Generator

    def run(
        self, cache: FailureCache, guide: FailureCache | None
    ) -> tuple[list[_Weighted], _Weighted]:
        """Fill in the outcome. Return the failures at the model's noise: visited, and planted."""
        plan, outcome = self.plan, self.outcome
        if guide is None or plan.correction is None:
            population, visits = self._anneal(cache, plan.sets)
        else:
            guided, _ = self._anneal(guide, MalignantSets(cache.faults, []))
            outcome.guide_rates = outcome.rates
            population, visits = self._correct(guided, cache, guide)
        planted = plan.sets.sample(cache, 1.0, plan.planted, self.rng)
        outcome.size = plan.size if plan.correction is None else plan.correction.size
        outcome.rates[1.0] = _unlisted_rate(population, 1.0, plan.sets) + float(planted[1].sum())
        if population is not None:
            self._describe(population)
        if plan.postselecting is not None:
            self._divide_by_kept_share(cache.faults, plan.postselecting.kept_shots)
        return visits, planted

    def _anneal(
        self, cache: FailureCache, sets: MalignantSets
    ) -> tuple[Population | None, list[_Weighted]]:
        """The population, unless post-selection has emptied it, and its last visits."""
        plan, outcome, rng = self
        if plan.check is not None:
            outcome.counts.append(sample_failures(cache, *plan.check, rng)[1])
        population, count = Population.sampled(cache, plan.size, plan.start, rng)
        if plan.postselecting is None:
            outcome.counts.append(count)
        else:
            penalties, strengths, _ = plan.postselecting
            population.postselect(penalties, strengths, rng, tune=False)
        if not population.rate:
            for scale in plan.scales[plan.marks]:
                outcome.rates[scale] = self._rate(None, cache, scale, sets)
            return None, []
        visits = []
        for step in population.walk(plan.scales, plan.strengths, rng, tune=False):
            if step in plan.marks:
                scale = population.scale
                outcome.rates[scale] = self._rate(population, cache, scale, sets)
            if step >= plan.near and (step + 1) % len(MOVES) == 0:
                visits.append((population.patterns, population.masses_at(1.0)))
        return population, visits

    def _correct(
        self, guided: Population | None, cache: FailureCache, guide: FailureCache
    ) -> tuple[Population | None, list[_Weighted]]:
        """The decoder's own population, if it shares a failure with the guide, and its visits."""
        plan, outcome, rng = self
        assert plan.correction is not None
        looks, size, strengths = plan.correction
        last = plan.strengths[-len(MOVES) :]
        population = guided and shared_failures(guided, cache, looks, last, rng)
        visits = []
        if population is not None:
            population.resample(size, rng)
            outcome.overlap, visited = equilibrate(population, guide, strengths, rng, tune=False)
            visits = [(patterns, population.masses) for patterns in visited]
        outcome.rates = {
            scale: self._rate(population, cache, scale, plan.sets) for scale in NEAR_SCALES
        }
        return population, visits

    def _rate(
        self, population: Population | None, cache: FailureCache, scale: float, sets: MalignantSets
    ) -> float:
        """The population's estimate for the shots with no listed set, plus that of the others."""
        planted = sets.sample(cache, scale, self.plan.planted // 4, self.rng)[1]
        return _unlisted_rate(population, scale, sets) + float(planted.sum())

    def _describe(self, population: Population) -> None:
        sets, outcome = self.plan.sets, self.outcome
        masses = population.masses * (sets.occurrences(population.patterns) == 0)
        if not sets.complete:
            outcome.listed_mass = population.rate - float(masses.sum())
        outcome.lineages = np.bincount(population.ancestors, masses)
        classes = population.cache.logical_classes(population.patterns)
        for name, mass in zip(classes, masses, strict=True):
            outcome.classes[name] = outcome.classes.get(name, 0.0) + mass
        outcome.lightest = pruned(population.cache, population.patterns, _PRUNED)

    def _divide_by_kept_share(self, faults: Faults, kept_shots: dict[float, int]) -> None:
        """The shots that it takes to keep a fixed number give the reciprocal without bias."""
        outcome, factors = self.outcome, {}
        for scale, wanted in kept_shots.items():
            shots = sample_kept(faults, scale, wanted, sys.maxsize, outcome.counter, self.rng)[1]
            factors[scale] = shots / wanted
        outcome.rates, outcome.guide_rates = (
            {scale: rate * factors[scale] for scale, rate in curve.items() if scale in factors}
            for curve in (outcome.rates, outcome.guide_rates)
        )
        outcome.lineages = outcome.lineages * factors[1.0]
        for name in outcome.classes:
            outcome.classes[name] *= factors[1.0]
        if outcome.listed_mass is not None:
            outcome.listed_mass *= factors[1.0]


def _unlisted_rate(population: Population | None, scale: float, sets: MalignantSets) -> float:
    if population is None:
        return 0.0
    return float(population.masses_at(scale) @ (sets.occurrences(population.patterns) == 0))
