"""Weighing the logical classes of a planar code by compressed contraction."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.decoders.ml.method import Method, Predictions, class_numbers
from tnbp.decoders.ml.pruned import PrunedMethod
from tnbp.engine.compressed.cosets import CosetPlan
from tnbp.engine.parity.sweep.beam.pruned import TIE
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

# A planar code has about one qubit a check, with three mechanisms. A circuit has ten or more.
_MECHANISMS_PER_DETECTOR = 5
_SPARE = 32  # lets small models pass either test
# A torus needs about one swap a mechanism, and a planar code next to none.
_SWAPS_PER_MECHANISM = 3.0
_PLANAR_SWAPS_PER_MECHANISM = 0.1
_SHOTS_AT_ONCE = 16  # each takes a table for every coset and mechanism
_RESERVE_STATES = 256
_EXTREME_PRIOR = 1e-4  # below it, likely errors can be smaller than the rounding of a table


class ClassPosteriors(NamedTuple):
    """One row a shot, and one column for each class that explains its syndrome."""

    observables: np.ndarray  # (shots, classes, observables)
    probabilities: np.ndarray  # all zero where the cuts left no class a positive total
    feasible: np.ndarray
    log_total: np.ndarray
    discarded: np.ndarray


def plan_cosets(
    rows: scipy.sparse.csr_matrix, detectors: int, max_bond: int, *, only_planar: bool = False
) -> CosetPlan:
    """The plan for the detectors' and observables' rows, if the model suits compression."""
    mechanisms = rows.shape[1]
    share = _PLANAR_SWAPS_PER_MECHANISM if only_planar else _SWAPS_PER_MECHANISM
    try:
        if mechanisms > _MECHANISMS_PER_DETECTOR * detectors + _SPARE:
            raise TooCostlyError(f"it has {mechanisms:,} mechanisms on {detectors:,} detectors")
        return CosetPlan(rows, detectors, max_bond, most_swaps=share * mechanisms + _SPARE)
    except TooCostlyError as error:
        raise advised(
            TooCostlyError,
            f"max_bond suits planar codes with perfect measurements, and not this model ({error})",
            python="pass max_states instead",
            flags="use ml:max_states=256 instead",
        ) from None


def weigh_classes(
    plan: CosetPlan, syndromes: np.ndarray, priors: np.ndarray, stop: np.ndarray
) -> ClassPosteriors:
    """`priors` has one row for all shots, or one for each."""
    found = plan.run(syndromes, np.stack([1 - priors, priors], axis=-1), stop)
    logs = np.where(found.signs > 0, found.logs, -np.inf)  # a negative total is a tiny one
    peaks = np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0.0)
    members = plan.classes[:, np.newaxis] == np.arange(plan.classes.max() + 1)
    weights = np.exp(logs - peaks) @ members
    totals, discarded = weights.sum(axis=1, keepdims=True), found.discarded.max(axis=1)
    with np.errstate(divide="ignore"):
        log_total = (peaks + np.log(totals))[:, 0]
    return ClassPosteriors(
        found.open_parities[:, members.argmax(axis=0)].astype(bool),
        weights / np.maximum(totals, 1),
        found.feasible & ((totals[:, 0] > 0) | (discarded > 0)),
        log_total,
        discarded,
    )


class CompressedMethod(Method):
    """Compressed contraction over the detectors' and observables' rows. No answer is proved."""

    def __init__(
        self,
        rows: scipy.sparse.csr_matrix,
        detectors: int,
        priors: np.ndarray,
        max_bond: int,
        *,
        only_planar: bool = False,
    ) -> None:
        self._rows, self._detectors, self._priors = rows, detectors, priors
        self._plan = plan_cosets(rows, detectors, max_bond, only_planar=only_planar)
        self.description = f"compressed contraction of bond {max_bond}"

    @cached_property
    def _reserve(self) -> Method:
        model = self._rows, self._detectors, self._priors
        return PrunedMethod(*model, _RESERVE_STATES, None, keep_all=True)

    def weigh(
        self, syndromes: np.ndarray, priors: np.ndarray | None, all_classes: bool, stop: np.ndarray
    ) -> Predictions:
        priors = self._priors[np.newaxis] if priors is None else priors
        parts = []
        for start in range(0, max(len(syndromes), 1), _SHOTS_AT_ONCE):
            shots = slice(start, start + _SHOTS_AT_ONCE)
            own = priors if len(priors) == 1 else priors[shots]
            parts.append(self._weigh_few(syndromes[shots], own, all_classes, stop))
        return Predictions(*map(np.concatenate, zip(*parts, strict=True)))

    def _weigh_few(
        self, syndromes: np.ndarray, priors: np.ndarray, all_classes: bool, stop: np.ndarray
    ) -> Predictions:
        flips, shares, feasible, *totals = weigh_classes(self._plan, syndromes, priors, stop)
        shots = np.arange(len(syndromes))
        behind = shares < shares.max(axis=1, keepdims=True) * (1 - TIE)
        best = np.lexsort([*flips.transpose(2, 0, 1), behind])[:, 0]  # the lowest of equal classes
        class_logs = np.full((len(shots), all_classes << flips.shape[2]), -np.inf)
        if all_classes:
            with np.errstate(divide="ignore"):
                np.put_along_axis(class_logs, class_numbers(flips), np.log(shares), axis=1)
        confidence, exact = shares[shots, best], np.zeros(len(shots), bool)
        found = Predictions(flips[shots, best], feasible, exact, confidence, class_logs, *totals)
        # The cuts may leave no positive total. And with extreme priors, rounding may lose the best
        # errors, or leave a total for a shot that cannot occur. The sweep only adds, so its total
        # is never too high, and one that is higher is closer.
        extreme = (np.minimum(priors, 1 - priors) < _EXTREME_PRIOR).any(axis=1)
        doubtful = np.flatnonzero((feasible & (confidence == 0)) | extreme)
        if len(doubtful) and not stop[0]:
            own = priors if len(priors) == 1 else priors[doubtful]
            second = self._reserve.weigh(syndromes[doubtful], own, all_classes, stop)
            taken = (confidence[doubtful] == 0) | ~second.feasible | second.exact
            taken |= second.log_total > found.log_total[doubtful] + TIE
            for field, values in zip(found[:-1], second[:-1], strict=True):
                field[doubtful[taken]] = values[taken]
        return found
