"""Running the polar decoder's circuit on a batch of pure states, with three kinds of readout.

A mixed channel output is a mixture of its two eigenvectors, so the received state is a mixture of
product states: one for each pattern of noise bits.
"""

import abc
import math
from collections.abc import Sequence

import numpy as np

from tnbp.engine.network import Network
from tnbp.quantum.channels.symmetric import PAULI_X
from tnbp.quantum.circuits.networks import (
    Gate,
    apply_gates,
    outcome_probabilities,
    product_states,
    projector,
    trace_network,
)
from tnbp.quantum.polar.circuit import Cancel, Nodes, Readout, Step
from tnbp.quantum.polar.code import polar_transform


def noise_probability(channel: np.ndarray) -> float:
    """The smaller eigenvalue of an output; ``channel`` is an array of one atom."""
    _, contrast, coherence, mixedness = channel[0]
    return mixedness / (2 + 2 * math.hypot(contrast, coherence))


def received_states(channel: np.ndarray, codewords: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A product state for each row: the less likely eigenvector on the qubits with noise."""
    return product_states(_eigenvectors(channel)[codewords, noise.astype(int)])


def _eigenvectors(channel: np.ndarray) -> np.ndarray:
    """(input, eigenvector, amplitude), with the likelier eigenvector first."""
    _, contrast, coherence, _ = channel[0]
    half = (math.atan2(coherence, contrast) + math.pi * np.arange(2)) / 2
    eigenvectors = np.stack([np.cos(half), np.sin(half)], axis=1)
    return np.stack([eigenvectors, eigenvectors @ PAULI_X])


def cancelling_gates(step: Cancel, decided: np.ndarray) -> list[Gate]:
    """The step's flips, for one list of inputs or for one a state."""
    flips = polar_transform(decided[..., step.start : step.start + len(step.qubits)])
    tables = np.stack([np.eye(2), PAULI_X])[flips.T]
    return [Gate(table, (qubit,)) for table, qubit in zip(tables, step.qubits, strict=True)]


def decoder_network(channel: np.ndarray, steps: Sequence[Step], inputs: np.ndarray) -> Network:
    """The network whose value is the chance that every readout gives these inputs."""
    gates: list[Gate] = []
    for step in steps:
        if isinstance(step, Nodes):
            gates += step.gates
        elif isinstance(step, Cancel):
            gates += cancelling_gates(step, inputs)
        else:
            gates.append(projector(step.qubit, inputs[step.position]))
    vectors, noisy = _eigenvectors(channel), noise_probability(channel)
    outputs = (vectors.swapaxes(1, 2) * (1 - noisy, noisy)) @ vectors if noisy else vectors[:, 0]
    return trace_network(list(outputs[polar_transform(inputs)]), gates)


class Run(abc.ABC):
    """States, and for each the inputs as the decoder believes them to be."""

    def __init__(self, states: np.ndarray, decided: np.ndarray) -> None:
        self.states = states
        self.decided = decided

    def follow(self, steps: Sequence[Step], stop: np.ndarray) -> None:
        """Contract the gates between one readout and the next as one network."""
        pending: list[Gate] = []
        for step in steps:
            if stop[0]:
                return
            if isinstance(step, Nodes):
                pending += step.gates
            elif isinstance(step, Cancel):
                pending += cancelling_gates(step, self.decided)
            else:
                self.states = apply_gates(self.states, pending)
                pending = self.read(step, outcome_probabilities(self.states, step.qubit))

    @abc.abstractmethod
    def read(self, readout: Readout, probabilities: np.ndarray) -> list[Gate]:
        """Decide an input from each row's outcome probabilities, and give the back-action."""


class SampledRun(Run):
    """Each readout is a measurement, with a random outcome. The states are left unnormalised."""

    def __init__(
        self, states: np.ndarray, decided: np.ndarray, random: np.random.Generator
    ) -> None:
        super().__init__(states, decided)
        self._random = random

    def read(self, readout: Readout, probabilities: np.ndarray) -> list[Gate]:
        draws = self._random.random(len(probabilities)) * probabilities.sum(axis=1)
        self.decided[:, readout.position] = draws < probabilities[:, 1]
        return [projector(readout.qubit, self.decided[:, readout.position])]


class BranchingRun(Run):
    """Each readout repeats all rows, once for each outcome."""

    def __init__(self, states: np.ndarray, decided: np.ndarray) -> None:
        super().__init__(states, decided)
        self.probabilities = np.ones(len(states))  # of each row's decisions

    def read(self, readout: Readout, probabilities: np.ndarray) -> list[Gate]:
        outcomes = np.repeat([0, 1], len(self.states))
        self.states = np.concatenate([self.states, self.states])
        self.decided = np.tile(self.decided, (2, 1))
        self.decided[:, readout.position] = outcomes
        self.probabilities = probabilities.T.ravel()
        return [projector(readout.qubit, outcomes)]


class GuidedRun(Run):
    """``decided`` holds the truth. A readout notes how often it would err, and disturbs nothing."""

    def __init__(self, states: np.ndarray, decided: np.ndarray) -> None:
        super().__init__(states, decided)
        self.errors = np.zeros(decided.shape)

    def read(self, readout: Readout, probabilities: np.ndarray) -> list[Gate]:
        wrong = 1 - self.decided[:, readout.position]
        self.errors[:, readout.position] = probabilities[np.arange(len(wrong)), wrong]
        return []
