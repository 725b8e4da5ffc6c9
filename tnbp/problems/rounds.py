"""How a model repeats in time: its period, and the mechanisms that are shifts of one another."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.problems.mechanisms import rows_of_columns

_SAMPLED_MECHANISMS = 2000
_LONGEST_PERIOD = 8  # in spans of a mechanism: a schedule may take several rounds to repeat
_SMALLEST_CORRELATION = 0.5  # of a time coordinate with the detectors' numbers
_MOST_MISSED = 0.7  # the share that a period may miss: first and last rounds never repeat
_CLEAR_GAIN = 0.8  # a longer shift must miss clearly fewer, or a multiple of the period could win


class TimeShifts(NamedTuple):
    """For each mechanism, its family of shifts in time, and whether it is their first or last."""

    family: np.ndarray
    at_boundary: np.ndarray


def _numbered(keys: list[object]) -> np.ndarray:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def round_period(check_matrix: scipy.sparse.csr_matrix) -> int | None:
    """The number of detectors after which the mechanisms repeat, or None if they do not.

    Detectors are taken to be numbered round by round. The period is the shift that best carries
    mechanisms onto others, among those too long to be a step in space: mechanisms reach from one
    round into the next, so a round has over half as many detectors as a long mechanism spans.
    """
    detectors = check_matrix.shape[0]
    columns = [rows for rows in rows_of_columns(check_matrix) if rows]
    if not columns:
        return None
    firsts, lasts = (np.array([rows[end] for rows in columns]) for end in (0, -1))
    shapes = _numbered([tuple(row - rows[0] for row in rows) for rows in columns])
    keys = shapes * 2 * detectors + firsts
    known = np.append(np.unique(keys), np.iinfo(np.int64).max)
    # A stride could fall in step with the rounds.
    sample = np.random.default_rng(0).permutation(len(keys))[:_SAMPLED_MECHANISMS]
    span = int(np.quantile(lasts - firsts, 0.95, method="higher"))
    best, fewest_missed = None, _MOST_MISSED
    for shift in range(span // 2 + 1, min(detectors // 2, _LONGEST_PERIOD * max(span, 1)) + 1):
        moved = keys[sample[lasts[sample] + shift < detectors]] + shift
        missed = np.mean(known[np.searchsorted(known, moved)] != moved) if len(moved) else 1.0
        if missed < fewest_missed:
            best, fewest_missed = shift, _CLEAR_GAIN * missed
    return best


def _places(coordinates: np.ndarray, time_axis: int) -> np.ndarray:
    """A number for each detector, equal where all coordinates but the time are."""
    others = np.nan_to_num(np.delete(coordinates, time_axis, axis=1), nan=np.inf)
    return _numbered(list(map(tuple, others.tolist())))


def _time_axis(coordinates: np.ndarray) -> int | None:
    """The coordinate that rises with the detectors' numbers while the others recur, if any.

    It is usually the last, but colour codes and others put a label after it.
    """
    best, steadiest = None, _SMALLEST_CORRELATION
    for axis, values in enumerate(coordinates.T):
        # A coordinate that no two detectors share is a running number.
        if np.isfinite(values).all() and 1 < len(np.unique(values)) < len(values):
            correlation = np.corrcoef(values, np.arange(len(values)))[0, 1]
            if correlation > steadiest and _places(coordinates, axis).max() + 1 < len(values):
                best, steadiest = axis, correlation
    return best


def detector_rounds(
    check_matrix: scipy.sparse.csr_matrix, coordinates: np.ndarray
) -> np.ndarray | None:
    """Each detector's round, counted from 0, or None if the model shows no time.

    Rounds are the distinct values of the time coordinate. Without one they are blocks of
    `round_period` detectors, which straddle the true rounds if the first round is short.
    """
    if (axis := _time_axis(coordinates)) is not None:
        return np.unique(coordinates[:, axis], return_inverse=True)[1]
    period = round_period(check_matrix)
    return None if period is None else np.arange(check_matrix.shape[0]) // period


def time_shifts(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    coordinates: np.ndarray,
) -> TimeShifts:
    """Group the mechanisms that flip the same observables, and the same places at shifted times.

    Places and times come from the coordinates if those tell all detectors apart, and otherwise
    from `round_period`.
    """
    detectors, count = check_matrix.shape
    axis = _time_axis(coordinates)
    if axis is not None and len(np.unique(np.nan_to_num(coordinates), axis=0)) == detectors:
        places, times = _places(coordinates, axis), coordinates[:, axis]
    elif (period := round_period(check_matrix)) is not None:
        times, places = np.divmod(np.arange(detectors), period)
    else:
        return TimeShifts(np.arange(count), np.ones(count, np.bool_))
    place_of, time_of = places.tolist(), times.tolist()
    keys: list[object] = []
    starts = []
    for rows, flipped in zip(
        rows_of_columns(check_matrix), rows_of_columns(observables), strict=True
    ):
        start = min((time_of[row] for row in rows), default=0)
        shape = frozenset((place_of[row], round(time_of[row] - start, 6)) for row in rows)
        keys.append((shape, tuple(flipped)))
        starts.append(start)
    family = _numbered(keys)
    earliest, latest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(earliest, family, starts)
    np.maximum.at(latest, family, starts)
    return TimeShifts(family, (earliest[family] == starts) | (latest[family] == starts))
