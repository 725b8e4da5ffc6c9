"""Recognising a parity network: bits with tables of their own, joined only by parity checks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.special import expit

from tnbp.engine.model.factors import Factor, ParityFactor, Variable, parity_table
from tnbp.engine.model.semirings import LOG, Array, Semiring
from tnbp.engine.parity.errors import error_matrix
from tnbp.support.errors import InputError

FREE = -1
"""In `ParityNetwork.observed`, a bit with no evidence."""


class NetworkLike(Protocol):
    """What recognition reads of a network."""

    @property
    def factors(self) -> Sequence[Factor | ParityFactor]: ...
    @property
    def sizes(self) -> Mapping[Variable, int]: ...
    @property
    def evidence(self) -> Mapping[Variable, int]: ...


class NotParityError(InputError):
    """The network is not a parity network. The message names a factor or variable that is why."""


@dataclass(frozen=True, eq=False)
class ParityNetwork:
    """A network as a check matrix with one column a bit.

    Attributes:
        columns: The column of each variable of two states, in the network's order.
        others: The state of every other variable: it is observed, or has only one.
        observed: The observed state of each column, or `FREE`.
        checks: (checks, columns) CSR matrix, in the order of the factors.
        parities: What each check sums to.
        tables: (tables, 2) factors of one bit. A column may have several, or none.
        owners: The column of each of `tables`.
        constants: The factors that depend on no free variable, and the scales of the checks.
    """

    columns: dict[Variable, int]
    others: dict[Variable, int]
    observed: Array
    checks: scipy.sparse.csr_matrix
    parities: Array
    tables: Array
    owners: Array
    constants: Array

    @cached_property
    def non_negative(self) -> bool:
        """Whether no table has a negative or complex entry."""
        return all(
            values.dtype.kind != "c" and values.min(initial=0) >= 0
            for values in (self.tables, self.constants)
        )

    @cached_property
    def whole(self) -> bool:
        """Whether all entries are whole numbers, whose sums and products should stay exact."""
        return all((values == values.round()).all() for values in (self.tables, self.constants))

    def values(self, semiring: Semiring) -> Array:
        """(columns, 2): the product of each column's tables. Evidence is not applied."""
        values = semiring.full(2 * len(self.columns), semiring.one).reshape(-1, 2)
        if not len(self.tables):
            return values
        lifted = np.asarray(semiring.lift(self.tables))
        if lifted.dtype.kind == "c":
            values = values.astype(lifted.dtype)
        order = np.argsort(self.owners, kind="stable")
        owners, lifted = self.owners[order], lifted[order]
        while (owners[1:] == owners[:-1]).any():  # halve the tables of each column
            ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
            odd = np.flatnonzero(ranks % 2)
            lifted[odd - 1] = semiring.multiply(lifted[odd - 1], lifted[odd])
            owners, lifted = np.delete(owners, odd), np.delete(lifted, odd, axis=0)
        values[owners] = lifted
        return values

    def priors(self) -> Array:
        """The probability that each column is on, before the checks: 0 or 1 if it is observed.

        Raises:
            InputError: If a table is negative, or leaves a bit no state.
        """
        logs = self.values(LOG)
        seen = np.flatnonzero(self.observed != FREE)
        logs[seen, 1 - self.observed[seen]] = -np.inf
        if len(empty := np.flatnonzero(logs.max(axis=1) == -np.inf)):
            raise InputError(f"every state of variable {list(self.columns)[empty[0]]!r} is zero")
        return np.asarray(expit(logs[:, 1] - logs[:, 0]))


def recognise(network: NetworkLike, *, read_tables: bool = True) -> ParityNetwork:
    """The check matrix of a network, whatever its labels, order, scaling and evidence.

    Args:
        network: A `Network`.
        read_tables: Also take a table that is a multiple of a parity check for that check.

    Raises:
        NotParityError: If a free variable has over two states, or a table joins free variables
            in another way than by their parity.
    """
    evidence = network.evidence
    columns: dict[Variable, int] = {}
    others = {}
    for variable, size in network.sizes.items():
        if size == 2:
            columns[variable] = len(columns)
        elif size == 1 or variable in evidence:
            others[variable] = evidence.get(variable, 0)
        else:
            raise NotParityError(f"variable {variable!r} has {size} states, so it is not a bit")
    known = {**others, **evidence}
    scopes, parities, owners, tables, constants = [], [], [], [], []
    for position, factor in enumerate(network.factors):
        scope = factor.variables
        if isinstance(factor, ParityFactor):
            scopes.append(scope)
            parities.append(factor.parity)
            continue
        table = factor.table
        if table.shape != (2,):
            table = table[(*[known.get(variable, slice(None)) for variable in scope], ...)]
            scope = tuple([variable for variable in scope if variable not in known])
        if len(scope) == 1:
            owners.append(columns[scope[0]])
            tables.append(table)
        elif not scope:
            constants.append(table[()])
        elif read_tables and (parity := _parity_of(table)) is not None:
            scopes.append(scope)
            parities.append(parity)
            constants.append(table.flat[parity])
        else:
            raise NotParityError(
                f"factor {position} joins {len(scope)} variables, and is not a parity check"
            )
    observed = np.full(len(columns), FREE, np.int8)
    for variable, state in evidence.items():
        if variable in columns:
            observed[columns[variable]] = state
    return ParityNetwork(
        columns,
        others,
        observed,
        sparse_rows(scopes, len(columns), columns.__getitem__),
        np.array(parities, np.uint8),
        np.array(tables).reshape(-1, 2),
        np.array(owners, np.int64),
        np.array(constants),
    )


def _parity_of(table: Array) -> int | None:
    """The parity whose check this table is a multiple of."""
    even, odd = table.flat[0], table.flat[1]
    if (even == 0) == (odd == 0):
        return None
    parity = int(even == 0)
    return parity if (table == (even + odd) * parity_table(table.ndim, parity)).all() else None


def sparse_rows(
    rows: Sequence[Collection[Any]], columns: int, number: Callable[[Any], int] = int
) -> scipy.sparse.csr_matrix:
    """The matrix whose rows have ones in the columns that `number` gives for their members."""
    counts = np.fromiter(map(len, rows), np.int64, len(rows))
    indices = np.fromiter(map(number, chain(*rows)), np.int64, counts.sum())
    return error_matrix(indices, counts, columns)
