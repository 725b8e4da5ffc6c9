"""Exact re-optimisation of small connected groups of steps."""

import math
from typing import NamedTuple

import numpy as np

from contraction_orders import subsets as interpreted
from contraction_orders.compiled.jit import kernel
from contraction_orders.kernels.random import uniform
from contraction_orders.kernels.survey import Goal, Survey, relative, result_energy, take_survey

OPERANDS = 8
_RELEVANT = 16.0  # steps this many bits below the costliest are left alone
_MOST_BITS = 900.0

sum_over_subsets = kernel(interpreted.sum_over_subsets)
find_splits = kernel(interpreted.find_splits)


class Subtree(NamedTuple):
    """The tables of `exact`, over the subsets of a group's operands."""

    steps: np.ndarray
    operands: np.ndarray
    subsets: np.ndarray  # beside `steps`: the operands under each
    taken: np.ndarray  # for a node: whether this pass has used it
    within: np.ndarray
    shrink: np.ndarray
    touched: np.ndarray
    extra: np.ndarray
    cost: np.ndarray
    split: np.ndarray


@kernel
def reoptimise(
    children: np.ndarray,
    weights: np.ndarray,
    goal: Goal,
    survey: Survey,
    group: Subtree,
    state: np.ndarray,
) -> None:
    """Cover the costly steps with disjoint random groups, and give each its best order."""
    peak = take_survey(survey, children, weights)
    if peak == math.inf:
        return
    for node in range(len(children)):
        group.taken[node] = node <= len(survey.order)
    for position in range(len(survey.order)):
        top = survey.order[position]
        if group.taken[top] or survey.log_flops[top] < peak - _RELEVANT or uniform(state) < 0.3:
            continue
        count = _gather(group, top, children, survey, state)
        if count > 2 and _fill_tables(group, count, weights, goal, peak, survey):
            tables = (group.touched, group.shrink, group.extra, group.cost, group.split)
            find_splits(*tables, 0, 1 << count)
            _rebuild(group, count, children)


@kernel
def _gather(
    group: Subtree, top: int, children: np.ndarray, survey: Survey, state: np.ndarray
) -> int:
    """Open up operands below `top`, mostly the costly ones. Returns the number of operands."""
    group.operands[0] = top
    count = 1
    while count < OPERANDS:
        pick, pick_score = -1, -math.inf
        for at in range(count):
            score = survey.log_flops[group.operands[at]] + 8 * uniform(state)
            if not group.taken[group.operands[at]] and score > pick_score:
                pick, pick_score = at, score
        if pick < 0:
            break
        node = group.operands[pick]
        group.taken[node] = True
        group.steps[count - 1] = node
        group.operands[pick], group.operands[count] = children[node, 0], children[node, 1]
        count += 1
    return count


@kernel
def _fill_tables(
    group: Subtree, count: int, weights: np.ndarray, goal: Goal, peak: float, survey: Survey
) -> bool:
    """False if the numbers would not fit a float."""
    spans, legs, masks = survey.spans, survey.legs, survey.tally
    full = (1 << count) - 1
    for subset in range(len(group.within)):
        group.within[subset] = group.shrink[subset] = 0.0
    for operand in range(count + 1):
        node = group.operands[operand] if operand < count else group.steps[0]
        for at in range(spans[node, 0], spans[node, 1]):
            masks[legs[at]] |= 1 << operand
    for operand in range(count):
        for at in range(spans[group.operands[operand], 0], spans[group.operands[operand], 1]):
            mask = masks[legs[at]]
            if mask:
                group.within[mask & full] += weights[legs[at]]
                if mask <= full:
                    group.shrink[mask] += weights[legs[at]]
                masks[legs[at]] = 0
    sum_over_subsets(group.within)
    sum_over_subsets(group.shrink)
    for subset in range(full + 1):
        touched = group.within[full] - group.within[full ^ subset]
        group.touched[subset] = relative(touched, peak)
        group.extra[subset] = result_energy(goal, touched - group.shrink[subset], peak)
        group.shrink[subset] = math.exp2(-group.shrink[subset])
    return group.within[full] < _MOST_BITS


@kernel
def _rebuild(group: Subtree, count: int, children: np.ndarray) -> None:
    """Write the best splits into the tree, reusing the group's nodes."""
    group.subsets[0] = (1 << count) - 1
    used = 1
    for step in range(count - 1):
        for side in range(2):
            part = group.split[group.subsets[step]] ^ (side * group.subsets[step])
            if part & (part - 1):
                group.subsets[used] = part
                children[group.steps[step], side] = group.steps[used]
                used += 1
            for operand in range(count):
                if part == 1 << operand:
                    children[group.steps[step], side] = group.operands[operand]
