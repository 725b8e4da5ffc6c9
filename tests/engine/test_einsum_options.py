"""The arguments that users of numpy and opt_einsum bring along."""

import numpy as np
import opt_einsum
import pytest
import scipy.sparse

import tnbp
from contraction_orders import PathOptimizer

EQUATION = "ab,bc,cd,de->ae"
RNG = np.random.default_rng(0)
ARRAYS = [RNG.random(shape) for shape in [(2, 5), (5, 3), (3, 7), (7, 1)]]


@pytest.mark.parametrize("options", [{}, {"dtype": np.int8}, {"dtype": np.float32}])
def test_booleans_and_types_are_as_in_numpy(options):
    arrays = [array < 0.6 for array in ARRAYS]
    found, expected = (f(EQUATION, *arrays, **options) for f in (tnbp.einsum, np.einsum))
    assert found.dtype == expected.dtype
    np.testing.assert_array_equal(found, expected)


def test_out_is_filled_and_returned():
    for arrays in (ARRAYS, [array < 0.6 for array in ARRAYS]):
        out = np.zeros((2, 1))
        assert tnbp.einsum(EQUATION, *arrays, out=out) is out
        np.testing.assert_allclose(out, np.einsum(EQUATION, *arrays, out=np.zeros((2, 1))))
    assert tnbp.einsum("ab->ba", ARRAYS[0], order="F").flags.f_contiguous


@pytest.mark.parametrize("name", ["path", "optimize"])
def test_every_form_of_order_is_taken(name):
    path, info = opt_einsum.contract_path(EQUATION, *ARRAYS, optimize="greedy")
    orders = [
        True,
        False,
        "auto",
        "optimal",
        ("greedy", 100),
        PathOptimizer(),
        opt_einsum.paths.dynamic_programming,
    ]
    for order in [*orders, np.einsum_path(EQUATION, *ARRAYS)[0]]:
        found = tnbp.einsum(EQUATION, *ARRAYS, **{name: order})
        np.testing.assert_allclose(found, np.einsum(EQUATION, *ARRAYS))
    for order in (path, info, "greedy"):
        plan = tnbp.compile_einsum(EQUATION, *[x.shape for x in ARRAYS], **{name: order})
        assert [*map(sorted, plan.path)] == [*map(sorted, path)]


def test_a_cotengra_tree_or_optimiser_gives_the_order():
    cotengra = pytest.importorskip("cotengra")
    shapes, path = [x.shape for x in ARRAYS], [(0, 3), (0, 1), (0, 1)]
    tree = cotengra.einsum_tree(EQUATION, *shapes, optimize=path)
    flops = [
        tnbp.compile_einsum(EQUATION, *shapes, path=order).flops for order in (tree, path, None)
    ]
    assert flops[0] == flops[1] > flops[2]
    found = tnbp.einsum(EQUATION, *ARRAYS, optimize=cotengra.GreedyOptimizer())
    np.testing.assert_allclose(found, np.einsum(EQUATION, *ARRAYS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "fastest"}, "names no search"),
        ({"path": 3}, "cannot follow"),
        ({"path": "greedy", "optimize": True}, "give one"),
        ({"dtype": int}, "operand 0 cannot become"),
        ({"out": np.zeros(2)}, "out has shape"),
        ({"out": np.zeros((2, 1), int)}, "the result cannot become"),
        ({"out": [0, 0]}, "out must be an array"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tnbp.InputError, match=message):
        tnbp.einsum(EQUATION, *ARRAYS, **options)


def test_a_sparse_table_is_named():
    with pytest.raises(tnbp.InputError, match="operand 1 is sparse"):
        tnbp.einsum("a,ab->", [1, 2], scipy.sparse.eye(2))
    with pytest.raises(tnbp.InputError, match="is sparse"):
        tnbp.Factor("ab", scipy.sparse.csr_array(np.eye(2)))


@pytest.mark.parametrize(("size", "path"), [(3, [2, 2]), (10, [3])])
def test_the_output_does_not_count_against_the_memory_limit_of_opt_einsum(size, path):
    vectors = RNG.random((3, size))
    options = {"optimize": PathOptimizer(), "memory_limit": 10}
    assert [*map(len, opt_einsum.contract_path("a,b,c->abc", *vectors, **options)[0])] == path
    found = opt_einsum.contract("a,b,c->abc", *vectors, **options)
    np.testing.assert_allclose(found, np.einsum("a,b,c->abc", *vectors))
