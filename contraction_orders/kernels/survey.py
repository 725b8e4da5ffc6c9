"""A tree as arrays, and the pass that finds the indices and the cost of each of its nodes.

Nodes below n are the inputs, node 2n - 2 is the root, and `children[node]` holds two nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from contraction_orders.compiled.jit import kernel


class Survey(NamedTuple):
    """The indices of node v are `legs[spans[v, 0]:spans[v, 1]]`; the inputs' never change."""

    spans: np.ndarray
    legs: np.ndarray
    counts: np.ndarray  # beside `legs`: how many inputs under the node have the index
    needed: np.ndarray  # the count at which an index is summed away
    tally: np.ndarray  # scratch, zero between uses
    order: np.ndarray  # the steps, each before its operands
    parent: np.ndarray
    log_flops: np.ndarray
    log_size: np.ndarray


class Goal(NamedTuple):
    """A node's energy is its flops, plus `write_weight` for each entry of its result.

    A result above `wall` (a log2 size) also pays 2^`stiffness` for each entry, and four times
    that for each doubling past the wall.
    """

    write_weight: float
    wall: float
    stiffness: float


@kernel
def take_survey(survey: Survey, children: np.ndarray, weights: np.ndarray) -> float:
    """Returns the log2 flops of the costliest step, or infinity if `legs` is too short.

    An index of weight zero is sliced.
    """
    spans, legs, counts, tally = survey.spans, survey.legs, survey.counts, survey.tally
    inputs = len(survey.order) + 1
    _order_steps(children, survey.order, survey.parent)
    for node in range(inputs):
        survey.log_size[node] = 0.0
        for at in range(spans[node, 0], spans[node, 1]):
            survey.log_size[node] += weights[legs[at]]
    end = spans[inputs - 1, 1]
    peak = 0.0
    for position in range(inputs - 2, -1, -1):
        node = survey.order[position]
        if end + len(tally) > len(legs):
            return math.inf
        for side in range(2):
            child = children[node, side]
            for at in range(spans[child, 0], spans[child, 1]):
                tally[legs[at]] += counts[at]
        spans[node, 0] = end
        involved = kept = 0.0
        for side in range(2):
            child = children[node, side]
            for at in range(spans[child, 0], spans[child, 1]):
                index = legs[at]
                if tally[index]:
                    involved += weights[index]
                    if tally[index] < survey.needed[index]:
                        kept += weights[index]
                        legs[end] = index
                        counts[end] = tally[index]
                        end += 1
                    tally[index] = 0
        spans[node, 1] = end
        survey.log_flops[node] = involved
        survey.log_size[node] = kept
        if involved > peak:
            peak = involved
    return peak


@kernel
def _order_steps(children: np.ndarray, order: np.ndarray, parent: np.ndarray) -> None:
    order[0] = len(children) - 1
    parent[order[0]] = -1
    found = 1
    for position in range(len(order)):
        for side in range(2):
            child = children[order[position], side]
            parent[child] = order[position]
            if child > len(order):
                order[found] = child
                found += 1


@kernel
def relative(log_value: float, peak: float) -> float:
    """2 to the power of the difference, clamped so that sums stay finite and non-zero."""
    exponent = log_value - peak
    return math.exp2(-900.0 if exponent < -900 else 900.0 if exponent > 900 else exponent)


@kernel
def result_energy(goal: Goal, log_size: float, peak: float) -> float:
    energy = goal.write_weight * relative(log_size, peak)
    if log_size > goal.wall:
        energy += relative(log_size + goal.stiffness + 2 * (log_size - goal.wall), peak)
    return energy
