"""One shot in space and time."""

import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tnbp.experiments.diagnostics.shot import report
from tnbp.experiments.diagnostics.shot.report import BOTH, CHOSEN, TRUE_CLASS, Figures
from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {CHOSEN: "tab:red", TRUE_CLASS: "tab:blue", BOTH: "0.6"}
_MOST_NAMED = 10  # mechanisms of each error, with a label and a line of text
_LONGEST_LINE = 100
_MOST_ROUNDS = 20  # in view, unless the two errors differ in more
_MOST_DOTS = 5000  # of detectors that did not fire
_LINE_HEIGHT = 0.15  # inches


class _View(NamedTuple):
    """A projection of the detectors."""

    across: str
    up: str
    points: np.ndarray  # (detectors, 2)


def plot_shot(
    path: str | os.PathLike[str],
    shot: Figures,
    rounds: np.ndarray | None,
    places: np.ndarray,
    title: str | None,
) -> None:
    """Each mechanism is a mark joined to its detectors. Those that differ are named below."""
    views = _views(rounds, places, report.time_label(shot))
    differing = {
        holder: [one for one in shot["mechanisms"] if report.holder(one) == holder]
        for holder in (CHOSEN, TRUE_CLASS)
    }
    named = [one for own in differing.values() for one in own[:_MOST_NAMED]]
    texts = {holder: _key(own) for holder, own in differing.items()}
    heights = (4.4, _LINE_HEIGHT * max(1, *map(len, texts.values())))
    with figure(path, size=(13, sum(heights) + 1)) as canvas:
        grid = canvas.add_gridspec(2, len(views), height_ratios=heights)
        for place, view in enumerate(views):
            _draw(canvas.add_subplot(grid[0, place]), view, shot, named)
        key = canvas.add_subplot(grid[1, :])
        key.set(xlim=(0, 1), ylim=(0, 1))
        key.set_axis_off()
        for column, (holder, lines) in enumerate(texts.items()):
            text, colour = plain("\n".join(lines)), _COLOURS[holder]
            key.text(column / 2, 1, text, color=colour, size=8, va="top", in_layout=False)
        _add_legend_entries(key, shot)
        canvas.legend(*key.get_legend_handles_labels(), loc="outside lower center", ncols=6)
        canvas.suptitle(plain("\n".join(filter(None, [title, report.outcome(shot)]))))


def _key(mechanisms: list[Figures]) -> list[str]:
    lines = [
        f"{one['mechanism']}: {report.targets(one)}   {report.cause(one)}"[:_LONGEST_LINE]
        for one in mechanisms[:_MOST_NAMED]
    ]
    return lines + [f"and {len(mechanisms) - len(lines)} more"] * (len(mechanisms) > len(lines))


def _views(rounds: np.ndarray | None, places: np.ndarray, time: str) -> list[_View]:
    """Space from above, and each of its directions against time, as far as they are known."""
    numbers = np.arange(len(places))
    varying = [own for own in places.T if np.isfinite(own).all() and len(set(own)) > 1][:2]
    if len(varying) == 1 and len(set(varying[0])) == len(numbers) and rounds is not None:
        varying = []  # a running number
    axes = dict(zip("xy", varying, strict=False))
    views = [_View("x", "y", np.column_stack(varying))] if len(varying) == 2 else []
    if rounds is None:
        name, across = ("x", varying[0]) if varying else ("Detector", numbers)
        return views or [_View(name, "", np.column_stack([across, 0 * across]))]
    if not axes:
        order = np.argsort(rounds, kind="stable")
        ranks = np.empty_like(numbers)
        ranks[order] = numbers - np.searchsorted(rounds[order], rounds[order])
        axes = {"Detector within its round": ranks}
    return views + [_View(name, time, np.column_stack([axes[name], rounds])) for name in axes]


def _draw(axes: "Axes", view: _View, shot: Figures, named: list[Figures]) -> None:
    from matplotlib.collections import LineCollection

    points = view.points.astype(np.float64)
    if len(dots := np.unique(points, axis=0)) <= _MOST_DOTS:
        axes.plot(*dots.T, ".", color="0.85", markersize=3)
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    own = [row for one in named for row in one["detectors"]]
    if is_cropped := bool(own) and view.up.startswith("Round") and high[1] > _MOST_ROUNDS:
        first, last = points[own, 1].min(), points[own, 1].max()
        spare = max(1, (_MOST_ROUNDS - (last - first)) // 2)
        low[1], high[1] = max(0, first - spare), min(high[1], last + spare)
    extent = np.where(high > low, high - low, 1.0)
    taken: list[np.ndarray] = []
    for mechanism in sorted(shot["mechanisms"], key=report.holder):
        holder, ends = report.holder(mechanism), points[mechanism["detectors"]]
        mark = _mark(ends, low, extent, taken, is_flat=not view.up)
        colour, layer = _COLOURS[holder], 2 if holder == BOTH else 4
        width = 1 if holder == BOTH else 1.8
        spokes = [(mark, end) for end in ends]
        axes.add_collection(LineCollection(spokes, colors=colour, linewidths=width, zorder=layer))
        marker, size = ("*", 11) if mechanism["observables"] else ("s", 4)
        axes.plot(*mark, marker, color=colour, markersize=size, zorder=layer + 1)
        if holder != BOTH:
            taken.append(mark)
        if mechanism in named:
            label, offset = str(mechanism["mechanism"]), (5, -10 if holder == CHOSEN else 5)
            axes.annotate(
                label, tuple(mark), offset, textcoords="offset points", color=colour, size=7
            )
    fired = points[[one["detector"] for one in shot["fired"]]]
    axes.plot(*fired.T, "o", color="black", markersize=5, zorder=6)
    axes.set(xlabel=view.across, ylabel=view.up)
    axes.grid(False)
    axes.margins(0.08)
    axes.locator_params(integer=True)
    if is_cropped:
        axes.set(ylim=(low[1] - 0.5, high[1] + 0.5), ylabel=f"{view.up}, where the errors differ")
    if not view.up:
        axes.set_yticks([])


def _mark(
    ends: np.ndarray, low: np.ndarray, extent: np.ndarray, taken: list[np.ndarray], *, is_flat: bool
) -> np.ndarray:
    """Where a mechanism is drawn: amid its detectors, and clear of the `taken` marks."""
    mark = ends.mean(axis=0) if len(ends) else low.copy()
    if is_flat:
        mark[1] = 0.2 + (np.ptp(ends[:, 0]) / extent[0] if len(ends) else 0)
    elif len(np.unique(ends, axis=0)) <= 1:  # towards the nearer side, where a boundary is
        mark[0] += 0.05 * extent[0] * (1 if mark[0] > low[0] + extent[0] / 2 else -1)
    elif np.ptp(ends[:, 1]) == 0:  # so that edges along one row do not cover each other
        mark[1] += 0.06 * extent[1] * np.ptp(ends[:, 0]) / extent[0]
    while any((np.abs(mark - other) < 0.03 * extent).all() for other in taken):
        mark[1] += 0.035 * extent[1]
    return mark


def _add_legend_entries(axes: "Axes", shot: Figures) -> None:
    chosen = "chosen error" if shot["decoder_gave_error"] else "best error of the chosen class"
    labels = {CHOSEN: chosen, TRUE_CLASS: "best error of the true class", BOTH: "in both"}
    holders = {report.holder(one) for one in shot["mechanisms"]}
    axes.plot([], [], "o", color="black", markersize=5, label="fired detector")
    for holder in (holder for holder in labels if holder in holders):
        axes.plot([], [], "s-", color=_COLOURS[holder], markersize=4, label=labels[holder])
    if any(one["observables"] for one in shot["mechanisms"]):
        axes.plot([], [], "*", color="black", markersize=10, label="flips an observable")
