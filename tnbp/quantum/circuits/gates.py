"""Elementary gates, and rotations whose angle depends on other qubits.

Each operation gives its `inverse()`, its `qubits()`, its factors `gates()`, and the same unitary
from CNOT and Ry gates as `elementary()`, of which `counts()` gives the two numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.quantum.circuits.hadamard import walsh_hadamard
from tnbp.quantum.circuits.networks import Gate

_FLIP_IF_SET = np.array([np.eye(2), np.eye(2)[::-1]])


class Cnot(NamedTuple):
    """Flips the target if the control is 1."""

    control: int
    target: int

    def inverse(self) -> Cnot:
        return self

    def qubits(self) -> tuple[int, ...]:
        return self.control, self.target

    def gates(self) -> list[Gate]:
        return [Gate(_FLIP_IF_SET, (self.target,), (self.control,))]

    def counts(self) -> tuple[int, int]:
        return 1, 0

    def elementary(self) -> list[Cnot | Ry]:
        return [self]


class Ry(NamedTuple):
    """exp(-i angle Y / 2)."""

    qubit: int
    angle: float

    def inverse(self) -> Ry:
        return Ry(self.qubit, -self.angle)

    def qubits(self) -> tuple[int, ...]:
        return (self.qubit,)

    def gates(self) -> list[Gate]:
        return [Gate(_ry_matrices(self.angle), (self.qubit,))]

    def counts(self) -> tuple[int, int]:
        return 0, 1

    def elementary(self) -> list[Cnot | Ry]:
        return [self]


class Multiplexor(NamedTuple):
    """Ry(angles[c]) for each value c of the controls, of which the first is most significant."""

    target: int
    controls: tuple[int, ...]
    angles: NDArray[np.float64]

    def inverse(self) -> Multiplexor:
        return self._replace(angles=-self.angles)

    def qubits(self) -> tuple[int, ...]:
        return self.target, *self.controls

    def gates(self) -> list[Gate]:
        table = _ry_matrices(self.angles.reshape((2,) * len(self.controls)))
        return [Gate(table, (self.target,), self.controls)]

    def counts(self) -> tuple[int, int]:
        return multiplexor_counts(len(self.controls))

    def elementary(self) -> list[Cnot | Ry]:
        closing = [Cnot(control, self.target) for control in self.controls[:1]]
        return [*open_multiplexor(*self), *closing]


class Measure(NamedTuple):
    """A measurement in the computational basis, which estimates one bit."""

    qubit: int
    bit: int


class Named(NamedTuple):
    """A gate on one qubit that is only exported: "h", "x", or "rx" with its angle."""

    name: str
    qubit: int
    angle: float | None = None

    def inverse(self) -> Named:
        return self if self.angle is None else self._replace(angle=-self.angle)


def multiplexor_counts(controls: int) -> tuple[int, int]:
    """The CNOT and Ry gates of a `Multiplexor` with this many controls."""
    return 2**controls if controls else 0, 2**controls


def open_multiplexor(
    target: int, controls: tuple[int, ...], angles: NDArray[np.float64]
) -> Iterator[Cnot | Ry]:
    """Ry(angles[c]) for each value c of the controls, then X if the first control is 1.

    This is the Gray-code circuit of Möttönen et al. (arXiv:quant-ph/0407010), less its last CNOT.
    """
    turns = (walsh_hadamard(angles) / len(angles)).tolist()
    yield Ry(target, turns[0])
    for step in range(1, len(turns)):
        yield Cnot(controls[-(step & -step).bit_length()], target)
        yield Ry(target, turns[step ^ (step >> 1)])


def _ry_matrices(angles: ArrayLike) -> NDArray[np.float64]:
    half = np.asarray(angles) / 2
    cosine, sine = np.cos(half), np.sin(half)
    return np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(*half.shape, 2, 2)
