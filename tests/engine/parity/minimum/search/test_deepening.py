import numpy as np
import pytest
from oracles.minimum import NEVER, ROOM, lightest_along_a_band, relaxed, shot_on_a_band

from tnbp.engine.parity.minimum.regions.subproblem import BOTH
from tnbp.engine.parity.minimum.search.deepening import Deepening


def test_a_search_is_not_charged_for_the_last_one():
    _, checks, weights, syndrome = shot_on_a_band(19)
    works = []
    for was_abandoned in (False, True):
        loop = relaxed(checks, weights, syndrome)
        deepening = Deepening(loop, ROOM)
        if was_abandoned:
            assert not deepening.close(10**9, -1, NEVER, BOTH)
        assert deepening.close(10**9, 10**10, NEVER, BOTH)
        works.append(deepening.work)
    assert works[0] == works[1]


@pytest.mark.parametrize("work_limit", [12_000, 10**9], ids=["paused", "solved"])
def test_regions_solved_apart_add_up_to_the_optimum(work_limit):
    width, several, absorbed = 5, 0, 0
    for seed in range(25):
        columns, checks, weights, syndrome = shot_on_a_band(seed, width=width)
        loop = relaxed(checks, weights, syndrome, work_limit=work_limit)
        deepening = Deepening(loop, ROOM)
        assert deepening.close(10**9, 10**10, NEVER, BOTH)
        expected = lightest_along_a_band(columns, weights, syndrome, width)
        assert loop.state["lower_bound"] == pytest.approx(expected, abs=1e-6)
        assert loop.state["best"] == pytest.approx(expected, abs=1e-6)
        found, area = loop.solution[: loop.state["solution"]], deepening._memory.sweeper.area
        assert np.array_equal(checks[:, found].sum(axis=1) % 2, syndrome)
        state = area.state
        claims = area.regions["is_claimed"][1 : state["region"] - state["first_region"]]
        several, absorbed = several + (claims.sum() > 1), absorbed + (not claims.all())
    assert several >= 5 and absorbed >= 1
