"""A network of factors: the one object that every query is asked of."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from itertools import repeat
from math import prod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable, as_variables, require_distinct
from tnbp.engine.model.semirings import Array, Semiring, as_semiring
from tnbp.engine.model.simplify import Simplified, simplify
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits, format_bytes
from tnbp.engine.planning.query import Query, Task
from tnbp.support.checks import as_real_array, check_entries, check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import check_executor

if TYPE_CHECKING:
    import networkx

MAX_STATES = 1 << 24
"""The most states that `sizes` may declare for one variable."""

_MOST_AXES = 64  # numpy's own limit


class Network:
    """A product of factors over discrete variables, some of which may be observed.

    Args:
        factors: `Factor` and `ParityFactor` objects.
        sizes: The number of states of each variable. Only those in no factor need be given.
        evidence: The observed state of some variables.

    Raises:
        InputError: If factors disagree on a variable's size, or the evidence does not fit.

    >>> network = Network([Factor("ab", [[0, 3], [2, 2]]), ParityFactor("ab", 1)])
    >>> network.contract("real", output=["a"])
    array([3., 2.])
    >>> float(network.observe({"b": 0}).contract())
    2.0
    """

    def __init__(
        self,
        factors: Iterable[Factor | ParityFactor],
        sizes: Mapping[Any, int] | None = None,
        *,
        evidence: Mapping[Any, int] | None = None,
    ) -> None:
        if not isinstance(factors, Iterable):
            raise InputError(f"factors must be a list of factors, not {type(factors).__name__}")
        self._factors = tuple(factors)
        self._sizes = _gather_sizes(self._factors, {} if sizes is None else sizes)
        self._evidence = {} if evidence is None else self._checked_evidence(evidence)

    @property
    def factors(self) -> tuple[Factor | ParityFactor, ...]:
        """The factors, in the order that they were given."""
        return self._factors

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those in `sizes`, then the others in order of appearance."""
        return tuple(self._sizes)

    @property
    def sizes(self) -> Mapping[Variable, int]:
        """The number of states of each variable."""
        return MappingProxyType(self._sizes)

    @property
    def evidence(self) -> Mapping[Variable, int]:
        """The state of each observed variable."""
        return MappingProxyType(self._evidence)

    def __repr__(self) -> str:
        return (
            f"<Network of {len(self._factors)} factors over {len(self._sizes)} variables, "
            f"{len(self._evidence)} observed>"
        )

    def observe(self, evidence: Mapping[Any, int]) -> Network:
        """This network with more evidence.

        Args:
            evidence: A state for some variables. One that is observed again takes the new state.

        Returns:
            A new network, which shares the factors.

        Raises:
            InputError: If a variable or a state is not in the network.
        """
        observed = copy.copy(self)
        observed._evidence = self._evidence | self._checked_evidence(evidence)
        return observed

    def contract(
        self,
        semiring: str | Semiring = "real",
        output: Iterable[Hashable] = (),
        *,
        evidence: Mapping[Any, Any] | None = None,
        strategy: str = "auto",
        max_bond: int | None = None,
        limits: Limits = DEFAULT_LIMITS,
        executor: Executor | None = None,
    ) -> Any:
        """The semiring's sum, over all variables but `output`, of the product of the factors.

        Args:
            semiring: A name or a `Semiring`. It lifts the tables: "log" and "max-plus" take
                logarithms, and "min-plus" negative logarithms.
            output: The variables to leave open.
            evidence: More observed states. A list of states for each variable is a batch.
            strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along
                a tree, or another that `explain` names.
            max_bond: For "real" and "log": approximate, by compression to bonds of this size.
                The result's `discarded` says how much was cut off, and is 0 if it is exact.
            limits: The memory, flops and threads to spend.
            executor: Where the plain strategy runs its slices, if there are any.

        Returns:
            An array with one axis for each variable of `output`, after one for the batch if
            there is one. With no axis, a scalar.

        Raises:
            InputError: If a table is not in the semiring, or the strategy does not apply.
            TooCostlyError: If no exact answer can be had within the limits.
        """
        from tnbp.engine.strategies.auto import (
            choose_strategy,  # numba loads only when it is needed
        )

        query = pose(self, Task.CONTRACT, as_semiring(semiring), output, evidence, limits, executor)
        return choose_strategy(query, strategy, max_bond).answer()

    def to_networkx(self) -> networkx.Graph:
        """The factor graph.

        Returns:
            A bipartite graph with the nodes `("variable", label)` and `("factor", position)`.
        """
        from tnbp.engine.model.drawing import factor_graph

        return factor_graph(self._factors, self._sizes, self._evidence)

    def draw(self, path: str | os.PathLike[str], *, seed: int = 0) -> None:
        """Draw the factor graph.

        Args:
            path: A .png, .pdf or .svg file to write.
            seed: For the layout.

        Raises:
            InputError: If the file cannot be written, or has another ending.
            TooCostlyError: If the graph has over 3,000 nodes.
        """
        from tnbp.engine.model.drawing import draw_factor_graph

        draw_factor_graph(self.to_networkx(), path, seed)

    def _checked_evidence(self, evidence: Mapping[Any, int]) -> dict[Variable, int]:
        shared, batch = _split_evidence(self, evidence)
        for variable in batch:
            raise InputError(
                f"variable {variable!r} is given several states: a network holds one, and a "
                "query takes a batch as evidence="
            )
        return shared


def _split_evidence(
    network: Network, evidence: Mapping[Any, Any]
) -> tuple[dict[Variable, int], dict[Variable, Array]]:
    """The variables with one state, and those with a state for each row."""
    if not isinstance(evidence, Mapping):
        kind = type(evidence).__name__
        raise InputError(f"evidence must be a dict from variables to their states, not a {kind}")
    shared, batch, sizes = {}, {}, network.sizes
    variables = select_variables(network, evidence, "evidence")
    for variable, given in zip(variables, evidence.values(), strict=True):
        name, size = f"the observed state of variable {variable!r}", sizes[variable]
        given = given.item() if getattr(given, "ndim", None) == 0 else given
        given = int(given) if isinstance(given, bool) else given
        if not isinstance(given, list | tuple | range) and not hasattr(given, "__array__"):
            shared[variable] = check_integer(given, name, maximum=size - 1)
            continue
        states = as_real_array(given, name) + 0
        if states.ndim != 1 or not len(states):
            raise InputError(
                f"{name} must be one state or a list of some, not of shape {states.shape}"
            )
        valid = (states >= 0) & (states < size) & (states == states.round())
        check_entries(states, valid, name, f"a whole number from 0 to {size - 1}")
        batch[variable] = states.astype(np.int64)
    if len(lengths := {len(states) for states in batch.values()}) > 1:
        raise InputError(
            f"the lists of evidence differ in length: {min(lengths)} and {max(lengths)}"
        )
    return shared, batch


def pose(
    network: Network,
    task: Task,
    semiring: Semiring,
    output: Iterable[Hashable],
    evidence: Mapping[Any, Any] | None,
    limits: Limits,
    executor: Executor | None,
) -> Query:
    """Check the arguments of a query."""
    variables = select_variables(network, output, "query" if task is Task.BEST else "output")
    shared, batch = _split_evidence(network, {} if evidence is None else evidence)
    shared = {v: state for v, state in network.evidence.items() if v not in batch} | shared
    check_executor(executor)
    factors, limits = network.factors, check_limits(limits)
    query = Query(
        task, semiring, factors, network._sizes, shared, batch, variables, limits, executor
    )
    if task is Task.CONTRACT:
        size = 8 * query.rows * prod(query.shape)
        if size > limits.memory or len(variables) >= _MOST_AXES:
            raise TooCostlyError(
                f"a table over these {len(variables)} variables takes {format_bytes(size)}; the "
                f"limits are {format_bytes(limits.memory)} and {_MOST_AXES - 1} axes: "
                "leave fewer open"
            )
    return query


def check_network(network: Network) -> Network:
    """`network`, if that is what it is."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}")
    return network


def select_variables(
    network: Network, variables: Iterable[Hashable], name: str
) -> tuple[Variable, ...]:
    """Distinct variables of a network, checked."""
    chosen, sizes = as_variables(variables, name), check_network(network).sizes
    require_distinct(chosen, f"the {name}")
    for variable in chosen:
        if variable not in sizes:
            raise InputError(f"variable {variable!r} of the {name} is not in the network")
    return chosen


def simplify_network(network: Network, *, propagate_zeros: bool = True) -> Simplified:
    """What is left of a network once its evidence is applied."""
    check_network(network)
    return simplify(
        network.factors, network.sizes, network.evidence, propagate_zeros=propagate_zeros
    )


def _gather_sizes(
    factors: tuple[Factor | ParityFactor, ...], declared: Mapping[Any, int]
) -> dict[Variable, int]:
    if not isinstance(declared, Mapping):
        raise InputError("sizes must map variables to their numbers of states")
    sizes = {
        v: check_integer(size, f"the size of variable {v!r}", minimum=1, maximum=MAX_STATES)
        for v, size in zip(as_variables(declared, "sizes"), declared.values(), strict=True)
    }
    for position, factor in enumerate(factors):
        if not isinstance(factor, (Factor, ParityFactor)):
            raise InputError(f"factor {position} is a {type(factor).__name__}, not a Factor")
        shape = factor.table.shape if isinstance(factor, Factor) else repeat(2)
        for variable, size in zip(factor.variables, shape, strict=False):
            if sizes.setdefault(variable, size) != size:
                raise InputError(
                    f"variable {variable!r} has {size} states in factor {position}, "
                    f"but {sizes[variable]} elsewhere"
                )
    return sizes
