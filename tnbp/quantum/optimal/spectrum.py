"""The spectrum of a code's average output state: the distribution of G e on the dual BSC."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.circuits.hadamard import walsh_hadamard
from tnbp.quantum.optimal.dual import parity_table

# The sweep's time grows with the length, and past this the transform is quicker.
_SWEPT_COLUMNS = 200
_TOLERANCE = 1e-10
_EPSILON = float(np.finfo(np.float64).eps)
_WEAK_TOTAL_RATE = 5


def spectrum_amplitudes(
    rows: NDArray[np.uint8], angles: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The square roots of the eigenvalues. Row i of the generator is bit i of their index."""
    flips = np.sin(np.minimum(angles, np.pi - angles) / 2) ** 2  # θ and π - θ are one channel
    spectrum = transformed_spectrum(rows, flips) if len(flips) > _SWEPT_COLUMNS else None
    if spectrum is None:
        spectrum = parity_table(rows, flips)
    return np.sqrt(spectrum, out=spectrum)


def transformed_spectrum(
    rows: NDArray[np.uint8], flips: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """The spectrum from the overlaps between codewords, in time independent of the length.

    The transform subtracts, so the result is None unless its rounding error is bounded well enough.
    """
    # Column j acts as a Poisson number of flips, so the overlaps are exp(transform - total rate).
    each_rate = -np.log1p(-np.minimum(2 * flips, 1 - _EPSILON)) / 2
    rates = np.bincount((1 << np.arange(len(rows))) @ rows, each_rate, 2 ** len(rows))
    total, rates_norm = float(each_rate.sum()), float(np.linalg.norm(rates))
    exponents = walsh_hadamard(rates)
    del rates
    if total < _WEAK_TOTAL_RATE:
        # The chance of no flip would drown the rest in rounding error, so it is added afterwards.
        spectrum = walsh_hadamard(np.expm1(exponents, out=exponents))
        spectrum[0] += len(spectrum)
        spectrum *= np.exp(-total) / len(spectrum)
        magnitude = 2 * rates_norm
    else:
        exponents -= exponents[0]
        overlaps = np.exp(exponents, out=exponents)
        spectrum = walsh_hadamard(overlaps)
        spectrum /= len(spectrum)
        magnitude = (1 + np.linalg.norm(overlaps[1:]) * (1 + 2 * total)) / np.sqrt(len(spectrum))
    # A bound, in 2-norm, on what the spectrum inherits from both transforms.
    error = 2 * len(rows) * _EPSILON * magnitude
    return spectrum if error**2 < _TOLERANCE**2 * spectrum.min() else None
