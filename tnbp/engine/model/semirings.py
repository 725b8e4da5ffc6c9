"""Semirings: the algebra is the only thing that changes between queries."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from tnbp.support.errors import InputError

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Semiring:
    """A commutative semiring whose operations act on whole arrays.

    Attributes:
        name: Shown in messages.
        add: Elementwise sum of two arrays, with broadcasting.
        multiply: Elementwise product, likewise.
        zero: Neutral in sums and absorbing in products.
        one: Neutral in products.
        dtype: How an element is stored. Structured and object types work.
        lift: Takes a factor's table of plain numbers to elements. By default they already are.

    Raises:
        InputError: If `add`, `multiply` or `lift` is not a function.

    >>> from tnbp import einsum
    >>> widest = Semiring("widest-path", np.maximum, np.minimum, zero=0.0, one=np.inf)
    >>> float(einsum("a,a->", [3, 9], [5, 4], semiring=widest))
    4.0
    """

    name: str
    add: Callable[[Any, Any], Any]
    multiply: Callable[[Any, Any], Any]
    zero: Any
    one: Any
    _: KW_ONLY
    dtype: DTypeLike = np.float64
    lift: Callable[[Array], Array] = np.asarray

    def __post_init__(self) -> None:
        for role in ("add", "multiply", "lift"):
            if not callable(getattr(self, role)):
                raise InputError(f"a semiring's {role} must be a function of arrays")

    def __repr__(self) -> str:
        return f"Semiring({self.name!r})"

    @property
    def is_built_in(self) -> bool:
        """Whether this is one of the semirings that have a name of their own."""
        return self is BUILT_IN.get(self.name)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # The fast paths know a built-in semiring by its identity, which must survive a pickle.
        return (as_semiring, (self.name,)) if self.is_built_in else super().__reduce_ex__(protocol)

    def full(self, size: int, element: Any) -> Array:
        """Repeat one element.

        Args:
            size: How many times.
            element: Such as `zero` or `one`.

        Returns:
            A vector of the semiring's `dtype`.
        """
        vector = np.empty(size, self.dtype)
        vector.fill(element)
        return vector


def _non_negative(table: Array) -> Array:
    if table.dtype.kind == "c" or table.min(initial=0) < 0:
        raise InputError(
            "a factor has a negative or complex entry, which only the real semiring accepts"
        )
    return table


def _log(table: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(_non_negative(table))


def _negative_log(table: Array) -> Array:
    return -_log(table)


def _support(table: Array) -> Array:
    return np.asarray(table != 0)


COUNTED = np.dtype([("value", np.float64), ("count", np.float64)])

# Equal sums, added up in different orders, differ by rounding.
TIE_TOLERANCE = 1e-12


def counted(values: ArrayLike, dtype: DTypeLike = COUNTED) -> Array:
    """Max-plus values as elements of the counting semiring: each is attained once."""
    values = np.asarray(values)
    return _pairs(values, np.where(values > -np.inf, 1, 0), dtype)


def _pairs(values: Array, counts: Array, dtype: DTypeLike) -> Array:
    pairs = np.empty(np.shape(values), dtype)
    pairs["value"], pairs["count"] = values, counts
    return pairs


def _add_counted(x: Array, y: Array) -> Array:
    best = np.maximum(x["value"], y["value"])
    tied = best - TIE_TOLERANCE * np.maximum(1.0, np.abs(best))
    counts = np.where(x["value"] >= tied, x["count"], 0)
    return _pairs(best, counts + np.where(y["value"] >= tied, y["count"], 0), x.dtype)


def _multiply_counted(x: Array, y: Array) -> Array:
    return _pairs(x["value"] + y["value"], x["count"] * y["count"], x.dtype)


def _lift_counted(table: Array) -> Array:
    return counted(_log(table))


REAL = Semiring("real", np.add, np.multiply, 0, 1)
LOG = Semiring("log", np.logaddexp, np.add, -np.inf, 0.0, lift=_log)
MAX_PLUS = Semiring("max-plus", np.maximum, np.add, -np.inf, 0.0, lift=_log)
MIN_PLUS = Semiring("min-plus", np.minimum, np.add, np.inf, 0.0, lift=_negative_log)
MAX_PRODUCT = Semiring("max-product", np.maximum, np.multiply, 0.0, 1.0, lift=_non_negative)
BOOLEAN = Semiring("boolean", np.logical_or, np.logical_and, False, True, dtype=bool, lift=_support)
MAX_PLUS_COUNT = Semiring(
    "max-plus-count",
    _add_counted,
    _multiply_counted,
    (-np.inf, 0),
    (0.0, 1),
    dtype=COUNTED,
    lift=_lift_counted,
)

BUILT_IN = {
    semiring.name: semiring
    for semiring in (REAL, LOG, MAX_PLUS, MIN_PLUS, MAX_PRODUCT, BOOLEAN, MAX_PLUS_COUNT)
}


def as_semiring(semiring: str | Semiring) -> Semiring:
    """The semiring itself, or the built-in one of that name."""
    if isinstance(semiring, Semiring):
        return semiring
    if isinstance(semiring, str) and semiring in BUILT_IN:
        return BUILT_IN[semiring]
    raise InputError(f"unknown semiring {semiring!r}: use {', '.join(BUILT_IN)}, or a Semiring")


def check_range(operand: Any, semiring: Semiring, position: int) -> None:
    """Refuse values that are no elements: with the semiring's zero they would make NaN."""
    if semiring == REAL or 0 in operand.shape:
        return
    if semiring == MIN_PLUS:
        valid, fault = operand.min() > -np.inf, "NaN or -inf"
    elif semiring == MAX_PRODUCT:
        valid, fault = operand.min() >= 0 and operand.max() < np.inf, "NaN, inf or a negative entry"
    else:
        valid, fault = operand.max() < np.inf, "NaN or +inf"
    if not valid:
        raise InputError(
            f"operand {position} holds {fault}, which is not in the {semiring.name} semiring"
        )


def warn_out_of_range(semiring: Semiring) -> None:
    """Say that a result in the real or the max-product semiring overflowed or underflowed."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("tnbp."):
        frame, level = frame.f_back, level + 1  # up to the caller's own line
    warnings.warn(
        f"the {semiring.name} contraction left the range of a float: use the "
        f"{'log' if semiring == REAL else 'max-plus'} semiring",
        RuntimeWarning,
        stacklevel=level,
    )


TROPICAL = (MAX_PLUS, MIN_PLUS, MAX_PRODUCT)


def from_logs(semiring: Semiring, logs: Array) -> Array:
    """Logarithms of sums, or of maxima for a tropical semiring, as its elements, in place."""
    if semiring == MIN_PLUS:
        return np.subtract(0, logs, out=logs)
    if semiring in (REAL, MAX_PRODUCT):
        lowest, highest = np.log([np.finfo(np.float64).tiny, np.finfo(np.float64).max])
        if logs.max() > highest or logs.min(where=logs > -np.inf, initial=0) < lowest:
            warn_out_of_range(semiring)
        with np.errstate(over="ignore"):
            np.exp(logs, out=logs)
    return logs
