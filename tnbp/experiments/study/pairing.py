"""Two decoders of a study, compared shot by shot."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tnbp.experiments.statistics import paired_p_value

_MOST_KEPT = 10_000  # failures of a point: this bounds the memory, and resolves a few percent


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """A decoder beside the reference, on shots of one circuit that both have just decoded.

    Attributes:
        circuit: The circuit's name.
        decoder: The decoder's label.
        reference: That of `map`, or else of the circuit's first decoder.
        shots: The shots compared.
        lost: Those that the decoder failed and the reference did not.
        won: The reverse.
    """

    circuit: str
    decoder: str
    reference: str
    shots: int
    lost: int
    won: int

    @property
    def p_value(self) -> float:
        """The chance that equally good decoders differ this much, by McNemar's exact test."""
        return paired_p_value(self.lost, self.won)

    def to_dict(self) -> dict[str, Any]:
        """The attributes and `p_value` as plain values.

        Returns:
            An entry of the `pairings` that `tnbp study --json` prints.
        """
        return asdict(self) | {"p_value": self.p_value}


@dataclass(eq=False)
class FailedShots:
    """Which of some consecutive `shots` of a point have failed, by their rising `numbers`."""

    shots: range = range(0)
    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def extend(self, shots: range, failed: Iterable[np.ndarray]) -> None:
        """Take in further shots, if they follow on. They end where too many have failed."""
        if self.shots and self.shots.stop != shots.start:
            return
        numbers = np.concatenate([self.numbers, *failed])
        stop = min([shots.stop, *numbers[_MOST_KEPT:][:1].tolist()])
        self.shots, self.numbers = range((self.shots or shots).start, stop), numbers[numbers < stop]

    def beside(self, other: "FailedShots") -> tuple[int, int, int]:
        """How many shots both know, how many of them failed only here, and how many only there."""
        start, stop = (
            max(self.shots.start, other.shots.start),
            min(self.shots.stop, other.shots.stop),
        )
        own, others = (n[(start <= n) & (n < stop)] for n in (self.numbers, other.numbers))
        both = len(np.intersect1d(own, others, assume_unique=True))
        return max(0, stop - start), len(own) - both, len(others) - both
