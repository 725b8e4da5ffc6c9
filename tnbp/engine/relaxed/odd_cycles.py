"""The cycle relaxation of an Ising model, by the proximal point method with cuts found as needed.

Let x be 1 on a column whose bits differ. No cycle has an odd number of them, so for each cycle and
each odd set of its columns, the sum of 1 - x over that set and of x over the others is at least 1
(Barahona and Mahjoub, 1986). A term is a *literal*: twice its column, plus one if it is 1 - x.
Any multipliers that are not negative give a bound, so it does not rest on convergence.

The minimum-weight solver has the same cuts, but only for sums of a few checks. On large lattices
with weak fields, the cuts that matter go round whole domains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from tnbp.engine.model.semirings import Array
from tnbp.engine.relaxed.costs import starts_of
from tnbp.engine.relaxed.effort import SearchEffort
from tnbp.engine.relaxed.pairwise import Ising
from tnbp.support.compiled.jit import kernel, kernel_step

BYTES_PER_COLUMN = 1200
"""The memory of the cuts and of the search for them."""

# All of these affect speed alone.
_CUTS_PER_COLUMN, _LITERALS_PER_COLUMN = 12, 96
_BITS_PER_ROOT, _ROOTS_PER_CALL, _CUTS_PER_ROOT = 8, 200, 8
_SMALLEST_BALL, _LARGEST_BALL = 12, 720
_HOP, _RADIUS, _VIOLATED = 0.004, 0.6, 0.999  # a small length for each hop keeps cycles short
_CENTRES, _SWEEPS, _OVERRELAXATION = 10, 3, 1.5
_STEP = 5.0  # of the proximal point, over the mean weight
_JITTER = 0.04
_STEPS_PER_LITERAL, _STEPS_PER_ARC = 5, 30


class _CutPool(NamedTuple):
    """Cut c has the literals `literals[starts[c] : starts[c + 1]]`."""

    length: Array  # one number
    starts: Array
    literals: Array
    multipliers: Array
    keys: Array  # a hash table of the cuts' sums of scrambled literals


class _Ball(NamedTuple):
    """Shortest paths from a root, where a column is as long as it is far from 0 or 1."""

    firsts: Array  # bit b has the arcs `firsts[b] : firsts[b + 1]`
    heads: Array
    columns: Array
    stamps: Array  # the last ball that reached each bit; the last place counts the balls
    parents: Array
    literals: Array  # of the column to the parent, on its short side
    depths: Array
    is_odd: Array
    heap_lengths: Array
    heap_arcs: Array
    heap_tails: Array


class CycleRelaxation:
    """A point in the unit cube, and the cuts that hold it back.

    Attributes:
        reduced: A column that is on where this is positive, or off where it is negative, raises
            the last bound by its size.
    """

    def __init__(self, ising: Ising, effort: SearchEffort, generator: np.random.Generator) -> None:
        self._ising, self._effort, self._generator = ising, effort, generator
        count, bits, tails = len(ising.weights), ising.ghost + 1, ising.ends.ravel()
        self._point, self.reduced = (ising.weights < 0).astype(np.float64), ising.weights.copy()
        self._jitter = _JITTER * ising.weights * generator.normal(size=count)
        cuts = _CUTS_PER_COLUMN * count + 1
        self._pool = _CutPool(
            length=np.zeros(1, np.int64),
            starts=np.zeros(cuts + 1, np.int64),
            literals=np.empty(_LITERALS_PER_COLUMN * count + bits, np.int32),
            multipliers=np.zeros(cuts),
            keys=np.zeros(2 << cuts.bit_length(), np.int64),
        )
        arcs = np.argsort(tails, kind="stable")
        stamps, parents, literals, depths, is_odd = np.zeros((5, bits + 1), np.int64)
        heap_arcs, heap_tails = np.empty((2, len(arcs) + 1), np.int64)
        self._ball = _Ball(
            starts_of(np.bincount(tails, minlength=bits)), tails[arcs ^ 1], arcs // 2,
            stamps, parents, literals, depths, is_odd,
            np.empty(len(arcs) + 1), heap_arcs, heap_tails,
        )  # fmt: skip

    def improve(self, boldness: float, *, break_ties: bool = False) -> float:
        """Add cuts and move on, in steps that `boldness` lengthens. Returns the new bound.

        Among tied optima the point stays between them, where rounding fails. `break_ties` moves
        it for slightly other weights, which costs the bound a little.
        """
        ising, pool, generator = self._ising, self._pool, self._generator
        count = max(ising.ghost // _BITS_PER_ROOT, _BITS_PER_ROOT)
        for start in range(0, count, _ROOTS_PER_CALL):
            roots = generator.integers(ising.ghost, size=min(_ROOTS_PER_CALL, count - start))
            size = int(_SMALLEST_BALL * (_LARGEST_BALL / _SMALLEST_BALL) ** generator.random())
            self._effort.spend(
                _STEPS_PER_ARC * _separate(self._ball, pool, self._point, roots, size)
            )
        step = boldness * _STEP / np.abs(ising.weights).mean()
        self.reduced += break_ties * self._jitter
        for _ in range(_CENTRES):
            self._effort.spend(_STEPS_PER_LITERAL * _SWEEPS * pool.starts[pool.length[0]] + 30_000)
            unclipped = self._point - step * self.reduced
            _project(pool, unclipped, step)
            self.reduced, self._point = (self._point - unclipped) / step, unclipped.clip(0, 1)
        self.reduced, pool.keys[:] = ising.weights.copy(), 0
        sides = np.zeros(pool.length[0])
        _recount(pool, self._point, self.reduced, sides)
        bound = (pool.multipliers[: pool.length[0]] * sides[: pool.length[0]]).sum()
        return float(ising.constant + bound + np.minimum(self.reduced, 0).sum())

    def rounded(self) -> Array:
        """The bits that follow from a spanning tree of the columns that are nearest 0 or 1."""
        ising, ghost, point = self._ising, self._ising.ghost, self._point
        # Every bit also gets a last resort of a link to the ghost, so that the tree spans them.
        lengths = 1 + np.minimum(point, 1 - point)
        shape, loose = (ghost + 1,) * 2, (np.full(ghost, ghost), np.arange(ghost))
        graph = scipy.sparse.csr_matrix((lengths, ising.ends.T), shape)
        graph += scipy.sparse.csr_matrix((np.full(ghost, 2.0), loose), shape)
        _, parents = breadth_first_order(minimum_spanning_tree(graph), ghost, directed=False)
        parents[ghost] = ghost
        bits, (a, b) = np.zeros(ghost + 1, np.int64), ising.ends[point > 0.5].T
        bits[a[parents[a] == b]] = bits[b[parents[b] == a]] = 1
        while (parents != ghost).any():
            bits, parents = bits ^ bits[parents], parents[parents]
        self._effort.spend(10**6 + 300 * len(point))
        return bits[:ghost]


@kernel_step
def _value(point: Array, literal: int) -> float:
    value = min(max(point[literal >> 1], 0.0), 1.0)
    return float(1 - value if literal & 1 else value)


@kernel_step(inline=False)
def _is_new(pool: _CutPool, start: int, end: int) -> bool:
    """Enter a cut in the hash table. A false match would only lose a cut."""
    key = 1
    for at in range(start, end):
        mixed = (pool.literals[at] + 1) * 0x2545F4914F6CDD1D
        key += 2 * (mixed ^ (mixed >> 29))
    slot = (key >> 8) & (len(pool.keys) - 1)
    while pool.keys[slot] and pool.keys[slot] != key:
        slot = (slot + 1) & (len(pool.keys) - 1)
    is_new, pool.keys[slot] = pool.keys[slot] == 0, key
    return bool(is_new)


@kernel_step
def _close_cycle(ball: _Ball, pool: _CutPool, point: Array, a: int, arc: int) -> bool:
    """Add the cut of an arc and the paths to its ends, if it is violated."""
    b, cut = ball.heads[arc], pool.length[0]
    start = pool.starts[cut]
    if cut == len(pool.multipliers) or start + len(ball.firsts) > len(pool.literals):
        return False
    literal = 2 * ball.columns[arc] + (1 ^ ball.is_odd[a] ^ ball.is_odd[b])
    pool.literals[start], end, length = literal, start + 1, _value(point, literal)
    while a != b and length < _VIOLATED:
        if ball.depths[a] < ball.depths[b]:
            a, b = b, a
        pool.literals[end], length = ball.literals[a], length + _value(point, ball.literals[a])
        end, a = end + 1, ball.parents[a]
    if length >= _VIOLATED or not _is_new(pool, start, end):
        return False
    pool.length[0], pool.starts[cut + 1], pool.multipliers[cut] = cut + 1, end, 0.0
    return True


@kernel_step(inline=False)
def _settle(ball: _Ball, at: int, count: int, length: float, arc: int, tail: int) -> None:
    """Put an entry in a heap of so many, of which the place `at` is vacant."""
    lengths = ball.heap_lengths
    while True:
        other = (at - 1) >> 1
        if not at or lengths[other] <= length:
            other = 2 * at + 1
            other += other + 1 < count and lengths[other + 1] < lengths[other]
            if other >= count or lengths[other] >= length:
                break
        lengths[at], ball.heap_arcs[at] = lengths[other], ball.heap_arcs[other]
        ball.heap_tails[at], at = ball.heap_tails[other], other
    lengths[at], ball.heap_arcs[at], ball.heap_tails[at] = length, arc, tail


@kernel(allocates=False)
def _separate(ball: _Ball, pool: _CutPool, point: Array, roots: Array, size: int) -> int:
    """Grow a ball round each root, but not onwards from the ghost. Returns the arcs looked at."""
    arcs, ghost = 0, len(ball.firsts) - 2
    for bit in roots:
        ball.stamps[-1] += 1
        stamp, count, found, length = ball.stamps[-1], 0, 0, 0.0
        ball.depths[bit] = ball.is_odd[bit] = 0
        ball.parents[bit] = -1
        for _ in range(size):
            ball.stamps[bit] = stamp
            arcs += (ball.firsts[bit + 1] - ball.firsts[bit]) >> (4 * (bit == ghost))
            for arc in range(ball.firsts[bit], ball.firsts[bit + 1]):
                if ball.stamps[ball.heads[arc]] == stamp:
                    if ball.heads[arc] != ball.parents[bit]:
                        found += _close_cycle(ball, pool, point, bit, arc)
                elif bit != ghost:
                    further = (
                        length + _HOP + min(point[ball.columns[arc]], 1 - point[ball.columns[arc]])
                    )
                    if further < _RADIUS:
                        _settle(ball, count, count + 1, further, arc, bit)
                        count += 1
            while count and ball.stamps[bit] == stamp:
                length, arc, tail = ball.heap_lengths[0], ball.heap_arcs[0], ball.heap_tails[0]
                bit, count = ball.heads[arc], count - 1
                _settle(
                    ball,
                    0,
                    count,
                    ball.heap_lengths[count],
                    ball.heap_arcs[count],
                    ball.heap_tails[count],
                )
            if ball.stamps[bit] == stamp or found >= _CUTS_PER_ROOT:
                break
            is_on = np.int64(point[ball.columns[arc]] > 0.5)
            ball.parents[bit], ball.literals[bit] = tail, 2 * ball.columns[arc] + is_on
            ball.depths[bit], ball.is_odd[bit] = ball.depths[tail] + 1, ball.is_odd[tail] ^ is_on
    return arcs


@kernel(allocates=False)
def _project(pool: _CutPool, unclipped: Array, step: float) -> None:
    """Move a point towards the cuts, one multiplier at a time. It counts as clipped to [0, 1]."""
    for _ in range(_SWEEPS):
        for cut in range(pool.length[0]):
            start, end, lack = np.uint64(pool.starts[cut]), np.uint64(pool.starts[cut + 1]), 1.0
            for at in range(start, end):
                literal = np.uint32(pool.literals[at])
                value = min(max(unclipped[literal >> np.uint32(1)], 0.0), 1.0)
                lack -= abs((literal & 1) - value)
            old = pool.multipliers[cut]
            pool.multipliers[cut] = max(old + _OVERRELAXATION * lack / (step * (end - start)), 0.0)
            move = step * (pool.multipliers[cut] - old)
            for at in range(start, end if move else start):
                literal = np.uint32(pool.literals[at])
                unclipped[literal >> np.uint32(1)] += move * (1 - 2 * (literal & 1))


@kernel(allocates=False)
def _recount(pool: _CutPool, point: Array, reduced: Array, sides: Array) -> None:
    """Forget the idle cuts. Charge the others to the weights, and write their right-hand sides."""
    kept = end = 0
    for cut in range(pool.length[0]):
        start, end, length, multiplier = end, pool.starts[cut + 1], 0.0, pool.multipliers[cut]
        for at in range(start, end):
            length += _value(point, pool.literals[at])
        if multiplier > 0 or length < _VIOLATED:
            first, sides[kept] = pool.starts[kept], 1.0
            for at in range(end - start):
                pool.literals[first + at] = literal = pool.literals[start + at]
                reduced[literal >> 1] -= multiplier * (1 - 2 * (literal & 1))
                sides[kept] -= literal & 1
            pool.starts[kept + 1], pool.multipliers[kept] = first + end - start, multiplier
            _is_new(pool, first, first + end - start)
            kept += 1
    pool.length[0] = kept
