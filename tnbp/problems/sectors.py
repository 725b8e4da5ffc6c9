"""A problem in one basis: only the detectors of the observables' sector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.engine.parity.sectors import find_basis, group_equal_columns
from tnbp.problems.error_lines import split_parts
from tnbp.problems.mechanisms import equal_columns, merge_priors, read_mechanisms
from tnbp.support.errors import InputError

# A model estimated from shots lacks a few of the parts of its Y faults as mechanisms.
_MOST_WITHOUT_PARTS = 0.1


class OneBasis(NamedTuple):
    """What is left of a problem in one basis.

    Attributes:
        check_matrix: (kept detectors, merged mechanisms) CSR matrix.
        observables: (observables, merged mechanisms) CSR matrix.
        priors: the probability of each merged mechanism.
        detectors: the indices of the kept detectors, in ascending order.
        mechanisms: those that flip a kept detector or an observable.
        columns: the merged mechanism of each of them.
    """

    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix
    priors: np.ndarray
    detectors: np.ndarray
    mechanisms: np.ndarray
    columns: np.ndarray


def keep_one_basis(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    priors: np.ndarray,
    decomposed: Callable[[bool], stim.DetectorErrorModel | None],
) -> OneBasis:
    """Keep the detectors of the observables' basis, and merge the mechanisms that become equal.

    Args:
        check_matrix: (detectors, mechanisms) CSR matrix.
        observables: (observables, mechanisms) CSR matrix.
        priors: the probability of each mechanism.
        decomposed: gives the model with its `^`, which settles what the matrices leave open.
            It is told whether anything is, and need not decompose a circuit otherwise.

    Returns:
        The smaller problem's matrices and priors, and where they came from.

    Raises:
        InputError: if no detector shares a basis with an observable, or if all do.
    """
    detectors = _observed_detectors(check_matrix, observables, priors, decomposed)
    stacked = scipy.sparse.vstack([check_matrix[detectors], observables], "csc")
    visible = np.flatnonzero(stacked.getnnz(axis=0))
    groups, firsts = group_equal_columns(stacked[:, visible])
    merged, kept = stacked[:, visible[firsts]].tocsr(), len(detectors)
    priors = merge_priors(priors[visible], groups)
    return OneBasis(merged[:kept], merged[kept:], priors, detectors, visible, groups)


def _observed_detectors(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    priors: np.ndarray,
    decomposed: Callable[[bool], stim.DetectorErrorModel | None],
) -> np.ndarray:
    if observables.shape[0] == 0:
        raise InputError("one basis is the basis of the observables, and the model has none")
    kept, doubtful = find_basis(check_matrix, observables, priors)
    if not kept.any():
        raise InputError(
            "the model has no basis to keep: no mechanism flips both a detector and an observable"
        )
    can_fire = check_matrix[:, priors > 0].getnnz(axis=1) > 0
    if kept[can_fire].all():
        doubtful = kept
    if (dem := decomposed(bool(doubtful.any()))) is not None and "^" in str(dem.without_tags()):
        found = read_mechanisms(split_parts(dem))
        own, other = (found.check_matrix[side].getnnz(axis=0) > 0 for side in (kept, ~kept))
        if (own & other).any():  # the guess cuts through a part
            doubtful = kept
        parts = scipy.sparse.vstack([found.check_matrix, found.observables], "csc")
        by_parts = find_basis(check_matrix, observables, priors, parts[:, found.priors > 0]).kept
        fewer = kept & (by_parts | ~doubtful)
        is_smaller = 0 < fewer.sum() < kept.sum()
        if is_smaller and _parts_happen_alone(check_matrix, observables, priors, fewer):
            kept = fewer
    if kept[can_fire].all():
        raise InputError(
            "the model has no basis to drop: its mechanisms join all detectors into one sector, "
            "or each of its sectors holds an observable. So it is in one basis already, or it "
            "observes both, or its code or its noise mixes X and Z. A code of distance 2 may show "
            "its bases only in its circuit, or in a model with ^"
        )
    return np.flatnonzero(kept)


def _parts_happen_alone(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    priors: np.ndarray,
    kept: np.ndarray,
) -> bool:
    """Whether what is kept of a Y fault is a mechanism too, so that no new error comes about."""
    flips = scipy.sparse.vstack([check_matrix[kept], observables], "csc")
    is_mixed = check_matrix[~kept].getnnz(axis=0) > 0
    cut = is_mixed & (flips.getnnz(axis=0) > 0)
    is_new = equal_columns(flips[:, cut], flips[:, ~is_mixed & (priors > 0)]) < 0
    return bool(priors[cut][is_new].sum() <= _MOST_WITHOUT_PARTS * priors[cut].sum())
