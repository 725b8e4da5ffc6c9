import numpy as np
import pytest
from oracles.minimum import relaxed, shot_on_a_band

from tnbp.engine.parity.minimum.regions import growth
from tnbp.support.compiled.jit import kernel
from tnbp.support.compiled.pinned import pin

grow, claim = (kernel(allocates=False)(step.py_func) for step in (growth.grow, growth.claim))


@kernel(allocates=False)
def open_first(lp, area):
    growth.round_and_seed(lp, area, False)
    return growth.open_region(area, False)


def first_region(seed):
    """The matrix of a shot on a band, its relaxation, and its regions with the first one open."""
    _, checks, weights, syndrome = shot_on_a_band(seed)
    loop = relaxed(checks, weights, syndrome)
    lp, area = pin(loop.lp), pin(growth.new_regions(loop.lp))
    assert open_first(lp, area)
    grow(lp, area, 3.0)
    return checks, lp, area


@pytest.mark.parametrize("seed", [19, 20])
def test_a_row_at_the_very_margin_keeps_the_mechanisms_that_explain_it(seed):
    checks, lp, area = first_region(seed)
    rounded = area.rounded[: area.state["rounded"]]
    for margin in np.unique(area.reaches["distance"][area.reached[: area.state["reached"]]]):
        grow(lp, area, margin)
        needed = rounded[checks[area.reached[: area.state["reached"]]][:, rounded].any(axis=0)]
        assert np.isin(needed, area.candidates[: area.state["candidates"]]).all()


def test_a_region_owns_its_seeds_though_its_excess_rounds_below_zero():
    _, _, area = first_region(19)
    claim(area, -1e-14)
    own = area.reaches[area.reaches["seed_of"] == area.state["region"]]
    assert len(own) and np.all(own["owner"] == area.state["region"])
