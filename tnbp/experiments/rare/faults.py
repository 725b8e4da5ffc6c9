"""A model's noise as Poisson faults, whose strength can be scaled, and random moves of them.

Mechanism j strikes a Poisson number of times, at the rate r = -ln(1 - 2p)/2. That number is odd
with probability p, so the shots are those of the model. Scaling the noise multiplies every rate.

A batch of patterns is an int32 array with a row for each shot. A row lists its faults' mechanisms,
and is filled up with `NONE`, which indexes a neutral last entry of each table.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.columns import Presumption
from tnbp.problems.problem import DecodingProblem
from tnbp.support.compiled.jit import kernel, kernel_step

NONE = -1

# A likelier mechanism, such as the coin of a gauge detector, has no room to grow and is not scaled.
_LARGEST_SCALED = 0.45
# Stands for the infinite rate of p = 1/2, which it misses by 1e-9.
_LARGEST_RATE = 10.0


class Refresh(NamedTuple):
    """Redraw each fault with probability `share`, in a stretch that holds `width` of the noise."""

    width: float
    share: float


class _Neighbours(NamedTuple):
    """Mechanisms that meet at a site: a detector that several of them flip."""

    site_starts: np.ndarray  # mechanism j is at sites[site_starts[j]:site_starts[j + 1]]
    sites: np.ndarray
    member_starts: np.ndarray  # likewise, the mechanisms at each site
    members: np.ndarray
    running: np.ndarray  # beside `members`: the share of the site's weight up to each


class _Line(NamedTuple):
    """The mechanisms along [0, 1) in the order of their detectors, each as long as its rate."""

    mechanisms: np.ndarray
    ends: np.ndarray  # beside `mechanisms`
    starts: np.ndarray  # by mechanism, as are the other two
    lengths: np.ndarray
    scaled: np.ndarray


class Faults:
    """The faults of a problem: drawing them, moving them and finding what they flip.

    Every move leaves the distribution of the faults unchanged, and is as likely as its reverse.
    So a move that is kept only if the shot still fails samples the failing shots.

    Attributes:
        rates: of each mechanism, at a scale of 1.
        weights: |ln((1-p)/p)| of each mechanism.
        scaled: which mechanisms grow with the scale.
        mean: the expected number of their faults in a shot, at a scale of 1.
    """

    def __init__(self, problem: DecodingProblem) -> None:
        self.problem = problem
        self.presumption = Presumption(problem.priors)
        effects = scipy.sparse.vstack([problem.check_matrix, problem.observables]).tocsc()
        chances = self.presumption.probabilities * (effects.getnnz(axis=0) > 0)
        with np.errstate(divide="ignore"):
            self.rates = np.minimum(-np.log1p(-2 * chances) / 2, _LARGEST_RATE)
        self.weights = np.append(self.presumption.weights, 0.0)
        self.scaled = np.append((chances > 0) & (chances <= _LARGEST_SCALED), False)
        self.mean = float(self.rates[self.scaled[:-1]].sum())
        self._total = float(self.rates.sum())

        # The observables start at a byte of their own, after the syndrome.
        self._syndrome_bytes = -(-problem.num_detectors // 8)
        gap = 8 * self._syndrome_bytes - problem.num_detectors
        rows = effects.indices.astype(np.int64)
        self._effects = (
            effects.indptr.astype(np.int64),
            rows + gap * (rows >= problem.num_detectors),
        )
        self._quiet = np.concatenate(
            [
                self.presumption.packed_parities(m)
                for m in (problem.check_matrix, problem.observables)
            ]
        )
        detectors = problem.check_matrix.T.tocsr().astype(np.float64)
        self._line = self._lay_line(detectors)
        self._neighbours = _neighbours(detectors, self.rates * self.scaled[:-1])

    def _lay_line(self, detectors: scipy.sparse.csr_matrix) -> _Line:
        # Circuits number their detectors in time, so a stretch of the line is a slab of rounds.
        middles = (
            detectors @ np.arange(detectors.shape[1]) / np.maximum(detectors.getnnz(axis=1), 1)
        )
        order = np.argsort(middles, kind="stable")
        order = order[self.rates[order] > 0]
        lengths = self.rates / (self._total or 1.0)
        ends, starts = np.cumsum(lengths[order]), np.zeros(len(lengths))
        starts[order] = ends - lengths[order]
        return _Line(order, ends, starts, lengths, self.scaled)

    def draw(self, shots: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        """Independent patterns."""
        return self.refresh(np.empty((shots, 0), np.int32), Refresh(1.0, 1.0), scale, rng)

    def refresh(
        self, patterns: np.ndarray, move: Refresh, scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The patterns with some faults dropped, and as many added on average."""
        births = rng.poisson(move.width * move.share * scale * self._total, len(patterns))
        numbers = rng.random(len(patterns) + 2 * (patterns.size + int(births.sum())))
        return _refresh(patterns, self._line, births, move.width, move.share, float(scale), numbers)

    def hop(self, patterns: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
        """The patterns with each fault swapped for a neighbour, with probability `share`."""
        return _hop(patterns, self._neighbours, share, rng.random(2 * patterns.size))

    def outcomes(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bit-packed syndromes and the bit-packed observables."""
        flipped = _flipped(patterns, *self._effects, self._quiet)
        return flipped[:, : self._syndrome_bytes], flipped[:, self._syndrome_bytes :]

    def log_ratios(self, patterns: np.ndarray, scale: float, other: float) -> np.ndarray:
        """ln of each pattern's probability at the `other` scale, over that at `scale`."""
        counts = self.scaled[patterns].sum(axis=1)
        return counts * np.log(other / scale) - (other - scale) * self.mean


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


def as_patterns(rows: list[tuple[int, ...]]) -> np.ndarray:
    """Lists of mechanisms as a batch of patterns."""
    width = max(map(len, rows), default=0)
    padded = [row + (NONE,) * (width - len(row)) for row in rows]
    return np.array(padded, np.int32).reshape(len(rows), width)


def odd_faults(pattern: np.ndarray) -> tuple[int, ...]:
    """The mechanisms that strike an odd number of times, and so take effect."""
    odd: set[int] = set()
    for fault in pattern.tolist():
        odd ^= {fault}
    return tuple(sorted(odd - {NONE}))


def packed_left(patterns: np.ndarray) -> np.ndarray:
    """Rows with gaps as patterns, whose faults come first."""
    return trimmed(-np.sort(-patterns, axis=1))


def _neighbours(sites: scipy.sparse.csr_matrix, rates: np.ndarray) -> _Neighbours:
    """A fault picks one of its sites evenly, then a mechanism there by rate over number of sites.

    That is a Gibbs step on the pair of mechanism and site, so it keeps the rates.
    """
    sites = scipy.sparse.diags(1.0 * (rates > 0)) @ sites
    sites.eliminate_zeros()
    sites = sites[:, sites.getnnz(axis=0) > 1]
    members = (scipy.sparse.diags(rates / np.maximum(sites.getnnz(axis=1), 1)) @ sites).tocsc()
    sizes = np.diff(members.indptr)
    shares = members.data / np.repeat(np.asarray(members.sum(axis=0)).ravel(), sizes)
    running = np.cumsum(shares) - np.repeat(np.arange(len(sizes)), sizes)
    indices = sites.indptr, sites.indices, members.indptr, members.indices
    return _Neighbours._make([*(part.astype(np.int64) for part in indices), running])


@kernel_step
def _first_above(ascending: np.ndarray, low: int, high: int, value: float) -> int:
    """The first place in [low, high) with a larger entry, or else the last."""
    high -= 1
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _refresh(
    patterns: np.ndarray,
    line: _Line,
    births: np.ndarray,
    width: float,
    share: float,
    scale: float,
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
            fault = line.mechanisms[_first_above(line.ends, 0, len(line.ends), place)]
            if line.scaled[fault] or numbers[used + 1] * scale < 1:
                moved[row, size] = fault
                size += 1
            used += 2
        longest = max(longest, size)
    return moved[:, :longest].copy()


@kernel
def _hop(patterns: np.ndarray, among: _Neighbours, share: float, numbers: np.ndarray) -> np.ndarray:
    moved, used = patterns.copy(), 0
    for row in range(len(patterns)):
        for slot, fault in enumerate(patterns[row]):
            if fault == NONE:
                break
            first, last = among.site_starts[fault], among.site_starts[fault + 1]
            if first < last and numbers[used] < share:
                site = among.sites[
                    min(first + int(numbers[used] / share * (last - first)), last - 1)
                ]
                low, high = among.member_starts[site], among.member_starts[site + 1]
                chosen = _first_above(among.running, low, high, numbers[used + 1])
                moved[row, slot] = among.members[chosen]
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
