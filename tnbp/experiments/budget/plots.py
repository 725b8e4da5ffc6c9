"""Error budgets as bars, or as a map of the qubits."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.experiments.budget.report import group_name, ranked
from tnbp.experiments.rare.report import Figures
from tnbp.support.plotting import figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITY = "sensitivity, d ln(rate) / d ln(p)"
_MOST_BARS = 30
_MOST_NUMBERED_QUBITS = 130


def plot_budgets(budgets: Sequence[Figures], path: str | os.PathLike[str], title: str) -> None:
    """A panel for each decoder's budget of one circuit."""
    first = budgets[0]
    named = first["by"] in ("gate", "tag")
    height = 1.4 + 0.35 * min(len(first["sensitivities"]), _MOST_BARS) if named else 4.8
    with figure(path, size=(1 + 5.4 * len(budgets), max(height, 2.4))) as canvas:
        panels = canvas.subplots(1, len(budgets), squeeze=False)[0]
        for axes, budget in zip(panels, budgets, strict=True):
            draw = _named_bars if named else _qubit_map if _has_map(budget) else _numbered_bars
            draw(axes, budget)
            estimate, trust = budget["failure_rate"], "" if budget["reliable"] else " (unreliable)"
            heading = f"{estimate['decoder']}: {estimate['rate']:.2g} failures per shot{trust}"
            axes.set_title(plain(heading), fontsize="medium")
        if title:
            canvas.suptitle(plain(title), wrap=True)


def _values(budget: Figures, groups: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The sensitivities and the half-widths of their intervals, with 0 for what is unknown."""
    values = np.array([budget["sensitivities"][group] for group in groups])
    widths = np.array([budget["intervals"][group][1] for group in groups]) - values
    return np.nan_to_num(values), np.nan_to_num(widths, posinf=0)


def _named_bars(axes: "Axes", budget: Figures) -> None:
    groups = ranked(budget)[:_MOST_BARS]
    values, widths = _values(budget, groups)
    axes.barh(range(len(groups)), values, xerr=widths, error_kw={"linewidth": 0.8})
    axes.set_yticks(range(len(groups)), [plain(group_name(group)) for group in groups])
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(f"{_QUANTITY}, with 95% intervals")
    if len(groups) < (count := len(budget["sensitivities"])):
        axes.set_ylabel(f"the largest {len(groups)} of {count:,}")


def _numbered_bars(axes: "Axes", budget: Figures) -> None:
    from matplotlib import ticker

    groups = list(budget["sensitivities"])
    values, widths = _values(budget, groups)
    axes.bar(groups, values, yerr=widths, error_kw={"linewidth": 0.8})
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(visible=False, axis="x")
    axes.set(xlabel=budget["by"], ylabel=f"{_QUANTITY}, with 95% intervals")


def _has_map(budget: Figures) -> bool:
    """Whether every qubit has a place of its own in the plane."""
    places = {place[:2] for place in budget["coordinates"].values() if len(place) >= 2}
    return len(places) == len(budget["sensitivities"]) > 0


def _qubit_map(axes: "Axes", budget: Figures) -> None:
    qubits = list(budget["sensitivities"])
    values, _ = _values(budget, qubits)
    x, y = np.array([budget["coordinates"][qubit][:2] for qubit in qubits]).T
    largest, area = max(values.max(), 1e-9), min(600, 24_000 / len(qubits))
    dots = axes.scatter(
        x, y, area, values, cmap="YlOrRd", vmin=0, vmax=largest, edgecolors="0.5", linewidths=0.5
    )
    if len(qubits) <= _MOST_NUMBERED_QUBITS:
        for qubit, across, down, value in zip(qubits, x, y, values, strict=True):
            colour, size = "white" if value > 0.6 * largest else "black", min(9, area**0.5 / 2.4)
            axes.text(across, down, str(qubit), color=colour, size=size, ha="center", va="center")
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.margins(0.08)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.figure.colorbar(dots, ax=axes, label=_QUANTITY)
