"""Weighted mini-buckets: a bound on the least cost or on -ln Z, and belief propagation.

If the weights of each variable's copies add up to one, and their shifts to its own cost, Hölder's
inequality makes a forward pass a bound (Liu and Ihler, 2011). That holds for any weights and
shifts, so the bound does not rest on how well they were chosen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.clusters import Forest, copies_of, steps_of
from tnbp.engine.relaxed.costs import CostNetwork, assemble, starts_of
from tnbp.engine.relaxed.effort import STEPS_PER_CALL, SearchEffort
from tnbp.engine.relaxed.passes import (
    BLOCK,
    ClusterTables,
    decode,
    pass_backward,
    pass_forward,
    write_excesses,
)

SOFT_STEPS = 4
"""How many times the work of a pass of minima is that of a pass of sums."""

_ROUNDING = 1e-15  # of a shift, in the sums that it enters
_FIRST_STEP, _LONGER, _SHORTER, _MOMENTUM = 0.5, 1.05, 0.7, 0.8
_LEAST_WEIGHT = 1e-3
_STEPS_PER_PYTHON_CALL = 50_000


class MiniBuckets:
    """Messages over a forest of clusters.

    Attributes:
        hard: Whether the passes take minima, and not sums.
        is_exact: Whether no variable has copies.
    """

    def __init__(
        self, network: CostNetwork, forest: Forest, effort: SearchEffort, *, hard: bool
    ) -> None:
        self._network, self._forest, self._effort, self.hard = network, forest, effort, hard
        self._copies, self.is_exact = np.diff(forest.buckets), not copies_of(forest)
        sizes, factors = network.sizes[forest.variables], len(network.starts) - 1
        firsts, largest = starts_of(sizes), int(forest.volumes.max(initial=1))
        shares = 1 / self._copies.repeat(self._copies)
        # The network's number for each state of each copy.
        self._states = np.arange(firsts[-1]) + (
            network.firsts[forest.variables] - firsts[:-1]
        ).repeat(sizes)
        entries = np.empty(forest.offsets[-1])
        entries[: len(network.entries)] = network.entries
        self._tables = ClusterTables(
            unary=network.unary,
            unary_firsts=network.firsts,
            entries=entries,
            backward=np.zeros(len(entries)),
            weights=np.ones(len(sizes)) if hard else shares,
            entropies=np.zeros(len(sizes)),
            firsts=firsts,
            shifts=network.unary[self._states] * shares.repeat(sizes),
            moves=np.zeros(firsts[-1]),
            beliefs=np.zeros(firsts[-1]),
            joint=np.empty(largest),
            sums=np.empty(largest),
            inner=np.empty(min(largest, BLOCK * int(sizes.max(initial=1))), np.uint64),
            outer=np.empty(largest // BLOCK + 1, np.uint64),
            strides=np.zeros(len(network.sizes), np.int64),
        )
        self._roots = forest.offsets[factors:-1][np.diff(forest.starts[factors:]) == 0]
        self._steps = steps_of(forest)
        cuts = np.flatnonzero(np.diff(self._steps[:-1] // STEPS_PER_CALL)) + 1
        ends = [0, *cuts.tolist(), len(self._copies)]
        self._ranges = list(pairwise(ends))

    def _pay(self, start: int, end: int) -> None:
        steps = int(self._steps[end] - self._steps[start]) * (1 if self.hard else SOFT_STEPS)
        self._effort.spend(steps + _STEPS_PER_PYTHON_CALL)

    def forward(self, step: float = 0.0, momentum: float = 0.0, *, loopy: bool = False) -> float:
        """Eliminate, while moving the copies by a step towards agreement. Returns the bound."""
        self._tables.moves[:] *= momentum
        for start, end in self._ranges:
            self._pay(start, end)
            pass_forward(self._forest, self._tables, start, end, self.hard, step, loopy)
        return self._bound()

    def _bound(self) -> float:
        return float(self._network.constant[0] + self._tables.entries[self._roots].sum())

    def ascend(self, patience: int, least_gain: Callable[[], float]) -> Iterator[float]:
        """Yield the bound of each pair of passes, until so many in a row gain too little.

        The passes then stand at the best bound. A step that lowers the bound is shortened.
        """
        tables, step, momentum, idle = self._tables, _FIRST_STEP, 0.0, 0
        last = best = mark = -math.inf
        while idle < patience:
            bound = self.forward(step, momentum) - self.rounding()
            if bound < math.inf:
                self.backward()
            yield bound
            if bound == math.inf or self.is_exact:
                return
            if bound > best:
                best, kept = bound, (tables.shifts.copy(), tables.weights.copy())
            mark, idle = (best, 0) if best > mark + least_gain() else (mark, idle + 1)
            step = step * _SHORTER if bound < last else min(step * _LONGER, 1.0)
            momentum, last = _MOMENTUM * (bound >= last), bound
            if not self.hard:
                self._reweigh(step)
        tables.shifts[:], tables.weights[:] = kept
        bound = self.forward() - self.rounding()
        self.backward()
        yield bound

    def propagate(self, damping: float) -> Iterator[float]:
        """Belief propagation between the copies. Yields how far each iteration moved a message.

        It ends if the clusters are exact, and yields NaN if they rule out every assignment.
        """
        tables = self._tables
        tables.weights[:], tables.backward[:] = 1.0, 0.0
        while True:
            before = np.exp(-np.maximum(tables.shifts, 0.0))
            if self.forward(1 - damping, loopy=True) == math.inf:
                yield math.nan
                return
            self.backward()
            if self.is_exact:
                yield 0.0
                return
            yield float(np.abs(np.exp(-np.maximum(tables.shifts, 0.0)) - before).max())

    def rounding(self) -> float:
        """How far shifts that have grown beyond the costs may have moved the bound."""
        shifts = self._tables.shifts
        return _ROUNDING * float(np.abs(shifts).sum(where=shifts < math.inf))

    def factor_tables(self, first: int) -> tuple[Array, Array]:
        """The entries of the factors from one on, which may be changed, and their messages back."""
        places = slice(self._network.offsets[first], self._network.offsets[-1])
        return self._tables.entries[places], self._tables.backward[places]

    def backward(self, first_heard: int | None = None) -> None:
        """Find the beliefs, after a forward pass whose bound is finite.

        The factors from `first_heard` on get a message back, as every cluster does.
        """
        first_heard = len(self._network.starts) - 1 if first_heard is None else first_heard
        for start, end in reversed(self._ranges):
            self._pay(start, end)
            pass_backward(self._forest, self._tables, start, end, self.hard, first_heard)

    def decode(self) -> Array:
        """After a forward pass: a good assignment, and the best if no variable has copies."""
        states = np.zeros(len(self._network.sizes), np.int64)
        decode(self._forest, self._tables, states)
        return states

    def excesses(self) -> Array:
        """After hard passes both ways: by how much each state raises the bound, at least."""
        excesses = np.zeros(len(self._network.unary))
        np.maximum.at(excesses, self._states, self._tables.beliefs)
        return excesses

    def beliefs(self) -> Array:
        """After passes both ways: each state's cost in the belief of its copies, on average."""
        shares = (1 / self._copies).repeat(self._copies).repeat(np.diff(self._tables.firsts))
        return np.bincount(self._states, shares * self._tables.beliefs, len(self._network.unary))

    def reparametrised(self) -> CostNetwork:
        """After a hard forward pass: the same costs, as the bound and a factor for each cluster."""
        forest, tables, network = self._forest, self._tables, self._network
        messages = forest.starts[len(network.starts) - 1 :] - len(network.scopes)
        # In a joint table the cluster's own variable is fastest, so the scopes are read backwards.
        scopes = np.insert(forest.scopes[len(network.scopes) :], messages[:-1], forest.variables)
        starts, entries = starts_of(np.diff(messages)[::-1] + 1), np.empty(forest.volumes.sum())
        write_excesses(forest, tables, entries)
        bound = self._bound() - self.rounding()
        unary = np.zeros(len(network.unary))
        return assemble(bound, network.sizes, unary, starts, scopes[::-1].copy(), entries)

    def _reweigh(self, step: float) -> None:
        """After soft passes both ways: move weight to the copies that have the least entropy."""
        weights, entropies, starts = (
            self._tables.weights,
            self._tables.entropies,
            self._forest.buckets[:-1],
        )
        mean = np.add.reduceat(weights * entropies, starts).repeat(self._copies)
        moved = np.maximum(weights * np.exp(-step * (entropies - mean)), _LEAST_WEIGHT)
        weights[:] = moved / np.add.reduceat(moved, starts).repeat(self._copies)

    def bethe_estimate(self) -> float:
        """After belief propagation: its estimate of the least cost, or of -ln Z."""
        tables, network = self._tables, self._network
        is_possible = tables.beliefs < math.inf
        heard = np.subtract(
            tables.beliefs, tables.shifts, np.full(len(is_possible), math.inf), where=is_possible
        )
        costs = network.unary + np.bincount(self._states, heard, len(network.unary))
        return self._bound() + float(soft_minima(costs, network.firsts, hard=self.hard).sum())


def soft_minima(costs: Array, firsts: Array, *, hard: bool) -> Array:
    """For each variable, the least cost of its states, or -ln Σ exp(-cost)."""
    return np.asarray(-(np.maximum if hard else np.logaddexp).reduceat(-costs, firsts[:-1]))
