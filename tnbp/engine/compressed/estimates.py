"""Approximate results, which carry a measure of what was cut off."""

from typing import Any, Self

import numpy as np


class Estimate(float):
    """A float from a compressed contraction.

    Attributes:
        discarded: The sum, over all cuts, of the share of the boundary's squared norm that was
            lost. Zero means that the result is exact up to rounding. It is a guide, not a bound.
    """

    discarded: float

    def __new__(cls, value: float, discarded: float = 0.0) -> Self:
        estimate = super().__new__(cls, value)
        estimate.discarded = discarded
        return estimate


class EstimatedArray(np.ndarray):
    """An array from a compressed contraction. `discarded` is as in `Estimate`."""

    discarded: float

    def __array_finalize__(self, source: Any) -> None:
        self.discarded = getattr(source, "discarded", 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return estimated, (np.asarray(self), self.discarded)


def estimated(values: np.ndarray, discarded: float) -> EstimatedArray:
    """`values`, marked as approximate."""
    array = np.asarray(values).view(EstimatedArray)
    array.discarded = discarded
    return array


def marked(values: np.ndarray, discarded: float) -> Estimate | EstimatedArray:
    """`values`, marked as approximate, and as a float if they have no axis."""
    if values.ndim:
        return estimated(values, float(discarded))
    return Estimate(float(values), float(discarded))
