"""`tnbp decode`: predictions for recorded shots."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output
from tnbp.cli.decoding_options import SHOT_FORMATS, ModelOptions, format_option
from tnbp.support.errors import InputError
from tnbp.support.files import atomic_write, check_writable

if TYPE_CHECKING:
    import numpy as np

    from tnbp.decoders.base import Decoder
    from tnbp.decoders.result import DecodingResult
    from tnbp.experiments.decode_stream import StreamTally
    from tnbp.problems.problem import DecodingProblem

_STANDARD = "-"


@click.command("decode")
@decoding_options.model_options
@click.option(
    "--in", "source", metavar="FILE", default=_STANDARD, help="Shots.  [default: standard input]"
)
@format_option("--in")
@decoding_options.appended_option
@click.option(
    "--out", metavar="FILE", default=_STANDARD, help="Predictions.  [default: standard output]"
)
@format_option("--out", choices=tuple(name for name in SHOT_FORMATS if name != "npz"))
@click.option("--status", metavar="FILE", help="A CSV with each shot's flags and weight.")
@click.option(
    "--decoder",
    "decoder_name",
    metavar="NAME",
    default="map",
    show_default=True,
    help="One of map, ml, bposd, bposd0, bp, matching and flip, with any :option=value.",
)
@decoding_options.decoder_options
@output.threads_option
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON. Needs --out.")
def command(
    *,
    source: str,
    in_format: str | None,
    appended_observables: bool,
    out: str,
    out_format: str | None,
    status: str | None,
    decoder_name: str,
    threads: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Predict the observables of recorded shots, one output shot for each input shot.

    With --check-matrix and no --logicals it writes the errors themselves. Infeasible and
    unproved shots are counted on standard error, and marked one by one in --status.

    \b
    Examples:
      tnbp decode --dem model.dem --in shots.b8 --out predictions.01
      stim detect --in memory.stim --shots 100 | tnbp decode --circuit memory.stim
      tnbp decode --check-matrix h.alist --prior 0.01 --in syndromes.01
    """
    model = ModelOptions(*(options.pop(name) for name in ModelOptions._fields))
    if as_json and out == _STANDARD:
        raise InputError("--json prints to standard output, so the predictions need --out FILE")
    _check_destinations([out, status], [source, model.path(), model.logicals])

    from tnbp.decoders.registry import DecoderSpec
    from tnbp.experiments.compare.run import problem_of
    from tnbp.experiments.decode_stream import StreamTally, decode_stream, log_status
    from tnbp.formats.shots.files import format_of_extension, write_shots
    from tnbp.support.compiled.events import announce_compilation

    tally = StreamTally()
    problem = problem_of(model.read())
    syndromes, expected = _syndromes(source, in_format, problem, appended_observables)
    spec = DecoderSpec.parse(decoder_name).with_defaults(**options)
    with announce_compilation(), ExitStack() as stack:
        decoder = spec.build(problem, threads=threads)
        errors = model.check_matrix is not None and model.logicals is None
        if errors:
            _check_gives_errors(decoder, spec.label)
        bits = problem.num_mechanisms if errors else problem.num_observables

        results = decode_stream(
            decoder, syndromes, tally, output_bits=bits, expected_shots=expected
        )
        stack.enter_context(closing(results))
        answers: Iterator[DecodingResult] = results
        if status is not None:
            answers = log_status(results, stack.enter_context(atomic_write(status)))
        stream = sys.stdout.buffer
        if out != _STANDARD:
            stream = stack.enter_context(atomic_write(out, binary=True))
        rows = (_output_rows(result, errors) for result in answers)
        format = out_format or format_of_extension(out)
        write_shots(stream, rows, format, bits=bits, letter="M" if errors else "L")
        stream.flush()
    if as_json:
        output.print_json({"decoder": spec.label, **asdict(tally)})
    else:
        output.note(_summary(spec.label, tally))


def _check_destinations(outputs: list[str | None], inputs: list[str | None]) -> None:
    taken = {os.path.realpath(path) for path in inputs if path not in (None, _STANDARD) and path}
    for path in outputs:
        if path is not None and path != _STANDARD:
            check_writable(path)
            is_device = os.path.exists(path) and not os.path.isfile(path)
            if os.path.realpath(path) in taken and not is_device:
                raise InputError(f"cannot write {path}: this command already uses that file")
            taken.add(os.path.realpath(path))


def _syndromes(
    source: str, format: str | None, problem: "DecodingProblem", appended: bool
) -> "tuple[Iterator[np.ndarray], int | None]":
    """The batches of syndromes, and about how many shots they hold."""
    from tnbp.formats.shots.files import estimate_shots, read_shots

    detectors, observables = problem.num_detectors, appended * problem.num_observables
    if source == _STANDARD:
        expected = None
        if sys.stdin.isatty():
            output.note(f"Type shots of {detectors} bits and then Ctrl-D, or give --in FILE.")
    else:
        expected = estimate_shots(source, format, detectors + observables)
    stream = sys.stdin.buffer if source == _STANDARD else source
    batches = read_shots(stream, format, detectors=detectors, observables=observables)
    return (batch[:, :detectors] for batch in batches), expected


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
