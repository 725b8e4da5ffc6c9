"""A model's noise as Poisson faults, whose strength can be scaled, and random moves of them.

An independent fault strikes a Poisson number of times, at the rate r = -ln(1 - 2p)/2. That number
is odd with probability p. Of the outcomes of a disjoint channel, the first that strikes takes
effect, and their rates give each its probability. So the shots are exactly those of the model.
Scaling the noise multiplies every rate, up to a ceiling.

A batch of patterns is an int32 array with a row for each shot. A row lists its faults, and is
filled up with `NONE`, which indexes a neutral last entry of each table.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.engine.parity.columns import Presumption
from tnbp.experiments.rare.channels import INDEPENDENT, Noise
from tnbp.experiments.rare.weighted_choice import WeightedGroups, choose, first_above
from tnbp.problems.mechanisms import rows_of_columns
from tnbp.support.compiled.jit import kernel

NONE = -1

FaultSet = tuple[int, ...]

# The rate of p = 0.45. A fault stops growing there, so that the rarer ones can catch up with it.
_RATE_CEILING = 1.15
# Stands for the infinite rate of p = 1/2, which it misses by 1e-9.
_LARGEST_RATE = 10.0


class Refresh(NamedTuple):
    """Redraw each fault with probability `share`, in a stretch that holds `width` of the noise."""

    width: float
    share: float


class _RateLine(NamedTuple):
    """The faults along [0, 1) in the order of their detectors, each as long as its rate."""

    faults: np.ndarray
    ends: np.ndarray  # beside `faults`
    starts: np.ndarray  # by fault, as is `lengths`
    lengths: np.ndarray


class Faults:
    """The faults of a model: drawing them, moving them and finding what they flip.

    Every move leaves the distribution of the faults unchanged, and is as likely as its reverse.
    So a move that is kept only if the shot still fails samples the failing shots.

    Args:
        postselected: the detectors of the decoders' problem that discard a shot.

    Attributes:
        effects: (detectors and observables, faults). Where a model has no observables, each
            mechanism counts as one.
        rates: of each fault, at a scale of 1.
        weights: |ln((1-p)/p)| of each fault's mechanism, by the problem's priors.
        weight_offset: makes the sum of a pattern's weights comparable with a decoder's.
        presumed: the faults with p > 1/2, which take effect unless they strike.
        ceilings: the scale at which each fault stops growing.
        scaled: which faults grow at all.
        saturation: the largest ceiling.
    """

    def __init__(self, noise: Noise, postselected: np.ndarray | None = None) -> None:
        self.noise, self.problem = noise, noise.problem
        problem, independent = noise.problem, noise.channels == INDEPENDENT
        observables = problem.observables
        if not problem.num_observables:
            observables = scipy.sparse.identity(problem.num_mechanisms, np.uint8, "csr")
        effects = scipy.sparse.vstack([problem.check_matrix, observables]).tocsc()
        self.effects = effects[:, noise.mechanisms].sorted_indices()
        self.channels = np.append(noise.channels, INDEPENDENT)
        self._has_disjoint = not independent.all()

        presumption = Presumption(noise.probabilities * independent)
        self.presumed = presumption.presumed
        with np.errstate(divide="ignore"):
            rates = np.minimum(-np.log1p(-2 * presumption.probabilities) / 2, _LARGEST_RATE)
        rates[~independent] = _disjoint_rates(
            noise.probabilities[~independent], noise.channels[~independent]
        )
        self.rates = rates * (self.effects.getnnz(axis=0) > 0)
        priors = Presumption(problem.priors)
        self.weights = np.append(priors.weights[noise.mechanisms], 0.0)
        self.weight_offset = float(priors.offset)

        growing = (self.rates > 0) & _reach_observables(self.effects, problem.num_detectors)
        with np.errstate(divide="ignore", over="ignore"):
            ceilings = np.where(growing, np.clip(_RATE_CEILING / self.rates, 1, 1e300), 1.0)
        self.ceilings = np.append(ceilings, 1.0)
        self.scaled = self.ceilings > 1
        self.saturation = float(self.ceilings.max())
        order = np.flatnonzero(self.scaled)[np.argsort(self.ceilings[self.scaled])]
        self._sorted_ceilings = ceilings[order]
        self._still_growing = np.append(np.cumsum(self.rates[order][::-1])[::-1], 0.0)
        self._unscaled_mean = float(self.rates[~self.scaled[:-1]].sum())
        self._uniform_up_to = float(ceilings[self.rates > 0].min(initial=np.inf))

        # The observables start at a byte of their own, after the syndrome.
        self._syndrome_bytes = -(-problem.num_detectors // 8)
        gap = 8 * self._syndrome_bytes - problem.num_detectors
        rows = self.effects.indices.astype(np.int64)
        self._bits = (
            self.effects.indptr.astype(np.int64),
            rows + gap * (rows >= problem.num_detectors),
        )
        checks = self.effects[: problem.num_detectors]
        self._quiet = np.concatenate(
            [
                presumption.packed_parities(m)
                for m in (checks, self.effects[problem.num_detectors :])
            ]
        )
        self.postselected = np.zeros(0, np.int64) if postselected is None else postselected
        marks = np.isin(np.arange(problem.num_detectors), self.postselected)
        self._postselected_mask = np.packbits(marks, bitorder="little")

        # Circuits number their detectors in time, so a stretch of the line is a slab of rounds.
        detectors = checks.T.tocsr().astype(np.float64)
        sizes = np.maximum(detectors.getnnz(axis=1), 1)
        in_time = np.argsort(detectors @ np.arange(detectors.shape[1]) / sizes, kind="stable")
        self._in_time = in_time[self.rates[in_time] > 0]
        self._line = self._rate_line(1.0)

        # A site is a detector that several growing faults flip.
        sites = scipy.sparse.diags(1.0 * self.scaled[:-1]) @ detectors
        sites.eliminate_zeros()
        sites = sites[:, sites.getnnz(axis=0) > 1]
        self._sites = sites.indptr.astype(np.int64), sites.indices.astype(np.int64)
        self._at_sites = sites.T.tocsr()
        self._neighbours = self._weighted_neighbours(1.0)

    @property
    def postselects(self) -> bool:
        return bool(len(self.postselected))

    def rates_at(self, scale: float) -> np.ndarray:
        """The rate of each fault."""
        return self.rates * np.minimum(self.ceilings[:-1], scale)

    def mean(self, scale: float = 1.0) -> float:
        """The expected number of scaled faults in a shot."""
        stopped = int(np.searchsorted(self._sorted_ceilings, scale))
        return float(stopped * _RATE_CEILING + scale * self._still_growing[stopped])

    def growing_mean(self, scales: np.ndarray) -> np.ndarray:
        """The expected number of the faults that are below their ceiling, at each scale."""
        return scales * self._still_growing[np.searchsorted(self._sorted_ceilings, scales)]

    def _rate_line(self, scale: float) -> _RateLine:
        rates, order = self.rates_at(scale), self._in_time
        lengths = rates / (rates.sum() or 1.0)
        ends, starts = np.cumsum(lengths[order]), np.zeros(len(lengths))
        starts[order] = ends - lengths[order]
        return _RateLine(order, ends, starts, lengths)

    def _weighted_neighbours(self, scale: float) -> WeightedGroups:
        """A fault picks one of its sites evenly, then a fault there by rate over number of sites.

        That is a Gibbs step on the pair of fault and site, so it keeps the rates.
        """
        sites = np.maximum(np.diff(self._sites[0]), 1)
        return WeightedGroups.of(self._at_sites, self.rates_at(scale) / sites)

    def draw(self, shots: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        """Independent patterns."""
        return self.refresh(np.empty((shots, 0), np.int32), Refresh(1.0, 1.0), scale, rng)

    def refresh(
        self, patterns: np.ndarray, move: Refresh, scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The patterns with some faults dropped, and as many added on average."""
        line = self._line if scale <= self._uniform_up_to else self._rate_line(scale)
        total = self.mean(scale) + self._unscaled_mean
        births = rng.poisson(move.width * move.share * total, len(patterns))
        numbers = rng.random(len(patterns) + 2 * patterns.size + int(births.sum()))
        return _refresh(patterns, line, births, move.width, move.share, numbers)

    def hop(
        self, patterns: np.ndarray, share: float, scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The patterns with each fault swapped for a neighbour, with probability `share`."""
        uniform = not len(self._sorted_ceilings) or scale <= self._sorted_ceilings[0]
        neighbours = self._neighbours if uniform else self._weighted_neighbours(scale)
        return _hop(patterns, *self._sites, neighbours, share, rng.random(2 * patterns.size))

    def outcomes(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bit-packed syndromes and the bit-packed observables."""
        flipped = _flipped(self._without_overridden(patterns), *self._bits, self._quiet)
        return flipped[:, : self._syndrome_bytes], flipped[:, self._syndrome_bytes :]

    def violations(self, syndromes: np.ndarray) -> np.ndarray:
        """How many post-selected detectors fire in each bit-packed syndrome."""
        fired = np.unpackbits(syndromes & self._postselected_mask, axis=1)
        return np.count_nonzero(fired, axis=1)

    def kept(self, syndromes: np.ndarray) -> np.ndarray:
        """Which bit-packed syndromes pass post-selection."""
        return ~(syndromes & self._postselected_mask).any(axis=1)

    def effective(self, patterns: np.ndarray) -> scipy.sparse.csr_matrix:
        """(patterns, faults): 1 where a fault strikes and nothing undoes or overrides it."""
        patterns = self._without_overridden(patterns)
        rows, slots = np.nonzero(patterns != NONE)
        entries = np.ones(len(rows), np.int64), (rows, patterns[rows, slots])
        strikes = scipy.sparse.csr_matrix(entries, (len(patterns), len(self.rates)))
        strikes.data &= 1
        strikes.eliminate_zeros()
        return strikes

    def fault_sets(self, patterns: np.ndarray) -> list[FaultSet]:
        """The `effective` faults of each pattern, in rising order."""
        return list(map(tuple, rows_of_columns(self.effective(patterns).sorted_indices().T)))

    def _without_overridden(self, patterns: np.ndarray) -> np.ndarray:
        if not self._has_disjoint:
            return patterns
        ordered = np.sort(patterns, axis=1)
        channels = self.channels[ordered]
        repeats = (channels[:, 1:] == channels[:, :-1]) & (channels[:, 1:] != INDEPENDENT)
        ordered[:, 1:][repeats] = NONE
        return packed_left(ordered)

    def log_ratios(self, patterns: np.ndarray, scale: float, other: float) -> np.ndarray:
        """ln of each pattern's probability at the `other` scale, over that at `scale`."""
        ceilings = self.ceilings[patterns]
        growth = np.log(np.minimum(ceilings, other) / np.minimum(ceilings, scale))
        return growth.sum(axis=1) - (self.mean(other) - self.mean(scale))


def _disjoint_rates(probabilities: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """The rates at which each outcome is the first of its channel to strike this often."""
    rates, left, current = [], 1.0, INDEPENDENT
    for probability, channel in zip(probabilities.tolist(), channels.tolist(), strict=True):
        if channel != current:
            left, current = 1.0, channel
        rate = -math.log1p(-probability / left) if probability < left else math.inf
        rates.append(min(rate, 2 * _LARGEST_RATE))
        left -= probability
    return np.array(rates)


def _reach_observables(effects: scipy.sparse.csc_matrix, detectors: int) -> np.ndarray:
    """Which faults a chain of shared detectors joins to an observable. The rest only add work."""
    graph = scipy.sparse.bmat([[None, effects], [effects.T, None]])
    parts = connected_components(graph, directed=False)[1]
    rows = effects.shape[0]
    return np.isin(parts[rows:], parts[detectors:rows])


def stack(*batches: np.ndarray) -> np.ndarray:
    """Batches of patterns as one."""
    width = max(batch.shape[1] for batch in batches)
    stacked, row = np.full((sum(map(len, batches)), width), NONE, np.int32), 0
    for batch in batches:
        stacked[row : row + len(batch), : batch.shape[1]] = batch
        row += len(batch)
    return stacked


def trimmed(patterns: np.ndarray) -> np.ndarray:
    """The patterns without the columns that none of them uses."""
    return np.ascontiguousarray(patterns[:, : np.count_nonzero((patterns != NONE).any(axis=0))])


def as_patterns(rows: list[FaultSet]) -> np.ndarray:
    """Sets of faults as a batch of patterns."""
    width = max(map(len, rows), default=0)
    padded = [row + (NONE,) * (width - len(row)) for row in rows]
    return np.array(padded, np.int32).reshape(len(rows), width)


def packed_left(patterns: np.ndarray) -> np.ndarray:
    """Rows with gaps as patterns, whose faults come first."""
    return trimmed(-np.sort(-patterns, axis=1))


@kernel
def _refresh(
    patterns: np.ndarray,
    line: _RateLine,
    births: np.ndarray,
    width: float,
    share: float,
    numbers: np.ndarray,
) -> np.ndarray:
    most_births = 0
    for count in births:
        most_births = max(most_births, count)
    moved = np.full((len(patterns), patterns.shape[1] + most_births), NONE, np.int32)
    used = longest = 0
    for row in range(len(patterns)):
        start, size = numbers[used], 0
        used += 1
        for fault in patterns[row]:
            if fault == NONE:
                break
            place = line.starts[fault] + numbers[used] * line.lengths[fault]
            if (place - start) % 1.0 >= width or numbers[used + 1] >= share:
                moved[row, size] = fault
                size += 1
            used += 2
        for _ in range(births[row]):
            place = (start + numbers[used] * width) % 1.0
            moved[row, size] = line.faults[first_above(line.ends, 0, len(line.ends), place)]
            size += 1
            used += 1
        longest = max(longest, size)
    return moved[:, :longest].copy()


@kernel
def _hop(
    patterns: np.ndarray,
    site_starts: np.ndarray,
    sites: np.ndarray,
    neighbours: WeightedGroups,
    share: float,
    numbers: np.ndarray,
) -> np.ndarray:
    moved, used = patterns.copy(), 0
    for row in range(len(patterns)):
        for slot, fault in enumerate(patterns[row]):
            if fault == NONE:
                break
            first, last = site_starts[fault], site_starts[fault + 1]
            if first < last and numbers[used] < share:
                site = sites[min(first + int(numbers[used] / share * (last - first)), last - 1)]
                moved[row, slot] = choose(neighbours, site, numbers[used + 1])
            used += 2
    return moved


@kernel
def _flipped(
    patterns: np.ndarray, starts: np.ndarray, bits: np.ndarray, quiet: np.ndarray
) -> np.ndarray:
    flipped = np.empty((len(patterns), len(quiet)), np.uint8)
    for row in range(len(patterns)):
        for byte in range(len(quiet)):
            flipped[row, byte] = quiet[byte]
        for fault in patterns[row]:
            if fault == NONE:
                break
            for bit in bits[starts[fault] : starts[fault + 1]]:
                flipped[row, bit >> 3] ^= 1 << (bit & 7)
    return flipped
