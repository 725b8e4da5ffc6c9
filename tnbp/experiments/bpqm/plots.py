"""Plots of BPQM against the optimal and the measure-first decoders."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPTIMAL_STYLE: dict[str, Any] = {"color": "black", "linewidth": 1}
_BASELINE_STYLE: dict[str, Any] = {"color": "grey", "linestyle": "--"}
_BPQM_STYLE: dict[str, Any] = {"marker": "o", "markersize": 3.5}
_MOST_TICKS = 13
_ROUNDING = 1e-16  # a smaller loss is drawn at this height


class Panel(NamedTuple):
    """One task: the name of its optimal decoder, and each decoder's success at each position."""

    task: str
    optimal: str
    scores: Sequence[Mapping[str, float]]


def plot_panels(
    path: str | os.PathLike[str],
    panels: Sequence[Panel],
    positions: Sequence[float],
    *,
    label: str,
    title: str,
    baseline: str,
) -> None:
    """Success and loss along the axis `label`, or at a single position the loss of each decoder."""
    is_sweep = len(positions) > 1
    rows = 2 if is_sweep and all(panel.optimal in panel.scores[0] for panel in panels) else 1
    with figure(path, size=(2.4 + 3.4 * len(panels), 1.6 + 2.2 * rows)) as canvas:
        grid = canvas.subplots(rows, len(panels), squeeze=False)
        for column, panel in zip(grid.T, panels, strict=True):
            column[0].set_title(panel.task)
            if is_sweep:
                _draw_sweep(column, positions, panel, label, baseline)
            else:
                _draw_decoders(column[0], panel, baseline)
        canvas.suptitle(plain(title))


def _draw_sweep(
    column: Sequence[Axes], positions: Sequence[float], panel: Panel, label: str, baseline: str
) -> None:
    names = dict.fromkeys(name for row in panel.scores for name in row)
    curves = {name: np.array([row.get(name, np.nan) for row in panel.scores]) for name in names}
    styles = {panel.optimal: _OPTIMAL_STYLE, baseline: _BASELINE_STYLE}
    for name, curve in curves.items():
        style = styles.get(name, _BPQM_STYLE)
        column[0].plot(positions, curve, label=plain(name), **style)
        if len(column) > 1:
            column[1].plot(positions, np.round(curves[panel.optimal] - curve, 12), **style)
    heights = ["success probability", f"loss against {panel.optimal}"]
    for axes, height in zip(column, heights, strict=False):
        axes.set(xlabel=label, ylabel=height)
    column[0].legend(fontsize="small")


def _draw_decoders(axes: Axes, panel: Panel, baseline: str) -> None:
    heights, optimal = panel.scores[0], panel.optimal
    if optimal in heights:
        heights = {name: max(heights[optimal] - each, _ROUNDING) for name, each in heights.items()}
        axes.set(yscale="log", ylabel=f"loss against {optimal}")
    else:
        axes.set_ylabel("success probability")
    names = [name for name in heights if name not in (optimal, baseline)]
    axes.plot([heights[name] for name in names], label="BPQM", linestyle="", marker="o")
    _label_variants(axes, [plain(name.removeprefix("BPQM ")) for name in names])
    if baseline in heights:
        axes.axhline(heights[baseline], label=baseline, **_BASELINE_STYLE)
    axes.legend(fontsize="small")


def _label_variants(axes: Axes, labels: Sequence[str]) -> None:
    """Name each variant, or only some where they differ in the registers' size alone."""
    if all(label.startswith("B=") and label[2:].isdigit() for label in labels):
        step = 1 + len(labels) // _MOST_TICKS
        axes.set_xticks(range(0, len(labels), step), [label[2:] for label in labels[::step]])
        axes.set_xlabel("qubits in an angle register, B")
    else:
        axes.set_xticks(range(len(labels)), labels, rotation=45, horizontalalignment="right")
        axes.set_xlabel("variant of BPQM")
