import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.minimum import (
    NEVER,
    ROOM,
    lightest_table,
    relaxed,
    seeds,
    two_sectors,
)

from tnbp.engine.parity.minimum.regions import growth
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.regions.sweeper import RegionPlan, RegionSweeper
from tnbp.support.compiled.pinned import pin


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 3_000, 10**9]))
def test_every_plan_finds_the_optimum_from_any_duals(seed, work_limit):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random)
    syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
    loop = relaxed(checks, weights, syndrome, work_limit=work_limit)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed)


def assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed):
    expected = lightest_table(checks, weights)[syndrome @ (1 << np.arange(len(checks)))]
    assert loop.state["bound"] <= expected + 1e-7
    lp, area, bound = pin(loop.lp), pin(growth.new_regions(loop.lp)), loop.state["bound"]
    sweeper = RegionSweeper(loop.lp, area, ROOM)
    growth.round_and_seed(lp, area, True)
    growth.open_region(area, True)
    for sides, beyond in itertools.product([(BOTH,), (0, 1, BOTH), (1, 0, BOTH)], [-1e-4, 1e-4, 3]):
        if (margin := expected - bound + beyond) > 0:
            growth.grow(lp, area, margin)
            look = sweeper.run(RegionPlan(sides, seed % 14), margin, bound, 10**9, NEVER)
            assert bound + look.excess == pytest.approx(
                expected if beyond > 0 else np.inf, abs=1e-6
            )


def shot_with_sums_across(seed):
    """A small two-sided problem whose relaxation leans on a sum across the sides."""
    random = np.random.default_rng(seed)
    while True:
        checks, weights = two_sectors(random, singles=10, pairs=24)
        syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
        loop = relaxed(checks, weights, syndrome, int(random.choice([3e4, 1e5, 1e9])))
        if np.any(loop.lp.cross.corrections["charge"] < -1e-3):
            return checks, weights, syndrome, loop


@settings(max_examples=40)
@given(seeds)
def test_every_plan_finds_the_optimum_from_sums_across_the_sides(seed):
    checks, weights, syndrome, loop = shot_with_sums_across(seed)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed)
