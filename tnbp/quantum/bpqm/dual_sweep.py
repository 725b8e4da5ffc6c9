"""One bit of any narrow code, with the parts of each message that no later merge needs measured.

The measured values are a syndrome of the dual code. The qubit that is left has the amplitudes √P0
and √P1, for the posteriors of the two classes that the engine's sweep gives for that syndrome.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.special import softmax

from tnbp.engine.parity.sweep.dense.classes import DenseSweep
from tnbp.quantum.nodes.pure_nodes import error_of, weights_of
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

MAX_WIDTH = 24
_BITS_AT_ONCE = 2**21


class DualSweep:
    """For a bit that is not always zero, of the code with this sparse generator matrix."""

    def __init__(self, generator: sp.csr_matrix, angles: NDArray[np.float64], bit: int) -> None:
        rows = _isolate_in_last_row(generator, bit)
        self._measured, self._flips = rows[:-1], weights_of(angles)[1]
        try:
            self._sweep = DenseSweep(rows, rows.shape[0] - 1, self._flips, limit=MAX_WIDTH)
        except TooCostlyError:
            raise advised(
                TooCostlyError,
                f"the code has cycles, and a sweep over it needs more than 2^{MAX_WIDTH} states, "
                "the limit",
                python="pass a depth to unroll the cycles, such as depth=2",
                flags="unroll the cycles with --depth 2",
            ) from None
        self.runs_at_once = max(8, _BITS_AT_ONCE // len(angles))

    def sample_errors(self, runs: int, random: np.random.Generator) -> NDArray[np.float64]:
        """The last qubit's chance of a wrong bit in each run."""
        noise = random.random((len(self._flips), runs)) < self._flips[:, None]
        syndromes = np.ascontiguousarray((self._measured @ noise.view(np.uint8)).T & 1)
        found = self._sweep.weigh(syndromes)
        if found.logs.shape[1] == 1:  # the syndrome fixes the class, so the qubit says nothing
            return np.full(runs, 0.5)
        return error_of(softmax(found.logs, axis=1).T)


def _isolate_in_last_row(generator: sp.csr_matrix, bit: int) -> sp.csr_matrix:
    """The same row space, with only the last row set at this bit."""
    holders = generator[:, [bit]].nonzero()[0]
    pivot, count = holders[0], generator.shape[0]
    additions = sp.csr_matrix(
        (np.ones(len(holders) - 1, np.uint8), (holders[1:], np.full(len(holders) - 1, pivot))),
        (count, count),
    )
    rows = generator + additions @ generator
    rows.data &= 1
    rows.eliminate_zeros()
    return rows[np.r_[:pivot, pivot + 1 : count, pivot]].sorted_indices()
