"""Between log-likelihood ratios and probabilities in vector lanes, to float32 accuracy."""

import math
from typing import Any

import numpy as np

from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import maximum, minimum, reinterpret, splat

Vector = Any

_LARGEST_LLR = 80.0
_SMALLEST_PROBABILITY = math.exp(-_LARGEST_LLR)  # still a normal float32

# Adding this to a small float32 rounds it to an integer, held in the low bits.
_ROUNDER = 1.5 * 2**23
_ROUNDER_BITS = 0x4B400000
_ROOT_HALF_BITS = 0x3F3504F3


@kernel_step
def flip_probability(magnitude: Vector) -> Vector:
    """1/(1 + e^x) for 0 <= x, cut off at 80, by a Taylor series around a power of two."""
    magnitude = minimum(magnitude, splat(np.float32(_LARGEST_LLR)))
    rounded = magnitude * -1.4426950408889634 + _ROUNDER
    power = rounded - _ROUNDER
    # ln 2 comes in two parts, so that the first product is exact.
    rest = power * -0.693359375 - magnitude + power * 2.12194440e-4
    series = ((rest * (1 / 720) + 1 / 120) * rest + 1 / 24) * rest + 1 / 6
    series = ((series * rest + 0.5) * rest + 1.0) * rest + 1.0
    odds = series * reinterpret(reinterpret(rounded) + 127 << 23)
    return odds / (odds + 1.0)


@kernel_step
def log_odds(probability: Vector) -> Vector:
    """ln((1-p)/p), at most 80, by the series of artanh on the mantissa."""
    one = splat(np.float32(1))
    bits = reinterpret((one - probability) / maximum(probability, one * _SMALLEST_PROBABILITY))
    power = bits - _ROOT_HALF_BITS >> 23
    mantissa = reinterpret(bits - (power << 23))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = ((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2.0
    return (reinterpret(power + _ROUNDER_BITS) - _ROUNDER) * 0.6931471805599453 + series * ratio
