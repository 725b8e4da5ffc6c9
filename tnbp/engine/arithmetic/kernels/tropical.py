"""The blocked matrix product for semirings whose sum is a maximum.

Blocks of both operands are packed into panels that stay in cache, and four rows by one vector of
the result stay in registers while a panel streams past.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.arithmetic.kernels.operations import Operations, multiply
from tnbp.engine.model.semirings import Array
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import VECTOR_BYTES, load, maximum, select, splat, store

BLOCK_ROWS = 128
BLOCK_COLUMNS = 512
_BLOCK_TERMS = 256
_ROWS = 4


class Matrices(NamedTuple):
    """A stack of matrices in a flat array, as lines (rows or columns) of terms."""

    entries: Array
    lines: int
    line_stride: int
    term_stride: int


@kernel_step
def _pack(source: Matrices, start: int, lines: int, terms: int, width: int, panels: Array) -> None:
    """Store `width` lines side by side, term after term. Spare lanes repeat the last line."""
    at = np.uint64(0)
    for line in range(0, lines, width):
        for k in range(terms):
            base = start + k * source.term_stride
            for lane in range(line, line + width):
                place = base + min(lane, lines - 1) * source.line_stride
                panels[at] = source.entries[np.uint64(place)]
                at += np.uint64(1)


@kernel_step
def _multiply_panels(
    operations: Operations, rows: Array, columns: Array, terms: int, tile: Array
) -> None:
    y = load(columns, 0)
    s0, s1 = multiply(operations, y, rows[0]), multiply(operations, y, rows[1])
    s2, s3 = multiply(operations, y, rows[2]), multiply(operations, y, rows[3])
    for k in range(1, terms):
        y = load(columns, k)
        s0 = maximum(s0, multiply(operations, y, rows[np.uint64(4 * k)]))
        s1 = maximum(s1, multiply(operations, y, rows[np.uint64(4 * k + 1)]))
        s2 = maximum(s2, multiply(operations, y, rows[np.uint64(4 * k + 2)]))
        s3 = maximum(s3, multiply(operations, y, rows[np.uint64(4 * k + 3)]))
    store(tile, 0, s0)
    store(tile, 1, s1)
    store(tile, 2, s2)
    store(tile, 3, s3)


@kernel_step
def _challenge(best: Any, winner: Any, term: Any, number: Any) -> tuple[Any, Any]:
    return maximum(term, best), select(best < term, number, winner)


@kernel_step
def _multiply_panels_choosing(
    operations: Operations, rows: Array, columns: Array, terms: int, tile: Array
) -> None:
    """The second half of `tile` gets the winning terms' numbers, as floats."""
    s0 = s1 = s2 = s3 = splat(tile.dtype.type(-np.inf))
    w0 = w1 = w2 = w3 = number = splat(tile.dtype.type(0))
    for k in range(terms):
        y = load(columns, k)
        s0, w0 = _challenge(s0, w0, multiply(operations, y, rows[np.uint64(4 * k)]), number)
        s1, w1 = _challenge(s1, w1, multiply(operations, y, rows[np.uint64(4 * k + 1)]), number)
        s2, w2 = _challenge(s2, w2, multiply(operations, y, rows[np.uint64(4 * k + 2)]), number)
        s3, w3 = _challenge(s3, w3, multiply(operations, y, rows[np.uint64(4 * k + 3)]), number)
        number = number + 1
    store(tile, 0, s0)
    store(tile, 1, s1)
    store(tile, 2, s2)
    store(tile, 3, s3)
    store(tile, 4, w0)
    store(tile, 5, w1)
    store(tile, 6, w2)
    store(tile, 7, w3)


@kernel(no_cpython_wrapper=True)
def _aligned(size: int, like: Array) -> Array:
    memory = np.empty(size + VECTOR_BYTES, like.dtype)
    return memory[(VECTOR_BYTES - np.int64(memory.ctypes.data) % VECTOR_BYTES) // like.itemsize :]


@kernel
def multiply_blocks(
    operations: Operations,
    left: Matrices,
    right: Matrices,
    terms: int,
    out: Array,
    choices: Array | None,
    start: int,
    stop: int,
) -> None:
    """Compute blocks [start, stop) of the stack `out`, counted by matrix, columns, then rows."""
    lanes = VECTOR_BYTES // out.itemsize
    depth = min(terms, _BLOCK_TERMS)
    row_panels = _aligned(depth * (min(left.lines, BLOCK_ROWS) + _ROWS), out)
    column_panels = _aligned(depth * (min(right.lines, BLOCK_COLUMNS) + lanes), out)
    tile = _aligned(2 * _ROWS * lanes, out)
    down, across = -(-left.lines // BLOCK_ROWS), -(-right.lines // BLOCK_COLUMNS)
    for strip in range(start // down, -(-stop // down)):
        matrix, column = strip // across, strip % across * BLOCK_COLUMNS
        width = min(BLOCK_COLUMNS, right.lines - column)
        for first in range(0, terms, _BLOCK_TERMS):
            depth = min(_BLOCK_TERMS, terms - first)
            at = matrix * right.lines * terms + first * right.term_stride
            _pack(right, at + column * right.line_stride, width, depth, lanes, column_panels)
            for block in range(max(start, strip * down), min(stop, (strip + 1) * down)):
                row = block % down * BLOCK_ROWS
                height = min(BLOCK_ROWS, left.lines - row)
                at = matrix * left.lines * terms + first * left.term_stride
                _pack(left, at + row * left.line_stride, height, depth, _ROWS, row_panels)
                corner = (matrix * left.lines + row) * right.lines + column
                for i in range(0, height, _ROWS):
                    for j in range(0, width, lanes):
                        rows, columns = row_panels[i * depth :], column_panels[j * depth :]
                        if choices is None:
                            _multiply_panels(operations, rows, columns, depth, tile)
                        else:
                            _multiply_panels_choosing(operations, rows, columns, depth, tile)
                        place = corner + i * right.lines + j
                        shape = (min(_ROWS, height - i), min(lanes, width - j))
                        _merge(tile, lanes, shape, first, out, choices, place, right.lines)


@kernel_step
def _merge(
    tile: Array,
    lanes: int,
    shape: tuple[int, int],
    first: int,
    out: Array,
    choices: Array | None,
    corner: int,
    stride: int,
) -> None:
    """Fold in a tile of maxima over the terms from `first` on."""
    for i in range(shape[0]):
        for j in range(shape[1]):
            at, best = np.uint64(corner + i * stride + j), tile[np.uint64(i * lanes + j)]
            held = out[at] if first else best
            out[at] = best if best > held else held
            if choices is not None:
                winner = first + np.int64(tile[np.uint64((_ROWS + i) * lanes + j)])
                choices[at] = winner if (first == 0) | (best > held) else np.int64(choices[at])
