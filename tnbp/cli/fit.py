"""`tnbp fit`: an error model fitted to recorded shots."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output, shot_options
from tnbp.cli.decoding_options import COUNT, ModelOptions
from tnbp.cli.paths import OUTPUT, STANDARD_STREAM
from tnbp.cli.shot_options import Experiment, ShotOptions
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from tnbp.experiments.fit.result import ModelFit
    from tnbp.problems.problem import DecodingProblem


@click.command("fit")
@decoding_options.model_options
@decoding_options.gauge_option
@shot_options.shot_options
@shot_options.true_observables_options
@click.option("--out", type=OUTPUT, required=True, help="Where to write the fitted model.")
@click.option(
    "--tie-rounds", is_flag=True, help="One prior for errors that differ only by a shift in time."
)
@click.option(
    "--max-states",
    type=COUNT,
    default=256,
    show_default=True,
    help="The states to keep. A narrow model keeps all, and is fitted exactly.",
)
@click.option(
    "--holdout",
    type=click.FloatRange(0, 0.9),
    metavar="SHARE",
    default=0.1,
    show_default=True,
    help="The share of the shots that only judges the fit.",
)
@click.option(
    "--spread",
    type=click.FloatRange(1e-6, 1e6),
    metavar="S",
    default=2.0,
    show_default=True,
    help="How far the logarithm of a prior is expected to move.",
)
@click.option(
    "--max-iterations",
    type=click.IntRange(min=1),
    metavar="N",
    default=200,
    show_default=True,
    help="The most passes over the shots.",
)
@output.seed_option
@output.threads_option
@output.dask_option
@output.plot_option
@output.json_option
def command(
    *,
    out: str,
    allow_gauge_detectors: bool,
    dask: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit the probabilities of an error model to recorded shots.

    The fitted model keeps the original's coordinates, tags and ^, so PyMatching can use it. The
    true observables are used if they are given. Ctrl-C writes the best model so far.

    \b
    Examples:
      tnbp fit --dem model.dem --in events.b8 --out fitted.dem --plot rates.png
      tnbp fit --circuit noisy.stim --in events.b8 --select odd --tie-rounds --out odd.dem
    """
    models, shots = ModelOptions.take(options), ShotOptions.take(options)
    if options["max_states"] < 1:
        raise InputError("--max-states must be at least 1")
    if out == STANDARD_STREAM:
        raise InputError("--out must name a file, because the report goes to standard output")
    experiment = Experiment.read(models, shots)
    problem, syndromes, observables = _read(experiment, allow_gauge_detectors)

    from tnbp.experiments.fit.run import ModelFitInterrupted, fit_model
    from tnbp.support.executors import dask_executor

    title = Path(experiment.path).name
    try:
        with dask_executor(dask) as executor:
            fit = fit_model(
                problem, syndromes, observables=observables, out=out, executor=executor, **options
            )
    except ModelFitInterrupted as interruption:
        _report(interruption.fit, title, out, plot, as_json)
        raise
    _report(fit, title, out, plot, as_json)


def _read(
    experiment: Experiment, allow_gauge_detectors: bool
) -> "tuple[DecodingProblem, np.ndarray, np.ndarray | None]":
    """The problem, the syndromes, and the observables if they were recorded."""
    import numpy as np
    import stim

    from tnbp.experiments.models import problem_of
    from tnbp.formats.shots.plausibility import ShotInspector
    from tnbp.problems.problem import require_noise

    if experiment.recorded is None:
        raise InputError("give the recorded shots with --in or --measurements")
    circuit = experiment.model if isinstance(experiment.model, stim.Circuit) else None
    problem = problem_of(experiment.model, allow_gauge_detectors=allow_gauge_detectors)
    require_noise(problem, "error model" if circuit is None else "circuit")
    recorded, detectors = experiment.recorded, problem.num_detectors
    inspector = ShotInspector(recorded, problem, circuit)
    known = recorded.has_observables()
    read = recorded.batches if known else recorded.syndrome_batches
    batches = list(inspector.watch(read(detectors, problem.num_observables)))
    if not batches:
        raise InputError(f"{recorded.name}: there are no shots to learn from")
    rows = np.concatenate(batches)
    for doubt in inspector.notes:
        output.note(doubt)
    return problem, rows[:, :detectors], rows[:, detectors:] if known else None


def _report(fit: "ModelFit", title: str, out: str, plot: str | None, as_json: bool) -> None:
    from tnbp.experiments.fit import report

    with output.plot_afterwards(plot, partial(fit.plot, title=title)):
        if as_json:
            output.print_json({"model": title, "out": out, **fit.to_dict()})
            return
        sizes, table, findings = report.page(fit.to_dict(), flags=True)
        output.print_page([f"{title}: {sizes}", table, f"{findings}\nWrote {out}."])
