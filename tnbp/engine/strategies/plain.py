"""The plain strategy: dense tables contracted along a tree. The others are tested against it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tnbp.engine.arithmetic.base import Arithmetic
from tnbp.engine.arithmetic.operands import prepare
from tnbp.engine.execution.backpointers import find_last_optimum, find_optimum
from tnbp.engine.execution.posteriors import find_posterior
from tnbp.engine.execution.samples import draw_samples
from tnbp.engine.execution.slices import contract
from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import (
    BOOLEAN,
    LOG,
    MAX_PLUS,
    MAX_PRODUCT,
    REAL,
    Array,
    warn_out_of_range,
)
from tnbp.engine.model.simplify import Simplified, simplify
from tnbp.engine.planning.batch import BatchedNetwork
from tnbp.engine.planning.dense import DenseNetwork, densify
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.order import quick_flops
from tnbp.engine.planning.plan import Plan, refuse_flops
from tnbp.engine.planning.query import Cost, EmptyRowError, Query, Strategy, Task, require_weight
from tnbp.support.advice import add_remedy
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

NANOSECONDS_PER_TENSOR = 25_000
"""The interpreter's share of planning and running one step."""

_NANOSECONDS_PER_FLOP = 0.3
_KEPT = {
    Task.CONTRACT: Keep.NOTHING,
    Task.BEST: Keep.BACKPOINTERS,
    Task.MARGINALS: Keep.TABLES,
    Task.SAMPLE: Keep.TABLES,
}


def tree_nanoseconds(query: Query, tensors: int, flops: float) -> float:
    """The rough time of a tree with these flops for each row."""
    passes = 3 if query.task is Task.MARGINALS else 1
    steps = tensors * (query.rows if query.task is Task.SAMPLE else 1)
    return NANOSECONDS_PER_TENSOR * steps + _NANOSECONDS_PER_FLOP * passes * query.rows * flops


class Plain(Strategy):
    """Serves every network, semiring and task."""

    name = "plain"

    @cached_property
    def simplified(self) -> Simplified:
        """What is left once the evidence that all rows share is applied."""
        query = self.query
        # In a user's semiring a table's zeros may mean something else.
        zeros = query.semiring.is_built_in
        return simplify(query.factors, query.sizes, query.evidence, propagate_zeros=zeros)

    @cached_property
    def _batched(self) -> BatchedNetwork:
        return BatchedNetwork(self.simplified, self.query.semiring, self.query.batch)

    @cached_property
    def _dense(self) -> DenseNetwork:
        query = self.query
        if query.batch:
            return self._batched.single
        last = self.simplified.layout(query.output) if query.task is Task.BEST else ()
        return densify(self.simplified, query.semiring, last)

    @cached_property
    def _prepared(self) -> tuple[Arithmetic, list[Array]]:
        return prepare(self.query.semiring, self._dense.tensors, self.query.threads)

    @property
    def _open(self) -> tuple[int, ...]:
        return self.simplified.layout(self.query.output) if self.query.task is Task.CONTRACT else ()

    @cached_property
    def _plan(self) -> Plan:
        """Of one part of the rows. A refusal names the approximations that the query has."""
        try:
            return self._make_plan()
        except TooCostlyError as error:
            query = self.query
            if "flops" not in vars(error) or query.semiring not in (REAL, LOG, MAX_PLUS):
                raise
            python, flags = "by belief propagation", "--method bp"
            if query.task is Task.CONTRACT and query.semiring is not MAX_PLUS:
                python, flags = f"with max_bond or {python}", f"--max-bond or {flags}"
            if query.task is not Task.SAMPLE:
                add_remedy(error, python=f"approximate {python}", flags=f"approximate with {flags}")
            raise

    def _make_plan(self) -> Plan:
        query, keep = self.query, _KEPT[self.query.task]
        itemsize = self._prepared[0].itemsize if query.task is Task.CONTRACT else 8
        plan = self._dense.plan(query.limits, self._open, keep=keep, itemsize=itemsize)
        if query.batch and query.task is not Task.SAMPLE:
            plan = self._batched.plan(plan, query.limits, keep, itemsize)
        if query.batch:
            refuse_flops(plan.tree, self._runs(plan) * plan.flops, query.limits, rows=query.rows)
        return plan

    def _runs(self, plan: Plan) -> int:
        together = self.query.batch and self.query.task is not Task.SAMPLE
        return -(-self.query.rows // (plan.structure.sizes[-1] if together else 1))

    def _parts(self) -> Iterator[list[Array]]:
        if not self.query.batch:
            yield self._dense.tensors
            return
        with progress("Rows of evidence", self._runs(self._plan)) as advance:
            for inputs in self._batched.parts(self._plan):
                yield inputs
                advance()

    def quick_flops(self) -> int:
        """The flops of one row along a tree that takes little time to find."""
        structure = self._dense.structure._replace(output=self._open)
        return quick_flops(structure, self.query.limits, self._dense.sweep)

    def cost(self) -> Cost:
        plan, query = self._plan, self.query
        flops, tensors = self._runs(plan) * plan.flops, len(plan.structure.inputs)
        method = f"a tree over {tensors:,} tables"
        method += f", in {plan.slices:,} slices" if plan.sliced else ""
        time = tree_nanoseconds(query, tensors * plan.slices, flops / query.rows)
        return Cost(flops, plan.footprint.peak, time, method)

    def contract(self) -> Array:
        query, network, semiring = self.query, self.simplified, self.query.semiring
        arithmetic, tensors = self._prepared
        if query.batch:
            length = self._plan.structure.sizes[-1]
            parts = [contract(self._plan, arithmetic, p, query.executor) for p in self._parts()]
            result = np.concatenate([part.reshape(-1, length).T for part in parts])[: query.rows]
        else:
            result = np.asarray(contract(self._plan, arithmetic, tensors, query.executor))
        shape = (query.rows, *query.shape)
        if result.size < math.prod(shape):
            zeros = semiring.full(math.prod(shape), semiring.zero).astype(result.dtype, copy=False)
            result = network.expand(query.output, result, zeros.reshape(shape))
        result = result.reshape(shape)
        if semiring in (REAL, MAX_PRODUCT) and self._is_out_of_range(result):
            warn_out_of_range(semiring)
        return result

    def _is_out_of_range(self, result: Array) -> bool:
        """Whether an entry overflowed, or vanished although it has a term and nothing cancels."""
        if not np.isfinite(result).all():
            return True
        tiny = np.abs(result) < np.finfo(np.float64).tiny
        tables = self.simplified.tables
        if not tiny.any() or any(t.dtype.kind == "c" or t.min() < 0 for _, t in tables):
            return False
        return bool((tiny & Plain(replace(self.query, semiring=BOOLEAN)).contract()).any())

    def marginals(self) -> dict[Variable, Array]:
        query, network = self.query, self.simplified
        parts = [
            find_posterior(self._plan, logs, len(network.sizes), query.threads, query.executor)
            for logs in self._parts()
        ]
        require_weight(np.concatenate([part.log_weights for part in parts]) > -np.inf)
        flat = np.concatenate([part.probabilities.T for part in parts])[: query.rows]
        return network.distributions(query.sizes, flat, zero=0.0, one=1.0)

    def best(self) -> tuple[Array, Array]:
        query, free = self.query, len(self.simplified.sizes)
        find = find_last_optimum if query.semiring is LOG else find_optimum
        optima = [find(self._plan, logs, query.threads, query.executor) for logs in self._parts()]
        values = np.concatenate([optimum.values for optimum in optima])[: query.rows]
        require_weight(values > -np.inf)
        states = np.hstack([optimum.states[:free] for optimum in optima])[:, : query.rows]
        return values, self.simplified.originals(query.sizes, states)

    def sample(self, count: int, seeds: np.random.SeedSequence) -> Array:
        query = self.query
        if not query.batch:
            states = draw_samples(
                self._plan, self._dense.tensors, count, seeds, query.threads, query.executor
            )
            return self.simplified.originals(query.sizes, states)[:, np.newaxis]
        self.cost()
        samples = np.empty((len(query.sizes), query.rows, count), np.int64)
        for row, entropy in enumerate(seeds.generate_state(query.rows, np.uint64).tolist()):
            try:
                own = Plain(query.row(row)).sample(count, np.random.SeedSequence(entropy))
            except EmptyRowError:
                raise EmptyRowError(row) from None
            samples[:, row] = own[:, 0]
        return samples
