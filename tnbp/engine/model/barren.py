"""Factors that drop out of a sum: they add up to a constant over variables that are theirs alone.

In a Bayesian network these are the conditional tables with no evidence or query below them.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable
from tnbp.engine.model.semirings import Array

# Sums that agree this closely differ by the rounding of their terms alone.
_ROUNDING = 1e-14


class Barren(NamedTuple):
    """A factor that was dropped, and the variables that went with it."""

    factor: Factor | ParityFactor
    own: tuple[Variable, ...]


class Pruned(NamedTuple):
    """A network with the same sum, and what was dropped from it, in turn."""

    factors: Sequence[Factor | ParityFactor]
    sizes: Mapping[Variable, int]
    dropped: list[Barren]


def drop_barren(
    factors: Sequence[Factor | ParityFactor],
    sizes: Mapping[Variable, int],
    needed: Collection[Variable],
) -> Pruned:
    """Drop such factors until none is left. The `needed` variables are never summed."""
    counts = Counter(chain.from_iterable([factor.variables for factor in factors]))
    counts.update(needed)
    lone = [variable for variable, count in counts.items() if count == 1 and variable not in needed]
    if not lone:
        return Pruned(factors, sizes, [])
    # Once one holder of a variable is left, the sum of the holders' positions is its position.
    holders: dict[Variable, int] = defaultdict(int)
    for position, factor in enumerate(factors):
        for variable in factor.variables:
            holders[variable] += position
    left, dropped, scales = dict(enumerate(factors)), [], []
    while lone:
        if not counts[variable := lone.pop()]:
            continue
        position = holders[variable]
        own = tuple([other for other in factors[position].variables if counts[other] == 1])
        if (total := _constant_sum(factors[position], own)) is None:
            continue
        dropped.append(Barren(left.pop(position), own))
        if abs(total - 1) > _ROUNDING:
            scales.append(Factor((), total))
        for other in factors[position].variables:
            counts[other] -= 1
            holders[other] -= position
            if counts[other] == 1 and other not in needed:
                lone.append(other)
    gone = {variable for barren in dropped for variable in barren.own}
    kept = {v: size for v, size in sizes.items() if v not in gone} if gone else sizes
    return Pruned([*left.values(), *scales], kept, dropped)


def _constant_sum(factor: Factor | ParityFactor, own: tuple[Variable, ...]) -> float | None:
    """The sum over `own`, if it is positive and the same whatever the other variables are."""
    if isinstance(factor, ParityFactor):
        return 2.0 ** (len(own) - 1) if len(own) < 1000 else None
    table = factor.table
    if table.dtype.kind == "c" or not 0 <= table.min() <= table.max() < 1e290:
        return None
    sums = np.add.reduce(table, tuple([factor.variables.index(variable) for variable in own]))
    least, greatest = float(sums.min()), float(sums.max())
    return greatest if least > 0 and greatest - least <= _ROUNDING * greatest else None


def draw_barren(
    dropped: Sequence[Barren],
    states: dict[Variable, Array],
    generator: np.random.Generator,
    count: int,
) -> None:
    """Add `count` states of the dropped variables to those of the others, parents first."""
    for factor, own in reversed(dropped):
        parents = [variable for variable in factor.variables if variable not in own]
        if isinstance(factor, ParityFactor):
            states.update(
                zip(own[1:], generator.integers(2, size=(len(own) - 1, count)), strict=True)
            )
            total = sum([states[v] for v in (*parents, *own[1:])], np.full(count, factor.parity))
            states[own[0]] = total % 2
            continue
        table = factor.table.transpose([factor.variables.index(v) for v in (*parents, *own)])
        rows = np.zeros(count, np.int64)
        for variable, size in zip(parents, table.shape, strict=False):
            rows = rows * size + states[variable]
        shape = table.shape[len(parents) :]
        cumulative = table.reshape(-1, np.prod(shape)).cumsum(axis=1)
        drawn = search_rows(cumulative, rows, generator.random(count))
        states.update(zip(own, np.unravel_index(drawn, shape), strict=True))


def search_rows(cumulative: Array, rows: Array, uniform: Array) -> Array:
    """Bisect each sample's row for the first sum past its draw, which is never a zero term."""
    target = uniform * cumulative[rows, -1]
    low, high = np.zeros_like(rows), np.full_like(rows, cumulative.shape[1] - 1)
    for _ in range((cumulative.shape[1] - 1).bit_length()):
        middle = (low + high) // 2
        past = cumulative[rows, middle] > target
        low, high = np.where(past, low, middle + 1), np.where(past, middle, high)
    return high
