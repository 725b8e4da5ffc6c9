"""The sweep on a sparse table that keeps only its most promising states."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import LOG, MIN_PLUS, Semiring
from tnbp.engine.parity.shots import unpack_rows
from tnbp.engine.parity.sweep.beam.items import item_capacity, new_items
from tnbp.engine.parity.sweep.beam.lookahead import SHOTS, as_beliefs, new_messages
from tnbp.engine.parity.sweep.beam.masses import LOG_MAX, ODDS
from tnbp.engine.parity.sweep.beam.moves import HIGHEST, LANES, MOST_COST, UNITS, new_moves
from tnbp.engine.parity.sweep.beam.route import plan_route
from tnbp.engine.parity.sweep.beam.states import new_selection
from tnbp.engine.parity.sweep.beam.steps import TIE, Batch, Findings, Settings, Work, sweep_batch
from tnbp.engine.parity.sweep.beam.tape import ARC_BYTES, new_tape
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import new_stop_flag

__all__ = ["MAX_BYTES", "SHOTS", "TIE", "PrunedSweep", "Survivors"]

MAX_BYTES = 4 << 30
_NUMBERS_PER_SLAB = 1 << 21
_TYPICAL_WEIGHT = 5.5
_BONUS_RANGE = 4 * UNITS
TUNE = dict(
    trips=2,
    temper=0.95,
    crowd=1.5,
    slack=24,
    over=8,
    grow=4,
    fill=32,
    few=16,
    wide=128,
    shrink=24,
    m0=4,
    m1=1.4,
)
STATS = np.zeros(8, np.int64)


class Survivors(NamedTuple):
    """What each shot kept. Values are ln P(parities, class) in LOG, and -ln P(pattern) in MIN_PLUS.

    Attributes:
        possible: whether any pattern with the shot's parities was kept.
        classes: (shots, open rows), the best class. Of equal classes it is the lowest, with open
            row k as bit k.
        best: its value.
        second: the value of the next class.
        total: the semiring's sum over the classes.
        dropped: a bound on the sum of what was lost. It is the semiring's zero if nothing was.
        class_values: (shots, 2^open rows) on request, and otherwise without columns.
        errors: in MIN_PLUS, the best pattern as a row of a CSR matrix.
    """

    possible: np.ndarray
    classes: np.ndarray
    best: np.ndarray
    second: np.ndarray
    total: np.ndarray
    dropped: np.ndarray
    class_values: np.ndarray
    errors: scipy.sparse.csr_matrix | None


class _Query(NamedTuple):
    max_states: int
    mode: int
    all_classes: bool
    retraced: bool
    stop: np.ndarray


def _score_scales(odds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How many times heavier than usual the likely columns are. The look-ahead errs in step."""
    typical = (odds * np.minimum(weights, 1e3)).sum(axis=1) / np.maximum(odds.sum(axis=1), 1e-300)
    return np.maximum(typical / _TYPICAL_WEIGHT, 1.0)[:, np.newaxis]


class PrunedSweep:
    """Sums or minimises over the patterns of columns that have given parities, within a few states.

    The plan depends on the matrix alone, so every call may bring other weights. Calls run on one
    thread and release the GIL, and a shot's result does not depend on the other shots.

    Args:
        matrix: (rows, columns) zeros and ones.
        closing: how many of the first rows have given parities. The rest stay open, and their
            parities are the class of a pattern.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix, closing: int) -> None:
        self._matrix, self._closing = scipy.sparse.csr_matrix(matrix), closing
        self._route = plan_route(self._matrix, closing)

    @property
    def width(self) -> int:
        """About the most closing rows that are open at once."""
        return int(self._route.segments.slots.max(initial=0)) + 1 - self._route.open_rows

    def bytes_needed(self, max_states: int) -> int:
        """The memory of one call in LOG.

        Args:
            max_states: as for ``run``.

        Returns:
            A number of bytes.

        Raises:
            TooCostlyError: if it is over the limit.
        """
        edges = self._route.edges
        size = item_capacity(max_states) * (4 * len(edges.masks) + 200)
        if size > MAX_BYTES:
            raise TooCostlyError(
                f"max_states={max_states} needs {size / 2**30:.3g} GiB, and the limit is "
                f"{MAX_BYTES >> 30} GiB: lower max_states"
            )
        return size + 4 * SHOTS * len(edges.rows)

    def run(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        *,
        semiring: Semiring = LOG,
        max_states: int = 256,
        all_classes: bool = False,
        guides: scipy.sparse.csr_matrix | None = None,
        stop: np.ndarray | None = None,
    ) -> Survivors:
        """Weigh the classes of each shot.

        Args:
            parities: (shots, closing rows) zeros and ones.
            weights: (1 or shots, columns) values of ln((1 - p) / p), which may be infinite.
            semiring: LOG sums over the patterns. MIN_PLUS finds the best one.
            max_states: how many states to keep after each step.
            all_classes: also give the value of every class.
            guides: (shots, columns) patterns that are never pruned, and around which the sweep
                searches. A row that is no possible pattern of its shot is ignored.
            stop: a flag that ends the call early, with meaningless results.

        Returns:
            What survived. A shot that has any possible pattern keeps one.

        Raises:
            InputError: for another semiring, or arrays of other shapes.
            TooCostlyError: if the states would not fit in memory.
        """
        if semiring is not LOG and semiring is not MIN_PLUS:
            raise InputError(f"the pruned sweep works in log or min-plus, not in {semiring!r}")
        tropical = semiring is MIN_PLUS
        flag = new_stop_flag() if stop is None else stop
        query = _Query(max_states, LOG_MAX if tropical else ODDS, all_classes, tropical, flag)
        parts, errors = [], []
        for _, found in self._sweep_slabs(parities, weights, guides, query):
            parts.append(found[:-1])
            if tropical:
                errors.append(scipy.sparse.csr_matrix(found.posteriors > 0.5, dtype=np.uint8))
        keys, *values = map(np.concatenate, zip(*parts, strict=True))
        return Survivors(
            values[0] > -np.inf,
            unpack_rows(keys.astype("<u4").view(np.uint8), self._route.open_rows),
            *(-value if tropical else value for value in values),
            scipy.sparse.vstack(errors, format="csr") if tropical else None,
        )

    def posteriors(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        *,
        max_states: int = 256,
        counts: np.ndarray | None = None,
        stop: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood of each shot, and how often each column is expected to be on.

        Both are exact for the patterns that were kept, with the open rows summed.

        Args:
            parities: as for ``run``.
            weights: as for ``run``.
            max_states: as for ``run``.
            counts: how many times each shot counts. Once by default.
            stop: as for ``run``.

        Returns:
            ln P(parities) of each shot, and for each column the sum over the possible shots of its
            posterior probability.

        Raises:
            InputError: for arrays of other shapes.
            TooCostlyError: if the states of all steps would not fit in memory.
        """
        query = _Query(max_states, ODDS, False, True, new_stop_flag() if stop is None else stop)
        counts = np.ones(len(parities)) if counts is None else np.asarray(counts, np.float64)
        logs, expected = np.zeros(len(parities)), np.zeros(self._matrix.shape[1])
        for shots, found in self._sweep_slabs(parities, weights, None, query):
            logs[shots] = found.total
            expected += counts[shots] @ found.posteriors
        return logs, expected

    def _sweep_slabs(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        guides: scipy.sparse.csr_matrix | None,
        query: _Query,
    ) -> Iterator[tuple[slice, Findings]]:
        """At least one slab, each small enough for a number for every shot and column."""
        parities, weights = (
            np.asarray(parities, np.uint8),
            np.atleast_2d(weights).astype(float, copy=False),
        )
        shots, columns = len(parities), self._matrix.shape[1]
        if parities.shape != (shots, self._closing):
            raise InputError(f"parities must be (shots, {self._closing}), not {parities.shape}")
        if weights.shape not in ((1, columns), (shots, columns)):
            raise InputError(f"weights must be (1 or {shots}, {columns}), not {weights.shape}")
        self.bytes_needed(query.max_states)
        size = SHOTS * (1 + _NUMBERS_PER_SLAB // (SHOTS * (columns + 1)))
        for start in range(0, max(shots, 1), size):
            slab = slice(start, start + size)
            own = weights if len(weights) == 1 else weights[slab]
            given = None if guides is None else guides[slab]
            found = self._sweep(parities[slab], own, given, query)
            self._recover(parities[slab], own, query, found)
            yield slab, found

    def _recover(
        self, parities: np.ndarray, weights: np.ndarray, query: _Query, found: Findings
    ) -> None:
        """Sweep lost shots again without their certain columns, on which the plan had counted."""
        lost = np.flatnonzero((found.total == -np.inf) & (found.dropped > -np.inf))
        if query.stop[0] or not len(lost):
            return
        for shots in [lost] if len(weights) == 1 else lost[:, np.newaxis]:
            own = weights[min(shots[0], len(weights) - 1), np.newaxis]
            route = plan_route(self._matrix, self._closing, np.isfinite(own[0]))
            again = self._sweep(parities[shots], own, None, query, route)
            found.keys[shots, : again.keys.shape[1]] = again.keys[:, : found.keys.shape[1]]
            for whole, part in zip(found[1:], again[1:], strict=True):
                whole[shots] = part

    def _sweep(self, parities, weights, guides, query, route=None) -> Findings:
        """Findings as logarithms of probabilities, with the columns in the matrix's order."""
        route = route or self._route
        edges, shots, words = route.edges, len(parities), len(route.edges.masks)
        # A column that is more likely on than off is presumed on, and the sweep may undo it.
        presumed = weights < 0
        offsets = np.zeros((1, self._matrix.shape[0]), np.uint8)
        if presumed.any():
            offsets = ((self._matrix @ presumed.T.astype(np.int64)).T & 1).astype(np.uint8)
        wanted, met, possible = route.translate(parities ^ offsets[:, : self._closing])
        origins = np.zeros((shots, 4 * words), np.uint8)
        classes = np.packbits(offsets[:, self._closing :], axis=1, bitorder="little")
        origins[:, : classes.shape[1]] = classes
        magnitudes = np.abs(weights).take(route.order, axis=1)
        odds = np.exp(-magnitudes)
        scales = _score_scales(odds, magnitudes)
        scaled = magnitudes / scales
        bonuses = np.log1p(np.exp(-np.arange(_BONUS_RANGE) * scales / UNITS)) * UNITS / scales
        patterns, guided = np.zeros((0, len(route.order)), np.uint8), np.zeros(shots, bool)
        if guides is not None:
            departures = (guides.toarray() != 0) ^ presumed
            sums = (guides.astype(np.int64) @ self._matrix[: self._closing].T).toarray() & 1
            guided = (sums == parities).all(axis=1) & ~(departures & np.isinf(weights)).any(axis=1)
            patterns = departures.take(route.order, axis=1).view(np.uint8)
        costs = np.full((len(odds), odds.shape[1] + LANES), HIGHEST, np.int16)
        rounded = np.minimum(scaled * UNITS + 0.5, MOST_COST)
        np.copyto(costs[:, :-LANES], rounded, "unsafe", where=scaled < np.inf)
        expected = np.zeros((len(odds), odds.shape[1] + 1))
        np.cumsum(odds, axis=1, out=expected[:, 1:])
        batch = Batch(
            odds,
            magnitudes,
            costs,
            expected,
            np.rint(bonuses * (query.mode != LOG_MAX)).astype(np.int32),
            as_beliefs(np.exp(-scaled)),
            np.ascontiguousarray(wanted),
            met,
            origins.view(np.uint32),
            patterns,
            guided,
        )
        margin = int(UNITS * (TUNE["m0"] + TUNE["m1"] * math.log(query.max_states)))
        settings = Settings(
            query.max_states, margin, query.mode, np.array(list(TUNE.values()), float)
        )
        capacity = item_capacity(query.max_states)
        arcs = query.retraced * (capacity + 2 * (self._closing + 1) * query.max_states)
        arcs = min(arcs, MAX_BYTES // ARC_BYTES)
        while True:
            found = Findings(
                np.zeros((shots, words), np.uint32),
                *np.full((4, shots), -np.inf),
                np.full((shots, query.all_classes << route.open_rows), -np.inf),
                np.zeros((shots, query.retraced * len(route.order))),
            )
            work = Work(
                new_items(words, capacity),
                new_selection(capacity, margin + TUNE["wide"]),
                np.zeros(2 * capacity),
                new_moves(words),
                new_messages(edges, wanted.shape[1]),
                new_tape(arcs, len(route.order), capacity),
                STATS,
            )
            if sweep_batch(edges, route.segments, settings, batch, work, found, query.stop):
                break
            if arcs == MAX_BYTES // ARC_BYTES:
                raise TooCostlyError(
                    f"the way back through max_states={query.max_states} states a step needs over "
                    f"{MAX_BYTES >> 30} GiB: lower max_states"
                )
            arcs = min(4 * arcs, MAX_BYTES // ARC_BYTES)
        none_on = -np.log1p(odds).sum(axis=1)
        for values in (found.best, found.second, found.total, found.dropped, found.classes.T):
            values += none_on
            values[..., ~possible] = -np.inf
        np.minimum(found.dropped, 0.0, out=found.dropped)
        if not query.retraced:
            return found
        posteriors = np.zeros((shots, weights.shape[1]))
        posteriors[:, route.order] = found.posteriors
        if presumed.any():
            posteriors = np.where(presumed, 1 - posteriors, posteriors)
        posteriors[found.total == -np.inf] = 0.0
        return found._replace(posteriors=posteriors)
