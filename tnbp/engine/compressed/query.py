"""The compressed strategy, for any network of real factors."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.compressed.cosets import CosetPlan
from tnbp.engine.compressed.estimates import Estimate, EstimatedArray, marked
from tnbp.engine.compressed.line import Scope
from tnbp.engine.compressed.plan import CompressedPlan
from tnbp.engine.model.factors import Factor, Variable
from tnbp.engine.model.semirings import LOG
from tnbp.engine.model.simplify import simplify
from tnbp.engine.parity.recognition import (
    FREE,
    NetworkLike,
    NotParityError,
    ParityNetwork,
    recognise,
)
from tnbp.engine.planning.chains import expand_parities
from tnbp.engine.planning.limits import Limits
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import map_on_threads, new_stop_flag


class _ScaledTable(NamedTuple):
    """The result is ``values * exp(scale)``."""

    values: np.ndarray
    scale: float
    discarded: float


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


class CompressionPlanner:
    """Plans sweeps, and keeps the latest: the rows of a batch mostly share their structure."""

    def __init__(self, max_bond: int, limits: Limits, *, backwards: bool = False) -> None:
        self.max_bond = check_integer(max_bond, "max_bond", minimum=1)
        self._settings: dict[str, Any] = {
            "max_bond": self.max_bond,
            "limits": limits,
            "backwards": backwards,
        }
        self.over_variables = lru_cache(maxsize=1)(partial(CompressedPlan, **self._settings))
        self._cosets: tuple[Hashable, CosetPlan] | None = None

    def over_cycles(self, rows: scipy.sparse.csr_matrix, checks: int) -> CosetPlan:
        key = rows.shape, checks, rows.indptr.tobytes(), rows.indices.tobytes()
        if self._cosets is None or self._cosets[0] != key:
            self._cosets = key, CosetPlan(rows, checks, **self._settings)
        return self._cosets[1]


class _OverVariables:
    """The network as it stands: each variable passes through the boundary."""

    def __init__(
        self, network: NetworkLike, output: Sequence[Variable], planner: CompressionPlanner
    ) -> None:
        self._output, self._shape = output, tuple(network.sizes[v] for v in output)
        self._simplified = small = simplify(
            network.factors, network.sizes, network.evidence, propagate_zeros=True
        )
        chains = expand_parities(small.parities, len(small.sizes))
        sizes = [*small.sizes, *[2] * chains.added]
        tables = [np.ravel(table).astype(np.float64) for _, table in small.tables]
        tables += [np.eye(2)[parity] for _, parity in chains.links]
        starts = np.cumsum([0, *map(len, tables)]).tolist()
        scopes = [
            Scope(tuple(layout), starts[at], by_parity=at >= len(small.tables))
            for at, (layout, _) in enumerate([*small.tables, *chains.links])
        ]
        kept = [small.index[variable] for variable in output if variable in small.index]
        unused = set(range(len(sizes))).difference(kept, *(scope.variables for scope in scopes))
        peaks = [np.abs(table).max() or 1.0 for table in tables]
        self._tables = np.concatenate([[], *map(np.divide, tables, peaks)])
        self._scale = float(np.log([*peaks, *(sizes[variable] for variable in unused)]).sum())
        self.plan = planner.over_variables(tuple(scopes), tuple(sizes), tuple(kept))
        self.flops = self.plan.flops

    def run(self, stop: np.ndarray) -> _ScaledTable:
        values, scales, discarded = self.plan.run(self._tables[np.newaxis], stop)
        full = self._simplified.expand(self._output, values[0], np.zeros(self._shape))
        return _ScaledTable(full, self._scale + scales[0], discarded[0])


class _OverCycles:
    """A parity network, as a sum over the cycles of its checks."""

    def __init__(
        self, network: ParityNetwork, output: Sequence[Variable], planner: CompressionPlanner
    ) -> None:
        seen, opened = (
            np.flatnonzero(network.observed != FREE),
            [network.columns[v] for v in output],
        )
        units = scipy.sparse.identity(len(network.columns), np.uint8, format="csr")
        rows = scipy.sparse.vstack([network.checks, units[seen], units[opened]], format="csr")
        self._syndrome = np.concatenate([network.parities, network.observed[seen]])
        self._cosets = planner.over_cycles(rows, len(self._syndrome))
        logs = network.values(LOG)
        peaks = np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0.0)
        self._tables = np.exp(logs - peaks)
        self._scale = peaks.sum() + _log(network.constants.astype(np.float64)).sum()
        self._outputs = len(output)
        self.plan = self._cosets.plan
        self.flops = self.plan.flops * self._cosets.num_cosets

    def run(self, stop: np.ndarray) -> _ScaledTable:
        found = self._cosets.run(self._syndrome[np.newaxis], self._tables[np.newaxis], stop)
        values, peak = np.zeros(1 << self._outputs), found.logs[0].max()
        if found.feasible[0] and peak > -np.inf:
            places = found.open_parities[0] @ (1 << np.arange(self._outputs))[::-1]
            np.add.at(values, places, found.signs[0] * np.exp(found.logs[0] - peak))
        return _ScaledTable(
            values.reshape([2] * self._outputs), self._scale + peak, found.discarded.max()
        )


class Compression:
    """A planned contraction with a bounded bond.

    Attributes:
        flops, memory: Estimates, the latter in bytes.
    """

    def __init__(
        self, network: NetworkLike, output: Sequence[Variable], planner: CompressionPlanner
    ) -> None:
        self._max_bond = planner.max_bond
        tables = [factor.table for factor in network.factors if isinstance(factor, Factor)]
        if any(table.dtype.kind == "c" for table in tables):
            raise InputError("max_bond takes a network of real factors, and this one is complex")
        self._non_negative = all(table.min(initial=0) >= 0 for table in tables)
        way: _OverCycles | _OverVariables | None = None
        with suppress(NotParityError, TooCostlyError):
            bits = recognise(network)
            if self._non_negative and len(bits.parities) and set(output) <= set(bits.columns):
                way = _OverCycles(bits, output, planner)
        self._way = way or _OverVariables(network, output, planner)
        self.flops, self.memory = self._way.flops, self._way.plan.memory

    def _run(self) -> _ScaledTable:
        stop = new_stop_flag()
        (table,) = map_on_threads(self._way.run, [stop], threads=1, stop=stop)
        if not self._non_negative:
            return table
        if table.discarded and table.values.sum() <= 0:
            raise advised(
                TooCostlyError,
                f"a bond of {self._max_bond} cut off so much that the total is not positive",
                python="raise max_bond",
                flags="raise --max-bond",
            )
        # An entry below zero is smaller than the error of the others.
        return table._replace(values=np.maximum(table.values, 0))

    def real(self) -> Estimate | EstimatedArray:
        """The contraction in the real semiring."""
        values, scale, discarded = self._run()
        return marked(np.sign(values) * np.exp(_log(np.abs(values)) + scale), discarded)

    def log(self) -> Estimate | EstimatedArray:
        """Its logarithm, which cannot overflow."""
        if not self._non_negative:
            raise InputError("a factor has a negative entry, so the contraction has no logarithm")
        values, scale, discarded = self._run()
        return marked(_log(values) + scale, discarded)
