import math

import numpy as np
import pytest
from oracles.bp_osd import exact_marginals, textbook_bp

from tnbp import codes, noise
from tnbp.codes.tanner_absorbing import AbsorbingSet, absorbing_sets
from tnbp.engine.planning.limits import Limits
from tnbp.experiments.diagnostics.beliefs import trace_beliefs
from tnbp.experiments.diagnostics.floor import error_floor
from tnbp.experiments.diagnostics.run import inspect_problem
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def toric(distance, rate):
    return noise.code_capacity(codes.toric_code(distance), rate)


def test_the_floor_of_a_repetition_code_is_the_chance_of_a_majority():
    problem = noise.code_capacity(codes.repetition_code(5), 0.1)
    floor = error_floor(problem, absorbing_sets(problem.check_matrix))
    expected = sum(math.comb(5, k) * 0.1**k * 0.9 ** (5 - k) for k in (3, 4, 5))
    assert floor.probability == pytest.approx(expected)
    assert (floor.patterns, floor.complete) == (31, True)


def test_the_toric_floor_is_set_by_half_stabilisers():
    problem = toric(5, 1e-4)
    sets = absorbing_sets(problem.check_matrix, 4)
    floor = error_floor(problem, sets)
    assert floor.probability == pytest.approx(25 * math.comb(4, 2) * 1e-8, rel=0.01)
    cut = error_floor(problem, sets, max_patterns=60)
    assert (cut.patterns, cut.complete, len(cut.failures)) == (60, False, 10)
    with pytest.raises(InputError, match="outside"):
        error_floor(problem, [AbsorbingSet((50,), 0)])


def test_the_trace_shows_a_split_belief_beside_the_truth():
    code = codes.surface_code(3)
    problem = noise.code_capacity(code, 0.05)
    checks, face = problem.check_matrix.toarray(), max(code.hx.tolil().rows, key=len)
    syndrome = checks[:, face[:2]].sum(axis=1) % 2
    trace = trace_beliefs(problem, syndrome, iterations=6)
    np.testing.assert_allclose(trace.exact, exact_marginals(checks, problem.priors, syndrome))
    assert not trace.converged
    assert sorted(trace.suspects(4)) == face
    rule = {"method": "sum-product", "scaling": 1, "damping": 0, "schedule": "parallel"}
    for step in range(1, 7):
        llrs, _ = textbook_bp(checks, problem.priors, syndrome, iterations=step, **rule)
        np.testing.assert_allclose(trace.beliefs[step], 1 / (1 + np.exp(llrs)), atol=1e-5)


def test_a_trace_says_when_it_has_no_exact_marginals():
    problem = toric(4, 0.05)
    syndrome = problem.check_matrix[:, 0].toarray().ravel()
    trace = trace_beliefs(problem, syndrome, limits=Limits(flops=10))
    assert trace.converged
    assert trace.exact is None
    assert "flops" in trace.why_not_exact
    with pytest.raises(InputError, match="no error has this syndrome"):
        trace_beliefs(problem, np.eye(16)[0])


def test_what_the_budget_cuts_short_is_named():
    found = inspect_problem(toric(5, 0.01), budget=10_000)
    assert set(found.skipped) == {"cycles", "absorbing_sets"}
    assert found.cycles[8] == 25
    assert 12 not in found.cycles
    assert found.searched_size == 3


def test_the_cost_of_exact_decoding_grows_with_the_width():
    small, large = (inspect_problem(toric(d, 0.01), max_set_size=0).exact_cost for d in (4, 30))
    assert small.affordable
    assert 4 < small.width <= 12
    assert not large.affordable
    assert 30 < large.width <= 64


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (2, 0), (2, 3)])
def test_problems_without_edges(shape):
    found = inspect_problem(DecodingProblem.from_check_matrix(np.zeros(shape), 0.1))
    assert (found.rank, found.girth, found.absorbing_sets) == (0, None, [])
    assert found.convergence.guaranteed
