"""From independent populations to an interval, and to the reasons for not trusting it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from tnbp.experiments.rare.population import Count
from tnbp.experiments.rare.trial import Outcome
from tnbp.experiments.statistics import binomial_interval

FEWEST_POPULATIONS = 10

_LARGEST_SHARE = 1 / 3
_FEWEST_ANCESTORS = 12
# A population with this much of its mass in one logical class is stuck there.
_STUCK = 0.95
_FEWEST_STUCK_POPULATIONS = 20
_SMALLEST_OVERLAP = 0.2
_HARMLESS_DRIFT = 0.03
# Malignant sets with this share of the rate should hold this part of their due in the populations.
_VISIBLE_SETS = 0.05
_LEAST_MET = 0.2
# Of the tests below: each should raise a false alarm only rarely.
_ALARM_LEVEL = 0.999
# What none of n patterns shows may still be 3/n of the rate, which is about two standard errors.
_UNSEEN = 1.5


def mean_and_error(estimates: Sequence[float], size: int) -> tuple[float, float]:
    """The mean of independent estimates from `size` patterns each, and its standard error.

    Estimates may agree exactly just because all miss a rare case, so the error is never 0.
    """
    values = np.array(estimates)
    if len(values) < 2 or not values.any():
        return float(values.mean()), math.inf
    # Dividing first keeps the squares of tiny rates from underflowing.
    mean = float(values.mean())
    spread = float((values / mean).std(ddof=1)) / math.sqrt(len(values))
    return mean, mean * math.hypot(spread, _UNSEEN / (size * len(values)))


def spread_interval(
    estimates: Sequence[float], size: int, level: float = 0.95
) -> tuple[float, float]:
    """Student's interval for the logarithm of the mean, since the estimates skew upwards."""
    mean, error = mean_and_error(estimates, size)
    if math.isinf(error):
        return 0.0, 1.0
    factor = math.exp(special.stdtrit(len(estimates) - 1, (1 + level) / 2) * error / mean)
    return mean / factor, min(1.0, mean * factor)


def merged(counts: Iterable[Count]) -> list[Count]:
    """One count for each scale, in ascending order."""
    shots, failures = Counter[float](), Counter[float]()
    for count in counts:
        shots[count.scale] += count.shots
        failures[count.scale] += count.failures
    return [Count(float(scale), shots[scale], failures[scale]) for scale in sorted(shots)]


def mixing_doubts(outcomes: Sequence[Outcome]) -> list[str]:
    """Why the spread of these populations may understate the error. More of them can mend it."""
    if len(outcomes) < FEWEST_POPULATIONS:
        return [f"only {len(outcomes)} of the {FEWEST_POPULATIONS} populations needed are finished"]
    rates = np.array([outcome.rates[1.0] for outcome in outcomes])
    if not (total := rates.sum()):
        return ["no population kept a failure"]
    doubts = []
    if (share := rates.max() / total) > _LARGEST_SHARE:
        doubts.append(f"one population carries {share:.0%} of the estimate")
    lineages = np.concatenate([outcome.lineages for outcome in outcomes]) / total
    if _FEWEST_ANCESTORS * (lineages @ lineages) > 1:
        ancestors = 1 / (lineages @ lineages)
        doubts.append(f"the populations descend from only about {ancestors:.0f} ancestors in all")
    stuck, classes = _stuck(outcomes)
    shares = rates[stuck] / total
    if (
        len(classes) > 1
        and shares.sum() > 1 / 2
        and _FEWEST_STUCK_POPULATIONS * shares @ shares > 1
    ):
        doubts.append(f"{len(stuck)} populations each sit in one logical class, not all the same")
    return doubts


def _stuck(outcomes: Sequence[Outcome]) -> tuple[list[int], set[bytes]]:
    """The populations that sit in one logical class, and those classes."""
    places, classes = [], set()
    for place, outcome in enumerate(outcomes):
        for name, mass in outcome.classes.items():
            if mass > _STUCK * outcome.rates[1.0]:
                places.append(place)
                classes.add(name)
    return places, classes


def contradictions(outcomes: Sequence[Outcome]) -> list[str]:
    """Signs that the estimate is wrong, which more populations of the same kind do not mend."""
    if len(outcomes) < 2:
        return []
    found = []
    curves = [outcome.guide_rates or outcome.rates for outcome in outcomes]
    for scale, shots, failures in merged(count for one in outcomes for count in one.counts):
        low, high = spread_interval(
            [curve[scale] for curve in curves], outcomes[0].size, _ALARM_LEVEL
        )
        least, most = binomial_interval(failures, shots, level=_ALARM_LEVEL)
        if high < least or most < low:
            found.append(f"at {scale:.3g} times the noise, the curve contradicts a direct count")
    if _misses_sets(outcomes):
        found.append("the populations miss a kind of light failure, of which only some are counted")
    overlaps = np.array([one.overlap for one in outcomes if one.overlap is not None])
    if len(overlaps) > 1:
        if (overlap := overlaps.mean()) < _SMALLEST_OVERLAP:
            found.append(f"the guide shares only {overlap:.0%} of the decoder's failures")
        drifts = overlaps[:, 0] - overlaps[:, 1]
        limit = special.stdtrit(len(drifts) - 1, _ALARM_LEVEL) / math.sqrt(len(drifts))
        if drifts.mean() > max(limit * drifts.std(ddof=1), _HARMLESS_DRIFT * overlap):
            found.append("the populations were still drifting away from the guide's failures")
    return found


def _misses_sets(outcomes: Sequence[Outcome]) -> bool:
    """Whether populations that must answer for the unlisted sets fail to meet the listed ones."""
    met = planted = total = 0.0
    for outcome in outcomes:
        if outcome.listed_mass is not None:
            met += outcome.listed_mass
            planted += outcome.rates[1.0] - outcome.lineages.sum()
            total += outcome.rates[1.0]
    return planted > _VISIBLE_SETS * total and met < _LEAST_MET * planted
