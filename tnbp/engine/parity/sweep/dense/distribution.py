"""The table over the rows that a sweep leaves open."""

import math
from functools import partial

import numpy as np

from tnbp.engine.model.semirings import Semiring
from tnbp.engine.parity.sweep.dense.block import LANES
from tnbp.engine.parity.sweep.dense.lanes import absorb_blocks, block_odds
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule
from tnbp.support.compiled.simd import aligned_zeros
from tnbp.support.threads import map_on_threads, new_stop_flag

_BITS_PER_CHUNK = 16


def span_of(generators: np.ndarray) -> np.ndarray:
    """Every XOR of some of the integers ``generators``; bit k of a position selects the k-th."""
    span = np.zeros(1, np.int64)
    for generator in generators:
        span = np.concatenate([span, span ^ generator])
    return span


def open_table(schedule: SweepSchedule, probabilities: np.ndarray) -> np.ndarray:
    """The real final table of a schedule that closes no row, for probabilities up to 1/2."""
    odds, stop = block_odds(schedule.steps, probabilities), new_stop_flag()
    table = aligned_zeros((max(1 << schedule.width, LANES),), np.float64)
    table[0] = 1.0
    sweep = partial(absorb_blocks, table, 0, 1, schedule.steps, odds.blocks, 0, len(odds.blocks))
    map_on_threads(sweep, [stop], threads=1, stop=stop)
    table *= math.exp(odds.log_scale)
    return table[: 1 << schedule.width]


def spread_classes(
    tables: np.ndarray, origins: np.ndarray, basis: np.ndarray, semiring: Semiring
) -> np.ndarray:
    """Final tables as (shots, 2^open rows), with the first open row slowest.

    State x of a shot has the open rows ``origins ^ bits(x) @ basis``. One table may serve all.
    """
    powers = 1 << np.arange(origins.shape[1])[::-1]
    generators, shots = basis @ powers, np.arange(len(origins))[:, np.newaxis]
    chunk = span_of(generators[:_BITS_PER_CHUNK]) ^ (origins @ powers)[:, np.newaxis]
    result = np.empty((len(origins), 1 << len(powers)), tables.dtype)
    if len(basis) < len(powers):
        result[...] = semiring.full(1, semiring.zero)
    parts = tables.reshape(len(tables), -1, chunk.shape[1]).swapaxes(0, 1)
    for offset, part in zip(span_of(generators[_BITS_PER_CHUNK:]), parts, strict=True):
        result[shots, chunk ^ offset] = part
    return result
