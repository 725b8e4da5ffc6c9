"""Where the failure curves of a family's members cross.

At each physical rate the log odds of failure are regressed on the logarithm of the code's length.
That trend is negative below the threshold and positive above it, so the crossing is its root. No
scaling exponent is assumed.

The interval holds the rates at which the fitted trend does not differ significantly from zero
(Fieller's method). Unlike an error taken from the slope at the root, it stays wide where the trend
only grazes zero.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

# Standard errors by which the trend must be negative below a crossing, and positive above it.
_SIGNIFICANCE = 2.0
# (rates on each side, degree) of the polynomials to try, until one fits with this p-value.
# That is strict, since a looser fit follows the noise that made the stiffer one fail.
_FITS = ((3, 2), (3, 3), (3, 4), (2, 3), (1, 1))
_MIN_FIT = 0.001
# The standard errors that make the 95% and the 99.7% interval.
_SCORES = np.array([1.96, 3.0])
# With few shots the wider interval may have no end, which should not swamp the standard error.
_WIDEST_TAIL = 1.5
_GRID = np.linspace(0, 1, 200) ** 3

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class Crossing:
    """The physical error rate at which failure curves cross.

    The errors come from the finite number of shots alone. Small codes also cross away from the
    threshold of large ones.

    Attributes:
        rate: The estimate.
        standard_error: Large enough that 1.96 of them reach both ends of the interval.
        interval: The 95% interval.
    """

    rate: float
    standard_error: float
    interval: tuple[float, float]


def estimate_crossing(
    lengths: ArrayLike, rates: ArrayLike, failures: ArrayLike, shots: ArrayLike
) -> Crossing | None:
    """The crossing of counts shaped (lengths, ascending rates), or None if the data show none."""
    lengths, rates = np.asarray(lengths, float), np.asarray(rates, float)
    failures, shots = np.asarray(failures, float), np.asarray(shots, float)
    # A rate at which no member ever fails, or every member always does, says nothing of the trend.
    usable = (failures > 0).any(axis=0) & (failures < shots).any(axis=0) & (shots > 0).all(axis=0)
    usable &= rates < 1
    if len(set(lengths)) < 2 or usable.sum() < 2:
        return None
    trend, variance = _trend_with_length(lengths, failures[:, usable], shots[:, usable])
    split = _sign_change(trend / np.sqrt(variance))
    if split is None:
        return None
    return _root_near(split, special.logit(rates[usable]), trend, variance)


def _trend_with_length(lengths: Floats, failures: Floats, shots: Floats) -> tuple[Floats, Floats]:
    # Half a count on each side keeps the log odds finite, and removes their first-order bias.
    failed, passed = failures + 0.5, shots - failures + 0.5
    centred = np.log(lengths) - np.log(lengths).mean()
    # The same weights at every rate make the trend a smooth function of the rate.
    weights = centred / (centred @ centred)
    return weights @ np.log(failed / passed), weights**2 @ (1 / failed + 1 / passed)


def _sign_change(scores: Floats) -> int | None:
    """The index of the first rate above the crossing, if both sides of it are significant."""
    split = int(np.argmin(np.cumsum(scores)[:-1])) + 1
    below, above = -scores[:split][::-1], scores[split:]
    return split if _is_positive(below) and _is_positive(above) else None


def _is_positive(scores: Floats) -> bool:
    """Whether the scores nearest the crossing, pooled, are significantly positive."""
    pooled = np.cumsum(scores) / np.sqrt(np.arange(1, len(scores) + 1))
    return bool(pooled.max() > _SIGNIFICANCE)


def _root_near(split: int, x: Floats, trend: Floats, variance: Floats) -> Crossing | None:
    """The rising root of the first polynomial that fits the trend around `split`."""
    centre = (x[split - 1] + x[split]) / 2
    for reach, degree in _FITS:
        near = slice(max(split - reach, 0), split + reach)
        width = np.ptp(x[near])
        fit = _fit((x[near] - centre) / width, trend[near], variance[near], degree)
        if fit is None:
            continue
        coefficients = fit[0]
        for root in sorted(
            (root.real for root in np.roots(coefficients) if not root.imag), key=abs
        ):
            slope = np.polyval(np.polyder(coefficients), root)
            if slope > 0 and x[near][0] <= centre + root * width <= x[near][-1]:
                rate = float(special.expit(centre + width * root))
                low, high = (special.expit(centre + width * _ends(root, s, *fit)) for s in (-1, 1))
                usual, tail = np.maximum(rate - low, high - rate) / _SCORES
                spread = float(np.clip(tail, usual, _WIDEST_TAIL * usual))
                return Crossing(rate, spread, (float(low[0]), float(high[0])))
    return None


def _ends(root: float, side: int, coefficients: Floats, covariance: Floats) -> Floats:
    """The nearest places on one side at which the fit is each of `_SCORES` away from zero.

    The search ends one width of the fitted rates from their centre.
    """
    places = root + (side - root) * _GRID
    powers = np.vander(places, len(coefficients))
    scores = side * (powers @ coefficients) / np.sqrt(np.sum(powers @ covariance * powers, axis=1))
    return np.interp(_SCORES, np.maximum.accumulate(scores), places)


def _fit(x: Floats, y: Floats, variance: Floats, degree: int) -> tuple[Floats, Floats] | None:
    """A weighted polynomial fit and its covariance, or None if the data reject it."""
    terms = min(degree + 1, len(x))
    design, scores = np.vander(x, terms) / np.sqrt(variance)[:, None], y / np.sqrt(variance)
    covariance = np.linalg.pinv(design.T @ design)
    coefficients = covariance @ design.T @ scores
    misfit = np.sum((design @ coefficients - scores) ** 2)
    if (spare := len(x) - terms) and special.chdtrc(spare, misfit) < _MIN_FIT:
        return None
    # A misfit that is accepted may still be real, so it widens the errors.
    return coefficients, covariance * max(1, misfit / spare if spare else 1)


def describe_crossing(crossing: Crossing | None) -> str:
    """The crossing in percent, to the digits that its standard error supports."""
    if crossing is None:
        return "none found"
    digits = max(0, 1 - int(np.floor(np.log10(100 * crossing.standard_error))))
    return f"{100 * crossing.rate:.{digits}f}% ± {100 * crossing.standard_error:.{digits}f}%"
