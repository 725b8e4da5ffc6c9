"""Choosing the strategy for a query. Every one that "auto" can choose is exact, or raises."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from tnbp.engine.model.barren import Pruned, draw_barren, drop_barren
from tnbp.engine.model.factors import Factor, Variable
from tnbp.engine.model.semirings import LOG, MAX_PLUS, MIN_PLUS, REAL, TROPICAL, Array
from tnbp.engine.parity.recognition import NotParityError, recognise
from tnbp.engine.parity.reduction import Reduction
from tnbp.engine.planning.query import Cost, Query, Strategy, Task
from tnbp.engine.relaxed.parity_form import BUDGET_GROWTH, first_budget
from tnbp.engine.strategies.compressed import ByCompression
from tnbp.engine.strategies.elimination import ByElimination
from tnbp.engine.strategies.minimum import ByMinimum, UnprovedError
from tnbp.engine.strategies.plain import NANOSECONDS_PER_TENSOR, Plain, tree_nanoseconds
from tnbp.engine.strategies.relaxed import ByPairwiseMinimum, ByRelaxation
from tnbp.engine.strategies.sweep import BySweep
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError, TooCostlyError

STRATEGIES = ("auto", "plain", "sweep", "minimum", "elimination", "relaxed", "compressed")

_Answer = TypeVar("_Answer")

# With fewer tables the plain strategy is quick, and needs no further kernel compiled.
_FEWEST_TO_ELIMINATE = 3000
# A tree is looked for only if the sweep takes this many times the interpreter's share of one.
_WORTH_A_TREE = 16
# So few assignments make every contraction quick, and the search's kernels need not be compiled.
_FEWEST_BITS_TO_RELAX = 24
_LARGE_TABLE, _NANOSECONDS_PER_SEARCHED_ENTRY = 4096, 1000


def choose_strategy(query: Query, name: str, max_bond: int | None = None) -> Strategy:
    """The strategy of that name, or for "auto" the one that should be cheapest.

    Only `max_bond` leads to an approximation.

    Raises:
        InputError: If the named strategy does not serve this network or query.
    """
    check_choice(name, "strategy", STRATEGIES)
    if max_bond is not None and name in ("auto", "compressed"):
        return ByCompression(query, max_bond)
    if max_bond is not None or name == "compressed":
        raise InputError('max_bond and the strategy "compressed" go together')
    if name == "plain":
        return Plain(query)
    if name == "auto":
        return _choose_automatically(query)
    try:
        if name == "elimination":
            _refuse_marginal_map(query)
            return ByElimination(query, Plain(query).simplified)
        if name == "relaxed":
            return ByRelaxation(query)
        return _by_minimum(query) if name == "minimum" else BySweep(query, _reduce(query))
    except InputError as error:
        raise InputError(f"the {name} strategy does not apply: {error}") from None


def _by_minimum(query: Query) -> Strategy:
    if query.semiring not in TROPICAL:
        raise InputError("it finds maxima, and this query is a sum")
    try:
        return ByMinimum(query, _reduce(query))
    except NotParityError as refusal:
        return ByPairwiseMinimum(query, refusal)


def _refuse_marginal_map(query: Query) -> None:
    if query.task is Task.BEST and query.semiring is LOG:
        raise NotParityError("marginal MAP needs a tree")


def _reduce(query: Query) -> Reduction:
    _refuse_marginal_map(query)
    network = recognise(query, read_tables=query.semiring.is_built_in)
    if not all(variable in network.columns for variable in query.batch):
        raise NotParityError("a variable with a batch of evidence is not a bit")
    return Reduction(network, query)


def parity_reduction(query: Query) -> Reduction | None:
    """The query as a check matrix, if its network is a parity network with some checks."""
    if query.semiring.is_built_in:
        with suppress(NotParityError):
            reduction = _reduce(query)
            return reduction if len(reduction.network.parities) else None
    return None


def _choose_automatically(query: Query) -> Strategy:
    plain, reduction = Plain(query), parity_reduction(query)
    if reduction is None:
        is_one_maximum = query.semiring in (MAX_PLUS, MIN_PLUS) and not query.output
        return _for_a_maximum(plain) if is_one_maximum else _without_barren(plain)
    if not reduction.network.non_negative and query.semiring is not REAL:
        return plain  # which says what is wrong, unless the evidence removes it
    if query.semiring in TROPICAL:
        search = _MinimumFirst(query, reduction)
        if search.is_first_choice():
            return search
    return _cheap_sweep(plain, reduction) or _without_barren(plain)


def within_limits(strategy: Strategy) -> float:
    """Its rough time, or infinity if it is refused."""
    try:
        return strategy.cost().nanoseconds
    except TooCostlyError:
        return math.inf


def _tensors(reduction: Reduction) -> int:
    """About how many the plain strategy would contract."""
    return int(reduction.network.checks.nnz + len(reduction.network.tables))


def _cheap_sweep(plain: Plain, reduction: Reduction) -> BySweep | None:
    """The sweep, if it is within the limits and a tree would not be faster."""
    query = plain.query
    sweep = BySweep(query, reduction)
    time, tensors = within_limits(sweep), _tensors(reduction)
    if time <= _WORTH_A_TREE * tree_nanoseconds(query, tensors, 0):
        return sweep
    if time == math.inf:
        return None
    if sweep.known.tree_flops is None:
        sweep.known.tree_flops = plain.quick_flops()
    flops = sweep.known.tree_flops
    beaten = tree_nanoseconds(query, tensors, flops) < time
    return None if beaten and within_limits(plain) < time else sweep


def _for_tables(plain: Plain) -> Strategy:
    """Elimination where the tables are so many and small that it beats the interpreter."""
    query = plain.query
    if len(query.factors) >= _FEWEST_TO_ELIMINATE:
        with suppress(InputError):
            _refuse_marginal_map(query)
            rival = ByElimination(query, plain.simplified)
            time = within_limits(rival)
            if time < NANOSECONDS_PER_TENSOR * len(query.factors) and rival.suits_entries():
                return rival
    return plain


def _for_a_maximum(plain: Plain) -> Strategy:
    """The relaxed strategy, unless a contraction is sure to be quick or has work to share."""
    query, whole = plain.query, _for_tables(plain)
    if whole is not plain:
        return whole
    bits = sum([math.log2(size) for v, size in query.sizes.items() if v not in query.evidence])
    # One plan serves all rows of a batch, and only a plan has slices for an executor.
    prefers_plain = bits <= _FEWEST_BITS_TO_RELAX or query.batch or query.executor is not None
    if prefers_plain and within_limits(plain) < math.inf:
        return plain
    # Among a few large tables a plan costs little, and matrix products outrun any search.
    entries = sum([f.table.size for f in query.factors if isinstance(f, Factor)])
    if (
        entries > _LARGE_TABLE * len(query.factors)
        and within_limits(plain) < _NANOSECONDS_PER_SEARCHED_ENTRY * entries
    ):
        return plain
    relaxed = ByRelaxation(query, vars(plain).get("simplified"))
    return _RelaxedFirst(relaxed, plain) if within_limits(relaxed) < math.inf else plain


class _WithFallback(Strategy):
    """A search for maxima, which hands over to a contraction if it finds no proof."""

    @abstractmethod
    def _prove(self, ask: Callable[[Strategy], _Answer]) -> _Answer: ...

    def contract(self) -> Array:
        return self._prove(lambda strategy: strategy.contract())

    def best(self) -> tuple[Array, Array]:
        return self._prove(lambda strategy: strategy.best())


class _RelaxedFirst(_WithFallback):
    """The relaxed strategy, and if that fails a contraction that may take all of the limits."""

    name = ByRelaxation.name

    def __init__(self, relaxed: ByRelaxation, plain: Plain) -> None:
        super().__init__(relaxed.query)
        self._relaxed, self._plain = relaxed, plain

    def cost(self) -> Cost:
        return self._relaxed.cost()

    def _prove(self, ask: Callable[[Strategy], _Answer]) -> _Answer:
        try:
            return ask(self._relaxed)
        except UnprovedError:
            if within_limits(self._plain) == math.inf:
                raise
        return ask(self._plain)


def _without_barren(plain: Plain) -> Strategy:
    """A strategy for what is left of a sum once the factors that cannot change it are dropped."""
    query, whole = plain.query, _for_tables(plain)
    all_needed = query.task is Task.MARGINALS and len(query.output) == len(query.sizes)
    # Elimination takes less time than looking for them.
    if query.semiring not in (REAL, LOG) or all_needed or isinstance(whole, ByElimination):
        return whole
    pruned = drop_barren(query.factors, query.sizes, {*query.evidence, *query.batch, *query.output})
    return _AfterPruning(query, pruned) if pruned.dropped else whole


class _AfterPruning(Strategy):
    """Another strategy on what is left. Samples of the dropped variables are drawn afterwards."""

    def __init__(self, query: Query, pruned: Pruned) -> None:
        super().__init__(query)
        self._pruned = pruned
        self._rest = _for_tables(Plain(replace(query, factors=pruned.factors, sizes=pruned.sizes)))
        self.name = self._rest.name

    def cost(self) -> Cost:
        cost, count = self._rest.cost(), len(self._pruned.dropped)
        return cost._replace(method=f"{cost.method}; {count:,} factors sum out beforehand")

    def contract(self) -> Array:
        return self._rest.contract()

    def marginals(self) -> dict[Variable, Array]:
        return self._rest.marginals()

    def best(self) -> tuple[Array, Array]:
        logs, states = self._rest.best()
        found = dict(zip(self._pruned.sizes, states, strict=True))
        unasked = np.zeros(len(logs), np.int64)
        return logs, np.array([found.get(variable, unasked) for variable in self.query.sizes])

    def sample(self, count: int, seeds: np.random.SeedSequence) -> Array:
        drawn, rows = self._rest.sample(count, seeds), self.query.rows
        states = dict(zip(self._pruned.sizes, drawn.reshape(len(drawn), rows * count), strict=True))
        generator = np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=[0, 0]))
        draw_barren(self._pruned.dropped, states, generator, rows * count)
        every = np.array([states[variable] for variable in self.query.sizes], np.int64)
        return every.reshape(len(every), rows, count)


class _MinimumFirst(_WithFallback):
    """The minimum solver on a growing budget, until a contraction is cheaper than going on."""

    name = ByMinimum.name

    def __init__(self, query: Query, reduction: Reduction) -> None:
        super().__init__(query)
        self._reduction, self._solver = reduction, ByMinimum(query, reduction)

    def is_first_choice(self) -> bool:
        """With open outputs, one sweep may beat a search for each of their values."""
        time = within_limits(self._solver)
        if self._solver.searches == self.query.rows:
            return time < math.inf
        return time < within_limits(BySweep(self.query, self._reduction))

    def cost(self) -> Cost:
        return self._solver.cost()

    @cached_property
    def _plain(self) -> tuple[float, Strategy]:
        plain = Plain(self.query)
        return within_limits(plain), plain

    def _rival(self, nanoseconds: float) -> Strategy | None:
        """A contraction that takes less than this time."""
        sweep = BySweep(self.query, self._reduction)
        rivals: list[tuple[float, Strategy]] = [(within_limits(sweep), sweep)]
        if tree_nanoseconds(self.query, _tensors(self._reduction), 0) < min(
            nanoseconds, rivals[0][0]
        ):
            rivals.append(self._plain)
        time, rival = min(rivals, key=lambda pair: pair[0])
        return rival if time < nanoseconds else None

    def _prove(self, ask: Callable[[Strategy], _Answer]) -> _Answer:
        solver, most = self._solver, self._solver.budget
        solver.budget = min(most, first_budget(self._reduction.matrix))
        while True:
            try:
                return ask(solver)
            except UnprovedError:
                spent, solver.budget = (
                    solver.budget == most,
                    min(most, BUDGET_GROWTH * solver.budget),
                )
                rival = self._rival(math.inf if spent else solver.budget * solver.unproved)
                if rival is None and spent:
                    raise
            if rival is not None:
                return ask(rival)
