"""A circuit's noise channel by channel, with the outcomes that exclude one another kept apart.

An error model merges the channels and takes every outcome as independent, which is wrong for
heralded and other disjoint errors. stim merges no errors with different tags, so a tag for each
channel keeps what the model loses.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.error_lines import tag_of_line
from tnbp.problems.mechanisms import equal_columns, merge_priors, read_mechanisms
from tnbp.problems.problem import DecodingProblem

INDEPENDENT = -1

_ELSE = "ELSE_CORRELATED_ERROR"
_MAYBE_DISJOINT = ("PAULI_CHANNEL_", "HERALDED_", _ELSE)
_DERIVATIVE_STEP = 1e-4


class Channel(NamedTuple):
    """One application of a noisy instruction, or a chain of correlated errors.

    Attributes:
        detectors_before: how many detectors the circuit has declared up to here.
        disjoint: whether no independent errors add up to it.
    """

    gate: str
    qubits: tuple[int, ...]
    tag: str
    detectors_before: int
    disjoint: bool


class _NoisyLine(NamedTuple):
    gate: str
    arguments: list[float]
    targets: str


class CircuitChannels:
    """The channels of a circuit, and those of their outcomes that flip something.

    Attributes:
        channels: in the circuit's order.
        channel_of, mechanisms, probabilities, disjoint: of each outcome, channel by channel.
        gauges: the mechanisms of the gauge detectors' random bits, which come from no channel.
    """

    def __init__(self, circuit: stim.Circuit, problem: DecodingProblem) -> None:
        self.channels: list[Channel] = []
        self._lines: list[str | _NoisyLine] = []
        self._effects = scipy.sparse.vstack([problem.check_matrix, problem.observables])
        channel_of_line, detectors = {}, 0
        for instruction in circuit.flattened():
            name, arguments = instruction.name, instruction.gate_args_copy()
            gate = stim.gate_data(name)
            if not (arguments and (gate.is_noisy_gate or gate.produces_measurements)):
                text = str(instruction)
                self._lines.append(name + text.partition("]")[2] if instruction.tag else text)
                detectors += name == "DETECTOR"
                continue
            disjoint = name != _ELSE and _is_disjoint(name, tuple(arguments))
            for targets, qubits in _applications(instruction):
                if name == _ELSE:
                    chain = self.channels[-1]
                    qubits = tuple(dict.fromkeys(chain.qubits + qubits))
                    self.channels[-1] = chain._replace(qubits=qubits, disjoint=True)
                else:
                    self.channels.append(
                        Channel(name, qubits, instruction.tag, detectors, disjoint)
                    )
                channel_of_line[len(self._lines)] = len(self.channels) - 1
                self._lines.append(_NoisyLine(name, arguments, targets))
        outcomes = self._outcomes(1.0)
        table, self.gauges = outcomes[:-1].tocoo(), outcomes[-1].indices
        self._line_of, self.mechanisms, self.probabilities = table.row, table.col, table.data
        self.channel_of = np.array([channel_of_line[line] for line in table.row], np.int64)
        self.disjoint = np.array([one.disjoint for one in self.channels], np.bool_)[self.channel_of]

    def derivatives(self) -> np.ndarray:
        """How each outcome's probability grows with the logarithm of its channel's arguments."""
        lower = self._outcomes(1 - _DERIVATIVE_STEP)[self._line_of, self.mechanisms]
        return (self.probabilities - np.asarray(lower).ravel()) / _DERIVATIVE_STEP

    def _outcomes(self, factor: float) -> scipy.sparse.csr_matrix:
        """Probabilities by line and mechanism, with every argument times the factor.

        One more row has the errors with no tag.
        """
        texts = [
            line
            if isinstance(line, str)
            else f"{line.gate}[{number}]({','.join(repr(factor * p) for p in line.arguments)})"
            f" {line.targets}"
            for number, line in enumerate(self._lines)
        ]
        dem = model_of_circuit(stim.Circuit("\n".join(texts)), allow_gauge_detectors=True)
        found, model_lines = read_mechanisms(dem), str(dem).split("\n")
        tags = [tag_of_line(model_lines[line - 1]) for line in found.line_of_error.tolist()]
        lines = np.array([int(tag or len(texts)) for tag in tags], np.int64)
        effects = scipy.sparse.vstack([found.check_matrix, found.observables])
        mechanisms = equal_columns(effects, self._effects)[found.mechanism_of_error]
        known = mechanisms >= 0
        entries = found.probability_of_error[known], (lines[known], mechanisms[known])
        return scipy.sparse.csr_matrix(entries, (len(texts) + 1, self._effects.shape[1]))


class Noise:
    """The faults that can happen in a problem's shots, which are its circuit's if it has one.

    The first faults are the problem's mechanisms, with what is independent in their priors. The
    outcomes of disjoint channels follow, channel by channel.

    Attributes:
        mechanisms, probabilities: of each fault.
        channels: each fault's disjoint channel, or `INDEPENDENT`.
    """

    def __init__(self, problem: DecodingProblem) -> None:
        self.problem, self.circuit = problem, problem._sampled_circuit()
        self.mechanisms = np.arange(problem.num_mechanisms)
        self.probabilities = problem.priors
        self.channels = np.full(problem.num_mechanisms, INDEPENDENT)
        text = str(self.circuit or "")
        if any(name in text for name in _MAYBE_DISJOINT) and self.outcomes.disjoint.any():
            self._separate_disjoint_outcomes()

    @cached_property
    def outcomes(self) -> CircuitChannels:
        """Only a circuit has them."""
        assert self.circuit is not None
        return CircuitChannels(self.circuit, self.problem)

    def faults_of_outcomes(self) -> np.ndarray:
        """The fault that each of the `outcomes` is part of."""
        disjoint = self.outcomes.disjoint
        own = self.problem.num_mechanisms + np.cumsum(disjoint) - 1
        return np.where(disjoint, own, self.outcomes.mechanisms)

    def _separate_disjoint_outcomes(self) -> None:
        outcomes, disjoint = self.outcomes, self.outcomes.disjoint
        coins = 0.5 * np.isin(self.mechanisms, outcomes.gauges)
        priors = merge_priors(
            np.concatenate([coins, outcomes.probabilities[~disjoint]]),
            np.concatenate([self.mechanisms, outcomes.mechanisms[~disjoint]]),
        )
        self.mechanisms = np.concatenate([self.mechanisms, outcomes.mechanisms[disjoint]])
        self.probabilities = np.concatenate([priors, outcomes.probabilities[disjoint]])
        self.channels = np.concatenate([self.channels, outcomes.channel_of[disjoint]])


def _applications(instruction: stim.CircuitInstruction) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The text of the targets, and the qubits, of each application of an instruction."""
    words = str(instruction).rpartition(")")[2].split()
    groups = instruction.target_groups()
    size = len(words) // max(len(groups), 1)
    for place, group in enumerate(groups):
        qubits = () if instruction.name == "MPAD" else tuple(target.value for target in group)
        yield " ".join(words[place * size : (place + 1) * size]), qubits


@lru_cache(maxsize=4096)
def _is_disjoint(gate: str, arguments: tuple[float, ...]) -> bool:
    """Whether stim has to approximate the channel to make its errors independent."""
    if not gate.startswith(_MAYBE_DISJOINT):
        return False
    try:
        stim.Circuit(f"{gate}({','.join(map(repr, arguments))}) 0 1").detector_error_model()
    except ValueError:
        return True
    return gate.startswith("HERALDED_")
