"""The one reader of angles and of photon numbers on the command line."""

import math
import re
from collections.abc import Callable
from typing import Any

import click

from tnbp.support.errors import InputError

MAX_VALUES = 10_000
_MULTIPLE_OF_PI = re.compile(r"(.*?)\*?(?:pi|π)(?:/(.+))?")


def _angle(text: str) -> float:
    match = _MULTIPLE_OF_PI.fullmatch(text.lower().replace(" ", ""))
    angle = float(match[1] or 1) * math.pi / float(match[2] or 1) if match else float(text)
    if not 0 <= angle <= math.pi:
        raise ValueError
    return angle


def _photons(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError
    return float(text)


def _or_sweep(read: Callable[[str], float]) -> Callable[[str], list[float]]:
    """A reader of one value, or of FIRST:LAST:COUNT."""

    def read_sweep(text: str) -> list[float]:
        if ":" not in text:
            return [read(text)]
        first, last, count = text.split(":")
        start, stop, steps = read(first), read(last), int(count) - 1
        if not 0 < steps < MAX_VALUES:
            raise ValueError
        return [start + (stop - start) * step / steps for step in range(steps)] + [stop]

    return read_sweep


class Values(click.ParamType):
    """An option's type: `read` gives the value or raises ValueError, and `forms` says what fits."""

    def __init__(self, name: str, read: Callable[[str], Any], forms: str) -> None:
        self.name, self._read, self._forms = name, read, forms

    @classmethod
    def listed(cls, name: str, read: Callable[[str], list[Any]], forms: str) -> "Values":
        """The type of several values and ranges, with commas between."""
        return cls(name, lambda text: [v for part in text.split(",") for v in read(part)], forms)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._read(value)
        except (ValueError, ZeroDivisionError):
            flag = param.opts[0] if param else self.name
            raise InputError(f"cannot read {flag} {value!r}: write {self._forms}") from None


_RADIANS = "in radians from 0 to pi, such as 0.6, 0.2pi or pi/5"
_SWEEP = f"or a sweep FIRST:LAST:COUNT of 2 to {MAX_VALUES:,} of them"
ANGLE = Values("angle", _angle, f"an angle {_RADIANS}")
ANGLES = Values.listed("angles", _or_sweep(_angle), f"angles {_RADIANS}, {_SWEEP}")
PHOTONS = Values("number", _photons, "a mean photon number of at least 0, such as 0.1")
PHOTON_LIST = Values.listed(
    "numbers", _or_sweep(_photons), f"mean photon numbers of at least 0, such as 0.1, {_SWEEP}"
)
