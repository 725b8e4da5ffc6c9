"""What a fit found."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tnbp.experiments.fit import report
from tnbp.experiments.fit.plots import plot_detector_rates
from tnbp.experiments.tables import as_text
from tnbp.learning.training import Ending
from tnbp.problems.problem import DecodingProblem


@dataclass(frozen=True, kw_only=True)
class HeldOutLikelihood:
    """The mean ln P of a shot that the fit did not train on.

    Attributes:
        shots: The number of such shots.
        before: Under the original priors.
        after: Under the fitted priors.
        standard_error: Of the difference between the two.
        history: After each pass.
    """

    shots: int
    before: float
    after: float
    standard_error: float
    history: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelFit:
    """A fitted model, and how well it explains the shots. It prints as the report of `tnbp fit`.

    Attributes:
        problem: The problem with the fitted priors.
        shots: The number of shots, with the held-out ones.
        parameters: The number of priors that were free to differ.
        max_states: The states of the pruned sweep, or ``None`` if likelihoods are exact. Pruned
            likelihoods are lower bounds.
        passes: The passes made over the shots.
        kept_pass: The pass that gave the model, or 0 if none improved on the start.
        ending: Why the fit ended: "held-out", "converged", "max_iterations" or "interrupted".
        held_out: The likelihood before and after, or ``None`` if no shots were held out.
        observed_rates: The share of all shots in which each detector fired.
        rates_before: The same as the original priors predict it.
        rates_after: The same as the fitted priors predict it.
    """

    problem: DecodingProblem
    shots: int
    parameters: int
    max_states: int | None
    passes: int
    kept_pass: int
    ending: Ending
    held_out: HeldOutLikelihood | None
    observed_rates: np.ndarray
    rates_before: np.ndarray
    rates_after: np.ndarray

    def __str__(self) -> str:
        return as_text(report.page(self.to_dict()))

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain values.

        Returns:
            A dict for JSON, with the problem's sizes in place of the problem.
        """
        return {
            "detectors": self.problem.num_detectors,
            "mechanisms": self.problem.num_mechanisms,
            "shots": self.shots,
            "parameters": self.parameters,
            "max_states": self.max_states,
            "exact": self.max_states is None,
            "passes": self.passes,
            "kept_pass": self.kept_pass,
            "ending": self.ending,
            "held_out": None if self.held_out is None else asdict(self.held_out),
            "detector_rates": {
                "observed": self.observed_rates.tolist(),
                "before": self.rates_before.tolist(),
                "after": self.rates_after.tolist(),
            },
        }

    def plot(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Plot the predicted against the observed rate of each detector, before and after.

        Args:
            path: A .png, .pdf or .svg file.
            title: Text above the plot.

        Raises:
            InputError: If the file has another ending or cannot be written.
        """
        predicted = {"original model": self.rates_before, "fitted model": self.rates_after}
        plot_detector_rates(path, self.observed_rates, predicted, self.shots, title)
