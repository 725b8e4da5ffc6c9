"""Thresholds of LDPC ensembles: the worst channel of a family on which the error still vanishes."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from tnbp.quantum.channels.classical import BscMixture, ErasureChannel
from tnbp.quantum.channels.conversions import Channel, as_symmetric_channel
from tnbp.quantum.channels.gaussian import GaussianChannel
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.density.ensemble import Ensemble, check_ensemble, iterate
from tnbp.quantum.density.evolution import (
    POPULATIONS,
    SampledEvolution,
    population_size,
    standard_error,
)
from tnbp.quantum.density.rules import choose_rule
from tnbp.support.checks import as_real_array, check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

_VANISHED = 1e-8
# A run has stalled when its error has not fallen by this factor within this many rounds,
# plus a quarter of those so far: a slow descent is noisy.
_PROGRESS = 0.99
_PATIENCE = 25
_ROUNDS = 1000
_CHAIN_ROUNDS = 100
_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class ChannelFamily:
    """The channels ``build(x)``, which get worse as x goes from ``best`` to ``worst``.

    Args:
        build: Makes the channel for a value of the parameter.
        best: The value of the best channel.
        worst: The value of the worst channel.

    Raises:
        InputError: If `build` is not a function, or the two values are equal or infinite.
    """

    build: Callable[[float], Channel]
    best: float
    worst: float

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(f"build must be a function that gives a channel, not {self.build!r}")
        width = check_number(self.best, "best") - check_number(self.worst, "worst")
        if not 0 < abs(width) < math.inf:
            raise InputError("best and worst must be finite and different")

    @classmethod
    def erasure(cls) -> "ChannelFamily":
        """Erasure channels, by erasure probability.

        Returns:
            The family, from 0 to 1.
        """
        return cls(ErasureChannel, 0.0, 1.0)

    @classmethod
    def bsc(cls) -> "ChannelFamily":
        """Binary symmetric channels, by flip probability.

        Returns:
            The family, from 0 to 1/2.
        """
        return cls(BscMixture, 0.0, 0.5)

    @classmethod
    def gaussian(cls) -> "ChannelFamily":
        """Gaussian channels, by the noise's standard deviation.

        Returns:
            The family, from 0 to 16.
        """
        return cls(GaussianChannel, 0.0, 16.0)

    @classmethod
    def pure_state(cls) -> "ChannelFamily":
        """Pure-state channels, by angle: a larger one is better.

        Returns:
            The family, from π/2 to 0.
        """
        return cls(QubitChannel.from_angle, math.pi / 2, 0.0)

    @classmethod
    def flipped(cls, theta: float) -> "ChannelFamily":
        """The pure state of angle ``theta``, by the probability that it is flipped.

        Args:
            theta: The angle in radians.

        Returns:
            The family, from 0 to 1/2.

        Raises:
            InputError: If the angle is not from 0 to π.
        """
        theta = check_number(theta, "theta", minimum=0, maximum=math.pi)
        return cls(functools.partial(QubitChannel.from_angle, theta), 0.0, 0.5)

    def capacity_limit(self, rate: float) -> float:
        """The worst channel on which any code of this rate can work.

        Args:
            rate: The code's rate.

        Returns:
            The parameter at which the Holevo capacity equals `rate`, or NaN if there is none.
        """

        def excess(parameter: float) -> float:
            channel = self.build(parameter)
            known = channel if isinstance(channel, BscMixture) else as_symmetric_channel(channel)
            return known.holevo_capacity - rate

        if not excess(self.best) >= 0 >= excess(self.worst):
            return math.nan
        return float(optimize.brentq(excess, self.best, self.worst))


@dataclass(frozen=True)
class EnsembleThreshold:
    """The threshold of an ensemble on a family of channels.

    Attributes:
        value: The family's parameter at the threshold. NaN if even the best channel fails.
        standard_error: Of the sampling and of the search's last step together.
        exact: True if nothing was sampled.
        capacity_limit: The threshold of a capacity-achieving code of the same rate.
    """

    value: float
    standard_error: float
    exact: bool
    capacity_limit: float


def find_threshold(
    ensemble: Ensemble,
    family: ChannelFamily,
    *,
    samples: int = 10_000,
    seed: int = 0,
    method: str = "sum-product",
    scaling: float = 1.0,
    tolerance: float = 2e-4,
) -> EnsembleThreshold:
    """The ensemble's threshold on a family, by bisection down to steps of ``tolerance``.

    Each population searches on its own, and their spread gives the standard error. The erasure
    threshold needs no search, and is exact.

    Args:
        ensemble: The degrees of the codes.
        family: The channels to search.
        samples: The samples that stand for a density, from 16 to 1,000,000.
        seed: The random seed.
        method: "sum-product", which on a quantum channel is paired measurement; or "min-sum".
        scaling: What min-sum multiplies the messages of checks by.
        tolerance: The last step of the search, in the family's parameter.

    Returns:
        The threshold, with its standard error and the capacity's limit.

    Raises:
        InputError: If an argument is wrong, or min-sum meets a quantum channel.
        TooCostlyError: If there are too many samples.

    >>> round(find_threshold(Ensemble(3, 6), ChannelFamily.erasure()).value, 5)
    0.42944
    """
    check_ensemble(ensemble)
    if not isinstance(family, ChannelFamily):
        raise InputError(f"family must be a ChannelFamily, not {family!r}")
    rule, seed = choose_rule(method, scaling), check_integer(seed, "seed")
    evolution = SampledEvolution(rule, population_size(samples), [seed])
    tolerance = check_number(tolerance, "tolerance", minimum=1e-9, maximum=1e9)
    limit = family.capacity_limit(ensemble.rate)
    if family == ChannelFamily.erasure() and scaling > 0:
        return EnsembleThreshold(_erasure_threshold(ensemble), 0.0, True, limit)

    def decodes(parameters: np.ndarray) -> np.ndarray:
        channels = [family.build(parameter) for parameter in parameters.tolist()]
        received = evolution.start(channels)
        decoded = _zero_is_stable(evolution, ensemble, received)
        if decoded.any():
            decoded[decoded] = _error_vanishes(evolution, ensemble, received[decoded])
        return decoded

    good, step = np.full(POPULATIONS, float(family.best)), family.worst - family.best
    if not decodes(good).any():
        return EnsembleThreshold(math.nan, math.nan, False, limit)
    halvings = max(1, math.ceil(math.log2(abs(step) / tolerance)))
    with progress("Threshold", halvings) as advance:
        for _ in range(halvings):
            step /= 2
            good += step * decodes(good + step)
            advance()
    error = math.hypot(standard_error(good), step / math.sqrt(12))
    return EnsembleThreshold(float(good.mean() + step / 2), error, False, limit)


def threshold_curve(
    ensemble: Ensemble,
    angles: ArrayLike,
    *,
    samples: int = 10_000,
    seed: int = 0,
    tolerance: float = 2e-4,
) -> list[EnsembleThreshold]:
    """For a pure state of each angle, the largest flip probability that the ensemble corrects.

    Args:
        ensemble: The degrees of the codes.
        angles: The pure states' angles, in radians.
        samples: The samples that stand for a density, from 16 to 1,000,000.
        seed: The random seed.
        tolerance: The last step of each search.

    Returns:
        One threshold an angle. Its value is NaN where even the pure state fails.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If there are too many samples.
    """
    families = [ChannelFamily.flipped(theta) for theta in as_real_array(angles, "angles").flat]
    thresholds = []
    with progress("Threshold curve", len(families)) as advance:
        for family in families:
            thresholds.append(
                find_threshold(ensemble, family, samples=samples, seed=seed, tolerance=tolerance)
            )
            advance()
    return thresholds


def _zero_is_stable(
    evolution: SampledEvolution, ensemble: Ensemble, received: np.ndarray
) -> np.ndarray:
    """For each population, whether rare errors die out along chains of bits of degree 2.

    Just past this limit the error settles too near zero for a run to tell. A doubtful message
    makes λ'(0)ρ'(1) others a round, each improved by one more use of the channel.
    """
    branches = sum(fraction * (degree - 1) for degree, fraction in ensemble.check_degrees.items())
    growth = ensemble.bit_degrees.get(2, 0.0) * branches
    if growth <= 1:
        return np.ones(len(received), bool)
    rounds = min(_CHAIN_ROUNDS, round(50 / math.log10(growth)))  # so that nothing underflows
    rule, messages, errors = evolution.rule, received, []
    for stretch in (rounds, rounds, 2 * rounds):
        for _ in range(stretch):
            messages = evolution.combine(rule.bit, rule.leave_check(messages), received)
        errors.append(np.maximum(evolution.errors(messages), _UNDERFLOW))
    # The error falls as z^t/t^a, and its values at t, 2t and 4t give z whatever a is.
    early, middle, late = errors
    return (late == _UNDERFLOW) | (late / middle * growth**rounds <= middle / early)


def _error_vanishes(
    evolution: SampledEvolution, ensemble: Ensemble, received: np.ndarray
) -> np.ndarray:
    """For each population, whether its error vanishes, or is still falling at the last round."""
    stalled = np.zeros(len(received), bool)
    running = np.arange(len(received))
    record, waited = np.full(len(received), np.inf), np.zeros(len(received), int)
    messages = received
    for done in range(_ROUNDS):
        messages = iterate(evolution, ensemble, received, messages)
        errors = evolution.errors(messages)
        improved = errors < _PROGRESS * record
        record, waited = np.where(improved, errors, record), np.where(improved, 0, waited + 1)
        stalled[running] = waited >= _PATIENCE + done // 4
        undecided = (errors > _VANISHED) & ~stalled[running]
        if not undecided.any():
            break
        if not undecided.all():
            running, record, waited = running[undecided], record[undecided], waited[undecided]
            received, messages = received[undecided], messages[undecided]
    return ~stalled


def _erasure_threshold(ensemble: Ensemble) -> float:
    """The least ε at which x = ε·λ(1 - ρ(1 - x)) has a solution x > 0."""

    def probability_with_fixed_point(erased: np.ndarray) -> np.ndarray:
        from_checks = sum(
            -fraction * np.expm1((degree - 1) * np.log1p(-erased))
            for degree, fraction in ensemble.check_degrees.items()
        )
        bits = ensemble.bit_degrees.items()
        return erased / sum(fraction * from_checks ** (degree - 1) for degree, fraction in bits)

    grid = np.concatenate([np.geomspace(1e-14, 1e-3, 2000), np.linspace(1e-3, 1, 20_000)[1:]])
    with np.errstate(divide="ignore", over="ignore"):
        lowest = int(np.argmin(probability_with_fixed_point(grid)))
        around = np.linspace(grid[max(lowest - 1, 0)], grid[min(lowest + 1, len(grid) - 1)], 2000)
        return float(probability_with_fixed_point(around).min())
