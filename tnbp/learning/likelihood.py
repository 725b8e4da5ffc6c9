"""The likelihood of recorded shots as a function of the priors, and its gradient.

A shot records every row of the matrix. Each call runs on one thread.
"""

import contextlib

import numpy as np
import scipy.sparse

from tnbp.engine.model.semirings import LOG
from tnbp.engine.parity.columns import Presumption, mechanism_weights
from tnbp.engine.parity.shots import distinct_rows
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep
from tnbp.engine.parity.sweep.dense.block import LANES
from tnbp.engine.parity.sweep.dense.gradient import GradientSweep
from tnbp.engine.parity.sweep.dense.lanes import block_odds, sweep_shots
from tnbp.engine.parity.sweep.trellis.schedule import MAX_WIDTH, SweepSchedule, schedule_sweep
from tnbp.support.advice import advised, cause_of
from tnbp.support.errors import TooCostlyError

_MAX_BYTES = 4 << 30
_DENSE_ADVANTAGE = 4  # bits: a dense table of 16 times the states is as fast as a pruned one
_LOOKAHEAD_SHOTS = 16  # the pruned sweep looks ahead for so many at once
_STATES_PER_TASK = 1 << 23  # over all columns and shots: some milliseconds, to repay a thread


def _narrowest_schedule(
    matrix: scipy.sparse.csr_matrix, detectors: int, limit: int
) -> SweepSchedule:
    """Recorded observables each cost a bit of width, unless they close early as detectors do.

    But their rows are long, and can mislead the search for an order. So both ways are tried.
    """
    if matrix.shape[0] == detectors:
        return schedule_sweep(matrix, detectors, limit=limit)
    try:
        schedule = schedule_sweep(matrix, detectors, limit=limit)
    except TooCostlyError:
        return schedule_sweep(matrix, matrix.shape[0], limit=limit)
    if matrix.shape[0] > detectors + 1:
        with contextlib.suppress(TooCostlyError):
            return schedule_sweep(matrix, matrix.shape[0], limit=schedule.width - 1)
    return schedule


class DenseLikelihood:
    """Exact, by the dense sweep. The rows after the first `detectors` are observables."""

    is_exact = True

    def __init__(
        self, matrix: scipy.sparse.csr_matrix, detectors: int, limit: int = MAX_WIDTH
    ) -> None:
        self._matrix = matrix
        self._schedule = _narrowest_schedule(matrix, detectors, limit).closing_every_row()
        self._gradient = GradientSweep(self._schedule)
        if self._gradient.memory > _MAX_BYTES:
            raise TooCostlyError(
                f"the gradient keeps tables of 2^{self._schedule.width} states, "
                f"{self._gradient.memory / 2**30:.3g} GiB in all, and the limit is "
                f"{_MAX_BYTES >> 30} GiB"
            )
        self.most_threads = _MAX_BYTES // self._gradient.memory
        states = max(1, matrix.shape[1]) * LANES << self._schedule.width
        self.shots_per_task = LANES * int(np.clip(8 * _STATES_PER_TASK // states, 1, 512))

    def possible(self, shots: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Whether some set of columns explains each shot."""
        return self._schedule.translate(shots)[1]

    def logarithms(self, priors: np.ndarray, shots: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """ln P(shot) for each shot: -inf where no error explains it."""
        presumption = Presumption(priors)
        bits, possible, _ = self._schedule.translate(shots ^ presumption.parities(self._matrix))
        odds = block_odds(self._schedule.steps, presumption.probabilities)
        in_order, places = distinct_rows(np.packbits(bits, axis=1))  # as the sweep needs them
        logs = sweep_shots(self._schedule, odds, bits[in_order], stop)
        return np.where(possible, logs[places, 0], -np.inf)

    def gradient(
        self, priors: np.ndarray, shots: np.ndarray, weights: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of `weights` times ln P(shot), for shots that can occur."""
        return self._gradient.run(priors, self._schedule.translate(shots)[0], weights, stop)


class PrunedLikelihood:
    """From below, by the pruned sweep. Priors must lie strictly between 0 and 1."""

    is_exact = False

    def __init__(self, matrix: scipy.sparse.csr_matrix, max_states: int) -> None:
        self._sweep = PrunedSweep(matrix, matrix.shape[0])
        self._columns, self._max_states = matrix.shape[1], max_states
        self.most_threads = max(1, _MAX_BYTES // self._sweep.bytes_needed(max_states))
        states = max(1, self._columns) * max_states * _LOOKAHEAD_SHOTS
        self.shots_per_task = _LOOKAHEAD_SHOTS * max(1, _STATES_PER_TASK // states)

    def possible(self, shots: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Whether some set of columns explains each shot. Pruning never loses the last one."""
        return self._run(np.ones(self._columns), shots, 1, stop) > -np.inf

    def logarithms(self, priors: np.ndarray, shots: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """ln of the probability of the errors that are kept for each shot."""
        return self._run(mechanism_weights(priors), shots, self._max_states, stop)

    def gradient(
        self, priors: np.ndarray, shots: np.ndarray, weights: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of `weights` times `logarithms`."""
        costs = mechanism_weights(priors)[np.newaxis]
        expected = self._sweep.posteriors(
            shots, costs, max_states=self._max_states, counts=weights, stop=stop
        )[1]
        return (expected - weights.sum() * priors) / (priors * (1 - priors))

    def _run(
        self, costs: np.ndarray, shots: np.ndarray, max_states: int, stop: np.ndarray
    ) -> np.ndarray:
        found = self._sweep.run(
            shots, costs[np.newaxis], semiring=LOG, max_states=max_states, stop=stop
        )
        return np.where(found.possible, found.total, -np.inf)


Likelihood = DenseLikelihood | PrunedLikelihood


def plan_likelihood(
    matrix: scipy.sparse.csr_matrix, detectors: int, max_states: int | None
) -> Likelihood:
    """The exact likelihood if `max_states` is None or about as many states suffice."""
    if max_states is not None:
        with contextlib.suppress(TooCostlyError):
            limit = min(max_states.bit_length() - 1 + _DENSE_ADVANTAGE, MAX_WIDTH)
            return DenseLikelihood(matrix, detectors, limit)
        return PrunedLikelihood(matrix, max_states)
    try:
        return DenseLikelihood(matrix, detectors)
    except TooCostlyError as error:
        raise advised(
            TooCostlyError,
            cause_of(error),
            python="pass max_states (256 is a good start), or learn from a smaller code",
            flags="pass --max-states 256",
        ) from None
