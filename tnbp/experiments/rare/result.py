"""What an estimate of a small failure rate returns."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from tnbp.experiments.rare import plots, report
from tnbp.experiments.tables import as_text
from tnbp.problems.origin import Source


@dataclass(frozen=True, kw_only=True)
class ScaledRate:
    """The failure rate under scaled noise. The decoder keeps the priors of the model itself.

    Attributes:
        scale: The noise, as a multiple of the model's.
        rate: Failures a shot.
        interval: Its 95% interval.
        shots: The shots of a direct count, or None for a point of an annealed curve.
        failures: The failures among those shots, or None.
    """

    scale: float
    rate: float
    interval: tuple[float, float]
    shots: int | None = None
    failures: int | None = None


@dataclass(frozen=True, kw_only=True)
class LightFailure:
    """An error on which the decoder fails, and no longer does with any one fault removed.

    Attributes:
        mechanisms: Its mechanisms, as `tnbp inspect --flip` takes them.
        weight: The sum of ln((1-p)/p) over them. A lighter error is more likely.
        lines: For each mechanism its first line in the error model. Empty for a check matrix.
        correction: The mechanisms that the decoder chose instead, if it names any.
        correction_weight: Their weight. If it is above `weight`, the decoder missed a more likely
            error.
        corrected_by: The other decoders of the same run that decode this error correctly.
    """

    mechanisms: tuple[int, ...]
    weight: float
    lines: tuple[Source, ...]
    correction: tuple[int, ...] | None
    correction_weight: float | None
    corrected_by: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class FailureRate:
    """A decoder's failures a shot, and how far to trust the figure.

    Attributes:
        decoder: The decoder's label.
        rate: The estimate. Under post-selection, failures for each kept shot.
        interval: Its 95% interval. If the estimate is not `reliable`, this is only the wide
            interval that the direct shots prove.
        standard_error: Of `rate`. It may be far too small if the estimate is not `reliable`.
        doubts: Why the estimate is unreliable. Empty if nothing was found against it.
        reached: Whether the wanted relative error was reached before a limit.
        method: "annealing", or "direct" for plain sampling.
        populations: The independent populations behind an annealed estimate.
        shots: The fault patterns tried, which `max_shots` limits.
        decoded: The syndromes decoded, by the decoder or its guide. A repeated one is skipped.
        seconds: Wall-clock time.
        curve: The annealed rate at higher noise, by ascending scale.
        counts: Direct counts, by ascending scale.
        lightest: The most likely failures found, lightest first.
        guide: The label of the quicker decoder that did the annealing, or None.
        guide_curve: The guide's own curve.
        guide_counts: The guide's own direct counts.
        kept_share: About what share of the shots pass post-selection, or None without it.
    """

    decoder: str
    rate: float
    interval: tuple[float, float]
    standard_error: float
    doubts: tuple[str, ...]
    reached: bool
    method: Literal["annealing", "direct"]
    populations: int
    shots: int
    decoded: int
    seconds: float
    curve: tuple[ScaledRate, ...]
    counts: tuple[ScaledRate, ...]
    lightest: tuple[LightFailure, ...]
    guide: str | None
    guide_curve: tuple[ScaledRate, ...]
    guide_counts: tuple[ScaledRate, ...]
    kept_share: float | None = None

    @property
    def reliable(self) -> bool:
        """Whether no check found a reason to doubt the interval."""
        return not self.doubts

    @property
    def relative_error(self) -> float:
        """The standard error over the rate: infinite if no failure was seen."""
        return self.standard_error / self.rate if self.rate else math.inf

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values.

        Returns:
            What `tnbp compare --rare --json` prints for this decoder.
        """
        lightest = [
            asdict(failure) | {"lines": [line._asdict() for line in failure.lines]}
            for failure in self.lightest
        ]
        derived = {"reliable": self.reliable, "relative_error": self.relative_error}
        return asdict(self) | derived | {"lightest": lightest}

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """Save the rate against the noise, with the direct counts.

        Args:
            path: A .png, .pdf or .svg file.
            title: A heading.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        FailureRates(decoders={self.decoder: self}, absent={}).plot(path, title=title)

    def __str__(self) -> str:
        return str(FailureRates(decoders={self.decoder: self}, absent={}))

    def __repr__(self) -> str:
        low, high = self.interval
        trust = "" if self.reliable else ", reliable=False"
        return (
            f"FailureRate(decoder={self.decoder!r}, rate={self.rate:.2e}, interval=({low:.2e}, "
            f"{high:.2e}), method={self.method!r}, decoded={self.decoded}{trust})"
        )


@dataclass(frozen=True, kw_only=True)
class FailureRates:
    """The failure rates of several decoders on one model.

    Attributes:
        decoders: The estimate for each label, in the order given.
        absent: Why each remaining decoder cannot run on this model.
    """

    decoders: Mapping[str, FailureRate]
    absent: Mapping[str, str]
    _absent_for_commands: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values.

        Returns:
            What `tnbp compare --rare --json` prints.
        """
        estimates = {label: estimate.to_dict() for label, estimate in self.decoders.items()}
        return {"decoders": estimates, "absent": dict(self.absent)}

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """Save each decoder's rate against the noise, with the direct counts.

        Args:
            path: A .png, .pdf or .svg file.
            title: A heading.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        series = []
        for label, one in self.decoders.items():
            name = label if one.reliable else f"{label} (unreliable)"
            series.append(plots.Series(name, _rows(one.curve), _rows(one.counts), one.reliable))
        for label, one in self.decoders.items():
            if one.guide is not None and one.guide not in self.decoders:
                name = f"{one.guide}, the guide of {label}"
                series.append(
                    plots.Series(name, _rows(one.guide_curve), _rows(one.guide_counts), False)
                )
        kept = any(one.kept_share is not None for one in self.decoders.values())
        plots.plot_curves(path, series, title, "kept shot" if kept else "shot")

    def __str__(self) -> str:
        figures = self.to_dict()
        return as_text([report.table(figures), "\n".join(report.findings(figures))])


def _rows(points: tuple[ScaledRate, ...]) -> list[tuple[float, float, float, float]]:
    return [(point.scale, point.rate, *point.interval) for point in points]
