"""A decoding problem as a network of factors, and back."""

from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.factors import ParityFactor, bit_factors
from tnbp.engine.network import Network, check_network
from tnbp.engine.parity.recognition import FREE, ParityNetwork, recognise
from tnbp.support.errors import InputError


def _rows(matrix: scipy.sparse.csr_matrix) -> list[np.ndarray]:
    return [matrix.indices[start:end] for start, end in pairwise(matrix.indptr.tolist())]


class NetworkParts:
    """The factors of a problem's networks. They are immutable, so all syndromes share them."""

    def __init__(
        self,
        check_matrix: scipy.sparse.csr_matrix,
        observables: scipy.sparse.csr_matrix,
        priors: np.ndarray,
    ) -> None:
        tables = np.column_stack([1 - priors, priors])
        self._priors = bit_factors(range(len(priors)), tables) if len(priors) else []
        self._rows = _rows(check_matrix)
        self._quiet = [ParityFactor(row, 0) for row in self._rows]
        self._observables = [
            ParityFactor((*row.tolist(), f"L{index}"), 0)
            for index, row in enumerate(_rows(observables))
        ]

    def network(self, syndrome: np.ndarray, with_observables: bool) -> Network:
        """The network for one validated syndrome."""
        checks = self._quiet.copy()
        for detector in np.flatnonzero(syndrome).tolist():
            checks[detector] = ParityFactor(self._rows[detector], 1)
        return Network([*self._priors, *checks, *(self._observables if with_observables else ())])


class NetworkMatrices(NamedTuple):
    """What a network of priors and parity factors says."""

    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix
    priors: np.ndarray
    syndrome: np.ndarray


def _observables(found: ParityNetwork) -> tuple[list[int], list[int]]:
    """The columns of "L0", "L1", ... and the rows that define them, while they hold a parity."""
    columns: list[int] = []
    rows: list[int] = []
    for index in count():
        column = found.columns.get(f"L{index}")
        if column is None or found.observed[column] != FREE or column in found.owners:
            break
        checks = found.checks[:, column].nonzero()[0].tolist()
        if len(checks) != 1 or found.parities[checks[0]] or checks[0] in rows:
            break
        columns.append(column)
        rows += checks
    return columns, rows


def read_network(network: Network) -> NetworkMatrices:
    """The matrices of a network. Mechanisms and detectors keep the network's order."""
    found = recognise(check_network(network))
    if not found.non_negative:
        raise InputError("the network has a negative or complex entry, so it gives no priors")
    if not found.constants.all():
        raise InputError("the network is zero everywhere: a factor rules out its evidence")
    columns, rows = _observables(found)
    mechanisms = np.delete(np.arange(found.checks.shape[1]), columns)
    detectors = np.delete(np.arange(found.checks.shape[0]), rows)
    checks = found.checks[:, mechanisms]
    return NetworkMatrices(
        checks[detectors], checks[rows], found.priors()[mechanisms], found.parities[detectors]
    )
