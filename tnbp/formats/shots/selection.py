"""Choosing some of the recorded shots by their numbers, as cross-validation needs."""

import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from tnbp.support.errors import InputError

Selection: TypeAlias = str | slice | range | None

ALL_SHOTS = range(sys.maxsize)
_WORDS = {"all": "::", "even": "0::2", "odd": "1::2"}
_SLICE = re.compile(r"([0-9]{0,18}):([0-9]{0,18})(?::([0-9]{0,18}))?")


def shot_numbers(select: Selection) -> range:
    """The numbers, counted from 0, that "even", "odd", "START:STOP[:STEP]" or a slice names.

    >>> shot_numbers("odd")[:3], shot_numbers("10:20")
    (range(1, 7, 2), range(10, 20))
    """
    if select is None:
        return ALL_SHOTS
    parts: list[Any] = [None, None, -1]
    if isinstance(select, slice | range):
        parts = [select.start, select.stop, select.step]
    elif isinstance(select, str):
        text = select.strip().lower()
        if found := _SLICE.fullmatch(_WORDS.get(text, text)):
            parts = [int(part) if part else None for part in found.groups()]
    given = [part for part in parts if part is not None]
    if parts[2] == 0 or not all(isinstance(n, int | np.integer) and n >= 0 for n in given):
        raise InputError(
            f"shots are selected as even, odd or START:STOP[:STEP], counted from 0, not {select!r}"
        )
    if not (numbers := ALL_SHOTS[slice(*parts)]):
        raise InputError(f"the selection {select!r} holds no shots: STOP must be past START")
    return numbers


def count_selected(numbers: range, shots: int) -> int:
    """How many of the first `shots` are selected."""
    return len(range(numbers.start, min(numbers.stop, shots), numbers.step))


def selected(batches: Iterable[np.ndarray], numbers: range) -> Iterator[np.ndarray]:
    """The rows with these numbers. Reading ends with the last of them."""
    done = 0
    for batch in batches:
        inside = numbers[count_selected(numbers, done) : count_selected(numbers, done + len(batch))]
        if inside:
            yield batch[inside.start - done : inside[-1] + 1 - done : inside.step]
        done += len(batch)
        if done > numbers[-1]:
            return
