"""The values of a pruned sweep's states, in a semiring, and the way back through them.

A state has two masses, one for each value of the first row that stays open: its *side*. So the
rival class of a state costs no second state, and is never pruned before the state is.
"""

import math
from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.moves import Shot, Step
from tnbp.engine.parity.sweep.beam.states import Candidates, Items, owes
from tnbp.engine.parity.sweep.dense import log_add
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import lowest_one

# How masses are held: as odds to be summed, as logarithms to be summed, or to be maximised.
ODDS, LOG_SUM, LOG_MAX = range(3)


class Masses(NamedTuple):
    """Each is (entries, 2)."""

    items: np.ndarray  # the sides are swapped where the key has the side's bit
    candidates: np.ndarray


class Tape(NamedTuple):
    """The arcs that reached a state, step by step. Without room, nothing is recorded."""

    sources: np.ndarray  # a state before the step
    targets: np.ndarray  # a state after it
    lanes: np.ndarray  # the columns that are on
    shares: np.ndarray  # of the target's mass
    steps: np.ndarray  # (steps + 1, 3): the first column, the first arc, the states before
    states: np.ndarray  # for each candidate: its state, or -1
    flows: np.ndarray  # (2, states): posteriors, on the two sides of a step


ARC_BYTES = 20


def new_tape(arcs: int, columns: int, capacity: int) -> Tape:
    """Room for so many arcs, in a sweep whose steps have ``capacity`` items."""
    if not arcs:
        columns = capacity = 0
    return Tape(
        *(np.empty(arcs, np.uint32) for _ in range(3)),
        np.empty(arcs),
        np.zeros((columns + 1, 3), np.int64),
        np.zeros(capacity, np.int32),
        np.zeros((2, capacity)),
    )


@kernel_step
def add(left: float, right: float, mode: int) -> float:
    """The semiring's sum."""
    if mode == ODDS:
        return left + right
    return max(left, right) if mode == LOG_MAX else log_add(left, right)


@kernel_step
def _carry(
    masses: Masses,
    items: Items,
    candidates: Candidates,
    factors: np.ndarray,
    first: int,
    counts: tuple[int, int, int, int],
    side: np.ndarray,
    mode: int,
) -> None:
    own, merged, bit = masses.items, masses.candidates, side[0]
    states, count, arcs, merges = counts
    for item in range(np.uint64(states), np.uint64(count)):
        parent, factor = items.parents[item], factors[np.uint64(first + items.lanes[item])]
        left, right = own[parent, 0], own[parent, 1]
        if mode == ODDS:
            own[item, 0], own[item, 1] = left * factor, right * factor
        else:
            own[item, 0], own[item, 1] = left - factor, right - factor
    for candidate in range(np.uint64(merges + 1)):
        merged[candidate, 0] = merged[candidate, 1] = 0.0 if mode == ODDS else -np.inf
    for arc in range(np.uint64(arcs)):
        item, target = items.arcs[arc], candidates.targets[arc]
        swapped = items.keys[item, 0] & bit
        left, right = own[item, swapped], own[item, swapped ^ np.uint64(1)]
        left, right = add(merged[target, 0], left, mode), add(merged[target, 1], right, mode)
        merged[target, 0], merged[target, 1] = left, right


@kernel_step(inline=False)
def carry(
    masses: Masses,
    items: Items,
    candidates: Candidates,
    shot: Shot,
    first: int,
    counts: tuple[int, int, int, int],
    side: np.ndarray,
    mode: int,
) -> None:
    """From the states to the candidates. ``counts`` has the states, items, arcs and candidates."""
    if mode == ODDS:  # a constant, so that this case compiles to loops without branches
        _carry(masses, items, candidates, shot.odds, first, counts, side, ODDS)
    else:
        _carry(masses, items, candidates, shot.weights, first, counts, side, mode)


@kernel_step
def gather(
    masses: Masses, candidates: Candidates, states: int, scale: float
) -> tuple[float, float]:
    """Give the new states their masses, times ``scale``. Returns the total and the least."""
    total, least = 0.0, np.inf
    for state in range(np.uint64(states)):
        source = candidates.kept[state]
        left, right = masses.candidates[source, 0] * scale, masses.candidates[source, 1] * scale
        masses.items[state, 0], masses.items[state, 1] = left, right
        total, least = total + (left + right), min(least, left + right)
    return total, least


@kernel_step
def unpruned_total(masses: Masses, items: Items, shot: Shot, step: Step, states: int) -> float:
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
        factor = (odd if owes(items, step, state) else even) if step.closes else even + odd
        total += factor * (masses.items[state, 0] + masses.items[state, 1])
    return total


@kernel_step
def _share(part: float, whole: float, mode: int) -> float:
    if mode == ODDS:
        return part / whole
    return 1.0 * (part == whole) if mode == LOG_MAX else math.exp(part - whole)


@kernel_step(inline=False)
def record(
    tape: Tape,
    masses: Masses,
    items: Items,
    candidates: Candidates,
    number: int,
    last: int,
    counts: tuple[int, int, int, int],
    kept: int,
    mode: int,
) -> bool:
    """Put step ``number`` on the tape, which ends at column ``last``. Returns whether it fitted."""
    states, _, arcs, merges = counts
    end = tape.steps[number, 1]
    if end + arcs > len(tape.shares):
        return False
    for candidate in range(merges + 1):
        tape.states[candidate] = -1
    for state in range(kept):
        tape.states[candidates.kept[state]] = state
    for arc in range(np.uint64(arcs)):
        item, target = np.uint64(items.arcs[arc]), candidates.targets[arc]
        part = add(masses.items[item, 0], masses.items[item, 1], mode)
        whole = add(masses.candidates[target, 0], masses.candidates[target, 1], mode)
        share, state = _share(part, whole, mode), tape.states[target]
        if (state >= 0) & (share > 0):
            lanes = 0
            while item >= states:
                lanes, item = lanes | 1 << items.lanes[item], np.uint64(items.parents[item])
            place = np.uint64(end)
            tape.sources[place], tape.targets[place] = item, state
            tape.lanes[place], tape.shares[place] = lanes, share
            end += 1
            if mode == LOG_MAX:  # the first of equals wins
                tape.states[target] = -1
    tape.steps[number, 2] = states
    tape.steps[number + 1, 0], tape.steps[number + 1, 1] = last, end
    return True


@kernel_step(inline=False)
def retrace(
    tape: Tape, masses: Masses, steps: int, states: int, mode: int, posteriors: np.ndarray
) -> None:
    """Add each column's posterior to ``posteriors``. In LOG_MAX that marks the best pattern."""
    flows, whole = tape.flows, 0.0 if mode == ODDS else -np.inf
    for state in range(states):
        whole = add(whole, add(masses.items[state, 0], masses.items[state, 1], mode), mode)
    for state in range(states):
        share = _share(add(masses.items[state, 0], masses.items[state, 1], mode), whole, mode)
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
