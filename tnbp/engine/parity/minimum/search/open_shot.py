"""The shot whose relaxation a shot loop holds, as the Python side of the solver works on it."""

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
from tnbp.engine.parity.minimum.problem.parts import Parts
from tnbp.engine.parity.minimum.search.incumbent import IncumbentFinder


class SharedStructure(NamedTuple):
    """What all threads share. With gaps, the outputs follow the detectors as rows of ``parts``."""

    parts: Parts
    detectors: int
    rows: int
    outputs: scipy.sparse.csc_matrix
    finders: list[
        IncumbentFinder
    ]  # for the detectors alone, and then with each output that is a row

    @property
    def is_graphlike(self) -> bool:
        """Whether parts join detectors in pairs, by and large.

        Sums of detectors then describe each side exactly, and are cheap. Otherwise they gain
        little for their work, and leave more prices at zero for the sweeps.
        """
        return len(self.parts.rows) <= tuning.GRAPHLIKE_ROWS * len(self.parts.starts)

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
    search: bool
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

    def tighten(self, work_limit: int, cutting_limit: int) -> None:
        """Work on the relaxation up to a limit. No round of sums starts after ``cutting_limit``."""
        job, self.loop.state["budget"] = self.job, work_limit
        advance(self.loop, TIGHTEN, cutting_limit, job.syndromes, *job.answers, job.stop)
