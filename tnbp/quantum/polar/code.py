"""Polar codes and their encoder."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tnbp.support.checks import as_bits, as_real_array, check_entries, check_integer
from tnbp.support.errors import InputError, TooCostlyError

MAX_LENGTH = 2**22
_MAX_GENERATOR_ENTRIES = 2**28


def check_length(length: Any) -> int:
    """``length`` as an int, if a polar code can have it."""
    length = check_integer(length, "length", minimum=1)
    if length & (length - 1):
        lower = 1 << length.bit_length() - 1
        raise InputError(
            f"the length of a polar code must be a power of two, such as {lower} or {2 * lower}, "
            f"not {length}"
        )
    if length > MAX_LENGTH:
        raise TooCostlyError(f"length {length:,} is past the limit of {MAX_LENGTH:,}")
    return length


def polar_transform(inputs: np.ndarray) -> np.ndarray:
    """u·B·F⊗…⊗F over the last axis, for Arıkan's kernel F and the bit reversal B."""
    *batch, length = inputs.shape
    words = inputs[..., None].copy()
    while (width := words.shape[-1]) < length:
        first, second = words[..., 0::2, :], words[..., 1::2, :]
        words = np.stack([first ^ second, second], axis=-1)
        words = words.reshape(*batch, length // (2 * width), 2 * width)
    return words[..., 0, :]


class PolarCode:
    """The polar code with messages on the inputs in ``information_set``, counted from 0.

    The other inputs are frozen: ``frozen_values`` is one bit for all, or one each in rising order.

    Args:
        length: A power of two, up to 2^22.
        information_set: The positions of the inputs that carry the message.
        frozen_values: The bits on the other inputs.

    Raises:
        InputError: If the length is not a power of two, or the positions or values do not fit it.
        TooCostlyError: If the length is past the limit.

    >>> code = PolarCode(8, [3, 5, 6, 7])
    >>> code.encode([1, 0, 1, 0])
    array([0, 1, 0, 1, 1, 0, 1, 0], dtype=uint8)
    """

    def __init__(
        self, length: int, information_set: ArrayLike, *, frozen_values: ArrayLike = 0
    ) -> None:
        self._is_free = _as_mask(information_set, check_length(length))
        values = as_bits(frozen_values, "frozen_values")
        if values.shape not in ((), (self.n - self.k,)):
            raise InputError(
                f"the code has {self.n - self.k} frozen inputs, but the frozen values have shape "
                f"{values.shape}: give one bit, or one for each"
            )
        self._inputs = np.zeros(self.n, np.uint8)
        self._inputs[~self._is_free] = values

    def __repr__(self) -> str:
        return f"<PolarCode n={self.n} k={self.k}>"

    @property
    def n(self) -> int:
        """The length."""
        return len(self._is_free)

    @property
    def k(self) -> int:
        """The number of message bits."""
        return int(self._is_free.sum())

    @property
    def rate(self) -> float:
        """k/n."""
        return self.k / self.n

    @property
    def information_set(self) -> np.ndarray:
        """The inputs that carry the message, in rising order."""
        return np.flatnonzero(self._is_free)

    @property
    def frozen_set(self) -> np.ndarray:
        """The other inputs, in rising order."""
        return np.flatnonzero(~self._is_free)

    @property
    def frozen_values(self) -> np.ndarray:
        """The bit on each frozen input."""
        return self._inputs[~self._is_free]

    def generator_matrix(self) -> np.ndarray:
        """The k × n matrix that encodes when every frozen value is 0.

        Returns:
            A dense array of zeros and ones.

        Raises:
            TooCostlyError: If it has over 2^28 entries.
        """
        if self.k * self.n > _MAX_GENERATOR_ENTRIES:
            raise TooCostlyError(
                f"the generator matrix has {self.k * self.n:,} entries, past the limit of "
                f"{_MAX_GENERATOR_ENTRIES:,}: encode() needs no matrix"
            )
        rows = np.zeros((self.k, self.n), np.uint8)
        rows[np.arange(self.k), self.information_set] = 1
        return polar_transform(rows)

    def inputs(self, messages: ArrayLike) -> np.ndarray:
        """Fill in the frozen values around each message.

        Args:
            messages: Bits of shape (..., k).

        Returns:
            The inputs of the polar transform, of shape (..., n).

        Raises:
            InputError: If a message does not have k bits.
        """
        bits = as_bits(messages, "message")
        if bits.shape[-1:] != (self.k,):
            raise InputError(f"a message has {self.k} bits, but the shape given is {bits.shape}")
        inputs = np.tile(self._inputs, (*bits.shape[:-1], 1))
        inputs[..., self._is_free] = bits
        return inputs

    def encode(self, messages: ArrayLike) -> np.ndarray:
        """Encode messages by Arıkan's transform, with the bit reversal.

        Args:
            messages: Bits of shape (..., k).

        Returns:
            The codewords, of shape (..., n).

        Raises:
            InputError: If a message does not have k bits.
        """
        return polar_transform(self.inputs(messages))


def _as_mask(information_set: Any, length: int) -> np.ndarray:
    if isinstance(information_set, set | frozenset):
        information_set = list(information_set)
    positions = as_real_array(information_set, "information_set")
    if positions.ndim != 1 or positions.dtype == np.bool_:
        raise InputError("information_set must be a flat list of positions")
    valid = (positions >= 0) & (positions < length) & (positions == np.floor(positions))
    check_entries(positions, valid, "information_set", f"a position from 0 to {length - 1}")
    counts = np.bincount(positions.astype(np.int64), minlength=length)
    if counts.max() > 1:
        raise InputError(f"information_set lists position {counts.argmax()} more than once")
    return counts > 0


def check_polar_code(code: Any) -> PolarCode:
    """``code``, if it is a ``PolarCode``."""
    if not isinstance(code, PolarCode):
        raise InputError(f"code must be a PolarCode, not {type(code).__name__}")
    return code
