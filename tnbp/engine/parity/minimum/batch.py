"""The kernel that solves a range of shots."""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import memo, search
from tnbp.engine.parity.minimum.workspace import NONE, Workspace
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pointers import by_reference
from tnbp.support.compiled.simd import lowest_one

# Weights are nudged by this much at most, well within the proof's tolerance. Ties would otherwise
# let the simplex method go round in circles.
_RELATIVE_JITTER = 0.4 * search.TOLERANCE
_ABSOLUTE_JITTER = 0.01 * search.TOLERANCE
_SMALLEST_UNIT = 0.01  # far above the jitter


class Shots(NamedTuple):
    """One row a shot: what to solve, and room for the answers."""

    syndromes: np.ndarray  # packed
    ceilings: np.ndarray  # only lighter errors are wanted
    counts: np.ndarray  # of the error's mechanisms; -1 if none was found
    settled: np.ndarray
    lower_bounds: np.ndarray  # where not settled


@kernel_step(inline=False)
def _load_weights(space: Workspace, weights: np.ndarray) -> None:
    state = space.state
    lightest, heaviest, total = np.inf, 0.0, 0.0
    for mechanism in range(len(weights)):
        weight = weights[mechanism]
        if weight < np.inf:
            lightest, heaviest = min(lightest, weight), max(heaviest, weight)
            weight += space.jitter[mechanism] * (_RELATIVE_JITTER * weight + _ABSOLUTE_JITTER)
            total += weight
        space.weights[mechanism] = space.prices[mechanism].reduced = weight
    state.epoch += 1
    state.lightest, state.heaviest, state.total = lightest, heaviest, total
    state.unit = lightest if lightest == heaviest and lightest > _SMALLEST_UNIT else 0.0


@kernel_step(inline=False)
def _list_fired(space: Workspace, syndrome: np.ndarray) -> None:
    count = 0
    for position in range(len(syndrome)):
        byte = np.int64(syndrome[position])
        while byte:
            space.fired[count] = 8 * position + lowest_one(byte)
            byte &= byte - 1
            count += 1
    space.state.fired = count


@kernel_step(inline=False)
def _solve_fired(space: Workspace, ceiling: float, budget: int) -> bool:
    place = memo.place_of(space) if ceiling == np.inf else NONE
    if place != NONE and memo.recall(space, place):
        return True
    settled = search.solve(space, ceiling, budget)
    if settled and place != NONE:
        memo.remember(space, place)
    return settled


@kernel(_nrt=False)
def solve_shots(workspace: Workspace, shots: Shots, weights: np.ndarray, budget: int) -> None:
    """Solve the shots from ``state.shot`` on, until ``chosen`` is full of their errors.

    ``weights`` has a row for each shot, one row for all, or none to keep those last used.
    """
    space = by_reference(workspace)
    state = space.state
    if len(weights) == 1:
        _load_weights(space, weights[0])
    while state.shot < len(shots.counts) and not space.stop[0]:
        if state.chosen + len(space.weights) > len(space.chosen):
            return
        shot = state.shot
        if len(weights) > 1:
            _load_weights(space, weights[shot])
        _list_fired(space, shots.syndromes[shot])
        shots.settled[shot] = _solve_fired(space, shots.ceilings[shot], budget)
        shots.counts[shot], shots.lower_bounds[shot] = state.solution, state.lower_bound
        for index in range(state.solution):
            space.chosen[state.chosen] = space.solution[index]
            state.chosen += 1
        state.shot += 1
