"""Priors for each shot, from probabilities for some of a model's errors."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tnbp.problems.mechanisms import merge_prior_rows
from tnbp.problems.origin import Origin
from tnbp.support.checks import as_probabilities, check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.progress import progress

_MAX_BYTES = 4 << 30
_ENTRIES_PER_BLOCK = 1 << 20


class _Setting(NamedTuple):
    """What one key asks: `values` is (shots, 1 or errors), or (1, 1) for a constant."""

    name: str
    errors: np.ndarray
    values: np.ndarray
    is_constant: bool


def _named_errors(
    origin: Origin, tags: Any, lines: Any, errors: Any
) -> Iterator[tuple[str, np.ndarray, Any]]:
    """Each key's name, the errors that it stands for, and the values given for it."""
    for name, given in ("tags", tags), ("lines", lines), ("errors", errors):
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict of probabilities, not {type(given).__name__}")
    by_tag = origin.errors_by_tag if tags else {}
    for tag, values in tags.items():
        if tag not in by_tag:
            known = f"its tags begin {list(by_tag)[:5]}" if by_tag else "it has no tags"
            raise InputError(f"no error of the model has the tag {tag!r}: {known}")
        yield f"tags[{tag!r}]", by_tag[tag], values
    for line, values in lines.items():
        members = origin.errors_on_line(check_integer(line, "a line", minimum=1))
        if not len(members):
            raise InputError(f"line {line} of str(dem) holds no error")
        yield f"lines[{line}]", members, values
    for error, values in errors.items():
        error = check_integer(error, "an error's number", maximum=len(origin.line_of_error) - 1)
        yield f"errors[{error}]", np.array([error]), values


def _setting(name: str, errors: np.ndarray, given: Any) -> _Setting:
    values = as_probabilities(given, name)
    if values.ndim < 2:
        return _Setting(name, errors, values.reshape(-1, 1), values.ndim == 0)
    if values.shape[1:] not in ((1,), (len(errors),)):
        raise InputError(
            f"{name} stands for {len(errors)} errors, so it takes a number, or an array of shape "
            f"(shots,) or (shots, {len(errors)}), not {values.shape}"
        )
    return _Setting(name, errors, values, False)


def _count_shots(settings: list[_Setting]) -> int | None:
    varying = [setting for setting in settings if not setting.is_constant]
    for setting in varying[1:]:
        if len(setting.values) != len(varying[0].values):
            raise InputError(
                f"{varying[0].name} has {len(varying[0].values)} shots, but {setting.name} has "
                f"{len(setting.values)}"
            )
    return len(varying[0].values) if varying else None


def shot_priors(
    origin: Origin, priors: np.ndarray, tags: Any, lines: Any, errors: Any
) -> np.ndarray:
    """(shots, mechanisms) priors, or one vector if no value depends on the shot."""
    settings = [_setting(*named) for named in _named_errors(origin, tags, lines, errors)]
    shots = _count_shots(settings)
    rows = 1 if shots is None else shots
    if 8 * rows * len(priors) > _MAX_BYTES:
        raise TooCostlyError(
            f"priors for {rows:,} shots take {8 * rows * len(priors) / 2**30:.3g} GiB, and the "
            f"limit is {_MAX_BYTES >> 30} GiB: make and decode them in batches"
        )
    is_touched = np.zeros(len(priors), np.bool_)
    for setting in settings:
        is_touched[origin.mechanism_of_error[setting.errors]] = True
    # Only the touched mechanisms merge again, each from all its errors.
    members = np.flatnonzero(is_touched[origin.mechanism_of_error])
    touched, groups = np.unique(origin.mechanism_of_error[members], return_inverse=True)
    usual = origin.probabilities_at(priors)[members]
    places = [np.searchsorted(members, setting.errors) for setting in settings]
    result = np.tile(priors, (rows, 1))
    step = max(1, _ENTRIES_PER_BLOCK // max(1, len(members)))
    with progress("Merging priors", rows) as advance:
        for start in range(0, rows if settings else 0, step):
            block = np.tile(usual, (min(step, rows - start), 1))
            for setting, columns in zip(settings, places, strict=True):
                part = slice(None) if setting.is_constant else slice(start, start + step)
                block[:, columns] = setting.values[part]
            result[start : start + step, touched] = merge_prior_rows(block, groups)
            advance(len(block))
    return result[0] if shots is None else result
