"""The counts of one decoder at one point of a threshold study."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from tnbp.experiments.statistics import binomial_interval


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """One decoder on one member at one rate.

    Attributes:
        decoder: The decoder's label.
        size: The member's size in its family.
        n: Its length.
        k: Its number of logical bits or qubits.
        rate: The physical error rate.
        shots: The shots decoded.
        failures: Those with a wrong prediction, or `infeasible`.
        infeasible: Those for which the decoder found no error that explains the syndrome.
        proved: Those whose answer is proved optimal. None for a decoder that proves nothing.
        seconds: Wall-clock time in the decoder.
        discards: The shots that a `sinter.Decoder` discarded. They count in no rate.
    """

    decoder: str
    size: int
    n: int
    k: int
    rate: float
    shots: int
    failures: int
    infeasible: int
    proved: int | None
    seconds: float
    discards: int = 0

    @property
    def kept(self) -> int:
        """The shots that were not discarded."""
        return self.shots - self.discards

    @property
    def failure_rate(self) -> float:
        """Failures a kept shot: NaN if none was kept."""
        return self.failures / self.kept if self.kept else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval of the failure rate."""
        return binomial_interval(self.failures, self.kept)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the rates, as plain values."""
        return asdict(self) | {"failure_rate": self.failure_rate, "interval": self.interval}


@dataclass(frozen=True, kw_only=True)
class GaussianPoint(CurvePoint):
    """A point on the Gaussian channel, where a shot is a block and `rate` is σ.

    Attributes:
        ebn0: Eb/N0 in decibels.
        bit_errors: The wrong bits among the k of each message.
        certain_failures: The blocks whose answer is a codeword more likely than the one sent.
    """

    ebn0: float
    bit_errors: int
    certain_failures: int

    @property
    def bit_error_rate(self) -> float:
        """The share of the messages' bits that is wrong."""
        return self.bit_errors / (self.k * self.shots)

    @property
    def ml_lower_bound(self) -> float:
        """The share of these blocks on which maximum likelihood certainly fails."""
        return self.certain_failures / self.shots

    def to_dict(self) -> dict[str, Any]:
        """The fields and the rates, as plain values."""
        rates = {"bit_error_rate": self.bit_error_rate, "ml_lower_bound": self.ml_lower_bound}
        return super().to_dict() | rates
