"""The sweep on a sparse table that keeps only its most promising states."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import LOG, MIN_PLUS, Semiring
from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.shots import unpack_rows
from tnbp.engine.parity.sweep.beam.batch import (
    ColumnWeights,
    ShotParities,
    lay_out_shots,
    lay_out_weights,
)
from tnbp.engine.parity.sweep.beam.classes import TIE, ClassTotals, new_class_totals
from tnbp.engine.parity.sweep.beam.items import item_capacity
from tnbp.engine.parity.sweep.beam.lookahead import SHOTS
from tnbp.engine.parity.sweep.beam.masses import LOG_MAX, ODDS
from tnbp.engine.parity.sweep.beam.route import Route, plan_route
from tnbp.engine.parity.sweep.beam.steps import (
    BeamSettings,
    margin_for,
    new_beam_memory,
    sweep_batch,
)
from tnbp.engine.parity.sweep.beam.tape import ARC_BYTES
from tnbp.support.advice import advised
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import new_stop_flag

__all__ = ["MAX_BYTES", "SHOTS", "TIE", "PrunedSweep", "Survivors"]

MAX_BYTES = 4 << 30
_BYTES_PER_ITEM = 200  # but for its key
_NUMBERS_PER_SLAB = 1 << 21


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


class _BeamQuery(NamedTuple):
    settings: BeamSettings
    all_classes: bool
    retraced: bool
    stop: np.ndarray


def _of_shots(weights: np.ndarray, shots: slice | np.ndarray) -> np.ndarray:
    return weights if len(weights) == 1 else weights[shots]


def _too_many_states(max_states: int, need: str) -> TooCostlyError:
    cause = f"{max_states:,} states need {need}, and the limit is {MAX_BYTES >> 30} GiB"
    return advised(TooCostlyError, cause, python="lower max_states", flags="lower --max-states")


def _run_kernel(
    route: Route, column_weights: ColumnWeights, shots: ShotParities, query: _BeamQuery
) -> ClassTotals:
    """Sweep, with a longer tape each time that it runs out."""
    max_states, most_arcs = query.settings.max_states, MAX_BYTES // ARC_BYTES
    arcs = item_capacity(max_states) + 2 * len(route.segments.starts) * max_states
    arcs = min(arcs * query.retraced, most_arcs)
    sizes = query.all_classes << route.open_rows, query.retraced * len(route.order)
    while True:
        found = new_class_totals(len(shots.met), len(route.edges.masks), *sizes)
        work, messages = new_beam_memory(route, query.settings, arcs)
        plan = route.edges, route.segments, query.settings
        if sweep_batch(*plan, column_weights, shots, work, messages, found, query.stop):
            return found
        if arcs == most_arcs:
            raise _too_many_states(max_states, "more for the way back through every step")
        arcs = min(4 * arcs, most_arcs)


class PrunedSweep:
    """Sums or minimises over the patterns of columns that have given parities, within a few states.

    The plan depends on the matrix alone, so every call may bring other weights. Calls run on one
    thread and release the GIL, and a shot's result does not depend on the other shots.

    Args:
        matrix: (rows, columns) zeros and ones.
        closing: how many of the first rows have given parities. The rest stay open, and their
            parities are the class of a pattern.
        hasty: plan quickly, for a matrix that is swept only once.
    """

    def __init__(
        self, matrix: scipy.sparse.csr_matrix, closing: int, *, hasty: bool = False
    ) -> None:
        self._matrix, self._closing = scipy.sparse.csr_matrix(matrix), closing
        self._route = plan_route(self._matrix, closing, hasty=hasty)

    @property
    def width(self) -> int:
        """About the most closing rows that are open at once."""
        return self._route.width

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
        size = item_capacity(max_states) * (4 * len(edges.masks) + _BYTES_PER_ITEM)
        if size > MAX_BYTES:
            raise _too_many_states(max_states, f"{size / 2**30:.3g} GiB")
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
            guides: (shots, columns) patterns that are never pruned. Where pruning would have lost
                one, and it is not in the best class, a second sweep searches around it, and the
                one that kept more stands. A row that does not explain its shot is ignored.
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
        query = self._query(max_states, LOG_MAX if tropical else ODDS, all_classes, tropical, stop)
        parts, errors = [], []
        for _, found in self._sweep_slabs(parities, weights, guides, query):
            parts.append(found[:-2])
            if tropical:
                errors.append(scipy.sparse.csr_matrix(found.posteriors > 0.5, dtype=np.uint8))
        keys, *values = map(np.concatenate, zip(*parts, strict=True))
        possible = values[0] > -np.inf
        best, second, total, dropped, every = (-value if tropical else value for value in values)
        patterns = scipy.sparse.vstack(errors, format="csr") if tropical else None
        classes = self._classes(keys)
        return Survivors(possible, classes, best, second, total, dropped, every, patterns)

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
        query = self._query(max_states, ODDS, False, True, stop)
        counts = np.ones(len(parities)) if counts is None else np.asarray(counts, np.float64)
        logs, expected = np.zeros(len(parities)), np.zeros(self._matrix.shape[1])
        for shots, found in self._sweep_slabs(parities, weights, None, query):
            logs[shots] = found.total
            expected += counts[shots] @ found.posteriors
        return logs, expected

    def _query(
        self, max_states: int, mode: int, all_classes: bool, retraced: bool, stop: np.ndarray | None
    ) -> _BeamQuery:
        self.bytes_needed(max_states)
        settings = BeamSettings(int(max_states), margin_for(max_states, self.width), mode, False)
        return _BeamQuery(
            settings, all_classes, retraced, new_stop_flag() if stop is None else stop
        )

    def _sweep_slabs(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        guides: scipy.sparse.csr_matrix | None,
        query: _BeamQuery,
    ) -> Iterator[tuple[slice, ClassTotals]]:
        """At least one slab, each small enough for a number for every shot and column."""
        parities = np.asarray(parities, np.uint8)
        weights = np.atleast_2d(np.asarray(weights, np.float64))
        shots, columns = len(parities), self._matrix.shape[1]
        if parities.shape != (shots, self._closing):
            raise InputError(f"parities must be (shots, {self._closing}), not {parities.shape}")
        if weights.shape not in ((1, columns), (shots, columns)):
            raise InputError(f"weights must be (1 or {shots}, {columns}), not {weights.shape}")
        size = SHOTS * (1 + _NUMBERS_PER_SLAB // (SHOTS * (columns + 1)))
        for start in range(0, max(shots, 1), size):
            slab = slice(start, start + size)
            own, given = _of_shots(weights, slab), None if guides is None else guides[slab]
            found = self._sweep(self._route, parities[slab], own, given, query)
            if given is not None:
                self._search_around_guides(parities[slab], own, given, query, found)
            self._recover(parities[slab], own, query, found)
            yield slab, found

    def _search_around_guides(
        self,
        parities: np.ndarray,
        weights: np.ndarray,
        guides: scipy.sparse.csr_matrix,
        query: _BeamQuery,
        found: ClassTotals,
    ) -> None:
        """A guide that was only rescued had no neighbours to add to its class's mass."""
        own = (self._matrix[self._closing :] @ guides.T).T.toarray() % 2
        differs = (own != self._classes(found.keys)).any(axis=1)
        shots = np.flatnonzero(found.rescued & (differs | (query.settings.mode == LOG_MAX)))
        if len(shots):
            query = query._replace(settings=query.settings._replace(guides_lead=True))
            again = self._sweep(
                self._route, parities[shots], _of_shots(weights, shots), guides[shots], query
            )
            better = again.total > found.total[shots]
            for whole, part in zip(found, again, strict=True):
                whole[shots[better]] = part[better]

    def _recover(
        self, parities: np.ndarray, weights: np.ndarray, query: _BeamQuery, found: ClassTotals
    ) -> None:
        """Sweep lost shots again without their certain columns, on which the plan had counted."""
        lost = np.flatnonzero((found.total == -np.inf) & (found.dropped > -np.inf))
        if not len(lost):
            return
        for shots in [lost] if len(weights) == 1 else lost[:, np.newaxis]:
            if query.stop[0]:
                return
            own = _of_shots(weights, shots)
            free = np.flatnonzero(np.isfinite(own[0]))
            route = plan_route(self._matrix[:, free], self._closing, hasty=True)
            again = self._sweep(
                replace(route, order=free[route.order]), parities[shots], own, None, query
            )
            words = min(found.keys.shape[1], again.keys.shape[1])
            found.keys[shots, :words] = again.keys[:, :words]
            for whole, part in zip(found[1:], again[1:], strict=True):
                whole[shots] = part

    def _classes(self, keys: np.ndarray) -> np.ndarray:
        return unpack_rows(keys.view(np.uint8), self._route.open_rows)

    def _sweep(
        self,
        route: Route,
        parities: np.ndarray,
        weights: np.ndarray,
        guides: scipy.sparse.csr_matrix | None,
        query: _BeamQuery,
    ) -> ClassTotals:
        """Totals as logarithms of probabilities, with the columns in the matrix's order."""
        presumption = Presumption.of_weights(weights)
        column_weights = lay_out_weights(route, presumption, summed=query.settings.mode != LOG_MAX)
        shots = lay_out_shots(route, self._matrix, parities, presumption, guides)
        found = _run_kernel(route, column_weights, shots, query)
        likeliest = -np.log1p(column_weights.odds).sum(axis=1)
        for values in (found.best, found.second, found.total, found.dropped, found.classes.T):
            values += likeliest
            values[..., ~shots.possible] = -np.inf
        np.minimum(found.dropped, 0.0, out=found.dropped)
        if not query.retraced:
            return found
        posteriors = np.zeros((len(parities), weights.shape[1]))
        posteriors[:, route.order] = found.posteriors
        if presumption.any:
            posteriors = np.where(presumption.presumed, 1 - posteriors, posteriors)
        posteriors[found.total == -np.inf] = 0.0
        return found._replace(posteriors=posteriors)
