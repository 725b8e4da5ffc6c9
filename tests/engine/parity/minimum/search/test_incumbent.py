import numpy as np
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import NEVER, lightest_table, seeds

from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.search.heuristics import Heuristics
from tnbp.engine.parity.minimum.search.incumbent import Incumbent


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seeds, st.sampled_from([0, 10**8]), st.sampled_from([1e-6, 1.0, 1e4]), st.booleans())
def test_the_heuristics_find_a_valid_error_wherever_one_exists(seed, budget, scale, has_min_sum):
    random = np.random.default_rng(seed)
    checks = (random.random((7, 12)) < 0.3).astype(np.uint8)
    weights, matrix = (
        scale * random.choice([0, 1, 2.5, np.inf], 12),
        scipy.sparse.csr_matrix(checks),
    )
    heuristics = Heuristics(matrix, split_into_parts(matrix) if has_min_sum else None)
    table = lightest_table(checks, weights)
    for syndrome in random.integers(len(table), size=4):
        parities = (syndrome >> np.arange(7) & 1).astype(np.int8)
        incumbent, last = Incumbent(heuristics, parities, weights, budget, NEVER), np.inf
        for find in (lambda i: i.find(0), Incumbent.find_thoroughly):
            find(incumbent)
            found = incumbent.mechanisms
            assert (found is None) == incumbent.is_impossible == (table[syndrome] == np.inf)
            if found is not None:
                assert np.array_equal(checks[:, found].sum(axis=1) % 2, parities)
                assert weights[found].sum() <= last and weights[found].sum() < np.inf
                last = weights[found].sum()
