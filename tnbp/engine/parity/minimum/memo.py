"""Remembering the answers to small syndromes, which recur at low noise.

The solver is deterministic, so a remembered answer is the one that it would give again.
"""

import numpy as np

from tnbp.engine.parity.minimum.workspace import MEMO_DETECTORS, MEMO_MECHANISMS, NONE, Workspace
from tnbp.engine.parity.sweep.sparse import MIXER
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def place_of(space: Workspace) -> int:
    """Where the fired detectors would be remembered, or NONE if they are too many."""
    if space.state.fired > MEMO_DETECTORS:
        return NONE
    mixed = np.uint64(0)
    for index in range(space.state.fired):
        mixed = (mixed + np.uint64(space.fired[index] + 1)) * MIXER
    return int(np.int64(mixed >> np.uint64(40))) & (len(space.memo) - 1)


@kernel_step(inline=False)
def recall(space: Workspace, place: int) -> bool:
    """Load the solution, if this very syndrome was solved with these weights."""
    state, entry = space.state, space.memo[place]
    if entry.epoch != state.epoch or entry.fired != state.fired:
        return False
    for index in range(state.fired):
        if entry.detectors[index] != space.fired[index]:
            return False
    state.solution = entry.solution
    for index in range(state.solution):
        space.solution[index] = entry.mechanisms[index]
    return True


@kernel_step(inline=False)
def remember(space: Workspace, place: int) -> None:
    state, entry = space.state, space.memo[place]
    if state.solution <= MEMO_MECHANISMS:
        entry.epoch, entry.fired, entry.solution = state.epoch, state.fired, state.solution
        for index in range(state.fired):
            entry.detectors[index] = space.fired[index]
        for index in range(state.solution):
            entry.mechanisms[index] = space.solution[index]
