"""What a comparison of BPQM with the optimal and the measure-first decoders found."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from tnbp.experiments.bpqm.plots import Panel, plot_panels
from tnbp.quantum.bpqm.circuit import GateCounts

HELSTROM = "Helstrom"
PGM = "PGM"
MEASURE_FIRST = "measure first"

Scores = dict[str, float]  # by decoder name


def in_pi(angle: float) -> str:
    return f"{angle / math.pi:.6g}pi"


@dataclass(frozen=True)
class Point:
    """Success probabilities at one angle, and the standard errors of those that were sampled."""

    theta: float
    photons: float
    bit: Scores = field(default_factory=dict)
    block: Scores = field(default_factory=dict)
    standard_errors: Scores = field(default_factory=dict)


@dataclass(frozen=True)
class BpqmStudy:
    """The points of one code. `skipped` says why a figure is missing."""

    n: int
    k: int
    bit: int
    flip: float
    by_photons: bool
    points: Sequence[Point]
    skipped: Mapping[str, str]
    gates: Mapping[str, GateCounts]

    @property
    def title(self) -> str:
        flipped = f", outputs flipped with probability {self.flip:g}" if self.flip else ""
        return f"({self.n},{self.k}) code{flipped}"

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values, for JSON."""
        return {name: value for name, value in asdict(self).items() if name != "by_photons"}

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Success against the channel, or for a single channel the loss of each decoder."""
        points = sorted(self.points, key=lambda point: point.theta)
        panels = [Panel(f"bit {self.bit}", HELSTROM, [point.bit for point in points])]
        if points[0].block:
            panels.append(Panel("block", PGM, [point.block for point in points]))
        if self.by_photons:
            label, positions = "mean photon number", [point.photons for point in points]
        else:
            label, positions = "θ / π", [point.theta / math.pi for point in points]
        title = self.title + f", {label} = {positions[0]:.6g}" * (len(points) == 1)
        plot_panels(path, panels, positions, label=label, title=title, baseline=MEASURE_FIRST)
