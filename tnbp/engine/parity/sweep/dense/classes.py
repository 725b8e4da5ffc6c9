"""The dense sweep for a batch of shots: the probability of each shot together with each class."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.columns import Presumption, uncertain_columns
from tnbp.engine.parity.shots import distinct_rows, unpack_rows
from tnbp.engine.parity.sweep.dense.block import LANES
from tnbp.engine.parity.sweep.dense.lanes import Odds, block_odds, sweep_shots
from tnbp.engine.parity.sweep.dense.own_priors import sweep_own_priors
from tnbp.engine.parity.sweep.trellis.schedule import MAX_WIDTH, SweepSchedule, schedule_sweep
from tnbp.support.threads import map_over_ranges, new_stop_flag

_BITS_PER_SLAB = 1 << 24


class ClassLogs(NamedTuple):
    """ln P(parities, class) for the classes that each shot can have.

    The open rows of class x are ``origins ^ bits(x) @ basis`` modulo two, lowest bit first.
    """

    logs: np.ndarray  # (shots, 2^k); all -inf for a shot that cannot occur
    origins: np.ndarray  # (shots, open rows)
    basis: np.ndarray  # (k, open rows)


class DenseSweep:
    """Sums over all patterns of independent columns, for given parities of the first rows.

    Args:
        matrix: (rows, columns) bits. The values of the rows after ``closing`` are the classes.
        closing: How many rows a shot gives the parities of.
        probabilities: That each column is on, from 0 to 1.
        limit: log2 of the most states in a table.
        schedule: That of ``matrix``, if it is known and no probability is 0 or 1.

    Raises:
        TooCostlyError: If no order of the columns is found within the limit.
    """

    def __init__(
        self,
        matrix: scipy.sparse.csr_matrix,
        closing: int,
        probabilities: np.ndarray,
        *,
        limit: int = MAX_WIDTH,
        schedule: SweepSchedule | None = None,
    ) -> None:
        self._matrix, self._closing, self._limit = matrix, closing, limit
        self._columns = uncertain_columns(matrix, probabilities)
        self.schedule = schedule or self._plan(self._columns.matrix)
        self._basis = self.schedule.class_basis()

    @property
    def width(self) -> int:
        """log2 of the states in the largest table."""
        return self.schedule.width

    @property
    def class_bits(self) -> int:
        """log2 of the classes that a shot can have."""
        return len(self._basis)

    @cached_property
    def whole_schedule(self) -> SweepSchedule:
        """The schedule for shots with their own probabilities, which needs every column."""
        complete = self._columns.matrix.shape == self._matrix.shape
        return self.schedule if complete else self._plan(self._matrix)

    @cached_property
    def _odds(self) -> Odds:
        return block_odds(self.schedule.steps, self._columns.probabilities)

    def _plan(self, matrix: scipy.sparse.csr_matrix) -> SweepSchedule:
        return schedule_sweep(matrix, self._closing, limit=self._limit)

    def arrange(self, packed: np.ndarray) -> np.ndarray:
        """The order that ``run`` needs of bit-packed shots: neighbours then share their start."""
        keys, slab = [], 1 + _BITS_PER_SLAB // (self.schedule.num_rows + 1)
        flipped = self._columns.flipped[: self._closing]
        for start in range(0, max(len(packed), 1), slab):
            parities = unpack_rows(packed[start : start + slab], self._closing) ^ flipped
            keys.append(np.packbits(self.schedule.translate(parities)[0], axis=1))
        return np.argsort(distinct_rows(np.concatenate(keys))[1])

    def run(
        self, parities: np.ndarray, stop: np.ndarray, probabilities: np.ndarray | None = None
    ) -> ClassLogs:
        """Sweep shots on this thread.

        Args:
            parities: (shots, closing) bits, in the order of ``arrange`` unless the shots have
                their own probabilities.
            stop: A flag that ends the work early.
            probabilities: (shots, columns), in place of the sweep's own.
        """
        if probabilities is None:
            schedule, flipped, basis = self.schedule, self._columns.flipped, self._basis
        else:
            presumption, schedule = Presumption(probabilities), self.whole_schedule
            flipped, basis = presumption.parities(self._matrix), schedule.class_basis()
        bits, possible, origins = schedule.translate(parities ^ flipped[..., : self._closing])
        if probabilities is None:
            logs = sweep_shots(schedule, self._odds, bits, stop)
        else:
            logs = sweep_own_priors(schedule, presumption.probabilities, bits, stop)
        logs[~possible] = -np.inf
        return ClassLogs(logs, origins ^ flipped[..., self._closing :], basis)

    def weigh(self, parities: np.ndarray, *, threads: int = 1) -> ClassLogs:
        """``run`` for (shots, closing) bits in any order, on threads. Equal shots run once."""
        packed, stop = np.packbits(parities, axis=1, bitorder="little"), new_stop_flag()
        distinct, places = distinct_rows(packed)
        order = self.arrange(packed[distinct])
        parts = map_over_ranges(
            lambda start, end: self.run(parities[distinct[order[start:end]]], stop),
            len(order),
            threads=threads,
            description="Sweeping",
            smallest=max(1, min(2 * LANES, len(order) // threads)),
            stop=stop,
        ) or [self.run(parities, stop)]
        if len(parities) <= 1:  # its table may be too large to copy
            return parts[0]
        places = np.argsort(order)[places]
        logs = np.concatenate([part.logs for part in parts])[places]
        origins = np.concatenate([part.origins for part in parts])[places]
        return ClassLogs(logs, origins, self._basis)
