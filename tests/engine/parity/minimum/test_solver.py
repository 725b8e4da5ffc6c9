"""The phases of the minimum-weight strategy, each against something independent."""

import itertools
import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from tnbp.engine.parity.beliefs.restarts import Restarts
from tnbp.engine.parity.minimum.lp import shot_loop as relaxing
from tnbp.engine.parity.minimum.lp.basis import CUTS, MECHANISMS
from tnbp.engine.parity.minimum.lp.pivot import INFEASIBLE, SOLVED
from tnbp.engine.parity.minimum.lp.state import BOUND, CLOSED
from tnbp.engine.parity.minimum.problem import parts
from tnbp.engine.parity.minimum.problem.model import load_weights, new_model
from tnbp.engine.parity.minimum.regions import growth as regions
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.regions.sweeper import Plan, Sweeper
from tnbp.engine.parity.minimum.search import deepening as closing
from tnbp.engine.parity.minimum.solver import MinimumSolver
from tnbp.support.compiled.jit import kernel
from tnbp.support.compiled.pinned import pin

ROOM = 1 << 10
NEVER = np.zeros(1, np.uint8)
seeds = st.integers(0, 2**32)


def two_sectors(random, rows=7, singles=12, pairs=30):
    """Like a CSS circuit: faults of two kinds, and faults that are one of each."""
    blocks = np.zeros((2, 2 * rows, singles), np.uint8)
    for side, column in itertools.product(range(2), range(singles)):
        blocks[side, side * rows + random.choice(rows, 3, replace=False), column] = 1
    both = sum(block[:, random.integers(singles, size=pairs)] for block in blocks)
    weights = np.concatenate([random.uniform(2, 4, 2 * singles), random.uniform(4, 5.5, pairs)])
    return np.hstack([*blocks, both]), weights


def lightest_table(checks, weights):
    """The least weight of every syndrome; row r is bit r of the index."""
    table = np.full(2 ** len(checks), np.inf)
    table[0] = 0.0
    for mask, weight in zip((1 << np.arange(len(checks))) @ checks, weights, strict=True):
        table = np.minimum(table, table[np.arange(len(table)) ^ mask] + weight)
    return table


def packed(numbers, rows):
    bits = np.asarray(numbers)[:, np.newaxis] >> np.arange(rows) & 1
    return np.packbits(bits, axis=1, bitorder="little")


def relaxed(checks, weights, syndrome, patience=0, work_limit=10**9):
    """A batch that holds the relaxation of one shot, with sums of detectors if it has patience."""
    split = parts.split_into_parts(scipy.sparse.csr_matrix(checks))
    model = new_model(split, len(checks), 128 * ROOM)
    model.given[:] = weights
    load_weights(pin(model))
    no_outputs = scipy.sparse.csc_matrix((0, len(weights)))
    batch = pin(relaxing.new_batch(model, len(checks), no_outputs, ROOM))
    shot = (
        np.packbits([syndrome], axis=1, bitorder="little"),
        np.zeros((3, 1)),
        np.zeros((1, 2), bool),
    )
    batch.state["end"] = batch.state["hold"] = 1
    assert relaxing.advance(batch, relaxing.START, 0, *shot, NEVER)  # with no work allowed
    batch.state["budget"] = work_limit
    assert relaxing.advance(batch, relaxing.TIGHTEN, patience, *shot, NEVER)
    return batch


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
    batch = relaxed(checks, weights, syndrome)
    expected = solve_with_every_cut(batch.lp.model, syndrome)
    if not expected.success:
        assert batch.state["outcome"] == INFEASIBLE
    else:
        assert batch.state["outcome"] == SOLVED
        assert batch.state["bound"] == pytest.approx(expected.fun, abs=1e-6)


@settings(max_examples=25)
@given(seeds, st.sampled_from([5_000, 50_000, 10**9]))
def test_the_basis_and_the_duals_hold_after_any_number_of_pivots(seed, work_limit):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random, rows=20, singles=60, pairs=150)
    error = random.random(len(weights)) < 0.06
    batch = relaxed(checks, weights, checks @ error % 2, 10**9, work_limit)
    lp, model = batch.lp, batch.lp.model
    uses = uses_of_parts(model)
    basics = np.flatnonzero(lp.basics["mechanism"][: lp.state["basics"]] != CLOSED)
    cuts = np.flatnonzero(lp.cuts["row"][: lp.state["cuts"]] != CLOSED)
    matrix, inverse = np.zeros((len(cuts), len(uses))), np.zeros((len(basics), len(cuts)))
    for place, cut in enumerate(lp.cuts[cuts]):
        if cut["row"] != BOUND:
            row = lp.rows[cut["row"]]
            matrix[place, model.row_parts[row["first"] : row["last"]]] = 1
        node = cut["flipped"]
        while node >= 0:
            matrix[place, lp.links[node]["item"]], node = -1, lp.links[node]["next"]
    matrix = matrix @ uses
    for place, cut in enumerate(lp.cuts[cuts]):
        node = cut["paired"]
        while node >= 0:
            matrix[place, lp.links[node]["item"] >> 1], node = 0, lp.links[node]["next"]
    for (i, row), (k, column) in itertools.product(
        enumerate(lp.basis.lines[MECHANISMS, basics]), enumerate(lp.basis.lines[CUTS, cuts])
    ):
        if row["cluster"] == column["cluster"]:
            block = lp.basis.clusters[row["cluster"]]
            place = block["matrix"] + row["slot"] * block["capacity"] + column["slot"]
            inverse[i, k] = lp.basis.inverse[place]
    tight = matrix[:, lp.basics["mechanism"][basics]]
    np.testing.assert_allclose(inverse @ tight, np.eye(len(basics)), atol=1e-6)
    np.testing.assert_allclose(
        tight @ lp.basics["value"][basics], lp.cuts["bound"][cuts], atol=1e-6
    )
    assert np.all(lp.cuts["dual"][cuts] >= -1e-9)
    charges = model.prices["charge"][: len(uses)] @ uses + lp.corrections["charge"]
    charges_of_cuts = lp.cuts["dual"][cuts] @ matrix
    used = lp.basics["mechanism"][basics]  # which no frozen mechanism charges
    np.testing.assert_allclose(charges[used], charges_of_cuts[used], atol=1e-7)
    assert np.all(charges <= weights + 1e-7)
    assert batch.state["bound"] <= weights @ error + 1e-7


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


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 3_000, 10**9]))
def test_every_plan_finds_the_optimum_from_any_duals(seed, work_limit):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random)
    syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
    batch = relaxed(checks, weights, syndrome, work_limit=work_limit)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, batch, seed)


def assert_every_plan_finds_the_optimum(checks, weights, syndrome, batch, seed):
    expected = lightest_table(checks, weights)[syndrome @ (1 << np.arange(len(checks)))]
    assert batch.state["bound"] <= expected + 1e-7
    lp, area, bound = pin(batch.lp), pin(regions.new_regions(batch.lp)), batch.state["bound"]
    sweeper = Sweeper(batch.lp, area, ROOM)
    regions.survey(lp, area, True)
    regions.open_region(area, True)
    for sides, beyond in itertools.product([(BOTH,), (0, 1, BOTH), (1, 0, BOTH)], [-1e-4, 1e-4, 3]):
        if (margin := expected - bound + beyond) > 0:
            regions.grow(lp, area, margin)
            look = sweeper.look(Plan(sides, seed % 14), margin, bound, 10**9, NEVER)
            assert bound + look.excess == pytest.approx(
                expected if beyond > 0 else np.inf, abs=1e-6
            )


def shot_with_sums_across(seed):
    """A small two-sided problem whose relaxation leans on a sum across the sides."""
    random = np.random.default_rng(seed)
    while True:
        checks, weights = two_sectors(random, singles=10, pairs=24)
        syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
        batch = relaxed(checks, weights, syndrome, int(random.choice([3e4, 1e5, 1e9])))
        if np.any(batch.lp.corrections["charge"] < -1e-3):
            return checks, weights, syndrome, batch


def test_sums_across_the_sides_pass_the_best_bound_of_either_side():
    """Each side has two ways, and each of the four pairs of ways has one Y fault."""
    ring = np.eye(4, dtype=np.uint8) + np.eye(4, k=1, dtype=np.uint8) + np.eye(4, k=-3, dtype=bool)
    singles = np.kron(np.eye(2, dtype=np.uint8), ring)  # a way is the even or the odd edges
    both = [singles[:, x] + singles[:, 4 + z] for x, z in [(0, 0), (2, 1), (1, 3), (3, 2)]]
    checks, weights = np.column_stack([singles, *both]), np.array([3.0] * 8 + [4.0] * 4)
    plain, tight = (relaxed(checks, weights, np.ones(8, int), patience) for patience in (0, 10**9))
    assert plain.state["bound"] == pytest.approx(8)  # every edge at one half, all by Y faults
    assert lightest_table(checks, weights)[-1] == 10
    assert tight.state["bound"] == pytest.approx(10)


@settings(max_examples=40)
@given(seeds)
def test_every_plan_finds_the_optimum_from_sums_across_the_sides(seed):
    checks, weights, syndrome, batch = shot_with_sums_across(seed)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, batch, seed)


def lightest_along_a_band(columns, weights, syndrome, width):
    """Dynamic programming along columns (first row, mask) that are sorted by their first rows."""
    table = np.full(2**width, np.inf)
    table[0] = 0.0
    for row, parity in enumerate(syndrome):
        for (first, mask), weight in zip(columns, weights, strict=True):
            if first == row:
                table = np.minimum(table, table[np.arange(len(table)) ^ mask] + weight)
        table = np.concatenate([table[parity::2], np.full(len(table) // 2, np.inf)])
    return table[0]


def shot_on_a_band(seed, rows=150, width=5):
    """Columns as (first row, mask), their matrix, their weights, and a syndrome."""
    random = np.random.default_rng(seed)
    masks = [0b111, 0b1011, 0b1101, 0b10011, 0b10101, 0b11001]
    columns = [(row, mask) for row in range(rows - width) for mask in random.choice(masks, 3)]
    checks = np.zeros((rows, len(columns)), np.uint8)
    for number, (first, mask) in enumerate(columns):
        checks[first : first + width, number] = mask >> np.arange(width) & 1
    weights = random.uniform(2, 4, len(columns))
    return columns, checks, weights, checks @ (random.random(len(columns)) < 0.05) % 2


def first_region(seed):
    """The matrix of a shot on a band, its relaxation, and its regions with the first one open."""
    _, checks, weights, syndrome = shot_on_a_band(seed)
    batch = relaxed(checks, weights, syndrome)
    lp, area = pin(batch.lp), pin(regions.new_regions(batch.lp))
    regions.survey(lp, area, False)
    assert regions.open_region(area, False)
    regions.grow(lp, area, 3.0)
    return checks, lp, area


@pytest.mark.parametrize("seed", [19, 20])
def test_a_row_at_the_very_margin_keeps_the_mechanisms_that_explain_it(seed):
    checks, lp, area = first_region(seed)
    rounded = area.rounded[: area.state["rounded"]]
    for margin in np.unique(area.reaches["distance"][area.reached[: area.state["reached"]]]):
        regions.grow(lp, area, margin)
        needed = rounded[checks[area.reached[: area.state["reached"]]][:, rounded].any(axis=0)]
        assert np.isin(needed, area.candidates[: area.state["candidates"]]).all()


def test_a_region_owns_its_seeds_though_its_excess_rounds_below_zero():
    _, _, area = first_region(19)
    regions.claim(area, -1e-14)
    own = area.reaches[area.reaches["seed_of"] == area.state["region"]]
    assert len(own) and np.all(own["owner"] == area.state["region"])


def test_a_search_is_not_charged_for_the_last_one():
    _, checks, weights, syndrome = shot_on_a_band(19)
    works = []
    for was_abandoned in (False, True):
        batch = relaxed(checks, weights, syndrome)
        closer = closing.Closer(batch, ROOM)
        if was_abandoned:
            assert not closer.close(10**9, -1, NEVER)
        closer.restart()
        assert closer.close(10**9, 10**10, NEVER)
        works.append(closer.sweeper.work)
    assert works[0] == works[1]


def test_regions_solved_apart_add_up_to_the_optimum():
    width, several, absorbed = 5, 0, 0
    for seed in range(25):
        columns, checks, weights, syndrome = shot_on_a_band(seed, width=width)
        batch = relaxed(checks, weights, syndrome)
        closer = closing.Closer(batch, ROOM)
        assert closer._close_regions(False, 10**9, 10**10, NEVER)
        expected = lightest_along_a_band(columns, weights, syndrome, width)
        assert batch.state["lower_bound"] == pytest.approx(expected, abs=1e-6)
        assert batch.state["best"] == pytest.approx(expected, abs=1e-6)
        state = closer._area.state
        claims = closer._area.regions["is_claimed"][1 : state["region"] - state["first_region"]]
        several, absorbed = several + (claims.sum() > 1), absorbed + (not claims.all())
    assert several >= 5 and absorbed >= 1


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


class Inner(NamedTuple):
    totals: Any
    grid: np.ndarray


class Outer(NamedTuple):
    factors: np.ndarray
    inner: Inner


@kernel(allocates=False)
def add_up(outer):
    for row in range(outer.inner.grid.shape[0]):
        outer.inner.totals.sum += outer.factors[row] * outer.inner.grid[row, 1]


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


def test_a_kernel_reads_and_writes_pinned_arrays():
    totals = np.zeros(1, [("count", "i1"), ("sum", "f8")])[0]
    pinned = pin(Outer(np.array([1.0, 10.0, 100.0]), Inner(totals, np.arange(6).reshape(3, 2))))
    add_up(pinned)
    assert totals["sum"] == 531
    with pytest.raises(TypeError, match="pinned"):
        pickle.dumps(pinned)
