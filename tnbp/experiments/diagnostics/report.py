"""An inspection in words and tables, from the values of `Inspection.to_dict`."""

from typing import Any

from tnbp.engine.planning.limits import format_bytes
from tnbp.experiments.diagnostics.answers import Answer
from tnbp.experiments.tables import Table

Figures = dict[str, Any]

_MOST_LISTED = 6
_ADVICE = {
    "cycles": "; raise {budget}",
    "absorbing_sets": "; raise {budget}, or lower {max_set_size}",
}
_ARGUMENTS = {"budget": "budget", "max_set_size": "max_set_size"}
_FLAGS = {"budget": "--budget", "max_set_size": "--max-set-size"}


def page(found: Figures, *, flags: bool = False) -> list[str | Table]:
    """A line for each finding, and the absorbing sets. Advice names `flags`, or arguments."""
    summary = _summary(found, _FLAGS if flags else _ARGUMENTS)
    lines = "\n".join(f"{label:<19}{text}" for label, text in summary if text)
    return (
        [lines, _absorbing_table(found["absorbing_sets"])] if found["absorbing_sets"] else [lines]
    )


def _summary(found: Figures, names: dict[str, str]) -> list[tuple[str, str]]:
    sizes = (f"{found[part]:,} {part}" for part in ("detectors", "mechanisms", "observables"))
    cycles = ", ".join(f"{count:,} of length {size}" for size, count in found["cycles"].items())
    sets = sum(kind["count"] for kind in found["absorbing_sets"])
    lines = [
        ("Size", ", ".join(sizes)),
        ("Rank", "" if found["rank"] is None else f"{found['rank']:,}"),
        ("Detector degrees", _degrees(found["detector_degrees"])),
        ("Mechanism degrees", _degrees(found["mechanism_degrees"])),
        ("Girth", str(found["girth"] or "none: the Tanner graph has no cycle")),
        ("Short cycles", cycles),
        ("Absorbing sets", f"{sets:,} with up to {found['searched_size']} mechanisms"),
        ("BP error floor", _floor(found["error_floor"])),
        ("BP convergence", _convergence(found["convergence"]) if found["convergence"] else ""),
        ("Exact decoding", _cost(found["exact_cost"])),
    ]
    skipped = found["skipped"].items()
    return lines + [
        ("Skipped", why + _ADVICE.get(part, "").format(**names)) for part, why in skipped
    ]


def _absorbing_table(kinds: list[Figures]) -> Table:
    rows = [
        [f"({kind['size']}, {kind['odd_checks']})", f"{kind['count']:,}", listed(kind["example"])]
        for kind in kinds
    ]
    return Table(None, ["Absorbing set (a, b)", "Count", "Example"], rows)


def answers_table(answers: list[Answer]) -> Table:
    """A row for the true error, if it is known, and one for each decoder."""
    verdicts = {None: "", True: "right", False: "wrong"}
    return Table(
        None,
        ["Decoder", "Verdict", "Observables", "Weight", "Mechanisms"],
        [
            [
                answer.decoder,
                verdicts[answer.right] if answer.feasible else "no valid error",
                listed(answer.observables) or "none",
                "" if answer.weight is None else f"{answer.weight:.2f}",
                "" if answer.mechanisms is None else listed(answer.mechanisms) or "none",
            ]
            for answer in answers
        ],
    )


def listed(indices: Any) -> str:
    """Indices as the command line takes them."""
    return ",".join(map(str, indices))


def _degrees(counts: dict[int, int]) -> str:
    if len(counts) <= _MOST_LISTED:
        return ", ".join(f"{count:,} of degree {degree}" for degree, count in counts.items())
    mean = sum(degree * count for degree, count in counts.items()) / sum(counts.values())
    return f"{min(counts)} to {max(counts)}, mean {mean:.1f}"


def _floor(floor: Figures) -> str:
    if not floor["patterns"]:
        return ""
    complete = floor["complete"]
    tried = f"{'' if complete else 'the likeliest '}{floor['patterns']:,} parts of those sets"
    if not floor["failures"]:
        return f"not seen: BP corrects {'all ' * complete}{tried}"
    return f"at least {floor['probability']:.2g}: BP fails on {floor['failures']:,} of {tried}"


def _convergence(bounds: Figures) -> str:
    verdict = "guaranteed" if bounds["guaranteed"] else "not guaranteed"
    figures = f"Dobrushin {bounds['dobrushin']:.3g}, spectral {bounds['spectral_radius']:.3g}"
    return f"{verdict}: {figures} (either below 1 suffices)"


def _cost(cost: Figures) -> str:
    width, work = cost["width"], f"at most 2^{cost['log2_updates']:.0f} updates a shot"
    if cost["affordable"]:
        return f"width {width}: tables of {format_bytes(8 << width)}, {work}"
    return f"width up to {width}, {work}: too wide for exact ml; try map or ml:max_states=256"
