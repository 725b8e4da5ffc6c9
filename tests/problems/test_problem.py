import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given, settings
from oracles.error_models import flat_errors, from_text, models, symptom, symptoms

from tnbp import DecodingProblem, InputError, TooCostlyError
from tnbp.support.stim_text import exact_circuit_text


@settings(max_examples=150)
@given(models)
def test_merging_agrees_with_stims_flattened_model(dem):
    merged = {}
    for error in flat_errors(dem):
        old, new = merged.get(symptom(error), 0), error.args_copy()[0]
        merged[symptom(error)] = old * (1 - new) + new * (1 - old)
    problem = DecodingProblem.from_dem(dem)
    assert problem.num_detectors == dem.num_detectors
    assert problem.num_observables == dem.num_observables
    assert symptoms(problem) == list(merged)
    np.testing.assert_allclose(problem.priors, list(merged.values()), rtol=1e-9)


@given(models)
def test_sources_name_every_error_once_with_its_line(dem):
    problem, flat, printed = DecodingProblem.from_dem(dem), flat_errors(dem), str(dem).split("\n")
    named = []
    for mechanism, flipped in enumerate(symptoms(problem)):
        for source in problem.sources(mechanism):
            named.append(source.error)
            assert symptom(flat[source.error]) == flipped
            assert printed[source.line - 1].strip() == source.text
            line = stim.DetectorErrorModel(source.text)[0]
            assert line.args_copy() == flat[source.error].args_copy()
    assert sorted(named) == list(range(len(flat)))


@given(models)
def test_a_problem_survives_to_dem_and_pickling(dem):
    problem = DecodingProblem.from_dem(dem)
    for copy in DecodingProblem.from_dem(problem.to_dem()), pickle.loads(pickle.dumps(problem)):
        assert repr(copy) == repr(problem)
        assert symptoms(copy) == symptoms(problem)
        assert copy.priors.tolist() == problem.priors.tolist()
        assert not copy.priors.flags.writeable


def test_a_loop_of_no_rounds_adds_nothing():
    problem = from_text("repeat 0 {\nerror(0.1) D3\nshift_detectors 2\n}\nerror(0.2) D0")
    assert symptoms(problem) == [{"D0"}]


def test_pickling_keeps_every_digit_for_matching():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, after_clifford_depolarization=1 / 300
    )
    circuit.append("X_ERROR", [1], 1 / 7, tag="f(x)")
    original = DecodingProblem.from_circuit(circuit)
    for problem in original, DecodingProblem.from_dem(original.graphlike_dem()):
        copy = pickle.loads(pickle.dumps(problem))
        assert copy.graphlike_dem() == problem.graphlike_dem()
        assert copy.sources(5) == problem.sources(5)
    assert stim.Circuit(exact_circuit_text(circuit)) == circuit


@pytest.mark.parametrize("seed", range(6))
def test_the_network_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    checks, logicals = random.integers(0, 2, (4, 7)), random.integers(0, 2, (2, 7))
    checks[seed % 4] = 0  # a detector that nothing flips
    priors = random.choice([0, 0.01, 0.1, 0.3, 0.5, 0.8, 1], 7)
    table, best = np.zeros((2,) * 6), np.zeros((2,) * 4)
    for error in map(np.array, itertools.product((0, 1), repeat=7)):
        syndrome, chance = tuple(checks @ error % 2), np.where(error, priors, 1 - priors).prod()
        table[(*syndrome, *(logicals @ error % 2))] += chance
        best[syndrome] = max(best[syndrome], chance)
    problem = DecodingProblem.from_check_matrix(checks, priors, logicals)
    for syndrome in np.ndindex(best.shape):
        joint = problem.network(syndrome, observables=True).contract("real", ["L0", "L1"])
        np.testing.assert_allclose(joint, table[syndrome], atol=1e-14)
        assert np.exp(problem.network(syndrome).contract("max-plus")) == pytest.approx(
            best[syndrome]
        )


def test_a_check_matrix_is_kept_as_given_and_copied():
    checks, priors = scipy.sparse.csr_matrix(np.uint8([[1, 1, 0]])), np.array([0.1, 0.2, 0.3])
    problem = DecodingProblem.from_check_matrix(checks, priors)
    checks.data[:], priors[:] = 0, 0
    assert symptoms(problem) == [{"D0"}, {"D0"}, set()]
    assert problem.with_priors(0.4).priors.tolist() == [0.4] * 3
    assert problem.priors.tolist() == [0.1, 0.2, 0.3]


def test_only_possible_errors_need_be_graphlike():
    assert from_text("error(0) D0 D1 D2\nerror(0.1) D0 D1 ^ D2").graphlike_dem().num_errors == 2
    with pytest.raises(InputError, match="flips 3 detectors"):
        from_text("error(0.1) D0 D1 D2").graphlike_dem()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("repeat 1000000000000 {\nerror(0.1) D0\n}", "errors"),
        ("repeat 4294967296 {\n" * 3 + "error(0.1) D0\n" + "}\n" * 3, "errors"),
        (
            "repeat 19000000 {\nerror(0.1) " + " ".join(f"D{d}" for d in range(11)) + "\n}",
            "targets",
        ),
        ("error(0.1) D99999999999", "detectors"),
        ("shift_detectors 4294967296\nerror(0.1) D0", "detectors"),
        ("error(0.1) L4000000", "observables"),
        ("repeat 1 {\n" * 101 + "error(0.1) D0\n" + "}\n" * 101, "deep"),
    ],
    ids=["repeat", "overflow", "targets", "index", "shift", "observable", "nesting"],
)
def test_a_model_past_a_limit_is_refused_before_it_is_expanded(model, message):
    tracemalloc.start()
    try:
        with pytest.raises(TooCostlyError, match=message) as refusal:
            from_text(model)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
    assert isinstance(refusal.value, InputError)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        ("REPEAT 1000000000000 {\nM 0\n}", "targets"),
        ("H 16000000", "qubits"),
        ("M 0\nREPEAT 20000000 {\nDETECTOR rec[-1]\n}", "detectors"),
        ("M 0\nOBSERVABLE_INCLUDE(4000000) rec[-1]", "observables"),
        ("H 0\nM 0\nDETECTOR rec[-1]", "non-deterministic"),
        ("DETECTOR rec[-1]", "no error model"),
    ],
)
def test_an_unusable_circuit_is_refused(circuit, message):
    with pytest.raises(InputError, match=message):
        DecodingProblem.from_circuit(stim.Circuit(circuit))


def test_huge_shifts_that_no_detector_follows_cost_nothing():
    shift = "repeat 1000000000000 {\nshift_detectors 1000000000000\n}\n"
    problem = from_text(f"error(0.1) D0\n{shift}repeat 2 {{\nerror(0.1) L0\n}}")
    assert symptoms(problem) == [{"D0"}, {"L0"}]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DecodingProblem.from_dem("error(0.1) D0"), "not str"),
        (lambda: DecodingProblem.from_circuit(stim.DetectorErrorModel()), "stim.Circuit"),
        (lambda: DecodingProblem.from_check_matrix([[1, 1]], [0.1]), "each of the 2 columns"),
        (lambda: DecodingProblem.from_check_matrix([[1, 1]], [0.1, np.nan]), r"priors\[1\]"),
        (lambda: DecodingProblem.from_check_matrix([[1, 1]], 0.1, [[1]]), "has 1 columns"),
        (lambda: DecodingProblem.from_check_matrix([[1]], 0.1).sources(0), "check matrix"),
        (lambda: from_text("error(0.1) D0").sources(1), "at most 0"),
        (lambda: from_text("error(0.1) D0").network([0, 1]), "1 detectors"),
        (lambda: from_text("error(0.1) D0").network([2]), "0 or 1"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
