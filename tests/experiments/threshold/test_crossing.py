import numpy as np
import pytest
from scipy import special, stats

from tnbp.experiments.threshold.crossing import estimate_crossing

DISTANCES = np.array([5, 9, 13])
LENGTHS = 2 * DISTANCES**2
RATES = np.linspace(0.08, 0.12, 7)


def curves(threshold):
    """Finite-size scaling about a known threshold, saturating at 3/4 as two logical qubits do."""
    return 0.75 * special.ndtr(-0.4 + 6 * (RATES - threshold) * DISTANCES[:, None] ** (2 / 3))


def estimate(probabilities, shots, rng):
    counts = np.full(probabilities.shape, shots)
    return estimate_crossing(LENGTHS, RATES, rng.binomial(counts, probabilities), counts)


@pytest.mark.parametrize("shots", [1_000, 100_000])
def test_two_standard_errors_cover_the_true_threshold(shots):
    rng = np.random.default_rng(0)
    found = [estimate(curves(0.103), shots, rng) for _ in range(300)]
    scores = np.array([(one.rate - 0.103) / one.standard_error for one in found if one])
    assert len(scores) > 285
    assert 0.93 < np.mean(np.abs(scores) < 2) < 0.995


# Matching on rotated surface codes of distance 3, 5 and 7, from 250,000 shots a point.
SURFACE = [
    [0.05048, 0.08305, 0.11998, 0.15825, 0.19862],
    [0.03860, 0.07636, 0.12474, 0.17635, 0.23166],
    [0.02940, 0.07089, 0.12694, 0.19201, 0.25732],
]
VOTERS = np.array([[3], [7], [15]])
WIDE = np.array([0.1, 0.2, 0.3, 0.42, 0.55, 0.7])


@pytest.mark.parametrize("shots", [500, 2_000, 100_000])
@pytest.mark.parametrize(
    ("lengths", "rates", "probabilities", "truth"),
    [
        ([9, 25, 49], [0.06, 0.08, 0.1, 0.12, 0.14], SURFACE, 0.0933),
        (VOTERS[:, 0], WIDE, stats.binom.sf(VOTERS // 2, VOTERS, WIDE), 0.5),
    ],
)
def test_the_interval_covers_shallow_and_sparse_crossings(
    lengths, rates, probabilities, truth, shots
):
    rng, counts = np.random.default_rng(3), np.full(np.shape(probabilities), shots)
    draws = (rng.binomial(counts, probabilities) for _ in range(400))
    found = [one for draw in draws if (one := estimate_crossing(lengths, rates, draw, counts))]
    assert len(found) > 120
    assert 0.92 < np.mean([one.interval[0] < truth < one.interval[1] for one in found]) < 0.995
    assert np.mean([abs(one.rate - truth) > 3 * one.standard_error for one in found]) < 0.012


@pytest.mark.parametrize("threshold", [0.06, 0.14])
def test_a_crossing_outside_the_rates_is_not_reported(threshold):
    rng = np.random.default_rng(1)
    assert not any(estimate(curves(threshold), 2_000, rng) for _ in range(50))


def test_noise_on_equal_curves_is_rarely_taken_for_a_crossing():
    rng = np.random.default_rng(2)
    assert sum(bool(estimate(np.full((3, 7), 0.2), 2_000, rng)) for _ in range(300)) <= 9


def test_data_without_a_trend_to_fit():
    shots = np.full((3, 7), 100)
    assert estimate_crossing(LENGTHS, RATES, 0 * shots, shots) is None
    assert estimate_crossing(LENGTHS, RATES, shots, shots) is None
    assert estimate_crossing(LENGTHS[:1], RATES, shots[:1] // 2, shots[:1]) is None
    assert estimate_crossing(LENGTHS, [], shots[:, :0], shots[:, :0]) is None
