"""Where a fit starts, and which mechanisms share a prior."""

import numpy as np
import scipy.sparse

from tnbp.codes import gf2
from tnbp.problems.problem import DecodingProblem
from tnbp.problems.rounds import time_shifts

_SIGNIFICANT = 4.0  # standard errors by which a detector must differ from a fair coin
_FLAT = 0.2  # a model that predicts under this share of a detector's bias learns too slowly from it
_BESIDE_A_HALF = 0.4
_FAR_TOO_QUIET = 10.0  # times fewer events than the shots show
_ENOUGH_EVENTS = 100
_LARGEST_RAISED = 0.25
_SAME_DIGITS = 9


def raise_to_scale(
    rows: scipy.sparse.csr_matrix, priors: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """The priors times a common factor, if they predict far fewer events than the shots show.

    From such a start a few mechanisms would take all the blame, and the others never catch up.
    """
    seen, predicted = shots.sum() / len(shots), float((rows @ priors).sum())
    if shots.sum() < _ENOUGH_EVENTS or seen <= _FAR_TOO_QUIET * predicted:
        return priors
    return np.maximum(priors, np.minimum(priors / predicted * seen, _LARGEST_RAISED))


def leave_plateau(
    rows: scipy.sparse.csr_matrix, priors: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """The priors, with those lowered that would hide every gradient.

    A detector's bias 1 - 2 P(fires) is the product of its mechanisms' biases. Priors near 1/2 make
    it vanish, and with it every derivative of the likelihood. Where the shots show a bias that the
    model lacks, the detector's likeliest mechanisms get equal shares of it.
    """
    seen = 1 - 2 * shots.mean(axis=0)
    with np.errstate(divide="ignore"):
        rates = -np.log(np.abs(1 - 2 * priors))
    is_biased = np.abs(seen) > _SIGNIFICANT / np.sqrt(len(shots))
    capped = rates.copy()
    for row in np.flatnonzero(is_biased & (np.exp(-(rows @ rates)) < _FLAT * np.abs(seen))):
        columns = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        total = max(-np.log(abs(seen[row])), 1 / len(shots))
        large = columns[rates[columns] > total / len(columns)]
        capped[large] = np.minimum(capped[large], total / len(large))
    moved = capped < rates
    start = np.where(moved, -np.expm1(-capped) / 2, priors)
    # Some of the moved ones must be above 1/2 if a detector fires in most shots.
    wrong_sign = ((seen < 0) ^ (rows @ (start > 0.5).astype(np.int64) % 2 == 1))[is_biased]
    if moved.any() and wrong_sign.any():
        likely = gf2.solve(rows[is_biased][:, moved], wrong_sign)
        if likely is not None:
            start[moved] = np.abs(likely - start[moved])
    return np.where((start == 0.5) & (rows.getnnz(axis=0) > 0), _BESIDE_A_HALF, start)


def tied_across_rounds(problem: DecodingProblem) -> np.ndarray:
    """A number for each mechanism, equal for those that share a prior.

    Preparation and readout give the ends of time other noise. A model that repeats a prior from
    round to round says itself which shifts are alike. In any other, such as one estimated from
    shots, all shifts of a mechanism are tied but the first and the last.
    """
    family, at_boundary = time_shifts(
        problem.check_matrix, problem.observables, problem.detector_coordinates()
    )
    mantissas, exponents = np.frexp(problem.priors)
    keys = np.column_stack([family, exponents, mantissas.round(_SAME_DIGITS)])
    _, alike, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    alike, most_alike = alike.ravel(), np.zeros(len(family), np.int64)
    np.maximum.at(most_alike, family, counts[alike])
    repeats = most_alike[family] >= np.maximum(2, np.bincount(family)[family] / 2 - 1)
    own = len(family) + np.arange(len(family))
    return np.where(repeats, -1 - alike, np.where(at_boundary, own, family))
