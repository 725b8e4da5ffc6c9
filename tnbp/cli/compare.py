"""`tnbp compare`: decoders side by side on the same shots."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output
from tnbp.cli.decoding_options import COUNT, ModelOptions, format_option
from tnbp.support.errors import InputError
from tnbp.support.plotting import check_plot_path

if TYPE_CHECKING:
    import stim

    from tnbp.experiments.compare.result import Comparison
    from tnbp.formats.shots.recorded import RecordedShots

_EXAMPLE_DISTANCE = 5
_EXAMPLE_NOISE = 0.005
_EXAMPLE_TITLE = f"Surface code, d = {_EXAMPLE_DISTANCE}, p = {_EXAMPLE_NOISE}"


@click.command("compare")
@decoding_options.model_options
@click.option("--shots", type=COUNT, help="Shots to decode.  [default: 10000, or all of --in]")
@click.option(
    "--decoders",
    metavar="NAMES",
    default="map,bposd,matching",
    show_default=True,
    help="Any of map, ml, bposd, bposd0, bp, matching and flip, each with any :option=value.",
)
@decoding_options.decoder_options
@click.option("--in", "syndromes", metavar="FILE", help="Recorded shots, in place of sampled ones.")
@format_option("--in")
@click.option("--obs-in", metavar="FILE", help="Their true observables, unless --in holds them.")
@format_option("--obs-in")
@decoding_options.appended_option
@output.seed_option
@output.threads_option
@output.dask_option
@output.plot_option
@output.json_option
def command(
    *,
    syndromes: str | None,
    in_format: str | None,
    obs_in: str | None,
    obs_in_format: str | None,
    appended_observables: bool,
    dask: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run decoders on the same shots, and see how far each is from optimal.

    With no model it runs a surface-code example. Ctrl-C prints the shots that are finished.

    \b
    Examples:
      tnbp compare --circuit memory.stim --shots 1e5 --plot rates.png
      tnbp compare --dem model.dem --in shots.npz --json
      tnbp compare --decoders map,bposd0,bposd:osd_order=60:iterations=100
    """
    source = ModelOptions(*(options.pop(name) for name in ModelOptions._fields))
    path = source.path()
    if plot is not None:
        check_plot_path(plot)
    if path is None and syndromes is not None:
        raise InputError("recorded shots need their model: add --dem or --circuit")
    recorded = _recorded(syndromes, in_format, obs_in, obs_in_format, appended_observables)
    model = _example() if path is None else source.read()

    from tnbp.experiments.compare.run import compare
    from tnbp.support.executors import dask_executor

    title = _EXAMPLE_TITLE if path is None else Path(path).name
    finished: dict[str, Comparison] = {}
    try:
        with dask_executor(dask) as executor:
            comparison = compare(
                model,
                recorded=recorded,
                executor=executor,
                on_update=lambda totals: finished.update(totals=totals),
                **options,
            )
    except KeyboardInterrupt:
        if finished:
            _report(finished["totals"], title, as_json, interrupted=True)
        raise
    _report(comparison, title, as_json, interrupted=False)
    if plot is not None:
        comparison.plot(plot, title=title)


def _example() -> "stim.Circuit":
    from tnbp.problems.memory_circuit import stim_circuit

    return stim_circuit("rotated-surface", _EXAMPLE_DISTANCE, _EXAMPLE_NOISE)


def _recorded(
    syndromes: str | None,
    in_format: str | None,
    observables: str | None,
    obs_in_format: str | None,
    appended: bool,
) -> "RecordedShots | None":
    if observables is None and obs_in_format is not None:
        raise InputError("--obs-in-format goes with --obs-in")
    if syndromes is None:
        if in_format is not None or observables is not None or appended:
            raise InputError("--in-format, --obs-in and --appended-observables go with --in")
        return None
    from tnbp.formats.shots.recorded import RecordedShots

    return RecordedShots(
        sys.stdin.buffer if syndromes == "-" else syndromes,
        observables,
        format=in_format,
        observables_format=obs_in_format,
        appended=appended,
    )


def _report(comparison: "Comparison", title: str, as_json: bool, *, interrupted: bool) -> None:
    from tnbp.experiments.compare import report as compare_report

    if as_json:
        output.print_json({"model": title, **comparison.to_dict(), "interrupted": interrupted})
        return
    click.echo(f"{title}: {compare_report.sizes(comparison)}")
    click.echo(f"{comparison.shots:,} shots{' before the interruption' * interrupted}\n")
    output.print_table(*compare_report.table(comparison))
    for paragraph in (compare_report.findings(comparison), compare_report.legend(comparison)):
        if paragraph:
            click.echo("\n".join(["", *paragraph]))
