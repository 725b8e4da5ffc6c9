"""Choosing a polar code's information set."""

import math
from dataclasses import dataclass

import numpy as np

from tnbp.quantum.channels.conversions import Channel, is_classical, measured
from tnbp.quantum.density.evolution import ErrorRates, standard_error
from tnbp.quantum.polar.code import PolarCode, check_length
from tnbp.quantum.polar.evolution import synthetic_channels
from tnbp.support.checks import check_choice, check_number
from tnbp.support.errors import InputError

# Measuring one bit disturbs the state for the next: Gao's bound (arXiv:1410.5688) pays for it.
_BOUND_FACTORS = {"classical": 1, "quantum": 4}


@dataclass(frozen=True, eq=False)
class PolarDesign:
    """A polar code, with the error rates of all its synthetic channels.

    Attributes:
        code: The code, whose frozen values are zeros.
        error_rates: The error rate of each input given the earlier ones.
    """

    code: PolarCode
    error_rates: ErrorRates

    @classmethod
    def from_error_rates(
        cls,
        error_rates: ErrorRates,
        *,
        rate: float | None = None,
        block_error: float | None = None,
        bound: str = "quantum",
    ) -> "PolarDesign":
        """Design a code from error rates that are known already.

        Args:
            error_rates: The result of `synthetic_channels`.
            rate: Take the best floor(rate·n) inputs.
            block_error: Or take as many as `bound` allows for this block error.
            bound: "classical" for the sum of their error rates, or "quantum" for four times that.

        Returns:
            The design.

        Raises:
            InputError: Unless exactly one of `rate` and `block_error` is given, from 0 to 1.
        """
        _check_target(rate, block_error, bound)
        if not isinstance(error_rates, ErrorRates):
            raise InputError("error_rates must be the result of synthetic_channels()")
        values = error_rates.values
        positions = np.arange(check_length(len(values)))
        # Rates that round to 0 or to 1/2 tie; more bit nodes then make the better channel.
        best_first = np.lexsort((-positions, -np.bitwise_count(positions).astype(int), values))
        if rate is not None:
            count = math.floor(rate * len(values) + 1e-9)
        else:
            bounds = _BOUND_FACTORS[bound] * np.cumsum(values[best_first])
            count = int(np.count_nonzero(bounds <= block_error))
        return cls(PolarCode(len(values), best_first[:count]), error_rates)

    @property
    def union_bound(self) -> float:
        """The sum of the information channels' rates: it bounds a classical block error."""
        return float(self._sums.mean())

    @property
    def union_bound_standard_error(self) -> float:
        """Zero if the rates are exact."""
        return float(standard_error(self._sums))

    @property
    def quantum_union_bound(self) -> float:
        """Four times the union bound: it bounds the quantum decoder's block error."""
        return _BOUND_FACTORS["quantum"] * self.union_bound

    @property
    def _sums(self) -> np.ndarray:
        return self.error_rates.estimates[:, self.code.information_set].sum(axis=1)


def design_polar_code(
    channel: Channel,
    length: int,
    *,
    rate: float | None = None,
    block_error: float | None = None,
    bound: str | None = None,
    measure_first: bool = False,
    samples: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> PolarDesign:
    """Choose the inputs of a polar code that carry its message.

    Args:
        channel: Any symmetric channel.
        length: A power of two.
        rate: Take the best floor(rate·length) inputs.
        block_error: Or take as many as `bound` allows for this block error.
        bound: "classical" for the sum of their error rates, or "quantum" for four times that. The
            default is the one that holds for the channel.
        measure_first: Design for a receiver that measures each output on its own.
        samples: The samples that stand for a density, from 16 to 1,000,000. None is exact.
        seed: The random seed.
        threads: None is every core. The result does not depend on it.

    Returns:
        The code, the error rates of all inputs, and the bounds on its block error.

    Raises:
        InputError: If an argument is wrong, or not exactly one of the two targets is given.
        TooCostlyError: If the length is out of reach, exactly or with this many samples.

    >>> from tnbp.quantum.channels.symmetric import QubitChannel
    >>> design = design_polar_code(QubitChannel(0.05, 0.15), 8, rate=0.5)
    >>> design.code.information_set, round(design.union_bound, 4)
    (array([3, 5, 6, 7]), 0.0471)
    """
    if measure_first:
        channel = measured(channel)
    bound = valid_bound(channel) if bound is None else bound
    _check_target(rate, block_error, bound)
    error_rates = synthetic_channels(channel, length, samples=samples, seed=seed, threads=threads)
    return PolarDesign.from_error_rates(
        error_rates, rate=rate, block_error=block_error, bound=bound
    )


def valid_bound(channel: Channel) -> str:
    """The tighter of the union bounds that hold on this channel."""
    return "classical" if is_classical(channel) else "quantum"


def _check_target(rate: float | None, block_error: float | None, bound: str) -> None:
    check_choice(bound, "bound", _BOUND_FACTORS)
    if (rate is None) == (block_error is None):
        raise InputError("give either a rate or a block error to design for, and not both")
    if rate is not None:
        check_number(rate, "rate", minimum=0, maximum=1)
    else:
        check_number(block_error, "the block error", minimum=0, maximum=1)
