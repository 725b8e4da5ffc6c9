"""Shots of a model with no observables are scored by their errors."""

import numpy as np
import pytest
import stim
from scipy import stats

import tnbp
from tnbp.experiments.shots import failed_shots, sample_shots

HAMMING = tnbp.DecodingProblem.from_check_matrix(tnbp.codes.hamming_code(4).check_matrix, 0.05)


def test_a_perfect_code_fails_exactly_where_two_or_more_bits_flip():
    syndromes, truth = sample_shots(HAMMING, 2000, seed=1)
    result = tnbp.MapDecoder(HAMMING).decode_batch(syndromes, bit_packed=True)
    expected = np.bitwise_count(truth).sum(axis=1) > 1
    assert 0 < expected.sum() < 2000
    assert np.array_equal(failed_shots(result, truth), expected)


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (HAMMING, stats.binom.sf(1, 15, 0.05)),
        (
            stim.Circuit(
                "X_ERROR(0.2) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]"
            ),
            stats.binom.sf(1, 3, 0.2),
        ),
    ],
)
def test_compare_counts_block_errors(model, rate):
    comparison = tnbp.compare(model, shots=4000, decoders="map,ml")
    assert comparison.decoders["map"].rate == pytest.approx(rate, abs=0.025)
    assert "returns no errors" in comparison.absent["ml"]
    assert comparison.scored == "errors"
    assert "not the one sampled" in str(comparison)


def test_recorded_shots_without_observables_show_no_failure_rate():
    problem = tnbp.DecodingProblem.from_check_matrix([[1, 1], [1, 1]], 0.1)
    recorded = tnbp.RecordedShots([[0, 0], [1, 1], [0, 1]])
    comparison = tnbp.compare(problem, recorded=recorded, decoders="map,bposd")
    assert (comparison.scored, comparison.decoders["map"].failures) == ("syndromes", 1)
    assert "failures" not in str(comparison).splitlines()[0]
    assert "cannot be counted" in str(comparison)


def test_detectors_that_cannot_fire_stay_in_their_places():
    dem = stim.DetectorErrorModel("error(0.5) D3 D18 L0\ndetector D25")
    syndromes, flips = sample_shots(tnbp.DecodingProblem.from_dem(dem), 40, seed=0)
    assert flips.any()
    assert np.array_equal(syndromes, flips * np.array([8, 0, 4, 0]))
