"""What a study of circuits knows of one decoder on one circuit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from tnbp.experiments.statistics import binomial_interval, rate_per_round
from tnbp.experiments.study.metadata import family_keys, number_in


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A failure rate from `failure_rate`, for a point too rare to count.

    Attributes:
        rate: Failures a kept shot.
        interval: Its 95% interval.
        doubts: Why it is unreliable. Such an estimate is not used.
    """

    rate: float
    interval: tuple[float, float]
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class CircuitPoint:
    """One decoder on one circuit.

    Attributes:
        decoder: The decoder's label.
        circuit: The circuit's name, which is its metadata where it has any.
        metadata: From the task, or from the file's name.
        qubits: The qubits that the circuit uses.
        observables: Its number of observables.
        shots: The shots drawn.
        discards: Those dropped by post-selection, or by a `sinter.Decoder`.
        failures: The kept shots with a wrong prediction, or `infeasible`.
        infeasible: Those for which the decoder found no error that explains the syndrome.
        proved: Those whose answer is proved optimal. None for a decoder that proves nothing.
        seconds: Wall-clock time in the decoder.
        estimate: Of a rate too small to count, or None.
    """

    decoder: str
    circuit: str
    metadata: Mapping[str, Any] = field(hash=False)
    qubits: int
    observables: int
    shots: int
    discards: int
    failures: int
    infeasible: int
    proved: int | None
    seconds: float
    estimate: Estimate | None = None

    @property
    def kept(self) -> int:
        """The shots that were not discarded."""
        return self.shots - self.discards

    @property
    def estimated(self) -> bool:
        """Whether the rates and intervals come from `estimate`, and not from the counts."""
        return self.estimate is not None and not self.estimate.doubts

    @property
    def failure_rate(self) -> float:
        """Failures a kept shot: NaN if none was kept."""
        if self.estimate is not None and self.estimated:
            return self.estimate.rate
        return self.failures / self.kept if self.kept else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of the failure rate."""
        if self.estimate is not None and self.estimated:
            return self.estimate.interval
        return binomial_interval(self.failures, self.kept)

    @property
    def rounds(self) -> float | None:
        """The metadata's r, or None if that is no positive number."""
        rounds = number_in(self.metadata, "r")
        return rounds if rounds is not None and rounds > 0 else None

    @property
    def per_round(self) -> float | None:
        """The chance of a logical error in one round. None if the metadata has no r."""
        if self.rounds is None:
            return None
        return rate_per_round(self.failure_rate, self.rounds, self.observables)

    @property
    def per_round_interval(self) -> tuple[float, float] | None:
        """The 95% interval of `per_round`."""
        if self.rounds is None:
            return None
        low, high = (rate_per_round(end, self.rounds, self.observables) for end in self.interval)
        return low, high

    def to_dict(self) -> dict[str, Any]:
        """The attributes and the rates as plain values.

        Returns:
            An entry of the `points` that `tnbp study --json` prints.
        """
        derived = ("estimated", "failure_rate", "interval", "per_round", "per_round_interval")
        return asdict(self) | {name: getattr(self, name) for name in derived}


Family = tuple[dict[str, Any], list[CircuitPoint]]


def families(points: Sequence[CircuitPoint], *, across: str | None = None) -> list[Family]:
    """The points whose circuits differ only in size and in `across`, and what sets them apart."""
    keys = [key for key in family_keys([point.metadata for point in points]) if key != across]
    found: dict[str, Family] = {}
    for point in points:
        shared = {key: point.metadata[key] for key in keys if key in point.metadata}
        found.setdefault(repr(shared), (shared, []))[1].append(point)
    return list(found.values())
