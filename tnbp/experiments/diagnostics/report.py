"""An inspection and a belief trace in words and tables."""

from typing import Any

from tnbp.engine.planning.limits import format_bytes
from tnbp.experiments.diagnostics.answers import Answer
from tnbp.experiments.diagnostics.beliefs import BeliefTrace
from tnbp.experiments.diagnostics.cost import ExactCost
from tnbp.experiments.diagnostics.floor import ErrorFloor
from tnbp.experiments.diagnostics.result import Inspection
from tnbp.experiments.tables import Table

_MOST_LISTED = 6
_ADVICE = {
    "cycles": "; raise --budget",
    "absorbing_sets": "; raise --budget, or lower --max-set-size",
}


def summary(found: Inspection) -> list[tuple[str, str]]:
    """A label and a line for each finding."""
    size = f"{found.detectors:,} detectors, {found.mechanisms:,} mechanisms"
    cycles = ", ".join(f"{count:,} of length {length}" for length, count in found.cycles.items())
    sets = f"{len(found.absorbing_sets):,} with up to {found.searched_size} mechanisms"
    lines = [
        ("Size", f"{size}, {found.observables:,} observables"),
        ("Rank", "" if found.rank is None else f"{found.rank:,}"),
        ("Detector degrees", _degrees(found.detector_degrees)),
        ("Mechanism degrees", _degrees(found.mechanism_degrees)),
        ("Girth", str(found.girth or "none: the Tanner graph has no cycle")),
        ("Short cycles", cycles),
        ("Absorbing sets", sets),
        ("BP error floor", _floor(found.error_floor)),
    ]
    if (conditions := found.convergence) is not None:
        verdict = "guaranteed" if conditions.guaranteed else "not guaranteed"
        figures = f"Dobrushin {conditions.dobrushin:.3g}, spectral {conditions.spectral_radius:.3g}"
        lines.append(("BP convergence", f"{verdict}: {figures} (either below 1 suffices)"))
    lines.append(("Exact decoding", _cost(found.exact_cost)))
    lines += [("Skipped", why + _ADVICE.get(part, "")) for part, why in found.skipped.items()]
    return [(label, text) for label, text in lines if text]


def absorbing_table(found: Inspection) -> Table:
    """A row for each kind of absorbing set."""
    return Table(
        None,
        ["Absorbing set (a, b)", "Count", "Example"],
        [
            [
                f"({kind['size']}, {kind['odd_checks']})",
                f"{kind['count']:,}",
                listed(kind["example"]),
            ]
            for kind in found.absorbing_classes()
        ],
    )


def belief_table(trace: BeliefTrace) -> Table:
    """A row for each suspect: its prior, its belief at the first and last iterations, the truth."""
    last = len(trace.beliefs) - 1
    steps = sorted({min(step, last) for step in (1, 2, 3, max(1, last - 1), last)})
    columns = {"Prior": trace.beliefs[0]} | {f"BP {step}": trace.beliefs[step] for step in steps}
    if trace.exact is not None:
        columns["Exact"] = trace.exact
    return Table(
        None,
        ["Mechanism", *columns],
        [
            [mechanism, *(f"{values[mechanism]:.3g}" for values in columns.values())]
            for mechanism in trace.suspects()
        ],
    )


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


def _floor(floor: ErrorFloor) -> str:
    if not floor.patterns:
        return ""
    tried = f"{'' if floor.complete else 'the likeliest '}{floor.patterns:,} parts of those sets"
    if not floor.failures:
        return f"not seen: BP corrects {'all ' * floor.complete}{tried}"
    return f"at least {floor.probability:.2g}: BP fails on {len(floor.failures):,} of {tried}"


def _cost(cost: ExactCost) -> str:
    work = f"at most 2^{cost.log2_updates:.0f} updates a shot"
    if cost.affordable:
        return f"width {cost.width}: tables of {format_bytes(8 << cost.width)}, {work}"
    advice = "try --decoders map or ml:max_states=256 in tnbp compare"
    return f"width up to {cost.width}, {work}: too wide for exact ml; {advice}"
