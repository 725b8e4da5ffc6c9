"""How a model repeats in time: its period, and the mechanisms that are shifts of one another."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.problems.mechanisms import rows_of_columns

_SAMPLED_MECHANISMS = 2000
_LONGEST_PERIOD = 8  # in spans of a mechanism: a schedule may take several rounds to repeat
_SMALLEST_CORRELATION = 0.5  # of a time coordinate with the detectors' numbers
_MOST_MECHANISMS = 0.95  # leakage and cosmic rays reach further than the rest
_OLDEST_MEASUREMENT = 2.0  # in rounds before a detector's latest
_MOST_MISSED = 0.7  # the share that a period may miss: first and last rounds never repeat
_FEW_MISSED = 0.01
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
    span = int(np.quantile(lasts - firsts, _MOST_MECHANISMS, method="higher"))
    best, fewest_missed = None, _MOST_MISSED
    for shift in range(span // 2 + 1, min(detectors // 2, _LONGEST_PERIOD * max(span, 1)) + 1):
        movable = sample[lasts[sample] + shift < detectors]
        moved = keys[movable] + shift
        is_missed = known[np.searchsorted(known, moved)] != moved
        if len(moved) and (missed := is_missed.mean()) < fewest_missed:
            best, fewest_missed = shift, _CLEAR_GAIN * missed
            # If only the ends of time are missed, a multiple of this shift could gain by chance.
            is_inner = (firsts[movable] > span) & (lasts[movable] + shift < detectors - 2 * span)
            if 3 * is_inner.sum() > len(moved) and is_missed[is_inner].mean() < _FEW_MISSED:
                break
    return best


def _places(positions: np.ndarray) -> np.ndarray:
    """A number for each detector, equal where all these coordinates are."""
    return _numbered(list(map(tuple, np.nan_to_num(positions, nan=np.inf).tolist())))


def _latest_times(coordinates: np.ndarray) -> np.ndarray:
    """Coordinates that list an (x, y, t) for each of a detector's measurements, as Google's do.

    The third becomes the latest of the times, and they are appended as counted from it. Other
    coordinates are returned as they are.
    """
    lengths = np.isfinite(coordinates).sum(axis=1)
    if coordinates.shape[1] < 6 or (lengths % 3).any() or not lengths.all():
        return coordinates
    times = coordinates[:, 2::3]
    latest = np.nanmax(times, axis=1)
    ages = latest[:, np.newaxis] - times
    if np.nanmax(ages) > _OLDEST_MEASUREMENT or np.ptp(times[lengths > 3, 1]) == 0:
        return coordinates
    rewritten = coordinates.copy()
    rewritten[:, 2::3] = ages
    return np.insert(rewritten, 2, latest, axis=1)


def usual_reach(check_matrix: scipy.sparse.csr_matrix, rounds: np.ndarray) -> int:
    """The most rounds between a mechanism's first and last detector, but for a few mechanisms."""
    columns = check_matrix.tocsc()
    starts = columns.indptr[:-1][np.diff(columns.indptr) > 0]
    if not len(starts):
        return 0
    own = rounds[columns.indices]
    spans = np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)
    return int(np.quantile(spans, _MOST_MECHANISMS, method="lower"))


def observables_are_confined(
    check_matrix: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, rounds: np.ndarray
) -> bool:
    """Whether the observables flip in under half of the rounds. A memory's can flip in any."""
    near = check_matrix[:, observables.getnnz(axis=0) > 0].getnnz(axis=1) > 0
    return bool(near.any() and 2 * len(np.unique(rounds[near])) < rounds.max() + 1)


def _time_axis(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix,
    coordinates: np.ndarray,
) -> int | None:
    """The coordinate that is time, if any: one under which the others recur.

    Time usually rises with the detectors' numbers, and only labels such as colours follow it. If
    those two signs disagree, the model decides.
    """
    count = len(coordinates)
    steps, places = {}, {}
    for axis, values in enumerate(coordinates.T):
        # A coordinate that no two detectors share is a running number.
        if np.isfinite(values).all() and 1 < len(np.unique(values)) < count:
            places[axis] = _places(np.delete(coordinates, axis, axis=1)).max() + 1
            if places[axis] < count:
                steps[axis] = np.unique(values, return_inverse=True)[1]
    # Mechanisms join all values of a label, and only neighbouring ones of a place or a time.
    local = [axis for axis, own in steps.items() if 2 * usual_reach(check_matrix, own) < own.max()]
    rises = {axis: np.corrcoef(own, np.arange(count))[0, 1] for axis, own in steps.items()}
    rising = max(rises, key=rises.__getitem__, default=None)
    if rising is not None and rises[rising] > _SMALLEST_CORRELATION:
        local = [rising, *(axis for axis in local if axis > rising)]

    def evidence(axis: int) -> tuple[bool, float, int, int]:
        length = steps[axis].max() + 1
        is_spread = not observables_are_confined(check_matrix, observables, steps[axis])
        filled = count / (places[axis] * length)  # a check is measured in nearly every round
        return is_spread, round(filled, 1), length, axis

    return max(local, key=evidence, default=None)


def detector_rounds(
    check_matrix: scipy.sparse.csr_matrix,
    coordinates: np.ndarray,
    observables: scipy.sparse.csr_matrix | None = None,
) -> np.ndarray | None:
    """Each detector's round, counted from 0, or None if the model shows no time.

    Rounds are the distinct values of the time coordinate, which `observables` help to tell from
    space. Without one they are blocks of `round_period` detectors, which straddle the true rounds
    if the first round is short.
    """
    found = _space_and_time(check_matrix, observables, coordinates)
    if found is not None:
        return np.unique(found[1], return_inverse=True)[1]
    period = round_period(check_matrix)
    return None if period is None else np.arange(check_matrix.shape[0]) // period


def detector_places(
    check_matrix: scipy.sparse.csr_matrix,
    coordinates: np.ndarray,
    observables: scipy.sparse.csr_matrix | None = None,
) -> np.ndarray:
    """The coordinates without the time, or `coordinates` itself if none is time."""
    found = _space_and_time(check_matrix, observables, coordinates)
    return coordinates if found is None else found[0]


def _space_and_time(
    check_matrix: scipy.sparse.csr_matrix,
    observables: scipy.sparse.csr_matrix | None,
    coordinates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    table = _latest_times(coordinates)
    flips = check_matrix[:0] if observables is None else observables
    axis = 2 if table is not coordinates else _time_axis(check_matrix, flips, table)
    return None if axis is None else (np.delete(table, axis, axis=1), table[:, axis])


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
    found = _space_and_time(check_matrix, observables, coordinates)
    if found is not None and len(np.unique(np.nan_to_num(coordinates), axis=0)) == detectors:
        places, times = _places(found[0]), found[1]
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
