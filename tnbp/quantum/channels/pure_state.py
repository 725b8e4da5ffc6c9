"""The binary-input channel whose two outputs are pure qubit states."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.quantum.channels.classical import binary_entropy
from tnbp.support.checks import as_real_array, check_entries
from tnbp.support.errors import InputError


class PureStateChannel:
    """Sends bit x as the qubit cos(θ/2)|0⟩ + (-1)^x sin(θ/2)|1⟩.

    The two outputs have overlap cos θ: θ = 0 is useless and θ = π/2 is perfect.
    ``theta`` is in radians, from 0 to π: one angle for all bits, or one for each bit.
    Every property is a float for one angle, and an array for several.

    Args:
        theta: The angle, or the angles.

    Raises:
        InputError: If an angle is not from 0 to π.

    >>> channel = PureStateChannel(0.2 * np.pi)
    >>> round(channel.holevo_capacity, 4), round(channel.measure_first_capacity, 4)
    (0.4545, 0.266)
    """

    def __init__(self, theta: ArrayLike) -> None:
        self._theta = _checked_angles(theta)

    def __repr__(self) -> str:
        return f"PureStateChannel({self._theta.tolist()})"

    @classmethod
    def from_photons(cls, photons: ArrayLike) -> PureStateChannel:
        """The channel of optical binary phase-shift keying (BPSK), where cos θ = exp(-2N).

        Args:
            photons: The mean number N of photons in a received pulse: one number, or one for
                each bit.

        Returns:
            The channel whose outputs overlap as the coherent states |α⟩ and |-α⟩ do, for |α|² = N.

        Raises:
            InputError: If a number is negative.

        >>> round(PureStateChannel.from_photons(0.25).overlap, 4)
        0.6065
        """
        numbers = as_real_array(photons, "photons").astype(np.float64)
        check_entries(numbers, numbers >= 0, "photons", "at least 0")
        return cls(np.arctan2(np.sqrt(-np.expm1(-4 * numbers)), np.exp(-2 * numbers)))

    @property
    def photons(self) -> float | NDArray[np.float64]:
        """The mean photon number of the optical channel with the same overlap, -ln|cos θ|/2."""
        smaller = np.sin(np.minimum(self._theta, np.pi - self._theta) / 2) ** 2
        with np.errstate(divide="ignore"):
            return _plain(np.where(self._theta == np.pi / 2, np.inf, -np.log1p(-2 * smaller) / 2))

    @property
    def theta(self) -> float | NDArray[np.float64]:
        """The angle, or the angles, as given."""
        return _plain(self._theta.copy())

    @property
    def overlap(self) -> float | NDArray[np.float64]:
        """The inner product of the two outputs, cos θ."""
        return _plain(np.cos(self._theta))

    @property
    def measure_first_flip_probability(self) -> float | NDArray[np.float64]:
        """The flip probability, (1 - sin θ)/2, of the BSC made by measuring each output."""
        return _plain(np.sin(np.pi / 4 - self._theta / 2) ** 2)

    @property
    def dual_flip_probability(self) -> float | NDArray[np.float64]:
        """The flip probability, (1 - cos θ)/2, of the dual BSC.

        The capacity of that BSC and the Holevo capacity add up to one bit.
        """
        return _plain(np.sin(self._theta / 2) ** 2)

    @property
    def holevo_capacity(self) -> float | NDArray[np.float64]:
        """Bits a use, when the outputs are measured together."""
        return _plain(binary_entropy(self.dual_flip_probability))

    @property
    def measure_first_capacity(self) -> float | NDArray[np.float64]:
        """Bits a use, when each output is measured on its own."""
        return _plain(np.maximum(1 - binary_entropy(self.measure_first_flip_probability), 0))

    def angles(self, length: int) -> NDArray[np.float64]:
        """One angle for each bit of a code of this length.

        Args:
            length: The code's length.

        Returns:
            A new array of that many angles.

        Raises:
            InputError: If the channel has several angles, but not that many.
        """
        if self._theta.ndim == 1 and len(self._theta) != length:
            raise InputError(
                f"the channel has {len(self._theta)} angles but the code has {length} bits: "
                "give one angle, or one for each bit"
            )
        return np.broadcast_to(self._theta, (length,)).copy()

    def states(self) -> NDArray[np.float64]:
        """The output states, indexed by ([bit position,] input, amplitude).

        Returns:
            An array of shape (2, 2) for one angle, and (n, 2, 2) for n angles.
        """
        return qubit_states(self._theta)


def qubit_states(angles: ArrayLike) -> NDArray[np.float64]:
    """|0, θ⟩ and |1, θ⟩ for each angle, on the two last axes."""
    half = np.asarray(angles, dtype=np.float64) / 2
    cosine, sine = np.cos(half), np.sin(half)
    return np.stack([cosine, sine, cosine, -sine], axis=-1).reshape(*half.shape, 2, 2)


def _checked_angles(theta: ArrayLike) -> NDArray[np.float64]:
    angles = as_real_array(theta, "theta").astype(np.float64)
    if angles.ndim > 1:
        raise InputError(f"theta must be one angle, or one for each bit, not shape {angles.shape}")
    check_entries(angles, (angles >= 0) & (angles <= np.pi), "theta", "from 0 to pi, in radians")
    return angles


def _plain(values: NDArray[np.float64]) -> float | NDArray[np.float64]:
    return float(values) if values.ndim == 0 else values
