"""Failures of few faults, or malignant sets: finding them, and measuring their part of the rate.

Such a set can dominate at low noise and yet be so rare at high noise that no population meets it.
So the shots that contain a listed set are sampled on their own, and the populations answer for the
rest. The sum is unbiased for any list.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from tnbp.experiments.rare.failure_cache import FailureCache
from tnbp.experiments.rare.faults import NONE, Faults, FaultSet, as_patterns, packed_left

_MOST_LISTED = 1024
_LARGEST_SEARCHED = 6
_BATCH = 4096
_ROUNDS = 12
_HOPPING_SHARE = 0.4
# The list is complete once a round of searching adds less than this share to it.
_NEGLIGIBLE_GROWTH = 0.002


class MalignantSets:
    """The likeliest of some failing sets of faults, none of which contains another.

    Attributes:
        complete: whether a search around them has stopped finding more.
    """

    def __init__(self, faults: Faults, found: Iterable[FaultSet]) -> None:
        listed = list({tuple(j for j in one if faults.scaled[j]) for one in found} - {()})
        with np.errstate(divide="ignore"):
            log_rates = np.log(np.append(faults.rates, 1.0))
        rarities = (-log_rates[as_patterns(listed)].sum(axis=1)).tolist()
        kept: list[FaultSet] = []
        by_size: defaultdict[int, list[FaultSet]] = defaultdict(list)
        for _, one in sorted(zip(rarities, listed, strict=True)):
            smaller = (part for size in range(len(one)) for part in by_size[size])
            if len(kept) < _MOST_LISTED and not any(map(set(one).issuperset, smaller)):
                kept.append(one)
                by_size[len(one)].append(one)
        self.listed = kept
        self.complete = False
        self._patterns = as_patterns(kept)
        self._rates = np.append(faults.rates, 1.0)[self._patterns]
        self._ceilings = faults.ceilings[self._patterns]
        # The sets' own faults, after a first entry that stands for all others.
        self._members = np.union1d(self._patterns, [NONE])
        self._places = np.searchsorted(self._members, self._patterns)

    def failing(self, cache: FailureCache) -> np.ndarray:
        """The sets that fail with no other fault."""
        return self._patterns[cache.fails(self._patterns)]

    def completed(
        self, cache: FailureCache, shots: int, rng: np.random.Generator
    ) -> "MalignantSets":
        """These and the sets near them or like them, from rounds of twice `shots` patterns.

        A way to fail that the populations miss is counted only as far as its sets are listed.
        """
        sets, faults = self, cache.faults
        for _ in range(_ROUNDS):
            near = faults.hop(sets._draw(1.0, shots, rng), _HOPPING_SHARE, 1.0, rng)
            found = faults.fault_sets(near[cache.fails(near)]) + small_failures(cache, shots, rng)
            before, sets = sets.expected(1.0).sum(), MalignantSets(faults, sets.listed + found)
            if len(sets.listed) == _MOST_LISTED:
                break
            if sets.expected(1.0).sum() <= (1 + _NEGLIGIBLE_GROWTH) * before:
                sets.complete = True
                break
        return sets

    def _draw(self, scale: float, count: int, rng: np.random.Generator) -> np.ndarray:
        expected = self.expected(scale)
        return self._patterns[rng.choice(len(expected), count, p=expected / expected.sum())]

    def expected(self, scale: float) -> np.ndarray:
        """How often each set is in a shot, on average."""
        return (self._rates * np.minimum(self._ceilings, scale)).prod(axis=1)

    def occurrences(self, patterns: np.ndarray) -> np.ndarray:
        """In how many ways a listed set can be picked from each pattern's faults."""
        if not self.listed:
            return np.zeros(len(patterns))
        places = np.minimum(np.searchsorted(self._members, patterns), len(self._members) - 1)
        places[self._members[places] != patterns] = 0
        shape = len(patterns), len(self._members)
        cells = places + shape[1] * np.arange(shape[0])[:, np.newaxis]
        counts = np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape)
        counts[:, 0] = 1
        ways, by_member = np.ones((len(self.listed), len(patterns))), counts.T.astype(np.float64)
        for members in self._places.T:
            ways *= by_member[members]
        return ways.sum(axis=0)

    def sample(
        self, cache: FailureCache, scale: float, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Failing patterns that contain a listed set, with masses that sum to their probability.

        A set is planted in each shot. Planting reaches a pattern once for each set in it, which
        the masses undo (Karp and Luby's estimator of a union).
        """
        if not (total := float(self.expected(scale).sum())):
            return as_patterns([]), np.zeros(0)
        planted = self._draw(scale, shots, rng)
        patterns = packed_left(np.hstack([planted, cache.faults.draw(shots, scale, rng)]))
        failing = patterns[cache.fails(patterns)]
        return failing, total / shots / self.occurrences(failing)


def small_failures(cache: FailureCache, shots: int, rng: np.random.Generator) -> list[FaultSet]:
    """Failing sets of a few faults, tried with no regard to how likely the faults are."""
    faults, found = cache.faults, set[FaultSet]()
    scaled = np.flatnonzero(faults.scaled).astype(np.int32)
    logical = scaled[faults.effects[faults.problem.num_detectors :].getnnz(axis=0)[scaled] > 0]
    for size in range(1, min(_LARGEST_SEARCHED, len(scaled)) + 1):
        allowed = shots // 2 if size < _LARGEST_SEARCHED else shots
        if math.comb(len(scaled), size) <= allowed:
            patterns = np.array(list(combinations(scaled, size)), np.int32)
        elif size == 1:
            patterns = np.concatenate([logical, rng.permutation(scaled)])[:allowed, np.newaxis]
        else:
            count = shots // (_LARGEST_SEARCHED - size + 1)
            roots = rng.choice(scaled, count)
            if len(logical):  # every logical error has a fault that flips an observable
                roots[::2] = rng.choice(logical, len(roots[::2]))
            patterns = _clusters(faults, roots, size, rng)
        shots -= len(patterns)
        for first in range(0, len(patterns), _BATCH):
            batch = np.ascontiguousarray(patterns[first : first + _BATCH])
            failing = batch[cache.fails(batch)]
            lightest = np.argsort(faults.weights[failing].sum(axis=1), kind="stable")
            found.update(faults.fault_sets(failing[lightest[:_MOST_LISTED]]))
    return sorted(found)


def _clusters(faults: Faults, roots: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Patterns grown from the roots, each new fault one or two hops from an earlier one."""
    patterns = roots[:, np.newaxis]
    for count in range(1, size):
        parents = patterns[np.arange(len(roots)), rng.integers(count, size=len(roots))]
        # At saturation all faults are equally likely, so a likely one hides no neighbour.
        added = []
        for half, scale in zip(np.array_split(parents, 2), (1.0, faults.saturation), strict=True):
            near = faults.hop(half[:, np.newaxis].copy(), 1.0, scale, rng)
            added.append(faults.hop(near, 0.75, scale, rng))
        patterns = np.hstack([patterns, np.vstack(added)])
    return patterns


def pruned(cache: FailureCache, patterns: np.ndarray, most: int) -> list[FaultSet]:
    """The `most` lightest failing patterns, each cut down until it needs all of its faults."""
    faults, weights = cache.faults, cache.faults.weights
    lightest = np.argsort(weights[patterns].sum(axis=1), kind="stable")[: 4 * most]
    distinct = list(dict.fromkeys(faults.fault_sets(patterns[lightest])))[:most]
    current = as_patterns([tuple(sorted(row, key=lambda j: -weights[j])) for row in distinct])
    unsettled = np.ones(len(current), np.bool_)
    while unsettled.any():
        before = current.copy()
        for column in range(current.shape[1]):
            if len(rows := np.flatnonzero(unsettled & (current[:, column] != NONE))):
                fewer = current[rows]
                fewer[:, column] = NONE
                current[rows[cache.fails(packed_left(fewer))], column] = NONE
        unsettled = (before != current).any(axis=1)
    return sorted(set(faults.fault_sets(current)))
