"""A compressed contraction, planned once and run on many sets of tables."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tnbp.engine.compressed.boundary import APPLY, Boundary, Scratch, advance
from tnbp.engine.compressed.line import Scope
from tnbp.engine.compressed.route import route_sweep
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, format_bytes
from tnbp.support.errors import TooCostlyError

# Part-way through a pass the boundary has a step, and a cut there loses far more than one made
# after the pass. So a pass cuts to a wider bond, and the way back cuts to the bond asked for.
_HEADROOM = 1.5
_FLOPS_PER_SPLIT = 12  # times the block's states and the cube of the bond


class Totals(NamedTuple):
    """One row for each set of tables. The result is ``values * exp(scales)``."""

    values: np.ndarray  # over the states of the open variables; of norm one, or zero
    scales: np.ndarray
    discarded: np.ndarray  # the sum, over all cuts, of the share of squared norm that was lost


class CompressedPlan:
    """The sweep of a network in which every variable has a factor.

    Attributes:
        bond: The largest bond: `max_bond`, or less if no cut can need that much.
        swaps: How often two sites change places. A planar network needs few or none.
        flops, memory: Estimates for one set of tables, and for one thread in bytes.
    """

    def __init__(
        self,
        scopes: Sequence[Scope],
        sizes: Sequence[int],
        output: Sequence[int],
        max_bond: int,
        limits: Limits = DEFAULT_LIMITS,
        *,
        most_swaps: float = math.inf,
        backwards: bool = False,
    ) -> None:
        line = route_sweep(scopes, sizes, output, most_swaps, backwards)
        self._program = line.program()
        enough = math.isqrt(line.most_on_line)
        self.bond, wide = min(max_bond, enough), min(math.ceil(_HEADROOM * max_bond), enough)
        self._bonds = self.bond, wide
        self.swaps = line.swaps
        self.flops = _FLOPS_PER_SPLIT * line.split_states * wide**3
        self._entries = sum(2 if s.by_parity else line.states(s.variables) for s in scopes)
        self._outputs = line.states(output)
        self._sites = line.longest, max(sizes, default=1) * wide**2
        self._block = min(line.most_states * wide**2, line.most_on_line)
        self.memory = 8 * (2 * math.prod(self._sites) + 7 * self._block)
        if self.memory > limits.memory or self.flops > limits.flops:
            raise TooCostlyError(
                f"a bond of {self.bond} needs {format_bytes(self.memory)} and 2^"
                f"{math.log2(self.flops + 1):.1f} flops, and the limits are "
                f"{format_bytes(limits.memory)} and 2^{math.log2(limits.flops):.1f}: lower max_bond"
            )

    @cached_property
    def turns(self) -> np.ndarray:
        """For each entry of the tables, the step that reads it."""
        program = self._program
        applications = np.flatnonzero(program.steps[:, 0] == APPLY)
        turns = np.full(self._entries, len(program.steps))
        turns[program.entries] = np.repeat(applications, np.diff(program.starts[:, 1]))
        return turns

    def run(self, tables: np.ndarray, stop: np.ndarray) -> Totals:
        """Contract each row of `tables`, which holds the factors' tables end to end.

        Neighbouring rows share the steps before the first entry in which they differ.
        """
        tables, end = np.require(tables, np.float64, ["C", "W"]), len(self._program.steps)
        count = len(tables)
        totals = Totals(np.zeros((count, self._outputs)), np.zeros(count), np.zeros(count))
        forks = np.where(tables[1:] != tables[:-1], self.turns, end).min(axis=1, initial=end)
        room = Scratch(*np.empty((len(Scratch._fields), self._block)))
        pending = [(0, count, 0, self._empty_boundary())] if count else []
        while pending:
            first, last, step, shared = pending.pop()
            boundary = Boundary(*map(np.copy, shared))
            fork = int(forks[first : last - 1].min(initial=end))
            advance(self._program, (step, fork), tables[first], self._bonds, boundary, room, stop)
            if fork < end:
                cuts = [first, *(first + 1 + np.flatnonzero(forks[first : last - 1] == fork)), last]
                pending += [(low, high, fork, boundary) for low, high in pairwise(cuts)]
                continue
            totals.scales[first:last], totals.discarded[first:last] = boundary.totals
            if boundary.totals[0] > -np.inf:
                totals.values[first:last] = boundary.block[: self._outputs]
        return totals

    def _empty_boundary(self) -> Boundary:
        bonds, shape = np.zeros(self._sites[0], np.int64), np.array([1, 1, 1, 0, 0], np.int64)
        return Boundary(np.zeros(self._sites), bonds, np.ones(self._block), shape, np.zeros(2))
