"""From error lines to mechanisms, by merging the lines that flip the same things, and back."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.error_lines import ErrorLines, unroll_model

_RATE_OF_A_FAIR_COIN = 40.0  # stands for infinity: exp(-40) is lost in rounding beside 1


def _first_equal_line(errors: ErrorLines) -> np.ndarray:
    """For each line, the first line with the same detectors and observables."""
    starts = np.cumsum(errors.lengths, dtype=np.int64) - errors.lengths
    first = np.empty(len(starts), np.int64)
    for length in np.unique(errors.lengths):
        lines = np.flatnonzero(errors.lengths == length)
        if length == 0:
            first[lines] = lines[0]
            continue
        rows = errors.targets[starts[lines, None] + np.arange(length)]
        keys = rows.view(np.dtype((np.void, rows.itemsize * int(length)))).ravel()
        _, earliest, group = np.unique(keys, return_index=True, return_inverse=True)
        first[lines] = lines[earliest[group]]
    return first


def _log_biases(probabilities: np.ndarray) -> np.ndarray:
    """ln |1 - 2p|, which adds up over independent errors that flip the same things."""
    with np.errstate(divide="ignore"):
        return np.log1p(-2 * np.minimum(probabilities, 1 - probabilities))


def merge_priors(probabilities: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each group, the probability that an odd number of its members happen."""
    rare = -np.expm1(np.bincount(groups, _log_biases(probabilities))) / 2
    merged = np.where(np.bincount(groups, probabilities > 0.5) % 2 == 1, 1 - rare, rare + 0.0)
    alone = np.bincount(groups)[groups] == 1
    merged[groups[alone]] = probabilities[alone]
    return merged


def merge_prior_rows(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """`merge_priors` for each row of probabilities."""
    apart = groups + (groups.max(initial=-1) + 1) * np.arange(len(rows))[:, np.newaxis]
    return merge_priors(rows.ravel(), apart.ravel()).reshape(len(rows), -1)


def share_priors(priors: np.ndarray, probabilities: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """New probabilities for the members, which merge to `priors` and keep their proportions."""
    rates = np.minimum(-_log_biases(probabilities), _RATE_OF_A_FAIR_COIN)
    rates[np.bincount(groups, rates)[groups] == 0] = 1
    shares = rates / np.bincount(groups, rates)[groups]
    with np.errstate(invalid="ignore"):
        shared = np.where(shares > 0, -np.expm1(shares * _log_biases(priors)[groups]) / 2, 0.0)
    # One member of a group carries its sign: the one that was likeliest.
    by_probability = np.argsort(-probabilities, kind="stable")
    leaders = by_probability[np.unique(groups[by_probability], return_index=True)[1]]
    likely = leaders[priors[groups[leaders]] > 0.5]
    shared[likely] = 1 - shared[likely]
    shared = np.where(np.bincount(groups)[groups] == 1, priors[groups], shared + 0.0)
    unchanged = merge_priors(probabilities, groups) == priors
    return np.where(unchanged[groups], probabilities, shared)


def rows_of_columns(matrix: scipy.sparse.spmatrix) -> list[list[int]]:
    """The rows of each column: ascending, unless a CSC matrix stores them in another order."""
    by_column = matrix.tocsc()
    rows = by_column.indices.tolist()
    return [rows[start:end] for start, end in pairwise(by_column.indptr.tolist())]


def equal_columns(matrix: scipy.sparse.spmatrix, among: scipy.sparse.spmatrix) -> np.ndarray:
    """For each column of `matrix`, a column of `among` with the same rows, or -1."""
    number_of = {tuple(rows): number for number, rows in enumerate(rows_of_columns(among))}
    return np.array([number_of.get(tuple(rows), -1) for rows in rows_of_columns(matrix)], np.int64)


class Mechanisms(NamedTuple):
    """A model's merged mechanisms, and where each of its unrolled errors went.

    Attributes:
        check_matrix: (detectors, mechanisms).
        observables: (observables, mechanisms).
        priors: of each mechanism.
        mechanism_of_error: the mechanism that each error merged into.
        line_of_error: each error's line in ``str(dem)``, from 1.
        probability_of_error: each error's own probability.
        steps: the instructions that stim would run through to flatten the model.
    """

    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix
    priors: np.ndarray
    mechanism_of_error: np.ndarray
    line_of_error: np.ndarray
    probability_of_error: np.ndarray
    steps: int


def read_mechanisms(dem: stim.DetectorErrorModel) -> Mechanisms:
    """One mechanism for each distinct set of detectors and observables, in order of appearance."""
    model = unroll_model(dem)
    errors = model.errors
    kept, mechanism_of_error = np.unique(_first_equal_line(errors), return_inverse=True)
    rows = np.where(errors.targets >= 0, errors.targets, model.detectors - 1 - errors.targets)
    starts = np.concatenate([[0], np.cumsum(errors.lengths, dtype=np.int64)])
    shape = (model.detectors + model.observables, len(errors.lengths))
    columns = scipy.sparse.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape)
    stacked = columns[:, kept].tocsr()
    return Mechanisms(
        stacked[: model.detectors],
        stacked[model.detectors :],
        merge_priors(errors.probabilities, mechanism_of_error),
        mechanism_of_error,
        errors.lines,
        errors.probabilities,
        model.steps,
    )
