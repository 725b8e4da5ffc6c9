"""What a threshold study returns: failure curves and their crossings."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

from tnbp.experiments.statistics import describe_share
from tnbp.experiments.tables import Table, as_text
from tnbp.experiments.threshold import plots, report
from tnbp.experiments.threshold.crossing import Crossing, describe_crossing, estimate_crossing
from tnbp.experiments.threshold.curve_point import CurvePoint
from tnbp.formats.text import FilePath


@dataclass(frozen=True)
class ThresholdStudy:
    """The outcome of `threshold_study`. It prints as tables of the counts and the crossings.

    Attributes:
        title: The family and the noise, in words.
        points: The counts, ordered by decoder, size and rate (or Eb/N0). Each has `decoder`,
            `size`, `n`, `k`, `rate`, `shots`, `failures`, `failure_rate`, `interval`, `infeasible`
            and `proved`. For Gaussian noise `rate` is σ, and it also has `ebn0`, `bit_errors`,
            `bit_error_rate`, `certain_failures` and `ml_lower_bound`.
        absent: What each decoder of your own raised, if it could not finish.
    """

    title: str
    points: tuple[CurvePoint, ...]
    absent: Mapping[str, str] = field(default_factory=dict, hash=False)

    @cached_property
    def crossings(self) -> dict[str, Crossing | None]:
        """Where each decoder's curves cross: None if they do not, within the rates studied."""
        return {decoder: self._crossing(curves) for decoder, curves in self._curves().items()}

    @cached_property
    def pair_crossings(self) -> dict[str, dict[tuple[int, int], Crossing | None]]:
        """The crossing of each two successive sizes. A drift shows that the codes are too small."""
        return {
            decoder: {
                (small[0].size, large[0].size): self._crossing([small, large])
                for small, large in pairwise(curves)
            }
            for decoder, curves in self._curves().items()
        }

    def __str__(self) -> str:
        return as_text(page(self))

    def to_dict(self) -> dict[str, Any]:
        """The points and the crossings as plain values.

        Returns:
            What `tnbp threshold --json` prints.
        """
        return {
            "title": self.title,
            "points": [point.to_dict() for point in self.points],
            "crossings": {name: found and asdict(found) for name, found in self.crossings.items()},
            "pair_crossings": [
                {"decoder": decoder, "sizes": sizes, "crossing": found and asdict(found)}
                for decoder, pairs in self.pair_crossings.items()
                for sizes, found in pairs.items()
            ],
            "absent": dict(self.absent),
        }

    def plot(self, path: FilePath) -> None:
        """Save a panel of curves for each decoder, and below it a close view of their crossing.

        For Gaussian noise it draws the block and bit error rates against Eb/N0.

        Args:
            path: A .png, .pdf or .svg file.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        panels = [
            _panel(decoder, curves, self.crossings[decoder])
            for decoder, curves in self._curves().items()
        ]
        plots.plot_panels(path, panels, self.title)

    def _curves(self) -> dict[str, list[list[CurvePoint]]]:
        grouped: dict[str, dict[int, list[CurvePoint]]] = {}
        for point in self.points:
            grouped.setdefault(point.decoder, {}).setdefault(point.size, []).append(point)
        return {decoder: list(curves.values()) for decoder, curves in grouped.items()}

    def _page(self) -> list[str | Table]:
        return [
            report.counts_table(self.title, self.points),
            report.crossings_table(self.crossings, self.pair_crossings),
            *report.findings(self.points, self.absent),
        ]

    def _crossing(self, curves: list[list[CurvePoint]]) -> Crossing | None:
        return fit_crossing(curves, float)


def page(study: ThresholdStudy) -> list[str | Table]:
    """The tables and paragraphs, in order."""
    return study._page()


def fit_crossing(
    curves: list[list[CurvePoint]], as_probability: Callable[[float], float]
) -> Crossing | None:
    """The crossing among the rates that all curves share, after mapping them to between 0 and 1."""
    shared = set.intersection(*({point.rate for point in curve if point.kept} for curve in curves))
    table = [[point for point in curve if point.rate in shared] for curve in curves]
    return estimate_crossing(
        [curve[0].n for curve in curves],
        [as_probability(rate) for rate in sorted(shared)],
        [[point.failures for point in row] for row in table],
        [[point.kept for point in row] for row in table],
    )


def _panel(decoder: str, curves: list[list[CurvePoint]], crossing: Crossing | None) -> plots.Panel:
    name = decoder if len(decoder) < 32 else decoder.replace(":", "\n")
    points = [point for curve in curves for point in curve]
    if points[0].proved is not None:
        proved, shots = sum(p.proved or 0 for p in points), sum(p.kept for p in points)
        name += f" ({describe_share(proved, shots)} proved)"
    rows = {
        f"size {curve[0].size} (n = {curve[0].n}, k = {curve[0].k})": [
            (point.rate, point.failure_rate, *point.interval) for point in curve
        ]
        for curve in curves
    }
    place = None if crossing is None else (crossing.rate, *crossing.interval)
    return plots.Panel(name, rows, place, f"crossing: {describe_crossing(crossing)}")
