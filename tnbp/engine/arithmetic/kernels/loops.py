"""Thin contractions as loop nests over the operands where they lie, with no transposed copy.

A nest is an array with one row an axis, outermost first: its length, then its stride in the left
and in the right operand. Real models have dozens of axes of length two, so the innermost ones
are unrolled into a tile of offsets, which every position of the outer axes reuses.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tnbp.engine.arithmetic.kernels.operations import Operations, add, multiply
from tnbp.engine.model.semirings import Array
from tnbp.engine.model.step import SHORTEST_RUN
from tnbp.support.compiled.jit import kernel, kernel_step

_PAIRS_PER_TILE = 8192


class _Tiling(NamedTuple):
    outer: Array  # the axes that a tile does not cover whole; it covers a chunk of the last one
    left: Array  # a tile's offsets, unsigned so that indexing needs no test for wrapping around
    right: Array
    chunk: int
    inner: int  # positions in the axes that a tile covers whole
    tiles: int


@kernel(no_cpython_wrapper=True)
def _tile(nest: Array, capacity: int) -> _Tiling:
    split, inner = len(nest) - 1, 1
    while split > 0 and inner * nest[split, 0] <= capacity:
        inner *= nest[split, 0]
        split -= 1
    chunk = min(nest[split, 0], capacity // inner)
    left, right = np.empty(chunk * inner, np.uint64), np.empty(chunk * inner, np.uint64)
    left[0] = right[0] = 0
    filled = 1
    for axis in range(len(nest) - 1, split - 1, -1):
        length = chunk if axis == split else nest[axis, 0]
        for at in range(filled, filled * length):
            left[at] = left[at - filled] + np.uint64(nest[axis, 1])
            right[at] = right[at - filled] + np.uint64(nest[axis, 2])
        filled *= length
    tiles = -(-nest[split, 0] // chunk)
    for axis in range(split):
        tiles *= nest[axis, 0]
    return _Tiling(nest[: split + 1], left, right, chunk, inner, tiles)


@kernel_step
def _locate(tiling: _Tiling, tile: int) -> tuple[int, int, int, int]:
    """A tile's first and last-plus-one positions in its nest, and its offset in each operand."""
    outer = tiling.outer
    length = outer[-1, 0]
    rest, along = divmod(tile, -(-length // tiling.chunk))
    along *= tiling.chunk
    first = (rest * length + along) * tiling.inner
    end = first + min(tiling.chunk, length - along) * tiling.inner
    left, right = along * outer[-1, 1], along * outer[-1, 2]
    axis = len(outer) - 2
    while rest:
        rest, along = divmod(rest, outer[axis, 0])
        left += along * outer[axis, 1]
        right += along * outer[axis, 2]
        axis -= 1
    return first, end, left, right


@kernel_step
def _fold(
    operations: Operations,
    left: Array,
    right: Array,
    out: Array,
    kept: _Tiling,
    summed: _Tiling,
    terms: int,
    fresh: bool,
) -> None:
    """Add a tile of terms to a tile of entries, four entries at a time to hide latency."""
    last = len(out) - 1
    for i in range(0, len(out), 4):
        # Past the end, lanes repeat the last entry.
        i0, i1 = np.uint64(i), np.uint64(min(i + 1, last))
        i2, i3 = np.uint64(min(i + 2, last)), np.uint64(min(i + 3, last))
        l0, l1, l2, l3 = kept.left[i0], kept.left[i1], kept.left[i2], kept.left[i3]
        r0, r1, r2, r3 = kept.right[i0], kept.right[i1], kept.right[i2], kept.right[i3]
        s0 = multiply(operations, left[l0], right[r0])
        s1 = multiply(operations, left[l1], right[r1])
        s2 = multiply(operations, left[l2], right[r2])
        s3 = multiply(operations, left[l3], right[r3])
        for k in range(1, terms):
            x, y = summed.left[np.uint64(k)], summed.right[np.uint64(k)]
            s0 = add(operations, s0, multiply(operations, left[l0 + x], right[r0 + y]))
            s1 = add(operations, s1, multiply(operations, left[l1 + x], right[r1 + y]))
            s2 = add(operations, s2, multiply(operations, left[l2 + x], right[r2 + y]))
            s3 = add(operations, s3, multiply(operations, left[l3 + x], right[r3 + y]))
        if not fresh:
            s0, s1 = add(operations, s0, out[i0]), add(operations, s1, out[i1])
            s2, s3 = add(operations, s2, out[i2]), add(operations, s3, out[i3])
        out[i0], out[i1], out[i2], out[i3] = s0, s1, s2, s3


@kernel_step
def _fold_runs(
    operations: Operations,
    left: Array,
    right: Array,
    out: Array,
    kept: _Tiling,
    summed: _Tiling,
    terms: int,
    fresh: bool,
    run: int,
) -> None:
    """Likewise where `run` neighbours in the left operand meet one entry, which vectorises."""
    for i in range(0, len(out), run):
        at = np.uint64(i)
        for k in range(terms):
            x, entry = kept.left[at] + summed.left[k], right[kept.right[at] + summed.right[k]]
            if fresh and k == 0:
                for j in range(np.uint64(run)):
                    out[at + j] = multiply(operations, left[x + j], entry)
            else:
                for j in range(np.uint64(run)):
                    term = multiply(operations, left[x + j], entry)
                    out[at + j] = add(operations, out[at + j], term)


@kernel_step
def _fold_choosing(
    operations: Operations,
    left: Array,
    right: Array,
    out: Array,
    choices: Array,
    kept: _Tiling,
    summed: _Tiling,
    first: int,
    terms: int,
) -> None:
    """Likewise for a maximum, noting which term attains it."""
    for i in range(len(out)):
        x, y = kept.left[i], kept.right[i]
        best, choice = multiply(operations, left[x], right[y]), first
        for k in range(1, terms):
            at = np.uint64(k)
            term = multiply(operations, left[x + summed.left[at]], right[y + summed.right[at]])
            # Arithmetic, not a branch: which term wins is unpredictable.
            choice += (term > best) * (first + k - choice)
            best = add(operations, term, best)
        if first == 0 or best > out[i]:
            out[i], choices[i] = best, choice


@kernel_step
def _fold_runs_choosing(
    operations: Operations,
    left: Array,
    right: Array,
    out: Array,
    choices: Array,
    kept: _Tiling,
    summed: _Tiling,
    first: int,
    terms: int,
    run: int,
) -> None:
    """Both: runs, and the terms that attain them."""
    if first == 0:
        for i in range(len(out)):
            out[i], choices[i] = -np.inf, 0
    for i in range(0, len(out), run):
        at = np.uint64(i)
        for k in range(terms):
            x, entry = kept.left[at] + summed.left[k], right[kept.right[at] + summed.right[k]]
            number = choices.dtype.type(first + k)
            for j in range(np.uint64(run)):
                term, best = multiply(operations, left[x + j], entry), out[at + j]
                held = choices[at + j]
                out[at + j] = add(operations, term, best)
                choices[at + j] = number if term > best else held


@kernel
def contract_nests(
    operations: Operations,
    left: Array,
    right: Array,
    out: Array,
    choices: Array | None,
    kept_nest: Array,
    summed_nest: Array,
    capacity: int,
    start: int,
    stop: int,
) -> None:
    """Compute the tiles of `out`, of up to `capacity` entries, that begin in [start, stop)."""
    kept = _tile(kept_nest, capacity)
    summed = _tile(summed_nest, _PAIRS_PER_TILE // len(kept.left))
    run = kept_nest[-1, 0] if kept_nest[-1, 1] == 1 and kept_nest[-1, 2] == 0 else 0
    length = kept.outer[-1, 0]
    row, along = divmod(start // kept.inner, length)
    for tile in range(row * -(-length // kept.chunk) + along // kept.chunk, kept.tiles):
        begin, end, x, y = _locate(kept, tile)
        if begin >= stop:
            break
        if begin < start:
            continue
        for part in range(summed.tiles):
            first, last, dx, dy = _locate(summed, part)
            a, b, c = left[x + dx :], right[y + dy :], out[begin:end]
            terms, span = last - first, min(run, end - begin)
            if choices is None:
                if run >= SHORTEST_RUN:
                    _fold_runs(operations, a, b, c, kept, summed, terms, first == 0, span)
                else:
                    _fold(operations, a, b, c, kept, summed, terms, first == 0)
            elif run >= SHORTEST_RUN:
                picks = choices[begin:end]
                _fold_runs_choosing(operations, a, b, c, picks, kept, summed, first, terms, span)
            else:
                picks = choices[begin:end]
                _fold_choosing(operations, a, b, c, picks, kept, summed, first, terms)
