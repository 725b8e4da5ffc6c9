"""Terminated convolutional codes: long codes whose width does not grow with the length."""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from tnbp.codes.linear import LinearCode, read_only
from tnbp.codes.size import check_length
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError

_MAX_MEMORY = 30


def convolutional_code(length: int, generators: Iterable[int] = (0o23, 0o35)) -> LinearCode:
    """A convolutional code of rate 1/r, terminated by zeros.

    Each message bit enters a shift register, which then sends one bit for each of the r
    generators. With a memory of m, the last m steps feed zeros, so k = length/r - m.

    Args:
        length: The number of code bits, a multiple of r.
        generators: The taps of each output, usually written in octal. The highest binary digit
            taps the newest message bit. The default has rate 1/2, memory 4 and distance 7.

    Returns:
        The code. Its `encode` is the shift register.

    Raises:
        InputError: If the length does not fit, or the generators share a factor.
        TooCostlyError: If the length is over 30,000.

    >>> code = convolutional_code(10, [0o7, 0o5])
    >>> code.encode([1, 0, 0]).tolist()
    [1, 1, 1, 0, 1, 1, 0, 0, 0, 0]
    """
    length = check_length(check_integer(length, "length", minimum=1))
    taps = _taps(generators)
    outputs, span = taps.shape
    if length % outputs or length < outputs * span:
        raise InputError(
            f"with {outputs} generators of memory {span - 1}, the length must be a multiple of "
            f"{outputs} and at least {outputs * span}, not {length}"
        )
    return _ConvolutionalCode(taps, length // outputs)


class _ConvolutionalCode(LinearCode):
    """Bit r·t + i is output i at step t."""

    def __init__(self, taps: NDArray[np.uint8], steps: int) -> None:
        outputs, span = taps.shape
        # Outputs u·g0 and u·gi satisfy (u·g0)·gi = (u·gi)·g0. Checks come in order of time.
        stencils = np.zeros((span, outputs - 1, outputs), np.uint8)
        for other in range(1, outputs):
            stencils[:, other - 1, 0], stencils[:, other - 1, other] = taps[other], taps[0]
        delays = (sp.eye(steps + span - 1, steps, -delay, np.uint8) for delay in range(span))
        super().__init__(sum(map(sp.kron, delays, map(sp.coo_matrix, stencils))))
        self._taps = taps
        self.k = steps - span + 1

    @cached_property
    def generator_matrix(self) -> NDArray[np.uint8]:
        """Row t is the response to a single one at step t."""
        response, outputs = self._taps.T.ravel(), len(self._taps)
        rows = np.zeros((self.k, self.n), np.uint8)
        for step, row in enumerate(rows):
            row[outputs * step :][: len(response)] = response
        return read_only(rows)


def _taps(generators: Iterable[int]) -> NDArray[np.uint8]:
    """(outputs, memory + 1): whether each output taps the message bit of each delay."""
    if not isinstance(generators, Iterable):
        raise InputError(f"generators must be a list such as [0o7, 0o5], not {generators!r}")
    largest = (2 << _MAX_MEMORY) - 1
    numbers = [check_integer(g, "a generator", minimum=1, maximum=largest) for g in generators]
    if len(numbers) < 2:
        raise InputError("a convolutional code needs at least two generators")
    if _common_factor(numbers) != 1:
        raise InputError(
            f"the generators {', '.join(f'{g:o}' for g in numbers)} (in octal) share a factor: "
            "divide it out, or choose others"
        )
    digits = np.arange(max(numbers).bit_length())[::-1]
    return (np.array(numbers)[:, None] >> digits & 1).astype(np.uint8)


def _common_factor(polynomials: Sequence[int]) -> int:
    """Euclid's algorithm over GF(2)."""

    def of_two(first: int, second: int) -> int:
        while second:
            while (shift := first.bit_length() - second.bit_length()) >= 0:
                first ^= second << shift
            first, second = second, first
        return first

    return reduce(of_two, polynomials)
