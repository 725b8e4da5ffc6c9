"""The one approximate strategy, which a caller asks for by giving `max_bond`."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tnbp.engine.compressed.estimates import estimated, marked
from tnbp.engine.compressed.query import Compression, CompressionPlanner
from tnbp.engine.model.factors import Factor
from tnbp.engine.model.semirings import LOG, REAL
from tnbp.engine.planning.query import Cost, Query, Strategy, Task
from tnbp.engine.strategies.plain import Plain
from tnbp.support.advice import advised, cause_of
from tnbp.support.errors import InputError, TooCostlyError

_ROUNDING = 1e-32  # the share of a boundary's squared norm that a float cannot hold
_LOOKS_EXACT = 1e-20
_AGREEMENT = 1e-7
_QUICK_FLOPS = 1e9


class ByCompression(Strategy):
    """Contraction with a bounded bond, one row of evidence at a time."""

    name = "compressed"

    def __init__(self, query: Query, max_bond: int) -> None:
        super().__init__(query)
        if query.task is not Task.CONTRACT or query.semiring not in (REAL, LOG):
            raise InputError("max_bond applies to contractions in the real and log semirings only")
        self._forwards = CompressionPlanner(max_bond, query.limits)
        self._backwards = CompressionPlanner(max_bond, query.limits, backwards=True)

    def _plan(self, row: int, planner: CompressionPlanner) -> Compression:
        return Compression(self.query.row(row), self.query.output, planner)

    def cost(self) -> Cost:
        method = f"an approximate contraction with bonds of at most {self._forwards.max_bond}"
        first = self._plan(0, self._forwards)
        return Cost(self.query.rows * first.flops, first.memory, math.nan, method)

    def answer(self) -> Any:
        """The result, marked with the weight that was discarded: in a batch, the most of a row."""
        tables, discarded = self._sweep(self._forwards)
        if discarded < _LOOKS_EXACT:
            tables, discarded = self._despite_rounding(tables, discarded)
        return estimated(tables, discarded) if self.query.batch else marked(tables[0], discarded)

    def _sweep(self, planner: CompressionPlanner) -> tuple[np.ndarray, float]:
        run = Compression.log if self.query.semiring is LOG else Compression.real
        rows = [run(self._plan(row, planner)) for row in range(self.query.rows)]
        return np.array(rows), max(row.discarded for row in rows)

    def _despite_rounding(self, tables: np.ndarray, discarded: float) -> tuple[np.ndarray, float]:
        """A result that no cut has touched, once it is confirmed or replaced by the exact one.

        The boundary's rounding is relative to its largest entry. Later factors can lift what it
        lost above all that it kept, and `discarded` does not show that.
        """
        limits = self.query.limits
        quick = replace(self.query, limits=replace(limits, flops=min(limits.flops, _QUICK_FLOPS)))
        with suppress(TooCostlyError):
            return Plain(quick).contract(), 0.0
        with suppress(TooCostlyError):
            again, also_discarded = self._sweep(self._backwards)
            if also_discarded > _AGREEMENT**2 or self._agree(tables, again):
                return tables, max(discarded, also_discarded, _ROUNDING)
        try:
            return Plain(self.query).contract(), 0.0
        except TooCostlyError as error:
            raise advised(
                TooCostlyError,
                "the network's weights span more than a compressed boundary can hold, and "
                f"{cause_of(error)}",
                python="use log_partition_bounds, or raise the limits",
                flags="raise --flops",
            ) from None

    def _agree(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two results are equal but for rounding, and not for having both vanished."""
        pair = np.stack([first, second]).reshape(2, self.query.rows, -1)
        if self.query.semiring is LOG:
            pair = np.exp(pair - np.nan_to_num(pair.max(axis=(0, 2), keepdims=True), neginf=0.0))
        peaks = np.abs(pair).max(axis=(0, 2))
        has_zeros = not all(isinstance(f, Factor) and f.table.all() for f in self.query.factors)
        is_close = np.abs(pair[0] - pair[1]).max(axis=1) <= _AGREEMENT * peaks
        return bool(is_close.all() and (has_zeros or peaks.all()))
