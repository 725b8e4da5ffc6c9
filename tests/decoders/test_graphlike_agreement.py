import numpy as np
import pytest

from tnbp import MapDecoder, MatchingDecoder, codes, noise
from tnbp.experiments.shots import sample_shots


@pytest.mark.parametrize(
    "build",
    [
        lambda: noise.code_capacity(codes.toric_code(7), 0.1),
        lambda: noise.code_capacity(codes.rotated_surface_code(7), 0.08, errors="independent"),
        lambda: noise.phenomenological(
            codes.surface_code(4), 0.03, rounds=4, measurement_rate=0.05
        ),
        lambda: noise.split_and_merge(noise.stim_circuit("rotated-surface", 3, 0.01)).problem,
    ],
)
def test_matching_and_map_agree_in_weight_on_graphlike_noise(build):
    problem = build()
    syndromes = sample_shots(problem, 200, seed=0).syndromes
    exact = MapDecoder(problem, threads=1).decode_batch(syndromes, bit_packed=True)
    matched = MatchingDecoder(problem).decode_batch(syndromes, bit_packed=True)
    assert exact.exact.all()
    assert np.median(exact.weights) > 0
    # PyMatching rounds its weights.
    assert exact.weights == pytest.approx(matched.weights, rel=1e-5)
