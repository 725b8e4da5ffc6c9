import itertools
import os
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
