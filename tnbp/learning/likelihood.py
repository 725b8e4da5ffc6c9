"""The exact likelihood of recorded shots as a function of the priors, and its gradient."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.shots import distinct_rows
from tnbp.engine.parity.sweep.block import LANES
from tnbp.engine.parity.sweep.exact import block_odds, sweep_shots
from tnbp.engine.parity.sweep.gradient import GradientSweep
from tnbp.engine.parity.sweep.schedule import schedule_sweep
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, map_over_ranges, new_stop_flag

_MAX_BYTES = 4 << 30
_SHOTS_PER_TASK = 64 * LANES  # fixed, so that a gradient is summed alike on any number of threads
_ADVICE = "learn from a smaller code, or from a patch of this one"


class Likelihood:
    """For shots that record every row of ``matrix``. Its first ``detectors`` rows close early."""

    def __init__(self, matrix: scipy.sparse.csr_matrix, detectors: int) -> None:
        self._matrix = matrix
        self._schedule = schedule_sweep(matrix, detectors, advice=_ADVICE).closing_every_row()
        self._gradient = GradientSweep(self._schedule)
        if self._gradient.memory > _MAX_BYTES:
            raise TooCostlyError(
                f"the gradient keeps tables of 2^{self._schedule.width} states, "
                f"{self._gradient.memory / 2**30:.3g} GiB in all, and the limit is "
                f"{_MAX_BYTES >> 30} GiB: {_ADVICE}"
            )

    def logarithms(self, priors: np.ndarray, shots: np.ndarray, threads: int) -> np.ndarray:
        """ln P(shot) for each shot: -inf where no error explains it."""
        flipped = (self._matrix @ (priors > 0.5).astype(np.int64) % 2).astype(np.uint8)
        bits, possible, _ = self._schedule.translate(shots ^ flipped)
        distinct, places = distinct_rows(np.packbits(bits, axis=1))
        odds = block_odds(self._schedule.steps, np.minimum(priors, 1 - priors))
        stop = new_stop_flag()
        parts = map_over_ranges(
            lambda start, end: sweep_shots(self._schedule, odds, bits[distinct[start:end]], stop),
            len(distinct),
            threads=threads,
            description="Likelihood",
            smallest=_SHOTS_PER_TASK,
            stop=stop,
        )
        return np.where(possible, np.concatenate([np.zeros((0, 1)), *parts])[places, 0], -np.inf)

    def gradient(
        self, priors: np.ndarray, shots: np.ndarray, weights: np.ndarray, threads: int
    ) -> np.ndarray:
        """The gradient of the sum of ``weights`` times ln P(shot), for shots that can occur."""
        bits = self._schedule.translate(shots)[0]
        distinct, places = distinct_rows(np.packbits(bits, axis=1))
        totals = np.bincount(places, weights, len(distinct))
        stop = new_stop_flag()

        def run_task(start: int) -> np.ndarray:
            part = slice(start, start + _SHOTS_PER_TASK)
            slopes = self._gradient.run(priors, bits[distinct[part]], totals[part], stop)
            advance()
            return slopes

        starts = range(0, len(distinct), _SHOTS_PER_TASK)
        threads = min(threads, _MAX_BYTES // self._gradient.memory)
        with progress("Gradient", len(starts)) as advance:
            parts = map_on_threads(run_task, starts, threads=threads, stop=stop)
        return sum(parts, np.zeros(len(priors)))
