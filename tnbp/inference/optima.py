"""The number of optima: a contraction in max-plus with counts."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from tnbp.engine.model.semirings import MAX_PLUS, MAX_PLUS_COUNT, Array, counted
from tnbp.engine.network import Network, simplify_network
from tnbp.engine.plain import contract_simplified
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits

_WHOLE = np.dtype([("value", np.float64), ("count", object)])
_LARGEST_EXACT_FLOAT = 2**53


def _lift_whole(table: Array) -> Array:
    return counted(MAX_PLUS.lift(table), _WHOLE)


_MAX_PLUS_WHOLE_COUNT = replace(MAX_PLUS_COUNT, dtype=_WHOLE, lift=_lift_whole)


def count_optima(
    network: Network, *, limits: Limits = DEFAULT_LIMITS, executor: Executor | None = None
) -> int:
    """How many assignments attain the largest product of factors; 0 if the evidence is impossible.

    Logarithms that differ by a relative 1e-12 or less are tied.

    >>> count_optima(Network([], sizes=dict.fromkeys(range(70), 2)))
    1180591620717411303424
    """
    arguments = (), (), check_limits(limits), executor
    simplified = simplify_network(network)
    with np.errstate(over="ignore", invalid="ignore"):
        count = contract_simplified(simplified, MAX_PLUS_COUNT, *arguments)["count"]
    if not count < _LARGEST_EXACT_FLOAT:
        count = contract_simplified(simplified, _MAX_PLUS_WHOLE_COUNT, *arguments)["count"]
    return int(count)
