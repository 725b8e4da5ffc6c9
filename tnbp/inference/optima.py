"""The number of optima: a contraction in max-plus with counts."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from tnbp.engine.model.semirings import MAX_PLUS, MAX_PLUS_COUNT, Array, counted
from tnbp.engine.network import Network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.plain import Plain

_WHOLE = np.dtype([("value", np.float64), ("count", object)])
_LARGEST_EXACT_FLOAT = 2**53


def _lift_whole(table: Array) -> Array:
    return counted(MAX_PLUS.lift(table), _WHOLE)


_MAX_PLUS_WHOLE_COUNT = replace(MAX_PLUS_COUNT, dtype=_WHOLE, lift=_lift_whole)


def count_optima(
    network: Network, *, limits: Limits = DEFAULT_LIMITS, executor: Executor | None = None
) -> int:
    """How many assignments attain the largest product of factors.

    Logarithms that differ by a relative 1e-12 or less are tied.

    Args:
        network: Any network with non-negative tables.
        limits: The memory, flops and threads to spend.
        executor: Where to run the slices, if there are any.

    Returns:
        The exact number, which is 0 if the evidence is impossible.

    Raises:
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> count_optima(Network([], sizes=dict.fromkeys(range(70), 2)))
    1180591620717411303424
    """
    rough = Plain(pose(network, Task.CONTRACT, MAX_PLUS_COUNT, (), None, limits, executor))
    with np.errstate(over="ignore", invalid="ignore"):
        count = rough.contract()["count"][0]
    if not count < _LARGEST_EXACT_FLOAT:
        whole = Plain(replace(rough.query, semiring=_MAX_PLUS_WHOLE_COUNT))
        whole.simplified = rough.simplified  # where zeros were propagated
        count = whole.contract()["count"][0]
    return int(count)
