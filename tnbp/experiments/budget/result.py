"""What an error budget returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tnbp.experiments.budget import plots, report
from tnbp.experiments.rare.result import FailureRate
from tnbp.experiments.tables import as_text


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """How much a decoder's failure rate depends on each group of a circuit's noisy operations.

    Attributes:
        by: What makes a group: "gate", "qubit", "round" or "tag".
        sensitivities: d ln(rate) / d ln(p) for each group, or NaN if no failure was found. Gates
            and tags are named as in the circuit, with "" for no tag. Qubits and rounds are numbers.
        intervals: The 95% interval of each.
        total: The sensitivity to all of the noise, which is about the faults that a failure needs.
        total_interval: Its 95% interval.
        failure_rate: The rate itself.
        doubts: Why the intervals may be too narrow. Empty if nothing was found against them.
        coordinates: The circuit's position of each qubit, for a budget by qubit.
    """

    by: str
    sensitivities: Mapping[Any, float]
    intervals: Mapping[Any, tuple[float, float]]
    total: float
    total_interval: tuple[float, float]
    failure_rate: FailureRate
    doubts: tuple[str, ...]
    coordinates: Mapping[int, tuple[float, ...]]

    @property
    def reliable(self) -> bool:
        """Whether no check found a reason to doubt the intervals."""
        return not self.doubts

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values.

        Returns:
            What `tnbp inspect --budget gate --json` prints for one decoder.
        """
        derived = {"failure_rate": self.failure_rate.to_dict(), "reliable": self.reliable}
        return vars(self) | derived

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """Save the sensitivities as bars, or as a map of the qubits if they have coordinates.

        Args:
            path: A .png, .pdf or .svg file.
            title: A heading.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        plots.plot_budgets([self.to_dict()], path, title)

    def __str__(self) -> str:
        return as_text(report.page(self.to_dict()))

    def __repr__(self) -> str:
        trust = "" if self.reliable else ", reliable=False"
        return (
            f"ErrorBudget(decoder={self.failure_rate.decoder!r}, by={self.by!r}, "
            f"groups={len(self.sensitivities)}, total={self.total:.2f}{trust})"
        )
