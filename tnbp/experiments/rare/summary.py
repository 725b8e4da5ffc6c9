"""The finished trials of one decoder, summed up as a `FailureRate`."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tnbp.engine.parity.columns import Presumption
from tnbp.experiments.rare.failure_cache import ShotCounter
from tnbp.experiments.rare.faults import FaultSet, as_patterns
from tnbp.experiments.rare.interval import (
    contradictions,
    mean_and_error,
    merged,
    mixing_doubts,
    spread_interval,
)
from tnbp.experiments.rare.pilot import Pilot
from tnbp.experiments.rare.population import Count
from tnbp.experiments.rare.result import FailureRate, LightFailure, ScaledRate
from tnbp.experiments.rare.trial import Outcome, Setup
from tnbp.experiments.statistics import binomial_interval
from tnbp.problems.origin import Source
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError

_LIGHTEST = 5


@dataclass(kw_only=True)
class Tally:
    """A run so far. `counter` is the pilot's, and `direct` says what kind the trials are."""

    label: str
    guide_label: str | None
    setup: Setup
    pilot: Pilot
    counter: ShotCounter
    started: float
    direct: bool = False
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def shots(self) -> int:
        return self.counter.shots + sum(outcome.counter.shots for outcome in self.outcomes)

    def reached(self) -> bool:
        """Whether the error is as small as wanted, with no doubt that more trials could remove."""
        if self.direct:
            rate, error = _counted(self._counts(of_guide=False)[0])
        elif mixing_doubts(self.outcomes):
            return False
        else:
            rate, error = mean_and_error(
                [one.rates[1.0] for one in self.outcomes], self.outcomes[0].size
            )
        return error <= self.pilot.relative_error * rate

    def summary(self) -> FailureRate:
        """The estimate from the trials that have finished."""
        counts = self._counts(of_guide=False)
        own = counts[0] if counts else Count(1.0, 0, 0)
        interval = binomial_interval(own.failures, own.shots)
        direct = self.direct or self.pilot.rate is None
        annealed = [] if direct else self.outcomes
        size = annealed[0].size if annealed else 1
        doubts = [] if direct else mixing_doubts(annealed) + contradictions(annealed)
        if direct:
            rate, error = _counted(own)
        else:
            estimates = [one.rates[1.0] for one in annealed] or [
                (self.pilot.rate or 0.0) / self.pilot.kept_share
            ]
            rate, error = mean_and_error(estimates, size)
            if not doubts:
                interval = spread_interval(estimates, size)
            interval = min(interval[0], rate), max(interval[1], rate)
        guided = not direct and self.pilot.guide is not None
        return FailureRate(
            decoder=self.label,
            rate=rate,
            interval=interval,
            standard_error=error,
            doubts=tuple(doubts),
            reached=bool(self.outcomes) and self.reached(),
            method="direct" if direct else "annealing",
            populations=len(annealed),
            shots=self.shots,
            decoded=self.counter.decoded + sum(one.counter.decoded for one in self.outcomes),
            seconds=time.perf_counter() - self.started,
            curve=_curve([one.rates for one in annealed], size),
            counts=_direct_points(counts),
            lightest=self._lightest(),
            guide=self.guide_label if guided else None,
            guide_curve=_curve([one.guide_rates for one in annealed], size),
            guide_counts=_direct_points(self._counts(of_guide=True)) if guided else (),
            kept_share=self.pilot.kept_share if self.setup.faults.postselects else None,
        )

    def _counts(self, *, of_guide: bool) -> list[Count]:
        counts = list(self.pilot.guide_counts if of_guide else self.pilot.counts)
        for outcome in self.outcomes:
            counts += outcome.counts if bool(outcome.guide_rates) == of_guide else []
        return merged(counts)

    def _lightest(self) -> tuple[LightFailure, ...]:
        weights = self.setup.faults.weights
        found = set(self.pilot.lightest).union(*(one.lightest for one in self.outcomes))
        ranked = sorted(found, key=lambda faults: (weights[list(faults)].sum(), faults))
        return _light_failures(self.setup, ranked)


def _counted(count: Count) -> tuple[float, float]:
    """A direct count's rate, and its standard error."""
    if not count.failures:
        return 0.0, math.inf
    rate = count.failures / count.shots
    return rate, math.sqrt(rate * (1 - rate) / count.shots)


def _curve(curves: Sequence[dict[float, float]], size: int) -> tuple[ScaledRate, ...]:
    points = []
    for scale in sorted(curves[0]) if curves else ():
        rates = [curve[scale] for curve in curves]
        interval = spread_interval(rates, size)
        points.append(ScaledRate(scale=float(scale), rate=float(np.mean(rates)), interval=interval))
    return tuple(points)


def _direct_points(counts: Iterable[Count]) -> tuple[ScaledRate, ...]:
    return tuple(
        ScaledRate(
            scale=scale,
            rate=failures / shots,
            interval=binomial_interval(failures, shots),
            shots=shots,
            failures=failures,
        )
        for scale, shots, failures in counts
        if shots
    )


def _light_failures(setup: Setup, ranked: list[FaultSet]) -> tuple[LightFailure, ...]:
    """The first few, as errors of the decoders' problem. Other faults may make the same error."""
    faults, errors = setup.faults, dict[tuple[int, ...], FaultSet]()
    presumed = np.flatnonzero(faults.presumed)
    for one in ranked:
        happened = faults.noise.mechanisms[np.setxor1d(np.array(one, np.int64), presumed)]
        errors.setdefault(tuple(np.flatnonzero(np.bincount(happened) % 2).tolist()), one)
        if len(errors) == _LIGHTEST:
            break
    if not errors:
        return ()
    syndromes = faults.outcomes(as_patterns(list(errors.values())))[0]
    result = setup.decoder.decode_batch(syndromes, bit_packed=True)
    priors = Presumption(faults.problem.priors)

    def weight(mechanisms: tuple[int, ...]) -> float:
        departures = np.setxor1d(np.array(mechanisms, np.int64), np.flatnonzero(priors.presumed))
        return float(priors.weights[departures].sum() + priors.offset)

    failures = []
    for row, mechanisms in enumerate(errors):
        correction = None
        if result.errors is not None and result.feasible[row]:
            correction = tuple(result.errors[row].indices.tolist())
        failures.append(
            LightFailure(
                mechanisms=mechanisms,
                weight=weight(mechanisms),
                lines=_first_lines(faults.problem, mechanisms),
                correction=correction,
                correction_weight=None if correction is None else weight(correction),
            )
        )
    return tuple(failures)


def _first_lines(problem: DecodingProblem, mechanisms: tuple[int, ...]) -> tuple[Source, ...]:
    try:
        return tuple(problem.sources(mechanism)[0] for mechanism in mechanisms)
    except InputError:  # a check matrix has no lines
        return ()
