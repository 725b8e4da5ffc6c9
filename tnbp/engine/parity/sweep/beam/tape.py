"""The way back through a pruned sweep: each column's posterior, or the best pattern."""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.items import Items
from tnbp.engine.parity.sweep.beam.masses import LOG_MAX, ODDS, add, sides
from tnbp.engine.parity.sweep.beam.states import Selection
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import lowest_one


class BeamTape(NamedTuple):
    """An arc for each item that joined a state. Without room, nothing is recorded."""

    sources: np.ndarray  # a state before the step
    targets: np.ndarray  # a state after it
    lanes: np.ndarray  # the columns that are on
    shares: np.ndarray  # of the target's mass
    steps: np.ndarray  # (steps + 1, 3): the first column, the first arc, the states before
    parts: np.ndarray  # for each item of the current step: its mass before any repeat was added
    states: np.ndarray  # and the state that it joined, or -1
    flows: np.ndarray  # (2, states): posteriors, on the two sides of a step


ARC_BYTES = 20


def new_tape(arcs: int, columns: int, capacity: int) -> BeamTape:
    """Room for so many arcs, in a sweep whose steps have ``capacity`` items."""
    if not arcs:
        columns = capacity = 0
    sources, targets, lanes = np.empty((3, arcs), np.uint32)
    return BeamTape(
        sources,
        targets,
        lanes,
        np.empty(arcs),
        np.zeros((columns + 1, 3), np.int64),
        np.zeros(capacity),
        np.zeros(capacity, np.int32),
        np.zeros((2, capacity)),
    )


@kernel_step
def _whole(masses: np.ndarray, item: int, mode: int) -> float:
    left, right = sides(masses, item)
    return add(left, right, mode)


@kernel_step
def _share(part: float, whole: float, mode: int) -> float:
    if mode == ODDS:
        return part / whole
    return 1.0 * (part == whole) if mode == LOG_MAX else math.exp(part - whole)


@kernel_step(inline=False)
def note_parts(tape: BeamTape, masses: np.ndarray, count: int, mode: int) -> None:
    """Remember the items' own masses, for ``record``."""
    for item in range(np.uint64(count)):
        tape.parts[item], tape.states[item] = _whole(masses, item, mode), -1


@kernel_step(inline=False)
def record(
    tape: BeamTape,
    masses: np.ndarray,
    items: Items,
    selection: Selection,
    number: int,
    last: int,
    counts: tuple[int, int, int],
    mode: int,
) -> bool:
    """Put step ``number`` on the tape, which ends at column ``last``. Returns whether it fitted.

    ``counts`` has the states before it, its repeats, and the states after it, already gathered.
    """
    states, repeats, kept = counts
    end = tape.steps[number, 1]
    if end + kept + repeats > len(tape.shares):
        return False
    for state in range(np.uint64(kept)):
        tape.states[selection.kept[state]] = state
    for arc in range(kept + repeats):
        item = original = selection.kept[np.uint64(min(arc, kept))]
        if arc >= kept:
            item, original = (
                selection.repeats[np.uint64(arc - kept)],
                selection.originals[np.uint64(arc - kept)],
            )
        state = tape.states[original]
        share = _share(tape.parts[item], _whole(masses, state, mode), mode) if state >= 0 else 0.0
        if share:
            lanes = 0
            while item >= states:
                lanes, item = lanes | 1 << items.depths[item] - 1, items.parents[item]
            place = np.uint64(end)
            tape.sources[place], tape.targets[place] = item, state
            tape.lanes[place], tape.shares[place] = lanes, share
            end += 1
            if mode == LOG_MAX:  # the first of equals wins
                tape.states[original] = -1
    tape.steps[number, 2] = states
    tape.steps[number + 1, 0], tape.steps[number + 1, 1] = last, end
    return True


@kernel_step(inline=False)
def retrace(
    tape: BeamTape, masses: np.ndarray, steps: int, states: int, mode: int, posteriors: np.ndarray
) -> None:
    """Add each column's posterior to ``posteriors``. In LOG_MAX that marks the best pattern."""
    flows, whole = tape.flows, 0.0 if mode == ODDS else -np.inf
    for state in range(states):
        whole = add(whole, _whole(masses, state, mode), mode)
    for state in range(states):
        share = _share(_whole(masses, state, mode), whole, mode)
        flows[steps & 1, state] = share
        if share and mode == LOG_MAX:
            whole = np.inf
    for number in range(steps - 1, -1, -1):
        before, after = np.uint64(number & 1), np.uint64(~number & 1)
        for state in range(tape.steps[number, 2]):
            flows[before, state] = 0.0
        for arc in range(np.uint64(tape.steps[number, 1]), np.uint64(tape.steps[number + 1, 1])):
            flow = flows[after, tape.targets[arc]] * tape.shares[arc]
            if flow:
                flows[before, tape.sources[arc]] += flow
                lanes = np.uint64(tape.lanes[arc])
                while lanes:
                    posteriors[np.uint64(tape.steps[number, 0] + lowest_one(lanes))] += flow
                    lanes &= lanes - np.uint64(1)
