"""Simulated annealing on a tree, by rotations.

Four tensors surround the edge between a step and its parent: the step's operands A and B, its
sibling C, and the parent's result P. Swapping B with C makes the two steps involve A | C and
B | P, and the tensor between them (A | C) & (B | P). Nothing else in the tree changes.

The tree is cut into windows: connected groups of steps whose indices fit a short bitset. A move
then takes a few vector instructions, however large the network is.
"""

import math
from typing import NamedTuple

import numpy as np

from contraction_orders.compiled.bitsets import (
    FIELD_BITS,
    FIELD_MASK,
    WORDS,
    store_pairing,
    weigh_pairing,
)
from contraction_orders.compiled.jit import kernel
from contraction_orders.kernels.random import next_state, uniform
from contraction_orders.kernels.survey import (
    Goal,
    Survey,
    relative,
    result_energy,
    take_survey,
)

QUANTILE_BITS = 8
_SWEEPS = 100  # moves for each step in a round: enough to pay for loading the windows
_FOCUS = 10.0  # a window gets half as many sweeps for each 2^10 that it is cheaper than the peak


class Window(NamedTuple):
    """The first slots hold the window's steps, and the next ones the tensors that feed it."""

    sets: np.ndarray  # a bitset a slot
    links: np.ndarray  # for a slot: its two children, and twice its parent plus its side there
    energy: np.ndarray  # for a slot: the energy of its flops, and that of its result
    node: np.ndarray  # slot to node
    slot: np.ndarray  # node to slot; -1 for a step that no window has taken in this round
    bit: np.ndarray  # index to bit, or -1
    owner: np.ndarray  # bit to index
    word_level: np.ndarray  # every index in a word has the same size, so words can be weighted
    word_fill: np.ndarray
    rim: np.ndarray  # the steps that the window could take next


class Tables(NamedTuple):
    """Log sizes are rounded to whole levels of `unit`, so that energies can be looked up."""

    levels: np.ndarray
    unit: float
    flops: np.ndarray
    result: np.ndarray
    tolerance: np.ndarray  # quantiles of the factor by which a move may raise the local energy


@kernel
def anneal(
    children: np.ndarray,
    weights: np.ndarray,
    goal: Goal,
    temperatures: np.ndarray,
    survey: Survey,
    window: Window,
    tables: Tables,
    state: np.ndarray,
) -> None:
    """Run one round at each temperature."""
    for turn in range(len(temperatures)):
        peak = take_survey(survey, children, weights)
        if peak == math.inf:
            return
        _fill_tables(tables, goal, peak, temperatures[turn])
        _round(children, peak, survey, window, tables, state)


@kernel
def _fill_tables(tables: Tables, goal: Goal, peak: float, temperature: float) -> None:
    for level in range(len(tables.flops)):
        tables.flops[level] = relative(level * tables.unit, peak)
        tables.result[level] = result_energy(goal, level * tables.unit, peak)
    for quantile in range(len(tables.tolerance)):
        chance = (quantile + 0.5) / len(tables.tolerance)
        tables.tolerance[quantile] = math.exp2(-temperature * math.log2(chance)) + 1e-12


@kernel
def _round(
    children: np.ndarray,
    peak: float,
    survey: Survey,
    window: Window,
    tables: Tables,
    state: np.ndarray,
) -> None:
    """Cover the tree with windows, the first around a costly step, and anneal each."""
    steps = len(survey.order)
    first, first_score = 0, -math.inf
    for step in range(steps):
        window.slot[steps + 1 + step] = -1
        score = survey.log_flops[steps + 1 + step] + 6 * uniform(state)
        if score > first_score:
            first, first_score = step, score
    for step in range(steps):
        seed = steps + 1 + (first + step) % steps
        if window.slot[seed] >= 0:
            continue
        count = _grow(window, seed, children, survey, tables.levels, state)
        if count > 1:
            top = 0.0
            for slot in range(count):
                if survey.log_flops[window.node[slot]] > top:
                    top = survey.log_flops[window.node[slot]]
            sweeps = 2 + int(_SWEEPS * math.exp2((top - peak) / _FOCUS))
            root = _load(window, count, children, survey, tables)
            state[0] = _rotate(window, count, root, sweeps, tables, state[0])
            for slot in range(count):
                for side in range(2):
                    children[window.node[slot], side] = window.node[window.links[slot, side]]
        _release_bits(window)


@kernel
def _grow(
    window: Window,
    seed: int,
    children: np.ndarray,
    survey: Survey,
    levels: np.ndarray,
    state: np.ndarray,
) -> int:
    """Take free steps next to the window, at random, until it is full. Returns their number."""
    rim = window.rim
    rim[0] = seed
    waiting, count = 1, 0
    while waiting and count < len(window.links) // 2:
        pick = int(uniform(state) * waiting)
        node = rim[pick]
        waiting -= 1
        rim[pick] = rim[waiting]
        for side in range(2):
            child = children[node, side]
            for at in range(survey.spans[child, 0], survey.spans[child, 1]):
                index = survey.legs[at]
                needs_bit = window.bit[index] < 0 and levels[index] > 0
                if needs_bit and not _claim_bit(window, index, levels[index]):
                    return count
        window.slot[node] = count
        window.node[count] = node
        count += 1
        for side in range(3):
            neighbour = children[node, side] if side < 2 else survey.parent[node]
            if neighbour > len(survey.order) and window.slot[neighbour] < 0:
                rim[waiting] = neighbour
                waiting += 1
    return count


@kernel
def _claim_bit(window: Window, index: int, level: int) -> bool:
    for word in range(len(window.word_fill)):
        fill = window.word_fill[word]
        if fill == 0 or (fill < 64 and window.word_level[word] == level):
            window.word_level[word] = level
            window.word_fill[word] += 1
            window.bit[index] = 64 * word + fill
            window.owner[64 * word + fill] = index
            return True
    return False


@kernel
def _release_bits(window: Window) -> None:
    for word in range(len(window.word_fill)):
        for bit in range(64 * word, 64 * word + window.word_fill[word]):
            window.bit[window.owner[bit]] = -1
        window.word_fill[word] = 0


@kernel
def _load(window: Window, count: int, children: np.ndarray, survey: Survey, tables: Tables) -> int:
    """Copy the window's part of the tree into its slots. Returns the slot of its top step."""
    words = len(window.word_level)
    used = count
    root = count * (count - 1) // 2  # the sum of the steps' slots, less those that have a parent
    for slot in range(count):
        for side in range(2):
            child = children[window.node[slot], side]
            inner = window.slot[child]
            if 0 <= inner < count and window.node[inner] == child:
                root -= inner
            else:
                inner = used
                window.node[inner] = child
                used += 1
            window.links[slot, side] = inner
            window.links[inner, 2] = 2 * slot + side
    for slot in range(used):
        for word in range(words):
            window.sets[slot * words + word] = 0
        node = window.node[slot]
        for at in range(survey.spans[node, 0], survey.spans[node, 1]):
            bit = window.bit[survey.legs[at]]
            if bit >= 0:
                window.sets[slot * words + (bit >> 6)] |= 1 << (bit & 63)
    for slot in range(count):
        left, right = window.links[slot, 0] * words, window.links[slot, 1] * words
        own = slot * words
        packed = 0
        for at in range(0, words, WORDS):
            packed += weigh_pairing(
                window.sets, left + at, right + at, own + at, own + at, window.word_level, at
            )
        window.energy[slot, 0] = _look_up(tables.flops, packed)
        window.energy[slot, 1] = _look_up(tables.result, packed >> FIELD_BITS)
    return root


@kernel
def _look_up(table: np.ndarray, packed: int) -> float:
    level = packed & FIELD_MASK
    return table[np.uint64(level if level < len(table) else len(table) - 1)]


@kernel
def _rotate(
    window: Window,
    count: int,
    root: int,
    sweeps: int,
    tables: Tables,
    state: np.uint64,
) -> np.uint64:
    """Try a rotation at every step, `sweeps` times. Unsigned subscripts skip numba's wrapping.

    A move is judged by the ratio of the two steps' energy after and before, so that cheap parts of
    the tree are as well ordered as costly ones. Judging by the total gives much worse trees.
    """
    sets, links, energy, levels = window.sets, window.links, window.energy, window.word_level
    words = len(levels)
    for _ in range(sweeps):
        for step in range(count):
            if step == root:
                continue
            state = next_state(state)
            side = state >> np.uint64(63)
            tolerance = tables.tolerance[(state << np.uint64(1)) >> np.uint64(64 - QUANTILE_BITS)]
            place = links[step, 2] ^ 1
            parent, far_side = np.uint64(place >> 1), np.uint64(place & 1)
            moved, sibling = links[step, side], links[parent, far_side]
            a, c = links[step, side ^ np.uint64(1)] * words, sibling * words
            b, p = moved * words, (place >> 1) * words
            packed = weigh_pairing(sets, a, c, b, p, levels, 0)
            at = WORDS
            while at < words:
                packed += weigh_pairing(sets, a + at, c + at, b + at, p + at, levels, at)
                at += WORDS
            lower = _look_up(tables.flops, packed)
            upper = _look_up(tables.flops, packed >> FIELD_BITS)
            between = _look_up(tables.result, packed >> 2 * FIELD_BITS)
            before = energy[step, 0] + energy[step, 1] + energy[parent, 0]
            if lower + upper + between <= before * tolerance:
                at = 0
                while at < words:
                    store_pairing(sets, a + at, c + at, b + at, p + at, step * words + at)
                    at += WORDS
                links[step, side], links[parent, far_side] = sibling, moved
                links[sibling, 2], links[moved, 2] = 2 * step + np.int64(side), place
                energy[step, 0], energy[step, 1], energy[parent, 0] = lower, between, upper
    return state
