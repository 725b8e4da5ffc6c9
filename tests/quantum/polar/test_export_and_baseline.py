import re
from functools import reduce

import numpy as np
import pytest
from oracles.mixed_states import all_words, arikan_matrix

from tnbp import TooCostlyError
from tnbp.quantum import (
    ErasureChannel,
    GaussianChannel,
    PolarCode,
    PolarDecoder,
    PureStateChannel,
    QubitChannel,
    measure_first_error_rates,
    polar_error_rates,
)

X, Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])


def run_program(text, state):
    """The probabilities after the program's gates, for a state with one axis a qubit."""
    for name, angle, operands in re.findall(r"(?m)^(cx|ry|rx|h|x)(?:\((.*)\))? (.*);", text):
        qubits = [int(digits) for digits in re.findall(r"\d+", operands)]
        view = np.moveaxis(state, qubits, range(len(qubits)))
        view = view[1] if name == "cx" else view
        matrix = np.array([[1, 1], [1, -1]]) / np.sqrt(2) if name == "h" else X
        if angle:
            half = float(angle) / 2
            matrix = np.cos(half) * np.eye(2) - 1j * np.sin(half) * (X if name == "rx" else Y)
        view[:] = np.tensordot(matrix, view, 1)
    return np.abs(state) ** 2


@pytest.mark.parametrize("parameters", [(0.1, 0.15), (0.8, -0.2), (0.3, 0.1 + 0.3j)])
def test_the_export_decodes_the_channels_own_outputs(parameters):
    code, message = PolarCode(4, [1, 3], frozen_values=[1, 0]), (1, 0)
    channel, success = QubitChannel(*parameters), 0
    decoder = PolarDecoder(code, channel)
    spectra = [np.linalg.eigh(channel.state(bit)) for bit in code.encode(message)]
    for noise in all_words(4):
        qubits = [vectors[:, e] for (_, vectors), e in zip(spectra, noise, strict=True)]
        state = reduce(np.multiply.outer, [*qubits, [1, 0j], [1, 0]])
        chance = np.prod([values[e] for (values, _), e in zip(spectra, noise, strict=True)])
        success += chance * run_program(decoder.to_qasm(), state)[..., 1, 0].sum()
    assert success == pytest.approx(1 - decoder.error_rates().block_error)


def test_the_export_takes_pure_states_as_they_are_sent():
    code, channel = PolarCode(8, [3, 5, 6, 7], frozen_values=1), PureStateChannel(0.9)
    decoder, outputs = PolarDecoder(code, channel), channel.states()[code.encode([1, 0, 0, 1])]
    state = reduce(np.multiply.outer, [*outputs, *[[1, 0j]] * 4])
    success = run_program(decoder.to_qasm(), state)[..., 1, 0, 0, 1].sum()
    assert success == pytest.approx(1 - decoder.error_rates().block_error)


def test_qiskit_runs_the_export_with_its_preparation():
    qiskit = pytest.importorskip("qiskit")
    code = PolarCode(4, [1, 2, 3], frozen_values=1)
    decoder = PolarDecoder(code, QubitChannel(0.1, 0.15 + 0.1j))
    program = qiskit.qasm2.loads(decoder.to_qasm(code.encode([1, 1, 0])), strict=True)
    program.remove_final_measurements()
    chances = qiskit.quantum_info.Statevector(program).probabilities([4, 5, 6])
    assert chances[0b011] == pytest.approx(1 - decoder.error_rates().block_error)


@pytest.mark.parametrize("free", [[3, 5, 6, 7], [1, 2, 4, 7], [0, 6], list(range(8))])
def test_measuring_first_is_successive_cancellation(free):
    inputs, flip = all_words(8), 0.07
    distances = ((inputs @ arikan_matrix(8) % 2)[:, None] != inputs).sum(axis=2)
    likelihoods = flip**distances * (1 - flip) ** (8 - distances)  # (inputs, received)
    decided = likelihoods[:1]  # the joint chance of the decisions so far and the received word
    for position in range(8):
        zero, one = likelihoods.reshape(2**position, 2, -1, 256).sum(axis=2).swapaxes(0, 1)
        says_one = np.where(np.isclose(zero, one, 1e-9, 0), 0.5, one > zero) * (position in free)
        decided = np.stack([decided * (1 - says_one), decided * says_one], 1).reshape(-1, 256)
    rates = measure_first_error_rates(PolarCode(8, free), QubitChannel(flip, 0.2))
    assert rates.bit_errors == pytest.approx(decided.sum(axis=1) @ inputs[:, free])
    assert rates.exact and rates.block_error == pytest.approx(1 - decided[0].sum())


@pytest.mark.parametrize("channel", [ErasureChannel(0.7), GaussianChannel(2.0)])
def test_a_lone_bit_of_a_longer_code_has_its_synthetic_rate(channel):
    rates = measure_first_error_rates(PolarCode(32, [26]), channel, blocks=20_000)
    predicted = polar_error_rates(channel, 32, samples=8000)[26]
    assert abs(rates.block_error - predicted) < 4 * rates.block_standard_error < 0.02


def test_a_long_exact_baseline_is_refused():
    with pytest.raises(TooCostlyError, match="blocks=1000"):
        measure_first_error_rates(PolarCode(1024, [1023]), QubitChannel(0.1, 0))
