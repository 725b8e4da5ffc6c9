"""Binary symmetric classical-quantum channels: in any dimension, and on a qubit."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tnbp.quantum.channels.classical import BscMixture, entropy
from tnbp.quantum.channels.matrices import TOLERANCE, as_state, as_symmetry
from tnbp.quantum.channels.paired import paired_basis
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.support.checks import check_integer, check_number
from tnbp.support.errors import InputError

PAULI_X = np.array([[0.0, 1.0], [1.0, 0.0]])
_NEGLIGIBLE = 1e-15


@dataclass(frozen=True, eq=False)
class PairedMeasurement:
    """A measurement that turns a symmetric channel into one of several qubit channels.

    Outcome j has ``probabilities[j]`` and leaves ``channels[j]``, with δ ≤ 1/2 and real γ.
    ``unitary`` maps the output to (message qubit) ⊗ (outcome). If the symmetry's eigenspaces differ
    in size, its last rows are vectors with no partner: outcomes that say nothing of the input.

    Attributes:
        unitary: The measurement's change of basis.
        probabilities: The chance of each outcome.
        channels: The qubit channel that each outcome leaves.
    """

    unitary: np.ndarray
    probabilities: np.ndarray
    channels: tuple[QubitChannel, ...]

    @property
    def vectors(self) -> np.ndarray:
        """Row j is the vector v of pair j that favours input 0. Its partner is Uv."""
        pairs = len(self.unitary) - len(self.channels)
        return self.unitary[pairs : 2 * pairs].conj()

    @property
    def error(self) -> float:
        """The error rate of measuring the message qubit next, which is the Helstrom error."""
        return float(self.probabilities @ [channel.helstrom_error for channel in self.channels])


class SymmetricChannel:
    """Sends 0 as the density matrix ``state``, and 1 as U·state·U for the ``symmetry`` U.

    Args:
        state: A density matrix, of dimension up to 1,024.
        symmetry: A unitary of the same dimension that is its own inverse.

    Raises:
        InputError: If either matrix is not of its kind.
        TooCostlyError: If the dimension is past the limit.

    >>> swap_ends = np.eye(3)[::-1]
    >>> erasure = SymmetricChannel(np.diag([0.75, 0.25, 0.0]), swap_ends)
    >>> round(erasure.helstrom_error, 6), round(erasure.holevo_capacity, 6)
    (0.125, 0.75)
    """

    def __init__(self, state: ArrayLike, symmetry: ArrayLike) -> None:
        self._state = as_state(state)
        self._symmetry = as_symmetry(symmetry, len(self._state))

    def __repr__(self) -> str:
        return f"<SymmetricChannel of dimension {self.dimension}>"

    @property
    def dimension(self) -> int:
        """The dimension of the output."""
        return len(self._state)

    @property
    def symmetry(self) -> np.ndarray:
        """The unitary that swaps the two outputs."""
        return self._symmetry.copy()

    def state(self, bit: int = 0) -> np.ndarray:
        """The density matrix that ``bit`` is sent as.

        Args:
            bit: 0 or 1.

        Returns:
            A new square array.

        Raises:
            InputError: For any other bit.
        """
        if check_integer(bit, "bit", maximum=1):
            return self._symmetry @ self._state @ self._symmetry
        return self._state.copy()

    @property
    def helstrom_error(self) -> float:
        """The error rate of the best measurement of one output."""
        trace_norm = np.abs(np.linalg.eigvalsh(self._state - self.state(1))).sum()
        return max(0.0, 0.5 - float(trace_norm) / 4)

    @property
    def holevo_capacity(self) -> float:
        """Bits a use, when the outputs are measured together."""
        average = np.linalg.eigvalsh((self._state + self.state(1)) / 2)
        return float(np.clip(entropy(average) - entropy(np.linalg.eigvalsh(self._state)), 0, 1))

    @property
    def measure_first_capacity(self) -> float:
        """Bits a use, when each output is measured on its own in the Helstrom basis."""
        return self.measure_first().holevo_capacity

    def measure_first(self) -> BscMixture:
        """The classical channel made by measuring each output in the Helstrom basis.

        Returns:
            One binary symmetric channel for each outcome of the paired measurement.
        """
        paired = self.paired_measurement()
        return BscMixture([qubit.delta for qubit in paired.channels], paired.probabilities)

    def paired_measurement(self) -> PairedMeasurement:
        """The measurement that compresses the output to a qubit and keeps the Helstrom error.

        Returns:
            Its unitary, its outcomes' probabilities, and the qubit channel that each one leaves.
        """
        favouring, unpaired = paired_basis(self._state, self._symmetry)
        unitary = np.hstack([self._symmetry @ favouring, favouring, unpaired]).conj().T
        turned = unitary @ self._state @ unitary.conj().T
        pairs, diagonal = favouring.shape[1], np.maximum(np.diag(turned).real, 0)
        wrong, right, alone = np.split(diagonal, [pairs, 2 * pairs])
        coherences = np.diag(turned, k=pairs)[:pairs].real
        channels = [
            *map(_outcome, wrong, right, coherences),
            *[QubitChannel(0.5, 0.5)] * len(alone),
        ]
        probabilities = np.concatenate([wrong + right, alone])
        return PairedMeasurement(unitary, probabilities / probabilities.sum(), tuple(channels))


class QubitChannel(SymmetricChannel):
    """Sends 0 as ρ = [[δ, γ*], [γ, 1 - δ]] and 1 as XρX, where |γ|² ≤ δ(1 - δ).

    For real γ the Helstrom error is min(δ, 1 - δ). An imaginary part lowers it, as X flips that
    part's sign too.

    Args:
        delta: δ, from 0 to 1.
        gamma: γ, real or complex. 0 gives a classical channel, and |γ|² = δ(1 - δ) a pure state.

    Raises:
        InputError: If ρ is not a density matrix.

    >>> channel = QubitChannel(0.05, 0.15)
    >>> round(channel.holevo_capacity, 4), round(channel.measure_first_capacity, 4)
    (0.7619, 0.7136)
    """

    def __init__(self, delta: float, gamma: complex) -> None:
        self._delta = check_number(delta, "delta", minimum=0, maximum=1)
        self._gamma = _checked_gamma(gamma, self._delta)
        self._state = np.array(
            [[self._delta, self._gamma.conjugate()], [self._gamma, 1 - self._delta]]
        )
        self._symmetry = PAULI_X

    def __repr__(self) -> str:
        return f"QubitChannel({self._delta}, {self._gamma})"

    @classmethod
    def from_angle(cls, theta: float, flip: float = 0.0) -> QubitChannel:
        """The pure-state channel of angle ``theta``, flipped with probability ``flip``.

        Args:
            theta: The angle in radians, from 0 to π.
            flip: The chance that the other bit's state is sent.

        Returns:
            The channel, in the basis where the symmetry is X.

        Raises:
            InputError: If either number is out of its range.
        """
        theta = check_number(theta, "theta", minimum=0, maximum=math.pi)
        flip = check_number(flip, "the flip probability", minimum=0, maximum=1)
        pure_error = math.sin(math.pi / 4 - theta / 2) ** 2
        return cls(flip + (1 - 2 * flip) * pure_error, math.sin(math.pi / 2 - theta) / 2)

    @classmethod
    def from_pure_state(cls, channel: PureStateChannel) -> QubitChannel:
        """The same channel, in the basis where the symmetry is X.

        Args:
            channel: A pure-state channel with one angle.

        Returns:
            The qubit channel.

        Raises:
            InputError: If it has several different angles.
        """
        if not isinstance(channel, PureStateChannel):
            raise InputError(f"channel must be a PureStateChannel, not {type(channel).__name__}")
        angles = np.unique(channel.theta)
        if len(angles) != 1:
            raise InputError(f"a qubit channel has one angle, but this one has {len(angles)}")
        return cls.from_angle(angles[0])

    @classmethod
    def from_bsc(cls, flip: float) -> QubitChannel:
        """The binary symmetric channel, whose outputs are diagonal.

        Args:
            flip: The flip probability.

        Returns:
            The channel with δ = `flip` and γ = 0.

        Raises:
            InputError: If `flip` is not from 0 to 1.
        """
        return cls(check_number(flip, "the flip probability", minimum=0, maximum=1), 0.0)

    @property
    def delta(self) -> float:
        """The first diagonal entry of the output for 0."""
        return self._delta

    @property
    def gamma(self) -> complex:
        """The entry below it: a float, unless it has an imaginary part."""
        return self._gamma

    @property
    def helstrom_error(self) -> float:
        """The error rate of the best measurement of one output."""
        if not self._gamma.imag:
            return min(self._delta, 1 - self._delta)
        return qubit_error(*qubit_coordinates(self))

    def measure_first(self) -> BscMixture:
        """The BSC made by measuring each output.

        Returns:
            The binary symmetric channel whose flip probability is the Helstrom error.
        """
        return BscMixture(self.helstrom_error)


def qubit_coordinates(channel: QubitChannel) -> tuple[float, float, float]:
    """The contrast, coherence and mixedness, as ``qubit_kernels`` defines them."""
    variance = channel.delta * (1 - channel.delta)
    determinant = variance - abs(channel.gamma) ** 2
    mixedness = 4 * determinant if determinant > 4 * _NEGLIGIBLE * variance else 0.0
    contrast = math.hypot(1 - 2 * channel.delta, 2 * channel.gamma.imag)
    return min(contrast, 1.0), 2 * channel.gamma.real, mixedness


def qubit_error(contrast: float, coherence: float, mixedness: float) -> float:
    """The Helstrom error: exactly 1/2 without contrast, and with all its digits when small."""
    if contrast < 0.5:
        return (1 - contrast) / 2
    return (coherence**2 + mixedness) / (2 + 2 * contrast)


def _outcome(wrong: float, right: float, coherence: float) -> QubitChannel:
    """The qubit channel of an unnormalised 2 × 2 block, with rounding errors clipped."""
    if wrong + right < _NEGLIGIBLE:
        return QubitChannel(0.5, 0.0)
    delta = wrong / (wrong + right) if right - wrong > _NEGLIGIBLE else 0.5
    largest = math.sqrt(delta * (1 - delta))
    return QubitChannel(delta, np.clip(coherence / (wrong + right), -largest, largest))


def _checked_gamma(gamma: Any, delta: float) -> complex:
    if isinstance(gamma, bool) or not isinstance(gamma, numbers.Complex) or gamma != gamma:
        raise InputError(f"gamma must be a real or complex number, not {gamma!r}")
    value, variance = complex(gamma), delta * (1 - delta)
    if math.hypot(value.real, value.imag) > math.sqrt(variance * (1 + TOLERANCE) + _NEGLIGIBLE):
        raise InputError(
            f"gamma = {gamma} gives no quantum state: |gamma|^2 must be at most delta(1 - delta), "
            f"so for delta = {delta} |gamma| is at most {math.sqrt(variance):.10g}"
        )
    return value if value.imag else value.real
