"""A network of factors: the one object that every query is asked of."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from math import prod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable, as_variables, require_distinct
from tnbp.engine.model.semirings import Semiring, as_semiring
from tnbp.engine.model.simplify import Simplified, simplify
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits, format_bytes
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError

if TYPE_CHECKING:
    import networkx

MAX_STATES = 1 << 24
"""The most states that `sizes` may declare for one variable."""


class Network:
    """A product of factors over discrete variables, some of which may be observed.

    Args:
        factors: `Factor` and `ParityFactor` objects.
        sizes: The number of states of each variable. Only those in no factor need be given.
        evidence: The observed state of some variables.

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
        return self._factors

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those in `sizes`, then the others in order of appearance."""
        return tuple(self._sizes)

    @property
    def sizes(self) -> Mapping[Variable, int]:
        return MappingProxyType(self._sizes)

    @property
    def evidence(self) -> Mapping[Variable, int]:
        return MappingProxyType(self._evidence)

    def __repr__(self) -> str:
        return (
            f"<Network of {len(self._factors)} factors over {len(self._sizes)} variables, "
            f"{len(self._evidence)} observed>"
        )

    def observe(self, evidence: Mapping[Any, int]) -> Network:
        """This network with more evidence. A variable observed again takes the new state."""
        observed = copy.copy(self)
        observed._evidence = self._evidence | self._checked_evidence(evidence)
        return observed

    def contract(
        self,
        semiring: str | Semiring = "real",
        output: Iterable[Hashable] = (),
        *,
        limits: Limits = DEFAULT_LIMITS,
        executor: Executor | None = None,
    ) -> Any:
        """The semiring's sum, over all variables but `output`, of the product of the factors.

        The semiring lifts the tables: "log" and "max-plus" take logarithms, and "min-plus"
        negative logarithms. The result has one axis for each variable of `output`.
        """
        from tnbp.engine.plain import contract_simplified  # numba loads only when it is needed

        semiring = as_semiring(semiring)
        variables = select_variables(self, output, "output")
        shape = tuple(self._sizes[variable] for variable in variables)
        if 8 * prod(shape) > check_limits(limits).memory or len(shape) > 64:
            raise TooCostlyError(
                f"a table over these {len(shape)} variables takes {format_bytes(8 * prod(shape))}; "
                f"the limits are {format_bytes(limits.memory)} and 64 axes: leave fewer open"
            )
        # In a user's semiring a table's zeros may mean something else.
        simplified = simplify_network(self, propagate_zeros=semiring.is_built_in)
        return contract_simplified(simplified, semiring, variables, shape, limits, executor)

    def to_networkx(self) -> networkx.Graph:
        """The factor graph, with nodes ("variable", label) and ("factor", position)."""
        from tnbp.engine.model.drawing import factor_graph

        return factor_graph(self._factors, self._sizes, self._evidence)

    def draw(self, path: str | os.PathLike[str], *, seed: int = 0) -> None:
        """Draw the factor graph to a .png, .pdf or .svg file."""
        from tnbp.engine.model.drawing import draw_factor_graph

        draw_factor_graph(self.to_networkx(), path, seed)

    def _checked_evidence(self, evidence: Mapping[Any, int]) -> dict[Variable, int]:
        if not isinstance(evidence, Mapping):
            raise InputError("evidence must map variables to their states")
        return {
            variable: check_integer(
                int(state) if isinstance(state, bool | np.bool_) else state,
                f"the observed state of variable {variable!r}",
                maximum=self._sizes[variable] - 1,
            )
            for variable, state in zip(
                select_variables(self, evidence, "evidence"), evidence.values(), strict=True
            )
        }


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
        if not isinstance(factor, Factor | ParityFactor):
            raise InputError(f"factor {position} is a {type(factor).__name__}, not a Factor")
        for variable, size in zip(factor.variables, factor.shape, strict=True):
            if sizes.setdefault(variable, size) != size:
                raise InputError(
                    f"variable {variable!r} has {size} states in factor {position}, "
                    f"but {sizes[variable]} elsewhere"
                )
    return sizes
