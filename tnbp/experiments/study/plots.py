"""Logical error rates against the physical rate or the distance, with the decoders together."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tnbp.experiments.study.metadata import describe_metadata, matches, natural_order, number_in
from tnbp.experiments.study.point import CircuitPoint, families
from tnbp.experiments.study.report import shared_metadata, short_name
from tnbp.experiments.study.suppression import Suppression
from tnbp.formats.text import FilePath
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError
from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {"p": "physical error rate p", "d": "distance d"}
_MARKERS = "os^Dv<>p"
_LINES = ("-", "--", ":", "-.")
_PANELS_PER_ROW = 3
_PANEL_SIZE = (5.4, 5.2)
# With more curves, a legend names the colours and the markers apart.
_MOST_CURVES_NAMED = 8
_MOST_TICKS = 8


class _Panel(NamedTuple):
    """A family against p or d. With no `x`, circuits that make no curve, side by side."""

    heading: str
    x: str | None
    points: list[CircuitPoint]


def plot_study(
    path: FilePath,
    points: Sequence[CircuitPoint],
    fits: Sequence[Suppression],
    x: str | None,
    title: str | None,
) -> None:
    """A panel for each family and axis."""
    check_choice(x, "x", (None, *_AXIS_LABELS))
    if not (points := [point for point in points if point.kept or point.estimated]):
        raise InputError("there is nothing to plot: no shot was kept")
    if x is not None and all(number_in(point.metadata, x) is None for point in points):
        raise InputError(f"cannot plot against {x}: no circuit has it in its metadata")
    panels, shared = list(_panels(points, x)), shared_metadata(points)
    decoders = list(dict.fromkeys(point.decoder for point in points))
    rows = -(-len(panels) // _PANELS_PER_ROW)
    columns = -(-len(panels) // rows)
    width, height = _PANEL_SIZE
    with figure(path, size=(max(6.4, width * columns), height * rows)) as canvas:
        for place, panel in enumerate(panels, 1):
            axes = canvas.add_subplot(rows, columns, place, yscale="log")
            per_round = all(point.rounds for point in panel.points)
            if panel.x is None:
                _draw_apart(axes, panel.points, decoders, per_round, shared)
            else:
                _draw_curves(axes, panel, decoders, per_round, fits)
            _add_legend(axes, panel)
            axes.set_ylabel(f"logical error per {'round' if per_round else 'shot'}")
            axes.set_title(plain(panel.heading), fontsize="medium", wrap=True)
        canvas.suptitle(plain(describe_metadata(shared) if title is None else title), wrap=True)


def _panels(points: Sequence[CircuitPoint], x: str | None) -> Iterator[_Panel]:
    others = list(points)
    for shared, members in families(points, across="p"):
        for key in _AXIS_LABELS if x is None else [x]:
            placed = [point for point in members if (number_in(point.metadata, key) or 0) > 0]
            if len({number_in(point.metadata, key) for point in placed}) > (x is None):
                yield _Panel(describe_metadata(shared), key, placed)
                others = [point for point in others if point not in placed]
    if others:
        yield _Panel("other circuits" * (len(others) < len(points)), None, others)


def _draw_curves(
    axes: "Axes", panel: _Panel, decoders: list[str], per_round: bool, fits: Sequence[Suppression]
) -> None:
    """A colour for each value of the other key, and a marker and a line for each decoder."""
    x, other = ("p", "d") if panel.x == "p" else ("d", "p")
    curves: dict[tuple[float, int], list[CircuitPoint]] = {}
    for point in sorted(panel.points, key=lambda point: number_in(point.metadata, x) or 0):
        key = number_in(point.metadata, other) or 0, decoders.index(point.decoder)
        curves.setdefault(key, []).append(point)
    values = sorted({value for value, _ in curves})
    is_crowded = len(curves) > _MOST_CURVES_NAMED
    for (value, decoder), points in sorted(curves.items()):
        colour = f"C{(values.index(value) if len(values) > 1 else decoder) % 10}"
        style = _style(decoder, colour)
        places = np.array([number_in(point.metadata, x) for point in points], float)
        rates = _draw_points(axes, places, points, per_round, style)
        label = decoders[decoder] + f", {other}={value:g}" * (value > 0)
        if x == "d" and per_round and (fit := _fit_of(points, fits)) is not None:
            label += f": Λ = {fit.factor:.3g}" + " (no line)" * (not fit.on_a_line)
            if fit.on_a_line:
                rates = np.array([fit.per_round_at(place) for place in places])
        axes.plot(places, rates, style["linestyle"], color=colour, linewidth=style["linewidth"])
        if not is_crowded:
            axes.plot([], [], **style, label=plain(label))
    if is_crowded:
        for place, value in enumerate(values if len(values) > 1 else ()):
            axes.plot([], [], color=f"C{place % 10}", label=f"{other}={value:g}")
        for decoder in sorted({decoder for _, decoder in curves}):
            colour = "0.3" if len(values) > 1 else f"C{decoder % 10}"
            axes.plot([], [], **_style(decoder, colour), label=plain(decoders[decoder]))
    axes.set(xlabel=_AXIS_LABELS[x], xscale="log" if x == "p" else "linear")
    ticks = sorted({number_in(point.metadata, x) or 0 for point in panel.points})
    ticks = ticks[:: -(-len(ticks) // _MOST_TICKS)]
    axes.set_xticks(
        ticks, [f"{tick:.3g}" for tick in ticks], rotation=30 * (x == "p" and len(ticks) > 4)
    )
    axes.set_xticks([], minor=True)


def _fit_of(points: list[CircuitPoint], fits: Sequence[Suppression]) -> Suppression | None:
    own = (fit for fit in fits if fit.decoder == points[0].decoder)
    found = [fit for fit in own if all(matches(point.metadata, fit.metadata) for point in points)]
    return max(found, key=lambda fit: len(fit.metadata), default=None)


def _draw_apart(
    axes: "Axes",
    points: list[CircuitPoint],
    decoders: list[str],
    per_round: bool,
    shared: dict[str, object],
) -> None:
    names = sorted({short_name(point, shared) for point in points}, key=natural_order)
    for place, decoder in enumerate(decoders):
        if own := [point for point in points if point.decoder == decoder]:
            style = _style(place, f"C{place % 10}")
            style["linestyle"] = "none"
            shift = 0.4 * ((place + 0.5) / len(decoders) - 0.5)
            places = shift + np.array([names.index(short_name(point, shared)) for point in own])
            _draw_points(axes, places, own, per_round, style)
            axes.plot([], [], **style, label=plain(decoder))
    axes.set_xticks(range(len(names)), map(plain, names), rotation=30, ha="right", size="small")
    axes.set_xlim(-0.5, len(names) - 0.5)


def _style(decoder: int, colour: str) -> dict[str, Any]:
    marker, line = _MARKERS[decoder % len(_MARKERS)], _LINES[decoder % len(_LINES)]
    return {"color": colour, "marker": marker, "linestyle": line, "linewidth": 1.1, "ms": 5}


def _draw_points(
    axes: "Axes",
    places: np.ndarray,
    points: list[CircuitPoint],
    per_round: bool,
    style: dict[str, Any],
) -> np.ndarray:
    """Draw markers and bars, and return the rates. One with no failures is NaN, and an arrow."""
    rates = np.array([p.per_round if per_round else p.failure_rate for p in points], float)
    ends = [p.per_round_interval if per_round else p.interval for p in points]
    low, high = np.array(ends, float).T
    unseen, estimated = rates == 0, np.array([point.estimated for point in points])
    rates[unseen] = np.nan
    axes.vlines(places[~unseen], low[~unseen], high[~unseen], style["color"], linewidth=0.9)
    alone: dict[str, Any] = {**style, "linestyle": "none", "zorder": 3}
    axes.plot(places[~estimated], rates[~estimated], **alone)
    axes.plot(places[estimated], rates[estimated], **alone, markerfacecolor="white")
    axes.plot(places[unseen], high[unseen], color=style["color"], marker="$↓$", ms=8, ls="none")
    return rates


def _add_legend(axes: "Axes", panel: _Panel) -> None:
    points = panel.points
    if any(point.estimated for point in points):
        axes.plot([], [], "o", color="0.3", markerfacecolor="white", label="estimated")
    if any(point.failure_rate == 0 for point in points):
        axes.plot([], [], ls="none", marker="$↓$", color="0.3", label="no failure: upper bound")
    # Given like this, a label may start with an underscore.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    labels = [str(line.get_label()) for line in lines]
    # Curves fill the axes, and the names of circuits the space below them.
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2}
    axes.legend(lines, labels, fontsize="small", columnspacing=1, **below if panel.x else {})
