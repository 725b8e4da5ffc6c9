"""The error rates of a polar code's synthetic channels.

Node 1 is the physical channel. The children of node k are 2k, after a check node, and 2k + 1,
after a bit node. So synthetic channel i of length n is node n + i.
"""

from collections.abc import Callable

import numpy as np

from tnbp.quantum.channels.classical import ErasureChannel
from tnbp.quantum.channels.conversions import Channel
from tnbp.quantum.density.evolution import (
    MAX_EXACT_PAIRS,
    POPULATIONS,
    ErrorRates,
    Evolution,
    SampledEvolution,
    apply_node,
    check_exact_pairs,
    population_size,
)
from tnbp.quantum.density.rules import Rule, choose_rule
from tnbp.quantum.polar.code import check_length
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, new_stop_flag, resolve_threads

MAX_UPDATES = 2**37
_MAX_LAST_PAIRS = 2**28  # the last level is summed in pieces, never stored
_SUBTREES = 16
_SMALLEST_SUBTREE = 64


def polar_error_rates(
    channel: Channel, length: int = 8, samples: int | None = None, seed: int = 0
) -> np.ndarray:
    """The error rate of each input given the earlier ones, in decoding order.

    ``samples=None`` is exact. ``synthetic_channels`` also gives the standard errors.

    Args:
        channel: Any symmetric channel.
        length: A power of two.
        samples: The samples that stand for a density, from 16 to 1,000,000; or None.
        seed: The random seed.

    Returns:
        An array of `length` rates.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If the length is out of reach, exactly or with this many samples.

    >>> from tnbp.quantum.channels.symmetric import QubitChannel
    >>> polar_error_rates(QubitChannel(0.05, 0.15), length=4).round(4)
    array([0.172 , 0.0612, 0.0586, 0.0065])
    """
    return synthetic_channels(channel, length, samples=samples, seed=seed).values


def synthetic_channels(
    channel: Channel,
    length: int,
    *,
    samples: int | None = None,
    seed: int = 0,
    method: str = "sum-product",
    scaling: float = 1.0,
    threads: int | None = None,
) -> ErrorRates:
    """The error rates of the synthetic channels, with their standard errors.

    ``samples=None`` is exact, as an erasure channel always is. On a quantum channel
    "sum-product" is paired measurement. The result does not depend on ``threads``.

    Args:
        channel: Any symmetric channel.
        length: A power of two.
        samples: The samples that stand for a density, from 16 to 1,000,000; or None.
        seed: The random seed.
        method: "sum-product", or for a classical channel "min-sum".
        scaling: What min-sum multiplies the messages of checks by.
        threads: None is every core.

    Returns:
        The error rate of each input given the earlier ones, in decoding order.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If the length is out of reach, exactly or with this many samples.
    """
    length, rule = check_length(length), choose_rule(method, scaling)
    seed, threads = check_integer(seed, "seed"), resolve_threads(threads)
    size = None if samples is None else population_size(samples)
    if isinstance(channel, ErasureChannel) and scaling > 0:
        return ErrorRates(_erasure_probabilities(channel.probability, length)[None] / 2)
    if size is None or length == 1:
        return ErrorRates(_exact_rates(Evolution(rule), channel, length)[None])
    if (updates := 2 * length * size * POPULATIONS) > MAX_UPDATES:
        raise TooCostlyError(
            f"length {length:,} with {samples:,} samples takes {updates:.1e}"
            f" node updates, past the limit of {MAX_UPDATES:.1e}: use fewer samples"
        )
    with progress("Density evolution", length) as advance:
        return ErrorRates(_SampledTree(rule, length, size, seed, advance).rates(channel, threads))


def _erasure_probabilities(probability: float, length: int) -> np.ndarray:
    """Nodes keep an erasure channel one, so a whole level evolves at once."""
    erased = np.array([probability])
    while len(erased) < length:
        erased = np.stack([erased * (2 - erased), erased * erased], axis=1).ravel()
    return erased


def _children(rule: Rule, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    after_check = rule.leave_check(apply_node(rule.check, first, second))
    return after_check, apply_node(rule.bit, first, second)


def _exact_rates(evolution: Evolution, channel: Channel, length: int) -> np.ndarray:
    """Level by level, so that a length out of reach is refused before work is spent on it."""
    level = [evolution.start([channel])]
    if length == 1:
        return evolution.errors(level[0])
    with progress("Density evolution", length - 1) as advance:
        while 2 * len(level) < length:
            check_exact_pairs(max(density.shape[1] for density in level) ** 2, MAX_EXACT_PAIRS)
            parents, level = level, []
            for density in parents:
                children = _children(evolution.rule, *evolution.pair(density, density))
                level += map(evolution.reduce, children)
                advance()
        check_exact_pairs(sum(density.shape[1] ** 2 for density in level), _MAX_LAST_PAIRS)
        rates = np.empty((len(level), 2))
        for position, density in enumerate(level):
            rates[position] = _errors_of_children(evolution, density)
            advance()
    return rates.ravel()


def _errors_of_children(evolution: Evolution, density: np.ndarray) -> np.ndarray:
    errors, step = np.zeros(2), max(1, 2**14 // density.shape[1])
    for start in range(0, density.shape[1], step):
        pairs = evolution.pair(density[:, start : start + step], density)
        errors += [evolution.rule.error(child[0]) for child in _children(evolution.rule, *pairs)]
    return errors


class _SampledTree:
    """Depth first, so that memory holds one population a level. Each node has its own seed."""

    def __init__(
        self, rule: Rule, length: int, size: int, seed: int, advance: Callable[..., None]
    ) -> None:
        self._rule, self._length, self._size, self._seed = rule, length, size, seed
        self._advance = advance
        self._stop = new_stop_flag()
        self._rates = np.empty((POPULATIONS, length))

    def rates(self, channel: Channel, threads: int) -> np.ndarray:
        atoms = self._rule.start(channel)
        root = self._evolution(0).reduce(np.tile(atoms, (POPULATIONS, 1, 1)))
        count = 1 if threads == 1 else max(1, min(_SUBTREES, self._length // _SMALLEST_SUBTREE))
        map_on_threads(
            lambda node: self._descend(node, self._density(node, root)),
            range(count, 2 * count),
            threads=threads,
            stop=self._stop,
        )
        return self._rates

    def _evolution(self, node: int) -> SampledEvolution:
        return SampledEvolution(self._rule, self._size, (self._seed, node))

    def _split(self, node: int, density: np.ndarray) -> list[np.ndarray]:
        """Both children's densities, or their error rates if they are synthetic channels."""
        evolution = self._evolution(node)
        finish = evolution.errors if 2 * node >= self._length else evolution.reduce
        return [finish(child) for child in _children(self._rule, *evolution.pair(density, density))]

    def _density(self, node: int, root: np.ndarray) -> np.ndarray:
        if node == 1:
            return root
        return self._split(node // 2, self._density(node // 2, root))[node % 2]

    def _descend(self, node: int, density: np.ndarray) -> None:
        if self._stop[0]:
            return
        for child, result in enumerate(self._split(node, density), start=2 * node):
            if child < self._length:
                self._descend(child, result)
            else:
                self._rates[:, child - self._length] = result
                self._advance()
