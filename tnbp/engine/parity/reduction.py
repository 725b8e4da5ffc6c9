"""What is left of a parity network for a solver, once a query's evidence and output are applied."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import Array, Semiring
from tnbp.engine.parity.recognition import FREE, ParityNetwork, sparse_rows
from tnbp.engine.planning.query import Query, Task


class _Substitution(NamedTuple):
    """A column is the sum of some others and of the parity that a row had."""

    column: int
    others: list[int]
    row: int


class Reduction:
    """Checks that close on given parities, then an open row for each bit of the output.

    Two kinds of column are gone. A fixed one is observed, or has a state of weight zero. An even
    one weighs the same off as on, and is in one or two checks, so solving a check for it removes
    both. That turns "L = the sum of these bits" into an open row, and a chain into one check.

    Attributes:
        matrix: (rows, kept columns) CSR matrix.
        closing: How many of its rows are checks.
        parities: For each row of evidence: what each check sums to, then what each open row
            adds to its sum.
        kept: The network's column for each column of the matrix.
    """

    def __init__(self, network: ParityNetwork, query: Query) -> None:
        self.network, self._query = network, query
        self._fixed, self._states = _fixed_columns(network, query)
        opened = query.output if query.task is Task.CONTRACT else ()
        units = [[network.columns[v]] for v in opened if v in network.columns]
        matrix = network.checks
        if units:
            matrix = scipy.sparse.vstack([matrix, sparse_rows(units, matrix.shape[1])], "csr")
        self._parities = matrix[:, self._fixed] @ self._states.T & 1
        self._parities[: len(network.parities)] ^= network.parities[:, np.newaxis]
        self._substitutions: list[_Substitution] = []
        free = np.ones(matrix.shape[1], np.bool_)
        free[self._fixed] = False
        if query.task is not Task.MARGINALS:  # a column that is gone has no marginal
            even = free.copy()
            even[network.owners[network.tables[:, 0] != network.tables[:, 1]]] = False
            matrix = self._substitute(matrix, even)
        self._solved = [found.column for found in self._substitutions]
        free[self._solved] = False
        rows = np.delete(np.arange(matrix.shape[0]), [found.row for found in self._substitutions])
        self.kept = np.flatnonzero(free)
        self.matrix = matrix[rows][:, self.kept]
        self.closing = len(rows) - len(units)
        self.parities = np.ascontiguousarray(self._parities[rows].T, np.uint8)

    def _substitute(self, matrix: scipy.sparse.csr_matrix, even: Array) -> scipy.sparse.csr_matrix:
        """Solve checks for even columns, and add each to the other rows that have its column."""
        checks = len(self.network.parities)
        degrees = np.bincount(self.network.checks.indices, minlength=len(even))
        queue = deque(np.flatnonzero(even & (degrees > 0) & (degrees <= 2)).tolist())
        if not queue:
            return matrix
        rows = [set(row) for row in matrix.tolil().rows]
        candidates, holders = set(np.flatnonzero(even).tolist()), defaultdict(set)
        for number, row in enumerate(rows):
            for column in row & candidates:
                holders[column].add(number)
        while queue:
            column = queue.popleft()
            own = sorted(number for number in holders[column] if number < checks)
            if not 0 < len(own) <= 2:
                continue
            pivot = min(own, key=lambda number: len(rows[number]))
            changed = set(holders[column])
            for other in changed - {pivot}:
                rows[other] ^= rows[pivot]
                self._parities[other] ^= self._parities[pivot]
            for other in sorted(rows[pivot] & candidates):
                holders[other] ^= changed
                queue.append(other)
            self._substitutions.append(_Substitution(column, list(rows[pivot] - {column}), pivot))
        return sparse_rows(rows, matrix.shape[1])

    def constants(self, semiring: Semiring, values: Array) -> Array:
        """For each row, the product of all that is outside the kept columns' ``values``."""
        shared = [values[self._solved, 0], np.asarray(semiring.lift(self.network.constants))]
        own = values[self._fixed, self._states]
        return np.asarray(
            semiring.multiply(product(semiring, own.T), product(semiring, np.concatenate(shared)))
        )

    def assignments(self, patterns: Array) -> Array:
        """(variables, rows, count) states, from (kept columns, rows, count) bits."""
        network, sizes = self.network, self._query.sizes
        bits = np.zeros((len(network.columns), *patterns.shape[1:]), np.uint8)
        bits[self.kept] = patterns
        for column, others, row in reversed(self._substitutions):
            bits[column] = np.bitwise_xor.reduce(bits[others]) ^ self._parities[row, :, np.newaxis]
        # Only now, because the parities have them counted in.
        bits[self._fixed] = self._states.T[..., np.newaxis]
        states = np.empty((len(sizes), *bits.shape[1:]), np.int64)
        is_bit = np.fromiter(sizes.values(), np.int64, len(sizes)) == 2
        states[is_bit] = bits
        states[~is_bit] = np.reshape(list(network.others.values()), (-1, 1, 1))
        return states

    def distributions(self, shares: Array) -> Array:
        """(columns, rows, 2) probabilities, from those of the kept columns."""
        result = np.empty((len(self.network.columns), *shares.shape[1:]))
        result[self.kept], result[self._fixed] = shares, np.eye(2)[self._states.T]
        return result

    def expand(self, tables: Array, semiring: Semiring) -> Array:
        """The query's result, from (rows, 2^open rows) tables with the first open row slowest."""
        query, shape = self._query, (len(tables), *self._query.shape)
        if tables.size == np.prod(shape):
            return tables.reshape(shape)
        full = semiring.full(int(np.prod(shape)), semiring.zero).astype(tables.dtype).reshape(shape)
        place = (slice(None), *[self.network.others.get(v, slice(None)) for v in query.output])
        full[place] = tables.reshape(full[place].shape)
        return full


def product(semiring: Semiring, elements: Array) -> Array:
    """The product along the first axis, as a vector."""
    shape = (1, *elements.shape[1:])
    if not len(elements):
        elements = semiring.full(int(np.prod(shape)), semiring.one).reshape(shape)
    while len(elements) > 1:  # by halves, since the operation need not be a ufunc
        half = len(elements) // 2
        pairs = semiring.multiply(elements[:half], elements[half : 2 * half])
        elements = np.concatenate([pairs, elements[2 * half :]])
    return elements.reshape(-1)


def _fixed_columns(network: ParityNetwork, query: Query) -> tuple[Array, Array]:
    """The columns that have one state, and (rows, those columns) their states."""
    states = np.full(len(network.columns), FREE, np.int8)
    if query.semiring.is_built_in:  # in a user's, a table's zeros may mean something else
        for state in (0, 1):
            states[network.owners[network.tables[:, state] == 0]] = 1 - state
    states = np.where(network.observed == FREE, states, network.observed)
    batch = {network.columns[v]: own for v, own in query.batch.items() if v in network.columns}
    states[list(batch)] = 0
    fixed = np.flatnonzero(states != FREE)
    by_row = np.tile(states[fixed].astype(np.uint8), (query.rows, 1))
    for column, own in batch.items():
        by_row[:, np.searchsorted(fixed, column)] = own
    return fixed, by_row
