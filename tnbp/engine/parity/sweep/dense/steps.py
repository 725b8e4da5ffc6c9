"""Plain steps on a dense table: take one column, or close one row."""

import numpy as np

from tnbp.engine.arithmetic.kernels.operations import Operations, add, multiply
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import load, maximum, minimum, select, splat, store


@kernel
def absorb_column(
    operations: Operations,
    table: np.ndarray,
    first: int,
    last: int,
    mask: int,
    off: float,
    on: float,
) -> None:
    """T[x] = off * T[x] + on * T[x ^ mask] on pairs ``first`` to ``last``, in a semiring."""
    below = (mask & -mask) - 1
    for pair in range(first, last):
        state = np.uint64((pair & below) | (pair & ~below) << 1)
        other = state ^ np.uint64(mask)
        x, y = table[state], table[other]
        table[state] = add(operations, multiply(operations, x, off), multiply(operations, y, on))
        table[other] = add(operations, multiply(operations, y, off), multiply(operations, x, on))


@kernel
def overlaps(
    operations: Operations, left: np.ndarray, right: np.ndarray, mask: int
) -> tuple[float, float]:
    """The sums over x of left[x] * right[x], and of left[x] * right[x ^ mask], in a semiring."""
    same = multiply(operations, left[0], right[0])
    crossed = multiply(operations, left[0], right[mask])
    for state in range(1, len(right)):
        value = left[np.uint64(state)]
        same = add(operations, same, multiply(operations, value, right[np.uint64(state)]))
        other = right[np.uint64(state ^ mask)]
        crossed = add(operations, crossed, multiply(operations, value, other))
    return same, crossed


@kernel_step(inline=False)
def close_slot(table: np.ndarray, width: int, slot: int, parity: int) -> None:
    """Keep the states with ``parity`` in ``slot``, and move the top bit there. Any semiring."""
    top, bit = 1 << width - 1, 1 << slot
    if bit == top:
        for state in range(top * parity):
            table[state] = table[state + top]
        return
    for run in range(0, top, 2 * bit):
        for state in range(run, run + bit):
            kept = state + bit * parity
            table[state], table[state + bit] = table[kept], table[kept + top]


@kernel_step
def close_vectors(
    table: np.ndarray, width: int, slot: int, lanes: int, extremes: np.ndarray
) -> None:
    """``close_slot`` on a table of vectors, where ``lanes`` has each lane's parity in a bit.

    The first two vectors of ``extremes`` get the least and the greatest entries that are kept.
    """
    top, bit = 1 << width - 1, 1 << slot
    least, greatest = splat(np.inf), splat(0.0)
    for run in range(0, top, 2 * bit):
        for state in range(run, run + bit):
            kept = select(lanes, load(table, state + bit), load(table, state))
            store(table, state, kept)
            least, greatest = minimum(kept, least), maximum(kept, greatest)
            if bit < top:
                kept = select(lanes, load(table, state + bit + top), load(table, state + top))
                store(table, state + bit, kept)
                least, greatest = minimum(kept, least), maximum(kept, greatest)
    store(extremes, 0, least)
    store(extremes, 1, greatest)
