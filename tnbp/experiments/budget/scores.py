"""The derivative of a failure rate, as a mean over the failing shots.

With the decoder held fixed, d ln(rate) / d ln(p) is the mean over the failing shots of the score:
the derivative of the logarithm of a shot's probability. The score is linear in which faults take
effect, and its mean over all shots is 0. Under post-selection, its mean over the kept shots is
taken off.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse
from scipy import special

from tnbp.experiments.rare.channels import INDEPENDENT, Channel, Noise
from tnbp.experiments.rare.trial import FaultSums
from tnbp.problems.rounds import detector_rounds

Grouping = Literal["gate", "qubit", "round", "tag"]

# A probability this near to 1/2 or 1 is taken for it, since the formulas divide by the distance.
_ROUNDING = 1e-12
# A group that none of n failures involves may still be in about 4/n of them: two standard errors.
_UNSEEN = 2.0


class Scores:
    """The score of each group of channels, and last that of all noise together.

    Attributes:
        groups: the name of each, in rising order.
    """

    def __init__(self, noise: Noise, by: Grouping) -> None:
        outcomes, names = noise.outcomes, _group_names(noise, by)
        self.groups = sorted({name for own in names for name in own})
        places = {name: place for place, name in enumerate(self.groups)}
        rows = [channel for channel, own in enumerate(names) for _ in own]
        shares = [1 / len(own) for own in names for _ in own]
        columns = [places[name] for own in names for name in own]
        members = scipy.sparse.csr_matrix((shares, (rows, columns)), (len(names), len(places)))
        members = scipy.sparse.hstack([members, np.ones((len(names), 1))], "csr")

        independent = noise.channels == INDEPENDENT
        # A fault with p > 1/2 counts as taking effect when it does not happen.
        chances = np.where(
            independent & (noise.probabilities > 0.5), 1 - noise.probabilities, noise.probabilities
        )
        entries = _coefficients(noise), (noise.faults_of_outcomes(), outcomes.channel_of)
        self._slopes = scipy.sparse.csr_matrix(entries, (len(chances), len(names))) @ members
        self._offsets = self._slopes.T @ chances
        self._largest = abs(self._slopes).max(axis=0).toarray().ravel()

    def estimate(
        self, failing: Sequence[FaultSums], kept: Sequence[FaultSums], failures: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sensitivities, and the half-widths of their 95% intervals.

        Args:
            failures: how many independent failures the samples are worth.
        """
        means, variances, samples = self._mean(failing)
        offsets, kept_variances, _ = self._mean(kept) if kept else (self._offsets, 0.0, 0)
        if samples < 2:
            return means - offsets, np.full(len(means), math.inf)
        errors = np.sqrt(variances + kept_variances + (_UNSEEN * self._largest / failures) ** 2)
        return means - offsets, special.stdtrit(samples - 1, 0.975) * errors

    def _mean(self, parts: Sequence[FaultSums]) -> tuple[np.ndarray, np.ndarray, int]:
        """The weighted mean of the slopes' sums, its variance, and the number of samples."""
        weights = np.concatenate([np.zeros(0), *(part.weights for part in parts)])
        if not (total := weights.sum()):
            return np.full(len(self._offsets), math.nan), np.zeros(len(self._offsets)), 0
        weights = weights / total
        sums = scipy.sparse.vstack([part.faults for part in parts], "csr") / total @ self._slopes
        means = np.asarray(sums.sum(axis=0)).ravel()
        squares = np.asarray(sums.multiply(sums).sum(axis=0)).ravel()
        residuals = squares - 2 * means * (sums.T @ weights) + means**2 * (weights @ weights)
        count = len(weights)
        return means, np.maximum(residuals, 0) * count / max(count - 1, 1), count


def _coefficients(noise: Noise) -> np.ndarray:
    """For each outcome, what its channel's score gains when its fault takes effect."""
    outcomes, faults = noise.outcomes, noise.faults_of_outcomes()
    own, derivatives, disjoint = outcomes.probabilities, outcomes.derivatives(), outcomes.disjoint

    # Independent outcomes merge by multiplying their biases.
    biases = np.where(np.abs(1 - 2 * own) < _ROUNDING, _ROUNDING, 1 - 2 * own)
    merged = np.ones(len(noise.probabilities))
    merged[outcomes.gauges] = 0
    np.multiply.at(merged, faults, biases)
    priors = noise.probabilities[faults]
    slopes = np.where(priors > 0.5, -1, 1) * derivatives * merged[faults] / biases
    independent = _ratio(slopes, priors * (1 - priors), (priors > 0) & (priors < 1))

    # A disjoint outcome takes the place of its channel's doing nothing.
    channels = outcomes.channel_of
    idle, growth = 1 - np.bincount(channels, own), np.bincount(channels, derivatives)
    can_idle = idle[channels] > _ROUNDING
    exclusive = _ratio(derivatives, own, can_idle)
    exclusive += _ratio(growth[channels], idle[channels], can_idle)
    return np.where(disjoint, exclusive, independent)


def _ratio(top: np.ndarray, bottom: np.ndarray, defined: np.ndarray) -> np.ndarray:
    """An error that is certain has no room to grow, and gets 0."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=defined)


def _group_names(noise: Noise, by: Grouping) -> list[tuple[Any, ...]]:
    """The groups of each channel. It belongs to them in equal parts."""
    channels = noise.outcomes.channels
    if by == "round":
        return [(number,) for number in _rounds(noise, channels)]
    if by == "qubit":
        return [channel.qubits for channel in channels]
    return [(channel.gate if by == "gate" else channel.tag,) for channel in channels]


def _rounds(noise: Noise, channels: list[Channel]) -> list[int]:
    """The round of the first detector after each channel."""
    problem = noise.problem
    following = np.array([channel.detectors_before for channel in channels])
    rounds = detector_rounds(
        problem.check_matrix, problem.detector_coordinates(), problem.observables
    )
    if rounds is None:  # then each run of detectors with no noise between them ends a round
        return np.unique(following, return_inverse=True)[1].tolist()
    return rounds[np.minimum(following, len(rounds) - 1)].tolist()
