"""The two kinds of factor: a dense table, and a parity check that stores no table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tnbp.engine.model.semirings import Array
from tnbp.support.errors import InputError

Variable = Any
"""Any hashable label."""


def as_variables(variables: Iterable[Hashable], name: str) -> tuple[Variable, ...]:
    """Labels as a tuple, with numpy's integers made plain so that answers print well."""
    try:
        if isinstance(variables, np.ndarray) and variables.ndim == 1:
            variables = variables.tolist()
        labels = tuple([v.item() if isinstance(v, np.generic) else v for v in variables])
        hash(labels)
    except TypeError:
        raise InputError(f"{name} must be a list of hashable labels, not {variables!r}") from None
    return labels


def require_distinct(variables: tuple[Variable, ...], name: str) -> None:
    """Refuse a label that is listed twice."""
    if len(set(variables)) < len(variables):
        repeated = Counter(variables).most_common(1)[0][0]
        raise InputError(f"variable {repeated!r} appears twice in {name}")


@dataclass(frozen=True, eq=False, init=False, slots=True)
class Factor:
    """A table of plain numbers with one axis for each variable.

    Args:
        variables: Distinct labels of any hashable kind.
        table: Finite real or complex numbers. The factor keeps a read-only copy.

    Attributes:
        variables: The labels, as a tuple.
        table: The copy, as float64 or complex128.

    Raises:
        InputError: If a label repeats, or the table does not fit the variables.

    >>> Factor(("a", "b"), [[0, 3], [2, 2]]).shape
    (2, 2)
    """

    variables: tuple[Variable, ...]
    table: Array

    def __init__(self, variables: Iterable[Hashable], table: ArrayLike) -> None:
        scope = as_variables(variables, "a factor's variables")
        require_distinct(scope, "one factor")
        object.__setattr__(self, "variables", scope)
        object.__setattr__(self, "table", _frozen_table(table, scope))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of states of each variable."""
        return self.table.shape


def bit_factors(variables: Sequence[Hashable], tables: Array) -> list[Factor]:
    """A factor for each variable from the rows of a (variables, 2) array, checked all at once."""
    labels = as_variables(variables, "the variables")
    rows = _frozen_table(tables, ("variable", "state"))
    factors = [object.__new__(Factor) for _ in labels]
    for factor, label, row in zip(factors, labels, rows, strict=True):
        object.__setattr__(factor, "variables", (label,))
        object.__setattr__(factor, "table", row)
    return factors


def refuse_sparse(table: Any, name: str) -> None:
    """numpy would take a sparse matrix for one object, and fail far from the cause."""
    if hasattr(table, "toarray") or hasattr(table, "todense"):
        raise InputError(f"{name} is sparse: pass a dense array, such as its toarray()")
    if str(getattr(table, "layout", "")).startswith("torch.sparse"):
        raise InputError(f"{name} is sparse: pass its to_dense()")


def _frozen_table(table: ArrayLike, scope: tuple[Variable, ...]) -> Array:
    if getattr(table, "requires_grad", False):
        raise InputError(
            f"the table over {scope} is a torch tensor that needs gradients, which a Factor "
            "cannot carry: detach() it, or contract the tensors with einsum"
        )
    if not isinstance(table, np.ndarray | list):
        refuse_sparse(table, f"the table over {scope}")
    try:
        given = np.asarray(table)
        if given.dtype.kind not in "biufcO":
            raise TypeError
        array = given.astype(np.complex128 if given.dtype.kind == "c" else np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"the table over {scope} is not a rectangular array of numbers") from None
    if array.ndim != len(scope):
        raise InputError(f"the table over {scope} needs {len(scope)} axes, and has {array.ndim}")
    if array.size == 0:
        raise InputError(f"the table over {scope} gives a variable no states")
    if not np.isfinite(array).all():
        raise InputError(f"the table over {scope} holds NaN or infinity")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, init=False, slots=True)
class ParityFactor:
    """One where the bits sum to `parity` modulo two, else zero. It stores no table.

    Args:
        variables: The labels of the bits. One that is listed twice cancels.
        parity: 0 or 1.

    Attributes:
        variables: The labels that did not cancel, as a tuple.
        parity: As given.

    Raises:
        InputError: If a label is not hashable, or the parity is not 0 or 1.

    >>> ParityFactor(range(1000), 1).parity
    1
    """

    variables: tuple[Variable, ...]
    parity: int

    def __init__(self, variables: Iterable[Hashable], parity: int = 0) -> None:
        if np.ndim(parity) != 0 or parity not in (0, 1):
            raise InputError(f"a parity is 0 or 1, not {parity!r}")
        scope = as_variables(variables, "a factor's variables")
        if len(set(scope)) < len(scope):
            scope = tuple([bit for bit, count in Counter(scope).items() if count % 2])
        object.__setattr__(self, "variables", scope)
        object.__setattr__(self, "parity", int(parity))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of states of each variable."""
        return (2,) * len(self.variables)


def parity_table(degree: int, parity: int) -> Array:
    """The dense form of a parity factor of low degree."""
    ones = np.bitwise_count(np.arange(2**degree))
    return (ones % 2 == parity).astype(np.intp).reshape((2,) * degree)
