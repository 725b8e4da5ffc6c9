"""What a kind of study must supply: its tasks, their shots, and how an answer is scored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from tnbp.decoders.result import DecodingResult
from tnbp.experiments.shots import failed_shots
from tnbp.experiments.study.batches import Batch
from tnbp.problems.problem import DecodingProblem


class Score(NamedTuple):
    """Flags for each decoded shot, and further counts that are added up and saved."""

    failed: np.ndarray
    discarded: np.ndarray | None = None
    counts: Mapping[str, int] = {}


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Consecutive shots that are decoded in one call. A subclass may score them its own way.

    Attributes:
        syndromes: Bit-packed, a row for each shot to decode.
        observables: The true flips.
        priors: A row for each shot, in place of the problem's.
        discards: How many further shots were drawn, and dropped before decoding.
        places: If any were, where each of the rest stood among those drawn.
    """

    syndromes: np.ndarray
    observables: np.ndarray
    priors: np.ndarray | None = None
    discards: int = 0
    places: np.ndarray | None = None

    def score(self, result: DecodingResult) -> Score:
        """A shot fails if an observable is wrong, or if no error that explains it was found."""
        return Score(failed_shots(result, self.observables) | ~result.feasible)


class ShotSource(Protocol):
    """What a worker builds once for a task. Several threads may use it at once."""

    @property
    def problem(self) -> DecodingProblem:
        """What the decoders are built for."""

    def samples(self, batch: Batch, seed: int) -> Iterable[Sample]:
        """Shots `batch.start` to `batch.end` of a seed, in order and in pieces that fit in memory.

        A shot must not depend on `start` or `end`.
        """


class Task(Protocol):
    """One source of shots. It is light, and pickles."""

    @property
    def mechanisms(self) -> int:
        """About how many its problem has. It says how many tasks may be in memory at once."""

    @property
    def first_version(self) -> int:
        """The lowest version of the file's format in which new lines of it may be written."""

    def fingerprint(self) -> str:
        """A hexadecimal hash of all that the shots depend on. It goes into their seeds."""

    def source(self) -> ShotSource:
        """Build the problem."""

    def metadata(self, seed: int) -> dict[str, Any]:
        """The `json_metadata` of its lines, but for the format's version."""
