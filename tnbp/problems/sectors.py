"""A problem in one basis: only the detectors of the observables' sector."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sectors import find_sectors
from tnbp.problems.mechanisms import merge_priors
from tnbp.support.errors import InputError


class OneBasis(NamedTuple):
    """What is left of a problem in one basis.

    Attributes:
        check_matrix: (kept detectors, merged mechanisms) CSR matrix.
        observables: (observables, merged mechanisms) CSR matrix.
        priors: the probability of each merged mechanism.
        detectors: the indices of the kept detectors, in ascending order.
    """

    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix
    priors: np.ndarray
    detectors: np.ndarray


def keep_one_basis(
    check_matrix: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, priors: np.ndarray
) -> OneBasis:
    """Keep the detectors of the observables' sector, and merge the mechanisms that become equal.

    Args:
        check_matrix: (detectors, mechanisms) CSR matrix.
        observables: (observables, mechanisms) CSR matrix.
        priors: the probability of each mechanism.

    Returns:
        The smaller problem's matrices and priors, and where they came from.

    Raises:
        InputError: if no detector shares a sector with an observable, or if all do.
    """
    detectors = _observed_detectors(check_matrix, observables, priors)
    stacked = scipy.sparse.vstack([check_matrix[detectors], observables], "csc")
    visible = np.flatnonzero(stacked.getnnz(axis=0))
    groups, firsts = group_equal_columns(stacked[:, visible])
    merged = stacked[:, visible[firsts]].tocsr()
    kept = len(detectors)
    return OneBasis(merged[:kept], merged[kept:], merge_priors(priors[visible], groups), detectors)


def group_equal_columns(matrix: scipy.sparse.spmatrix) -> tuple[np.ndarray, np.ndarray]:
    """Group the equal columns of a sparse matrix of ones, in order of first appearance.

    Args:
        matrix: any scipy format, with no stored zeros.

    Returns:
        Each column's group, and each group's first column.
    """
    by_column = scipy.sparse.csc_matrix(matrix).sorted_indices()
    rows = by_column.indices.tobytes()
    bounds = (by_column.indptr.astype(np.int64) * by_column.indices.itemsize).tolist()
    seen: dict[bytes, int] = {}
    columns = (rows[start:end] for start, end in pairwise(bounds))
    groups = np.array([seen.setdefault(column, len(seen)) for column in columns], np.int64)
    return groups, np.unique(groups, return_index=True)[1]


def _observed_detectors(
    check_matrix: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, priors: np.ndarray
) -> np.ndarray:
    if observables.shape[0] == 0:
        raise InputError("one basis is the basis of the observables, and the model has none")
    # An undetected flip of an observable would make every other flip of it look composite.
    telling = (priors > 0) & (check_matrix.getnnz(axis=0) > 0)
    stacked = scipy.sparse.vstack([check_matrix, observables], "csc")[:, telling]
    sectors = find_sectors(stacked)
    count = check_matrix.shape[0]
    observed = np.isin(sectors[:count], sectors[count:])
    if not observed.any():
        raise InputError(
            "the model has no basis to keep: no mechanism flips both a detector and an observable"
        )
    if observed[stacked.getnnz(axis=1)[:count] > 0].all():
        if len(np.unique(sectors[:count][observed])) > 1:
            raise InputError(
                "the model has no basis to drop: each of its sectors holds an observable"
            )
        raise InputError(
            "the model has no basis to drop: its mechanisms join all detectors into one sector, "
            "so it is in one basis already, or its code or its noise mixes X and Z"
        )
    return np.flatnonzero(observed)
