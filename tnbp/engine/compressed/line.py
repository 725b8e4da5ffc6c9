"""Writing a program: the order of the boundary's sites, and the steps that change it."""

from collections.abc import Collection, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from tnbp.engine.compressed.boundary import (
    APPLY,
    MERGE_LEFT,
    MERGE_RIGHT,
    SPLIT_LEFT,
    SPLIT_RIGHT,
    Program,
)
from tnbp.support.errors import TooCostlyError

_MOST_STATES = 1 << 20  # in one application
_MOST_ENTRIES = 1 << 27


class Scope(NamedTuple):
    """A factor's variables, and where its table starts among all tables laid end to end."""

    variables: tuple[int, ...]
    start: int
    by_parity: bool = False  # the table has two entries, for even and for odd parity


class Line:
    """The boundary's variables from left to right. Those from `low` to `high` are the block."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.variables: list[int] = []
        self.low = self.high = 0
        self.swaps = 0
        self.longest = 0
        self.most_states = self.most_on_line = 1
        self.split_states = 0  # a measure of the work
        self._sizes = sizes
        self._steps: list[tuple[int, int]] = []
        self._states: list[int] = []
        self._terms: list[np.ndarray] = []
        self._entries: list[np.ndarray] = []
        self._entry_count = 0

    @property
    def block(self) -> list[int]:
        return self.variables[self.low : self.high]

    def states(self, variables: Collection[int]) -> int:
        return prod(self._sizes[variable] for variable in variables)

    def _step(self, kind: int, place: int) -> None:
        self._steps.append((kind, self._sizes[self.variables[place]]))
        if kind in (SPLIT_LEFT, SPLIT_RIGHT):
            self.split_states += self.states(self.block)
        self.low += (kind == SPLIT_LEFT) - (kind == MERGE_LEFT)
        self.high += (kind == MERGE_RIGHT) - (kind == SPLIT_RIGHT)
        self.most_states = max(self.most_states, self.states(self.block))

    def cover(self, low: int, high: int) -> None:
        """Move the block onto the sites from `low` to `high`."""
        while self.low < low:
            if self.low == self.high:
                self._step(MERGE_RIGHT, self.high)
            self._step(SPLIT_LEFT, self.low)
        while self.high > high:
            if self.low == self.high:
                self._step(MERGE_LEFT, self.low - 1)
            self._step(SPLIT_RIGHT, self.high - 1)
        while self.low > low:
            self._step(MERGE_LEFT, self.low - 1)
        while self.high < high:
            self._step(MERGE_RIGHT, self.high)

    def swap(self, place: int) -> None:
        """Exchange a site with its right neighbour."""
        self.cover(place, place + 2)
        self.apply([], self.block[::-1])
        self.swaps += 1

    def apply(self, factors: Sequence[Scope], block: Sequence[int]) -> None:
        """Multiply by some factors, and sum over whatever is not in the new `block`."""
        old = self.block
        involved = list(dict.fromkeys([*old, *(v for f in factors for v in f.variables), *block]))
        count = self.states(involved)
        self._entry_count += count * (2 + len(factors))
        if count > _MOST_STATES or self._entry_count > _MOST_ENTRIES:
            raise TooCostlyError(
                f"compressed contraction would apply a factor to {count:,} states at once, in a "
                "plan past its limits: it suits networks whose factors are small and local"
            )
        grid = np.indices([self._sizes[v] for v in involved], np.int32).reshape(-1, count)
        digits = dict(zip(involved, grid, strict=True))

        def number(variables: Sequence[int], by_parity: bool = False) -> np.ndarray:
            total = np.zeros(count, np.int32)
            for v in variables:
                total = total ^ digits[v] if by_parity else total * self._sizes[v] + digits[v]
            return total

        places = [factor.start + number(factor.variables, factor.by_parity) for factor in factors]
        self._entries.append(np.array(places, np.int32).T.ravel())
        self._terms.append(np.column_stack([number(old), number(block)]))
        self._steps.append((APPLY, len(self._states)))
        self._states.append(self.states(block))
        self.variables[self.low : self.high] = block
        self.high = self.low + len(block)
        self.longest = max(self.longest, len(self.variables))
        self.most_states = max(self.most_states, self._states[-1])
        self.most_on_line = max(self.most_on_line, self.states(self.variables))

    def program(self) -> Program:
        """The steps so far, which must include an application."""
        counts = [(0, 0), *zip(map(len, self._terms), map(len, self._entries), strict=True)]
        return Program(
            np.array(self._steps, np.int64),
            np.array(self._states, np.int64),
            np.cumsum(counts, axis=0, dtype=np.int64),
            np.concatenate(self._terms),
            np.concatenate(self._entries),
        )
