"""What a study on the Gaussian channel returns: block and bit error rates against Eb/N0."""

from dataclasses import dataclass
from typing import cast

from tnbp.experiments.statistics import describe_share
from tnbp.experiments.tables import Table
from tnbp.experiments.threshold import gaussian_plots, report
from tnbp.experiments.threshold.crossing import Crossing
from tnbp.experiments.threshold.curve_point import CurvePoint, GaussianPoint
from tnbp.experiments.threshold.result import ThresholdStudy, fit_crossing
from tnbp.formats.text import FilePath

_LEGEND = (
    "A block is a shot. The bit error rate is that of the message.\n"
    "certain: failures with an answer more likely than the word sent, where maximum likelihood "
    "fails too."
)


@dataclass(frozen=True)
class GaussianStudy(ThresholdStudy):
    """A `ThresholdStudy` whose points are `GaussianPoint`s, and whose crossings are values of σ."""

    def plot(self, path: FilePath) -> None:
        """Save the block and bit error rates against Eb/N0, in a column for each member.

        Args:
            path: A .png, .pdf or .svg file.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        gaussian_plots.plot_error_rates(path, self._points, self.title)

    @property
    def _points(self) -> tuple[GaussianPoint, ...]:
        return cast(tuple[GaussianPoint, ...], self.points)

    def _page(self) -> list[str | Table]:
        proves = any(point.proved is not None for point in self.points)
        columns = ["decoder", "size", "Eb/N0", "σ", "blocks", "failures", "block errors"]
        columns += ["95% interval", "bit errors", "certain", *["proved"] * proves]
        counts = Table(self.title, columns, [_row(point)[: len(columns)] for point in self._points])
        blocks: list[str | Table] = [counts]
        if any(self.crossings.values()):
            blocks.append(
                report.crossings_table(self.crossings, self.pair_crossings, _crossing_cells)
            )
        return [*blocks, *report.findings(self.points, self.absent), _LEGEND]

    def _crossing(self, curves: list[list[CurvePoint]]) -> Crossing | None:
        """The fit is in the log odds of a rate, and those of σ / (1 + σ) are ln σ."""
        found = fit_crossing(curves, lambda sigma: sigma / (1 + sigma))
        if found is None:
            return None
        sigma, low, high = (rate / (1 - rate) for rate in (found.rate, *found.interval))
        error = max(found.standard_error * (1 + sigma) ** 2, max(high - sigma, sigma - low) / 1.96)
        return Crossing(sigma, error, (low, high))


def _crossing_cells(crossing: Crossing | None) -> list[str]:
    if crossing is None:
        return ["none found", ""]
    low, high = crossing.interval
    return [f"σ = {crossing.rate:.3f} ± {crossing.standard_error:.3f}", f"{low:.3f} to {high:.3f}"]


def _row(point: GaussianPoint) -> list[object]:
    low, high = point.interval
    noise = [f"{round(point.ebn0, 2) + 0.0:g} dB", f"{point.rate:.4g}"]
    rates = [f"{point.failure_rate:.3g}", f"{low:.3g} to {high:.3g}", f"{point.bit_error_rate:.3g}"]
    proved = "" if point.proved is None else describe_share(point.proved, point.kept)
    counts = [point.shots, point.failures]
    return [point.decoder, point.size, *noise, *counts, *rates, point.certain_failures, proved]
