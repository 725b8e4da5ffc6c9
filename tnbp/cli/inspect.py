"""`tnbp inspect`: the structure of a code or a model, and why a decoder fails on it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output, shot_options
from tnbp.cli.budget import BudgetOptions, budget_options, report_budget
from tnbp.cli.decoding_options import ModelOptions
from tnbp.cli.inspect_shot import show_shot
from tnbp.cli.shot_options import Experiment, ShotOptions
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from tnbp.experiments.diagnostics.answers import Answer
    from tnbp.experiments.diagnostics.beliefs import BeliefTrace
    from tnbp.experiments.diagnostics.result import Inspection
    from tnbp.problems.problem import DecodingProblem

_DEFAULT_PRIOR = 0.01
_OF_BELIEF_PROPAGATION = ("max_set_size", "method", "iterations", "damping")


@click.command("inspect")
@click.argument("source", required=False)
@click.option("--code", metavar="NAME", help="A named code, such as toric:5 or ldpc:96,3,6.")
@click.option("--errors", type=click.Choice(["x", "z"]), help="On a CSS code.  [default: x]")
@decoding_options.model_options
@decoding_options.gauge_option
@decoding_options.one_basis_option
@shot_options.shot_options
@shot_options.true_observables_options
@click.option(
    "--shot",
    type=click.IntRange(min=0),
    metavar="N",
    help="The recorded shot to show, counted from 0.  [default: the first that fails]",
)
@click.option("--max-set-size", default=6, show_default=True, help="Of the absorbing sets.")
@budget_options
@click.option("--syndrome", metavar="BITS", help="Follow BP on this syndrome, such as 0110.")
@click.option("--fired", metavar="LIST", help="Or on the one with these detectors, such as 1,2.")
@click.option("--flip", metavar="LIST", help="Or on the one that these mechanisms cause.")
@click.option("--decoders", metavar="NAMES", help="Show these decoders' answers to that shot.")
@decoding_options.custom_decoders_option
@click.option(
    "--method",
    type=click.Choice(["sum-product", "min-sum"]),
    default="sum-product",
    show_default=True,
    help="BP's rule.",
)
@click.option(
    "--iterations", type=click.IntRange(1, 1000), default=30, show_default=True, help="Of BP."
)
@click.option("--damping", default=0.0, show_default=True, help="Of BP's messages.")
@output.threads_option
@output.plot_option
@output.json_option
def command(
    *,
    source: str | None,
    code: str | None,
    errors: str | None,
    allow_gauge_detectors: bool,
    one_basis: bool,
    shot: int | None,
    max_set_size: int,
    budget: int | BudgetOptions,
    syndrome: str | None,
    fired: str | None,
    flip: str | None,
    decoders: str | None,
    custom_decoders: tuple[str, ...],
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Diagnose a code or a model: cycles, absorbing sets, BP's convergence, exact cost.

    SOURCE is a .stim circuit, a .dem model, a matrix file or a named code. The last two get a
    --prior of 0.01 by default. With --plot and no syndrome, BP is followed on the likeliest error
    that it was seen to fail on.

    With --in or --measurements it shows one recorded shot instead: the fired detectors, the
    decoder's error and the best error of the true class, with their gates. With --budget gate it
    tells how much each kind of gate adds to the failure rate.

    \b
    Examples:
      tnbp inspect toric:5 --plot split.png
      tnbp inspect memory.stim --fired 3,7 --json
      tnbp inspect memory.stim --flip 15,27,72 --decoders map,bposd
      tnbp inspect memory.stim --in shots.b8 --obs-in flips.01 --shot 17 --plot shot.png
      tnbp inspect memory.stim --budget gate --plot budget.png
      tnbp inspect checks.alist --prior 0.02 --max-set-size 8
    """
    models, shots = ModelOptions.take(options), ShotOptions.take(options)
    title, experiment = _read_experiment(source, code, errors, models, shots)
    title += ", one basis" * one_basis
    if shot is not None and experiment.recorded is None:
        raise InputError("--shot chooses among recorded shots: add --in or --measurements")

    from tnbp.experiments.models import DecodedModel

    model = DecodedModel(experiment.model, one_basis, allow_gauge_detectors)
    shown = {"threads": options["threads"], "plot": plot, "as_json": as_json}
    if isinstance(budget, BudgetOptions):
        if experiment.recorded is not None:
            raise InputError("an error budget draws its own shots, and takes no recorded ones")
        if one_basis and budget.postselect is not None:
            raise InputError("an error budget takes --postselect or --one-basis, not both")
        _refuse_given(_OF_BELIEF_PROPAGATION, "an error budget")
        specs = decoding_options.chosen_decoders(decoders, custom_decoders, default="map")
        report_budget(budget, model.decoded, specs, title=title, **shown)
        return
    if experiment.recorded is not None:
        _refuse_given(
            (*_OF_BELIEF_PROPAGATION, "budget", "syndrome", "fired", "flip"), "recorded shots"
        )
        specs = decoding_options.chosen_decoders(decoders, custom_decoders, default="map")
        if len(specs) > 1:
            raise InputError("a recorded shot is shown for one decoder: name it in --decoders")
        show_shot(title, model, experiment.recorded, shot, specs[0], **shown)
        return
    problem = model.decoded
    bits = _read_syndrome(problem, syndrome, fired, flip)
    error = None if flip is None else _indices(flip, "--flip", problem.num_mechanisms)
    specs = []
    if decoders is not None or custom_decoders:
        if bits is None:
            raise InputError("decoders need a shot to decode: add --flip, --fired or --syndrome")
        specs = decoding_options.chosen_decoders(decoders, custom_decoders, default="map")

    from tnbp.experiments.diagnostics.answers import decoders_answers
    from tnbp.experiments.diagnostics.beliefs import trace_beliefs
    from tnbp.experiments.diagnostics.run import inspect_problem
    from tnbp.support.compiled.events import announce_compilation

    with announce_compilation():
        trace = None if bits is None else trace_beliefs(problem, bits, **options)
        answers = []
        if bits is not None and specs:
            answers = decoders_answers(problem, specs, bits, error, options["threads"])
        found = inspect_problem(problem, max_set_size=max_set_size, budget=budget, **options)
        if trace is None and plot is not None:
            trace = trace_beliefs(problem, _telling_syndrome(problem, found), **options)
    with output.plot_afterwards(
        plot, lambda path: trace.plot(path, title=title) if trace else None
    ):
        if as_json:
            extras = {"trace": trace and trace.to_dict(), "answers": list(map(vars, answers))}
            output.print_json({"model": title, **found.to_dict(), **extras})
        else:
            _print_report(title, found, trace, answers)


def _refuse_given(names: tuple[str, ...], subject: str) -> None:
    """Refuse options that would have no effect."""
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
            raise InputError(f"--{name.replace('_', '-')} does not go with {subject}")


def _read_experiment(
    source: str | None,
    code: str | None,
    errors: str | None,
    model: ModelOptions,
    shots: ShotOptions,
) -> tuple[str, Experiment]:
    """A title, and the model with any recorded shots."""
    from tnbp.codes.names import is_code_name

    given = [source, code, model.circuit, model.dem, model.check_matrix]
    has_two_models = shots.measurements is not None and None not in (model.circuit, model.dem)
    if len(given) - given.count(None) != 1 + has_two_models:
        raise InputError(
            "give one thing to inspect: a file, a named code such as toric:5, or one of "
            "--code, --circuit, --dem and --check-matrix"
        )
    if source is not None:
        path = Path(source)
        kind = {".stim": "circuit", ".dem": "dem"}.get(path.suffix.lower(), "check_matrix")
        if is_code_name(source) and not path.exists():
            code = source
        else:
            model = ModelOptions(**{**model._asdict(), kind: source})
    prior = _DEFAULT_PRIOR if model.prior is None else model.prior
    if code is not None:
        shots.check()
        problem = _named_problem(code, prior, errors, model)
        return f"{code}, p = {prior:g}", Experiment(problem, shots.recorded(None), code)
    if errors is not None:
        raise InputError("--errors goes with a named code")
    if model.check_matrix is not None:
        model = model._replace(prior=prior)
    experiment = Experiment.read(model, shots)
    title = Path(experiment.path).name + (f", p = {prior:g}" if model.check_matrix else "")
    return title, experiment


def _named_problem(
    name: str, prior: float, errors: str | None, model: ModelOptions
) -> "DecodingProblem":
    from tnbp.codes.names import code_by_name
    from tnbp.problems.noise import code_capacity

    if model.logicals is not None or model.transpose:
        raise InputError("--logicals and --transpose go with a matrix file")
    return code_capacity(code_by_name(name), prior, errors=errors or "x")


def _read_syndrome(
    problem: "DecodingProblem", syndrome: str | None, fired: str | None, flip: str | None
) -> "np.ndarray | None":
    import numpy as np

    if sum(text is not None for text in (syndrome, fired, flip)) > 1:
        raise InputError("give only one of --syndrome, --fired and --flip")
    if flip is not None:
        return _syndrome_of(problem, _indices(flip, "--flip", problem.num_mechanisms))
    if fired is not None:
        detectors = _indices(fired, "--fired", problem.num_detectors)
        return np.isin(np.arange(problem.num_detectors), detectors)
    if syndrome is None:
        return None
    bits = "".join(syndrome.replace(",", " ").split())
    if set(bits) - {"0", "1"} or len(bits) != problem.num_detectors:
        raise InputError(
            f"--syndrome takes a 0 or 1 for each of the {problem.num_detectors} detectors, not "
            f"{syndrome[:40]!r}; --fired takes a list of detectors"
        )
    return np.array([bit == "1" for bit in bits], np.bool_)


def _indices(text: str, option: str, count: int) -> list[int]:
    words = text.replace(",", " ").split()
    for word in words:
        if not (word.isdecimal() and len(word) < 19 and int(word) < count):
            raise InputError(f"{option} takes numbers from 0 to {count - 1}, not {word[:40]!r}")
    indices = [int(word) for word in words]
    if len(set(indices)) < len(indices):
        raise InputError(f"{option} lists a number twice")
    return indices


def _syndrome_of(problem: "DecodingProblem", mechanisms: list[int]) -> "np.ndarray":
    return problem.check_matrix[:, mechanisms].getnnz(axis=1) % 2


def _telling_syndrome(problem: "DecodingProblem", found: "Inspection") -> "np.ndarray":
    """That of the likeliest failure, or else of the likeliest mechanism."""
    from tnbp.experiments.diagnostics.report import listed

    failures = found.error_floor.failures
    mechanisms = list(failures[0] if failures else (-problem.priors).argsort(kind="stable")[:1])
    reason = "the likeliest failure seen" if failures else "since BP was not seen to fail"
    output.note(f"Following --flip {listed(mechanisms)}, {reason}.")
    return _syndrome_of(problem, mechanisms)


def _print_report(
    title: str, found: "Inspection", trace: "BeliefTrace | None", answers: list["Answer"]
) -> None:
    from tnbp.experiments.diagnostics import report
    from tnbp.experiments.diagnostics.beliefs import belief_page

    blocks = [
        title,
        *report.page(found.to_dict(), flags=True),
        *(belief_page(trace) if trace else []),
    ]
    output.print_page([*blocks, report.answers_table(answers)] if answers else blocks)
