"""The laws of each semiring, on elements for which float arithmetic is exact."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tnbp
from tnbp.engine.model.semirings import BUILT_IN, COUNTED

whole = st.integers(-5, 5).map(float)
ELEMENTS = {
    "real": st.builds(complex, whole, whole),
    "log": whole | st.just(-np.inf),
    "max-plus": whole | st.just(-np.inf),
    "min-plus": whole | st.just(np.inf),
    "max-product": whole.map(abs),
    "boolean": st.booleans(),
    "max-plus-count": (st.tuples(whole, st.integers(1, 5)) | st.just((-np.inf, 0))),
}


def assert_same(x, y):
    for field in x.dtype.names or [...]:
        np.testing.assert_allclose(x[field], y[field], atol=1e-12, equal_nan=False)


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=25)
@given(data=st.data())
def test_laws(name, data):
    semiring = BUILT_IN[name]
    dtype = COUNTED if name == "max-plus-count" else None
    x, y, z = (np.array([data.draw(ELEMENTS[name])], dtype) for _ in range(3))
    zero, one = semiring.full(1, semiring.zero), semiring.full(1, semiring.one)
    add, multiply = semiring.add, semiring.multiply
    for operation, neutral in ((add, zero), (multiply, one)):
        assert_same(operation(x, y), operation(y, x))
        assert_same(operation(x, operation(y, z)), operation(operation(x, y), z))
        assert_same(operation(x, neutral), x)
    assert_same(multiply(x, zero), zero)
    assert_same(multiply(x, add(y, z)), add(multiply(x, y), multiply(x, z)))


@pytest.mark.parametrize("semiring", BUILT_IN.values(), ids=repr)
def test_lifting_keeps_products_and_a_pickle_keeps_identity(semiring):
    lift, x, y = semiring.lift, np.array([0, 1, 0.5, 3]), np.array([2, 1, 0, 0.25])
    assert_same(lift(x * y), semiring.multiply(lift(x), lift(y)))
    assert pickle.loads(pickle.dumps(semiring)) is semiring


def test_a_semiring_of_python_objects():
    polynomial = np.polynomial.Polynomial
    semiring = tnbp.Semiring("polynomial", np.add, np.multiply, 0, 1, dtype=object)
    vertex = np.array([1, None], object)
    vertex[1] = polynomial([0, 1])
    edge = [[1, 1], [1, 0]]
    independent_sets = tnbp.einsum("a,b,c,ab,bc->", *[vertex] * 3, edge, edge, semiring=semiring)
    assert independent_sets == polynomial([1, 3, 1])


def test_a_users_semiring_is_not_mistaken_for_its_namesake():
    fake = tnbp.Semiring("real", np.maximum, np.add, -np.inf, 0.0)
    assert tnbp.einsum("a,a->", [1, 2], [3, 4], semiring=fake) == 6
    network = tnbp.Network([tnbp.Factor("a", [0, -1]), tnbp.ParityFactor("abc", 1)])
    np.testing.assert_array_equal(network.contract(fake, "bc"), [[-1, 0], [0, -1]])
