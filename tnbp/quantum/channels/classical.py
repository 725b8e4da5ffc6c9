"""Classical symmetric channels, as mixtures of binary symmetric channels."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from tnbp.support.checks import as_probabilities, check_number
from tnbp.support.errors import InputError


def entropy(probabilities: np.ndarray) -> np.ndarray:
    """Bits of entropy of the distributions along the first axis."""
    return entr(np.maximum(probabilities, 0)).sum(axis=0) / np.log(2)


def binary_entropy(probability: float | np.ndarray) -> np.ndarray:
    """Bits of entropy of a coin with each of these probabilities."""
    return entropy(np.array([probability, 1 - probability]))


def as_distribution(values: ArrayLike, name: str) -> np.ndarray:
    """``values`` as probabilities with sum 1. Rounded ones, as papers print them, are rescaled."""
    weights = np.atleast_1d(as_probabilities(values, name))
    if abs(weights.sum() - 1) > 1e-3:
        raise InputError(f"{name} must add up to 1, not {weights.sum():.6g}")
    return weights / weights.sum()


class BscMixture:
    """Uses the BSC ``flips[j]`` with probability ``weights[j]``, and tells the receiver j.

    Every classical binary-input symmetric channel has this form. The weights default to equal.

    Args:
        flips: The flip probability of one binary symmetric channel (BSC), or of each of several.
        weights: How often each is used. They must add up to 1.

    Raises:
        InputError: If a value is not a probability, or the two lists differ in length.

    >>> round(BscMixture(0.11).holevo_capacity, 3)
    0.5
    >>> BscMixture([0.0, 0.25], weights=[0.5, 0.5]).helstrom_error
    0.125
    """

    def __init__(self, flips: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._flips = np.atleast_1d(as_probabilities(flips, "flips")).copy()
        if self._flips.ndim != 1 or not self._flips.size:
            raise InputError("flips must be one probability, or a flat list of them")
        equal = np.full(len(self._flips), 1 / len(self._flips))
        self._weights = equal if weights is None else as_distribution(weights, "weights")
        if self._weights.shape != self._flips.shape:
            raise InputError(
                f"weights has shape {self._weights.shape}, but flips has {self._flips.shape}"
            )

    def __repr__(self) -> str:
        if len(self._flips) == 1:
            return f"BscMixture({self._flips[0]})"
        return f"BscMixture({self._flips.tolist()}, weights={self._weights.tolist()})"

    @property
    def flips(self) -> np.ndarray:
        """The flip probability of each BSC."""
        return self._flips.copy()

    @property
    def weights(self) -> np.ndarray:
        """How often each BSC is used."""
        return self._weights.copy()

    @property
    def helstrom_error(self) -> float:
        """The error rate of the best guess of one input."""
        return float(self._weights @ np.minimum(self._flips, 1 - self._flips))

    @property
    def holevo_capacity(self) -> float:
        """The Shannon capacity, in bits a use."""
        noise = self._weights @ binary_entropy(self._flips)
        return max(0.0, 1 - float(noise))

    @property
    def measure_first_capacity(self) -> float:
        """The same: measuring a classical output loses nothing."""
        return self.holevo_capacity

    def measure_first(self) -> "BscMixture":
        """The channel itself.

        Returns:
            This channel, since its outputs are classical already.
        """
        return self


class ErasureChannel(BscMixture):
    """Erases a bit with the given probability: a mixture of a perfect and a useless BSC.

    Args:
        probability: The chance of an erasure.

    Raises:
        InputError: If it is not from 0 to 1.

    >>> ErasureChannel(0.25).holevo_capacity
    0.75
    """

    def __init__(self, probability: float) -> None:
        erased = check_number(probability, "the erasure probability", minimum=0, maximum=1)
        super().__init__([0.0, 0.5], [1 - erased, erased])

    def __repr__(self) -> str:
        return f"ErasureChannel({self.probability})"

    @property
    def probability(self) -> float:
        """The erasure probability."""
        return float(self._weights[1])
