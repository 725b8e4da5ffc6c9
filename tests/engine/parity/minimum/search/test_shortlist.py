import numpy as np
import pytest
import scipy.sparse
from oracles.minimum import NEVER, lightest_table, two_sectors

import tnbp
from benchmarks.workloads import plant_errors
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.search.heuristics import Heuristics
from tnbp.engine.parity.minimum.search.incumbent import Incumbent
from tnbp.engine.parity.minimum.search.shortlist import Shortlist


@pytest.mark.parametrize("seed", range(5))
def test_the_sides_fill_an_empty_list(seed):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random)
    matrix = scipy.sparse.csr_matrix(checks)
    heuristics = Heuristics(matrix, split_into_parts(matrix, np.repeat([0, 1], 7)))
    syndrome = checks[:, [1, 20, 30]].sum(axis=1, dtype=np.int64) % 2
    shortlist = Shortlist(heuristics, syndrome[np.newaxis], weights, NEVER)
    shortlist.add_runs(heuristics.min_sum.by_side(0.0 * heuristics.min_sum.new_usage()))
    assert shortlist.search(64, 0, None) is None and shortlist.doubts(None)
    found = shortlist.search(64, 64, None)
    assert np.array_equal(checks[:, found].sum(axis=1) % 2, syndrome)
    least = lightest_table(checks, weights)[syndrome @ (1 << np.arange(14))]
    assert weights[found].sum() <= 1.5 * least


def test_it_beats_planted_errors_that_min_sum_does_not(monkeypatch):
    monkeypatch.setattr(tuning, "CHEAP_BEAM", 0)
    monkeypatch.setattr(tuning, "THOROUGH_SHARE", 0)
    problem = tnbp.DecodingProblem.from_circuit(tnbp.noise.bicycle_circuit(72, 0.007, rounds=3))
    checks, weights = problem.check_matrix, mechanism_weights(problem.priors)
    heuristics = Heuristics(checks, split_into_parts(checks))
    syndromes, _, planted = plant_errors(problem, 30, seed=0)
    packed = np.packbits(syndromes, axis=1, bitorder="little")
    alone = heuristics.min_sum.lightest(packed, weights, runs=16, iterations=40)
    missed, heavier = np.sum(~alone.solved | (alone.errors @ weights > planted + 1e-6)), 0
    for syndrome, weight in zip(syndromes, planted, strict=True):
        incumbent = Incumbent(heuristics, syndrome, weights, 10**8, NEVER)
        incumbent.find_thoroughly()
        assert np.array_equal(checks[:, incumbent.mechanisms].sum(axis=1).A1 % 2, syndrome)
        heavier += weights[incumbent.mechanisms].sum() > weight + 1e-6
    assert missed >= 4 and heavier <= missed / 3
