import numpy as np
import pytest
import stim

from tnbp import DecodingProblem, InputError, noise
from tnbp.problems.gates import Fault, circuit_faults, shares

READ = "\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"


def merged(faults):
    return (1 - np.prod([1 - 2 * fault.probability for fault in faults])) / 2


def test_the_faults_of_each_mechanism_merge_to_its_prior():
    problem = DecodingProblem.from_circuit(noise.stim_circuit("rotated-surface", 3, 0.01, rounds=5))
    faults = circuit_faults(problem)
    np.testing.assert_allclose([merged(each) for each in faults], problem.priors, rtol=1e-9)
    assert circuit_faults(problem, np.array([7, 2, 7])) == [faults[7], faults[2], faults[7]]
    assert shares(faults[7]).sum() == pytest.approx(1)
    assert circuit_faults(problem, []) == []


@pytest.mark.parametrize(
    "channel",
    [
        "PAULI_CHANNEL_1(0.001, 0.002, 0.004) 0",
        f"PAULI_CHANNEL_2({', '.join(str(case * 1e-5) for case in range(15))}) 1 0",
        "REPEAT 2 {\nE(0.1) X0\nELSE_CORRELATED_ERROR(0.2) X1 Y0\nELSE_CORRELATED_ERROR(0.3) X1\n}",
        "HERALDED_ERASE(0.001) 0\nDETECTOR rec[-1]",
        "HERALDED_PAULI_CHANNEL_1(0.001, 0.002, 0, 0.003) 0\nDETECTOR rec[-1]",
        "MPP(0.1) Z0*Z1 Z1\nDETECTOR rec[-2]",
        "DEPOLARIZE1(0.75) 0",
    ],
)
def test_every_kind_of_channel_gives_its_probabilities(channel):
    problem = DecodingProblem.from_circuit(stim.Circuit(channel + READ))
    found = [merged(faults) for faults in circuit_faults(problem)]
    np.testing.assert_allclose(found, problem.priors, rtol=0.01)


def test_a_fault_names_its_place():
    text = "TICK\nX_ERROR[idle](0.1) 0\nTICK\nMR(0.2) !1\nDETECTOR rec[-1]" + READ
    faults = sorted(circuit_faults(DecodingProblem.from_circuit(stim.Circuit(text))))
    assert faults == [
        [Fault("MR", (1,), "", 0, 2, "", 0.2)],
        [Fault("X_ERROR", (0,), "X0", None, 1, "idle", 0.1)],
    ]
    assert [str(fault) for (fault,) in faults] == [
        "result 0 flipped by MR 1 at tick 2",
        "X0 by X_ERROR[idle] 0 at tick 1",
    ]


def test_a_gauge_bit_has_no_fault():
    problem = DecodingProblem.from_circuit(stim.Circuit("H 0" + READ), allow_gauge_detectors=True)
    assert circuit_faults(problem) == [[]]


def test_refusals():
    with pytest.raises(InputError, match="circuit"):
        circuit_faults(DecodingProblem.from_check_matrix([[1]], 0.1))
    with pytest.raises(InputError, match="mechanism"):
        circuit_faults(DecodingProblem.from_circuit(stim.Circuit("X_ERROR(0.1) 0" + READ)), [1])
