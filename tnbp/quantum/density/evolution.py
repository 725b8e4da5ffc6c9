"""Density evolution: the distribution of a message's quality as it passes through nodes.

A density is an array (population, atom, column) of a rule's weighted atoms. A node pairs the atoms
of two densities, and the result is then reduced. Exact evolution takes every pair and merges equal
atoms. Sampled evolution takes a fixed number of pairs, in several independent populations: the
members of one share ancestors, so only the spread between populations measures the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tnbp.quantum.channels.conversions import Channel
from tnbp.quantum.density.rules import Rule
from tnbp.quantum.density.sampling import draw, lattice
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError

POPULATIONS = 8
MAX_SAMPLES = 1_000_000
MAX_EXACT_PAIRS = 2**18
_MERGED_BITS = 12  # the low bits of a float in which equal atoms may differ

Node = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class ErrorRates:
    """Error rates, as the mean of the independent rows of ``estimates``. One row is exact.

    Attributes:
        estimates: One row for each population or block, and one column for each rate.
    """

    estimates: np.ndarray

    @property
    def exact(self) -> bool:
        """True if nothing was sampled."""
        return len(self.estimates) == 1

    @property
    def values(self) -> np.ndarray:
        """The error rates."""
        return self.estimates.mean(axis=0)

    @property
    def standard_errors(self) -> np.ndarray:
        """The standard error of each rate: zero if exact."""
        return standard_error(self.estimates)


def standard_error(estimates: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis. One estimate alone is an exact one."""
    if len(estimates) == 1:
        return np.zeros(estimates.shape[1:])
    scale = np.maximum(np.abs(estimates).max(axis=0), 1e-300)  # squares of small rates underflow
    return (estimates / scale).std(axis=0, ddof=1) * scale / np.sqrt(len(estimates))


def population_size(samples: int) -> int:
    """The size of each of the populations that ``samples`` are split into."""
    samples = check_integer(samples, "samples", minimum=2 * POPULATIONS)
    if samples > MAX_SAMPLES:
        raise TooCostlyError(
            f"{samples:,} samples are past the limit of {MAX_SAMPLES:,}: "
            "average runs with several seeds instead"
        )
    return -(-samples // POPULATIONS)


def check_exact_pairs(pairs: int, limit: int) -> None:
    """Refuse a step of exact evolution that is too large."""
    if pairs > limit:
        raise advised(
            TooCostlyError,
            f"exact density evolution needs {pairs:,} pairs of channels in one step, past the "
            f"limit of {limit:,}",
            python="sample it instead, with samples=10000",
            flags="sample it instead, with --samples 10000",
        )


class Evolution:
    """Exact evolution under a rule."""

    populations = 1

    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    def start(self, channels: Sequence[Channel]) -> np.ndarray:
        """The reduced density of each population's channel."""
        return np.concatenate([self.reduce(self.rule.start(channel)[None]) for channel in channels])

    def pair(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two reduced densities, aligned so that equal positions meet at a node."""
        check_exact_pairs(first.shape[1] * second.shape[1], MAX_EXACT_PAIRS)
        return np.repeat(first, second.shape[1], axis=1), np.tile(second, (1, first.shape[1], 1))

    def reduce(self, density: np.ndarray) -> np.ndarray:
        """The same distribution in few atoms, with total weight 1."""
        atoms = self.rule.canonical(density[0, density[0, :, 0] > 0])
        keys = (atoms.view(np.int64)[:, 1:] + (1 << _MERGED_BITS - 1)) >> _MERGED_BITS
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
        merged = atoms[order[starts]]
        merged[:, 0] = np.add.reduceat(atoms[order, 0], starts) / atoms[:, 0].sum()
        return merged[None]

    def combine(self, node: Node, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The reduced density after a node with these two independent inputs."""
        return self.reduce(apply_node(node, *self.pair(first, second)))

    def mix(self, densities: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
        """The reduced density of a message that has ``densities[k]`` with ``weights[k]``."""
        if len(densities) == 1:
            return densities[0]
        joined = np.concatenate(densities, axis=1)
        joined[:, :, 0] *= np.repeat(weights, [density.shape[1] for density in densities])
        return self.reduce(joined)

    def errors(self, density: np.ndarray) -> np.ndarray:
        """Each population's probability of a wrong decision. The density need not be reduced."""
        weighted = [self.rule.error(atoms) for atoms in density]
        return weighted / density[:, :, 0].sum(axis=1)


class SampledEvolution(Evolution):
    """Evolution of populations of ``size`` atoms. Use one object on one thread."""

    populations = POPULATIONS

    def __init__(self, rule: Rule, size: int, seed: Sequence[int]) -> None:
        super().__init__(rule)
        self._size = size
        self._random = np.random.default_rng(seed)

    def pair(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        partners, paired = lattice(self._size), np.empty_like(second)
        shifts = self._random.integers(self._size, size=len(second))
        for atoms, shift, target in zip(second, shifts, paired, strict=True):
            atoms.take(partners + shift, axis=0, mode="wrap", out=target)
        return first, paired

    def reduce(self, density: np.ndarray) -> np.ndarray:
        drawn = np.empty((len(density), self._size, density.shape[2]))
        offsets = self._random.random(len(density))
        for atoms, offset, target in zip(density, offsets, drawn, strict=True):
            draw(atoms, self.rule.odds(atoms), offset, target)
        return drawn


def apply_node(node: Node, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The density of a node's outcomes on aligned densities, not yet reduced."""
    populations, _, columns = first.shape
    outcomes = node(first.reshape(-1, columns), second.reshape(-1, columns))
    return outcomes.reshape(populations, -1, columns)
