"""How a semiring's tables are held and multiplied: the strategies behind one contraction."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from tnbp.engine.arithmetic.kernels.dispatch import contract_step, stack
from tnbp.engine.arithmetic.kernels.operations import Operations, SumProduct
from tnbp.engine.model.semirings import Array, Semiring
from tnbp.engine.model.step import Permutation, Step, matrix_form

Table = Any
"""A flat table in the form that its arithmetic works on."""

BLOCK_ENTRIES = 1 << 16
"""The most products that a semiring given as array functions forms at once."""


class Arithmetic(ABC):
    """A way to carry out steps in one semiring. It holds no state, and it pickles."""

    semiring: Semiring

    @property
    @abstractmethod
    def itemsize(self) -> int:
        """The bytes of one entry."""

    @abstractmethod
    def load(self, elements: Any) -> Table:
        """An array of the semiring's elements as a table. The array is never written to."""

    def store(self, table: Table) -> Any:
        """A table as a flat array of the semiring's elements."""
        return table

    @abstractmethod
    def contract(self, step: Step, left: Table, right: Table) -> Table:
        """The result of a step."""

    def one(self) -> Table:
        """The table with no index that changes no product."""
        return self.load(self.semiring.full(1, self.semiring.one))

    def add(self, first: Any, second: Any) -> Any:
        """The sum of two stored results, such as two slices."""
        return self.semiring.add(first, second)

    def empty_sum(self, shape: tuple[int, ...], operands: Sequence[Any]) -> Any:
        """The stored result of a contraction of these operands that has no terms."""
        zero = self.store(self.load(self.semiring.full(1, self.semiring.zero)))
        return zero.repeat(prod(shape)).reshape(shape)

    def concatenate(self, parts: list[Any]) -> Any:
        """Stored results, end to end."""
        return np.concatenate(parts)


@dataclass(frozen=True)
class Compiled(Arithmetic):
    """Machine numbers, on BLAS and our kernels."""

    semiring: Semiring
    operations: Operations
    dtype: np.dtype[Any]
    threads: int

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    def load(self, elements: Array) -> Array:
        table = np.asarray(elements, self.dtype).ravel()
        # numba would compile every kernel again for read-only operands.
        return table if table.flags.behaved else table.copy()

    def contract(self, step: Step, left: Array, right: Array) -> Array:
        return contract_step(self.operations, step, left, right, self.threads)


class Negated(Compiled):
    """Min-plus, as max-plus on negated values."""

    def load(self, elements: Array) -> Array:
        return -super().load(elements)

    def store(self, table: Array) -> Array:
        return 0 - table  # not -table, which would turn zeros negative


class Saturating(Compiled):
    """The boolean semiring, as counts of true terms that are cut back to one at each step."""

    def __init__(self, semiring: Semiring, threads: int) -> None:
        super().__init__(semiring, SumProduct(), np.dtype(np.float64), threads)

    def store(self, table: Array) -> Array:
        return table > 0

    def contract(self, step: Step, left: Array, right: Array) -> Array:
        counts = super().contract(step, left, right)
        return np.minimum(counts, 1, out=counts)


class ByMatrices(Arithmetic):
    """An arithmetic that needs only a product of matrices: every step is rearranged into one."""

    @abstractmethod
    def permute(self, table: Table, change: Permutation) -> Table:
        """A flat table in another layout."""

    @abstractmethod
    def product(self, left: Table, right: Table) -> Table:
        """The semiring's product of two stacks of matrices."""

    @abstractmethod
    def repeat(self, table: Table, count: int) -> Table:
        """A table of one entry as a vector."""

    def contract(self, step: Step, left: Table, right: Table) -> Table:
        form = matrix_form(step.left, step.right, step.summed, step.result, step.sizes)
        if not step.right:
            right = self.repeat(right, form.terms)
        left = self.permute(left, form.left) if form.left else left
        right = self.permute(right, form.right) if form.right else right
        result = self.product(*stack(form, left, right)).reshape(-1)
        return self.permute(result, form.result) if form.result else result


def block_shape(rows: int, terms: int, columns: int, entries: int) -> tuple[int, int, int]:
    """How many matrices, rows and terms to take at once for about `entries` products."""
    depth = max(1, min(terms, entries // columns))
    height = max(1, min(rows, entries // (columns * depth)))
    return max(1, entries // (columns * depth * height)), height, depth


@dataclass(frozen=True)
class Elementwise(ByMatrices):
    """Any semiring, through its own array functions, a bounded block at a time."""

    semiring: Semiring

    @property
    def itemsize(self) -> int:
        return np.dtype(self.semiring.dtype).itemsize

    def load(self, elements: Array) -> Array:
        return np.asarray(elements, self.semiring.dtype).reshape(-1)

    def permute(self, table: Array, change: Permutation) -> Array:
        return table.reshape(change.shape).transpose(change.axes).reshape(-1)

    def repeat(self, table: Array, count: int) -> Array:
        return np.broadcast_to(table, count)

    def product(self, left: Array, right: Array) -> Array:
        (batch, rows, terms), columns = left.shape, right.shape[2]
        count, height, depth = block_shape(rows, terms, columns, BLOCK_ENTRIES)
        out = np.empty((batch, rows, columns), self.semiring.dtype)
        for b in range(0, batch, count):
            for i in range(0, rows, height):
                block = out[b : b + count, i : i + height]
                for k in range(0, terms, depth):
                    x = left[b : b + count, i : i + height, k : k + depth, None]
                    y = right[b : b + count, None, k : k + depth]
                    total = self._sum_terms(self.semiring.multiply(x, y))
                    block[...] = self.semiring.add(block, total) if k else total
        return out

    def _sum_terms(self, products: Array) -> Array:
        """Halve the third axis until one term is left: the sum need not be a ufunc."""
        while (terms := products.shape[2]) > 1:
            half = terms // 2
            sums = self.semiring.add(products[:, :, :half], products[:, :, half : 2 * half])
            products = np.concatenate([sums, products[:, :, -1:]], 2) if terms % 2 else sums
        return products[:, :, 0]
