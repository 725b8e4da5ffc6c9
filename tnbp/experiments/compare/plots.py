"""Plots from a comparison's plain figures, as `Comparison.to_dict` gives them."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from tnbp.experiments.statistics import binomial_interval
from tnbp.support.plotting import figure, plain
from tnbp.support.timing import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Figures: TypeAlias = Mapping[str, Any]

_MARKERS = "osD^v<>Ph*"
_TICK = "{x:.6g}"  # each tick whole: a shared exponent would collide with the label
_SHORT_LABEL = 32  # characters: two such fit side by side
_WIDE_RANGE = 10  # rates further apart than this factor get a logarithmic axis


def plot(figures: Figures, path: str | os.PathLike[str], title: str) -> None:
    """Each column's rate, the rates against time, and the rates against the share discarded."""
    scores = {
        label + " (model's priors)" * (score.get("used_shot_priors") is False): score
        for label, score in figures["decoders"].items()
    }
    panels = [_draw_rates]
    if any("seconds_per_shot" in score for score in scores.values()):
        panels.append(_draw_trade_off)
    if any(score.get("discard_curve", {}).get("table") for score in scores.values()):
        panels.append(_draw_discards)
    heading = f"{figures['shots']:,} shots"
    if figures["postselected_detectors"]:
        heading += f", {figures['discards']:,} discarded"
    if figures["scored"] == "syndromes":
        heading += ". Only unexplained shots count as failures"
    size = (1.5 + 4.2 * len(panels), max(4.6, 1.9 + 0.45 * len(scores)))
    with figure(path, size=size) as canvas:
        for draw, axes in zip(
            panels, canvas.subplots(1, len(panels), squeeze=False)[0], strict=True
        ):
            draw(axes, scores)
        canvas.suptitle(plain(f"{title}: {heading}" if title else heading), wrap=True)


def _style(column: int) -> dict[str, Any]:
    return {"color": f"C{column}", "marker": _MARKERS[(column + column // 10) % len(_MARKERS)]}


def _is_wide(rates: list[float]) -> bool:
    return min(rates) > 0 and max(rates) > _WIDE_RANGE * min(rates)


def _legend(axes: "Axes", entries: list[tuple[Any, str]]) -> None:
    """Below the axes, where it cannot hide a point."""
    handles, labels = [handle for handle, _ in entries], [plain(text) for _, text in entries]
    columns = 2 if max(map(len, labels)) <= _SHORT_LABEL else 1
    placing: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
    # Given outright, since matplotlib would skip a label that starts with an underscore.
    axes.legend(handles, labels, fontsize=9, ncols=columns, columnspacing=0.5, **placing)


def _draw_rates(axes: "Axes", scores: Mapping[str, Figures]) -> None:
    rates = [score.get("rate", 0) for score in scores.values()]
    for row, (score, rate) in enumerate(zip(scores.values(), rates, strict=True)):
        axes.plot(score["interval"], (row, row), "|-", color=f"C{row}")
        axes.plot(rate, row, clip_on=False, **_style(row))
        placing: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "center" if rate else "left",
        }
        axes.annotate(f"{score['failures']:,}", (rate, row), (0, 7), size=9, **placing)
    if _is_wide(rates):
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=max(0, axes.get_xlim()[0]))
        axes.xaxis.set_major_formatter(_TICK)
        axes.locator_params(axis="x", nbins=5)
    axes.set_yticks(range(len(scores)), [plain(label) for label in scores])
    axes.set_ylim(len(scores) - 0.5, -0.7)
    axes.set_xlabel("failure rate, with 95% interval and count")
    axes.set_ylabel("decoder")


def _draw_trade_off(axes: "Axes", scores: Mapping[str, Figures]) -> None:
    entries: list[tuple[Any, str]] = []
    times = []
    for column, (label, score) in enumerate(scores.items()):
        if "seconds_per_shot" not in score:
            line = axes.axhline(score["rate"], color=f"C{column}", linestyle="--", linewidth=1)
            entries.append((line, f"{label}, time unknown"))
            continue
        times.append(seconds := max(score["seconds_per_shot"], 1e-9))
        axes.plot((seconds, seconds), score["interval"], "_-", color=f"C{column}")
        (point,) = axes.plot(seconds, score["rate"], linestyle="", clip_on=False, **_style(column))
        entries.append((point, f"{label}, {duration(seconds)}"))
    axes.set_xscale("log")
    axes.set_xlim(min(times) / 4, max(times) * 4)
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    if _is_wide([score["rate"] for score in scores.values()]):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=max(0, axes.get_ylim()[0]))
        axes.yaxis.set_major_formatter(_TICK)
    axes.set_xlabel("seconds per shot")
    axes.set_ylabel("failure rate")
    _legend(axes, entries)


def _draw_discards(axes: "Axes", scores: Mapping[str, Figures]) -> None:
    entries, rates = [], []
    for column, (label, score) in enumerate(scores.items()):
        if "discard_curve" not in score:
            continue
        curve = score["discard_curve"]["curve"]
        # Past the last failure only the interval is known, which widens as shots run out.
        last = np.count_nonzero(curve["failures"]) + 1
        shares = 100 * np.array(curve["discard_share"][:last])
        failures, kept = curve["failures"][:last], curve["kept"][:last]
        low, high = zip(*map(binomial_interval, failures, kept), strict=True)
        rate = np.divide(failures, kept)
        axes.fill_between(shares, low, high, color=f"C{column}", alpha=0.15, linewidth=0)
        (line,) = axes.plot(shares, rate, markevery=[0], **_style(column))
        entries.append((line, f"{label}, by {score['discard_curve']['measure']}"))
        rates += rate[rate > 0].tolist()
    if rates and _is_wide(rates):
        axes.set_yscale("log")
        axes.set_ylim(bottom=min(rates) / 2)
    axes.set_xlabel("shots discarded (%)")
    axes.set_ylabel("failure rate of the kept shots")
    _legend(axes, entries)
