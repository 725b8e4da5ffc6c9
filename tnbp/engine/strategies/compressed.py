"""The one approximate strategy, which a caller asks for by giving `max_bond`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from tnbp.engine.compressed.estimates import estimated
from tnbp.engine.compressed.query import Compression
from tnbp.engine.model.semirings import LOG, REAL
from tnbp.engine.planning.query import Cost, Query, Strategy, Task
from tnbp.support.errors import InputError


class ByCompression(Strategy):
    """Contraction with a bounded bond, one row of evidence at a time."""

    name = "compressed"

    def __init__(self, query: Query, max_bond: int) -> None:
        super().__init__(query)
        if query.task is not Task.CONTRACT or query.semiring not in (REAL, LOG):
            raise InputError("max_bond applies to contractions in the real and log semirings only")
        self._max_bond = max_bond

    def _plan(self, row: int) -> Compression:
        query = self.query.row(row)
        return Compression(query, query.output, self._max_bond, query.limits)

    @cached_property
    def _first(self) -> Compression:
        return self._plan(0)

    def cost(self) -> Cost:
        method = f"an approximate contraction with bonds of at most {self._max_bond}"
        return Cost(self.query.rows * self._first.flops, self._first.memory, math.nan, method)

    def answer(self) -> Any:
        """The result, marked with the weight that was discarded: in a batch, the most of a row."""
        run = Compression.log if self.query.semiring is LOG else Compression.real
        rows = [run(self._plan(row) if row else self._first) for row in range(self.query.rows)]
        if not self.query.batch:
            return rows[0]
        return estimated(np.array(rows), max(row.discarded for row in rows))
