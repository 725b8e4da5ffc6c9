import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from oracles.minimum import lightest_table, packed, seeds

import tnbp
from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.solver import MinimumSolver


@settings(max_examples=30)
@given(seeds)
def test_gaps_of_blocks_equal_the_dense_table(seed):
    random = np.random.default_rng(seed)
    rows = scipy.linalg.block_diag(*(random.random((3, 4, 5)) < 0.45)).astype(np.uint8)
    rows = rows[random.permutation(12)][:, random.permutation(15)]
    weights = random.uniform(-1, 4, (6, 15))
    checks, outputs = map(scipy.sparse.csr_matrix, (rows[:9], rows[9:]))
    picked = (1 << np.arange(9)) @ (checks @ random.integers(2, size=(15, 6)) % 2)
    picked[0] = random.integers(2**9)  # which no error may have
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "BLOCK_ENTRIES", 4)
        solver = MinimumSolver(checks, weights[0], outputs=outputs, gap_cap=4.0)
        minima = solver.solve(packed(picked, 9), weights=weights)
    assert len(solver._blocks) > 1 and minima.proved.all()
    errors = minima.errors.toarray()
    assert np.array_equal(errors @ rows[9:].T % 2, minima.outputs)
    for shot, syndrome in enumerate(picked):
        best, rival = np.sort(lightest_table(rows, weights[shot]).reshape(8, -1)[:, syndrome])[:2]
        assert minima.found[shot] == minima.gaps_proved[shot] == (best < np.inf)
        assert minima.weights[shot] == pytest.approx(best)
        if best < np.inf:
            assert errors[shot] @ weights[shot] == pytest.approx(best)
            assert rows[:9] @ errors[shot] % 2 @ (1 << np.arange(9)) == syndrome
            assert minima.gaps[shot] == pytest.approx(min(rival - best, 4.0), abs=1e-6)
        else:
            assert not errors[shot].any()


def test_each_of_many_codes_pays_for_a_block_of_bounded_size():
    one = tnbp.noise.code_capacity(tnbp.codes.rotated_surface_code(3), 0.02)
    sizes = []
    for copies in (200, 2000):
        checks, outputs = (
            scipy.sparse.block_diag([matrix] * copies, "csr")
            for matrix in (one.check_matrix, one.observables)
        )
        solver = MinimumSolver(checks, np.ones(checks.shape[1]), outputs=outputs, gap_cap=6)
        assert not any(own._blocks for _, own in solver._blocks)
        sizes.append(max(len(block.columns) for block, _ in solver._blocks))
    assert sizes[1] < 1.1 * sizes[0]
