"""The method of Brouwer and Zimmermann, for dense models in which few sets pass every check.

Those sets are the words of a code. Take generator matrices that are systematic on disjoint sets of
columns. A word that is no sum of up to w rows of one matrix has over w ones in that matrix's set,
less the rank that the set lacks. Added up over the matrices, that bounds every word not yet seen.
"""

import math

import numpy as np
from numba import int64

from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.model import DistanceModel, flip_a_logical
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.gf2_integers import Span, column_numbers
from tnbp.support.threads import map_on_threads

_MOST_DIMENSIONS = 200
_MOST_MATRICES = 256


class Enumeration:
    """Sums of ever more rows of each matrix in turn.

    Attributes:
        best: The lightest solution seen, or None.
    """

    def __init__(self, model: DistanceModel) -> None:
        span, self._width = Span(), -(-model.size // 64)
        # A word carries its logicals along, above its columns.
        flips = (each << 64 * self._width for each in column_numbers(model.logicals))
        columns = enumerate(zip(column_numbers(model.checks), flips, strict=True))
        sums = (span.add(checks, 1 << at | flipped) for at, (checks, flipped) in columns)
        rows = [word for word in sums if word]
        self._model, self._dimension = model, len(rows)
        self._matrices: list[list[int]] = []
        lacking = []
        unused = (1 << model.size) - 1
        while len(self._matrices) < _MOST_MATRICES and len(rows) <= _MOST_DIMENSIONS:
            if not (pivots := _make_systematic(rows, unused)):
                break
            unused ^= pivots
            self._matrices.append(rows.copy())
            lacking.append(len(rows) - pivots.bit_count())
        self._lacking = np.array(lacking, np.int64)
        self._steps = 0
        self.best: np.ndarray | None = None

    @staticmethod
    def may_suit(model: DistanceModel) -> bool:
        """False if the words are plainly too many."""
        return model.size - model.checks.shape[0] <= _MOST_DIMENSIONS

    @property
    def lower(self) -> int:
        """No solution is lighter."""
        unseen = self._bound(self._steps)
        return int(unseen if self.best is None else min(unseen, len(self.best)))

    def work_to(self, lower: float) -> float:
        """The work until the bound is as high."""
        if not self._matrices:
            return math.inf
        work, step = 0.0, self._steps
        while self._bound(step) < lower:
            sums = math.comb(self._dimension, step // len(self._matrices) + 1)
            work += sums * (3 + self._width)
            step += 1
        return work

    def raise_to(self, lower: int, effort: Effort, advance: Advance) -> None:
        """Enumerate until the bound is as high, or a lightest solution is known."""
        work = self.work_to(lower)
        effort.spent += work
        while self._bound(self._steps) < lower and not effort.stop[0]:
            left = self.work_to(lower)
            self._step(effort)
            advance((left - self.work_to(lower)) / work)

    def _bound(self, steps: int) -> float:
        """On the words that so many steps have not seen."""
        rounds, ahead = divmod(steps, max(1, len(self._matrices)))
        if self._matrices and rounds + (ahead > 0) >= self._dimension:
            return math.inf
        ones = rounds + (np.arange(len(self._lacking)) < ahead) + 1 - self._lacking
        return int(ones.clip(0).sum())

    def _step(self, effort: Effort) -> None:
        rounds, matrix = divmod(self._steps, len(self._matrices))
        rows, size = self._matrices[matrix], 8 * (self._width + self._model.flips.shape[1])
        packed = bytearray(b"".join(row.to_bytes(size, "little") for row in rows))
        both = np.frombuffer(packed, np.uint64).reshape(len(rows), -1)
        words, flips = (part.copy() for part in np.hsplit(both, [self._width]))
        heaviest = self._model.size if self.best is None else len(self.best) - 1

        def search(first: int) -> np.ndarray:
            sums = np.zeros((rounds + 2, self._width), np.uint64)
            _lightest_sum(words, flips, np.full(rounds + 1, first), heaviest, sums, effort.stop)
            return np.flatnonzero(np.unpackbits(sums[-1].view(np.uint8), bitorder="little"))

        firsts = range(len(rows) - rounds)
        found = map_on_threads(search, firsts, threads=effort.threads, stop=effort.stop)
        self.best = min((word for word in found if len(word)), key=len, default=self.best)
        self._steps += not effort.stop[0]


def _make_systematic(rows: list[int], unused: int) -> int:
    """Give as many rows as can have one an unused column of their own. Returns those columns."""
    pivots = 0
    for place in range(len(rows)):
        row = rows[place]
        if free := row & unused:
            pivots |= (pivot := free & -free)
            rows[:] = [other ^ row if other & pivot else other for other in rows]
            rows[place] = row
    return pivots


@kernel_step
def _ones(word: np.uint64) -> int:
    """LLVM turns this into one instruction."""
    word -= word >> np.uint64(1) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + (word >> np.uint64(2) & pairs)
    word = word + (word >> np.uint64(4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int64(word * np.uint64(0x0101010101010101) >> np.uint64(56))


@kernel(allocates=False)
def _lightest_sum(
    words: np.ndarray,
    flips: np.ndarray,
    chosen: np.ndarray,
    heaviest: int,
    sums: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Try each sum of `len(chosen)` rows whose first is `chosen[0]`.

    `sums` has the sum of the rows before each depth, and last the lightest solution, if any.
    """
    rows, width = words.shape
    first, count, depth = chosen[0], len(chosen), 0
    while chosen[0] == first and not stop[0]:
        if depth < count - 1 and chosen[depth] <= rows - count + depth:
            for word in range(width):
                sums[depth + 1, word] = sums[depth, word] ^ words[chosen[depth], word]
            chosen[depth + 1] = chosen[depth] + 1
            depth += 1
            continue
        if depth == count - 1:
            for last in range(chosen[depth], rows if depth else first + 1):
                weight = 0
                for word in range(width):
                    weight += _ones(sums[depth, word] ^ words[last, word])
                if weight <= heaviest:
                    chosen[depth] = last
                    if flip_a_logical(flips, chosen):
                        heaviest = weight - 1
                        for word in range(width):
                            sums[count, word] = sums[depth, word] ^ words[last, word]
        depth = max(0, depth - 1)
        chosen[depth] += 1
