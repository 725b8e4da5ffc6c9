import pickle

import numpy as np
import pymatching
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from oracles.bp_osd import errors_with_syndrome, surface_circuit

from tnbp.decoders.matching import MatchingDecoder
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def decoder_of(model, correlated=False):
    dem = stim.DetectorErrorModel(model.replace(";", "\n"))
    return MatchingDecoder(DecodingProblem.from_dem(dem), correlated=correlated)


@given(st.integers(0, 10**6))
def test_on_a_graph_it_finds_a_most_probable_error(seed):
    rng = np.random.default_rng(seed)
    checks = np.zeros((5, 8), np.uint8)
    for column in checks.T:
        column[rng.choice(5, rng.integers(0, 3), replace=False)] = 1
    priors = rng.choice([0, 0.05, 0.1, 0.2, 0.5, 0.7, 1], 8)
    syndromes = np.vstack(
        [(rng.random((4, 8)) < priors) @ checks.T % 2, rng.integers(0, 2, (4, 5))]
    )
    result = MatchingDecoder(DecodingProblem.from_check_matrix(checks, priors)).decode_batch(
        syndromes
    )
    uncertain = (priors > 0) & (priors < 1)
    for shot, error in enumerate(result.errors.toarray()):
        errors = errors_with_syndrome(checks, syndromes[shot])
        best = np.where(errors, priors, 1 - priors).prod(axis=1).max(initial=0)
        assert result.feasible[shot] == (best > 0)
        if best > 0:
            np.testing.assert_array_equal(checks @ error % 2, syndromes[shot])
            assert np.where(error, priors, 1 - priors).prod() == pytest.approx(best)
            weight = error[uncertain] @ np.log(1 / priors[uncertain] - 1)
            assert result.weights[shot] == pytest.approx(weight, abs=1e-5)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_circuit_gives_what_pymatching_gives(correlated):
    circuit = surface_circuit(5, 0.008)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(1000)
    dem = circuit.detector_error_model(decompose_errors=True)
    peer = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
    expected = peer.decode_batch(syndromes, enable_correlations=correlated)
    for problem in (DecodingProblem.from_circuit(circuit), DecodingProblem.from_dem(dem)):
        decoder = pickle.loads(pickle.dumps(MatchingDecoder(problem, correlated=correlated)))
        result = decoder.decode_batch(syndromes)
        np.testing.assert_array_equal(result.observables, expected)
        assert result.feasible.all()
        assert result.weights is None


@pytest.mark.parametrize(
    ("model", "syndrome", "prediction"),
    [
        ("error(0.1) D0 L0; error(0.2) D0", [1], [0]),
        ("error(0.1) D0; error(0.1) D0; error(0.15) D0 L0", [1], [0]),
        ("error(0.1) D0 D0 D1", [0, 1], []),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 0, 1], [1]),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 1, 0], None),
        ("error[a ^ b](0.1) D0 D1 ^ D2 D3 L0", [1, 1, 1, 1], [1]),
        ("error(0.1) D0 D1 ^ D2 D3 L0", [1, 1, 0, 0], None),
        ("error(0.1) D0; error(0.9) L0", [0], [1]),
        ("error(1) D0 L0; error(0.1) D0", [0], [1]),
        ("error(0) D0", [1], None),
        ("error(0.5) D0 L0", [1], [1]),
        ("error(0.1) D0 L70", [1], [0] * 70 + [1]),
        ("error(0.1) D0; detector D5; logical_observable L1", [1, 0, 0, 0, 0, 0], [0, 0]),
        ("error(0.1) D0; detector D5", [0, 0, 0, 0, 0, 1], None),
        ("", [], []),
        (
            "error(0.2) D0 D0 D1 L0; error(0.1) D0 D1 ^ D2 D3; error(0.01) D0; error(0.01) D2",
            [0, 1, 0, 0],
            [1],
        ),
        ("error(0.1) D0 ^ L0; error(0.1) D1 D1 ^ D2 L1", [0, 0, 1], [0, 1]),
        ("error(0.9) D0 D1 ^ D2 D3 L0", [1, 1, 1, 1], [1]),
        ("error(0.9) D0 D1 ^ D2 D3 L0", [0, 0, 0, 0], [0]),
        ("error(1e-320) D0 L0; error(0.1) D1", [1, 0], [1]),
        (
            "repeat 2 {; repeat 0 {; }; error(0.1) D0 D1 ^ D2 L0; shift_detectors 3; }",
            [0, 0, 0, 1, 1, 1],
            [1],
        ),
    ],
)
@pytest.mark.parametrize("correlated", [False, True])
def test_awkward_models(model, syndrome, prediction, correlated):
    decoder = decoder_of(model, correlated)
    result = decoder.decode(syndrome)
    assert result.feasible[0] == (prediction is not None)
    assert prediction is None or result.observables[0].tolist() == prediction
    assert decoder.decode_batch([]).observables.shape == (0, decoder.problem.num_observables)


def test_a_model_that_is_not_graphlike_says_why():
    with pytest.raises(InputError, match="not graphlike: an error flips 4 detectors"):
        decoder_of("error(0.1) D0 D1 D2 D3 L0")


@pytest.mark.parametrize("likely", [False, True])
def test_correlations_favour_the_other_half_of_a_fault(likely):
    fault = f"error({0.95 if likely else 0.05}) D0 D1 ^ D2 D3 L0"
    model = f"{fault}; error(0.01) D0 D1; error(0.25) D2; error(0.25) D3"
    syndrome = [not likely] * 4
    assert decoder_of(model).decode(syndrome).observables[0, 0] == likely
    assert decoder_of(model, correlated=True).decode(syndrome).observables[0, 0] != likely


def test_detectors_linked_to_no_observable_still_decide_feasibility():
    decoder = decoder_of("error(0.1) D0 L0 ^ D2 D3; error(0.1) D0 D1; error(0.1) D2 D3")
    result = decoder.decode_batch([[0, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 0]])
    assert result.feasible.tolist() == [True, True, False]
    assert result.observables[:2, 0].tolist() == [True, False]
