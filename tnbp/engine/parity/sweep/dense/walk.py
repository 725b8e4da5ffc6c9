"""The dense sweep of one shot in any semiring, a column at a time, forwards and then backwards."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tnbp.engine.arithmetic.kernels.operations import LogSumExp, MaxPlus, Operations, SumProduct
from tnbp.engine.model.semirings import LOG, MAX_PLUS, REAL, Array, Semiring
from tnbp.engine.parity.sweep.dense.steps import absorb_column
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule, entry_widths
from tnbp.support.progress import progress

OPERATIONS: dict[Semiring, Operations] = {REAL: SumProduct(), LOG: LogSumExp(), MAX_PLUS: MaxPlus()}
"""The semirings whose steps are compiled. The others run on their own array functions."""

SMALLEST_SAFE = 1e-240
"""Every state is reachable, so a real entry this small may have lost digits to underflow."""

_PAIRS_PER_CALL = 1 << 22
_PAIRS_PER_ARRAY = 1 << 15


class Take(NamedTuple):
    """Take a column into a table of ``width`` bits."""

    width: int
    column: int
    mask: int


class Close(NamedTuple):
    """Keep the half of a table of ``width`` bits that has the stage's parity in a slot."""

    width: int
    stage: int
    slot: int

    def kept(self, table: Array, parity: int) -> Array:
        """A view of that half in its next layout, where the top bit has moved into the slot."""
        if self.slot == self.width - 1:
            return table.reshape(2, -1)[parity]
        return table.reshape(2, -1, 2, 1 << self.slot)[:, :, parity].swapaxes(0, 1)

    def origin(self, states: Array, parity: int) -> Array:
        """Where the states after the closing were before it."""
        moved = (states >> self.slot & 1) << self.width - 1
        return np.asarray(states & ~(1 << self.slot) | moved | parity << self.slot)


# Every row of a batch walks the same schedule.
_moves: "WeakKeyDictionary[SweepSchedule, list[Take | Close]]" = WeakKeyDictionary()


def list_moves(schedule: SweepSchedule) -> list[Take | Close]:
    """The schedule without its blocks."""
    if schedule in _moves:
        return _moves[schedule]
    steps = schedule.steps
    blocks, places = np.nonzero(steps.columns >= 0)
    fields = steps.widths[blocks], steps.columns[blocks, places], steps.masks[blocks, places]
    takes = list(map(Take, *[field.tolist() for field in fields]))
    bounds = np.searchsorted(blocks, steps.starts).tolist()
    widths = entry_widths(steps).tolist()
    moves: list[Take | Close] = []
    for stage, slot in enumerate(steps.slots.tolist()):
        moves += takes[bounds[stage] : bounds[stage + 1]]
        moves.append(Close(widths[stage + 1] + 1, stage, slot))
    _moves[schedule] = moves + takes[bounds[-2] :]
    return _moves[schedule]


def take_column(semiring: Semiring, table: Array, mask: int, values: Array) -> None:
    """T[x] = values[0] * T[x] + values[1] * T[x ^ mask], in place."""
    pairs = len(table) // 2
    if semiring in OPERATIONS and table.dtype == np.float64:
        for first in range(0, pairs, _PAIRS_PER_CALL):
            last = min(first + _PAIRS_PER_CALL, pairs)
            absorb_column(OPERATIONS[semiring], table, first, last, mask, values[0], values[1])
        return
    below, off, on = (mask & -mask) - 1, values[:1], values[1:]
    for first in range(0, pairs, _PAIRS_PER_ARRAY):
        numbers = np.arange(first, min(first + _PAIRS_PER_ARRAY, pairs))
        states = numbers & below | (numbers & ~below) << 1
        x, y = table[states], table[states ^ mask]
        table[states] = semiring.add(semiring.multiply(x, off), semiring.multiply(y, on))
        table[states ^ mask] = semiring.add(semiring.multiply(y, off), semiring.multiply(x, on))


class Walk:
    """One shot's way through a schedule.

    Args:
        values: (columns, 2) elements of the semiring, for each column off and on.
        bits: The parity that each stage closes on.
        relative: For the real semiring: scale the table to a greatest entry of 1 at each closing,
            and raise `FloatingPointError` where that does not keep it in range.
    """

    def __init__(
        self,
        schedule: SweepSchedule,
        semiring: Semiring,
        values: Array,
        bits: Array,
        *,
        relative: bool = False,
    ) -> None:
        self.semiring, self.values, self.bits = semiring, values, bits.tolist()
        self.relative = relative
        self._moves = list_moves(schedule)
        self._buffer = np.empty(1 << schedule.width, values.dtype)
        self._zero = semiring.full(1, semiring.zero)
        self._table = self._buffer[:1]
        self._table[:] = semiring.full(1, semiring.one)

    def finish(self, stop: Array | None = None) -> Array:
        """The final table, over the rows that stay open. It is void if ``stop[0]`` gets set."""
        with progress("Sweeping", sum(1 << move.width for move in self._moves)) as advance:
            for move in self._moves:
                self._widen(move.width)
                if isinstance(move, Close) or stop is None or not stop[0]:
                    self._make(move)
                advance(1 << move.width)
        return self._table

    def rewind(self, halvings: int) -> Iterator[tuple[Take | Close, Array]]:
        """Each move with the table before it, last move first.

        Each halving holds half as many tables at once, for half a forward pass more.
        """
        ends = np.array([0, *accumulate(1 << move.width for move in self._moves)])
        with progress("Sweeping back", int(ends[-1])) as advance:
            for move, table in self._rewind(
                0, len(self._moves), self._table.copy(), ends, halvings
            ):
                yield move, table
                advance(len(table))

    def _rewind(
        self, first: int, last: int, saved: Array, ends: Array, halvings: int
    ) -> Iterator[tuple[Take | Close, Array]]:
        self._table = self._buffer[: len(saved)]
        self._table[:] = saved
        if halvings and last - first > 1:
            middle = min(int(np.searchsorted(ends, (ends[first] + ends[last]) // 2)), last - 1)
            for move in self._moves[first:middle]:
                self._widen(move.width)
                self._make(move)
            yield from self._rewind(middle, last, self._table.copy(), ends, halvings - 1)
            yield from self._rewind(first, middle, saved, ends, halvings - 1)
            return
        tape = []
        for move in self._moves[first:last]:
            self._widen(move.width)
            tape.append((move, self._table.copy()))
            self._make(move)
        while tape:
            yield tape.pop()

    def _widen(self, width: int) -> None:
        if len(self._table) < 1 << width:
            self._buffer[len(self._table) : 1 << width] = self._zero
            self._table = self._buffer[: 1 << width]

    def _make(self, move: Take | Close) -> None:
        if isinstance(move, Take):
            take_column(self.semiring, self._table, move.mask, self.values[move.column])
            return
        kept = move.kept(self._table, self.bits[move.stage])
        self._table = self._buffer[: kept.size]
        self._table.reshape(kept.shape)[...] = kept
        if self.relative:
            if not self._table.min() >= SMALLEST_SAFE:
                raise FloatingPointError
            self._table /= self._table.max()
