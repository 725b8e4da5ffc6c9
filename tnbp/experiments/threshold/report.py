"""A threshold study as tables and in sentences."""

from tnbp.experiments.tables import Table
from tnbp.experiments.threshold.crossing import Crossing, describe_crossing
from tnbp.experiments.threshold.result import CurvePoint, ThresholdStudy, describe_share


def counts_table(study: ThresholdStudy) -> Table:
    """A row for each decoder, size and rate."""
    columns = ["decoder", "size", "rate", "shots", "failures", "per shot", "95% interval"]
    columns += ["infeasible"] + ["proved"] * any(p.proved is not None for p in study.points)
    return Table(study.title, columns, [_counts(point)[: len(columns)] for point in study.points])


def _counts(point: CurvePoint) -> list[object]:
    low, high = point.interval
    proved = "" if point.proved is None else describe_share(point.proved, point.shots)
    counts = [point.decoder, point.size, f"{point.rate:g}", point.shots, point.failures]
    rates = [f"{point.failure_rate:.3g}", f"{low:.3g} to {high:.3g}"]
    return [*counts, *rates, point.infeasible, proved]


def crossings_table(study: ThresholdStudy) -> Table:
    """For each decoder the crossing of all sizes, and then of each two successive ones."""
    rows: list[list[object]] = []
    for decoder, pairs in study.pair_crossings.items():
        rows.append([decoder, "all", *_cells(study.crossings[decoder])])
        for small, large in pairs if len(pairs) > 1 else ():
            rows.append(["", f"{small} and {large}", *_cells(pairs[small, large])])
    return Table(None, ["decoder", "sizes", "crossing ± standard error", "95% interval"], rows)


def _cells(crossing: Crossing | None) -> list[str]:
    ends = () if crossing is None else crossing.interval
    return [describe_crossing(crossing), " to ".join(f"{100 * end:.4g}%" for end in ends)]


def findings(study: ThresholdStudy) -> list[str]:
    """What qualifies the tables."""
    return [f"{label} is absent: {why}" for label, why in study.absent.items()]
