"""CSS codes and their logical operators."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from tnbp.codes import gf2
from tnbp.codes.binary import as_binary_matrix
from tnbp.support.errors import InputError


class CssCode:
    """A quantum code whose checks are all X or all Z. Keep its matrices unchanged.

    Args:
        hx: The X checks, as a list, an array or a sparse matrix of zeros and ones.
        hz: The Z checks, on the same qubits.

    Attributes:
        hx: (X checks, n) CSR matrix. These checks detect Z errors.
        hz: (Z checks, n) CSR matrix. These checks detect X errors.

    Raises:
        InputError: If a matrix is not binary, or two checks do not commute. The message names them.

    >>> hamming = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
    >>> CssCode(hamming, hamming)
    CssCode(n=7, k=1)
    """

    def __init__(self, hx: Any, hz: Any) -> None:
        self.hx = as_binary_matrix(hx, "hx")
        self.hz = as_binary_matrix(hz, "hz")
        if self.hx.shape[1] != self.hz.shape[1]:
            raise InputError(f"hx has {self.hx.shape[1]} columns, but hz has {self.hz.shape[1]}")
        _check_commutation(self.hx, self.hz)

    @property
    def n(self) -> int:
        """The number of physical qubits."""
        return self.hx.shape[1]

    @cached_property
    def k(self) -> int:
        """The number of logical qubits."""
        return self.n - gf2.rank(self.hx) - gf2.rank(self.hz)

    @cached_property
    def lx(self) -> sp.csr_matrix:
        """(k, n) logical X operators."""
        # Each class of operators has exactly one member that avoids the pivots of hx.
        others = np.setdiff1d(np.arange(self.n), gf2.independent_rows(self.hx.T))
        operators = np.zeros((self.k, self.n), np.uint8)
        operators[:, others] = gf2.null_space(self.hz[:, others])
        return sp.csr_matrix(operators)

    @cached_property
    def lz(self) -> sp.csr_matrix:
        """(k, n) logical Z operators. Row i anticommutes with row i of `lx`, and with no other."""
        checks = self.hx.shape[0]
        overlaps = np.eye(checks + self.k, self.k, -checks, dtype=np.uint8)
        operators = gf2.solve(sp.vstack([self.hx, self.lx]), overlaps)
        assert operators is not None  # the rows of lx are independent of hx and of each other
        return sp.csr_matrix(operators.T)

    def __repr__(self) -> str:
        return f"CssCode(n={self.n}, k={self.k})"


def _check_commutation(hx: sp.csr_matrix, hz: sp.csr_matrix) -> None:
    overlaps = (hx.astype(np.int32) @ hz.T.astype(np.int32)).tocoo()
    odd = np.flatnonzero(overlaps.data % 2)
    if odd.size:
        first = odd[0]
        raise InputError(
            f"the checks do not commute: row {overlaps.row[first]} of hx and row "
            f"{overlaps.col[first]} of hz overlap on an odd number of qubits"
        )
