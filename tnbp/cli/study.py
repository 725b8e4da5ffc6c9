"""`tnbp study`: decoders on many circuits, with the error per round and Λ."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from tnbp.cli import output
from tnbp.cli.decoding_options import (
    COUNT,
    DECODER_HELP,
    chosen_decoders,
    custom_decoders_option,
    gauge_option,
    relative_error_option,
    together,
)
from tnbp.cli.paths import OUTPUT
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.experiments.study.result import CircuitStudy

# Each option, and the one without which it would do nothing.
_GOES_WITH = {"relative_error": "rare", "max_seconds": "rare", "x": "plot"}

shots_and_save_options = together(
    click.option(
        "--max-shots",
        "--shots",
        type=COUNT,
        default=10_000,
        show_default=True,
        help="Shots for each decoder at each point.",
    ),
    click.option(
        "--max-failures", type=COUNT, help="Stop a point early once it has this many failures."
    ),
    click.option(
        "--save", type=OUTPUT, help="Append results to this sinter CSV, and resume from it."
    ),
)


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--decoders",
    metavar="LIST",
    help=f"Any of {DECODER_HELP}, each with any :option=value.  "
    "[default: map, and any custom ones]",
)
@custom_decoders_option
@shots_and_save_options
@click.option("--rare", is_flag=True, help="Estimate the points that have under 20 failures.")
@relative_error_option("--rare", default=0.1)
@click.option(
    "--max-seconds", type=click.FloatRange(min=0), metavar="T", help="--rare: the time for a point."
)
@click.option(
    "--target",
    type=float,
    metavar="RATE",
    default=1e-12,
    show_default=True,
    help="Give the distance and the qubits for this error per round.",
)
@click.option(
    "--postselect",
    metavar="RULES",
    help="Discard shots on detectors: marked (by a fourth coordinate), all, or as 3,7-9.",
)
@gauge_option
@click.option("--processes", type=click.IntRange(min=1), help="Run on this many processes.")
@output.dask_option
@output.seed_option
@output.threads_option
@output.plot_option
@click.option(
    "--x", type=click.Choice(["p", "d"]), help="--plot: the axis.  [default: each that varies]"
)
@output.json_option
def command(
    files: tuple[str, ...],
    decoders: str | None,
    custom_decoders: tuple[str, ...],
    target: float,
    processes: int | None,
    dask: str | None,
    plot: str | None,
    x: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run decoders on many circuits, and fit how fast errors fall with distance.

    FILES are stim circuits or folders of them, named as for sinter: d is the distance, r the
    number of rounds, and p the physical error rate.

    \b
    Examples:
      tnbp study d=3,r=3,p=0.001.stim d=5,r=5,p=0.001.stim --decoders map,matching
      tnbp study circuits --max-shots 1e6 --max-failures 200 --rare \\
          --save study.csv --plot study.png
    """
    from tnbp.experiments.study.run import circuit_study
    from tnbp.experiments.study.runner import StudyInterrupted
    from tnbp.experiments.study.suppression import check_target
    from tnbp.support.compiled.events import announce_compilation
    from tnbp.support.executors import dask_executor, process_pool

    _check_companions()
    if processes is not None and dask is not None:
        raise InputError("give only one of --processes and --dask")
    report = partial(_report, target=check_target(target), plot=plot, x=x, as_json=as_json)
    specs = chosen_decoders(decoders, custom_decoders, default="map")
    workers = dask_executor(dask) if processes is None else process_pool(processes)
    try:
        with workers as executor, nullcontext() if executor else announce_compilation():
            study = circuit_study(files, specs, executor=executor, **options)
    except StudyInterrupted as interruption:
        if interruption.study.points:
            report(interruption.study, interrupted=True)
        if options["save"] is not None:
            output.note(f"The same command resumes from {options['save']}.")
        raise
    report(study, interrupted=False)


def _check_companions() -> None:
    context = click.get_current_context()
    for name, needed in _GOES_WITH.items():
        is_given = context.get_parameter_source(name) is not ParameterSource.DEFAULT
        if is_given and not context.params[needed]:
            raise InputError(f"--{name.replace('_', '-')} goes with --{needed}")


def _report(
    study: "CircuitStudy",
    *,
    target: float,
    plot: str | None,
    x: str | None,
    as_json: bool,
    interrupted: bool,
) -> None:
    from tnbp.experiments.study.result import page

    study = replace(study, absent=study.absent_for_commands)
    with output.plot_afterwards(plot, partial(study.plot, x=x)):
        if as_json:
            output.print_json({**study.to_dict(target), "interrupted": interrupted})
        else:
            output.print_page(page(study, target))
