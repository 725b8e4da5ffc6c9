import math

import numpy as np
import pytest
from scipy import integrate, stats

from tnbp import InputError, quantum


@pytest.mark.parametrize("sigma", [0.2, 0.6, 1.0, 5.0])
def test_error_rate_and_capacity(sigma):
    channel = quantum.GaussianChannel(sigma)
    assert channel.helstrom_error == pytest.approx(stats.norm.sf(1 / sigma), rel=1e-9)
    lost, _ = integrate.quad(
        lambda y: stats.norm.pdf(y, 1, sigma) * np.logaddexp(0, -2 * y / sigma**2) / math.log(2),
        1 - 12 * sigma,
        1 + 12 * sigma,
    )
    assert channel.holevo_capacity == pytest.approx(1 - lost, abs=1e-5)


def test_the_ends():
    assert quantum.GaussianChannel(0).holevo_capacity == 1
    with pytest.raises(InputError, match="sigma"):
        quantum.GaussianChannel(-1)


def test_the_published_threshold():
    family = quantum.ChannelFamily.gaussian()
    found = quantum.find_threshold(quantum.Ensemble(3, 6), family, samples=2000, tolerance=2e-3)
    assert found.value == pytest.approx(0.881, abs=0.003)
    assert found.capacity_limit == pytest.approx(0.9787, abs=1e-4)
