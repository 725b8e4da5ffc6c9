import numpy as np
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import lightest_table, packed, seeds, two_sectors

from tnbp.engine.parity.minimum.solver import MinimumSolver


@settings(max_examples=25)
@given(seeds, st.sampled_from([0, 20_000, 10**9]))
def test_gaps_over_several_outputs_share_one_relaxation(seed, budget):
    random = np.random.default_rng(seed)
    rows, weights = two_sectors(random, rows=6)
    rows = rows[[0, 1, 2, 3, 6, 7, 8, 9, 10, 4, 5, 11]]
    by_class = np.sort(lightest_table(rows, weights).reshape(8, -1), axis=0)
    picked = random.choice(np.flatnonzero(by_class[0] < np.inf), 6)
    checks, outputs = map(scipy.sparse.csr_matrix, (rows[:9], rows[9:]))
    strategy = MinimumSolver(checks, weights, outputs=outputs, gap_cap=4.0)
    minima = strategy.solve(packed(picked, 9), budget=budget)
    expected = np.minimum(by_class[1, picked] - by_class[0, picked], 4.0)
    assert minima.gaps_proved.all() or budget < 10**9
    assert np.all((minima.gaps <= expected + 1e-6)[minima.proved])
    np.testing.assert_allclose(
        minima.gaps[minima.gaps_proved], expected[minima.gaps_proved], atol=1e-6
    )
