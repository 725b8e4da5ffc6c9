"""A comparison as the command prints it."""

from dataclasses import replace

from tnbp.experiments.compare import tables
from tnbp.experiments.compare.result import Comparison
from tnbp.experiments.tables import Table


def for_command(comparison: Comparison) -> Comparison:
    """The same comparison, with advice that names flags."""
    return replace(comparison, absent={**comparison.absent, **comparison.absent_for_commands})


def page(comparison: Comparison, title: str, *, interrupted: bool) -> list[str | Table]:
    """The paragraphs and tables, in order."""
    figures = comparison.to_dict()
    scores, *details = tables.all_tables(figures)
    shots = f"{comparison.shots:,} shots{' before the interruption' * interrupted}"
    blocks: list[str | Table] = [
        f"{title}: {_sizes(comparison)}\n{shots}",
        scores,
        "\n".join(tables.findings(figures)),
        *details,
        "\n".join(_legend(scores, comparison.reference)),
    ]
    return [block for block in blocks if block]


def _sizes(comparison: Comparison) -> str:
    counts = {
        "detector": comparison.detectors,
        "mechanism": comparison.mechanisms,
        "observable": comparison.observables,
    }
    return ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())


def _legend(scores: Table, reference: str) -> list[str]:
    meanings = {
        "proved": "proved: shots whose answer is proved optimal",
        "heavier": f"heavier: shots where its error is less likely than {reference}'s",
        "lost": f"lost, won: shots that it failed and {reference} did not, and the reverse",
    }
    return [meanings[column] for column in scores.columns if column in meanings]
