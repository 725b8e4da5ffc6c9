"""A network as flat arrays of costs, which are negative logarithms, and its restrictions."""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.factors import parity_table
from tnbp.engine.model.semirings import MIN_PLUS, Array
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.planning.chains import expand_parities
from tnbp.support.compiled.jit import kernel, kernel_step

# Propagation that stops early only leaves some states that could have gone.
_MOST_PROPAGATIONS = 64


class CostNetwork(NamedTuple):
    """An assignment costs `constant`, plus its states' `unary`, plus an entry of each factor.

    An edge is a place in `scopes`. After `restrict`, every variable has two or more states,
    every factor has two or more variables and a scope of its own, and no cost is negative.
    """

    constant: Array  # one number
    sizes: Array
    firsts: Array  # variable v has the states `firsts[v] : firsts[v + 1]`
    unary: Array
    starts: Array  # factor f has the edges `starts[f] : starts[f + 1]`
    scopes: Array
    strides: Array  # of each edge in its factor's table
    owners: Array  # the factor of each edge
    offsets: Array  # of each factor's table in `entries`
    entries: Array
    edge_starts: Array  # variable v has the edges `edges[edge_starts[v] : edge_starts[v + 1]]`
    edges: Array


class Restriction(NamedTuple):
    """How the states of a restricted network stand in the one that it came from."""

    variables: Array  # the old number of each variable
    firsts: Array
    states: Array  # the old number of each state, within its variable
    fixed: Array  # a state for each old variable, which counts for those that are gone

    def widen(self, states: Array) -> Array:
        """The old network's assignment."""
        old = self.fixed.copy()
        old[self.variables] = self.states[self.firsts[:-1] + states]
        return old

    def narrow(self, states: Array) -> Array:
        """The new network's assignment, from an old one whose states were all kept."""
        kept = self.states == states[self.variables].repeat(np.diff(self.firsts))
        return np.asarray(np.flatnonzero(kept) - self.firsts[:-1])


def starts_of(lengths: Array) -> Array:
    """Where each of some runs begins, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def assemble(
    constant: float, sizes: Array, unary: Array, starts: Array, scopes: Array, entries: Array
) -> CostNetwork:
    """A network from the scopes and the tables of its factors, each laid end to end."""
    owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
    strides, offsets = np.empty_like(scopes), np.zeros_like(starts)
    edge_starts, edges = starts_of(np.bincount(scopes, minlength=len(sizes))), np.empty_like(scopes)
    network = CostNetwork(
        np.array([constant]), sizes, starts_of(sizes), unary, starts, scopes,
        strides, owners, offsets, entries, edge_starts, edges,
    )  # fmt: skip
    _index(network, edge_starts.copy())
    return network


def cost_network(network: Simplified) -> tuple[CostNetwork, Restriction]:
    """The costs of a network. The bits past its own variables are running parities.

    Raises:
        InputError: If a table is negative or complex.
    """
    chains = expand_parities(network.parities, len(network.sizes))
    tables = network.tables + [(bits, parity_table(len(bits), odd)) for bits, odd in chains.links]
    layouts = [layout for layout, _ in tables]
    sizes = np.array([*network.sizes, *[2] * chains.added], np.int64)
    entries = MIN_PLUS.lift(np.concatenate([np.zeros(0), *[t for _, t in tables]], axis=None))
    starts = starts_of(np.fromiter(map(len, layouts), np.int64, len(layouts)))
    scopes = np.fromiter(chain.from_iterable(layouts), np.int64)
    whole = assemble(0.0, sizes, np.zeros(sizes.sum()), starts, scopes, np.asarray(entries))
    return restrict(whole, supported(whole, np.ones(len(whole.unary), np.bool_)))


def supported(network: CostNetwork, alive: Array, below: float = math.inf) -> Array:
    """Clear the living states that some factor leaves no way to cost less than `below`.

    A finite limit needs a network with no negative cost.
    """
    alive &= network.unary < below - network.constant[0] if network.constant[0] < below else False
    scratch = np.empty(_largest_table(network), np.int64), np.empty(_largest_table(network))
    changed = np.zeros(len(network.sizes), np.int64)
    if alive.any():
        _propagate(network, alive, below - network.constant[0], changed, *scratch)
    return alive


def restrict(network: CostNetwork, alive: Array) -> tuple[CostNetwork, Restriction]:
    """The network over the living states. A variable that has one state left is gone.

    If a variable has none, the result is an empty network of infinite cost.
    """
    owners = np.arange(len(network.sizes)).repeat(network.sizes)
    counts = np.bincount(owners[alive], minlength=len(network.sizes))
    fixed = np.zeros(len(counts), np.int64)
    if not counts.all():
        none = np.zeros(0, np.int64)
        empty = assemble(math.inf, none, np.zeros(0), starts_of(none), none, np.zeros(0))
        return empty, Restriction(none, empty.firsts, none, fixed)
    variables, is_free = np.flatnonzero(counts > 1), (counts > 1)[owners]
    kept, held = np.flatnonzero(alive & is_free), np.flatnonzero(alive & ~is_free)
    fixed[owners[held]] = held - network.firsts[owners[held]]
    sizes, factors = counts[variables], len(network.starts)
    firsts = starts_of(sizes)
    restriction = Restriction(variables, firsts, kept - network.firsts[owners[kept]], fixed)
    draft = _Draft(
        constant=network.constant + network.unary[held].sum(),
        unary=network.unary[kept],
        starts=np.zeros(factors + 1, np.int64),
        scopes=np.empty(len(network.scopes), np.int64),
        offsets=np.zeros(factors + 1, np.int64),
        entries=np.empty(len(network.entries)),
        numbers=np.where(counts > 1, np.cumsum(counts > 1) - 1, -1),
        slots=np.full(2 << factors.bit_length(), -1, np.int64),
        strides=np.empty(len(counts), np.int64),
        places=np.empty(_largest_table(network), np.int64),
    )
    count = _restrict(network, restriction, draft)
    starts, entries = draft.starts[: count + 1], draft.entries[: draft.offsets[count]].copy()
    scopes = draft.scopes[: starts[-1]]
    return assemble(draft.constant[0], sizes, draft.unary, starts, scopes, entries), restriction


def with_states(network: CostNetwork, states: Array, free: Array | None = None) -> Array:
    """The mask of an assignment's states, and of all states of the `free` variables."""
    alive = np.zeros(len(network.unary), np.bool_) if free is None else free.repeat(network.sizes)
    alive[network.firsts[:-1] + states] = True
    return alive


def cost_of(network: CostNetwork, states: Array) -> float:
    """What an assignment costs."""
    places = np.add.reduceat(states[network.scopes] * network.strides, network.starts[:-1])
    entries = network.entries[network.offsets[:-1] + places]
    unary = network.unary[network.firsts[:-1] + states]
    return float(network.constant[0] + unary.sum() + entries.sum())


def magnitude(network: CostNetwork) -> float:
    """The most that an assignment of finite cost can pay above the constant."""
    runs = (network.unary, network.firsts), (network.entries, network.offsets)
    finite = [np.maximum.reduceat(np.where(c < np.inf, c, 0), at[:-1]).sum() for c, at in runs]
    return float(sum(finite))


def _largest_table(network: CostNetwork) -> int:
    return int(np.diff(network.offsets).max(initial=1))


@kernel(allocates=False)
def _index(network: CostNetwork, filled: Array) -> None:
    for factor in range(len(network.starts) - 1):
        volume = 1
        for edge in range(network.starts[factor + 1] - 1, network.starts[factor] - 1, -1):
            variable = network.scopes[edge]
            network.strides[edge], network.edges[filled[variable]] = volume, edge
            volume *= network.sizes[variable]
            filled[variable] += 1
        network.offsets[factor + 1] = network.offsets[factor] + volume


@kernel_step
def _list_entries(network: CostNetwork, alive: Array, edge: int, places: Array, sums: Array) -> int:
    """The places and unary costs of the living states of a factor's other variables."""
    factor, count = network.owners[edge], 1
    places[0], sums[0] = network.offsets[factor], 0.0
    for other in range(network.starts[factor], network.starts[factor + 1]):
        if other == edge:
            continue
        first, size = network.firsts[network.scopes[other]], network.sizes[network.scopes[other]]
        living = 0
        for state in range(size):
            living += alive[first + state]
        block = living
        for state in range(size):
            if alive[first + state]:
                block -= 1  # the first block is read by all, so it is written last
                for at in range(count):
                    places[block * count + at] = places[at] + state * network.strides[other]
                    sums[block * count + at] = sums[at] + network.unary[first + state]
        count *= living
    return count


@kernel(allocates=False)
def _propagate(
    network: CostNetwork, alive: Array, limit: float, changed: Array, places: Array, sums: Array
) -> None:
    """`changed` has the last sweep in which each variable lost a state. Sweeps alternate."""
    factors = len(network.starts) - 1
    for sweep in range(1, _MOST_PROPAGATIONS):
        is_settled = True
        for step in range(factors):
            factor, latest = step if sweep % 2 else factors - 1 - step, 0
            for edge in range(network.starts[factor], network.starts[factor + 1]):
                latest = max(latest, changed[network.scopes[edge]])
            if latest < sweep - 1:
                continue
            for edge in range(network.starts[factor], network.starts[factor + 1]):
                variable = network.scopes[edge]
                count, first = (
                    _list_entries(network, alive, edge, places, sums),
                    network.firsts[variable],
                )
                for state in range(network.sizes[variable]):
                    if not alive[first + state]:
                        continue
                    at, own = 0, state * network.strides[edge]
                    left = limit - network.unary[first + state]
                    while at < count and network.entries[places[at] + own] + sums[at] >= left:
                        at += 1
                    if at == count:
                        alive[first + state], changed[variable], is_settled = False, sweep, False
        if is_settled:
            return


class _Draft(NamedTuple):
    """The restricted network as it is written, and scratch."""

    constant: Array
    unary: Array
    starts: Array
    scopes: Array
    offsets: Array
    entries: Array
    numbers: Array  # the new number of each old variable, or -1
    slots: Array  # a hash table of the new factors, by their scopes
    strides: Array  # of each new variable in the old table at hand
    places: Array


@kernel_step
def _find_twin(draft: _Draft, start: int, end: int, count: int) -> int:
    """The factor that has the scope written from `start` to `end`, or else `count`."""
    slot = 0
    for edge in range(start, end):
        slot = (slot + draft.scopes[edge] + 1) * 0x2545F4914F6CDD1D
    slot >>= 24
    while True:
        slot = (slot + 1) & (len(draft.slots) - 1)
        twin = draft.slots[slot]
        if twin < 0:
            draft.slots[slot] = count
            return count
        if draft.starts[twin + 1] - draft.starts[twin] == end - start:
            at = 0
            while (
                start + at < end
                and draft.scopes[draft.starts[twin] + at] == draft.scopes[start + at]
            ):
                at += 1
            if start + at == end:
                return int(twin)


@kernel_step
def _copy_factor(
    network: CostNetwork, kept: Restriction, draft: _Draft, factor: int, count: int
) -> int:
    """Add what is left of a factor to the draft. Returns the draft's number of factors."""
    start = end = draft.starts[count]
    places, volume = draft.places, 1
    places[0] = network.offsets[factor]
    for edge in range(network.starts[factor], network.starts[factor + 1]):
        variable = draft.numbers[network.scopes[edge]]
        if variable < 0:
            places[0] += kept.fixed[network.scopes[edge]] * network.strides[edge]
            continue
        at, end, draft.strides[variable] = end, end + 1, network.strides[edge]
        while at > start and draft.scopes[at - 1] > variable:
            draft.scopes[at], at = draft.scopes[at - 1], at - 1
        draft.scopes[at] = variable
    for edge in range(end - 1, start - 1, -1):
        variable = draft.scopes[edge]
        first, size = kept.firsts[variable], kept.firsts[variable + 1] - kept.firsts[variable]
        for state in range(size - 1, -1, -1):
            step = kept.states[first + state] * draft.strides[variable]
            for at in range(volume):
                places[state * volume + at] = places[at] + step
        volume *= size
    target, offset = draft.constant, 0
    if end == start + 1:
        target, offset = draft.unary, kept.firsts[draft.scopes[start]]
    elif end > start:
        twin = _find_twin(draft, start, end, count)
        target, offset = draft.entries, draft.offsets[twin]
        if twin == count:
            count += 1
            draft.starts[count], draft.offsets[count] = end, offset + volume
            for at in range(volume):
                target[offset + at] = 0.0
    for at in range(volume):
        target[offset + at] += network.entries[places[at]]
    return count


@kernel_step(inline=False)
def _take_least(costs: Array, start: int, end: int, run: int, gap: int) -> float:
    """Subtract their least from runs of costs that begin `gap` apart, and return it."""
    least = math.inf
    for first in range(start, end, gap):
        for at in range(first, first + run):
            least = min(least, costs[at])
    if least != 0:
        for first in range(start, end, gap):
            for at in range(first, first + run):
                costs[at] = costs[at] - least if least < math.inf else 0.0
    return least


@kernel(allocates=False)
def _restrict(network: CostNetwork, kept: Restriction, draft: _Draft) -> int:
    """Returns the number of factors. One that is a sum of unary costs is none."""
    drafted = count = 0
    for factor in range(len(network.starts) - 1):
        drafted = _copy_factor(network, kept, draft, factor, drafted)
    end = last = 0
    for factor in range(drafted):
        start, end, first, last = end, draft.starts[factor + 1], last, draft.offsets[factor + 1]
        stride = last - first
        for edge in range(start, end):
            own, gap = kept.firsts[draft.scopes[edge]], stride
            stride //= kept.firsts[draft.scopes[edge] + 1] - own
            for state in range(gap // stride):
                at = first + state * stride
                draft.unary[own + state] += _take_least(draft.entries, at, last, stride, gap)
        highest = 0.0
        for at in range(first, last):
            highest = max(highest, draft.entries[at])
        if highest > 0:
            for at in range(end - start):
                draft.scopes[draft.starts[count] + at] = draft.scopes[start + at]
            for at in range(last - first):
                draft.entries[draft.offsets[count] + at] = draft.entries[first + at]
            draft.starts[count + 1] = draft.starts[count] + end - start
            draft.offsets[count + 1] = draft.offsets[count] + last - first
            count += 1
    for variable in range(len(kept.variables)):
        first, last = kept.firsts[variable], kept.firsts[variable + 1]
        draft.constant[0] += _take_least(draft.unary, first, last, last - first, last - first)
    return count
