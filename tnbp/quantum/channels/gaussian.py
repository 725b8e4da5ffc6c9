"""The binary-input channel with additive white Gaussian noise."""

import numpy as np
from scipy.special import ndtr

from tnbp.quantum.channels.classical import BscMixture
from tnbp.support.checks import check_number

_LEVELS = 512
_DEVIATIONS = 6  # the last level takes everything further than this from the signal


class GaussianChannel(BscMixture):
    """Sends bit x as the real number (-1)^x, plus Gaussian noise.

    The size of the output says how reliable its sign is, so the channel is a mixture of binary
    symmetric channels. The size is held in 512 levels. That keeps the error rate of one output
    exact, and lowers the capacity by less than 1e-5 bits.

    Args:
        sigma: The standard deviation of the noise.

    Raises:
        InputError: If `sigma` is not a number from 0 to 1,000,000.

    >>> round(GaussianChannel(0.9787).holevo_capacity, 4)
    0.5
    """

    def __init__(self, sigma: float) -> None:
        self._sigma = check_number(sigma, "sigma", minimum=0, maximum=1e6)
        spread = max(self._sigma, 1e-3)  # any less noise gives no errors at all in floating point
        edges = np.append(np.linspace(0, 1 + _DEVIATIONS * spread, _LEVELS), np.inf)
        right, wrong = np.diff(ndtr((edges - 1) / spread)), -np.diff(ndtr(-(edges + 1) / spread))
        seen = right + wrong > 0
        super().__init__(wrong[seen] / (right + wrong)[seen], (right + wrong)[seen])

    def __repr__(self) -> str:
        return f"GaussianChannel({self._sigma})"

    @property
    def sigma(self) -> float:
        """The standard deviation of the noise."""
        return self._sigma
