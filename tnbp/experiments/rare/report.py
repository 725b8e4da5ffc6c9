"""Estimates of small failure rates as a table and in sentences, from their `to_dict`."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from tnbp.experiments.tables import Table
from tnbp.support.timing import duration

Figures: TypeAlias = Mapping[str, Any]

_COLUMNS = ["decoder", "rate", "error", "95% interval", "method", "decoded", "time"]


def table(rates: Figures) -> Table:
    """A row for each decoder."""
    rows = [[label, *_cells(estimate)] for label, estimate in rates["decoders"].items()]
    return Table(None, _COLUMNS, rows + [[label, "absent", *[""] * 5] for label in rates["absent"]])


def _cells(estimate: Figures) -> list[str]:
    error = estimate["relative_error"]
    percentage = f"±{100 * error:.2g}%" if error < 0.995 else ""
    return [
        scientific(estimate["rate"]),
        percentage if estimate["reliable"] else "unreliable",
        "..".join(map(scientific, estimate["interval"])),
        estimate["method"],
        f"{estimate['decoded']:,}",
        duration(estimate["seconds"]),
    ]


def scientific(value: float) -> str:
    """Three digits and a bare exponent."""
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def findings(rates: Figures, *, flags: bool = False, interrupted: bool = False) -> list[str]:
    """How each figure came about, and all that qualifies it. Advice names `flags` or arguments."""
    sentences = []
    error, shots, seconds = (
        "--" + name.replace("_", "-") if flags else name
        for name in ("relative_error", "max_shots", "max_seconds")
    )
    shares = (estimate["kept_share"] for estimate in rates["decoders"].values())
    if (share := next(shares, None)) is not None:
        sentences.append(
            f"Rates are for each kept shot. Post-selection keeps about {100 * share:.3g}% of all."
        )
    for label, estimate in rates["decoders"].items():
        sentences.append(f"{label}: {_origin(estimate)}.")
        if estimate["doubts"]:
            sentences.append(
                f"{label} is unreliable: {'; '.join(estimate['doubts'])}. "
                "Its interval is only what the direct shots prove."
            )
        if not (estimate["reached"] or interrupted):
            sentences.append(f"{label} stopped short of {error}: raise {shots} or {seconds}.")
    return sentences + [f"{label} is absent: {why}" for label, why in rates["absent"].items()]


def _origin(estimate: Figures) -> str:
    if estimate["method"] == "direct":
        if not estimate["counts"]:
            return "sampled directly; no shot finished"
        own = estimate["counts"][0]
        return f"sampled directly; {own['failures']:,} of {own['shots']:,} shots failed"
    if not (count := estimate["populations"]):
        return "a rough figure from the first, small population"
    highest = (estimate["guide_curve"] or estimate["curve"])[-1]["scale"]
    # Under post-selection the curve ends where too few shots are kept, not where annealing began.
    start = f" from {highest:.3g} times the noise" * (estimate["kept_share"] is None)
    guide = "" if estimate["guide"] is None else f", guided by {estimate['guide']}"
    return f"{count:,} population{'s' * (count != 1)} annealed{start}{guide}"


def lightest_failure(label: str, failure: Figures) -> list[str]:
    """An error that a decoder fails on, what the decoder made of it, and its lines in the model."""
    mechanisms, weight = ",".join(map(str, failure["mechanisms"])) or "none", failure["weight"]
    lines = [f"Lightest failure of {label}: mechanisms {mechanisms}, of weight {weight:.2f}."]
    lines += [f"  line {source['line']}: {source['text']}" for source in failure["lines"]]
    if (chosen := failure["correction_weight"]) is not None and math.isfinite(chosen):
        tied = math.isclose(chosen, weight, abs_tol=1e-6)
        kind = "an equally" if tied else "a less" if chosen > weight else "a more"
        lines.append(f"  It chose {kind} likely error, of weight {chosen:.2f}.")
    if failure["corrected_by"]:
        lines.append(f"  Decoded correctly by {', '.join(failure['corrected_by'])}.")
    return lines
