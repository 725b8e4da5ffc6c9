"""The shot whose relaxation a shot loop holds, as the Python side of the solver works on it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.lp.shot_loop import (
    TIGHTEN,
    ShotAnswers,
    ShotLoop,
    advance,
    cutoff_for,
)
from tnbp.engine.parity.minimum.problem.parts import split_into_parts
from tnbp.engine.parity.minimum.search.heuristics import Heuristics


class Phase(IntEnum):
    """How far a shot may go. Before the last, one that is not proved may have no error."""

    RELAXATION, FIRST_SWEEPS, HEURISTICS = range(3)


class SharedStructure:
    """What all threads share. With gaps, the outputs follow the detectors as rows of ``parts``.

    Attributes:
        is_graph: no part has more than two detectors.
    """

    def __init__(
        self, checks: scipy.sparse.csr_matrix, outputs: scipy.sparse.csr_matrix, has_gaps: bool
    ) -> None:
        self._matrix = scipy.sparse.vstack([checks, outputs], "csr") if has_gaps else checks
        self.detectors, self.rows = checks.shape[0], self._matrix.shape[0]
        self.parts, self.outputs = split_into_parts(self._matrix), outputs.tocsc()
        counts = np.append(0, np.cumsum(self.parts.rows < self.detectors))
        self.is_graph = bool(np.diff(counts[self.parts.starts]).max() <= 2)
        self._heuristics: dict[int | None, Heuristics] = {None: Heuristics(checks, self.parts)}

    def heuristics(self, output: int | None = None) -> Heuristics:
        """For the detectors, and the output whose parity is required, if any."""
        if output is not None and output not in self._heuristics:
            rows = np.append(np.arange(self.detectors), self.detectors + output)
            self._heuristics[output] = Heuristics(self._matrix[rows], None)
        return self._heuristics[output]

    def first_limit(self, budget: int) -> int:
        """The work that a relaxation may take before any sweep."""
        return min(
            budget // 2,
            max(budget // tuning.RELAXATION_SHARE, tuning.RELAXATION_WORK_PER_ROW * self.rows),
        )

    def flips(self, mechanisms: np.ndarray) -> np.ndarray:
        """The parities that an error gives the outputs."""
        firsts, lasts = self.outputs.indptr[mechanisms], self.outputs.indptr[mechanisms + 1]
        flips = np.zeros(self.outputs.shape[0], np.int8)
        for index in np.flatnonzero(lasts > firsts):
            flips[self.outputs.indices[firsts[index] : lasts[index]]] ^= 1
        return flips


class BatchJob(NamedTuple):
    """A batch of shots, with room for its answers."""

    syndromes: np.ndarray
    weights: np.ndarray  # one row for all shots, or one for each
    budget: int
    until: Phase
    stop: np.ndarray
    answers: ShotAnswers
    gap_cap: float
    gaps: np.ndarray | None  # (2, shots): each gap, and whether it is proved


class OpenShot(NamedTuple):
    """A job's shot that the kernel has handed back."""

    structure: SharedStructure
    job: BatchJob
    loop: ShotLoop

    def gap(self) -> float:
        """How far the lower bound is from proving the best error."""
        state, unit = self.loop.state, self.loop.lp.model.scale["unit"]
        return cutoff_for(float(state["best"]), float(unit)) - float(state["lower_bound"])

    def count_work(self, work: int) -> None:
        """Add to the shot's work what its relaxation does not hold."""
        self.job.answers.numbers[3, self.loop.state["shot"]] += work

    def tighten(self, work_limit: int, least_gain: float) -> None:
        """Work on the relaxation up to a limit, or until a turn gains too little."""
        job, self.loop.state["work_limit"] = self.job, work_limit
        advance(self.loop, TIGHTEN, least_gain, job.syndromes, *job.answers, job.stop)
