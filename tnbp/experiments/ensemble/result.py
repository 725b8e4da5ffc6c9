"""The thresholds that a study of an LDPC ensemble found."""

import functools
import math
import os
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tnbp.experiments.ensemble.plots import Points, plot_threshold_curve
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.density.ensemble import Ensemble
from tnbp.quantum.density.threshold import ChannelFamily, EnsembleThreshold


@dataclass(frozen=True)
class EnsembleStudy:
    """Thresholds by family name, and the largest flip probability by angle."""

    ensemble: Ensemble
    rule: str
    rule_scaling: float
    samples: int
    seed: int
    thresholds: dict[str, EnsembleThreshold]
    curve: dict[float, EnsembleThreshold]

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values, for JSON."""
        return {
            "bit_degrees": self.ensemble.bit_degrees,
            "check_degrees": self.ensemble.check_degrees,
            "rate": self.ensemble.rate,
            "rule": self.rule,
            "rule_scaling": self.rule_scaling,
            "samples": self.samples,
            "seed": self.seed,
            "thresholds": {name: asdict(found) for name, found in self.thresholds.items()},
            "curve": [{"angle": angle, **asdict(found)} for angle, found in self.curve.items()],
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """The curve, under the limits that the Holevo and measure-first capacities set."""
        rate = self.ensemble.rate
        points = [(angle, found.value) for angle, found in self.curve.items()]
        if "pure" in self.thresholds and not math.isnan(self.thresholds["pure"].value):
            points.append((self.thresholds["pure"].value, 0.0))
        limits = {
            "Holevo limit": _capacity_curve(rate, measure_first=False),
            "measure-first limit": _capacity_curve(rate, measure_first=True),
        }
        title = f"Thresholds of {self.ensemble!r}, rate {rate:.3g}"
        plot_threshold_curve(path, sorted(points), limits, title)


def _capacity_curve(rate: float, *, measure_first: bool) -> Points:
    def channel(theta: float, flip: float = 0.0) -> QubitChannel:
        qubit = QubitChannel.from_angle(theta, flip)
        return QubitChannel.from_bsc(qubit.helstrom_error) if measure_first else qubit

    start = replace(ChannelFamily.pure_state(), build=channel).capacity_limit(rate)
    if math.isnan(start):
        return []
    return [
        (theta, ChannelFamily(functools.partial(channel, theta), 0, 0.5).capacity_limit(rate))
        for theta in np.linspace(start + 1e-6, math.pi / 2, 60).tolist()
    ]
