"""A weighted population of failing patterns, which follows the noise as it is lowered.

The product of the mean weights estimates the failure rate without bias, however poorly the moves
mix. Poor mixing shows as a wide and skewed spread between independent populations.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from tnbp.experiments.rare.failure_cache import Judge
from tnbp.experiments.rare.faults import Refresh, stack, trimmed

# Thinning sheds the faults that a failure can spare, which is the slowest change. A slab renews
# the faults far from the failure in one go. A hop shifts the failing chain itself.
MOVES = ("thin", "slab", "thin", "hop")

# A move that touches n essential faults on average is kept with probability e^-n, so the most
# changes get through at about 1/e.
_KEPT_SHARE = 0.35
_TUNING_GAIN = 1.5
_FIRST_STRENGTH = 0.2
_RESAMPLING_SHARE = 0.5
_SHOTS_PER_BATCH = (128, 8192)
_FAULTS_PER_BATCH = 2**20


class Count(NamedTuple):
    """Failures among independent shots at one scale of the noise."""

    scale: float
    shots: int
    failures: int


def sample_failures(
    judge: Judge, scale: float, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The failing patterns among independent shots, and the numbers of their shots."""
    size = max(
        1, min(_SHOTS_PER_BATCH[1], int(_FAULTS_PER_BATCH / (1 + scale * judge.faults.mean)))
    )
    found, numbers = [], []
    for first in range(0, shots, size):
        patterns = judge.faults.draw(min(size, shots - first), scale, rng)
        failing = np.flatnonzero(judge.fails(patterns))
        found.append(patterns[failing])
        numbers.append(first + failing)
    return trimmed(stack(*found)), np.concatenate(numbers)


class Population:
    """Failing patterns at one scale.

    Attributes:
        masses: each pattern's share of the failure rate. Their sum estimates that rate.
        ancestors: the first pattern that each descends from.
    """

    def __init__(self, judge: Judge, patterns: np.ndarray, scale: float, rate: float) -> None:
        self.judge = judge
        self.patterns = patterns
        self.scale = scale
        self.masses = np.full(len(patterns), rate / len(patterns))
        self.ancestors = np.arange(len(patterns))

    @classmethod
    def sampled(
        cls, judge: Judge, size: int, start: Count, rng: np.random.Generator
    ) -> tuple[Self, Count]:
        """Sample at a scale where `start` saw failures, until `size` shots have failed."""
        found: list[np.ndarray] = []
        numbers, shots = [], 0
        while (missing := size - sum(map(len, found))) > 0:
            batch = max(_SHOTS_PER_BATCH[0], int(missing / 2 * start.shots / start.failures))
            patterns, places = sample_failures(judge, start.scale, batch, rng)
            found.append(patterns)
            numbers.append(shots + places)
            shots += batch
        needed = int(np.concatenate(numbers)[size - 1]) + 1
        # When the failures are fixed and the shots are not, this ratio is the unbiased one.
        rate = (size - 1) / (needed - 1)
        population = cls(judge, trimmed(stack(*found)[:size]), start.scale, rate)
        return population, Count(start.scale, needed, size)

    @property
    def rate(self) -> float:
        return float(self.masses.sum())

    def walk(
        self, scales: np.ndarray, strengths: np.ndarray, rng: np.random.Generator, *, tune: bool
    ) -> Iterator[int]:
        """Go to each scale in turn and move every pattern once, yielding the step's number.

        With `tune`, each strength is set from the same move's success one cycle earlier.
        """
        for step, scale in enumerate(scales):
            if scale != self.scale:
                self.masses = self.masses_at(scale)
                self.scale = scale
                shares = self.masses / self.rate
                if _RESAMPLING_SHARE * len(shares) * (shares @ shares) > 1:
                    self.resample(len(shares), rng)
            kept = self._move(MOVES[step % len(MOVES)], strengths[step], rng)
            if tune and step + len(MOVES) < len(strengths):
                growth = np.exp(_TUNING_GAIN * (kept - _KEPT_SHARE))
                strengths[step + len(MOVES)] = min(1.0, strengths[step] * growth)
            yield step

    def masses_at(self, scale: float) -> np.ndarray:
        """The masses that the same patterns have at another scale."""
        return self.masses * np.exp(self.judge.faults.log_ratios(self.patterns, self.scale, scale))

    def resample(self, size: int, rng: np.random.Generator) -> None:
        """Copy and drop patterns by their masses, which then become equal."""
        running = np.cumsum(self.masses)
        places = (rng.random() + np.arange(size)) / size * running[-1]
        chosen = np.searchsorted(running[:-1], places, side="right")
        self.patterns, self.ancestors = trimmed(self.patterns[chosen]), self.ancestors[chosen]
        self.masses = np.full(size, running[-1] / size)

    def _move(self, kind: str, strength: float, rng: np.random.Generator) -> float:
        """Propose a change to each pattern, keep those that still fail, and return their share."""
        faults, size = self.judge.faults, len(self.patterns)
        if kind == "hop":
            moved = faults.hop(self.patterns, strength, rng)
        else:
            move = Refresh(strength, 1.0) if kind == "slab" else Refresh(1.0, strength)
            moved = faults.refresh(self.patterns, move, self.scale, rng)
        kept = self.judge.fails(moved)
        self.patterns = trimmed(stack(self.patterns, moved)[np.arange(size) + size * kept])
        return np.count_nonzero(kept) / size


def untuned(steps: int) -> np.ndarray:
    """Strengths for a walk that tunes them."""
    return np.full(steps, _FIRST_STRENGTH)


def stretched(strengths: np.ndarray, steps: int) -> np.ndarray:
    """The strengths that a walk found, for a walk of more steps along the same scales."""
    cycle, longer = len(MOVES), np.empty(steps)
    for move in range(cycle):
        own, places = strengths[move::cycle], np.linspace(0, 1, len(longer[move::cycle]))
        longer[move::cycle] = np.interp(places, np.linspace(0, 1, len(own)), own)
    return longer
