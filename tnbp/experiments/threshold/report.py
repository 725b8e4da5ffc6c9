"""A threshold study as tables and in sentences."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from tnbp.experiments.statistics import describe_share
from tnbp.experiments.tables import Table
from tnbp.experiments.threshold.crossing import Crossing, describe_crossing
from tnbp.experiments.threshold.curve_point import CurvePoint


def counts_table(title: str, points: Sequence[CurvePoint]) -> Table:
    """A row for each decoder, size and rate."""
    columns = ["decoder", "size", "rate", "shots", "failures", "per shot", "95% interval"]
    columns += ["infeasible"] + ["proved"] * any(p.proved is not None for p in points)
    return Table(title, columns, [_counts(point)[: len(columns)] for point in points])


def _counts(point: CurvePoint) -> list[object]:
    low, high = point.interval
    proved = "" if point.proved is None else describe_share(point.proved, point.kept)
    counts = [point.decoder, point.size, f"{point.rate:g}", point.shots, point.failures]
    rates = [f"{point.failure_rate:.3g}", f"{low:.3g} to {high:.3g}"]
    return [*counts, *rates, point.infeasible, proved]


def _in_percent(crossing: Crossing | None) -> list[str]:
    ends = () if crossing is None else crossing.interval
    return [describe_crossing(crossing), " to ".join(f"{100 * end:.4g}%" for end in ends)]


def crossings_table(
    crossings: Mapping[str, Crossing | None],
    pair_crossings: Mapping[str, Mapping[tuple[int, int], Crossing | None]],
    cells: Callable[[Crossing | None], list[str]] = _in_percent,
) -> Table:
    """For each decoder the crossing of all sizes, and then of each two successive ones."""
    rows: list[list[object]] = []
    for decoder, pairs in pair_crossings.items():
        rows.append([decoder, "all", *cells(crossings[decoder])])
        for small, large in pairs if len(pairs) > 1 else ():
            rows.append(["", f"{small} and {large}", *cells(pairs[small, large])])
    return Table(None, ["decoder", "sizes", "crossing ± standard error", "95% interval"], rows)


def findings(points: Sequence[CurvePoint], absent: Mapping[str, str]) -> list[str]:
    """What qualifies the tables."""
    discards: Counter[str] = Counter()
    for point in points:
        discards[point.decoder] += point.discards
    return [f"{label} is absent: {why}" for label, why in absent.items()] + [
        f"{label} discarded {count:,} shots. Its rates are those of the rest."
        for label, count in (+discards).items()
    ]
