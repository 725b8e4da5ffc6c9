import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import (
    lightest_table,
    relaxed,
    seeds,
    two_sectors,
)

from tnbp.engine.parity.minimum.lp.basis import CUTS, MECHANISMS
from tnbp.engine.parity.minimum.lp.pivot import INFEASIBLE, SOLVED
from tnbp.engine.parity.minimum.lp.state import BOUND, CLOSED


def uses_of_parts(model):
    """(parts, mechanisms): which mechanisms have each part."""
    uses = (model.sides[:, :, np.newaxis] == np.arange(model.scale["parts"])).any(axis=1).T
    return uses.astype(float)


def solve_with_every_cut(model, syndrome):
    uses = uses_of_parts(model)
    cuts, bounds = list(uses[1:]), [1] * (len(uses) - 1)
    for row, parity in enumerate(syndrome):
        own = uses[model.row_parts[model.row_starts[row] : model.row_starts[row + 1]]]
        for inside in map(np.array, itertools.product([0, 1], repeat=len(own))):
            if inside.sum() % 2 != parity:
                cuts.append((2 * inside - 1) @ own)
                bounds.append(inside.sum() - 1)
    return scipy.optimize.linprog(model.given, A_ub=np.array(cuts), b_ub=bounds)


@settings(max_examples=25)
@given(seeds)
def test_the_simplex_method_equals_a_solver_that_is_given_every_cut(seed):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random, singles=10)
    syndrome = random.integers(2, size=len(checks))
    loop = relaxed(checks, weights, syndrome)
    expected = solve_with_every_cut(loop.lp.model, syndrome)
    if not expected.success:
        assert loop.state["outcome"] == INFEASIBLE
    else:
        assert loop.state["outcome"] == SOLVED
        assert loop.state["bound"] == pytest.approx(expected.fun, abs=1e-6)


@settings(max_examples=25)
@given(seeds, st.sampled_from([5_000, 50_000, 10**9]))
def test_the_basis_and_the_duals_hold_after_any_number_of_pivots(seed, work_limit):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random, rows=20, singles=60, pairs=150)
    error = random.random(len(weights)) < 0.06
    loop = relaxed(checks, weights, checks @ error % 2, True, work_limit)
    lp, model = loop.lp, loop.lp.model
    uses = uses_of_parts(model)
    basics = np.flatnonzero(lp.primal.basics["mechanism"][: lp.primal.state["basics"]] != CLOSED)
    cuts = np.flatnonzero(lp.dual.cuts["row"][: lp.dual.state["cuts"]] != CLOSED)
    matrix, inverse = np.zeros((len(cuts), len(uses))), np.zeros((len(basics), len(cuts)))
    for place, cut in enumerate(lp.dual.cuts[cuts]):
        if cut["row"] != BOUND:
            row = lp.checks.rows[cut["row"]]
            matrix[place, model.row_parts[row["first"] : row["last"]]] = 1
        node = cut["flipped"]
        while node >= 0:
            matrix[place, lp.dual.links[node]["item"]], node = -1, lp.dual.links[node]["next"]
    matrix = matrix @ uses
    for place, cut in enumerate(lp.dual.cuts[cuts]):
        node = cut["paired"]
        while node >= 0:
            matrix[place, lp.dual.links[node]["item"] >> 1], node = 0, lp.dual.links[node]["next"]
    for (i, row), (k, column) in itertools.product(
        enumerate(lp.basis.lines[MECHANISMS, basics]), enumerate(lp.basis.lines[CUTS, cuts])
    ):
        if row["cluster"] == column["cluster"]:
            block = lp.basis.clusters[row["cluster"]]
            place = block["matrix"] + row["slot"] * block["capacity"] + column["slot"]
            inverse[i, k] = lp.basis.inverse[place]
    tight = matrix[:, lp.primal.basics["mechanism"][basics]]
    np.testing.assert_allclose(inverse @ tight, np.eye(len(basics)), atol=1e-6)
    np.testing.assert_allclose(
        tight @ lp.primal.basics["value"][basics], lp.dual.cuts["bound"][cuts], atol=1e-6
    )
    assert np.all(lp.dual.cuts["dual"][cuts] >= -1e-9)
    charges = model.prices["charge"][: len(uses)] @ uses + lp.cross.corrections["charge"]
    charges_of_cuts = lp.dual.cuts["dual"][cuts] @ matrix
    used = lp.primal.basics["mechanism"][basics]  # which no fixed mechanism charges
    np.testing.assert_allclose(charges[used], charges_of_cuts[used], atol=1e-7)
    assert np.all(charges <= weights + 1e-7)
    assert loop.state["bound"] <= weights @ error + 1e-7


def test_sums_across_the_sides_pass_the_best_bound_of_either_side():
    """Each side has two ways, and each of the four pairs of ways has one Y fault."""
    ring = np.eye(4, dtype=np.uint8) + np.eye(4, k=1, dtype=np.uint8) + np.eye(4, k=-3, dtype=bool)
    singles = np.kron(np.eye(2, dtype=np.uint8), ring)  # a way is the even or the odd edges
    both = [singles[:, x] + singles[:, 4 + z] for x, z in [(0, 0), (2, 1), (1, 3), (3, 2)]]
    checks, weights = np.column_stack([singles, *both]), np.array([3.0] * 8 + [4.0] * 4)
    plain, tight = (
        relaxed(checks, weights, np.ones(8, int), adds_sums) for adds_sums in (False, True)
    )
    assert plain.state["bound"] == pytest.approx(8)  # every edge at one half, all by Y faults
    assert lightest_table(checks, weights)[-1] == 10
    assert tight.state["bound"] == pytest.approx(10)
