"""What a study of circuits returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tnbp.experiments.study import plots, report
from tnbp.experiments.study.metadata import checked_metadata, describe_metadata, matches, number_in
from tnbp.experiments.study.pairing import Pairing
from tnbp.experiments.study.point import CircuitPoint, families
from tnbp.experiments.study.suppression import (
    USUAL_TARGET,
    Suppression,
    check_target,
    fit_suppression,
    line_findings,
    suppression_table,
)
from tnbp.experiments.tables import Table, as_text
from tnbp.formats.text import FilePath
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError


@dataclass(frozen=True)
class CircuitStudy:
    """The outcome of `circuit_study`. It prints as tables of the rates and of Λ.

    Attributes:
        points: Each decoder on each circuit, in the order given.
        absent: Why a circuit was left out, by its name, and why a decoder could not finish one,
            by "decoder on circuit".
        absent_for_commands: The same, with advice that names flags.
        pairings: Each decoder beside its circuit's reference, shot by shot. A file holds only
            counts, so these leave out the shots that were resumed from one.
    """

    points: tuple[CircuitPoint, ...]
    absent: Mapping[str, str] = field(default_factory=dict, hash=False)
    absent_for_commands: Mapping[str, str] = field(default_factory=dict, hash=False, repr=False)
    pairings: tuple[Pairing, ...] = field(default=(), compare=False)

    def suppression(self, decoder: str, **metadata: Any) -> Suppression:
        """Fit Λ, the factor by which the error per round falls when the distance grows by 2.

        Args:
            decoder: The decoder's label.
            **metadata: Values that choose among the circuits, such as p=0.001. Those chosen must
                differ only in size, and have d and r in their metadata.

        Returns:
            Λ with its interval, and the distance and the qubits for a target rate.

        Raises:
            InputError: If the circuits chosen are not one family, lack metadata, or have failures
                at fewer than two distances.
        """
        check_choice(decoder, "decoder", dict.fromkeys(point.decoder for point in self.points))
        wanted, own = checked_metadata(metadata), [p for p in self.points if p.decoder == decoder]
        if not (found := families([point for point in own if matches(point.metadata, wanted)])):
            circuits = report.listed([point.circuit for point in own])
            raise InputError(f"no circuit has {describe_metadata(wanted)}: there are {circuits}")
        if len(found) > 1:
            choices = report.listed([describe_metadata(shared) or "none" for shared, _ in found])
            raise InputError(f"the circuits differ in more than size: choose among {choices}")
        return fit_suppression(found[0][1], wanted)

    def to_dict(self, target: float = USUAL_TARGET) -> dict[str, Any]:
        """The points, and Λ for each decoder and family that has one, as plain values.

        Args:
            target: The error per round for which distances and qubits are given.

        Returns:
            What `tnbp study --json` prints.
        """
        fits, unfitted = self._fits
        return {
            "points": [point.to_dict() for point in self.points],
            "pairings": [pairing.to_dict() for pairing in self.pairings],
            "suppression": [fit.to_dict(check_target(target)) for fit in fits],
            "absent": dict(self.absent),
            "notes": [*report.findings(self.points, {}), *line_findings(fits), *unfitted],
        }

    def plot(self, path: FilePath, *, x: str | None = None, title: str | None = None) -> None:
        """Save the error per round, with a panel for each family and the decoders together.

        Args:
            path: A .png, .pdf or .svg file.
            x: "p" or "d". By default each of them that varies.
            title: A heading. By default the metadata that all circuits share.

        Raises:
            InputError: If no circuit has `x`, or the file has another extension or cannot be
                written.
        """
        plots.plot_study(path, self.points, self._fits[0], x, title)

    def __str__(self) -> str:
        return as_text(page(self, USUAL_TARGET))

    @cached_property
    def _fits(self) -> tuple[list[Suppression], list[str]]:
        """The fits of all families with several distances, and why the rest have none."""
        fits: list[Suppression] = []
        unfitted: dict[str, list[str]] = {}
        usable = [p for p in self.points if p.rounds and (number_in(p.metadata, "d") or 0) > 0]
        for shared, members in families(usable):
            for decoder in dict.fromkeys(point.decoder for point in members):
                own = [point for point in members if point.decoder == decoder]
                if len({number_in(point.metadata, "d") for point in own}) > 1:
                    try:
                        fits.append(fit_suppression(own, shared))
                    except InputError as error:
                        name = " on ".join(filter(None, [decoder, describe_metadata(shared)]))
                        unfitted.setdefault(str(error), []).append(name)
        return fits, [f"{why}: {report.listed(names)}" for why, names in unfitted.items()]


def page(study: CircuitStudy, target: float) -> list[str | Table]:
    """The tables and paragraphs, in order."""
    fits, unfitted = study._fits
    blocks: list[str | Table] = [report.counts_table(study.points)] if study.points else []
    blocks += report.findings(study.points, study.absent)
    blocks += [report.pairings_table(study.pairings, study.points)] if study.pairings else []
    blocks += [suppression_table(fits, target)] if fits else []
    return [*blocks, *filter(None, ["\n".join([*line_findings(fits), *unfitted])])]
