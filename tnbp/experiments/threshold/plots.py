"""Failure curves, whole and close to their crossings."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = tuple[float, float, float, float]  # the error rate, the failure rate and its interval

_PANELS_PER_ROW = 5
_MARKERS = "os^Dv<>p"
# Rates that span more than this factor get a logarithmic axis.
_LINEAR_SPAN = 5
_MARGIN = 0.06


class Panel(NamedTuple):
    """One decoder's curves by label, and their crossing with the ends of its interval."""

    heading: str
    curves: Mapping[str, Sequence[Row]]
    crossing: tuple[float, float, float] | None
    caption: str


def plot_panels(path: str | os.PathLike[str], panels: Sequence[Panel], title: str) -> None:
    """A column for each decoder: all of its rates, and below them a close view of the crossing."""
    blocks = max(1, -(-len(panels) // _PANELS_PER_ROW))
    columns = max(1, -(-len(panels) // blocks))
    views = 2 if any(panel.crossing for panel in panels) else 1
    with figure(path, size=(max(5.6, 3.1 * columns), 1.0 + 2.8 * blocks * views)) as canvas:
        grid = canvas.add_gridspec(blocks * views, columns)
        first = None
        for place, panel in enumerate(panels):
            block, column = divmod(place, columns)
            whole = canvas.add_subplot(grid[block * views, column], sharey=first)
            first = first or whole
            _draw_whole(whole, panel)
            if panel.crossing is not None:
                _draw_close(canvas.add_subplot(grid[block * views + 1, column]), panel)
        if first is not None:
            handles = first.get_legend_handles_labels()
            canvas.legend(*handles, loc="outside lower center", ncols=columns + 1, fontsize="small")
        canvas.suptitle(plain(title))


def _draw_whole(axes: "Axes", panel: Panel) -> None:
    rates = _draw(axes, panel)
    axes.set(yscale="log", xscale="log" if rates[-1] > _LINEAR_SPAN * rates[0] else "linear")
    caption = f"\n{panel.caption}" * (panel.crossing is None)
    axes.set_title(plain(panel.heading) + caption, fontsize="medium")


def _draw_close(axes: "Axes", panel: Panel) -> None:
    """The crossing's interval, out to the nearest rates that were measured beyond it."""
    assert panel.crossing is not None
    rates, (_, low, high) = _draw(axes, panel), panel.crossing
    left, right = (
        rates[rates <= low].max(initial=rates[0]),
        rates[rates >= high].min(initial=rates[-1]),
    )
    shown = [row for rows in panel.curves.values() for row in rows if left <= row[0] <= right]
    bottom, top = min(row[2] for row in shown), max(row[3] for row in shown)
    axes.set_xlim(100 * (left - _MARGIN * (right - left)), 100 * (right + _MARGIN * (right - left)))
    axes.set_ylim(max(0, bottom - _MARGIN * (top - bottom)), top + _MARGIN * (top - bottom))
    axes.locator_params(nbins=5)
    axes.set_title(panel.caption, fontsize="medium")


def _draw(axes: "Axes", panel: Panel) -> np.ndarray:
    """Draw the curves and the crossing, and return the rates in ascending order."""
    for position, (label, rows) in enumerate(panel.curves.items()):
        draw_curve(axes, [(100 * rate, *rest) for rate, *rest in rows], position, label)
    if panel.crossing is not None:
        centre, first, last = (100 * rate for rate in panel.crossing)
        axes.axvspan(first, last, color="0.9", zorder=0)
        axes.axvline(centre, color="0.4", linestyle="--", linewidth=0.8)
    axes.set(xlabel="physical error rate (%)", ylabel="failures per shot")
    return np.unique([row[0] for rows in panel.curves.values() for row in rows])


def curve_style(position: int) -> dict[str, Any]:
    """What tells a curve from the others."""
    marker = _MARKERS[position % len(_MARKERS)]
    return {"color": f"C{position % 10}", "marker": marker, "markersize": 3.5, "linewidth": 1.1}


def draw_curve(
    axes: "Axes", rows: Sequence[Sequence[float]], position: int, label: str | None = None
) -> None:
    """Failure rates with their intervals."""
    noise, failures, low, high = np.transpose(rows)
    # A point with no failures has no place on a logarithmic axis: only its bound is drawn.
    unseen, style = failures == 0, curve_style(position)
    measured = np.where(unseen, np.nan, failures)
    axes.errorbar(noise, measured, (measured - low, high - measured), label=label, **style)
    axes.plot(noise[unseen], high[unseen], color=style["color"], marker="$↓$", linestyle="none")
