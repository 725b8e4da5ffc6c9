"""LDPC ensembles, and density evolution of their iterations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tnbp.quantum.channels.classical import ErasureChannel, as_distribution
from tnbp.quantum.channels.conversions import Channel
from tnbp.quantum.density.evolution import ErrorRates, Evolution, SampledEvolution, population_size
from tnbp.quantum.density.rules import choose_rule
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

MAX_DEGREE = 1000
MAX_ITERATIONS = 1_000_000


class Ensemble:
    """Random LDPC codes with given degrees of bits and of checks.

    Each side is one degree, or a mapping from a degree to the fraction of *edges* that end at
    nodes of that degree: the coefficients of λ and ρ.

    Args:
        bits: The degrees of the bits, each from 2 to 1,000.
        checks: The degrees of the checks, likewise.

    Raises:
        InputError: If a degree is out of range, or the fractions do not add up to 1.

    >>> Ensemble(3, 6).rate
    0.5
    >>> Ensemble({2: 0.25, 3: 0.75}, 6)
    Ensemble({2: 0.25, 3: 0.75}, 6)
    """

    def __init__(self, bits: int | Mapping[int, float], checks: int | Mapping[int, float]) -> None:
        self._bits = _as_degrees(bits, "bit")
        self._checks = _as_degrees(checks, "check")

    def __repr__(self) -> str:
        sides = (side if len(side) > 1 else min(side) for side in (self._bits, self._checks))
        return "Ensemble({}, {})".format(*sides)

    @property
    def bit_degrees(self) -> dict[int, float]:
        """The fraction of edges at bits of each degree."""
        return dict(self._bits)

    @property
    def check_degrees(self) -> dict[int, float]:
        """The fraction of edges at checks of each degree."""
        return dict(self._checks)

    @property
    def rate(self) -> float:
        """The design rate, 1 - checks/bits."""
        checks, bits = (
            sum(fraction / degree for degree, fraction in side.items())
            for side in (self._checks, self._bits)
        )
        return 1 - checks / bits


def check_ensemble(ensemble: Any) -> None:
    """Refuse anything but an ``Ensemble``."""
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"ensemble must be an Ensemble, such as Ensemble(3, 6), not {ensemble!r}")


def ensemble_error_rates(
    ensemble: Ensemble,
    channel: Channel,
    iterations: int,
    *,
    samples: int | None = None,
    seed: int = 0,
    method: str = "sum-product",
    scaling: float = 1.0,
) -> ErrorRates:
    """The error rate of a message from a bit after 0, 1, … ``iterations`` rounds.

    ``samples=None`` is exact, as an erasure channel always is. On a quantum channel
    "sum-product" is paired measurement.

    Args:
        ensemble: The degrees of the codes.
        channel: Any symmetric channel.
        iterations: The rounds of message passing.
        samples: The samples that stand for a density, from 16 to 1,000,000; or None.
        seed: The random seed.
        method: "sum-product", or for a classical channel "min-sum".
        scaling: What min-sum multiplies the messages of checks by.

    Returns:
        `iterations + 1` rates. An erasure counts as half an error.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If exact evolution meets over 2^18 pairs of channels at a node.

    >>> ensemble_error_rates(Ensemble(3, 6), ErasureChannel(0.4), 2).values.round(4)
    array([0.2   , 0.1701, 0.1531])
    """
    check_ensemble(ensemble)
    iterations = check_integer(iterations, "iterations", maximum=MAX_ITERATIONS)
    rule, seed = choose_rule(method, scaling), check_integer(seed, "seed")
    size = None if samples is None else population_size(samples)
    if size is None or (isinstance(channel, ErasureChannel) and method == "sum-product"):
        evolution = Evolution(rule)
    else:
        evolution = SampledEvolution(rule, size, [seed])

    messages = received = evolution.start([channel] * evolution.populations)
    errors = [evolution.errors(messages)]
    with progress("Density evolution", iterations) as advance:
        for _ in range(iterations):
            messages = iterate(evolution, ensemble, received, messages)
            errors.append(evolution.errors(messages))
            advance()
    return ErrorRates(np.stack(errors, axis=1))


def iterate(
    evolution: Evolution, ensemble: Ensemble, received: np.ndarray, messages: np.ndarray
) -> np.ndarray:
    """The density of the messages from bits, one round later."""
    from_checks = _through_checks(evolution, ensemble.check_degrees, messages)
    return _through_bits(evolution, ensemble.bit_degrees, from_checks, received)


def _through_checks(
    evolution: Evolution, degrees: dict[int, float], messages: np.ndarray
) -> np.ndarray:
    """A check node loses nothing, so its inputs combine in any order: here, by halves."""
    combined = {1: messages}

    def of(count: int) -> np.ndarray:
        if count not in combined:
            first = count - 1 if count % 2 or count - 1 in combined else count // 2
            combined[count] = evolution.combine(evolution.rule.check, of(first), of(count - first))
        return combined[count]

    mixed = evolution.mix([of(degree - 1) for degree in degrees], list(degrees.values()))
    return evolution.rule.leave_check(mixed)


def _through_bits(
    evolution: Evolution, degrees: dict[int, float], messages: np.ndarray, received: np.ndarray
) -> np.ndarray:
    """Order matters to a paired measurement: the checks' messages in turn, then the channel's."""
    combined, by_degree = messages, []
    for degree in range(2, max(degrees) + 1):
        if degree > 2:
            combined = evolution.combine(evolution.rule.bit, combined, messages)
        if degree in degrees:
            by_degree.append(combined)
    mixed = evolution.mix(by_degree, list(degrees.values()))
    return evolution.combine(evolution.rule.bit, mixed, received)


def _as_degrees(given: Any, side: str) -> dict[int, float]:
    """Rising degrees, each with a positive fraction."""
    keys, values = (given, list(given.values())) if isinstance(given, Mapping) else ([given], [1])
    degrees = [
        check_integer(key, f"a {side} degree", minimum=2, maximum=MAX_DEGREE) for key in keys
    ]
    fractions = as_distribution(values, f"the fractions of the {side} degrees")
    pairs = sorted(zip(degrees, fractions.tolist(), strict=True))
    return {degree: fraction for degree, fraction in pairs if fraction > 0}
