"""Plots of BPQM against the optimal and the measure-first decoders."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.experiments.bpqm.run import HELSTROM, MEASURE_FIRST, PGM, Point, Scores, in_pi
from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPTIMAL_STYLE = {"color": "black", "linewidth": 1}
_STYLES: dict[str, dict[str, Any]] = {
    HELSTROM: _OPTIMAL_STYLE,
    PGM: _OPTIMAL_STYLE,
    MEASURE_FIRST: {"color": "grey", "linestyle": "--"},
}
_BPQM_STYLE: dict[str, Any] = {"marker": "o", "markersize": 3.5}
_ROUNDING = 1e-16  # a smaller loss is drawn at this height


def plot_points(
    points: Sequence[Point], path: str | os.PathLike[str], title: str, bit: int
) -> None:
    """Success against the angle, or at a single angle the loss of each decoder."""
    points = sorted(points, key=lambda point: point.theta)
    panels = [(f"bit {bit}", HELSTROM, [point.bit for point in points])]
    if points[0].block:
        panels.append(("block", PGM, [point.block for point in points]))
    thetas = [point.theta / math.pi for point in points]
    rows = 2 if len(points) > 1 and HELSTROM in points[0].bit else 1
    with figure(path, size=(2.4 + 3.4 * len(panels), 1.6 + 2.2 * rows)) as canvas:
        grid = canvas.subplots(rows, len(panels), squeeze=False, sharex="col")
        for column, (task, optimal, scores) in zip(grid.T, panels, strict=True):
            column[0].set_title(task)
            if len(points) == 1:
                _draw_decoders(column[0], scores[0], optimal)
            else:
                _draw_sweep(column, thetas, scores, optimal)
        at_angle = f" at θ = {in_pi(points[0].theta).replace('pi', 'π')}" * (len(points) == 1)
        canvas.suptitle(plain(title) + at_angle)


def _draw_sweep(
    column: Sequence[Axes], thetas: Sequence[float], scores: Sequence[Scores], optimal: str
) -> None:
    curves = {name: np.array([row.get(name, np.nan) for row in scores]) for name in scores[0]}
    for name, curve in curves.items():
        style = _STYLES.get(name, _BPQM_STYLE)
        column[0].plot(thetas, curve, label=plain(name), **style)
        if len(column) > 1 and optimal in curves:
            column[1].plot(thetas, np.round(curves[optimal] - curve, 12), **style)
    for axes, label in zip(
        column, ["success probability", f"loss against {optimal}"], strict=False
    ):
        axes.set_ylabel(label)
    column[0].legend(fontsize="small")
    column[-1].set_xlabel("θ / π")


def _draw_decoders(axes: Axes, scores: Scores, optimal: str) -> None:
    if optimal in scores:
        heights = {name: max(scores[optimal] - each, _ROUNDING) for name, each in scores.items()}
        axes.set(yscale="log", ylabel=f"loss against {optimal}")
    else:
        heights = scores
        axes.set_ylabel("success probability")
    names = [name for name in heights if name not in _STYLES]
    axes.plot([heights[name] for name in names], label="BPQM", linestyle="", marker="o")
    labels = [plain(name.removeprefix("BPQM ")) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=45, horizontalalignment="right")
    if MEASURE_FIRST in heights:
        axes.axhline(heights[MEASURE_FIRST], label=MEASURE_FIRST, **_STYLES[MEASURE_FIRST])
    axes.legend(fontsize="small")
