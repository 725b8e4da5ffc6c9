"""The plot of a fit: how often detectors fire, as predicted and as observed."""

import os
from collections.abc import Mapping

import numpy as np

from tnbp.support.plotting import figure, plain


def plot_detector_rates(
    path: str | os.PathLike[str],
    observed: np.ndarray,
    predicted: Mapping[str, np.ndarray],
    shots: int,
    title: str | None,
) -> None:
    """Each model's rates against the observed ones, and their differences detector by detector."""
    noise = 2 * np.sqrt(observed * (1 - observed) / shots)
    with figure(path, size=(10, 4.2)) as canvas:
        scatter, residuals = canvas.subplots(1, 2, width_ratios=(2, 3))
        numbers = np.arange(len(observed))
        residuals.fill_between(
            numbers, -noise, noise, step="mid", color="0.85", label="sampling error (2σ)"
        )
        for (label, rates), marker in zip(predicted.items(), "xo", strict=True):
            scatter.plot(observed, rates, marker, markersize=3.5, label=label)
            residuals.plot(numbers, rates - observed, marker, markersize=3.5)
        middle = float(observed.mean()) if len(observed) else 0.0
        scatter.axline((middle, middle), slope=1, color="0.4", linewidth=0.8)
        scatter.set(xlabel="Observed rate of a detector", ylabel="Predicted rate")
        residuals.set(xlabel="Detector", ylabel="Predicted minus observed rate")
        canvas.legend(loc="outside lower center", ncols=3)
        if title is not None:
            canvas.suptitle(plain(title))
