"""Weighing the logical classes of a planar code by compressed contraction."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.compressed.cosets import CosetPlan
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

# A planar code has about one qubit a check, with three mechanisms. A circuit has ten or more.
_MECHANISMS_PER_DETECTOR = 5
_SPARE = 32  # lets small models pass either test
# A torus needs about one swap a mechanism, and a planar code next to none.
_SWAPS_PER_MECHANISM = 3.0
_PLANAR_SWAPS_PER_MECHANISM = 0.1


class Posteriors(NamedTuple):
    """One row a shot, and one column for each class that explains its syndrome."""

    observables: np.ndarray  # (shots, classes, observables)
    probabilities: np.ndarray  # all zero where the cuts left no class a positive total
    feasible: np.ndarray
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
) -> Posteriors:
    """`priors` has one row for all shots, or one for each."""
    found = plan.run(syndromes, np.stack([1 - priors, priors], axis=-1), stop)
    logs = np.where(found.signs > 0, found.logs, -np.inf)  # a negative total is a tiny one
    peaks = np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0.0)
    members = plan.classes[:, np.newaxis] == np.arange(plan.classes.max() + 1)
    weights = np.exp(logs - peaks) @ members
    totals, discarded = weights.sum(axis=1, keepdims=True), found.discarded.max(axis=1)
    return Posteriors(
        found.open_parities[:, members.argmax(axis=0)].astype(bool),
        weights / np.maximum(totals, 1),
        found.feasible & ((totals[:, 0] > 0) | (discarded > 0)),
        discarded,
    )
