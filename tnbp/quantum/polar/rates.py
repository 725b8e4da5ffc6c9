"""What simulating a polar decoder gives, and the random messages that it is given."""

import math
from dataclasses import dataclass

import numpy as np

from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError

MAX_BLOCKS = 1_000_000


@dataclass(frozen=True, eq=False)
class DecoderErrorRates:
    """How often a polar decoder is wrong.

    Attributes:
        bit_errors: The error rate of each message bit, earlier mistakes included.
        block_error: The rate at which any message bit is wrong.
        blocks: The number of sampled messages, or None if the rates are exact.
    """

    bit_errors: np.ndarray
    block_error: float
    blocks: int | None

    @property
    def exact(self) -> bool:
        """True if nothing was sampled."""
        return self.blocks is None

    @property
    def bit_standard_errors(self) -> np.ndarray:
        """The binomial standard error of each bit's rate: zero if exact."""
        return np.sqrt(self.bit_errors * (1 - self.bit_errors) / (self.blocks or math.inf))

    @property
    def block_standard_error(self) -> float:
        """The binomial standard error of the block's rate: zero if exact."""
        return math.sqrt(self.block_error * (1 - self.block_error) / (self.blocks or math.inf))


def check_blocks(blocks: int) -> int:
    blocks = check_integer(blocks, "blocks", minimum=1)
    if blocks > MAX_BLOCKS:
        raise TooCostlyError(
            f"{blocks:,} blocks are past the limit of {MAX_BLOCKS:,} a call: "
            "average runs with several seeds instead"
        )
    return blocks


def too_costly_exactly(cost: str) -> TooCostlyError:
    return advised(
        TooCostlyError,
        f"exact error rates of this decoder take {cost}",
        python="sample them, with blocks=1000",
        flags="sample them, with --blocks 1000",
    )
