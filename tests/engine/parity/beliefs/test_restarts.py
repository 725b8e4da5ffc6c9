import numpy as np
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import NEVER, lightest_table, seeds

from tnbp.engine.parity.beliefs.restarts import Restarts


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seeds, st.sampled_from([1, 16, 50]), st.sampled_from([1e-6, 1.0, 1e4]))
def test_restarts_find_a_valid_error_wherever_one_exists(seed, runs, scale):
    random = np.random.default_rng(seed)
    checks = (random.random((7, 12)) < 0.3).astype(np.uint8)
    weights = scale * random.choice([0, 1, 2.5, np.inf], 12)
    table, restarts = lightest_table(checks, weights), Restarts(scipy.sparse.csr_matrix(checks))
    for syndrome in random.integers(len(table), size=8):
        parities = (syndrome >> np.arange(7) & 1).astype(np.int8)
        found = restarts.lightest(parities, weights, runs, seed, NEVER)
        assert (found is None) == (table[syndrome] == np.inf)
        if found is not None:
            assert np.array_equal(checks[:, found].sum(axis=1) % 2, parities)
            assert weights[found].sum() < np.inf
