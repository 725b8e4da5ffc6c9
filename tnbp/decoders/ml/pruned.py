"""Weighing the logical classes by the pruned sweep, around the most probable error if asked."""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.decoders.base import pack_rows
from tnbp.decoders.fast.decoder import FastDecoder
from tnbp.decoders.ml.method import Method, Predictions
from tnbp.engine.parity.columns import Presumption, mechanism_weights
from tnbp.engine.parity.minimum.search.open_shot import Phase
from tnbp.engine.parity.minimum.solver import MinimumSolver
from tnbp.engine.parity.sweep.beam.pruned import MAX_BYTES, SHOTS, TIE, PrunedSweep, Survivors
from tnbp.problems.problem import DecodingProblem

# The sweep rarely loses the best error while few detectors are open, and few errors are expected
# among them. MAP then gets a moment, and otherwise a budget that proves most shots.
_FEW_OPEN_ROWS = 40
_FEW_ERRORS_PER_BIT = 1 / 3  # of the number of states
_MOMENT_PER_MECHANISM, _SHORTEST_MOMENT = 40, 2 * 10**5
_AMPLE_BUDGET = 10**8
# On wider models, such as bicycle circuits, the fast decoder finds as good an error far sooner.
_MANY_OPEN_ROWS = 128
_USUAL_STATES, _CROWDED_STATES, _CROWD = 256, 1024, 4.0


def _is_decisive(found: Survivors) -> np.ndarray:
    """Where the best class would stay ahead even if its rival got all that was dropped."""
    rival = np.logaddexp(found.second, found.dropped)
    return (found.dropped == -np.inf) | (rival + TIE < found.best)


class PrunedMethod(Method):
    """The ``max_states`` most promising states, over the detectors' and observables' rows.

    Unless ``map_budget`` is 0, they include those of the best error that MAP finds within it.
    None chooses either from the model, and may take that error from the fast decoder instead.
    Impossible mechanisms are left out, unless ``keep_all``.
    """

    shots_per_call = SHOTS

    def __init__(
        self,
        rows: scipy.sparse.csr_matrix,
        detectors: int,
        priors: np.ndarray,
        max_states: int | None,
        map_budget: int | None,
        *,
        keep_all: bool = False,
    ) -> None:
        self._arguments = rows, detectors, priors, max_states, map_budget
        kept = np.flatnonzero((priors > 0) | keep_all)
        self._is_whole = len(kept) == len(priors)
        self._rows = rows[:, kept]
        self._has_one_class = self._rows[detectors:].nnz == 0
        self._weights = mechanism_weights(priors[np.newaxis, kept])
        self._sweep = PrunedSweep(self._rows, detectors)
        open_errors = self._sweep.width * np.minimum(priors, 1 - priors).sum() / max(detectors, 1)
        if max_states is None:
            max_states = _CROWDED_STATES if open_errors > _CROWD else _USUAL_STATES
        self._max_states = max_states
        self.most_threads = max(1, MAX_BYTES // self._sweep.bytes_needed(max_states))
        is_roomy = open_errors <= _FEW_ERRORS_PER_BIT * np.log2(max_states)
        self._is_hurried = map_budget is None and is_roomy and self._sweep.width <= _FEW_OPEN_ROWS
        self._fast = None
        if map_budget is None and self._sweep.width > _MANY_OPEN_ROWS:
            problem = DecodingProblem(self._rows[:detectors], self._rows[detectors:], priors[kept])
            fast = FastDecoder(problem, errors=True, threads=1)
            if "map" not in fast.stages:  # otherwise MAP suits the model
                self._fast, map_budget = fast, 0
        if map_budget is None:
            moment = max(_MOMENT_PER_MECHANISM * len(kept), _SHORTEST_MOMENT)
            map_budget = moment if self._is_hurried else _AMPLE_BUDGET
        self._map_budget = map_budget
        self._map = MinimumSolver(self._rows[:detectors], self._weights[0]) if map_budget else None
        self.description = f"pruned sweep of {max_states:,} states"
        self.description += ", keeping MAP's error" if map_budget else ""
        self.description += ", keeping the fast decoder's error" if self._fast else ""

    @cached_property
    def _whole(self) -> Method:
        return PrunedMethod(*self._arguments, keep_all=True)

    def for_own_priors(self) -> Method:
        return self if self._is_whole else self._whole

    def weigh(
        self, syndromes: np.ndarray, priors: np.ndarray | None, all_classes: bool, stop: np.ndarray
    ) -> Predictions:
        own = None if priors is None else mechanism_weights(priors)
        weights, guides = self._weights if own is None else own, None
        if self._fast is not None:
            given = priors if priors is None or len(priors) != 1 else priors[0]
            guides = self._fast.decode_batch(syndromes, priors=given).errors
        elif self._map is not None and len(syndromes):
            guides = self._map.solve(
                pack_rows(syndromes),
                weights=own,
                budget=self._map_budget,
                until=Phase.RELAXATION if self._is_hurried else Phase.HEURISTICS,
            ).errors
        found = self._sweep.run(
            syndromes,
            weights,
            max_states=self._max_states,
            all_classes=all_classes,
            guides=guides,
            stop=stop,
        )
        # The Fourier transform of the departures from the likeliest error is positive, so nothing
        # is more probable than that error's own syndrome and class.
        likeliest = Presumption.of_weights(weights).parities(self._rows)
        quiet = (np.hstack([syndromes, found.classes]) == likeliest).all(axis=1)
        total = np.where(found.possible, found.total, 0.0)
        return Predictions(
            found.classes.astype(bool),
            found.possible,
            _is_decisive(found) | quiet | self._has_one_class,
            np.exp(found.best - total),
            found.class_values - total[:, np.newaxis],
            found.total,
            np.zeros(len(syndromes)),
        )
