"""An upper bound on -ln Z: the free energy of a distribution that can be computed with.

Its cutset variables are independent, and the others are contracted exactly. Any such distribution
gives a bound, so that does not rest on how well it was chosen.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import xlogy

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import grow_forest
from tnbp.engine.relaxed.costs import CostNetwork, restrict, with_states
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.order import Ordering
from tnbp.engine.relaxed.relaxation import MiniBuckets
from tnbp.support.compiled.jit import kernel, kernel_step

_SWEEPS = 20
_STEPS_PER_ENTRY = 30


def certain(network: CostNetwork, states: Array) -> Array:
    """The probabilities that give one assignment all the weight."""
    return with_states(network, states).astype(np.float64)


def mean_field(network: CostNetwork, states: Array, effort: SearchEffort) -> Array:
    """Independent probabilities of low free energy, from an assignment of finite cost."""
    probabilities = certain(network, states)
    scratch = (
        np.empty(np.diff(network.offsets).max(initial=1)),
        np.empty(network.sizes.max(initial=1)),
    )
    for _ in range(_SWEEPS):
        effort.spend(_STEPS_PER_ENTRY * len(network.entries))
        _sweep(network, probabilities, *scratch)
    return probabilities


def free_energy(
    network: CostNetwork,
    probabilities: Array,
    ordering: Ordering,
    max_table: int,
    effort: SearchEffort,
) -> float:
    """With these probabilities on the cutset of an ordering that fits `max_table`."""
    is_cut = np.zeros(len(network.sizes), np.bool_)
    is_cut[ordering.cutset] = True
    used = is_cut.repeat(network.sizes) & (probabilities > 0)
    shares, entries = probabilities[used], network.entries.copy()
    constant = network.constant + shares @ network.unary[used] + xlogy(shares, shares).sum()
    _average_cutset(network, probabilities, is_cut, entries)
    unary = np.where(is_cut.repeat(network.sizes), 0.0, network.unary)
    averaged = network._replace(constant=constant, unary=unary, entries=entries)
    rest, kept = restrict(averaged, with_states(network, np.zeros_like(network.sizes), ~is_cut))
    order = np.searchsorted(kept.variables, ordering.variables[: ordering.fitted])
    return MiniBuckets(rest, grow_forest(rest, order, max_table), effort, hard=False).forward()


@kernel_step(inline=False)
def _average(
    network: CostNetwork, probabilities: Array, edge: int, table: Array, start: int
) -> None:
    """Replace each line of a factor's table along one axis by its mean."""
    factor, variable, stride = network.owners[edge], network.scopes[edge], network.strides[edge]
    end = start + network.offsets[factor + 1] - network.offsets[factor]
    first, size = network.firsts[variable], network.sizes[variable]
    for block in range(start, end, stride * size):
        for line in range(block, block + stride):
            mean = 0.0
            for state in range(size):
                if probabilities[first + state] > 0:
                    mean += probabilities[first + state] * table[line + state * stride]
            for state in range(size):
                table[line + state * stride] = mean


@kernel(allocates=False)
def _average_cutset(
    network: CostNetwork, probabilities: Array, is_cut: Array, entries: Array
) -> None:
    for edge in range(len(network.scopes)):
        if is_cut[network.scopes[edge]]:
            _average(network, probabilities, edge, entries, network.offsets[network.owners[edge]])


@kernel(allocates=False)
def _sweep(network: CostNetwork, probabilities: Array, table: Array, costs: Array) -> None:
    """Give each variable in turn the probabilities that are best, given the others'."""
    for variable in range(len(network.sizes)):
        first, size = network.firsts[variable], network.sizes[variable]
        for state in range(size):
            costs[state] = network.unary[first + state]
        for at in range(network.edge_starts[variable], network.edge_starts[variable + 1]):
            edge = network.edges[at]
            factor = network.owners[edge]
            for place in range(network.offsets[factor + 1] - network.offsets[factor]):
                table[place] = network.entries[network.offsets[factor] + place]
            for other in range(network.starts[factor], network.starts[factor + 1]):
                if other != edge:
                    _average(network, probabilities, other, table, 0)
            for state in range(size):
                costs[state] += table[state * network.strides[edge]]
        least, total = math.inf, 0.0
        for state in range(size):
            least = min(least, costs[state])
        for state in range(size):
            total += math.exp(least - costs[state])
        for state in range(size):
            probabilities[first + state] = math.exp(least - costs[state]) / total
