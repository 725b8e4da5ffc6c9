"""Closed forms of the paired measurement at the check and bit nodes of two qubit channels.

Up to a unitary, a qubit channel sends bit b as (I + cX + (-1)^b rZ)/2, with contrast r ≥ 0 and
coherence c. An atom is a row (weight, r, c, m), where m = 1 - r² - c² is the mixedness. Carrying
m lets the updates add positive terms where they would otherwise subtract from 1, so that an error
rate of 1e-100 keeps its digits and a pure state stays exactly pure. A BSC has c = 0.
"""

import math

import numpy as np

from tnbp.support.compiled.jit import kernel

WEIGHT, CONTRAST, COHERENCE, MIXEDNESS = range(4)

# Below this contrast a channel is useless, and the measurement that pairs it with another is not
# unique. The stand-in values select the one that leaves the other channel as it is.
USELESS_CONTRAST = 1e-40
STAND_IN_CONTRAST = 1e-60
STAND_IN_COHERENCE = 1e-30

ROUNDING = 1e-12


@kernel(inline="always")
def _at(row: int, column: int) -> np.uintp:
    """A flat index. Loops vectorise only with a known row length and no negative indices."""
    return np.uintp(4 * row + column)


@kernel(inline="always")
def _difference(left: float, right: float) -> float:
    """Zero for numbers equal up to rounding, whose residue would choose a measurement basis."""
    difference = left - right
    return difference if abs(difference) > ROUNDING * abs(left) else 0.0


@kernel(inline="always")
def _with_stand_in(contrast: float, coherence: float) -> tuple[float, float]:
    if contrast >= USELESS_CONTRAST:
        return contrast, coherence
    return STAND_IN_CONTRAST, math.copysign(max(abs(coherence), STAND_IN_COHERENCE), coherence)


@kernel(inline="always")
def _store(
    entries: np.ndarray,
    row: int,
    weight: float,
    contrast: float,
    coherence: float,
    mixedness: float,
) -> None:
    """Store the outcome of probability p, given as (2p·r, 2p·c, 4p²·m)."""
    norm = math.sqrt(contrast * contrast + coherence * coherence + mixedness)
    possible = norm > 1e-150
    scale = 1 / norm if possible else 0.0
    entries[_at(row, WEIGHT)] = 0.5 * weight * norm
    entries[_at(row, CONTRAST)] = abs(contrast) * scale
    entries[_at(row, COHERENCE)] = coherence * scale
    entries[_at(row, MIXEDNESS)] = mixedness * scale * scale if possible else 1.0


@kernel
def check_update(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Rows 2k and 2k + 1 are the two outcomes of the check node on ``first[k]``, ``second[k]``."""
    left, right, outcomes = first.ravel(), second.ravel(), np.empty(8 * len(first))
    for k in range(len(first)):
        weight = left[_at(k, WEIGHT)] * right[_at(k, WEIGHT)]
        r1, c1, m1 = left[_at(k, CONTRAST)], left[_at(k, COHERENCE)], left[_at(k, MIXEDNESS)]
        r2, c2, m2 = right[_at(k, CONTRAST)], right[_at(k, COHERENCE)], right[_at(k, MIXEDNESS)]
        mixedness = r1 * r1 * m2 + r2 * r2 * m1 + m1 * m2
        _store(outcomes, 2 * k, weight, r1 * r2, _difference(c1, -c2), mixedness)
        _store(outcomes, 2 * k + 1, weight, r1 * r2, _difference(c1, c2), mixedness)
    return outcomes.reshape(-1, 4)


@kernel
def bit_update(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Rows 2k and 2k + 1 are the two outcomes of the bit node on ``first[k]``, ``second[k]``.

    Between the even and odd eigenspaces of X⊗X the joint state has a 2 × 2 block, a rotation plus
    a reflection. Its singular values, the outcomes' contrasts, are the sum and the difference of
    the sizes of those two parts.
    """
    left, right, outcomes = first.ravel(), second.ravel(), np.empty(8 * len(first))
    for k in range(len(first)):
        weight = left[_at(k, WEIGHT)] * right[_at(k, WEIGHT)]
        r1, c1 = _with_stand_in(left[_at(k, CONTRAST)], left[_at(k, COHERENCE)])
        r2, c2 = _with_stand_in(right[_at(k, CONTRAST)], right[_at(k, COHERENCE)])
        m1, m2 = left[_at(k, MIXEDNESS)], right[_at(k, MIXEDNESS)]
        rr1, rr2, cc1, cc2 = r1 * r1, r2 * r2, c1 * c1, c2 * c2

        rotation = math.sqrt(rr2 + rr1 * cc2)
        reflection = math.sqrt(rr1 + rr2 * cc1)
        product, large = rotation * reflection, rotation + reflection
        small = _difference(rr2 * m1, rr1 * m2) / large

        either = rr1 + rr2 * (cc1 + m1)
        inverse = 1 / product
        coherence = c1 * c2 * inverse
        shortfall = (rr1 * m2 * either + rr2 * m1 * rotation * rotation) / (product + either)
        one_mixed = (cc1 * rr2 * m2 + cc2 * rr1 * m1) * inverse * inverse
        both_mixed = (r1 * r2 * inverse) ** 2 * (rr1 + m1 + cc1 * (rr2 + m2)) * m1 * m2

        mixedness = large * large * one_mixed + both_mixed
        _store(outcomes, 2 * k, weight, large, coherence * (product + either), mixedness)
        mixedness = small * small * one_mixed + both_mixed
        _store(outcomes, 2 * k + 1, weight, small, -coherence * shortfall, mixedness)
    return outcomes.reshape(-1, 4)


@kernel
def error_odds(atoms: np.ndarray) -> np.ndarray:
    """e/(1 - e) for the Helstrom error e = (1 - r)/2 of each atom."""
    entries, odds = atoms.ravel(), np.empty(len(atoms))
    for k in range(len(atoms)):
        odds[k] = (entries[_at(k, COHERENCE)] ** 2 + entries[_at(k, MIXEDNESS)]) / (
            1 + entries[_at(k, CONTRAST)]
        ) ** 2
    return odds


@kernel(fastmath={"reassoc"})
def weighted_error(atoms: np.ndarray) -> float:
    """The sum over atoms of weight times Helstrom error."""
    entries, total = atoms.ravel(), 0.0
    for k in range(len(atoms)):
        doubt = entries[_at(k, COHERENCE)] ** 2 + entries[_at(k, MIXEDNESS)]
        total += entries[_at(k, WEIGHT)] * doubt / (1 + entries[_at(k, CONTRAST)])
    return total / 2
