"""The plain contraction of a network, which every fast path is tested against."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from math import prod
from typing import Any

import numpy as np

from tnbp.engine.arithmetic.operands import prepare
from tnbp.engine.execution.slices import contract
from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import BOOLEAN, MAX_PRODUCT, REAL, Array, Semiring
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import Limits
from tnbp.support.threads import resolve_threads


def contract_simplified(
    network: Simplified,
    semiring: Semiring,
    variables: Sequence[Variable],
    shape: tuple[int, ...],
    limits: Limits,
    executor: Executor | None,
) -> Any:
    """The table over `variables`, with the semiring's zero at the states that were ruled out."""
    result = _contract(network, semiring, variables, limits, executor)
    if semiring in (REAL, MAX_PRODUCT) and _out_of_range(network, variables, result, limits):
        warnings.warn(
            f"the {semiring.name} contraction left the range of a float: use the "
            f"{'log' if semiring == REAL else 'max-plus'} semiring",
            RuntimeWarning,
            stacklevel=3,
        )
    if result.size < prod(shape):
        zeros = semiring.full(prod(shape), semiring.zero).astype(result.dtype, copy=False)
        result = network.expand(variables, result, zeros.reshape(shape))
    return result.reshape(shape)[()]


def _contract(
    network: Simplified,
    semiring: Semiring,
    variables: Sequence[Variable],
    limits: Limits,
    executor: Executor | None,
) -> Array:
    dense = densify(network, semiring)
    arithmetic, tensors = prepare(semiring, dense.tensors, resolve_threads(limits.threads))
    plan = dense.plan(limits, network.layout(variables), itemsize=arithmetic.itemsize)
    return np.asarray(contract(plan, arithmetic, tensors, executor))


def _out_of_range(
    network: Simplified, variables: Sequence[Variable], result: Array, limits: Limits
) -> bool:
    """Whether an entry overflowed, or vanished although it has a term and nothing can cancel."""
    if not np.isfinite(result).all():
        return True
    tiny = np.abs(result) < np.finfo(np.float64).tiny
    if not tiny.any() or any(t.dtype.kind == "c" or t.min() < 0 for _, t in network.tables):
        return False
    return bool((tiny & _contract(network, BOOLEAN, variables, limits, None)).any())
