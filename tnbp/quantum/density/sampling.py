"""Drawing a population from weighted atoms, with far less noise than independent draws have.

Atoms are ordered by reliability and drawn at evenly spaced points, and two populations are paired
along a randomly shifted lattice. Every estimate keeps its mean, since each shift is uniform. Half
of the draws favour unreliable atoms and carry less weight for it: those atoms are rare in a good
channel but cause all of its errors, so without this a rate below 1/size would be missed.
"""

import functools
import math

import numpy as np

from tnbp.support.compiled.jit import kernel


@functools.lru_cache(maxsize=8)
def lattice(size: int) -> np.ndarray:
    """A permutation k → gk mod size whose points (k, gk) cover the square evenly."""
    golden = round(size * (math.sqrt(5) - 1) / 2)
    nearby = (g for g in range(max(1, golden - 200), golden + 200) if math.gcd(g, size) == 1)
    stride = min(nearby, key=lambda g: _sum_of_partial_quotients(g, size))
    return np.arange(size) * stride % size


def _sum_of_partial_quotients(numerator: int, denominator: int) -> int:
    """It bounds the discrepancy of the lattice."""
    total = 0
    while denominator:
        total += numerator // denominator
        numerator, denominator = denominator, numerator % denominator
    return total


@kernel
def _order_by_odds(odds: np.ndarray, buckets: int) -> np.ndarray:
    """A counting sort, with the finest buckets near even odds."""
    bits = odds.view(np.int64)
    keys = np.empty(len(odds), np.uint32)
    for k in range(len(odds)):
        log_odds = bits[k] * 2.0**-52 - 1023  # a float's bits are nearly its logarithm
        keys[k] = np.uint32((0.5 + 0.5 * log_odds / (6 + abs(log_odds))) * buckets)
    starts = np.zeros(buckets + 1, np.uint32)
    for key in keys:
        starts[key + 1] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
    order = np.empty(len(odds), np.uint32)
    for k in range(len(odds)):
        order[starts[keys[k]]] = k
        starts[keys[k]] += 1
    return order


@kernel
def _importance(atoms: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, float]:
    """How many times more often than its weight each atom is drawn, and the weighted sum."""
    importance = np.empty(len(odds))
    for k in range(len(odds)):
        importance[k] = math.sqrt(min(odds[k], 1.0))
    total, tilted = 0.0, 0.0
    for k in range(len(odds)):
        total += atoms[k, 0]
        tilted += atoms[k, 0] * importance[k]
    scale = total / tilted if tilted > 1e-290 else 0.0
    for k in range(len(odds)):
        importance[k] = 1 + importance[k] * scale
    return importance, total + tilted * scale


@kernel
def draw(atoms: np.ndarray, odds: np.ndarray, offset: float, drawn: np.ndarray) -> None:
    """Fill ``drawn`` from ``atoms``, at points that a uniform ``offset`` in [0, 1) shifts."""
    size = len(drawn)
    order = _order_by_odds(odds, 2 * size)
    importance, mass = _importance(atoms, odds)

    # Each atom claims the first free slot, and keeps it if it reaches the next one. A running
    # maximum then fills the gaps, so no branch depends on the data.
    claims = np.zeros(size + 1, np.int64)
    reached, step = offset, size / mass
    for position in range(len(order)):
        claims[min(int(reached), size)] = position
        reached += atoms[order[position], 0] * importance[order[position]] * step

    position, total = 0, 0.0
    for slot in range(size):
        position = max(position, claims[slot])
        source = order[position]
        drawn[slot, 0] = 1 / importance[source]
        total += drawn[slot, 0]
        for column in range(1, atoms.shape[1]):
            drawn[slot, column] = atoms[source, column]
    scale = 1 / total
    for slot in range(size):
        drawn[slot, 0] *= scale
