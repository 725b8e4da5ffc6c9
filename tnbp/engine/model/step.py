"""The geometry of one pairwise contraction. Tables are flat; a layout says what their axes are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array

Layout = tuple[int, ...]
"""The indices of a table in C order."""

SHORTEST_RUN = 16
"""Fewer neighbouring entries than this are not worth a vector loop."""

_FEWEST_MATRIX_PAIRS = 1 << 14
_LONG_RUN = 256
_CACHED_ENTRIES = 1 << 15


class Permutation(NamedTuple):
    """A change of layout, with axes that move together merged into one."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]


class MatrixForm(NamedTuple):
    """A step as a stack of matrix products: (batch, rows, terms) by (batch, terms, columns).

    An operand is first permuted, if it has a permutation, and may then be stored transposed.
    """

    batch: int
    rows: int
    terms: int
    columns: int
    left: Permutation | None
    right: Permutation | None
    result: Permutation | None
    left_transposed: bool
    right_transposed: bool

    def copied(self) -> int:
        """How many entries the permutations move."""
        return self.batch * (
            (self.rows * self.terms if self.left else 0)
            + (self.terms * self.columns if self.right else 0)
            + (self.rows * self.columns if self.result else 0)
        )


class Step(NamedTuple):
    """`result = sum over summed of left * right`, where left is the larger operand."""

    left: Layout
    right: Layout
    result: Layout
    summed: Layout
    sizes: Sequence[int]
    size: int
    terms: int
    kept_nest: Array
    summed_nest: Array
    matrices: MatrixForm | None  # present where a matrix product beats the loop nests


def volume(layout: Iterable[int], sizes: Sequence[int]) -> int:
    """The number of entries of a table."""
    return prod([sizes[index] for index in layout])


def make_step(
    left: Layout, right: Layout, summed: Layout, sizes: Sequence[int], result: Layout | None = None
) -> Step:
    """Lay out a step. With no `result` given, it takes the layout that is cheapest to write."""
    free = result is None
    if result is None:
        result = _nest_layout(left, right, summed, sizes)
    size, terms = volume(result, sizes), volume(summed, sizes)
    form = None
    if size * terms >= _FEWEST_MATRIX_PAIRS and terms > 1 and right:
        layout = sum(_roles(left, right, summed), ()) if free else result
        form = matrix_form(left, right, summed, layout, sizes)
        if _matrices_pay(form):
            result = layout
        else:
            form = None
    strides = strides_of(left, sizes), strides_of(right, sizes)
    kept_nest, summed_nest = _nest(result, sizes, *strides), _nest(summed, sizes, *strides)
    return Step(left, right, result, summed, sizes, size, terms, kept_nest, summed_nest, form)


def _nest_layout(left: Layout, right: Layout, summed: Layout, sizes: Sequence[int]) -> Layout:
    """New indices go far in, so that the large operand is read once and in order.

    If its innermost indices are untouched they stay innermost, as a run that vectorises.
    """
    cut, run = len(left), 1
    while cut and run < _LONG_RUN and left[cut - 1] not in right and left[cut - 1] not in summed:
        cut -= 1
        run *= sizes[left[cut]]
    if run < SHORTEST_RUN:
        cut = len(left)
    outer = [index for index in left[:cut] if index not in summed]
    return (*outer, *[index for index in right if index not in left], *left[cut:])


def strides_of(layout: Layout, sizes: Sequence[int]) -> dict[int, int]:
    """How far apart the neighbours along each index lie in a flat table."""
    strides, stride = {}, 1
    for index in reversed(layout):
        strides[index] = stride
        stride *= sizes[index]
    return strides


def _nest(
    indices: Layout, sizes: Sequence[int], left: dict[int, int], right: dict[int, int]
) -> Array:
    """One loop an index, with neighbours merged where both operands hold them side by side."""
    rows: list[tuple[int, int, int]] = []
    for index in indices:
        length, x, y = sizes[index], left.get(index, 0), right.get(index, 0)
        if rows and rows[-1][1] == x * length and rows[-1][2] == y * length:
            length *= rows.pop()[0]
        rows.append((length, x, y))
    return np.array(rows or [(1, 0, 0)], np.int64)


def _roles(left: Layout, right: Layout, summed: Layout) -> tuple[Layout, Layout, Layout]:
    """The batch, row and column indices."""
    return (
        tuple(i for i in left if i in right and i not in summed),
        tuple(i for i in left if i not in right and i not in summed),
        tuple(i for i in right if i not in left),
    )


def matrix_form(
    left: Layout, right: Layout, summed: Layout, result: Layout, sizes: Sequence[int]
) -> MatrixForm:
    """The step as matrix products. Both operands hold every summed index, or the right none."""
    batch, rows, columns = _roles(left, right, summed)
    left_transposed = left == batch + summed + rows != batch + rows + summed
    right_transposed = right == batch + columns + summed != batch + summed + columns
    return MatrixForm(
        volume(batch, sizes),
        volume(rows, sizes),
        volume(summed, sizes),
        volume(columns, sizes),
        None if left_transposed else permutation(left, batch + rows + summed, sizes),
        None
        if right_transposed or not right
        else permutation(right, batch + summed + columns, sizes),
        permutation(batch + rows + columns, result, sizes),
        left_transposed,
        right_transposed,
    )


def permutation(source: Layout, target: Layout, sizes: Sequence[int]) -> Permutation | None:
    """How to get from one layout to another, or None if they are the same."""
    if source == target:
        return None
    position = {index: axis for axis, index in enumerate(source)}
    runs: list[list[int]] = []
    for index in target:
        if runs and position[runs[-1][-1]] + 1 == position[index]:
            runs[-1].append(index)
        else:
            runs.append([index])
    stored = sorted(runs, key=lambda run: position[run[0]])
    shape = tuple(volume(run, sizes) for run in stored)
    return Permutation(shape, tuple(stored.index(run) for run in runs))


def _matrices_pay(form: MatrixForm) -> bool:
    """Compare rough times, in units of one pair in the loop nests."""
    pairs = form.batch * form.rows * form.terms * form.columns
    entries = form.batch * (form.terms * (form.rows + form.columns) + form.rows * form.columns)
    # The nests work on four entries at a time, even if there are fewer.
    nests = max(pairs, 4 * form.terms)
    if form.batch * form.terms * form.columns > _CACHED_ENTRIES:
        nests *= 2  # with two large operands, one of them is read out of order
    return 4 * form.copied() + 0.7 * entries + 0.15 * pairs + 500 * form.batch < nests
