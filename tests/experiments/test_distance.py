import json
import math
import pickle

import numpy as np
import pytest
import stim
from oracles.distances import brute_force_distance, replay, small_model

from tnbp import DecodingProblem, InputError, LinearCode, codes, noise
from tnbp.engine.parity.distance import part, proof, solver
from tnbp.engine.parity.distance.rounds import Rounds
from tnbp.experiments.distance.run import distance_bounds


def assert_witness(found, checks, logicals):
    assert len(set(found.witness)) == len(found.witness) == found.upper
    assert not (checks[:, found.witness].sum(axis=1) % 2).any()
    assert (logicals[:, found.witness].sum(axis=1) % 2).any()


def assert_replays(found, circuit):
    detectors, observables = replay(circuit, found.faults)
    assert not detectors.any()
    expected = found.problem.observables[:, found.witness].toarray().sum(axis=1) % 2
    assert expected.any()
    assert observables.tolist() == expected.astype(bool).tolist()


def check_small_models(seeds):
    for checks, logicals in map(small_model, seeds):
        problem = DecodingProblem.from_check_matrix(checks, 0.1, logicals)
        if (distance := brute_force_distance(checks, logicals)) == math.inf:
            with pytest.raises(InputError, match="no distance"):
                distance_bounds(problem)
            continue
        found = distance_bounds(problem, threads=1)
        assert (found.lower, found.upper, found.exact) == (distance, distance, True)
        assert_witness(found, checks, logicals)


def guess_at_random(monkeypatch):
    rng = np.random.default_rng(0)

    def rounds(model):
        return Rounds(*rng.integers(0, 4, (2, model.checks.shape[0])))

    monkeypatch.setattr(solver, "find_sectors", lambda matrix: rng.integers(0, 2, matrix.shape[0]))
    monkeypatch.setattr(part, "find_rounds", rounds)
    monkeypatch.setattr(proof, "_LEAST_PREPARED", 0)


def test_equals_enumeration():
    check_small_models(range(60))


def test_wrong_guesses_of_sectors_and_rounds_give_no_false_bound(monkeypatch):
    guess_at_random(monkeypatch)
    check_small_models(range(80, 120))


def test_the_gross_circuit():
    circuit = noise.bicycle_circuit(144, 0.003)
    found = distance_bounds(circuit, threads=1)
    assert (found.lower, found.upper) == (10, 10)
    assert_replays(found, circuit)


@pytest.mark.parametrize(
    ("task", "size", "distance"),
    [("surface_code:rotated_memory_x", 7, 7), ("color_code:memory_xyz", 5, 3)],
)
def test_stim_s_circuits(task, size, distance):
    circuit = stim.Circuit.generated(
        task,
        distance=size,
        rounds=size,
        after_clifford_depolarization=0.001,
        before_measure_flip_probability=0.001,
    )
    found = distance_bounds(circuit)
    assert (found.lower, found.upper) == (distance, distance)
    assert_replays(found, circuit)
    from_model = distance_bounds(circuit.detector_error_model())
    assert (from_model.lower, from_model.faults) == (distance, None)


@pytest.mark.parametrize("start", [9, 25])
def test_one_hook_in_one_round_is_found_and_named(start):
    clean = noise.bicycle_circuit(72, 0.001, rounds=4)
    pair = distance_bounds(codes.code_by_name("bicycle:72"), errors="x").witness[[0, -1]]
    layers = str(clean.flattened()).split("TICK")
    layers[start] = f"\nE[hook](0.001) X{pair[0]} X{pair[1]}{layers[start]}"
    circuit = stim.Circuit("TICK".join(layers))
    found = distance_bounds(circuit)
    assert (found.lower, found.upper) == (5, 5)
    assert [(f.tick, f.qubits) for f in found.faults if f.tag == "hook"] == [(start, tuple(pair))]
    assert "E[hook]" in str(found)
    assert_replays(found, circuit)


def test_a_css_code_has_its_two_distances_apart():
    code = codes.hypergraph_product(codes.hamming_code(3), codes.repetition_code(5))
    found = distance_bounds(code)
    assert [(each.lower, each.upper) for each in (found, found.x, found.z)] == [
        (3, 3),
        (5, 5),
        (3, 3),
    ]
    assert_witness(found.x, code.hz.toarray(), code.lz.toarray())
    assert_witness(found.z, code.hx.toarray(), code.lx.toarray())
    assert stim.PauliString(found.operator).pauli_indices("Z") == found.witness.tolist()
    assert "X distance 5, proved" in str(found)
    assert json.loads(json.dumps(found.to_dict()))["x"]["upper"] == 5
    assert pickle.loads(pickle.dumps(found)).z.upper == 3
    alone = distance_bounds(code, errors="x")
    assert (alone.lower, alone.z) == (5, None)


def test_only_the_last_of_many_logicals_is_light():
    checks = np.array([[1, 1, 1, 0, 0], [1, 1, 0, 1, 0], [1, 1, 0, 0, 1], [0, 0, 1, 1, 1]])
    for rows in checks[:2], checks:  # graphlike, and not
        logicals = np.vstack([np.tile(rows[0], (70, 1)), [1, 0, 0, 0, 0]])
        found = distance_bounds(DecodingProblem.from_check_matrix(rows, 0.1, logicals))
        assert (found.lower, found.witness.tolist()) == (2, [0, 1])


def test_impossible_mechanisms_do_not_count():
    problem = DecodingProblem.from_check_matrix([[0, 1, 1]], [0, 0.1, 0.9], [[1, 1, 0]])
    assert distance_bounds(problem).witness.tolist() == [1, 2]
    assert distance_bounds(problem.with_priors(0.1)).witness.tolist() == [0]


def test_a_gauge_bit_has_no_fault():
    circuit = stim.Circuit(
        "H 0\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    found = distance_bounds(circuit, allow_gauge_detectors=True)
    assert sorted(fault is None for fault in found.faults) == [False, True]
    assert "X_ERROR" in str(found)


@pytest.mark.parametrize("seconds", [0, 0.2])
def test_a_deadline_leaves_bounds_and_a_witness(seconds):
    code = codes.random_ldpc_code(600, 3, 6)
    found = distance_bounds(code, seconds=seconds, threads=1)
    assert 1 <= found.lower < found.upper
    assert not found.exact
    assert not found.interrupted
    assert "not settled" in str(found)
    assert_witness(found, code.check_matrix.toarray(), np.eye(600, dtype=int))


def test_ctrl_c_keeps_the_bounds(monkeypatch):
    step = part.Part.step

    def interrupted(self, *arguments):
        if self.lower >= 8:
            raise KeyboardInterrupt
        return step(self, *arguments)

    monkeypatch.setattr(part.Part, "step", interrupted)
    found = distance_bounds(codes.code_by_name("bicycle:144"))
    assert (found.interrupted, found.exact, found.lower) == (True, False, 8)
    assert found.upper >= 12


def test_little_memory_only_costs_time():
    found = distance_bounds(codes.code_by_name("bicycle:144"), memory=1, errors="x")
    assert (found.lower, found.upper) == (12, 12)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (stim.DetectorErrorModel("error(0.1) D0"), {}, "no observables"),
        (stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), {}, "no noise"),
        (stim.DetectorErrorModel("error(0.1) D0\nerror(0) L0"), {}, "no mechanism flips"),
        (stim.DetectorErrorModel("error(0.1) D0 L0"), {}, "also fires a detector"),
        (stim.DetectorErrorModel("error(0.1) L0"), {"errors": "x"}, "only a code"),
        (LinearCode.from_check_matrix(np.eye(3)), {}, "k = 0"),
        (codes.hamming_code(3), {"errors": "z"}, "bit flips"),
        (codes.hamming_code(3), {"seconds": -1}, "seconds"),
        (codes.hamming_code(3), {"threads": 0}, "threads"),
        (codes.hamming_code(3), {"seed": -1}, "seed"),
        ("toric:3", {}, "not str"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        distance_bounds(source, **options)
