"""Scalar semiring operations for kernels.

A kernel takes one of these empty tuples as an argument. Its *type* selects the operations, so
each semiring gets its own machine code, with no branch, from one source.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from tnbp.support.compiled.selecting import select_by_type


class SumProduct(NamedTuple):
    """(+, *)"""


class MaxPlus(NamedTuple):
    """(max, +)"""


class MaxProduct(NamedTuple):
    """(max, *)"""


class LogSumExp(NamedTuple):
    """(log-add-exp, +)"""


Operations = SumProduct | MaxPlus | MaxProduct | LogSumExp


def _sum(operations: Any, x: Any, y: Any) -> Any:
    return x + y


def _product(operations: Any, x: Any, y: Any) -> Any:
    return x * y


def _larger(operations: Any, x: Any, y: Any) -> Any:
    return x if x > y else y


def _log_sum(operations: Any, x: Any, y: Any) -> Any:
    high, low = (x, y) if x > y else (y, x)
    return high + math.log1p(math.exp(low - high)) if low > -math.inf else high


_Scalar = Callable[[Any, Any, Any], Any]
_ADD: dict[type, _Scalar] = {
    SumProduct: _sum,
    MaxPlus: _larger,
    MaxProduct: _larger,
    LogSumExp: _log_sum,
}
_MULTIPLY: dict[type, _Scalar] = {
    SumProduct: _product,
    MaxPlus: _sum,
    MaxProduct: _product,
    LogSumExp: _sum,
}


def add(operations: Any, x: Any, y: Any) -> Any:
    """The semiring's sum of two scalars."""
    return _ADD[type(operations)](operations, x, y)


def multiply(operations: Any, x: Any, y: Any) -> Any:
    """The semiring's product of two scalars."""
    return _MULTIPLY[type(operations)](operations, x, y)


select_by_type(add, _ADD)
select_by_type(multiply, _MULTIPLY)
