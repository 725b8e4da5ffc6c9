"""Failure rates against the noise."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = tuple[float, float, float, float]  # the scale, the rate and the ends of its interval


class Series(NamedTuple):
    """One decoder's points. Unless it is `firm`, the curve is dashed and has no band."""

    label: str
    curve: list[Row]
    counts: list[Row]
    firm: bool


def plot_curves(
    path: str | os.PathLike[str], series: Sequence[Series], title: str, unit: str
) -> None:
    """Annealed curves with their 95% bands, and direct counts with their 95% bars."""
    from matplotlib import ticker

    with figure(path, size=(6.8, 4.8)) as canvas:
        axes = canvas.subplots()
        for place, one in enumerate(series):
            _draw(axes, one, f"C{place % 10}")
        axes.errorbar([], [], [], fmt="o", color="0.3", fillstyle="none", label="direct count")
        axes.set(xscale="log", yscale="log", ylabel=f"failures per {unit}, with 95% intervals")
        axes.set_xlabel("noise, as a multiple of the model's (the decoders' priors stay fixed)")
        highest = max((row[0] for one in series for row in one.curve + one.counts), default=1)
        axes.set_xlim(1 / max(highest, 2) ** 0.04, max(highest, 2) ** 1.04)
        if highest < 30:
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 4, 6, 8)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.legend(loc="lower right")
        axes.set_title(plain(title), wrap=True)


def _draw(axes: "Axes", series: Series, colour: str) -> None:
    scales, rates, low, high = np.reshape([row for row in series.curve if row[1]], (-1, 4)).T
    style = ".-" if series.firm else ".--"
    axes.plot(scales, rates, style, color=colour, label=plain(series.label))
    if series.firm:
        axes.fill_between(scales, low, high, color=colour, alpha=0.2, linewidth=0)
    scales, rates, low, high = np.reshape([row for row in series.counts if row[1]], (-1, 4)).T
    bars = rates - low, high - rates
    axes.errorbar(scales, rates, bars, fmt="o", color=colour, fillstyle="none", linewidth=0.8)
    if not any(row[1] for row in series.curve + series.counts):
        # With no failure there is only a bound to show.
        for scale, _, _, bound in series.counts[:1]:
            axes.plot(scale, bound, color=colour, marker="$↓$", markersize=10)
