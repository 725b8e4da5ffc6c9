"""Failures of few faults: finding them, and measuring their part of the rate apart.

Such a core can dominate at low noise and yet be so rare at high noise that no population meets it.
So the shots that contain a known core are sampled on their own, and the populations answer for the
rest. The sum is unbiased for any list of cores.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from tnbp.experiments.rare.failure_cache import Judge
from tnbp.experiments.rare.faults import NONE, Faults, as_patterns, odd_faults, packed_left

Core = tuple[int, ...]

_MOST_CORES = 1024
_LARGEST_SCOUTED = 6
_BATCH = 4096
_ROUNDS = 12
_HOPPING_SHARE = 0.4
# The list is complete once a round of searching adds less than this share to it.
_NEGLIGIBLE_GROWTH = 0.002


class Cores:
    """The likeliest of some patterns, none of which contains another.

    Attributes:
        complete: whether a search around them has stopped finding more.
    """

    def __init__(self, faults: Faults, patterns: Iterable[Core]) -> None:
        scaled = {tuple(j for j in pattern if faults.scaled[j]) for pattern in patterns} - {()}
        listed = list(scaled)
        weights = faults.weights[as_patterns(listed)].sum(axis=1).tolist()
        kept: list[Core] = []
        by_size: defaultdict[int, list[Core]] = defaultdict(list)
        for _, core in sorted(zip(weights, listed, strict=True)):
            smaller = (part for size in range(len(core)) for part in by_size[size])
            if len(kept) < _MOST_CORES and not any(map(set(core).issuperset, smaller)):
                kept.append(core)
                by_size[len(core)].append(core)
        self.listed = kept
        self.complete = False
        self._patterns = as_patterns(kept)
        self._sizes = (self._patterns != NONE).sum(axis=1)
        self._log_rates = np.log(np.append(faults.rates, 1.0)[self._patterns]).sum(axis=1)
        # The cores' own mechanisms, after a first entry that stands for all others.
        self._members = np.union1d(self._patterns, [NONE])
        self._places = np.searchsorted(self._members, self._patterns)

    def failing(self, judge: Judge) -> np.ndarray:
        """The cores that fail with no other fault."""
        return self._patterns[judge.fails(self._patterns)]

    def completed(self, judge: Judge, shots: int, rng: np.random.Generator) -> "Cores":
        """These and the cores near them or like them, from rounds of twice `shots` patterns.

        A way to fail that the populations miss is counted only as far as its cores are listed.
        """
        cores, faults = self, judge.faults
        for _ in range(_ROUNDS):
            near = faults.hop(cores._draw(1.0, shots, rng), _HOPPING_SHARE, rng)
            found = [*map(odd_faults, near[judge.fails(near)]), *scout(judge, shots, rng)]
            before, cores = cores.expected(1.0).sum(), Cores(faults, cores.listed + found)
            if len(cores.listed) == _MOST_CORES:
                break
            if cores.expected(1.0).sum() <= (1 + _NEGLIGIBLE_GROWTH) * before:
                cores.complete = True
                break
        return cores

    def _draw(self, scale: float, count: int, rng: np.random.Generator) -> np.ndarray:
        expected = self.expected(scale)
        return self._patterns[rng.choice(len(expected), count, p=expected / expected.sum())]

    def expected(self, scale: float) -> np.ndarray:
        """How often each core is in a shot, on average."""
        return np.exp(self._log_rates + self._sizes * math.log(scale))

    def occurrences(self, patterns: np.ndarray) -> np.ndarray:
        """In how many ways a core can be picked from each pattern's faults."""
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

    def rate(self, judge: Judge, scale: float, shots: int, rng: np.random.Generator) -> float:
        """An estimate of the probability that a shot fails and contains a core.

        A core is planted in each shot. Planting reaches a pattern once for each core in it, which
        the weights undo (Karp and Luby's estimator of a union).
        """
        if not (total := float(self.expected(scale).sum())):
            return 0.0
        planted = self._draw(scale, shots, rng)
        patterns = packed_left(np.hstack([planted, judge.faults.draw(shots, scale, rng)]))
        return total * float(np.mean(judge.fails(patterns) / self.occurrences(patterns)))


def scout(judge: Judge, shots: int, rng: np.random.Generator) -> list[Core]:
    """Failing patterns of a few faults, tried with no regard to how likely the faults are."""
    faults, found = judge.faults, set[Core]()
    mechanisms = np.flatnonzero(faults.scaled).astype(np.int32)
    logical = mechanisms[faults.problem.observables.getnnz(axis=0)[mechanisms] > 0]
    for size in range(1, min(_LARGEST_SCOUTED, len(mechanisms)) + 1):
        allowed = shots // 2 if size < _LARGEST_SCOUTED else shots
        if math.comb(len(mechanisms), size) <= allowed:
            patterns = np.array(list(combinations(mechanisms, size)), np.int32)
        elif size == 1:
            patterns = np.concatenate([logical, rng.permutation(mechanisms)])[:allowed, np.newaxis]
        else:
            count = shots // (_LARGEST_SCOUTED - size + 1)
            roots = rng.choice(mechanisms, count)
            if len(logical):  # every logical error has a mechanism that flips an observable
                roots[::2] = rng.choice(logical, len(roots[::2]))
            patterns = _clusters(faults, roots, size, rng)
        shots -= len(patterns)
        for first in range(0, len(patterns), _BATCH):
            batch = np.ascontiguousarray(patterns[first : first + _BATCH])
            failing = batch[judge.fails(batch)]
            lightest = np.argsort(faults.weights[failing].sum(axis=1), kind="stable")
            found.update(map(odd_faults, failing[lightest[:_MOST_CORES]]))
    return sorted(found)


def _clusters(faults: Faults, roots: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Patterns grown from the roots, each new fault one or two hops from an earlier one."""
    patterns = roots[:, np.newaxis]
    for count in range(1, size):
        parents = patterns[np.arange(len(roots)), rng.integers(count, size=len(roots))]
        near = faults.hop(parents[:, np.newaxis].copy(), 1.0, rng)
        patterns = np.hstack([patterns, faults.hop(near, 0.75, rng)])
    return patterns


def pruned(judge: Judge, patterns: np.ndarray, most: int) -> list[Core]:
    """The `most` lightest failing patterns, each cut down until it needs all of its faults."""
    weights = judge.faults.weights
    lightest = np.argsort(weights[patterns].sum(axis=1), kind="stable")[: 4 * most]
    distinct = list(dict.fromkeys(map(odd_faults, patterns[lightest])))[:most]
    current = as_patterns([tuple(sorted(row, key=lambda j: -weights[j])) for row in distinct])
    unsettled = np.ones(len(current), np.bool_)
    while unsettled.any():
        before = current.copy()
        for column in range(current.shape[1]):
            if len(rows := np.flatnonzero(unsettled & (current[:, column] != NONE))):
                fewer = current[rows]
                fewer[:, column] = NONE
                current[rows[judge.fails(packed_left(fewer))], column] = NONE
        unsettled = (before != current).any(axis=1)
    return sorted(set(map(odd_faults, current)))
