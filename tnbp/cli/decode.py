"""`tnbp decode`: predictions for recorded shots."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output, shot_options
from tnbp.cli.decoding_options import (
    DECODER_HELP,
    SHOT_FORMATS,
    WINDOW,
    ModelOptions,
    Window,
    format_option,
)
from tnbp.cli.paths import OUTPUT, STANDARD_STREAM
from tnbp.cli.shot_options import Experiment, ShotOptions
from tnbp.support.errors import InputError
from tnbp.support.files import atomic_write

if TYPE_CHECKING:
    import numpy as np

    from tnbp.decoders.base import Decoder
    from tnbp.decoders.registry import DecoderSpec
    from tnbp.decoders.result import DecodingResult
    from tnbp.experiments.decode_stream import StreamTally


@click.command("decode")
@decoding_options.model_options
@decoding_options.gauge_option
@decoding_options.one_basis_option
@shot_options.shot_options
@click.option(
    "--out",
    type=OUTPUT,
    default=STANDARD_STREAM,
    help="Predictions.  [default: standard output]",
)
@format_option("--out", choices=tuple(name for name in SHOT_FORMATS if name != "npz"))
@click.option("--status", type=OUTPUT, help="A CSV with each shot's flags, weight and gap.")
@click.option(
    "--decoder",
    "decoder_name",
    metavar="NAME",
    default="map",
    show_default=True,
    help=f"One of {DECODER_HELP}, with any :option=value.",
)
@decoding_options.custom_decoders_option
@decoding_options.decoder_options
@click.option("--window", type=WINDOW, help="Decode W rounds at a time, committing the first F.")
@output.threads_option
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON. Needs --out.")
def command(
    *,
    allow_gauge_detectors: bool,
    one_basis: bool,
    out: str,
    out_format: str | None,
    status: str | None,
    decoder_name: str,
    custom_decoders: tuple[str, ...],
    window: Window | None,
    threads: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Predict the observables of recorded shots, one output shot for each input shot.

    With no --in or --measurements it reads standard input. With --check-matrix and no --logicals
    it writes the errors themselves. Infeasible and unproved shots are counted on standard error,
    and marked one by one in --status.

    \b
    Examples:
      tnbp decode --dem model.dem --in shots.b8 --out predictions.01
      stim detect --in memory.stim --shots 100 | tnbp decode --circuit memory.stim
      tnbp decode --circuit memory.stim --measurements m.b8 --sweep s.b8
      tnbp decode --check-matrix h.alist --prior 0.01 --in syndromes.01
    """
    models, shots = ModelOptions.take(options), ShotOptions.take(options)
    if shots.syndromes is None and shots.measurements is None:
        shots = shots._replace(syndromes=STANDARD_STREAM)
    if status == STANDARD_STREAM:
        raise InputError("--status must name a file")
    if as_json and out == STANDARD_STREAM:
        raise InputError("--json prints to standard output, so the predictions need --out FILE")

    from tnbp.experiments.decode_stream import StreamTally, decode_stream, log_status
    from tnbp.experiments.models import DecodedModel
    from tnbp.formats.shots.files import format_of_extension, write_shots
    from tnbp.formats.shots.selection import shot_numbers
    from tnbp.support.compiled.events import announce_compilation

    source, recorded, _ = Experiment.read(models, shots)
    assert recorded is not None
    model = DecodedModel(source, one_basis, allow_gauge_detectors)
    inspector, problem = model.inspector(recorded), model.problem
    spec = _one_decoder(decoder_name, custom_decoders, options)
    spec = spec if window is None else window.around(spec)
    sizes = problem.num_detectors, problem.num_observables
    if shots.syndromes == STANDARD_STREAM and sys.stdin.isatty():
        output.note(f"Type shots of {sizes[0]} bits and then Ctrl-D, or give --in FILE.")

    tally, numbers = StreamTally(), shot_numbers(recorded.select)
    with announce_compilation(), decoding_options.foreign_errors([spec]), ExitStack() as stack:
        decoder = spec.build(model.decoded, threads=threads)
        errors = models.check_matrix is not None and models.logicals is None
        if not errors and not problem.num_observables:
            output.note("The model has no observables, so every prediction is empty.")
        if errors:
            _check_gives_errors(decoder, spec.label)
        bits = problem.num_mechanisms if errors else problem.num_observables

        syndromes = inspector.watch(recorded.syndrome_batches(*sizes))
        results = decode_stream(
            decoder,
            model,
            syndromes,
            tally,
            numbers=numbers,
            output_bits=bits,
            expected=recorded.estimate(*sizes),
        )
        stack.enter_context(closing(results))
        answers: Iterator[DecodingResult] = results
        if status is not None:
            answers = log_status(results, stack.enter_context(atomic_write(status)), numbers)
        stream = sys.stdout.buffer
        if out != STANDARD_STREAM:
            stream = stack.enter_context(atomic_write(out, binary=True))
        rows = (_output_rows(result, errors) for result in answers)
        format = out_format or format_of_extension(out)
        write_shots(stream, rows, format, bits=bits, letter="M" if errors else "L")
        stream.flush()
    if as_json:
        output.print_json({"decoder": spec.label, **asdict(tally), "notes": inspector.notes})
    else:
        output.note("\n".join([_summary(spec.label, tally), *inspector.notes]))


def _one_decoder(
    name: str, custom_decoders: tuple[str, ...], defaults: dict[str, Any]
) -> "DecoderSpec":
    specs = decoding_options.chosen_decoders(name, custom_decoders, default=name, **defaults)
    if len(specs) > 1:
        raise InputError("--decoder takes one name: tnbp compare runs several")
    return specs[0]


def _check_gives_errors(decoder: "Decoder", label: str) -> None:
    if decoder.decode([0] * decoder.problem.num_detectors).errors is None:
        raise InputError(
            f"{label} predicts observables and no errors: add --logicals, or use map or bposd"
        )


def _output_rows(result: "DecodingResult", errors: bool) -> "np.ndarray":
    return result.errors.toarray() if errors and result.errors is not None else result.observables


def _summary(label: str, tally: "StreamTally") -> str:
    doubts = []
    if tally.infeasible:
        doubts.append(
            f"{tally.infeasible:,} infeasible (the first is shot {tally.first_infeasible})"
        )
    if tally.unproved:
        doubts.append(f"{tally.unproved:,} unproved")
    done = f"Decoded {tally.shots:,} shot{'s' * (tally.shots != 1)} with {label}"
    if doubts:
        return f"{done}: {' and '.join(doubts)}. --status FILE marks each."
    return f"{done}: all {'feasible' if tally.unproved is None else 'proved optimal'}."
