import numpy as np
import pytest
import scipy.sparse

from tnbp.engine.parity.columns import Presumption


@pytest.mark.parametrize("shape", [(600,), (1, 600), (5, 600)])
def test_departures_describe_the_same_patterns(shape):
    rng = np.random.default_rng(0)
    priors = rng.choice([0.01, 0.3, 0.5, 0.7, 0.8, 0.99], shape)
    dense = (rng.random((11, 600)) < 0.95).astype(np.uint8)  # sums pass 255
    matrix, presumption = scipy.sparse.csr_matrix(dense), Presumption(priors)
    departures = rng.integers(2, size=(5, 600), dtype=np.uint8)
    found = np.array([True, True, False, True, True])
    patterns = presumption.restore(scipy.sparse.csr_matrix(departures), found).toarray()

    assert (patterns[2] == departures[2]).all()
    syndromes = departures.astype(int) @ dense.T % 2 ^ presumption.parities(matrix)
    assert (patterns.astype(int) @ dense.T % 2 == syndromes)[found].all()
    weights = (departures * presumption.weights).sum(axis=1) + presumption.offset
    expected = (patterns * np.log((1 - priors) / priors)).sum(axis=1)
    np.testing.assert_allclose(weights[found], expected[found])


def test_certain_and_impossible_columns_cannot_depart():
    presumption = Presumption(np.array([0.0, 1.0]))
    assert presumption.weights.tolist() == [np.inf, np.inf]
    assert presumption.offset == 0
    assert presumption.packed_parities(scipy.sparse.identity(2, np.uint8, "csr")).tolist() == [2]


def test_weights_may_lie_beyond_every_probability():
    presumption = Presumption.of_weights(np.array([-2000.0, -np.inf, np.log(4), -np.log(9)]))
    assert presumption.presumed.tolist() == [True, True, False, True]
    np.testing.assert_allclose(presumption.probabilities, [0, 0, 0.2, 0.1])
    assert presumption.offset == -2000 - np.log(9)
