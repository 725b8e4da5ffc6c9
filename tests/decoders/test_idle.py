import numpy as np
import pytest
import stim

from tnbp import DecodingProblem
from tnbp.decoders.idle import build_without_idle_detectors
from tnbp.decoders.registry import make_decoder


@pytest.mark.parametrize("name", ["map", "bposd", "matching", "correlated"])
def test_gaps_in_the_detectors_numbers_change_no_answer(name):
    text = "error(0.1) D{0} L0\nerror(0.2) D{0} D{1}\nerror(0.3) D{1}\nerror(0.01) D{0} L0 ^ D{1}"
    small, large = (
        DecodingProblem.from_dem(stim.DetectorErrorModel(text.format(*numbers)))
        for numbers in [(0, 1), (13, 200_002)]
    )
    shots = np.zeros((5, large.num_detectors), np.uint8)
    shots[:4, [13, 200_002]] = [[0, 0], [0, 1], [1, 0], [1, 1]]
    shots[4, 77] = 1
    decoder = build_without_idle_detectors(large, lambda problem: make_decoder(name, problem))
    result = decoder.decode_batch(shots)
    expected = make_decoder(name, small).decode_batch(shots[:4, [13, 200_002]])
    np.testing.assert_array_equal(result.observables[:4], expected.observables)
    assert result.feasible.tolist() == [True] * 4 + [False]
    assert decoder._inner.problem.num_detectors == 2
