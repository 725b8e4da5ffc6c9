"""Reading which shots a comparison is to discard."""

import re
import warnings
from typing import Any, NamedTuple, Self

import numpy as np

from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits, as_real_array
from tnbp.support.errors import InputError

_MARKING_COORDINATE = 3  # sinter's convention
_DETECTORS = re.compile(r"d?([0-9]{1,18})(?:-d?([0-9]{1,18}))?")
_RULES = "marked, all, detectors such as 3 or 0-6, and gap or confidence"


class Postselection(NamedTuple):
    """The detectors that discard a shot, and whether to rank the other shots by certainty."""

    detectors: np.ndarray
    ranks: bool

    @classmethod
    def parse(cls, rules: Any, problem: DecodingProblem) -> Self:
        """Read `compare`'s argument `postselect`."""
        if rules is None or isinstance(rules, bool | np.bool_):
            if rules:
                _warn_unless_marks(problem.detector_coordinates())
            return cls(_marked(problem) if rules else np.zeros(0, np.int64), bool(rules))
        if not isinstance(rules, str):
            return cls(_listed(rules, problem.num_detectors), False)
        words = [word.strip() for word in rules.lower().split(",")]
        parts = [_named(word, problem) for word in words if word not in ("gap", "confidence")]
        detectors = np.unique(np.concatenate([np.zeros(0, np.int64), *parts]))
        return cls(detectors, len(parts) < len(words))

    def mask(self, detectors: int) -> np.ndarray | None:
        """The detectors as packed bits, or None if there are none."""
        bits = np.zeros(detectors, np.uint8)
        bits[self.detectors] = 1
        return np.packbits(bits, bitorder="little") if len(self.detectors) else None


def _marked(problem: DecodingProblem) -> np.ndarray:
    marks = problem.detector_coordinates()[:, _MARKING_COORDINATE : _MARKING_COORDINATE + 1]
    return np.flatnonzero(np.nan_to_num(marks).any(axis=1))


def _warn_unless_marks(coordinates: np.ndarray) -> None:
    """A mark has one value and ends the coordinates, unlike a colour or a second position."""
    fourth = np.nan_to_num(coordinates[:, _MARKING_COORDINATE : _MARKING_COORDINATE + 1])
    marked = fourth.any(axis=1)
    further = ~np.isnan(coordinates[marked, _MARKING_COORDINATE + 1 :])
    if len(np.unique(fourth[marked])) > 1 or further.any():
        warnings.warn(
            f"post-selecting on {marked.sum():,} of {len(marked):,} detectors for their fourth "
            "coordinate, which looks like a colour or a position and not like a mark: give the "
            "rule 'gap' to leave them out, or 'marked,gap' if they are meant",
            stacklevel=4,
        )


def _named(word: str, problem: DecodingProblem) -> np.ndarray:
    if word == "all":
        return np.arange(problem.num_detectors)
    if word == "marked":
        if not len(marked := _marked(problem)):
            raise InputError("no detector is marked for post-selection by a fourth coordinate")
        return marked
    if not (found := _DETECTORS.fullmatch(word)):
        raise InputError(f"cannot post-select on {word!r}: choose from {_RULES}")
    first, last = int(found[1]), int(found[2] or found[1])
    if last < first:
        raise InputError(f"cannot post-select on {word!r}: the range ends before it starts")
    _check_detector(last, problem.num_detectors)
    return np.arange(first, last + 1)


def _listed(rules: Any, count: int) -> np.ndarray:
    """The detectors of a list of numbers, a mask of bools, or sinter's packed mask."""
    values = as_real_array(sorted(rules) if isinstance(rules, set) else rules, "postselect")
    if values.ndim != 1 or (values.dtype.kind == "f" and values.size):
        raise InputError("postselect must be a list of detectors' numbers, or a mask")
    if values.dtype == np.uint8 and len(values) == (count + 7) // 8:
        return np.flatnonzero(np.unpackbits(values, count=count, bitorder="little"))
    if values.dtype in (np.bool_, np.uint8):
        if len(values) != count:
            raise InputError(f"a mask needs an entry for each of the {count:,} detectors")
        return np.flatnonzero(as_bits(values, "postselect"))
    detectors = np.unique(values).astype(np.int64)
    if len(detectors) < len(values):
        raise InputError("postselect names a detector twice: give a mask as an array of bools")
    for detector in (*detectors[:1], *detectors[-1:]):
        _check_detector(detector, count)
    return detectors


def _check_detector(detector: int, count: int) -> None:
    if not 0 <= detector < count:
        raise InputError(
            f"cannot post-select on detector {detector}: the model has {count:,}, counted from 0"
        )
