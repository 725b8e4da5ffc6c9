"""A decoding problem as a network of factors."""

import numpy as np
import scipy.sparse

from tnbp.engine.model.factors import Factor, ParityFactor
from tnbp.engine.network import Network


class NetworkParts:
    """The factors of a problem's networks. They are immutable, so all syndromes share them."""

    def __init__(
        self,
        check_matrix: scipy.sparse.csr_matrix,
        observables: scipy.sparse.csr_matrix,
        priors: np.ndarray,
    ) -> None:
        tables = np.stack([1 - priors, priors], axis=1)
        self._priors = [Factor((mechanism,), table) for mechanism, table in enumerate(tables)]
        self._quiet = [ParityFactor(row, 0) for row in check_matrix.tolil().rows]
        self._observables = [
            ParityFactor((*row, f"L{index}"), 0)
            for index, row in enumerate(observables.tolil().rows)
        ]

    def network(self, syndrome: np.ndarray, with_observables: bool) -> Network:
        """The network for one validated syndrome."""
        checks = self._quiet.copy()
        for detector in np.flatnonzero(syndrome).tolist():
            checks[detector] = ParityFactor(checks[detector].variables, 1)
        return Network([*self._priors, *checks, *(self._observables if with_observables else ())])
