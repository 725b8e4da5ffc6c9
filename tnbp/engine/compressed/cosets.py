"""Compressed contraction of a parity network, as a sum over its short cycles.

Every solution of the checks is one fixed solution plus cycles. With a variable for each short cycle
and a factor for each column, the network has no constraint left that a truncation could break, and
it is planar if the code is (Bravyi, Suchara and Vargo, arXiv:1405.4883). The few cycles that flip
an open row, or reach across the network, are not variables: each sum of them is contracted apart.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.compressed.cycles import short_cycles
from tnbp.engine.compressed.line import Scope
from tnbp.engine.compressed.plan import CompressedPlan
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.support.errors import TooCostlyError
from tnbp.support.gf2_integers import Span, bits_of, column_numbers

MOST_COSET_BITS = 8
_LONG = 2.0  # times the length of the typical longer cycle


class Cosets(NamedTuple):
    """One row a syndrome, and one column a coset. Its sum is ``signs * exp(logs)``."""

    signs: np.ndarray
    logs: np.ndarray
    discarded: np.ndarray
    open_parities: np.ndarray  # (syndromes, cosets, open rows)
    feasible: np.ndarray  # one a syndrome


def _as_rows(numbers: Sequence[int], width: int) -> scipy.sparse.csr_matrix:
    indices = [list(bits_of(number)) for number in numbers]
    starts, flat = np.cumsum([0, *map(len, indices)]), [bit for row in indices for bit in row]
    return scipy.sparse.csr_matrix(
        (np.ones(len(flat), np.uint8), flat, starts), (len(numbers), width)
    )


def _unit_solutions(span: Span, checks: int) -> list[int]:
    """For each check, its share of a solution: the shares of the fired checks add up to one."""
    shares = [0] * checks
    for row, (vector, columns, _) in sorted(span.pivots.items()):
        for lower in bits_of(vector ^ 1 << row):
            columns ^= shares[lower]
        shares[row] = columns
    return shares


def _late_shifts(apart: list[int], cycles: list[int], turns: np.ndarray) -> np.ndarray:
    """A member of each coset, such that neighbours differ as late in the sweep as they can."""
    latest_first = np.argsort(-turns, kind="stable")
    span = Span()
    renumbered = column_numbers(_as_rows([*cycles, *apart], len(turns))[:, latest_first].T)
    for cycle in renumbered[: len(cycles)]:
        span.add(cycle, 0)
    generators = []
    for cycle in renumbered[len(cycles) :]:
        generators.append(span.reduce(cycle)[0])
        span.add(cycle, 0)
    shifts = [0]
    for generator in sorted(generators):
        shifts += [shift ^ generator for shift in shifts]
    return _as_rows(shifts, len(turns)).toarray()[:, np.argsort(latest_first)]


class CosetPlan:
    """Sums over the solutions of the first `checks` rows, for each value of the other rows.

    Attributes:
        classes: A number for each coset, the same for those that give the other rows one value.
    """

    def __init__(
        self,
        rows: scipy.sparse.csr_matrix,
        checks: int,
        max_bond: int,
        limits: Limits = DEFAULT_LIMITS,
        *,
        most_swaps: float = math.inf,
        backwards: bool = False,
    ) -> None:
        self._rows, self._checks = rows.astype(np.uint8), checks
        columns, width = column_numbers(rows), rows.shape[1]
        solvable, whole, apart = Span(), Span(), []
        for position, column in enumerate(columns):
            cycle = solvable.add(column & (1 << checks) - 1, 1 << position)
            if not whole.add(column, 1 << position) and cycle:
                apart.append(cycle)
        if len(apart) > MOST_COSET_BITS:
            raise TooCostlyError(
                f"compressed contraction takes each of the 2^{len(apart)} logical classes in turn, "
                f"and the limit is 2^{MOST_COSET_BITS}"
            )
        cycles = sorted(short_cycles(columns, checks), key=int.bit_count)
        lengths = [cycle.bit_count() for cycle in cycles]
        typical = statistics.median([length for length in lengths if length > 3] or [3])
        while cycles and cycles[-1].bit_count() > _LONG * typical and len(apart) < MOST_COSET_BITS:
            apart.append(cycles.pop())
        self._solutions = _as_rows(_unit_solutions(solvable, checks), width)
        holders = _as_rows(cycles, width).T.tolil().rows
        scopes = [Scope(tuple(own), 2 * at, by_parity=True) for at, own in enumerate(holders)]
        sizes = [2] * len(cycles)
        self.plan = CompressedPlan(
            scopes, sizes, (), max_bond, limits, most_swaps=most_swaps, backwards=backwards
        )
        self._shifts = _late_shifts(apart, cycles, self.plan.turns[::2])
        flips = (self._rows[checks:] @ self._shifts.T).T & 1
        self.classes = np.unique(flips, axis=0, return_inverse=True)[1].ravel()

    @property
    def num_cosets(self) -> int:
        return len(self._shifts)

    def run(self, syndromes: np.ndarray, tables: np.ndarray, stop: np.ndarray) -> Cosets:
        """`tables` is (1 or syndromes, columns, 2), with no entry above one in size."""
        count, (cosets, width) = len(syndromes), self._shifts.shape
        solutions = (syndromes.astype(np.uint8) @ self._solutions) & 1  # wrapping keeps parity
        members = (solutions[:, np.newaxis] ^ self._shifts).reshape(count * cosets, width)
        parities = (self._rows @ members.T).T.reshape(count, cosets, self._rows.shape[0]) & 1
        feasible = (parities[:, 0, : self._checks] == syndromes).all(axis=1)
        on, tables = members.reshape(count, cosets, width, 1) == 1, tables[:, np.newaxis]
        shifted = np.where(on, tables[..., ::-1], tables).reshape(count, cosets, 2 * width)
        signs, logs, discarded = np.zeros((3, count, cosets))
        for shot in np.flatnonzero(feasible):
            values, logs[shot], discarded[shot] = self.plan.run(shifted[shot], stop)
            signs[shot] = np.sign(values[:, 0])
        return Cosets(signs, logs, discarded, parities[..., self._checks :], feasible)
