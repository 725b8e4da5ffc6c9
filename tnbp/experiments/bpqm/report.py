"""A BPQM study as tables and sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

from tnbp.experiments.bpqm.result import HELSTROM, PGM, BpqmStudy, Point, Scores, in_pi
from tnbp.experiments.tables import Table


def tables(study: BpqmStudy) -> list[Table]:
    """The bit's table, then the block's and the circuits' sizes if there are any."""
    bits = [(point.bit, point.standard_errors) for point in study.points]
    found = [_table(study, f"bit {study.bit}", bits, HELSTROM)]
    if study.points[0].block:
        found.append(block_table(study))
    if study.gates:
        rows = [[name, *(f"{n:,}" for n in astuple(size))] for name, size in study.gates.items()]
        columns = ["circuit", "qubits", "CNOT", "Ry", "measurements"]
        found.append(Table(f"{study.title}: gates", columns, rows))
    return found


def block_table(study: BpqmStudy) -> Table:
    return _table(study, "the block", [(point.block, {}) for point in study.points], PGM)


def omissions(study: BpqmStudy) -> list[str]:
    """A sentence for each reason why figures are missing."""
    names: dict[str, list[str]] = {}
    for name, reason in study.skipped.items():
        names.setdefault(reason, []).append(name)
    return [f"Left out {', '.join(group)}: {reason}" for reason, group in names.items()]


def position(study: BpqmStudy, point: Point) -> tuple[str, str]:
    """The name and the value of the channel's parameter."""
    return (
        ("photons", f"{point.photons:.6g}") if study.by_photons else ("theta", in_pi(point.theta))
    )


def _table(
    study: BpqmStudy, task: str, results: Sequence[tuple[Scores, Scores]], optimal: str
) -> Table:
    """A row for each angle, or at a single angle a row for each decoder."""
    title, first = f"{study.title}: success for {task}", results[0][0]
    parameter, value = position(study, study.points[0])
    if len(results) == 1:
        rows = [[name, _cell(name, *results[0]), _loss(name, first, optimal)] for name in first]
        return Table(f"{title} at {parameter} {value}", ["decoder", "success", "loss"], rows)
    rows = [
        [position(study, point)[1], *(_cell(name, *result) for name in first)]
        for point, result in zip(study.points, results, strict=True)
    ]
    return Table(title, [parameter, *first], rows)


def _cell(name: str, scores: Scores, standard_errors: Scores) -> str:
    if name not in scores:
        return "-"
    spread = f" +- {standard_errors[name]:.1e}" if name in standard_errors else ""
    return f"{scores[name]:.6f}{spread}"


def _loss(name: str, scores: Scores, optimal: str) -> str:
    if optimal not in scores:
        return "-"
    loss = scores[optimal] - scores[name]
    return f"{loss:.2e}" if abs(loss) > 1e-13 else "0"
