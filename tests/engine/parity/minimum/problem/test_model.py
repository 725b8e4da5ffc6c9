import numpy as np
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import lightest_table, packed, relaxed, seeds, two_sectors

from tnbp.engine.parity.minimum.solver import MinimumSolver


def test_a_mechanism_leaves_its_group_unless_it_is_heavier_than_its_rest():
    checks, weights = two_sectors(np.random.default_rng(1))
    weights[-1] = 0.5
    model = relaxed(checks, weights, np.zeros(len(checks), int)).lp.model
    assert np.array_equal(model.sides[:-1], model.shared[:-1])
    assert model.shared[-1].all() and not np.isin(model.sides[-1], model.shared).any()


@settings(max_examples=40)
@given(seeds, st.sampled_from(["usual", "shuffled", "tied", "erased"]))
def test_groups_keep_the_optimum_for_any_weights_of_each_shot(seed, kind):
    random = np.random.default_rng(seed)
    checks, usual = two_sectors(random, rows=6)
    weights = {
        "usual": lambda: usual * random.uniform(0.9, 1.1, len(usual)),
        "shuffled": lambda: random.uniform(0.1, 5, len(usual)),
        "tied": lambda: random.integers(1, 4, len(usual)).astype(float),
        "erased": lambda: usual * random.choice([0, 1, 1, np.inf], len(usual)),
    }[kind]
    rows, picked = np.array([weights() for _ in range(8)]), random.integers(2**12, size=8)
    strategy = MinimumSolver(scipy.sparse.csr_matrix(checks), usual)
    minima = strategy.solve(packed(picked, 12), weights=rows)
    expected = [lightest_table(checks, row)[own] for row, own in zip(rows, picked, strict=True)]
    assert minima.proved.all()
    np.testing.assert_allclose(minima.weights, expected, atol=1e-7)
