"""The strategy for long, thin networks such as chains and trees: compiled variable elimination."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tnbp.engine.execution.buckets import Buckets
from tnbp.engine.model.factors import Variable, parity_table
from tnbp.engine.model.semirings import LOG, MAX_PRODUCT, REAL, TROPICAL, Array, from_logs
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.planning.limits import format_bytes
from tnbp.engine.planning.query import Cost, Query, Strategy, Task, require_weight
from tnbp.support.errors import InputError, TooCostlyError

_WIDEST_PARITY = 10
_NANOSECONDS_PER_FLOP = 3.0
_NANOSECONDS_PER_ENTRY = 10.0


class ByElimination(Strategy):
    """Serves one row of evidence on non-negative tables, in logarithms.

    Raises:
        InputError: For another kind of query.
    """

    name = "elimination"

    def __init__(self, query: Query, network: Simplified) -> None:
        super().__init__(query)
        if query.batch or query.semiring not in (REAL, LOG, *TROPICAL):
            raise InputError("it takes no batch of evidence, and only sums and maxima of numbers")
        if any(len(layout) > _WIDEST_PARITY for layout, _ in network.parities):
            raise InputError(f"a parity factor has over {_WIDEST_PARITY} bits")
        checks = [(layout, parity_table(len(layout), odd)) for layout, odd in network.parities]
        self._network, self._tables = network, network.tables + checks

    @cached_property
    def _buckets(self) -> Buckets:
        query, network = self.query, self._network
        output = network.layout(query.output) if query.task is Task.CONTRACT else ()
        return Buckets([layout for layout, _ in self._tables], network.sizes, output)

    @cached_property
    def _entries(self) -> Array:
        return np.concatenate([np.zeros(0), *[table for _, table in self._tables]], axis=None)

    def suits_entries(self) -> bool:
        """False if logarithms cannot hold the entries, or would make whole results inexact."""
        if self.query.semiring not in (REAL, MAX_PRODUCT):
            return True
        entries = self._entries
        return bool(entries.dtype.kind != "c" and (entries >= 0).all() and (entries % 1).any())

    def cost(self) -> Cost:
        buckets, limits = self._buckets, self.query.limits
        if not buckets.complete:
            raise TooCostlyError("this network is too wide for elimination in small tables")
        peak = 16 * buckets.entries + 24 * sum([table.size for _, table in self._tables])
        if buckets.flops > limits.flops or peak > limits.memory:
            raise TooCostlyError(
                f"elimination needs {buckets.flops:.3g} flops and {format_bytes(peak)}, and the "
                f"limits are {limits.flops:.3g} and {format_bytes(limits.memory)}: raise them"
            )
        time = _NANOSECONDS_PER_FLOP * buckets.flops + _NANOSECONDS_PER_ENTRY * buckets.entries
        method = f"compiled elimination of {len(self._network.sizes):,} variables in small tables"
        return Cost(buckets.flops, peak, time, method)

    def _eliminate(self) -> Array:
        self.cost()
        volumes = np.array([table.size for _, table in self._tables], np.int64)
        maximise = self.query.semiring in TROPICAL
        return self._buckets.eliminate(LOG.lift(self._entries), volumes, maximise=maximise)

    def contract(self) -> Array:
        query, logs = self.query, self._eliminate()
        full = self._network.expand(query.output, logs, np.full((1, *query.shape), -np.inf))
        return from_logs(query.semiring, full)

    def marginals(self) -> dict[Variable, Array]:
        require_weight(self._eliminate() > -np.inf)
        flat = self._buckets.marginals()[np.newaxis]
        return self._network.distributions(self.query.sizes, flat, zero=0.0, one=1.0)

    def best(self) -> tuple[Array, Array]:
        logs = self._eliminate()
        require_weight(logs > -np.inf)
        return logs, self._network.originals(self.query.sizes, self._buckets.trace(1, None))

    def sample(self, count: int, seeds: np.random.SeedSequence) -> Array:
        require_weight(self._eliminate() > -np.inf)
        states = self._buckets.trace(count, np.random.default_rng(seeds))
        return self._network.originals(self.query.sizes, states)[:, np.newaxis]
