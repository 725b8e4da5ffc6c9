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

from tnbp.engine.parity.minimum.lp.pivot import STUCK
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.search.deepening import Deepening


@settings(max_examples=40)
@given(seeds, st.sampled_from([0, 1_000, 3_000, 10**9]))
def test_every_plan_finds_the_optimum_from_any_duals(seed, work_limit):
    random = np.random.default_rng(seed)
    checks, weights = two_sectors(random)
    syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
    loop = relaxed(checks, weights, syndrome, work_limit=work_limit)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed)


def assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed):
    expected = lightest_table(checks, weights)[syndrome @ (1 << np.arange(len(checks)))]
    assert loop.state["bound"] <= expected + 1e-7
    deepening, state, outcome = Deepening(loop, ROOM), loop.state, loop.state["outcome"]
    for side, beyond, as_one in itertools.product([BOTH, 0, 1], [-1e-4, 1e-4, 3], [False, True]):
        state["best"], state["solution"] = expected + beyond, NONE
        state["lower_bound"], state["outcome"] = state["bound"], STUCK if as_one else outcome
        deepening.close(10**9, -1, NEVER, side)
        deepening.rate["start"] = seed % 14
        assert deepening.close(10**9, 10**10, NEVER)
        assert state["best"] == pytest.approx(expected + min(beyond, 0), abs=1e-6)
        assert state["lower_bound"] >= state["best"] - 1e-6
        if beyond > 0:
            found = loop.solution[: state["solution"]]
            assert np.array_equal(checks[:, found].sum(axis=1) % 2, syndrome)


def shot_with_sums_across(seed):
    """A small two-sided problem whose relaxation leans on a sum across the sides."""
    random = np.random.default_rng(seed)
    while True:
        checks, weights = two_sectors(random, singles=10, pairs=24)
        syndrome = checks @ (random.random(len(weights)) < 0.3) % 2
        loop = relaxed(checks, weights, syndrome, True, int(random.choice([3e4, 1e5, 1e9])))
        if np.any(loop.lp.cross.corrections["charge"] < -1e-3):
            return checks, weights, syndrome, loop


@settings(max_examples=40)
@given(seeds)
def test_every_plan_finds_the_optimum_from_sums_across_the_sides(seed):
    checks, weights, syndrome, loop = shot_with_sums_across(seed)
    assert_every_plan_finds_the_optimum(checks, weights, syndrome, loop, seed)
