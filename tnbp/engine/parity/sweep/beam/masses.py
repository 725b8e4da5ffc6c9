"""The values of a pruned sweep's states, in a semiring.

A state has two masses, one for each value of the first row that stays open: its *side*. So the
rival class of a state costs no second state, and is never pruned before the state is.
Side s of item i is ``masses[2 * i + s]``.
"""

import numpy as np

from tnbp.engine.arithmetic.kernels import operations
from tnbp.engine.parity.sweep.beam.items import Items
from tnbp.engine.parity.sweep.beam.moves import BeamStep, ShotWeights
from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.engine.parity.sweep.beam.states import Selection
from tnbp.support.compiled.jit import kernel_step

# How masses are held: as odds to be summed, as logarithms to be summed, or to be maximised.
ODDS, LOG_SUM, LOG_MAX = range(3)


@kernel_step
def add(left: float, right: float, mode: int) -> float:
    """The semiring's sum."""
    if mode == ODDS:
        return left + right
    return (
        max(left, right) if mode == LOG_MAX else operations.add(operations.LogSumExp(), left, right)
    )


@kernel_step
def sides(masses: np.ndarray, item: int) -> tuple[float, float]:
    """The two masses of an item."""
    return masses[np.uint64(2 * np.int64(item))], masses[np.uint64(2 * np.int64(item) + 1)]


@kernel_step
def _set_sides(masses: np.ndarray, item: int, left: float, right: float) -> None:
    masses[np.uint64(2 * np.int64(item))], masses[np.uint64(2 * np.int64(item) + 1)] = left, right


@kernel_step
def _inherit(
    masses: np.ndarray,
    items: Items,
    factors: np.ndarray,
    swaps: np.ndarray,
    children: range,
    mode: int,
) -> None:
    for child in children:
        lane = np.uint64(items.depths[child] - 1)
        first, factor = 2 * np.int64(items.parents[child]) + swaps[lane], factors[lane]
        left, right = masses[np.uint64(first)], masses[np.uint64(first ^ 1)]
        if mode == ODDS:
            _set_sides(masses, child, left * factor, right * factor)
        else:
            _set_sides(masses, child, left - factor, right - factor)


@kernel_step(inline=False)
def weigh_children(
    masses: np.ndarray,
    items: Items,
    edges: Edges,
    shot: ShotWeights,
    first: int,
    states: int,
    count: int,
    mode: int,
) -> None:
    """Give masses to the items after the states, in the step that starts at column ``first``."""
    children, swaps = range(np.uint64(states), np.uint64(count)), edges.swaps[first:]
    if mode == ODDS:  # a constant, so that this case compiles to a loop without branches
        _inherit(masses, items, shot.odds[first:], swaps, children, ODDS)
    else:
        _inherit(masses, items, shot.weights[first:], swaps, children, mode)


@kernel_step(inline=False)
def add_repeats(masses: np.ndarray, selection: Selection, repeats: int, mode: int) -> None:
    """Add the masses of the repeats to those of their originals."""
    for number in range(np.uint64(repeats)):
        original = selection.originals[number]
        old, new = sides(masses, original), sides(masses, selection.repeats[number])
        _set_sides(masses, original, add(old[0], new[0], mode), add(old[1], new[1], mode))


@kernel_step
def gather(masses: np.ndarray, selection: Selection, states: int) -> None:
    """Move the masses of the kept items to their places as states."""
    for state in range(np.uint64(states)):
        left, right = sides(masses, selection.kept[state])
        _set_sides(masses, state, left, right)


@kernel_step
def total_and_least(masses: np.ndarray, states: int) -> tuple[float, float]:
    """Of the states' odds, with both sides summed."""
    total, least = 0.0, np.inf
    for state in range(states):
        left, right = sides(masses, state)
        total, least = total + (left + right), min(least, left + right)
    return total, least


@kernel_step
def unpruned_total(
    masses: np.ndarray, items: Items, shot: ShotWeights, step: BeamStep, states: int
) -> float:
    """The total odds that the states would have after the step, if nothing were dropped."""
    even, odd = 1.0, 0.0
    for column in range(step.first, step.last):
        odds = shot.odds[column]
        if step.touching >> column - step.first & 1:
            even, odd = even + odds * odd, odd + odds * even
        else:
            even, odd = even * (1 + odds), odd * (1 + odds)
    total = 0.0
    for state in range(states):
        owes = items.keys[step.word, state] & step.bit != step.met
        left, right = sides(masses, state)
        total += ((odd if owes else even) if step.closes else even + odd) * (left + right)
    return total
