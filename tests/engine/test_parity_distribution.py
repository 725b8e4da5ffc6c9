import numpy as np
import pytest
from hypothesis import given
from oracles.parities import convolved_distribution, listed_distribution, matrices_with_priors

from tnbp import InputError, TooCostlyError
from tnbp.engine.parity.sweep.distribution import parity_distribution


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


def test_bad_input_and_limits():
    with pytest.raises(InputError, match="shape"):
        parity_distribution([[1, 0]], [0.1, 0.1, 0.1])
    with pytest.raises(InputError, match="semiring"):
        parity_distribution([[1]], 0.1, semiring="boolean")
    with pytest.raises(TooCostlyError, match=r"2\^40"):
        parity_distribution(np.eye(40), 0.1)
