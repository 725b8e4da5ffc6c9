"""The strategy that answers queries on a parity network with the dense sweep."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy.special import softmax

from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import (
    LOG,
    MAX_PLUS,
    MAX_PRODUCT,
    REAL,
    TROPICAL,
    Array,
    Semiring,
    from_logs,
    warn_out_of_range,
)
from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.known import known_matrix
from tnbp.engine.parity.reduction import Reduction, product
from tnbp.engine.parity.sweep.dense.backward import (
    best_columns,
    column_marginals,
    column_work,
    draw_columns,
    plan_rewinding,
)
from tnbp.engine.parity.sweep.dense.classes import DenseSweep
from tnbp.engine.parity.sweep.dense.distribution import open_table, spread_classes
from tnbp.engine.parity.sweep.dense.lanes import sweep_bytes
from tnbp.engine.parity.sweep.dense.walk import OPERATIONS, SMALLEST_SAFE, Walk
from tnbp.engine.parity.sweep.trellis.schedule import SweepSchedule
from tnbp.engine.planning.limits import format_bytes
from tnbp.engine.planning.query import Cost, Query, Strategy, Task, require_weight
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

_LARGEST_REAL_WEIGHT = 500.0  # past this, a column's odds are near underflow themselves
# Rough times: of an entry that a column touches, and of the interpreter's share of a column.
_BLOCK_NANOSECONDS = 0.15
_COMPILED_NANOSECONDS = 1.0
_ARRAY_NANOSECONDS = 10.0
_MOVE_NANOSECONDS = 3000.0


class BySweep(Strategy):
    """Serves every semiring and task but marginal MAP, in time exponential in the open checks."""

    name = "sweep"

    def __init__(self, query: Query, reduction: Reduction) -> None:
        super().__init__(query)
        self._reduction = reduction
        self.known = known_matrix(reduction.matrix, reduction.closing)

    @cached_property
    def _schedule(self) -> SweepSchedule:
        return self.known.schedule()

    @cached_property
    def _logs(self) -> Array:
        """(columns, 2) for the network's columns."""
        return self._reduction.network.values(LOG)

    @cached_property
    def _is_mild(self) -> bool:
        """Whether real numbers can hold the odds of every kept column."""
        weights = np.diff(self._logs[self._reduction.kept])
        return bool(np.abs(weights).max(initial=0) < _LARGEST_REAL_WEIGHT)

    @cached_property
    def _carrier(self) -> Semiring:
        """The semiring that the sweep works in. Logarithms keep a long product in range."""
        semiring, network = self.query.semiring, self._reduction.network
        if semiring in TROPICAL:
            return MAX_PLUS
        return LOG if semiring is REAL and network.non_negative and not network.whole else semiring

    @property
    def _by_blocks(self) -> bool:
        return self.query.task is Task.CONTRACT and self._carrier is LOG and self._is_mild

    def cost(self) -> Cost:
        query, schedule, reduction = self.query, self._schedule, self._reduction
        work, moves = column_work(schedule), sum(reduction.matrix.shape)
        entry = _COMPILED_NANOSECONDS if self._carrier in OPERATIONS else _ARRAY_NANOSECONDS
        itemsize = max(8, np.dtype(self._carrier.dtype).itemsize, reduction.network.tables.itemsize)
        results = query.rows * itemsize << reduction.matrix.shape[0] - reduction.closing
        if query.task is not Task.CONTRACT:
            _, peak, passes = plan_rewinding(schedule, query.limits.memory)
        elif self._by_blocks:
            peak, passes = sweep_bytes(schedule, query.rows) + 2 * results, 1.0
            entry, moves = _BLOCK_NANOSECONDS, 0
        else:
            peak, passes = (3 * itemsize << schedule.width) // 2 + results, 1.0
        flops = query.rows * passes * work
        if peak > query.limits.memory or flops > query.limits.flops:
            raise TooCostlyError(
                f"the sweep needs {flops:.3g} flops and {format_bytes(peak)}, and the limits are "
                f"{query.limits.flops:.3g} and {format_bytes(query.limits.memory)}: raise them"
            )
        time = flops * entry + query.rows * passes * moves * _MOVE_NANOSECONDS
        method = f"{len(reduction.kept):,} bits, with at most {schedule.width} checks open"
        return Cost(flops, peak, time, f"a sweep over {method}")

    def contract(self) -> Array:
        semiring, peak = self.query.semiring, self.cost().peak_bytes
        with np.errstate(over="ignore", invalid="ignore"):
            tables = self._sum_by_blocks(peak) if self._by_blocks else self._sum_by_columns()
        if semiring is MAX_PRODUCT and self._reduction.network.whole:
            tables.round(out=tables)
        return self._reduction.expand(tables, semiring)

    def _sum_by_blocks(self, peak: int) -> Array:
        query, reduction, schedule = self.query, self._reduction, self._schedule
        off, on = self._logs[reduction.kept].T
        presumption = Presumption.of_weights(off - on)
        parities = reduction.parities ^ presumption.parities(reduction.matrix)
        checks, offsets = np.hsplit(parities, [reduction.closing])
        departures = presumption.probabilities
        scales = reduction.constants(LOG, self._logs) + np.logaddexp(off, on).sum()
        if query.semiring is REAL and not reduction.closing and np.abs(scales).max() < 100:
            table = open_table(schedule, departures)[np.newaxis]  # no logarithm for each entry
            if table.min() >= SMALLEST_SAFE:
                tables = spread_classes(table, offsets, schedule.class_basis(), REAL)
                return np.multiply(tables, np.exp(scales)[:, np.newaxis], out=tables)
            del table
        sweep = DenseSweep(reduction.matrix, reduction.closing, departures, schedule=schedule)
        found = sweep.weigh(checks, threads=min(query.threads, query.limits.memory // peak))
        logs = spread_classes(found.logs, found.origins ^ offsets, found.basis, LOG)
        return from_logs(query.semiring, np.add(logs, scales[:, np.newaxis], out=logs))

    def _sum_by_columns(self) -> Array:
        reduction, schedule, semiring = self._reduction, self._schedule, self._carrier
        values = reduction.network.values(semiring)
        kept = values[reduction.kept]
        loose = kept[reduction.matrix.getnnz(axis=0) == 0]
        scales = semiring.multiply(
            reduction.constants(semiring, values),
            product(semiring, semiring.add(loose[:, 0], loose[:, 1])),
        )
        checks, offsets = np.hsplit(reduction.parities, [reduction.closing])
        bits, possible, origins = schedule.translate(checks)
        scales[~possible] = semiring.full(1, semiring.zero)
        basis, parts = schedule.class_basis(), []
        for row, origin in enumerate(origins ^ offsets):
            table = Walk(schedule, semiring, kept, bits[row]).finish()
            table = spread_classes(table[np.newaxis], origin[np.newaxis], basis, semiring)
            parts.append(semiring.multiply(table, scales[row : row + 1]))
        tables = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if semiring is REAL and not np.isfinite(tables).all():
            warn_out_of_range(REAL)
        return tables if semiring is self.query.semiring else from_logs(self.query.semiring, tables)

    def _rewind_rows(self, read: Callable[[Walk, int], Array]) -> Array:
        """`read(walk, halvings)` for each row of evidence, along a new second axis."""
        self.cost()
        reduction, schedule, semiring = self._reduction, self._schedule, self.query.semiring
        bits, possible, _ = schedule.translate(reduction.parities)
        require_weight(possible & (reduction.constants(LOG, self._logs) > -np.inf))
        halvings = plan_rewinding(schedule, self.query.limits.memory).halvings
        logs = self._logs[reduction.kept]

        def read_row(own: Array) -> Array:
            if semiring is LOG and self._is_mild:
                with suppress(FloatingPointError):
                    walk = Walk(schedule, REAL, softmax(logs, axis=1), own, relative=True)
                    return read(walk, halvings)
            return read(Walk(schedule, semiring, logs, own), halvings)

        if len(bits) == 1:  # the walk shows its own progress
            return read_row(bits[0])[:, np.newaxis]
        results = []
        with progress("Rows of evidence", len(bits)) as advance:
            for own in bits:
                results.append(read_row(own))
                advance()
        return np.stack(results, axis=1)

    def marginals(self) -> dict[Variable, Array]:
        network, query = self._reduction.network, self.query
        shares = self._reduction.distributions(self._rewind_rows(column_marginals))
        found = dict(zip(network.columns, shares, strict=True))
        for variable, state in network.others.items():
            found[variable] = np.zeros((query.rows, query.sizes[variable]))
            found[variable][:, state] = 1
        return found

    def best(self) -> tuple[Array, Array]:
        reduction, patterns = self._reduction, self._rewind_rows(best_columns)
        logs = np.take_along_axis(self._logs[reduction.kept], patterns.astype(np.intp), axis=1)
        states = reduction.assignments(patterns[..., np.newaxis])[..., 0]
        return logs.sum(axis=0) + reduction.constants(LOG, self._logs), states

    def sample(self, count: int, seeds: np.random.SeedSequence) -> Array:
        draw = partial(draw_columns, generator=np.random.default_rng(seeds), count=count)
        return self._reduction.assignments(self._rewind_rows(draw))
