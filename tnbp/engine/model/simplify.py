"""Simplification before any query: apply evidence, propagate zeros, drop one-state variables."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable
from tnbp.engine.model.semirings import Array
from tnbp.engine.model.step import Layout


@dataclass(frozen=True)
class Simplified:
    """A network over its free variables, which are numbered from zero and have 2 or more states.

    If zeros rule out every assignment, the parities include the contradiction `((), 1)`.
    """

    index: dict[Variable, int]
    sizes: list[int]
    tables: list[tuple[Layout, Array]]
    parities: list[tuple[Layout, int]]
    states: dict[Variable, Array]  # the states left to each variable that is fixed or has lost some

    def expand(self, variables: Sequence[Variable], table: Array, full: Array) -> Array:
        """Write a table over what is left of `variables` into the last axes of a full one."""
        kept: list[Array] = [np.arange(size) for size in full.shape]
        for axis, variable in enumerate(variables, full.ndim - len(variables)):
            kept[axis] = self.states.get(variable, kept[axis])
        full[np.ix_(*kept)] = table.reshape([len(states) for states in kept])
        return full

    def distributions(
        self, sizes: Mapping[Variable, int], flat: Array, *, zero: float, one: float
    ) -> dict[Variable, Array]:
        """A last axis for every variable, from those of the free variables laid end to end."""
        vectors, start = {}, 0
        for variable, size in sizes.items():
            end = start + (self.sizes[self.index[variable]] if variable in self.index else 0)
            vectors[variable] = own = flat[..., start:end]
            if variable in self.states:
                vectors[variable] = np.full((*flat.shape[:-1], size), zero)
                vectors[variable][..., self.states[variable]] = own if end > start else one
            start = end
        return vectors

    def originals(self, variables: Collection[Variable], chosen: Array) -> Array:
        """A row of states for each of `variables`, from a row for each free variable."""
        states = np.zeros((len(variables), *chosen.shape[1:]), np.int64)
        numbers = np.array([self.index.get(variable, -1) for variable in variables], np.int64)
        states[numbers >= 0] = chosen[numbers[numbers >= 0]]
        for place, variable in enumerate(variables):
            if variable in self.states:
                states[place] = self.states[variable][states[place]]
        return states

    def layout(self, variables: Sequence[Variable]) -> Layout:
        """The numbers of those of `variables` that are free."""
        return tuple([self.index[variable] for variable in variables if variable in self.index])


def simplify(
    factors: Sequence[Factor | ParityFactor],
    sizes: Mapping[Variable, int],
    evidence: Mapping[Variable, int],
    *,
    propagate_zeros: bool,
) -> Simplified:
    """The same sum of products over fewer variables and states."""
    states = {variable: np.zeros(1, np.intp) for variable, size in sizes.items() if size == 1}
    states.update({variable: np.array([state]) for variable, state in evidence.items()})
    if propagate_zeros and not _propagate(factors, states):
        return Simplified({}, [], [], [((), 1)], {v: np.zeros(1, np.intp) for v in sizes})
    left = {v: len(states[v]) if v in states else size for v, size in sizes.items()}
    free = [variable for variable, size in left.items() if size > 1]
    index = {variable: number for number, variable in enumerate(free)}
    simplified = Simplified(index, [left[variable] for variable in free], [], [], states)
    for factor in factors:
        scope = factor.variables
        layout = tuple([index[variable] for variable in scope if variable in index])
        if isinstance(factor, Factor):
            table = _restrict(factor.table, scope, states).squeeze() if states else factor.table
            simplified.tables.append((layout, table))
        elif (parity := _residual_parity(factor, states)) or layout:
            simplified.parities.append((layout, parity))
    return simplified


def _restrict(table: Array, variables: Sequence[Variable], states: dict[Variable, Array]) -> Array:
    for axis, variable in enumerate(variables):
        if variable in states:
            table = table.take(states[variable], axis)
    return table


def _residual_parity(factor: ParityFactor, states: dict[Variable, Array]) -> int:
    """The parity left to the free bits. A bit that has lost a state is fixed."""
    return (factor.parity + sum([int(states[v][0]) for v in factor.variables if v in states])) % 2


def _propagate(factors: Sequence[Factor | ParityFactor], states: dict[Variable, Array]) -> bool:
    """Remove the states that some factor is zero on throughout. False if a variable has none."""
    queue = deque(
        number
        for number, factor in enumerate(factors)
        if isinstance(factor, ParityFactor) or np.count_nonzero(factor.table) < factor.table.size
    )
    watchers = defaultdict(list)
    for number in queue:
        for variable in factors[number].variables:
            watchers[variable].append(number)
    queued = set(queue)
    while queue:
        number = queue.popleft()
        factor = factors[number]
        if isinstance(factor, Factor):
            narrowed = _supported_states(factor, states)
        else:
            narrowed = _forced_bit(factor, states)
        if narrowed is None:
            return False
        states.update(narrowed)
        for variable in narrowed:
            queue.extend([other for other in watchers[variable] if other not in queued])
            queued.update(watchers[variable])
        queued.remove(number)
    return True


def _supported_states(
    factor: Factor, states: dict[Variable, Array]
) -> dict[Variable, Array] | None:
    support = np.nonzero(np.atleast_1d(_restrict(factor.table, factor.variables, states)))
    if not support[0].size:
        return None
    narrowed = {}
    for variable, size, used in zip(factor.variables, factor.shape, support, strict=False):
        before = states[variable] if variable in states else np.arange(size)
        kept = np.bincount(used).nonzero()[0]
        if len(kept) < len(before):
            narrowed[variable] = before[kept]
    return narrowed


def _forced_bit(
    factor: ParityFactor, states: dict[Variable, Array]
) -> dict[Variable, Array] | None:
    free = [variable for variable in factor.variables if variable not in states]
    if len(free) > 1:
        return {}
    parity = _residual_parity(factor, states)
    return {free[0]: np.array([parity])} if free else None if parity else {}
