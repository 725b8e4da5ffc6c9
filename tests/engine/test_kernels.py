"""Each kernel against the broadcast product, on shapes that cross its tiles and blocks."""

import numpy as np
import pytest
from scipy.special import logsumexp

import tnbp
from tnbp.engine.arithmetic.kernels import dispatch
from tnbp.engine.arithmetic.kernels.operations import MaxPlus, SumProduct
from tnbp.engine.model.step import make_step

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _short_calls(monkeypatch):
    for name in ("_NEST_PAIRS_PER_CALL", "_BLOCK_PAIRS_PER_CALL", "_BLAS_PAIRS_PER_CALL"):
        monkeypatch.setattr(dispatch, name, 5000)


@pytest.mark.parametrize("seed", range(30))
def test_steps_in_any_layout(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.permutation([2, 2, 2, 3, 3, 5, rng.choice([7, 37, 300, 1100])]).tolist()
    roles = rng.choice(["batch", "row", "row", "column", "term", "term"], len(sizes))

    def layout(*kinds):
        return tuple(rng.permutation(np.flatnonzero(np.isin(roles, kinds))).tolist())

    left, right = layout("batch", "row", "term"), layout("batch", "column", "term")
    summed = tuple(index for index in left if roles[index] == "term")
    step = make_step(
        left, right, summed, sizes, layout("batch", "row", "column") if seed % 2 else None
    )
    x, y = (rng.integers(1, 50, [sizes[i] for i in side]) * 1.0 for side in (left, right))
    products = np.einsum(x, left, y, right, step.result + summed).reshape(step.size, step.terms)
    for variant in (step, step._replace(matrices=None)):
        found = dispatch.contract_step(SumProduct(), variant, x.ravel(), y.ravel(), 2)
        np.testing.assert_array_equal(found, products.sum(axis=1))
        logs = np.log(x).ravel(), np.log(y).ravel()
        best, choices = dispatch.maximise_step(MaxPlus(), variant, *logs, 2)
        np.testing.assert_allclose(np.exp(best), products.max(axis=1))
        np.testing.assert_array_equal(products[range(step.size), choices], products.max(axis=1))


@pytest.mark.parametrize("shape", [(2, 131, 19, 515), (1, 37, 530, 21), (3, 64, 16, 32)])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_blocked_product(shape, transposed):
    batch, rows, terms, columns = shape
    x, y = RNG.normal(size=(batch, rows, terms)), RNG.normal(size=(batch, terms, columns))
    x[:, 3], y[y > 1] = -np.inf, -np.inf
    sums = x[..., None] + y[:, None]
    layouts = ((0, 2, 1), (0, 3, 2)) if transposed else ((0, 1, 2), (0, 2, 3))
    step = make_step(*layouts, (2,), shape)
    assert step.matrices
    flat = [(side.mT if transposed else side).ravel() for side in (x, y)]
    best, choices = dispatch.maximise_step(MaxPlus(), step, *flat, 2)
    np.testing.assert_array_equal(best, sums.max(axis=2).ravel())
    np.testing.assert_array_equal(choices, sums.argmax(axis=2).ravel())
    single = tnbp.einsum("nab,nbc->nac", np.float32(x), np.float32(y), semiring="max-plus")
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, sums.max(axis=2), atol=1e-5)


@pytest.mark.parametrize("spread", [1, 60, 3000])
@pytest.mark.parametrize("offsets", [0, 5000])
def test_log_products_are_accurate_at_any_range(spread, offsets):
    x = spread * RNG.normal(size=(40, 50)) + offsets * RNG.normal(size=(40, 1))
    y = spread * RNG.normal(size=(50, 30)) - 1e4
    x[2], y[:, 5], y[7] = -np.inf, -np.inf, -np.inf
    found = tnbp.einsum("ab,bc->ca", x, y, semiring="log")
    np.testing.assert_allclose(found.T, logsumexp(x[..., None] + y, axis=1), rtol=0, atol=1e-9)


@pytest.mark.parametrize(("terms", "run"), [(1, 16), (2, 100), (20, 1500), (40, 17)])
def test_thin_steps_with_a_contiguous_run(terms, run):
    x, y = RNG.normal(size=(3, terms, run)), RNG.normal(size=(terms, 2))
    x[1, :, :3] = -np.inf
    step = make_step((0, 1, 2), (1, 3), (1,), (3, terms, run, 2), (0, 3, 2))._replace(matrices=None)
    sums = x[:, None] + y.T[..., None]
    best, choices = dispatch.maximise_step(MaxPlus(), step, x.ravel(), y.ravel(), 2)
    np.testing.assert_array_equal(best, sums.max(axis=2).ravel())
    np.testing.assert_array_equal(choices, sums.argmax(axis=2).ravel())
    total = dispatch.contract_step(SumProduct(), step, np.exp(x).ravel(), np.exp(y).ravel(), 2)
    np.testing.assert_allclose(total, np.exp(sums).sum(axis=2).ravel())
