"""Choosing a kernel for a step, and cutting long work into short calls on threads."""

from __future__ import annotations

from collections.abc import Callable
from math import prod

import numpy as np

from tnbp.engine.arithmetic.kernels.loops import contract_nests
from tnbp.engine.arithmetic.kernels.operations import LogSumExp, Operations, SumProduct
from tnbp.engine.arithmetic.kernels.tropical import (
    BLOCK_COLUMNS,
    BLOCK_ROWS,
    Matrices,
    multiply_blocks,
)
from tnbp.engine.model.semirings import Array
from tnbp.engine.model.step import MatrixForm, Permutation, Step
from tnbp.support.threads import map_on_threads

# Work in one call: enough to pay for starting a thread, and far below Ctrl-C's patience.
_NEST_PAIRS_PER_CALL = 1 << 20
_BLOCK_PAIRS_PER_CALL = 1 << 28
_BLAS_PAIRS_PER_CALL = 1 << 32
_TILE = 1024
_NARROW_TILE = 16
_NO_LOOP = np.array([[1, 0, 0]], np.int64)


def contract_step(operations: Operations, step: Step, a: Array, b: Array, threads: int) -> Array:
    """The result of a step on flat tables of one type."""
    form = step.matrices
    if form is not None and a.dtype.kind in "fc":
        if isinstance(operations, SumProduct):
            product = blas_product(*as_matrices(form, a, b, threads))
            return permute(product.reshape(-1), form.result, threads)
        if not isinstance(operations, LogSumExp) and _fills_vectors(form):
            return permute(_by_blocks(operations, form, a, b, None, threads), form.result, threads)
    return _by_nests(operations, step, a, b, None, threads)


def choice_type(terms: int) -> type[np.unsignedinteger]:
    """The type of a backpointer among so many terms."""
    return np.uint8 if terms <= 1 << 8 else np.uint32 if terms <= 1 << 32 else np.uint64


def maximise_step(
    operations: Operations, step: Step, a: Array, b: Array, threads: int
) -> tuple[Array, Array]:
    """The result of a step whose sum is a maximum, and the term that attains each entry."""
    form, choices = step.matrices, np.empty(step.size, choice_type(step.terms))
    if form is None or form.result is not None or not _fills_vectors(form):
        return _by_nests(operations, step, a, b, choices, threads), choices
    return _by_blocks(operations, form, a, b, choices, threads), choices


def permute(table: Array, change: Permutation | None, threads: int) -> Array:
    """A flat table in another layout."""
    if change is None:
        return table
    shape = change.shape
    if shape[change.axes[-1]] >= 32 or table.size < _TILE:
        return table.reshape(shape).transpose(change.axes).reshape(-1)
    # numpy is slow when the innermost axis is short: multiply by one in the loop nests instead.
    nest = np.array([(shape[axis], prod(shape[axis + 1 :]), 0) for axis in change.axes])
    out, one = np.empty_like(table), np.ones(1, table.dtype)

    def copy(start: int, stop: int) -> None:
        contract_nests(SumProduct(), table, one, out, None, nest, _NO_LOOP, _TILE, start, stop)

    _in_parts(copy, table.size, _NEST_PAIRS_PER_CALL, threads)
    return out


def as_matrices(form: MatrixForm, a: Array, b: Array, threads: int) -> tuple[Array, Array]:
    """Both operands as stacks of matrices."""
    return stack(form, permute(a, form.left, threads), permute(b, form.right, threads))


def stack(form: MatrixForm, a: Array, b: Array) -> tuple[Array, Array]:
    """Views of permuted operands as stacks of matrices. Tensors work as arrays do."""
    batch, rows, terms, columns = form[:4]
    return (
        a.reshape(batch, terms, rows).mT if form.left_transposed else a.reshape(batch, rows, terms),
        b.reshape(batch, columns, terms).mT
        if form.right_transposed
        else b.reshape(batch, terms, columns),
    )


def blas_product(a: Array, b: Array) -> Array:
    """`a @ b`, in calls short enough to interrupt."""
    batch, rows, terms = a.shape
    columns = b.shape[2]
    with np.errstate(all="ignore"):  # as quiet as numpy.einsum and the loop nests
        if a.size * columns <= _BLAS_PAIRS_PER_CALL:
            return np.asarray(a @ b)
        out = np.empty((batch, rows, columns), a.dtype)
        height = max(64, _BLAS_PAIRS_PER_CALL // (terms * columns))
        for matrix in range(batch):
            for row in range(0, rows, height):
                part = matrix, slice(row, row + height)
                np.matmul(a[part], b[matrix], out=out[part])
    return out


def _fills_vectors(form: MatrixForm) -> bool:
    return form.columns >= 4 and form.rows >= 4


def _in_parts(task: Callable[[int, int], None], total: int, part: int, threads: int) -> None:
    if total <= part:
        task(0, total)
        return
    starts = range(0, total, part)
    map_on_threads(lambda start: task(start, min(total, start + part)), starts, threads=threads)


def _by_nests(
    operations: Operations, step: Step, a: Array, b: Array, choices: Array | None, threads: int
) -> Array:
    size, terms, kept, summed = step.size, step.terms, step.kept_nest, step.summed_nest
    out = np.empty(size, a.dtype)
    # Where the terms lie side by side, few entries with many terms each read memory in order.
    tile = _NARROW_TILE if terms >= 32 and (summed[-1, 1] == 1 or terms > 1 << 14) else _TILE
    if size * terms <= _NEST_PAIRS_PER_CALL:
        contract_nests(operations, a, b, out, choices, kept, summed, tile, 0, size)
        return out

    def compute(start: int, stop: int) -> None:
        contract_nests(operations, a, b, out, choices, kept, summed, tile, start, stop)

    _in_parts(compute, size, max(tile, _NEST_PAIRS_PER_CALL // terms), threads)
    return out


def _by_blocks(
    operations: Operations,
    form: MatrixForm,
    a: Array,
    b: Array,
    choices: Array | None,
    threads: int,
) -> Array:
    batch, rows, terms, columns = form[:4]
    a, b = permute(a, form.left, threads), permute(b, form.right, threads)
    left = Matrices(a, rows, *((1, rows) if form.left_transposed else (terms, 1)))
    right = Matrices(b, columns, *((terms, 1) if form.right_transposed else (1, columns)))
    out = np.empty(batch * rows * columns, a.dtype)

    def compute(start: int, stop: int) -> None:
        multiply_blocks(operations, left, right, terms, out, choices, start, stop)

    blocks = batch * -(-rows // BLOCK_ROWS) * -(-columns // BLOCK_COLUMNS)
    pairs = min(rows, BLOCK_ROWS) * min(columns, BLOCK_COLUMNS) * max(terms, 256)
    _in_parts(compute, blocks, max(1, _BLOCK_PAIRS_PER_CALL // pairs), threads)
    return out
