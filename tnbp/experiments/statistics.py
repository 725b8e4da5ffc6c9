"""Intervals and tests for counts of failures."""

import math

from scipy import special

from tnbp.support.errors import InputError

# Past this the normal limit is as good, and older scipy gives NaN for the beta quantile.
_NORMAL_COUNT = 10**9


def binomial_interval(failures: int, shots: int, *, level: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval of a rate.

    It covers the true rate with probability at least `level`, also with few failures or none,
    which is where decoder studies live.

    >>> [round(bound, 4) for bound in binomial_interval(0, 100)]
    [0.0, 0.0362]
    """
    if not 0 <= failures <= shots:
        raise InputError(f"failures must be between 0 and the {shots} shots, not {failures}")
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, not {level}")
    tail = (1 - level) / 2
    successes = shots - failures
    if min(failures, successes) > _NORMAL_COUNT:
        reach = float(special.ndtri(1 - tail)) * math.sqrt(failures * successes / shots)
        return (failures - reach) / shots, (failures + reach) / shots
    low = special.betaincinv(failures, successes + 1, tail) if failures else 0.0
    high = special.betaincinv(failures + 1, successes, 1 - tail) if successes else 1.0
    return float(low), float(high)


def paired_p_value(lost: int, won: int) -> float:
    """McNemar's exact test, from the shots on which only one of two decoders failed.

    The result is the probability that equally good decoders split those shots so unevenly.

    >>> round(paired_p_value(9, 1), 4)
    0.0215
    """
    if lost == won:
        return 1.0
    return min(1.0, 2 * float(special.betainc(max(lost, won), min(lost, won) + 1, 0.5)))


def rate_per_round(rate: float, rounds: float, observables: int = 1) -> float:
    """The chance of an error in one round that gives `rate` after all rounds.

    Two errors of an observable cancel, so 1 - 2 rate = (1 - 2 error)^rounds. Several observables
    are taken to fail independently and equally often, as sinter takes them. A rate that is no
    better than guessing gives the error of guessing.

    >>> round(rate_per_round(0.18, 2), 6)
    0.1
    """
    if math.isnan(rate) or not observables:
        return rate
    each = -math.expm1(math.log1p(-rate) / observables) if rate < 1 else 1.0
    in_round = -math.expm1(math.log1p(-2 * each) / rounds) / 2 if each < 0.5 else 0.5
    return abs(math.expm1(observables * math.log1p(-in_round)))


def describe_share(part: int, whole: int) -> str:
    """A percentage, rounded down so that 100.0% means all."""
    return f"{1000 * part // whole / 10}%"
