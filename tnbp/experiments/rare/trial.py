"""One independent trial, as any worker runs it: a population, or a batch of plain shots."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.map_decoder import MapDecoder
from tnbp.decoders.ml.decoder import MlDecoder
from tnbp.experiments.rare.failure_cache import Judge, Leash, Meter, StoppedError
from tnbp.experiments.rare.faults import Faults
from tnbp.experiments.rare.guide import Overlap, release, shared_failures
from tnbp.experiments.rare.light_failures import Core, Cores, pruned
from tnbp.experiments.rare.population import MOVES, Count, Population, sample_failures
from tnbp.support.executors import PerWorker

# The scales to which a guided population is reweighted. Further ones would rest on few patterns.
NEAR_SCALES = (1.3, 1.15, 1.0)

_PRUNED = 3
_PLANTED_PER_PATTERN = 4


class Subject(NamedTuple):
    """What is measured."""

    faults: Faults
    decoder: Decoder
    guide: Decoder | None

    def judges(self, meter: Meter) -> tuple[Judge, Judge | None]:
        """Fresh ones, for the decoder and for its guide."""
        judge = Judge(self.faults, self.decoder, meter)
        if self.guide is None:
            return judge, None
        return judge, Judge(self.faults, self.guide, meter, only_lighter=is_exact(self.decoder))


def is_exact(decoder: Decoder) -> bool:
    """Whether it searches for the optimum, and so is slow at high noise."""
    return isinstance(decoder, MapDecoder | MlDecoder)


class Handover(NamedTuple):
    """How a guided population passes to the decoder."""

    looks: int
    size: int
    strengths: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Annealing:
    """All that is fixed before the first population, so that each is an unbiased estimate.

    Attributes:
        start: the scan's count at the highest scale.
        scales, strengths: of each step.
        marks: the steps after which the rate is noted. The last is the model's own noise.
        check: the scale and number of plain shots with which each trial tests its curve.
        shots: about how many patterns a trial judges.
    """

    size: int
    start: Count
    scales: np.ndarray
    strengths: np.ndarray
    marks: list[int]
    cores: Cores
    check: tuple[float, int] | None
    handover: Handover | None
    shots: int


class Direct(NamedTuple):
    """Plain sampling at the model's own noise."""

    shots: int


@dataclass(kw_only=True)
class Outcome:
    """What one trial found. With a guide, `counts` and `guide_rates` are the guide's.

    Attributes:
        rates: by scale, ending with the model's own.
        lineages: the mass that descends from each first pattern. The cores' part is in none.
        classes: the same mass by logical class.
        core_mass: the population's own mass on shots with a core, if the list of cores is not
            complete. It should agree with the cores' part of the rate.
    """

    meter: Meter
    counts: list[Count] = field(default_factory=list)
    rates: dict[float, float] = field(default_factory=dict)
    guide_rates: dict[float, float] = field(default_factory=dict)
    lineages: np.ndarray = field(default_factory=lambda: np.zeros(0))
    classes: Counter[bytes] = field(default_factory=Counter)
    core_mass: float | None = None
    overlap: Overlap | None = None
    lightest: list[Core] = field(default_factory=list)


def run_trial(
    subject: PerWorker[Subject], plan: PerWorker[Annealing | Direct], leash: Leash, seed: int
) -> Outcome | None:
    """The outcome, or None if the leash cut it short."""
    outcome, rng = Outcome(meter=Meter(leash)), np.random.default_rng(seed)
    (judge, guide), steps = subject.get().judges(outcome.meter), plan.get()
    try:
        if isinstance(steps, Direct):
            patterns, _ = sample_failures(judge, 1.0, steps.shots, rng)
            outcome.counts.append(Count(1.0, steps.shots, len(patterns)))
            outcome.lightest = pruned(judge, patterns, _PRUNED)
        elif guide is None or steps.handover is None:
            _describe(_anneal(judge, steps, steps.cores, outcome, rng), steps.cores, outcome)
        else:
            _anneal_guided(judge, guide, steps, outcome, rng)
    except StoppedError:
        return None
    return outcome


def _anneal(
    judge: Judge, plan: Annealing, cores: Cores, outcome: Outcome, rng: np.random.Generator
) -> Population:
    population, count = Population.sampled(judge, plan.size, plan.start, rng)
    outcome.counts.append(count)
    for step in population.walk(plan.scales, plan.strengths, rng, tune=False):
        if step in plan.marks:
            outcome.rates[population.scale] = _rate(population, population.scale, cores, rng)
    if plan.check is not None:
        outcome.counts.append(Count(*plan.check, len(sample_failures(judge, *plan.check, rng)[0])))
    return population


def _anneal_guided(
    judge: Judge, guide: Judge, plan: Annealing, outcome: Outcome, rng: np.random.Generator
) -> None:
    assert plan.handover is not None
    looks, size, strengths = plan.handover
    guided = _anneal(guide, plan, Cores(judge.faults, []), outcome, rng)
    outcome.guide_rates = outcome.rates
    population = shared_failures(guided, judge, looks, plan.strengths[-len(MOVES) :], rng)
    if population is None:
        outcome.rates = {scale: plan.cores.rate(judge, scale, size, rng) for scale in NEAR_SCALES}
        return
    population.resample(size, rng)
    outcome.overlap = release(population, guide, strengths, rng, tune=False)
    outcome.rates = {scale: _rate(population, scale, plan.cores, rng) for scale in NEAR_SCALES}
    _describe(population, plan.cores, outcome)


def _rate(population: Population, scale: float, cores: Cores, rng: np.random.Generator) -> float:
    """The population's estimate for the shots with no core, plus that of the shots with one."""
    rest = population.masses_at(scale) @ (cores.occurrences(population.patterns) == 0)
    shots = len(population.patterns) * (_PLANTED_PER_PATTERN if scale == 1 else 1)
    return float(rest) + cores.rate(population.judge, scale, shots, rng)


def _describe(population: Population, cores: Cores, outcome: Outcome) -> None:
    masses = population.masses * (cores.occurrences(population.patterns) == 0)
    if not cores.complete:
        outcome.core_mass = population.rate - float(masses.sum())
    outcome.lineages = np.bincount(population.ancestors, masses)
    for name, mass in zip(
        population.judge.logical_classes(population.patterns), masses, strict=True
    ):
        outcome.classes[name] += mass
    outcome.lightest = pruned(population.judge, population.patterns, _PRUNED)
