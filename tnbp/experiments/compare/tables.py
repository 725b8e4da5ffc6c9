"""Tables and sentences from a comparison's plain figures, as `Comparison.to_dict` gives them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from tnbp.experiments.tables import Table
from tnbp.support.timing import duration

Figures: TypeAlias = Mapping[str, Any]

_SIGNIFICANCE = 0.05
_MOST_OBSERVABLES = 64
_PRIORS = {None: "", True: "shot's", False: "model's"}
_WITHOUT_OBSERVABLES = {
    "errors": "The model has no observables, so a shot fails if the error found is not the one "
    "sampled.",
    "syndromes": "The model has no observables, and the true errors are unknown, so failures "
    "cannot be counted.",
}


def _scientific(value: float | None, digits: int = 2) -> str:
    if value is None:
        return ""
    if value == 0 or value >= 0.1 - 0.05 * 10**-digits:
        return f"{value:.{digits}f}" if value else "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _interval(bounds: list[float], digits: int = 2) -> str:
    """Both ends, with more digits if they would otherwise read the same."""
    low, high = (_scientific(bound, digits) for bound in bounds)
    return _interval(bounds, digits + 1) if low == high and digits < 5 else f"{low}..{high}"


def _digits(value: float | None, bounds: list[float]) -> int:
    """As many as a rate's interval warrants."""
    low, high = bounds
    return 3 if value and high - low < 0.1 * value else 2


def _rate(figures: Figures, rate: str = "rate", interval: str = "interval") -> str:
    return _scientific(figures.get(rate), _digits(figures.get(rate), figures[interval]))


def _rate_interval(figures: Figures, rate: str = "rate", interval: str = "interval") -> str:
    return _interval(figures[interval], _digits(figures.get(rate), figures[interval]))


def _share(share: float | None) -> str:
    """A percentage that reads 0% or 100% only when it is exactly that."""
    if share is None:
        return ""
    if share in (0, 1):
        return f"{share:.0%}"
    digits = 1
    while round(100 * share, digits) in (0, 100):
        digits += 1
    return f"{share:.{digits}%}"


def _count(count: int | None) -> str:
    return "" if count is None else f"{count:,}"


def _time(seconds: float | None) -> str:
    return "" if seconds is None else duration(seconds)


_COLUMNS: dict[str, Callable[[Figures], str]] = {
    "priors": lambda score: _PRIORS[score.get("used_shot_priors")],
    "failures": lambda score: _count(score["failures"]),
    "rate": _rate,
    "discarded": lambda score: _share(score["discard_share"]),
    "95% interval": _rate_interval,
    "per shot": lambda score: _time(score.get("seconds_per_shot")),
    "proved": lambda score: _share(score.get("proved_share")),
    "heavier": lambda score: _share(score.get("heavier_share")),
    "lost": lambda score: _count(score.get("lost")),
    "won": lambda score: _count(score.get("won")),
}


def all_tables(figures: Figures) -> list[Table]:
    """The scores, and then those further tables that have something to show."""
    details = _round_table(figures), _observable_table(figures), _discard_table(figures)
    return [score_table(figures), *(table for table in details if table.rows)]


def score_table(figures: Figures) -> Table:
    """A row for each decoder. A column that applies to none is left out."""
    scores = figures["decoders"]
    columns = {name: cell for name, cell in _COLUMNS.items() if any(map(cell, scores.values()))}
    if not figures["postselected_detectors"]:
        del columns["discarded"]
    if figures["scored"] == "syndromes":
        for name in ("failures", "rate", "95% interval", "lost", "won"):
            columns.pop(name, None)
    rows = [[label, *(cell(score) for cell in columns.values())] for label, score in scores.items()]
    rows += [[label, "absent", *[""] * (len(columns) - 1)] for label in figures["absent"]]
    return Table(None, ["decoder", *columns], rows)


def _round_table(figures: Figures) -> Table:
    keys = "rate_per_round", "interval_per_round"
    scores = {label: score for label, score in figures["decoders"].items() if keys[0] in score}
    rows = [[label, _rate(s, *keys), _rate_interval(s, *keys)] for label, s in scores.items()]
    rounds = next((score["rounds"] for score in scores.values()), 0)
    return Table(
        f"Error for each of {rounds:,} rounds", ["decoder", "per round", "95% interval"], rows
    )


def _observable_table(figures: Figures) -> Table:
    counts = [score["observable_failures"] for score in figures["decoders"].values()]
    rows = [[f"L{k}", *map(_count, row)] for k, row in enumerate(zip(*counts, strict=True))]
    title = "Failures for each observable"
    if len(rows) > _MOST_OBSERVABLES:
        title += f": the first {_MOST_OBSERVABLES} of {len(rows):,}"
    shown = rows[:_MOST_OBSERVABLES] if len(rows) > 1 else []
    return Table(title, ["observable", *figures["decoders"]], shown)


def _discard_table(figures: Figures) -> Table:
    rows = []
    for label, score in figures["decoders"].items():
        curve = score.get("discard_curve", {"table": []})
        for place, point in enumerate(curve["table"]):
            rule = _threshold(curve["measure"], point["threshold"]) if place else "all decoded"
            counts = _count(point["failures"]), _rate(point), _share(point["discard_share"])
            rows.append([label * (not place), rule, *counts, _rate_interval(point)])
    columns = ["decoder", "shots kept", "failures", "rate", "discarded", "95% interval"]
    return Table("Discarding the least certain shots", columns, rows)


def _threshold(measure: str, value: float) -> str:
    if measure == "gap":
        return f"gap >= {value:.2f}"
    digits = min(15, 2 - math.floor(math.log10(max(min(value, 1 - value), 1e-15))))
    return f"confidence >= {value:.{digits}f}"


def findings(figures: Figures) -> list[str]:
    """What the counts show, and everything that qualifies them."""
    sentences = list(figures["notes"])
    if figures["scored"] in _WITHOUT_OBSERVABLES:
        sentences.append(_WITHOUT_OBSERVABLES[figures["scored"]])
    if detectors := figures["postselected_detectors"]:
        sentences.append(
            f"Post-selection on {detectors:,} detector{'s' * (detectors != 1)} discarded "
            f"{figures['discards']:,} of {figures['shots']:,} shots."
        )
    for label, score in figures["decoders"].items():
        of_all = f"of {score['shots']:,} shots"
        if label in figures["methods"]:
            sentences.append(f"{label} used the {figures['methods'][label]}.")
        if score.get("used_shot_priors") is False:
            sentences.append(f"{label} cannot use priors for each shot, and kept the model's.")
        if "p_value" in score and figures["scored"] != "syndromes":
            sentences.append(_verdict(figures, label, score["p_value"]))
        if score["infeasible"]:
            sentences.append(f"{label} found no valid error for {score['infeasible']:,} {of_all}.")
        if "proved" in score and (left := score["shots"] - score["infeasible"] - score["proved"]):
            sentences.append(f"{label} left {left:,} {of_all} unproved.")
        if score.get("lighter"):
            sentences.append(
                f"{label} found a lighter error than {figures['reference']} "
                f"for {score['lighter']:,} {of_all}."
            )
    previous = None
    for label, why in figures["absent"].items():
        reason = " for the same reason." if why == previous else f": {why}"
        sentences.append(f"{label} is absent{reason}")
        previous = why
    return sentences


def _verdict(figures: Figures, label: str, p_value: float) -> str:
    reference = figures["reference"]
    if p_value >= _SIGNIFICANCE:
        return f"These shots do not tell {label} and {reference} apart (p = {p_value:.2g})."
    own, theirs = (figures["decoders"][name]["failures"] for name in (label, reference))
    how_often = f"{own / theirs:.2f} times as often as" if theirs else "more often than"
    evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    return f"{label} fails {how_often} {reference} ({evidence})."
