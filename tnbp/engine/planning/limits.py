"""What a contraction may spend."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from tnbp.support.checks import check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.threads import resolve_threads

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a contraction may spend.

    Attributes:
        memory: Bytes of tables alive at once, in each worker. Past it the plan slices.
        flops: Semiring multiplications in all. Past it the work is refused.
        threads: For the planner and our kernels; None is every core. BLAS has its own setting.
        planning_seconds: Time to search for an order. With None, effort follows the cost found
            so far, and the plan is the same on every run.

    Raises:
        InputError: If a limit is not a positive number.
    """

    memory: int = 4 << 30
    flops: float = 1e13
    threads: int | None = None
    planning_seconds: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "memory", check_integer(self.memory, "memory", minimum=1))
        check_number(self.flops, "flops", minimum=1)
        resolve_threads(self.threads)
        if self.planning_seconds is not None:
            check_number(self.planning_seconds, "planning_seconds", minimum=0, maximum=1e7)


DEFAULT_LIMITS = Limits()


def check_limits(limits: Limits) -> Limits:
    """`limits`, if that is what it is."""
    if not isinstance(limits, Limits):
        raise InputError(f"limits must be a Limits, such as Limits(memory=2**30), not {limits!r}")
    return limits


def format_bytes(count: int) -> str:
    """A size for people to read.

    >>> format_bytes(3 << 20), format_bytes(1 << 90)
    ('3.0 MiB', '2^90.0 bytes')
    """
    power = max(0, (count.bit_length() - 1) // 10)
    if power >= len(_UNITS):
        return f"2^{math.log2(count):.1f} bytes"
    return f"{count / 1024**power:.1f} {_UNITS[power]}" if power else f"{count} B"


def parse_bytes(text: str) -> int:
    """A size as people write it.

    >>> parse_bytes("2GB"), parse_bytes("1.5 KiB")
    (2000000000, 1536)
    """
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?)\s*(?:([kmgt])(i?))?b?", text.strip().lower())
    if match is None:
        raise InputError(f"{text!r} is not a size such as 500MB or 8GiB")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)
