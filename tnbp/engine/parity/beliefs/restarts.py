"""Many runs of BP+OSD on one shot, which differ by random factors on the weights."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.beliefs import bp_kernel, osd_kernel
from tnbp.support.gf2_kernel import index_arrays

_BP = bp_kernel.BpSettings(
    sum_product=True,
    serial=False,
    adaptive=False,
    scaling=1.0,
    damping=0.25,
    iterations=50,
    report_all=False,
)
_OSD_ORDER = 60
_SPREAD = 0.15  # of the logarithm of the factors


class Restarts:
    """Finds light errors where no order of the columns keeps few rows open, as on expanders."""

    def __init__(self, checks: scipy.sparse.csr_matrix) -> None:
        self._shape = checks.shape
        self._graph = bp_kernel.tanner_graph(checks)
        columns = index_arrays(checks.tocsc())
        self._osd = osd_kernel.OsdSettings(osd_kernel.SWEEP, _OSD_ORDER, checks.shape[0], *columns)

    def lightest(
        self, parities: np.ndarray, weights: np.ndarray, runs: int, seed: int, stop: np.ndarray
    ) -> np.ndarray | None:
        """The columns of the lightest error of all runs, if any. No weight may be negative."""
        rows, columns = self._shape
        factors = np.random.default_rng(seed).lognormal(0, _SPREAD, (runs, columns))
        factors[0] = 1
        shots = bp_kernel.Shots(
            np.tile(np.packbits(parities, bitorder="little"), (runs, 1)),
            np.minimum(weights * factors, bp_kernel.IMPOSSIBLE_LLR).astype(np.float32),
            np.zeros((runs, columns // 64 + 1), np.uint64),
            np.zeros(runs, np.bool_),
        )
        lanes = bp_kernel.new_lanes(self._graph, columns)
        state = osd_kernel.new_osd_state(rows, columns, _OSD_ORDER)
        size = 2 * bp_kernel.LANES
        room = bp_kernel.Reports(np.zeros(size, np.int64), np.zeros((size, columns), np.float32))
        costs, solved = np.array([weights]), np.zeros(runs, np.bool_)
        while count := bp_kernel.propagate(self._graph, _BP, lanes, shots, room, stop):
            reports = bp_kernel.Reports(room.shots[:count], room.llrs[:count])
            osd_kernel.order_statistics(self._osd, state, shots, reports, costs, solved, stop)
        valid = shots.errors[shots.converged | solved].view(np.uint8)
        errors = map(np.flatnonzero, np.unpackbits(valid, axis=1, bitorder="little"))
        return min(errors, key=lambda error: weights[error].sum(), default=None)
