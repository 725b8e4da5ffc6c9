"""What the parts of one search share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tnbp.support.threads import new_stop_flag

CALL_WORK = 200_000
"""The interpreter's share of one call of a kernel. Work is in steps of about a nanosecond."""

Advance = Callable[[float], None]
"""Reports a share of one step's work as done."""


@dataclass
class Effort:
    """The means of a search. Its course follows counted work, so no thread or clock changes it.

    Attributes:
        generator: For every random choice.
        threads: How many may run at once.
        memory: The bytes that a table may take.
        stop: Raised at the deadline and on Ctrl-C. What a stopped kernel did proves nothing.
        spent: The work of the kernels so far.
    """

    generator: np.random.Generator
    threads: int
    memory: int
    stop: np.ndarray = field(default_factory=new_stop_flag)
    spent: float = 0.0
