"""`tnbp inspect --in`: one recorded shot, and why the decoder fails on it."""

from functools import partial
from typing import TYPE_CHECKING

from tnbp.cli import decoding_options, output
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from tnbp.decoders.registry import DecoderSpec
    from tnbp.experiments.models import DecodedModel
    from tnbp.formats.shots.recorded import RecordedShots


def show_shot(
    title: str,
    model: "DecodedModel",
    recorded: "RecordedShots",
    number: int | None,
    spec: "DecoderSpec",
    *,
    threads: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Report on the shot with this number, or else on the first that the decoder fails on."""
    from tnbp.experiments.diagnostics.shot import report
    from tnbp.experiments.diagnostics.shot.run import describe_shot, first_failure
    from tnbp.formats.shots.selection import shot_numbers
    from tnbp.support.compiled.events import announce_compilation

    inspector = model.inspector(recorded)
    detectors, observables = sizes = model.problem.num_detectors, model.problem.num_observables
    row = None if number is None else _read_shot(recorded, number, sizes)
    with announce_compilation(), decoding_options.foreign_errors([spec]):
        decoder = spec.build(model.decoded, threads=threads)
        if row is None:
            if not observables:
                raise InputError("the model has no observables to fail on: choose a --shot")
            place, row = first_failure(model, decoder, inspector.watch(recorded.batches(*sizes)))
            if row is None:
                raise InputError(f"{spec.label} fails on none of {place:,} shots: choose a --shot")
            number = shot_numbers(recorded.select)[place]
        truth = row[detectors:] if len(row) > detectors else None
        shot = describe_shot(model, decoder, spec.label, row[:detectors], truth)
    for doubt in inspector.notes:
        output.note(doubt)
    heading = f"{title}, shot {number}"
    with output.plot_afterwards(plot, partial(shot.plot, title=heading)):
        if as_json:
            output.print_json({"model": title, "shot": number, **shot.to_dict()})
        else:
            output.print_page([f"{heading} (counted from 0)", *report.page(shot.to_dict())])


def _read_shot(recorded: "RecordedShots", number: int, sizes: tuple[int, int]) -> "np.ndarray":
    """Its detectors, and then its true flips if they are known.

    Every shot is read, so that files of different lengths, or in the wrong format, are refused.
    """
    if recorded.select is not None:
        raise InputError("--shot names one shot of the whole file: leave out --select")
    read = recorded.batches if recorded.has_observables() else recorded.syndrome_batches
    row, count = None, 0
    for rows in read(*sizes):
        if count <= number < count + len(rows):
            row = rows[number - count].copy()
        count += len(rows)
    if row is None:
        raise InputError(
            f"{recorded.name} has {count:,} shots, counted from 0, so there is no shot {number}"
        )
    return row
