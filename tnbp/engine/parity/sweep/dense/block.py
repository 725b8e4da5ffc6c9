"""One pass over a real table that takes a whole block of columns.

A pass for each column would be bound by memory. Here the 16 vectors of a coset of the block's span
stay in registers while every column acts on them: T[x] += odds * T[x ^ mask].
"""

from typing import Any

import numpy as np

from tnbp.engine.parity.sweep.trellis.packing import BLOCK_SIZE
from tnbp.support.compiled.cosets import define_coset_step
from tnbp.support.compiled.jit import kernel_step

LANE_BITS = 3
LANES = 1 << LANE_BITS

_step_on_shots = define_coset_step(BLOCK_SIZE, 0)
_step_on_states = define_coset_step(BLOCK_SIZE, LANE_BITS)
_lane_step_on_shots = define_coset_step(BLOCK_SIZE, 0, by_lane=True)
_lane_step_on_states = define_coset_step(BLOCK_SIZE, LANE_BITS, by_lane=True)


@kernel_step
def _cosets(masks: np.ndarray, block: int, width: int, shots: int) -> Any:
    """The table's vectors, and the bits of their numbers that are zero in one of each coset."""
    lane_bits = LANE_BITS if shots == 1 else 0
    pivots = 0
    for place in range(1, BLOCK_SIZE):
        offset = masks[block, place] >> lane_bits
        pivots |= offset & -offset
    return max((1 << width) >> lane_bits, 1), pivots


@kernel_step
def absorb_block(
    table: np.ndarray, width: int, shots: int, masks: np.ndarray, odds: np.ndarray, block: int
) -> None:
    """Take a block into ``table[state * shots + shot]``, where ``shots`` is 1 or ``LANES``.

    With one shot, a coset may meet a vector twice, in different orders of its lanes. Both copies
    then get the same values, and every load precedes every store.
    """
    vectors, pivots = _cosets(masks, block, width, shots)
    base = 0
    if shots == 1:
        while base < vectors:
            _step_on_states(table, base, masks, odds, block)
            base = ((base | pivots) + 1) & ~pivots
    else:
        while base < vectors:
            _step_on_shots(table, base, masks, odds, block)
            base = ((base | pivots) + 1) & ~pivots


@kernel_step
def absorb_block_by_lane(
    table: np.ndarray, width: int, shots: int, masks: np.ndarray, odds: np.ndarray, block: int
) -> None:
    """``absorb_block`` with odds for each lane: a vector a place, then a gate a place."""
    vectors, pivots = _cosets(masks, block, width, shots)
    base = 0
    while base < vectors:
        if shots == 1:
            _lane_step_on_states(table, base, masks, odds, block)
        else:
            _lane_step_on_shots(table, base, masks, odds, block)
        base = ((base | pivots) + 1) & ~pivots
