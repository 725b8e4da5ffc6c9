"""A stage whose last block opens one row just before another closes, as a single step.

Half of that block's input is zero and half of its output is discarded. What remains is an 8 by 8
matrix on each coset, so the wider table is never made. Tables hold a shot in each vector lane.

A shot whose closing parity is 1 needs the outputs in the other half of each coset. It gets them in
the same places as the other shots, which leaves its table shifted by a mask of the block.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.trellis.packing import BLOCK_SIZE
from tnbp.engine.parity.sweep.trellis.schedule import Steps, entry_widths
from tnbp.support.compiled.cosets import multiply_add
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import load, maximum, minimum, select, splat, store

_HALF = BLOCK_SIZE // 2
_PLANE = BLOCK_SIZE // 4


class Exchanges(NamedTuple):
    """One row for each stage that closes a row."""

    shifts: np.ndarray  # of a table whose parity is 1; 0 where the stage is not of this kind
    moved_shifts: np.ndarray  # the same with the top bit moved to the closing slot
    pivots: np.ndarray  # bits that are zero in exactly one state of each coset
    sources: np.ndarray  # (stages, 8) the states of a coset before the step
    targets: np.ndarray  # and after it
    entries: np.ndarray  # (stages, 2 * BLOCK_SIZE) the matrix's distinct entries, for each parity


def _block_distributions(odds: np.ndarray) -> np.ndarray:
    """What each block makes of a table that is 1 in state 0."""
    places = np.arange(BLOCK_SIZE)
    result = (places == 0) * np.where(odds[:, :1] > 0, odds[:, :1], 1.0)
    for place in places[1:]:
        result = result + odds[:, place, np.newaxis] * result[:, places ^ place]
    return result


def plan_exchanges(steps: Steps, odds: np.ndarray) -> Exchanges:
    first, last = steps.starts[:-2], steps.starts[1:-1] - 1
    widths, masks = steps.widths[last], steps.masks[last]
    before = np.where(last > first, steps.widths[np.maximum(last - 1, 0)], entry_widths(steps)[:-1])
    top, bit = 1 << widths[:, np.newaxis] - 1, 1 << steps.slots[:, np.newaxis]
    opening, closing = masks & top > 0, masks & bit > 0
    fits = (last >= first) & (widths == before + 1) & masks[:, 1:].all(axis=1)
    fits &= opening.any(axis=1) & closing.any(axis=1)

    # The places in a block that lack one bit form a subspace. The two share at least a plane.
    sources = np.argsort(2 * opening + closing, axis=1, kind="stable")
    targets = np.argsort(2 * closing + opening, axis=1, kind="stable")
    plane = sources[:, :_PLANE]
    sources = np.hstack([plane, plane ^ sources[:, [_PLANE]]])
    pairs = np.hstack([sources, sources ^ targets[:, [_PLANE]]])
    targets = np.hstack([plane, plane ^ targets[:, [_PLANE]]])
    stages, shifts = np.arange(len(last))[:, np.newaxis], closing.argmax(axis=1, keepdims=True)
    moved = masks ^ opening * (top | bit)
    parts = (
        masks[stages, shifts][:, 0] * fits,
        moved[stages, shifts][:, 0],
        np.bitwise_or.reduce(masks & -masks * ~opening, axis=1),
        masks[stages, sources],
        moved[stages, targets],
        _block_distributions(odds[last])[stages, np.hstack([pairs, pairs ^ shifts])],
    )
    return Exchanges(*map(np.ascontiguousarray, parts))


@kernel_step
def _load_plane(table: np.ndarray, base: int, offsets: np.ndarray) -> Any:
    """Four vectors in a tuple, which unlike an array stays in registers."""
    return (
        load(table, base ^ offsets[0]),
        load(table, base ^ offsets[1]),
        load(table, base ^ offsets[2]),
        load(table, base ^ offsets[3]),
    )


@kernel_step
def _spread_plane(even: np.ndarray, lanes: int) -> Any:
    """Four entries of the matrix, each lane with those for its parity."""
    odd = even[BLOCK_SIZE:]
    return (
        select(lanes, splat(odd[0]), splat(even[0])),
        select(lanes, splat(odd[1]), splat(even[1])),
        select(lanes, splat(odd[2]), splat(even[2])),
        select(lanes, splat(odd[3]), splat(even[3])),
    )


@kernel_step
def exchange_rows(
    table: np.ndarray,
    result: np.ndarray,
    width: int,
    slot: int,
    plan: Exchanges,
    stage: int,
    lanes: int,
    extremes: np.ndarray,
) -> None:
    """The opening, the block and the closing. ``lanes`` and ``extremes`` as in close_vectors."""
    sources, targets, entries = plan.sources[stage], plan.targets[stage], plan.entries[stage]
    pivots, least, greatest = plan.pivots[stage] | 1 << slot, splat(np.inf), splat(0.0)
    # Cosets that start with a 1 in the closing slot, if there are any, see the opposite parities.
    for parity in range(2 - (plan.pivots[stage] >> slot & 1)):
        odd, start = lanes ^ -parity, parity << slot
        origin = start ^ parity * plan.moved_shifts[stage]
        matrix = _spread_plane(entries, odd) + _spread_plane(entries[_PLANE:], odd)
        matrix = matrix + _spread_plane(entries[_HALF:], odd)
        matrix = matrix + _spread_plane(entries[_HALF + _PLANE :], odd)
        base = 0
        while base < 1 << width:
            first = base ^ start
            inputs = _load_plane(table, first, sources) + _load_plane(
                table, first, sources[_PLANE:]
            )
            for target in range(_HALF):
                row = target % _PLANE + target // _PLANE * _HALF
                total = inputs[0] * matrix[row]
                for source in range(1, _HALF):
                    total = multiply_add(inputs[source], matrix[row ^ source], total)
                store(result, base ^ origin ^ targets[target], total)
                least, greatest = minimum(total, least), maximum(total, greatest)
            base = ((base | pivots) + 1) & ~pivots
    store(extremes, 0, least)
    store(extremes, 1, greatest)
