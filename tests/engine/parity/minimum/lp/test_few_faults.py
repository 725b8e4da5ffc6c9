import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import lightest_table, packed, seeds, two_sectors

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.lp import shot_loop
from tnbp.engine.parity.minimum.solver import MinimumSolver


def pairs_of(checks, random):
    """Syndromes of two mechanisms, as numbers."""
    masks = (1 << np.arange(len(checks))) @ checks
    return random.choice(masks, 200) ^ random.choice(masks, 200)


def assert_lightest(checks, weights, syndromes):
    solver = MinimumSolver(scipy.sparse.csr_matrix(checks), weights)
    minima = solver.solve(packed(syndromes, len(checks)))
    assert minima.proved.all()
    assert minima.weights == pytest.approx(lightest_table(checks, weights)[syndromes], abs=1e-6)
    parities = (minima.errors @ checks.T) % 2 @ (1 << np.arange(len(checks)))
    assert np.array_equal(parities, syndromes * minima.found)
    return minima


@settings(max_examples=40, deadline=None)
@given(seeds, st.sampled_from([0.0, 0.5, 1.0]), st.booleans())
def test_two_faults_may_be_outweighed_by_more(seed, spread, has_sides):
    random = np.random.default_rng(seed)
    checks = two_sectors(random)[0] if has_sides else 1 * (random.random((11, 54)) < 0.3)
    checks[:, -1] = checks[:, -2]
    weights = 1 + spread * random.choice([0, 0.1, 0.7, 2], 54)
    weights[random.integers(54, size=2)] = np.inf
    assert_lightest(checks, weights, pairs_of(checks, random))


def test_it_takes_less_work_than_the_relaxation(monkeypatch):
    random = np.random.default_rng(0)
    checks, weights = 1 * (random.random((14, 150)) < 0.3), random.uniform(4, 7, 150)
    syndromes = pairs_of(checks, random)
    work = assert_lightest(checks, weights, syndromes).work.sum()
    monkeypatch.setattr(tuning, "ENUMERATION_WORK", 0)
    assert assert_lightest(checks, weights, syndromes).work.sum() > 3 * work


def test_keys_that_collide_prove_nothing(monkeypatch):
    def with_short_keys(model, make=shot_loop.new_fault_search):
        search = make(model)
        for words in (search.words, search.keys):
            words &= len(search.bucket_starts) - 2
        return search

    monkeypatch.setattr(shot_loop, "new_fault_search", with_short_keys)
    random = np.random.default_rng(0)
    checks, weights = 1 * (random.random((18, 60)) < 0.3), random.uniform(4, 7, 60)
    assert_lightest(checks, weights, pairs_of(checks, random))
