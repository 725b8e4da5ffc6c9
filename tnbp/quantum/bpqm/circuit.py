"""A compiled BPQM decoder: run it on the engine, count its gates, or export it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tnbp.codes.linear import LinearCode
from tnbp.engine.network import Network
from tnbp.quantum.bpqm.gates import Lookup, Operation, Stage, segments_of
from tnbp.quantum.bpqm.register_simulation import RegisterSimulation
from tnbp.quantum.bpqm.simulation import Simulation, deciding_gates, input_states
from tnbp.quantum.circuits.gates import Cnot, Measure, Ry
from tnbp.quantum.circuits.networks import trace_network
from tnbp.quantum.circuits.qasm import MAX_EXPORTED_GATES, qasm_text
from tnbp.support.advice import advised
from tnbp.support.checks import as_bits, check_integer
from tnbp.support.errors import InputError, TooCostlyError

MAX_SAMPLED_BITS = 2**28
_MAX_NETWORK_ROTATIONS = 2**25


@dataclass(frozen=True)
class GateCounts:
    """The size of a circuit once it is made of CNOT and Ry gates.

    Attributes:
        qubits: All qubits, with clones and registers.
        cnot: The CNOT gates.
        ry: The Ry gates.
        measurements: The measurements, one for each decoded bit.
    """

    qubits: int
    cnot: int
    ry: int
    measurements: int


class BpqmCircuit:
    """A decoder as a quantum circuit. Get one from `bpqm_bit_circuit` or `bpqm_block_circuit`.

    Qubit j < n holds the channel's output for bit j. Later qubits start as |0⟩, and hold clones
    or angle registers.

    Args:
        code: The code that it decodes.
        angles: The channel's angle for each bit.
        stages: The compiled operations and measurements.
    """

    def __init__(
        self, code: LinearCode, angles: NDArray[np.float64], stages: Sequence[Stage]
    ) -> None:
        self._code = code
        self._angles = angles
        self._stages = tuple(stages)

    def __repr__(self) -> str:
        return f"<BpqmCircuit for bits {list(self.bits)} on {self.qubits} qubits>"

    @property
    def bits(self) -> tuple[int, ...]:
        """The bits that are measured, in order."""
        return tuple(readout.bit for stage in self._stages for readout in stage.readouts)

    @property
    def qubits(self) -> int:
        """The number of qubits."""
        return max([self._code.n, *(max(stage.qubits()) + 1 for stage in self._stages)])

    @property
    def operations(self) -> list[Operation | Measure]:
        """The gates and measurements in time order, with each node's unitary still in one piece."""
        return [op for gates, readout in segments_of(self._stages) for op in (*gates, readout)]

    def success(self, codeword: ArrayLike | None = None) -> float:
        """Run the circuit, and find the chance that every measured bit is right.

        The engine contracts it in time order, or in the planner's order where that is cheaper.

        Args:
            codeword: The word that is sent, or a batch with one a row. None is the all-zero word.

        Returns:
            The exact probability. For a batch, the mean.

        Raises:
            InputError: If a word is not a codeword.
            TooCostlyError: If both orders need a table of over 2^26 numbers.
        """
        words = np.zeros(self._code.n, np.uint8) if codeword is None else self._checked(codeword)
        return min(float(self._simulation.success(np.atleast_2d(words)).mean()), 1.0)

    def cost(self) -> int:
        """Estimate the work of `success`, without running it.

        Returns:
            The multiplications for one codeword, with each number read or written counted as 16.

        Raises:
            TooCostlyError: If `success` would refuse.
        """
        return self._simulation.cost()

    def sample(
        self, codeword: ArrayLike, shots: int = 1, *, seed: int | None = 0
    ) -> NDArray[np.uint8]:
        """Send a codeword several times, and draw the outcome of each measurement.

        Args:
            codeword: The word that is sent.
            shots: How often to send it.
            seed: The random seed. None takes one from the system.

        Returns:
            One row a shot, with the estimates of `bits`.

        Raises:
            InputError: If the word is not a codeword.
            TooCostlyError: If the state has over 26 qubits.
        """
        word = self._checked_one(codeword)
        shots = check_integer(shots, "shots", maximum=MAX_SAMPLED_BITS // self._code.n)
        random = np.random.default_rng(None if seed is None else check_integer(seed, "seed"))
        return self._simulation.sample(word, shots, random)

    def network(self, codeword: ArrayLike | None = None) -> Network:
        """The circuit's states, gates and projectors as a network.

        It holds the circuit and its mirror image, with a projector on the right answer for each
        measurement. A qubit that a merge returns to |0⟩ gets a projector on |0⟩. The variables are
        the wires, named ("ket" or "bra", qubit, number of gates on it so far).

        Args:
            codeword: The word that is sent. None is the all-zero word.

        Returns:
            A network whose `contract()` is `success(codeword)`.

        Raises:
            InputError: If the word is not a codeword.
            TooCostlyError: If the gates' tables have over 2^25 rotations in all.
        """
        word = np.zeros(self._code.n, np.uint8) if codeword is None else self._checked_one(codeword)
        if (rotations := self.gate_counts().ry) > _MAX_NETWORK_ROTATIONS:
            raise TooCostlyError(
                f"the circuit's tables hold {rotations:,} rotations, and a network's limit is "
                f"{_MAX_NETWORK_ROTATIONS:,}: use a shorter code or shorter registers"
            )
        inputs = input_states(self._angles, word[None], range(self.qubits))[0]
        return trace_network(list(inputs), deciding_gates(self._stages, word))

    def gate_counts(self) -> GateCounts:
        """Count the gates of `decompose()`, without building them.

        Returns:
            The numbers of qubits, CNOT gates, Ry gates and measurements.
        """
        counts = [op.counts() for op in self.operations if not isinstance(op, Measure)]
        cnot, ry = (sum(count[kind] for count in counts) for kind in (0, 1))
        return GateCounts(self.qubits, cnot, ry, len(self.bits))

    def decompose(self) -> list[Cnot | Ry | Measure]:
        """The same circuit from elementary gates.

        Returns:
            Named tuples in time order: `Cnot(control, target)`, `Ry(qubit, angle)` and
            `Measure(qubit, bit)`.

        Raises:
            TooCostlyError: If there are over 2^22 gates.
        """
        return list(self._elementary_gates())

    def to_qasm(self, codeword: ArrayLike | None = None, *, version: int = 2) -> str:
        """Export the circuit as OpenQASM.

        Args:
            codeword: If given, the program first prepares this word's outputs.
            version: 2 or 3.

        Returns:
            The program. Its classical bit i is the estimate of code bit `bits[i]`.

        Raises:
            InputError: If the word is not a codeword, or the version is unknown.
            TooCostlyError: If there are over 2^22 gates.
        """
        preparation = []
        if codeword is not None:
            signed = np.where(self._checked_one(codeword), -self._angles, self._angles)
            preparation = [Ry(qubit, angle) for qubit, angle in enumerate(signed.tolist())]
        gates = chain(preparation, self._elementary_gates())
        return qasm_text(gates, self.qubits, self.bits, version)

    @cached_property
    def _simulation(self) -> Simulation | RegisterSimulation:
        operations = (operation for stage in self._stages for operation in stage.operations)
        has_registers = any(isinstance(operation, Lookup) for operation in operations)
        return (RegisterSimulation if has_registers else Simulation)(self._stages, self._angles)

    def _elementary_gates(self) -> Iterator[Cnot | Ry | Measure]:
        counts = self.gate_counts()
        if counts.cnot + counts.ry > MAX_EXPORTED_GATES:
            raise advised(
                TooCostlyError,
                f"the circuit has {counts.cnot + counts.ry:,} gates, and at most "
                f"{MAX_EXPORTED_GATES:,} can be listed",
                python="gate_counts() gives its size",
                flags="--gates gives its size",
            )
        for operation in self.operations:
            yield from [operation] if isinstance(operation, Measure) else operation.elementary()

    def _checked(self, codewords: ArrayLike) -> NDArray[np.uint8]:
        words = as_bits(codewords, "codeword")
        violated = np.nonzero(self._code.syndrome(words))[-1]
        if violated.size:
            raise InputError(f"the word is not a codeword: it violates check {violated[0]}")
        if words.size == 0:
            raise InputError("the batch holds no codeword")
        return words

    def _checked_one(self, codeword: ArrayLike) -> NDArray[np.uint8]:
        word = self._checked(codeword)
        if word.ndim != 1:
            raise InputError(f"give one codeword, not an array of shape {word.shape}")
        return word
