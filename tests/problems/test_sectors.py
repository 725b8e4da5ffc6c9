import itertools
import os
import pickle
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st

from tnbp import codes, noise
from tnbp.engine.parity.sectors import find_sectors
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def mechanisms(problem):
    stacked = scipy.sparse.vstack([problem.check_matrix, problem.observables])
    return dict(zip(map(tuple, stacked.T.tolil().rows), problem.priors, strict=True))


def problem_of(text):
    return DecodingProblem.from_dem(stim.DetectorErrorModel(text.replace(";", "\n")))


@given(st.integers(0, 10**6))
def test_sectors_follow_the_definition(seed):
    rng = np.random.default_rng(seed)
    simple = rng.random((9, 7)) < 0.2
    matrix = np.hstack(
        [simple, simple[:, rng.integers(7, size=8)] ^ simple[:, rng.integers(7, size=8)]]
    )
    columns = {frozenset(np.flatnonzero(column)) for column in matrix.T} - {frozenset()}
    composite = {a | b for a, b in itertools.combinations(columns, 2) if not a & b}
    graph = nx.empty_graph(9)
    for column in columns - composite:
        nx.add_path(graph, column)
    labels = find_sectors(scipy.sparse.csr_matrix(matrix))
    found = {frozenset(np.flatnonzero(labels == label)) for label in labels}
    assert found == set(map(frozenset, nx.connected_components(graph)))


@pytest.mark.parametrize("basis", ["x", "z"])
@pytest.mark.parametrize("distance", [3, 5])
def test_one_basis_is_stims_model_of_the_circuit_without_the_other_detectors(distance, basis):
    circuit = noise.stim_circuit("rotated-surface", distance, 0.01, basis=basis).flattened()
    places = list(circuit.get_detector_coordinates().values())
    # Only the checks of the memory's basis are known in the first round.
    known = {(x, y) for x, y, time in places if time == 0}
    smaller = stim.Circuit()
    for step in circuit:
        if step.name != "DETECTOR" or tuple(step.gate_args_copy()[:2]) in known:
            smaller.append(step)
    problem, kept = DecodingProblem.from_circuit(circuit).one_basis()
    assert kept.tolist() == [index for index, (x, y, _) in enumerate(places) if (x, y) in known]
    assert mechanisms(problem) == pytest.approx(mechanisms(DecodingProblem.from_circuit(smaller)))
    with pytest.raises(InputError, match="in one basis already"):
        problem.one_basis()


def test_the_gross_code():
    path = Path(os.environ.get("TNBP_DATA", "."), "circuits", "gross_uniform_p0.003.stim")
    if not path.exists():
        pytest.skip("TNBP_DATA does not name the public files")
    problem, _ = DecodingProblem.from_circuit(stim.Circuit.from_file(path)).one_basis()
    assert problem.check_matrix.shape == (936, 8784)


def test_impossible_and_undetected_mechanisms_join_nothing():
    text = "error(0.1) D0 L0; error(0.1) D0; error(0.1) L0; error(0.1) D1 D2; error(0) D0 D1"
    problem, kept = problem_of(f"{text}; error(0.2) D0 D1 D2").one_basis()
    assert kept.tolist() == [0]
    assert mechanisms(problem) == pytest.approx({(0, 1): 0.1, (0,): 0.26, (1,): 0.1})


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (problem_of("error(0.1) D0; error(0.1) D1"), "the model has none"),
        (problem_of("error(0.1) D0; error(0.1) L0"), "no mechanism flips both"),
        (problem_of("error(0.1) D0 L0; error(0.1) D0 D1; detector D2"), "one sector"),
        (
            noise.code_capacity(codes.toric_code(3), 0.1, errors="depolarizing"),
            "each of its sectors",
        ),
    ],
)
def test_a_model_with_no_basis_to_keep_or_drop_says_why(problem, reason):
    with pytest.raises(InputError, match=reason):
        problem.one_basis()


def own_detectors(problem):
    places = problem.detector_coordinates()
    known = {(x, y) for x, y, time in places if time == 0}
    return [index for index, (x, y, _) in enumerate(places) if (x, y) in known]


def with_readout_errors(problem, prior):
    count = problem.num_detectors
    return DecodingProblem.from_check_matrix(
        scipy.sparse.hstack([problem.check_matrix, scipy.sparse.identity(count)]),
        np.append(problem.priors, np.full(count, prior)),
        scipy.sparse.hstack([problem.observables, np.zeros((problem.num_observables, count))]),
    )


def memory(distance, rounds=3, **rates):
    task = "surface_code:rotated_memory_z"
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **rates)


@pytest.mark.parametrize("readout", [0, 1e-4, 0.03])
@pytest.mark.parametrize("distance", [3, 7])
def test_an_edge_between_detectors_that_fire_alone_is_no_y_fault(distance, readout):
    problem = noise.code_capacity(codes.rotated_surface_code(distance), 0.03)
    with pytest.raises(InputError, match="in one basis already"):
        with_readout_errors(problem, readout).one_basis()


@pytest.mark.parametrize("distance", [3, 5])
def test_both_bases_are_told_apart_when_every_detector_fires_alone(distance):
    problem = DecodingProblem.from_circuit(memory(distance, after_clifford_depolarization=0.01))
    assert with_readout_errors(problem, 1e-4).one_basis()[1].tolist() == own_detectors(problem)


@pytest.mark.parametrize("rounds", [2, 4])
def test_the_decomposition_settles_the_corners(rounds):
    rates = {"before_round_data_depolarization": 0.01, "before_measure_flip_probability": 0.01}
    circuit = memory(3, rounds, **rates)
    problem = DecodingProblem.from_circuit(circuit)
    assert problem.one_basis()[1].tolist() == own_detectors(problem)
    undecomposed = DecodingProblem.from_dem(circuit.detector_error_model())
    assert set(undecomposed.one_basis()[1]) >= set(own_detectors(problem))


def test_a_fitted_model_that_lacks_some_parts_is_split_by_its_decomposition():
    dem = memory(5, after_clifford_depolarization=0.01).detector_error_model(decompose_errors=True)
    lines = str(dem.flattened()).split("\n")
    edges = [line for line in lines if line.count("D") == 2 and "^" not in line]
    problem = problem_of(";".join(line for line in lines if line not in edges[5::15]))
    assert problem.one_basis()[1].tolist() == own_detectors(problem)


@pytest.mark.parametrize("other_noise", [0, 0.001])
@pytest.mark.parametrize("distance", [3, 5])
def test_heralds_are_kept_and_stay_exclusive(distance, other_noise):
    marked = memory(
        distance,
        before_round_data_depolarization=0.1,
        before_measure_flip_probability=0.01,
        after_clifford_depolarization=other_noise,
    ).flattened()
    circuit, results = stim.Circuit(), []  # where each result of `marked` now stands
    for step in marked:
        targets = step.targets_copy()
        if step.name == "DEPOLARIZE1" and step.gate_args_copy() == [0.1]:
            for target in targets:
                circuit += stim.Circuit(f"HERALDED_ERASE(0.1) {target.value}")
                circuit += stim.Circuit("DETECTOR(-1, -1, 0) rec[-1]")
            continue
        done = circuit.num_measurements
        if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(results[target.value] - done) for target in targets]
        circuit.append(step.name, targets, step.gate_args_copy())
        results += range(done, circuit.num_measurements)
    problem = DecodingProblem.from_circuit(circuit)
    smaller, kept = problem.one_basis()
    assert kept.tolist() == own_detectors(problem)
    # As independent mechanisms, the four cases of an erasure would fire its herald in 9.3%.
    shots = smaller._heralded_circuit().compile_detector_sampler(seed=0).sample(4000)
    heralds = shots[:, smaller.detector_coordinates()[:, 0] == -1]
    assert heralds.mean() == pytest.approx(0.1, abs=0.003)
    assert smaller.with_priors(0.01)._heralded_circuit() is None


def test_one_basis_keeps_tags_parts_and_coordinates():
    text = """error[a](0.1) D0 L0; error(0.1) D0 D2; error(0.1) D2 D4; error(0.1) D4
        error(0.1) D1 D3; error[y](0.01) D0 D2 ^ D1 D3; error[hook](0.02) D0 L0 ^ D2 D4
        detector(7, 8) D2"""
    problem, kept = problem_of(text).one_basis()
    assert kept.tolist() == [0, 2, 4]
    for copy in (pickle.loads(pickle.dumps(problem)), problem):
        assert re.search(r"error\[hook\]\(0.02\d*\) D0 L0 \^ D1 D2", str(copy.source_dem()))
        assert copy.source_dem().get_detector_coordinates()[1] == [7, 8]
        assert [source.tag for source in copy.sources(1)] == ["", "y"]
        assert copy.shot_priors(tags={"y": 0})[1] == pytest.approx(0.1)
    changed = problem.with_priors([0.1, 0.2, 0.3, 0.4, 0.05])
    again = DecodingProblem.from_dem(changed.source_dem())
    assert mechanisms(again) == pytest.approx(mechanisms(changed))


def test_a_piece_of_the_basis_is_not_taken_for_another():
    chain = "error(0.1) D0 L0;" + ";".join(f"error(0.1) D{k} D{k + 1}" for k in range(29))
    loose = "error(0.1) D29; error(0.1) D30; error(0.1) D29 D30; error(0.1) D30 D31"
    with pytest.raises(InputError, match="in one basis already"):
        problem_of(f"{chain}; {loose}; error(0.01) D3 D4 D30 D31").one_basis()


def test_a_herald_of_some_paulis_is_kept():
    problem = DecodingProblem.from_circuit(memory(5, after_clifford_depolarization=0.01))
    own, count = own_detectors(problem), problem.num_detectors
    columns = [rows for rows in mechanisms(problem) if count not in rows]
    edge = next(rows for rows in columns if len(rows) == 2 and set(rows) <= set(own))
    other = next(rows for rows in columns if len(rows) == 1 and rows[0] not in own)
    faults = (" ".join(f"D{row}" for row in (*rows, count)) for rows in [(), edge, other])
    heralded = problem_of(";".join([str(problem.to_dem()), *(f"error(0.01) {f}" for f in faults)]))
    assert heralded.one_basis()[1].tolist() == [*own, count]
