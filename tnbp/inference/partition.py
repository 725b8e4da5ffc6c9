"""The partition function, and joint marginals: contractions in the log semiring."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.network import Network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.query import Task, require_weight
from tnbp.engine.strategies.auto import choose_strategy
from tnbp.inference.evidence import naming_the_impossible
from tnbp.support.advice import add_remedy
from tnbp.support.errors import TooCostlyError


def log_partition(
    network: Network,
    *,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    max_bond: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Any:
    """The natural logarithm of Z, the sum over assignments of the product of the factors.

    Args:
        network: Any network with non-negative tables.
        evidence: More observed states. A list of states for each variable is a batch.
        strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along a
            tree, or another that `explain` names.
        max_bond: Approximate, by compression to bonds of this size. The result's `discarded`
            says how much was cut off, and is 0 if it is exact.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        A float, or an array for a batch. Only assignments that agree with the evidence count,
        and if none has weight it is -inf.

    Raises:
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> from tnbp import Factor
    >>> round(log_partition(Network([Factor("ab", [[0, 3], [2, 2]])])), 6)
    1.94591
    """
    query = pose(network, Task.CONTRACT, LOG, (), evidence, limits, executor)
    try:
        logs = choose_strategy(query, strategy, max_bond).answer()
    except TooCostlyError as error:
        if max_bond is None:
            add_remedy(
                error, python="use log_partition_bounds", flags="give --max-table for bounds"
            )
        raise
    return logs.item() if isinstance(logs, np.generic) else logs


def joint_marginal(
    network: Network,
    variables: Iterable[Hashable],
    *,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    max_bond: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Array:
    """The joint distribution of some variables given the evidence.

    Args:
        network: Any network with non-negative tables.
        variables: Distinct variables of the network.
        evidence: More observed states. A list of states for each variable is a batch.
        strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along a
            tree, or another that `explain` names.
        max_bond: Approximate, by compression to bonds of this size. The result's `discarded`
            says how much was cut off, and is 0 if it is exact.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        Probabilities with one axis for each variable, after one for the batch if there is one.

    Raises:
        ImpossibleEvidenceError: If every assignment has weight zero, in any row of a batch.
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> from tnbp import Factor
    >>> joint_marginal(Network([Factor("ab", [[0, 4], [2, 2]])]), ["b", "a"])
    array([[0.  , 0.25],
           [0.5 , 0.25]])
    """
    query = pose(network, Task.CONTRACT, LOG, variables, evidence, limits, executor)
    tables = np.asanyarray(choose_strategy(query, strategy, max_bond).answer())
    axes = tuple(range(tables.ndim - len(query.output), tables.ndim))
    tops = tables.max(axes, keepdims=True)
    with naming_the_impossible(query):
        require_weight(tops > -np.inf)
    tables -= tops
    np.exp(tables, out=tables)
    tables /= tables.sum(axes, keepdims=True)
    return tables
