"""A study of circuits as tables and in sentences."""

from collections.abc import Mapping, Sequence

from tnbp.experiments.statistics import describe_share
from tnbp.experiments.study.metadata import describe_metadata, natural_order, number_in
from tnbp.experiments.study.pairing import Pairing
from tnbp.experiments.study.point import CircuitPoint
from tnbp.experiments.tables import Table

_MOST_NAMED = 3
_NEEDED_FOR = {
    "r": "r, the number of rounds, so there is no error per round",
    "d": "d, the distance, so there is no Λ",
    "p": "p, the physical error rate, so there is no curve against it",
}


def shared_metadata(points: Sequence[CircuitPoint]) -> dict[str, object]:
    """What all circuits have in common, if there are several."""
    if len({point.circuit for point in points}) < 2:
        return {}
    return {
        key: value
        for key, value in points[0].metadata.items()
        if all(key in point.metadata and point.metadata[key] == value for point in points)
    }


def short_name(point: CircuitPoint, shared: Mapping[str, object]) -> str:
    """A circuit's name, without the metadata that a heading gives."""
    own = describe_metadata({k: v for k, v in point.metadata.items() if k not in shared})
    return own if own and point.circuit == describe_metadata(point.metadata) else point.circuit


def counts_table(points: Sequence[CircuitPoint]) -> Table:
    """A row for each circuit and decoder. A column that would say nothing is left out."""
    shared = shared_metadata(points)
    per_round = any(point.rounds for point in points)
    ordered = sorted(points, key=lambda point: natural_order(point.circuit))
    columns = {
        "circuit": [short_name(point, shared) for point in ordered],
        "decoder": [point.decoder for point in ordered],
        "shots": [f"{point.shots:,}" for point in ordered],
        "discards": [f"{point.discards:,}" * (point.discards > 0) for point in ordered],
        "failures": [f"{point.failures:,}" for point in ordered],
        "per shot": [_rate(point, point.failure_rate) for point in ordered],
        "per round": [_rate(point, point.per_round) for point in ordered],
        "95% interval": [_interval(point, per_round) for point in ordered],
        "infeasible": [f"{point.infeasible:,}" * (point.infeasible > 0) for point in ordered],
        "proved": [
            "" if point.proved is None else describe_share(point.proved, point.kept)
            for point in ordered
        ],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    title = describe_metadata(shared) or None
    return Table(title, list(shown), list(zip(*shown.values(), strict=True)))


def pairings_table(pairings: Sequence[Pairing], points: Sequence[CircuitPoint]) -> Table:
    """A row for each circuit and each decoder but its reference."""
    shared = shared_metadata(points)
    names = {point.circuit: short_name(point, shared) for point in points}
    rows = [
        (
            names[pair.circuit],
            pair.decoder,
            pair.reference,
            *(f"{count:,}" for count in (pair.shots, pair.lost, pair.won)),
            "< 0.001" if pair.p_value < 0.001 else f"{pair.p_value:.2g}",
        )
        for pair in sorted(pairings, key=lambda pair: natural_order(pair.circuit))
    ]
    title = "Shots of this run that only the decoder failed (lost), or only the reference (won)"
    return Table(
        title, ["circuit", "decoder", "reference", "shots", "lost", "won", "p-value"], rows
    )


def _rate(point: CircuitPoint, rate: float | None) -> str:
    if rate is None or not (point.kept or point.estimated):
        return ""
    return "~" * point.estimated + (f"{rate:.2e}" if rate else "0")


def _interval(point: CircuitPoint, per_round: bool) -> str:
    low, high = point.per_round_interval or point.interval
    unit = " a shot" * (per_round and point.rounds is None)
    return (f"{low:.1e} to {high:.1e}" if low else f"below {high:.1e}") + unit


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def findings(points: Sequence[CircuitPoint], absent: Mapping[str, str]) -> list[str]:
    """What qualifies the table of counts, a paragraph each."""
    lines = []
    if any(point.estimated for point in points):
        lines.append("~ Too rare to count: the rate and its interval are estimated.")
    lines += [
        f"No estimate for {point.decoder} on {point.circuit}: {'; '.join(point.estimate.doubts)}"
        for point in points
        if point.estimate is not None and point.estimate.doubts
    ]
    for key, meaning in _NEEDED_FOR.items():
        lacking = [p.circuit for p in points if (number_in(p.metadata, key) or 0) <= 0]
        if lacking:
            lines.append(f"Missing {meaning}: {listed(list(dict.fromkeys(lacking)))}")
    by_reason: dict[str, list[str]] = {}
    for name, why in absent.items():
        by_reason.setdefault(why, []).append(name)
    left_out = [_left_out(names, why) for why, names in by_reason.items()]
    return ["\n".join(paragraph) for paragraph in (lines, left_out) if paragraph]


def _left_out(names: list[str], why: str) -> str:
    if len(names) > 1:
        return "\n  ".join([f"Left out, since {why}:", *names])
    return f"Left out {why}" if why.startswith(names[0]) else f"Left out {names[0]}: {why}"
