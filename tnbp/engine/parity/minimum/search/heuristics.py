"""The methods that find errors without a proof, set up once for all shots."""

from functools import cached_property

import scipy.sparse

from tnbp.engine.parity.beliefs.min_sum.solver import GroupedMinSum
from tnbp.engine.parity.beliefs.restarts import Restarts
from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.problem.parts import Parts
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep
from tnbp.engine.parity.sweep.beam.sector import Sector


class Heuristics:
    """What all shots share. Each method is set up, and compiled, when a shot first needs it.

    Min-sum is used only if the ``parts`` of the checks are given.
    """

    def __init__(self, checks: scipy.sparse.csr_matrix, parts: Parts | None) -> None:
        self._checks, self.parts = checks, parts
        self.iteration_work = costs.MIN_SUM_ITERATION + int(costs.MIN_SUM_ENTRY * checks.nnz)
        self.beam_work = costs.BEAM_ENTRY * checks.nnz  # before any state
        self.state_work = costs.BEAM_ROW_AND_STATE * checks.shape[0] + 1
        self.listed_state_work = self.state_work // 2  # a shortlist has few columns to a row
        self.runs_work = tuning.RUNS * tuning.ITERATIONS * self.iteration_work  # at most
        elimination = checks.shape[0] ** 2 // costs.BP_OSD_SQUARED_ROWS_PER_STEP
        self.bp_osd_work = costs.BP_OSD_ENTRY * checks.nnz + elimination + 1  # of one run
        self.first_work = self.beam_work if parts is None else self.runs_work

    @cached_property
    def min_sum(self) -> GroupedMinSum:
        return GroupedMinSum(self._checks, self.parts)

    @cached_property
    def sectors(self) -> list[Sector]:
        assert self.parts is not None
        return [Sector(self.parts, side, self._checks.shape[0]) for side in range(2)]

    @cached_property
    def columns(self) -> scipy.sparse.csc_matrix:
        return self._checks.tocsc()

    @cached_property
    def beam(self) -> PrunedSweep:
        return PrunedSweep(self._checks, self._checks.shape[0])

    @cached_property
    def bp_osd(self) -> Restarts:
        return Restarts(self._checks)
