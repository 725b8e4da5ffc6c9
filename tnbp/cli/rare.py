"""`tnbp compare --rare`: failure rates too small to sample."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import click
from click.core import ParameterSource

from tnbp.cli import output
from tnbp.cli.decoding_options import limit_options, relative_error_option, together
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.decoders.registry import Decoders
    from tnbp.experiments.models import Model
    from tnbp.experiments.rare.result import FailureRates

_OPTIONS = (
    click.option("--rare", is_flag=True, help="Estimate rates too small to count, by annealing."),
    relative_error_option("--rare", default=0.1),
    limit_options("--rare"),
    click.option(
        "--guide",
        metavar="NAME",
        default="auto",
        show_default=True,
        help="--rare: a quicker decoder for the high noise, or none.",
    ),
)


class RareOptions(NamedTuple):
    """The values of `rare_options`."""

    relative_error: float
    max_shots: int
    max_seconds: float | None
    guide: str


def rare_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--rare` and its options. The command gets `rare`: a `RareOptions`, or None."""

    @functools.wraps(command)
    def gathered(*, rare: bool, **options: Any) -> Any:
        values = RareOptions(*(options.pop(name) for name in RareOptions._fields))
        for name in RareOptions._fields:
            source = click.get_current_context().get_parameter_source(name)
            if not rare and source is not ParameterSource.DEFAULT:
                raise InputError(f"--{name.replace('_', '-')} goes with --rare")
        if values.max_shots < 1:
            raise InputError("--max-shots must be at least 1")
        return command(rare=values if rare else None, **options)

    decorated: Callable[..., Any] = together(*_OPTIONS)(gathered)
    return decorated


def report_rare(
    rare: RareOptions,
    model: "Model",
    decoders: "Decoders",
    *,
    title: str,
    dask: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate each decoder's rate, then print and plot. Ctrl-C reports what is finished.

    `options` go to `failure_rates`.
    """
    from tnbp.experiments.rare.run import EstimateInterrupted, failure_rates
    from tnbp.support.compiled.events import announce_compilation
    from tnbp.support.executors import dask_executor

    options |= rare._asdict()
    guide = rare.guide.strip().lower()
    options["guide"] = {"none": None, "auto": "auto"}.get(guide, rare.guide)
    try:
        with announce_compilation(), dask_executor(dask) as executor:
            rates = failure_rates(model, decoders, executor=executor, **options)
    except EstimateInterrupted as interruption:
        _report(interruption.estimates, title, plot, as_json, interrupted=True)
        raise
    _report(rates, title, plot, as_json, interrupted=False)


def _report(
    rates: "FailureRates", title: str, plot: str | None, as_json: bool, *, interrupted: bool
) -> None:
    figures = rates.to_dict() | {"absent": rates._absent_for_commands}
    with output.plot_afterwards(plot, functools.partial(rates.plot, title=title)):
        if as_json:
            output.print_json({"model": title, **figures, "interrupted": interrupted})
        else:
            _print_page(figures, title, interrupted=interrupted)


def _print_page(figures: dict[str, Any], title: str, *, interrupted: bool) -> None:
    from tnbp.experiments.rare import report

    paragraphs = [report.findings(figures, flags=True, interrupted=interrupted)]
    for label, estimate in figures["decoders"].items():
        paragraphs += [report.lightest_failure(label, one) for one in estimate["lightest"][:1]]
    if len(paragraphs) > 1:
        paragraphs.append(
            ["To look closer, run tnbp inspect on the same model with --flip and --decoders."]
        )
    heading = f"{title}: failures per shot{', up to the interruption' * interrupted}"
    output.print_page([heading, report.table(figures), *map("\n".join, paragraphs)])
