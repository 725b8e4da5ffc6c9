"""`tnbp compare`: decoders side by side on the same shots."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output, shot_options
from tnbp.cli.decoding_options import COUNT, DECODER_HELP, WINDOW, ModelOptions, Window
from tnbp.cli.rare import RareOptions, rare_options, report_rare
from tnbp.cli.shot_options import Experiment, ShotOptions
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.experiments.compare.result import Comparison
    from tnbp.experiments.models import Model

_EXAMPLE_DISTANCE = 5
_EXAMPLE_NOISE = 0.005
_EXAMPLE_TITLE = f"Surface code, d = {_EXAMPLE_DISTANCE}, p = {_EXAMPLE_NOISE}"
_DEFAULT_DECODERS = "map,bposd,matching,correlated"
_USUAL_RULES = "marked+gap"
_NOT_WITH_RARE = ("shots", "reference", "rounds")


@click.command("compare")
@decoding_options.model_options
@decoding_options.gauge_option
@decoding_options.one_basis_option
@click.option("--shots", type=COUNT, help="Shots to decode.  [default: 10000, or all recorded]")
@click.option(
    "--decoders",
    metavar="NAMES",
    help=f"Any of {DECODER_HELP}, each with any :option=value.  "
    f"[default: {_DEFAULT_DECODERS}, and fast where matching does not apply]",
)
@decoding_options.custom_decoders_option
@decoding_options.decoder_options
@click.option(
    "--window",
    type=WINDOW,
    multiple=True,
    help="Also run each decoder on W rounds at a time, committing the first F. Repeatable.",
)
@shot_options.shot_options
@shot_options.true_observables_options
@click.option(
    "--predictions",
    metavar="NAME=FILE",
    multiple=True,
    help="Someone else's answers for the recorded shots, as one more row. Repeatable.",
)
@click.option(
    "--shot-priors",
    "priors",
    metavar="FILE",
    help="Each mechanism's probability in each recorded shot, as from soft readout.",
)
@click.option(
    "--reference", metavar="NAME", help="The row to pair the others with.  [default: map]"
)
@click.option(
    "--rounds", type=COUNT, help="The experiment's length: adds the error for each round."
)
@click.option(
    "--postselect",
    metavar="[RULES]",
    is_flag=False,
    flag_value=_USUAL_RULES,
    help="Discard shots on detectors (marked: a fourth coordinate; all; 3,7-9), and with gap show "
    "the effect of discarding by map's gap and ml's confidence.  [alone: any marked, and gap]",
)
@rare_options
@output.seed_option
@output.threads_option
@output.dask_option
@output.plot_option
@output.json_option
def command(
    *,
    decoders: str | None,
    custom_decoders: tuple[str, ...],
    window: tuple[Window, ...],
    predictions: tuple[str, ...],
    postselect: str | None,
    rare: RareOptions | None,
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
      tnbp compare --decoders map,bposd0,bposd:osd_order=60:iterations=100
      tnbp compare --circuit memory.stim --measurements m.b8 --sweep s.b8 \\
          --predictions published=theirs.01 --select even --rounds 25
      tnbp compare --circuit cultivation.stim --postselect
      tnbp compare --circuit memory.stim --decoders map --rare
    """
    published = _labelled_files(predictions)
    rules = True if postselect == _USUAL_RULES else postselect
    models, shots = ModelOptions.take(options), ShotOptions.take(options)
    if rare is not None:
        counting: dict[str, Any] = {"in": shots.syndromes, "measurements": shots.measurements}
        counting |= {"predictions": published or None, "shot-priors": options["priors"]}
        if postselect is not None and options["one_basis"]:
            raise InputError("--rare takes --postselect or --one-basis, not both")
        _refuse_beside_rare(counting | {name: options[name] for name in _NOT_WITH_RARE})
    experiment, title = _experiment(models, shots)
    defaults = {name: options.pop(name) for name in ("budget", "max_states", "osd_order")}
    specs = []
    if not (published and decoders is not None and not decoders.strip()):
        specs = decoding_options.chosen_decoders(
            decoders, custom_decoders, default=_DEFAULT_DECODERS, **defaults
        )
    if decoders is None and rare is None:
        from tnbp.experiments.compare.defaults import with_fast

        specs = with_fast(specs)
    specs += [size.around(spec) for spec in specs for size in dict.fromkeys(window)]
    if rare is not None:
        model = _rare_model(
            experiment.model, options["one_basis"], options["allow_gauge_detectors"]
        )
        running = {"seed": options["seed"], "threads": options["threads"], "dask": dask}
        running["postselect"] = rules
        with decoding_options.foreign_errors(specs):
            report_rare(rare, model, specs, title=title, plot=plot, as_json=as_json, **running)
        return

    from tnbp.experiments.compare.run import compare
    from tnbp.support.executors import dask_executor

    finished: dict[str, Comparison] = {}
    try:
        with decoding_options.foreign_errors(specs), dask_executor(dask) as executor:
            comparison = compare(
                experiment.model,
                decoders=specs,
                recorded=experiment.recorded,
                predictions=published,
                postselect=rules,
                executor=executor,
                on_update=lambda totals: finished.update(totals=totals),
                **options,
            )
    except KeyboardInterrupt:
        if finished:
            _report(finished["totals"], title, plot, as_json, interrupted=True)
        raise
    _report(comparison, title, plot, as_json, interrupted=False)


def _experiment(models: ModelOptions, shots: ShotOptions) -> tuple[Experiment, str]:
    """The model with its recorded shots, or else the example, and its title."""
    if any(path is not None for path in (models.circuit, models.dem, models.check_matrix)):
        experiment = Experiment.read(models, shots)
        return experiment, Path(experiment.path).name
    from tnbp.problems.memory_circuit import stim_circuit

    models.path()
    shots.check()
    if shots.paths():
        raise InputError("recorded shots need their model: add --dem or --circuit")
    example = stim_circuit("rotated-surface", _EXAMPLE_DISTANCE, _EXAMPLE_NOISE)
    return Experiment(example, None, ""), _EXAMPLE_TITLE


def _refuse_beside_rare(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} does not go with --rare, which draws its own shots")


def _rare_model(model: "Model", one_basis: bool, allow_gauge_detectors: bool) -> "Model":
    from tnbp.experiments.models import DecodedModel

    if not (one_basis or allow_gauge_detectors):
        return model
    return DecodedModel(model, one_basis, allow_gauge_detectors).decoded


def _labelled_files(predictions: tuple[str, ...]) -> dict[str, str]:
    files: dict[str, str] = {}
    for given in predictions:
        label, _, path = given.partition("=")
        if not label.strip() or not path:
            raise InputError(f"--predictions takes NAME=FILE, not {given!r}")
        if label.strip() in files:
            raise InputError(f"--predictions names {label!r} twice")
        files[label.strip()] = str(Path(path).expanduser())  # the shell leaves a ~ after the =
    return files


def _report(
    comparison: "Comparison", title: str, plot: str | None, as_json: bool, *, interrupted: bool
) -> None:
    from tnbp.experiments.compare import report

    comparison = report.for_command(comparison)
    with output.plot_afterwards(plot, lambda path: comparison.plot(path, title=title)):
        if as_json:
            output.print_json({"model": title, **comparison.to_dict(), "interrupted": interrupted})
        else:
            output.print_page(report.page(comparison, title, interrupted=interrupted))
