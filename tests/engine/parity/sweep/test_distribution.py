import numpy as np
import pytest
from hypothesis import given
from oracles.parities import convolved_distribution, listed_distribution, matrices_with_priors

from tnbp import Factor, Network, ParityFactor, TooCostlyError


def parity_distribution(matrix, probabilities, semiring="real"):
    """The sweep with every row left open, where row i is bit i of a position."""
    priors = np.full(matrix.shape[1], probabilities)
    factors = [Factor([column], [1 - prior, prior]) for column, prior in enumerate(priors)]
    factors += [ParityFactor([*np.flatnonzero(row), -1 - at]) for at, row in enumerate(matrix)]
    return Network(factors).contract(semiring, range(-len(matrix), 0), strategy="sweep").ravel()


@pytest.mark.parametrize(("semiring", "combine"), [("real", np.add), ("max-product", np.maximum)])
@given(matrices_with_priors(max_rows=10))
def test_equals_the_list_of_all_patterns(semiring, combine, case):
    found = parity_distribution(*case, semiring=semiring)
    np.testing.assert_allclose(found, listed_distribution(*case, combine), rtol=1e-12)


def test_a_wide_table_equals_one_convolution_a_column():
    random = np.random.default_rng(0)
    matrix, priors = random.integers(2, size=(18, 30)), random.uniform(0.01, 0.9, 30)
    expected = convolved_distribution(matrix, priors)
    np.testing.assert_allclose(parity_distribution(matrix, priors), expected, rtol=1e-12)


def test_thousands_of_fair_columns_do_not_overflow():
    matrix = np.random.default_rng(0).integers(2, size=(5, 3000))
    np.testing.assert_allclose(parity_distribution(matrix, 0.5), 1 / 32, rtol=1e-11)


def test_too_many_open_rows_are_refused():
    with pytest.raises(TooCostlyError, match="fewer open"):
        parity_distribution(np.eye(40), 0.1)
