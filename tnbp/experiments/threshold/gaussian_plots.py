"""Error rates against Eb/N0, with a lower bound on those of maximum likelihood."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.experiments.threshold.curve_point import GaussianPoint
from tnbp.experiments.threshold.plots import curve_style, draw_curve
from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = list[GaussianPoint]

_LEGEND_LETTERS = 60  # that fit below a column
_BOUND = "lower bound on maximum likelihood"


def plot_error_rates(
    path: str | os.PathLike[str], points: Sequence[GaussianPoint], title: str
) -> None:
    """A column for each member, with the blocks above and the bits below."""
    labels = list(dict.fromkeys(point.decoder for point in points))
    members: dict[int, dict[str, Curve]] = {}
    for point in sorted(points, key=lambda point: (point.size, point.ebn0)):
        members.setdefault(point.size, {}).setdefault(point.decoder, []).append(point)
    columns = max(1, len(members))
    with figure(path, size=(2.2 + 4 * columns, 7)) as canvas:
        grid = canvas.subplots(2, columns, sharex="col", sharey="row", squeeze=False)
        legend: dict[str, Any] = {}
        for (blocks, bits), curves in zip(grid.T, members.values(), strict=False):
            for place, label in enumerate(labels):
                if label in curves:
                    legend[plain(label)] = _draw_decoder(blocks, bits, curves[label], place)
            if (bound := _bounding_curve(list(curves.values()))) is not None:
                legend[_BOUND] = _draw_bound(blocks, bound)
            first = next(iter(curves.values()))[0]
            blocks.set_title(f"n = {first.n}, k = {first.k}", fontsize="medium")
            bits.set_xlabel("Eb/N0 (dB)")
        for axes, name in zip(grid[:, 0], ("block", "bit"), strict=True):
            if any(point.bit_errors for point in points) or (points and name == "block"):
                axes.set_yscale("log")
            axes.set_ylabel(f"{name} error rate")
        across = max(1, columns * _LEGEND_LETTERS // (8 + max(map(len, legend), default=0)))
        canvas.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=across)
        canvas.suptitle(plain(title))


def _draw_decoder(blocks: "Axes", bits: "Axes", curve: Curve, place: int) -> Any:
    rows = [(point.ebn0, point.failure_rate, *point.interval) for point in curve]
    draw_curve(blocks, rows, place)
    rates = [point.bit_error_rate or np.nan for point in curve]
    return bits.plot([point.ebn0 for point in curve], rates, **curve_style(place))[0]


def _bounding_curve(curves: list[Curve]) -> Curve | None:
    """That of the decoder with the best bound, unless one has proved every block."""
    if any(all(point.proved == point.kept for point in curve) for curve in curves):
        return None
    proving = [curve for curve in curves if curve[0].proved is not None]
    best = max(proving or curves, key=lambda curve: sum(p.ml_lower_bound for p in curve))
    return best if any(point.certain_failures for point in best) else None


def _draw_bound(axes: "Axes", curve: Curve) -> Any:
    bounds = [point.ml_lower_bound or np.nan for point in curve]
    style: dict[str, Any] = {"color": "black", "linestyle": "--", "marker": "x", "linewidth": 1}
    return axes.plot([point.ebn0 for point in curve], bounds, markersize=8, zorder=1.9, **style)[0]
