"""The log semiring at the speed of the real one, wherever scaling is accurate.

A table is held as plain numbers times a common factor, with bounds on its positive entries. While
the bounds show that no product of two entries can leave the range of a float, a step is a real
contraction of non-negative numbers, which loses nothing. Otherwise it is done on logarithms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from tnbp.engine.arithmetic.base import Arithmetic
from tnbp.engine.arithmetic.kernels.dispatch import (
    as_matrices,
    blas_product,
    contract_step,
    permute,
)
from tnbp.engine.arithmetic.kernels.operations import LogSumExp, SumProduct
from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.model.step import MatrixForm, Step
from tnbp.support.compiled.jit import kernel

_SAFE_LOG = 700.0
"""exp() of anything within this of zero is a normal float64."""

_TRUSTED_SUM = 1e-280
"""A sum this large is not changed by the terms that underflowed beside it."""

_OFF_CENTRE = 50.0
_REAL = SumProduct()


@kernel
def _positive_range(entries: Array) -> tuple[float, float]:
    """The logarithms of the smallest and largest positive entries, or zeros if there are none."""
    # Non-negative floats order as their bits do, and less one, zero wraps round to the largest.
    bits, one = entries.view(np.uint64), np.uint64(1)
    low, high = ~np.uint64(0), np.uint64(0)
    for i in range(len(bits)):
        word = (bits[i] << one) >> one
        low, high = min(low, word - one), max(high, word)
    if high == 0:
        return 0.0, 0.0
    ends = np.array([low + one, high]).view(np.float64)
    return math.log(ends[0]), math.log(ends[1])


@kernel
def _finite_range(logs: Array) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for value in logs:
        high = max(high, value)
        low = min(low, value if value > -math.inf else math.inf)
    return (low, high) if low <= high else (0.0, 0.0)


@dataclass(slots=True)
class LogTable:
    """The values `entries * exp(shift)`, or `exp(entries)` if the table is not `scaled`.

    The positive entries of a scaled table lie in [exp(low), exp(high)]. A table changes between
    its forms in place, so that it never takes more memory than the plan allowed.
    """

    entries: Array
    scaled: bool = False
    shift: float = 0.0
    low: float = 0.0
    high: float = 0.0

    def logarithms(self, at: Array) -> Array:
        """The logarithms of the values at some positions."""
        if not self.scaled:
            return self.entries[at]
        with np.errstate(divide="ignore"):
            return np.log(self.entries[at]) + self.shift

    def unscale(self) -> Array:
        """Hold logarithms from now on, and return them."""
        if self.scaled:
            with np.errstate(divide="ignore"):
                np.log(self.entries, out=self.entries)
            self.entries += self.shift
            self.scaled, self.shift = False, 0.0
        return self.entries

    def rescale(self) -> None:
        """Measure the bounds and centre the entries in the range of a float, if they fit it."""
        low, high = (_positive_range if self.scaled else _finite_range)(self.entries)
        middle = (low + high) / 2 if abs(low + high) > 2 * _OFF_CENTRE else 0.0
        if self.scaled:
            if middle:
                self.entries *= math.exp(-middle)
        elif low - middle < -_SAFE_LOG or high - middle > _SAFE_LOG:
            return
        else:
            if middle:
                self.entries -= middle
            np.exp(self.entries, out=self.entries)
        self.scaled, self.shift = True, self.shift + middle
        self.low, self.high = low - middle, high - middle


@dataclass(frozen=True)
class ScaledLog(Arithmetic):
    """The log semiring. It computes in float64, and stores its results as `dtype`."""

    threads: int
    dtype: DTypeLike = np.float64
    semiring = LOG

    @property
    def itemsize(self) -> int:
        return 8

    def load(self, elements: Array) -> LogTable:
        table = LogTable(np.array(elements, np.float64, order="C").ravel())
        table.rescale()
        return table

    def store(self, table: LogTable) -> Array:
        return table.unscale().astype(self.dtype, copy=False)

    def contract(self, step: Step, left: LogTable, right: LogTable) -> LogTable:
        result = self._by_scaling(step, left, right)
        if result is None:
            left.rescale()
            right.rescale()
            result = self._by_scaling(step, left, right)
        return result or LogTable(self._on_logarithms(step, left.unscale(), right.unscale()))

    def _by_scaling(self, step: Step, left: LogTable, right: LogTable) -> LogTable | None:
        low, high = left.low + right.low, left.high + right.high + math.log(step.terms)
        if not (left.scaled and right.scaled) or low < -_SAFE_LOG or high > _SAFE_LOG:
            return None
        entries = contract_step(_REAL, step, left.entries, right.entries, self.threads)
        return LogTable(entries, True, left.shift + right.shift, low, high)

    def _on_logarithms(self, step: Step, left: Array, right: Array) -> Array:
        logs = self._by_lines(step.matrices, left, right) if step.matrices else None
        return contract_step(LogSumExp(), step, left, right, self.threads) if logs is None else logs

    def _by_lines(self, form: MatrixForm, left: Array, right: Array) -> Array | None:
        """Scale each row and column by its own maximum; None if some entry is then too small."""
        x, y = as_matrices(form, left, right, self.threads)
        x_top = np.nan_to_num(x.max(axis=2, keepdims=True), neginf=0.0)
        y_top = np.nan_to_num(y.max(axis=1, keepdims=True), neginf=0.0)
        sums = blas_product(np.exp(x - x_top), np.exp(y - y_top))
        if sums.min() < _TRUSTED_SUM:
            terms = blas_product(*[(side > -np.inf).astype(np.float32) for side in (x, y)])
            if ((sums < _TRUSTED_SUM) & (terms > 0)).any():
                return None
        with np.errstate(divide="ignore"):
            np.log(sums, out=sums)
        sums += x_top
        sums += y_top
        return permute(sums.reshape(-1), form.result, self.threads)
