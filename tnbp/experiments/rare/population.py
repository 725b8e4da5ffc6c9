"""A weighted population of failing patterns, which follows the noise as it is lowered.

The product of the mean weights estimates the failure rate without bias, however poorly the moves
mix. Poor mixing shows as a wide and skewed spread between independent populations.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from tnbp.experiments.rare.failure_cache import FailureCache, ShotCounter
from tnbp.experiments.rare.faults import Faults, Refresh, stack, trimmed
from tnbp.experiments.rare.postselection import HARD, PostselectedMoves

# Thinning sheds the faults that a failure can spare, which is the slowest change. A slab renews
# the faults far from the failure in one go. A hop shifts the failing chain itself.
MOVES = ("thin", "slab", "thin", "hop")

# About how many faults a failure needs, beside those of the background.
ESSENTIAL_FAULTS = 4

# A move that touches n essential faults on average is kept with probability e^-n, so the most
# changes get through at about 1/e.
_KEPT_SHARE = 0.35
_TUNING_GAIN = 1.5
_FIRST_STRENGTH = 0.2
# Post-selection turns most changes down, so thinning may try each fault this many times.
_STRONGEST_POSTSELECTED = 32.0
_RESAMPLING_SHARE = 0.5
_SHOTS_PER_BATCH = (128, 8192)
_FAULTS_PER_BATCH = 2**20


class Count(NamedTuple):
    """Failures among independent shots that pass post-selection, at one scale of the noise."""

    scale: float
    shots: int
    failures: int


def _batches(
    faults: Faults, scale: float, shots: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    size = max(1, min(_SHOTS_PER_BATCH[1], int(_FAULTS_PER_BATCH / (1 + faults.mean(scale)))))
    for first in range(0, shots, size):
        yield faults.draw(min(size, shots - first), scale, rng)


def sample_failures(
    cache: FailureCache,
    scale: float,
    shots: int,
    rng: np.random.Generator,
    *,
    postselect: bool = True,
) -> tuple[np.ndarray, Count]:
    """The failing patterns among independent shots, and their count."""
    faults, found = cache.faults, []
    for patterns in _batches(faults, scale, shots, rng):
        if postselect and faults.postselects:
            kept = faults.kept(faults.outcomes(patterns)[0])
            cache.counter.spend(discards := int(np.count_nonzero(~kept)), 0)
            patterns, shots = patterns[kept], shots - discards
        found.append(patterns[cache.fails(patterns, postselect=False)])
    failing = trimmed(stack(*found))
    return failing, Count(scale, shots, len(failing))


def sample_kept(
    faults: Faults,
    scale: float,
    wanted: int,
    most: int,
    counter: ShotCounter,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """The first `wanted` of `most` shots that pass post-selection, and how many shots that took."""
    found, shots = [], 0
    for patterns in _batches(faults, scale, most, rng):
        counter.spend(0, 0)
        kept = np.flatnonzero(faults.kept(faults.outcomes(patterns)[0]))[:wanted]
        found.append(patterns[kept])
        if not (wanted := wanted - len(kept)):
            shots += int(kept[-1]) + 1
            break
        shots += len(patterns)
    return trimmed(stack(*found)), shots


class Population:
    """Failing patterns at one scale.

    Attributes:
        masses: each pattern's share of the failure rate. Their sum estimates that rate.
        ancestors: the first pattern that each descends from.
        penalty: a mass holds the factor exp(-penalty) for each post-selected detector that fires.
    """

    def __init__(
        self, cache: FailureCache, patterns: np.ndarray, scale: float, rate: float
    ) -> None:
        self.cache = cache
        self.patterns = patterns
        self.scale = scale
        self.penalty = HARD
        self.masses = np.full(len(patterns), rate / len(patterns))
        self.ancestors = np.arange(len(patterns))
        self._postselected = PostselectedMoves(cache.faults) if cache.faults.postselects else None

    @classmethod
    def sampled(
        cls, cache: FailureCache, size: int, start: Count, rng: np.random.Generator
    ) -> tuple[Self, Count]:
        """Sample at a scale where `start` saw failures, until `size` shots have failed.

        No shot is discarded yet: `postselect` comes next.
        """
        found: list[np.ndarray] = []
        numbers, shots = [], 0
        while (missing := size - sum(map(len, found))) > 0:
            batch = max(_SHOTS_PER_BATCH[0], int(missing / 2 * start.shots / start.failures))
            for patterns in _batches(cache.faults, start.scale, batch, rng):
                failing = np.flatnonzero(cache.fails(patterns, postselect=False))
                found.append(patterns[failing])
                numbers.append(shots + failing)
                shots += len(patterns)
        needed = int(np.concatenate(numbers)[size - 1]) + 1
        # When the failures are fixed and the shots are not, this ratio is the unbiased one.
        rate = (size - 1) / (needed - 1)
        population = cls(cache, trimmed(stack(*found)[:size]), start.scale, rate)
        population.penalty = 0.0
        return population, Count(start.scale, needed, size)

    @property
    def rate(self) -> float:
        return float(self.masses.sum())

    def violations(self, patterns: np.ndarray) -> np.ndarray:
        """How many post-selected detectors each pattern fires."""
        return self.cache.faults.violations(self.cache.faults.outcomes(patterns)[0])

    def postselect(
        self,
        penalties: Iterable[float],
        strengths: np.ndarray,
        rng: np.random.Generator,
        *,
        tune: bool,
    ) -> None:
        """Raise the penalty step by step, and then discard. The rate is 0 if nothing is left."""
        for step, penalty in enumerate(penalties):
            self._raise_penalty(penalty)
            self._resample_if_uneven(rng)
            self._step(step, strengths, rng, tune=tune)
        self._raise_penalty(HARD)
        if self.rate:
            self.resample(len(self.patterns), rng)

    def _raise_penalty(self, penalty: float) -> None:
        factors = np.exp((self.penalty - penalty) * self.violations(self.patterns))
        self.masses, self.penalty = self.masses * factors, penalty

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
                self._resample_if_uneven(rng)
            self._step(step, strengths, rng, tune=tune)
            yield step

    def masses_at(self, scale: float) -> np.ndarray:
        """The masses that the same patterns have at another scale."""
        return self.masses * np.exp(self.cache.faults.log_ratios(self.patterns, self.scale, scale))

    def resample(self, size: int, rng: np.random.Generator) -> None:
        """Copy and drop patterns by their masses, which then become equal."""
        running = np.cumsum(self.masses)
        places = (rng.random() + np.arange(size)) / size * running[-1]
        chosen = np.searchsorted(running[:-1], places, side="right")
        self.patterns, self.ancestors = trimmed(self.patterns[chosen]), self.ancestors[chosen]
        self.masses = np.full(size, running[-1] / size)

    def _resample_if_uneven(self, rng: np.random.Generator) -> None:
        shares = self.masses / self.rate
        if _RESAMPLING_SHARE * len(shares) * (shares @ shares) > 1:
            self.resample(len(shares), rng)

    def _step(
        self, step: int, strengths: np.ndarray, rng: np.random.Generator, *, tune: bool
    ) -> None:
        kind = MOVES[step % len(MOVES)]
        kept = self._move(kind, strengths[step], rng)
        if tune and step + len(MOVES) < len(strengths):
            strongest = _STRONGEST_POSTSELECTED if self._postselected and kind == "thin" else 1.0
            growth = np.exp(_TUNING_GAIN * (kept - _KEPT_SHARE))
            strengths[step + len(MOVES)] = min(strongest, strengths[step] * growth)

    def _move(self, kind: str, strength: float, rng: np.random.Generator) -> float:
        """Propose a change to each pattern, keep those that still fail, and return their share."""
        faults, size = self.cache.faults, len(self.patterns)
        kept = np.ones(size, np.bool_)
        if self._postselected and kind == "thin":
            changes = 2 * strength * (faults.mean(self.scale) + ESSENTIAL_FAULTS)
            moved = self._postselected.move(self.patterns, changes, self.scale, self.penalty, rng)
        else:
            if kind == "hop":
                moved = faults.hop(self.patterns, strength, self.scale, rng)
            else:
                move = Refresh(strength, 1.0) if kind == "slab" else Refresh(1.0, strength)
                moved = faults.refresh(self.patterns, move, self.scale, rng)
            if self._postselected:
                added = self.violations(moved) - self.violations(self.patterns)
                kept = self.penalty * added <= rng.exponential(size=size)
        kept[kept] = self.cache.fails(moved[kept], postselect=False)
        self.patterns = trimmed(stack(self.patterns, moved)[np.arange(size) + size * kept])
        return np.count_nonzero(kept) / size


def untuned(steps: int) -> np.ndarray:
    """Strengths for a walk that tunes them."""
    return np.full(steps, _FIRST_STRENGTH)


def stretched(strengths: np.ndarray, steps: int) -> np.ndarray:
    """The strengths that a walk found, for a walk of more steps along the same path."""
    cycle, longer = len(MOVES), np.empty(steps)
    for move in range(cycle):
        own, places = strengths[move::cycle], np.linspace(0, 1, len(longer[move::cycle]))
        longer[move::cycle] = np.interp(places, np.linspace(0, 1, len(own)), own)
    return longer
