"""Taking some shots through the stages, on one thread."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.decoders.fast.model import SplitModel
from tnbp.decoders.fast.stages import Exact, Runs, Stage, Sweep
from tnbp.engine.model.semirings import MIN_PLUS
from tnbp.engine.parity.beliefs.min_sum.messages import HEAVIEST
from tnbp.engine.parity.beliefs.min_sum.runs import RunSettings
from tnbp.engine.parity.beliefs.min_sum.solver import PERSISTENT, ShotBatch, in_typical_weights
from tnbp.engine.parity.minimum.search.open_shot import Phase
from tnbp.engine.parity.shots import unpack_rows
from tnbp.engine.parity.sweep.beam.pruned import Survivors

_SHOTS_AT_ONCE = 64  # in the sweeps, which take dense weights
_COMPLETING = RunSettings(iterations=40, sides=2, disorder=PERSISTENT)
_COMPLETING_RUNS, _COMPLETING_STATES = range(1000, 1002), 64


class Decisions(NamedTuple):
    """One row a shot."""

    classes: np.ndarray
    feasible: np.ndarray
    proved: np.ndarray  # no error is lighter than its own
    stage: np.ndarray


class _Verdict(NamedTuple):
    """What a stage says of the shots that it was given."""

    classes: np.ndarray
    is_final: np.ndarray
    feasible: np.ndarray


class Cascade:
    """The decoding of bit-packed shots with (1 or shots, mechanisms) weights, none negative.

    If ``is_separable``, any groups of the two sides can be on together, so a side can be left out.
    """

    def __init__(
        self,
        model: SplitModel,
        syndromes: np.ndarray,
        weights: np.ndarray,
        is_separable: bool,
        stop: np.ndarray,
    ) -> None:
        self._model, self._weights, self._is_separable = model, weights, is_separable
        self._batch = ShotBatch(syndromes, in_typical_weights(weights), stop)
        self._is_whole = not (is_separable and model.has_one_basis)
        shots, observables = len(syndromes), model.rows.shape[0] - model.checks.shape[0]
        feasible = np.ones(shots, np.bool_)
        for sector in model.sectors if is_separable else ():
            feasible &= ~sector.contradictions(syndromes)
        quiet = np.asarray(~syndromes.any(axis=1))
        self._decisions = Decisions(
            np.zeros((shots, observables), np.bool_), feasible, quiet, np.zeros(shots, np.uint8)
        )
        self._open = np.flatnonzero(feasible & ~quiet)
        # For each shot, the runs that found its present class, and those that found another.
        self._votes, self._dissent = np.zeros((2, shots), np.int64)
        self._runs_so_far = 0
        # For each open shot, its best attempt and the latest runs.
        shape = len(self._open), weights.shape[1]
        self._best = self._runs = scipy.sparse.csr_matrix(shape, dtype=np.uint8)
        self._attempts: list[tuple[np.ndarray, scipy.sparse.csr_matrix]] = []

    def decide(self, stages: list[Stage]) -> Decisions:
        """Choose each shot's class."""
        for number, stage in enumerate(stages):
            shots = self._open
            if not len(shots) or self._batch.stop[0]:
                break
            if isinstance(stage, Runs):
                verdict = self._run(stage)
            elif isinstance(stage, Sweep):
                verdict = self._sweep(stage)
            else:
                verdict = self._solve(stage)
            self._decisions.classes[shots] = verdict.classes & verdict.feasible[:, np.newaxis]
            self._decisions.feasible[shots], self._decisions.stage[shots] = verdict.feasible, number
            self._attempts.append((shots, self._best))
            kept = np.flatnonzero(verdict.feasible & ~verdict.is_final)
            self._open, self._runs, self._best = shots[kept], self._runs_of(kept), self._best[kept]
        return self._decisions

    def _runs_of(self, places: np.ndarray) -> scipy.sparse.csr_matrix:
        each = self._runs.shape[0] // self._best.shape[0]
        return self._runs[(each * places[:, np.newaxis] + np.arange(each)).ravel()]

    def _weights_of(self, shots: np.ndarray) -> np.ndarray:
        return self._weights if len(self._weights) == 1 else self._weights[shots]

    def _pieces(self, count: int) -> list[np.ndarray]:
        return np.split(np.arange(count), range(_SHOTS_AT_ONCE, count, _SHOTS_AT_ONCE))

    def _run(self, stage: Runs) -> _Verdict:
        model, shots, first = self._model, self._open, self._runs_so_far
        self._runs_so_far += stage.runs
        settings = RunSettings(stage.iterations, 1 + self._is_whole, stage.disorder)
        runs = model.min_sum.run(self._batch, shots, range(first, self._runs_so_far), settings)
        known = self._best if first else None
        best = model.min_sum.fuse(self._batch, shots, runs, known, whole=self._is_whole)
        self._best, self._runs = best.errors, runs.errors
        classes = model.classes_of(best.errors)
        of_runs = model.classes_of(runs.errors) if first or stage.runs > 1 else classes
        solved = runs.solved.reshape(len(shots), -1)
        agree = (of_runs.reshape(*solved.shape, classes.shape[1]) == classes[:, None]).all(axis=2)
        changed = shots[self._differs(classes)]
        self._dissent[changed] += self._votes[changed]
        self._votes[changed] = 0
        self._votes[shots] += (solved & agree).sum(axis=1)
        self._dissent[shots] += (solved & ~agree).sum(axis=1)
        is_final = (self._votes[shots] >= stage.votes) & (self._dissent[shots] <= stage.dissent)
        is_final &= best.solved & (best.iterations <= stage.patience) & self._is_in_range()
        return _Verdict(classes, is_final, np.ones(len(shots), np.bool_))

    def _differs(self, classes: np.ndarray) -> np.ndarray:
        """Which open shots had another class before."""
        return np.asarray((classes != self._decisions.classes[self._open]).any(axis=1))

    def _is_in_range(self) -> np.ndarray | bool:
        """Whether the best attempt has no mechanism that fixed point made too light."""
        heavy = (self._batch.weights > HEAVIEST) & (self._batch.weights < np.inf)
        if not heavy.any():
            return True
        entries = self._best.tocoo()
        used = heavy[self._open[entries.row] % len(heavy), entries.col]
        return np.bincount(entries.row[used], minlength=len(self._open)) == 0

    def _sweep(self, stage: Sweep) -> _Verdict:
        classes, feasible = self._decisions.classes[self._open], np.ones(len(self._open), np.bool_)
        margins = np.full(len(self._open), np.inf)
        for places in self._pieces(len(self._open)):
            for observables, found in self._sweep_piece(stage, places):
                classes[np.ix_(places, observables)] = found.classes
                feasible[places] &= found.possible
                lead = np.where(found.possible, found.best, 0.0) - found.second
                margins[places] = np.minimum(margins[places], lead)
        if stage.margin is None:
            return _Verdict(classes, feasible, feasible)
        is_disputed = self._differs(classes)
        if stage.by_sector:
            is_disputed = self._dissent[self._open] + self._votes[self._open] * is_disputed > 0
        return _Verdict(classes, (margins >= stage.margin) & ~is_disputed, feasible)

    def _sweep_piece(self, stage: Sweep, places: np.ndarray) -> list[tuple[np.ndarray, Survivors]]:
        """What each sweep found, with the observables that it decides."""
        model, shots, stop, swept = self._model, self._open[places], self._batch.stop, []
        syndromes, weights = self._batch.syndromes[shots], self._weights_of(shots)
        if not (stage.by_sector and self._is_separable):
            parities, guides = unpack_rows(syndromes, model.checks.shape[0]), self._best[places]
            found = model.sweep.run(
                parities, weights, max_states=stage.states, guides=guides, stop=stop
            )
            return [(np.arange(found.classes.shape[1]), found)]
        for sector, other in zip(model.sectors, model.sectors[::-1], strict=True):
            if len(sector.observables) and not stop[0]:
                shares = other.shares(self._runs_of(places), len(places))
                found = sector.sweep.run(
                    sector.parities(syndromes),
                    sector.informed_weights(other, weights, shares),
                    max_states=stage.states,
                    guides=sector.groups_of(self._best[places]),
                    stop=stop,
                )
                swept.append((sector.observables, found))
        return swept

    def _solve(self, stage: Exact) -> _Verdict:
        model, (syndromes, _, stop) = self._model, self._batch
        is_last, places = stage.most_fired is None, np.arange(len(self._open))
        if not is_last:
            fired = np.bitwise_count(syndromes[self._open]).sum(axis=1)
            places = places[fired <= stage.most_fired]
        is_final, feasible = np.zeros(len(self._open), np.bool_), np.ones(len(self._open), np.bool_)
        if len(shots := self._open[places]):
            minima = model.exact.solve(
                syndromes[shots],
                weights=None if self._weights is model.weights else self._weights_of(shots),
                budget=stage.budget,
                until=Phase.HEURISTICS if is_last else Phase.FIRST_SWEEPS,
                stop=stop,
            )
            self._best = _with_rows(self._best, places, minima.errors)
            self._decisions.proved[shots] = minima.found & minima.proved
            is_final[places] = minima.proved | is_last
            feasible[places] = minima.found | ~is_final[places]
        return _Verdict(model.classes_of(self._best), is_final, feasible)

    def errors(self) -> scipy.sparse.csr_matrix:
        """For each feasible shot, an error of its chosen class that explains every detector."""
        model, batch, (classes, feasible, _, _) = self._model, self._batch, self._decisions
        errors = scipy.sparse.csr_matrix((len(feasible), self._weights.shape[1]), dtype=np.uint8)
        for shots, attempts in self._attempts:
            errors = _with_rows(errors, shots[feasible[shots]], attempts[feasible[shots]])
        wanted = np.hstack([unpack_rows(batch.syndromes, model.checks.shape[0]), classes])

        def residues(rows: scipy.sparse.csr_matrix, shots: np.ndarray) -> np.ndarray:
            return np.asarray((rows @ model.rows.T).toarray() & 1 ^ wanted[shots])

        shots = np.flatnonzero(feasible & residues(errors, np.arange(len(wanted))).any(axis=1))
        runs = model.min_sum.run(batch, shots, _COMPLETING_RUNS, _COMPLETING)
        better = model.min_sum.fuse(batch, shots, runs, errors[shots], whole=True).errors
        errors = _with_rows(errors, shots, better)
        shots = shots[residues(better, shots).any(axis=1)]
        repaired = []
        for piece in (shots[places] for places in self._pieces(len(shots)) if len(places)):
            repair = model.closed_sweep.run(
                residues(errors[piece], piece),
                self._weights_of(piece),
                semiring=MIN_PLUS,
                max_states=_COMPLETING_STATES,
                stop=batch.stop,
            ).errors
            repaired.append((errors[piece] != repair).astype(np.uint8))
        return _with_rows(errors, shots, *repaired)


def _with_rows(
    matrix: scipy.sparse.csr_matrix, numbers: np.ndarray, *rows: scipy.sparse.csr_matrix
) -> scipy.sparse.csr_matrix:
    """The matrix with other rows at these numbers."""
    order = np.arange(matrix.shape[0])
    order[numbers] = matrix.shape[0] + np.arange(len(numbers))
    return scipy.sparse.vstack([matrix, *rows], "csr")[order]
