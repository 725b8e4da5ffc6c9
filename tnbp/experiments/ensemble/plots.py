"""The plot of an ensemble's threshold curve."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

from tnbp.support.plotting import figure

Points = Sequence[tuple[float, float]]  # (angle, flip probability)


def plot_threshold_curve(
    path: str | os.PathLike[str], curve: Points, limits: Mapping[str, Points], title: str
) -> None:
    """The thresholds as a line with markers, and each limit as a dashed line."""
    with figure(path) as canvas:
        axes = canvas.subplots()
        for label, points in limits.items():
            axes.plot(*np.reshape(points, (-1, 2)).T, "--", label=label)
        axes.plot(*np.reshape(curve, (-1, 2)).T, "o-", label="paired-measurement BPQM")
        axes.set(xlabel="angle θ (radians)", ylabel="flip probability p", ylim=(0, None))
        axes.set_title(title, wrap=True)
        axes.legend()
