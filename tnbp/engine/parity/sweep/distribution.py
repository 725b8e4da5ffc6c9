"""The distribution of the parities of independent bits: the sweep with every row left open."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import MAX_PLUS, Semiring
from tnbp.engine.parity.columns import uncertain_columns
from tnbp.engine.parity.sweep.block import LANES
from tnbp.engine.parity.sweep.exact import absorb_blocks, block_odds
from tnbp.engine.parity.sweep.schedule import MAX_WIDTH, Schedule, schedule_sweep
from tnbp.engine.parity.sweep.walk import Walk
from tnbp.support.checks import as_bits, as_probabilities, check_choice
from tnbp.support.compiled.simd import aligned_zeros
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import map_on_threads, new_stop_flag

_MAX_ROWS = MAX_WIDTH - 1  # the table and the result are held together
_BITS_PER_CHUNK = 16


def span_of(generators: np.ndarray) -> np.ndarray:
    """Every XOR of some of the integers ``generators``; bit k of a position selects the k-th."""
    span = np.zeros(1, np.int64)
    for generator in generators:
        span = np.concatenate([span, span ^ generator])
    return span


def open_table(schedule: Schedule, probabilities: np.ndarray) -> np.ndarray:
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


def _final_table(schedule: Schedule, probabilities: np.ndarray, semiring: str) -> np.ndarray:
    odds, stop = block_odds(schedule.steps, probabilities), new_stop_flag()

    def sweep(semiring: str) -> np.ndarray:
        if semiring == "max-product":
            values = MAX_PLUS.lift(np.column_stack([1 - probabilities, probabilities]))
            table = Walk(schedule, MAX_PLUS, values, np.zeros(0)).finish(stop)
            unscheduled = np.delete(
                probabilities, schedule.steps.columns[schedule.steps.columns >= 0]
            )
            table += np.log1p(-unscheduled).sum()
            return np.exp(table, out=table)
        table = aligned_zeros((max(1 << schedule.width, LANES),), np.float64)
        table[0] = 1.0
        absorb_blocks(table, 0, 1, schedule.steps, odds.blocks, 0, len(odds.blocks), stop)
        table *= math.exp(odds.log_scale)
        return table[: 1 << schedule.width]

    return map_on_threads(sweep, [semiring], threads=1, stop=stop)[0]


def parity_distribution(matrix: Any, probabilities: Any, *, semiring: str = "real") -> np.ndarray:
    """P(matrix @ e = s) for every s, where bit j of e is 1 with ``probabilities[j]``.

    Row i of the matrix is bit i of the position in the result. Only positive numbers are added.
    With ``semiring="max-product"``, an entry is the probability of the likeliest e for that s.

    >>> parity_distribution([[1, 1], [0, 1]], [0.1, 0.2]).round(2)
    array([0.72, 0.08, 0.02, 0.18])
    """
    check_choice(semiring, "semiring", ("real", "max-product"))
    bits = as_bits(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, "matrix")
    values = as_probabilities(probabilities, "probabilities")
    if bits.ndim != 2 or values.shape not in ((), bits.shape[1:]):
        raise InputError(
            f"a matrix of shape {bits.shape} does not go with probabilities of shape {values.shape}"
        )
    if len(bits) > _MAX_ROWS:
        raise TooCostlyError(
            f"the distribution of {len(bits)} parities has 2^{len(bits)} entries, and the limit is "
            f"2^{_MAX_ROWS}: use fewer rows"
        )
    columns = uncertain_columns(scipy.sparse.csr_matrix(bits), np.full(bits.shape[1], values))
    schedule = schedule_sweep(columns.matrix, 0, advice="use fewer rows")
    table = _final_table(schedule, columns.probabilities, semiring)
    powers = 1 << np.arange(len(bits))
    generators = schedule.class_basis() @ powers
    chunk = span_of(generators[:_BITS_PER_CHUNK]) ^ columns.flipped @ powers
    result = np.zeros(1 << len(bits))
    for offset, part in zip(
        span_of(generators[_BITS_PER_CHUNK:]), table.reshape(-1, len(chunk)), strict=True
    ):
        result[chunk ^ offset] = part
    return result
