"""The finished trials of one decoder, summed up as a `FailureRate`."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tnbp.experiments.rare import interval as pooling
from tnbp.experiments.rare.failure_cache import Meter
from tnbp.experiments.rare.faults import as_patterns
from tnbp.experiments.rare.light_failures import Core
from tnbp.experiments.rare.pilot import Pilot
from tnbp.experiments.rare.population import Count
from tnbp.experiments.rare.result import FailureRate, LightFailure, ScaledRate
from tnbp.experiments.rare.trial import Outcome, Subject
from tnbp.experiments.statistics import binomial_interval
from tnbp.problems.origin import Source
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError

_LIGHTEST = 5


@dataclass(kw_only=True)
class Tally:
    """A run so far. `meter` is the pilot's, and `direct` says what kind the trials are."""

    label: str
    guide_label: str | None
    subject: Subject
    pilot: Pilot
    meter: Meter
    started: float
    direct: bool = False
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def shots(self) -> int:
        return self.meter.shots + sum(outcome.meter.shots for outcome in self.outcomes)

    def reached(self) -> bool:
        """Whether the error is as small as wanted, with no doubt that more trials could remove."""
        if self.direct:
            rate, error = _counted(self._counts(of_guide=False)[0])
        elif pooling.mixing_doubts(self.outcomes):
            return False
        else:
            rate, error = pooling.mean_and_error([one.rates[1.0] for one in self.outcomes])
        return error <= self.pilot.relative_error * rate

    def summary(self) -> FailureRate:
        """The estimate from the trials that have finished."""
        counts = self._counts(of_guide=False)
        own = counts[0] if counts else Count(1.0, 0, 0)
        interval = binomial_interval(own.failures, own.shots)
        direct = self.direct or self.pilot.rate is None
        annealed = [] if direct else self.outcomes
        doubts = (
            [] if direct else pooling.mixing_doubts(annealed) + pooling.contradictions(annealed)
        )
        if direct:
            rate, error = _counted(own)
        else:
            estimates = [one.rates[1.0] for one in annealed] or [self.pilot.rate or 0.0]
            rate, error = pooling.mean_and_error(estimates)
            if not doubts:
                interval = pooling.spread_interval(estimates)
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
            decoded=self.meter.decoded + sum(one.meter.decoded for one in self.outcomes),
            seconds=time.perf_counter() - self.started,
            curve=_curve([one.rates for one in annealed]),
            counts=_direct_points(counts),
            lightest=self._lightest(),
            guide=self.guide_label if guided else None,
            guide_curve=_curve([one.guide_rates for one in annealed]),
            guide_counts=_direct_points(self._counts(of_guide=True)) if guided else (),
        )

    def _counts(self, *, of_guide: bool) -> list[Count]:
        counts = list(self.pilot.guide_counts if of_guide else self.pilot.counts)
        for outcome in self.outcomes:
            counts += outcome.counts if bool(outcome.guide_rates) == of_guide else []
        return pooling.merged(counts)

    def _lightest(self) -> tuple[LightFailure, ...]:
        weights = self.subject.faults.weights
        found = {*self.pilot.lightest, *(core for one in self.outcomes for core in one.lightest)}
        ranked = sorted(found, key=lambda core: (weights[list(core)].sum(), core))
        return _light_failures(self.subject, ranked[:_LIGHTEST])


def _counted(count: Count) -> tuple[float, float]:
    """A direct count's rate, and its standard error."""
    if not count.failures:
        return 0.0, math.inf
    rate = count.failures / count.shots
    return rate, math.sqrt(rate * (1 - rate) / count.shots)


def _curve(curves: Sequence[dict[float, float]]) -> tuple[ScaledRate, ...]:
    points = []
    for scale in sorted(curves[0]) if curves else ():
        rates = [curve[scale] for curve in curves]
        interval = pooling.spread_interval(rates)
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
    )


def _light_failures(subject: Subject, cores: list[Core]) -> tuple[LightFailure, ...]:
    if not cores:
        return ()
    faults = subject.faults
    result = subject.decoder.decode_batch(faults.outcomes(as_patterns(cores))[0], bit_packed=True)
    presumed = np.flatnonzero(faults.presumption.presumed)
    failures = []
    for row, core in enumerate(cores):
        mechanisms = tuple(np.setxor1d(np.array(core, np.int64), presumed).tolist())
        correction = weight = None
        if result.errors is not None and result.feasible[row]:
            correction = tuple(result.errors[row].indices.tolist())
            departures = np.setxor1d(np.array(correction, np.int64), presumed)
            weight = float(faults.weights[departures].sum() + faults.presumption.offset)
        failures.append(
            LightFailure(
                mechanisms=mechanisms,
                weight=float(faults.weights[list(core)].sum() + faults.presumption.offset),
                lines=_first_lines(faults.problem, mechanisms),
                correction=correction,
                correction_weight=weight,
            )
        )
    return tuple(failures)


def _first_lines(problem: DecodingProblem, mechanisms: tuple[int, ...]) -> tuple[Source, ...]:
    try:
        return tuple(problem.sources(mechanism)[0] for mechanism in mechanisms)
    except InputError:  # a check matrix has no lines
        return ()
