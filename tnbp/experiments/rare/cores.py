"""Failures of few faults: finding them, and measuring their part of the rate apart.

Such a core can dominate at low noise and yet be so rare at high noise that no population meets it.
So the shots that contain a known core are sampled on their own, and the populations answer for the
rest. The sum is unbiased for any list of cores.
"""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from tnbp.experiments.rare.faults import NONE, Faults, as_patterns, odd_faults, packed_left
from tnbp.experiments.rare.judge import Judge

Core = tuple[int, ...]

_MOST_CORES = 256
_LARGEST_SCOUTED = 6
_BATCH = 4096


class Cores:
    """The likeliest of some patterns, none of which contains another."""

    def __init__(self, faults: Faults, patterns: Iterable[Core]) -> None:
        scaled = {tuple(j for j in pattern if faults.scaled[j]) for pattern in patterns} - {()}
        kept: list[Core] = []
        for core in sorted(scaled, key=lambda core: (faults.weights[list(core)].sum(), core)):
            if len(kept) < _MOST_CORES and not any(map(set(core).issuperset, kept)):
                kept.append(core)
        self.listed = kept
        self._patterns = as_patterns(kept)
        self._sizes = (self._patterns != NONE).sum(axis=1)
        self._log_rates = np.log(np.append(faults.rates, 1.0)[self._patterns]).sum(axis=1)
        # The cores' own mechanisms, after a first entry that stands for all others.
        self._members = np.union1d(self._patterns, [NONE])
        self._places = np.searchsorted(self._members, self._patterns)

    def failing(self, judge: Judge) -> np.ndarray:
        """The cores that fail with no other fault."""
        return self._patterns[judge.fails(self._patterns)]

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
        return counts[:, self._places].prod(axis=2, dtype=np.float64).sum(axis=1)

    def rate(self, judge: Judge, scale: float, shots: int, rng: np.random.Generator) -> float:
        """An estimate of the probability that a shot fails and contains a core.

        A core is planted in each shot. Planting reaches a pattern once for each core in it, which
        the weights undo (Karp and Luby's estimator of a union).
        """
        expected = self.expected(scale)
        if not (total := float(expected.sum())):
            return 0.0
        planted = self._patterns[rng.choice(len(expected), shots, p=expected / total)]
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
            found.update(map(odd_faults, failing[lightest[: 4 * _MOST_CORES]]))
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
