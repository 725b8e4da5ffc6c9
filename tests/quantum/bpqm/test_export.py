from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import pure_states as oracle

from tnbp import InputError, LinearCode, TooCostlyError, quantum
from tnbp.quantum import PureStateChannel, example_code
from tnbp.quantum.bpqm.gates import Equality
from tnbp.quantum.circuits.networks import apply_gates
from tnbp.quantum.nodes.pure_nodes import Rotations

CHANNEL = PureStateChannel(0.2 * np.pi)


@given(st.integers(0, 4), st.booleans(), st.integers(0, 2**32))
def test_decomposition_keeps_the_unitary(controls, inverted, seed):
    random = np.random.default_rng(seed)
    first, second, *rest = random.permutation(controls + 2).tolist()
    rotations = Rotations(*random.uniform(-4, 4, (2, 2**controls)))
    operation = Equality(first, second, tuple(rest), rotations, inverted)
    state = random.normal(size=(1,) + (2,) * (controls + 2))
    decomposed = oracle.run_gates(operation.elementary(), state, controls + 2)
    assert decomposed == pytest.approx(apply_gates(state, operation.gates()).ravel())


def test_the_decomposed_block_circuit_decodes_as_well():
    code = example_code("8,4")
    circuit, word = quantum.bpqm_block_circuit(code, CHANNEL, depth=2), code.codewords()[9]
    gates, sent = circuit.decompose(), np.kron(oracle.state(word, CHANNEL.angles(8)), [1, 0])
    final = oracle.run_gates(gates, sent, 9, word[list(circuit.bits)])
    assert final @ final == pytest.approx(0.689336746010, abs=1e-11)
    kinds, size = Counter(type(gate).__name__ for gate in gates), circuit.gate_counts()
    assert (size.qubits, size.cnot, size.ry, size.measurements) == (
        9,
        kinds["Cnot"],
        kinds["Ry"],
        4,
    )


def test_the_text_of_a_small_program():
    code = LinearCode.from_check_matrix([[1, 1, 1]])
    circuit = quantum.bpqm_bit_circuit(code, PureStateChannel(1e-5), 2, graph="0 + 1")
    assert circuit.to_qasm([1, 0, 1]).splitlines()[2:] == [
        "qreg q[3];",
        "creg c[1];",
        "ry(-0.00001) q[0];",
        "ry(0.00001) q[1];",
        "ry(-0.00001) q[2];",
        "cx q[0],q[1];",
        "ry(-1.5707963267948966) q[0];",
        "measure q[0] -> c[0]; // code bit 2",
    ]
    assert "c[0] = measure q[0];" in circuit.to_qasm(version=3)
    with pytest.raises(InputError, match="version"):
        circuit.to_qasm(version=4)


def test_a_long_listing_is_refused(monkeypatch):
    monkeypatch.setattr("tnbp.quantum.bpqm.circuit.MAX_EXPORTED_GATES", 10)
    with pytest.raises(TooCostlyError, match="gate_counts"):
        quantum.bpqm_bit_circuit(example_code("5,3"), CHANNEL).to_qasm()


def test_qiskit_runs_the_export():
    pytest.importorskip("qiskit")
    from benchmarks.bpqm import success_in_qiskit

    code = example_code("5,3")
    success = success_in_qiskit(quantum.bpqm_block_circuit(code, CHANNEL), code.codewords()[5])
    assert success == pytest.approx(0.702600868682, abs=1e-11)
