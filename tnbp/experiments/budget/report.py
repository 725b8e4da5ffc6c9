"""An error budget as a table and in sentences, from its `to_dict`."""

import math
from typing import Any

from tnbp.experiments.rare.report import Figures, findings, scientific
from tnbp.experiments.tables import Table


def ranked(budget: Figures) -> list[Any]:
    """The groups: rounds in their order, and the others from the largest sensitivity down."""
    values = budget["sensitivities"]
    return list(values) if budget["by"] == "round" else sorted(values, key=lambda g: -values[g])


def group_name(group: Any) -> str:
    """What tables and plots call it."""
    return "(no tag)" if group == "" else str(group)


def page(budget: Figures, *, flags: bool = False, interrupted: bool = False) -> list[str | Table]:
    """The table, and what qualifies it. Advice names `flags` or arguments."""
    estimate, total = budget["failure_rate"], budget["total"]
    label, (low, high) = estimate["decoder"], map(scientific, estimate["interval"])
    lines = [f"{label} fails at a rate of {scientific(estimate['rate'])} ({low}..{high})."]
    rates = {"decoders": {label: estimate}, "absent": {}}
    lines += findings(rates, flags=flags, interrupted=interrupted)
    if math.isnan(total):
        return ["\n".join([*lines, "No failure was found, so there is no budget."])]
    if budget["doubts"]:
        lines.append(f"The budget is unreliable: {'; '.join(budget['doubts'])}.")
    lines.append("A sensitivity of s means that 1% less of that noise gives s% fewer failures.")
    rows = [
        _row(group_name(group), budget["sensitivities"][group], budget["intervals"][group], total)
        for group in ranked(budget)
    ]
    rows.append(_row("all", total, budget["total_interval"], total))
    columns = [budget["by"], "sensitivity", "95% interval", "share"]
    return [Table(None, columns, rows), "\n".join(lines)]


def _row(name: str, value: float, interval: tuple[float, float], total: float) -> list[str]:
    share = f"{value / total:z.1%}" if total > 0 else ""
    return [name, f"{value:z.3f}", "{:z.3f}..{:z.3f}".format(*interval), share]
