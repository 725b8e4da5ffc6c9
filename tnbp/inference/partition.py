"""The partition function, and joint marginals: contractions in the log semiring."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor

import numpy as np

from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.network import Network, check_network
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.inference.evidence import ImpossibleEvidenceError


def log_partition(
    network: Network, *, limits: Limits = DEFAULT_LIMITS, executor: Executor | None = None
) -> float:
    """The natural logarithm of the sum, over assignments, of the product of the factors.

    Only assignments that agree with the evidence count. If none has weight, the result is -inf.

    >>> from tnbp import Factor
    >>> round(log_partition(Network([Factor("ab", [[0, 3], [2, 2]])])), 6)
    1.94591
    """
    return float(check_network(network).contract(LOG, limits=limits, executor=executor))


def joint_marginal(
    network: Network,
    variables: Iterable[Hashable],
    *,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Array:
    """The joint distribution of some variables given the evidence, with one axis for each.

    >>> from tnbp import Factor
    >>> joint_marginal(Network([Factor("ab", [[0, 4], [2, 2]])]), ["b", "a"])
    array([[0.  , 0.25],
           [0.5 , 0.25]])
    """
    logs = check_network(network).contract(LOG, variables, limits=limits, executor=executor)
    table = np.array(logs, copy=None)
    if table.max() == -np.inf:
        raise ImpossibleEvidenceError
    table -= table.max()
    np.exp(table, out=table)
    table /= table.sum()
    return table
