"""`tnbp inspect --budget gate`: which of a circuit's noise causes the failures."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import click
from click.core import ParameterSource

from tnbp.cli import decoding_options, output
from tnbp.cli.decoding_options import COUNT, limit_options, relative_error_option
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.decoders.registry import DecoderSpec
    from tnbp.problems.problem import DecodingProblem

_GROUPINGS = ("gate", "qubit", "round", "tag")
_SEARCH_STEPS = "2e8"
# The options of the command's other reports.
_NOT_WITH_BUDGET = ("syndrome", "fired", "flip", "shot")


class _StepsOrGrouping(click.ParamType):
    name = "BY|N"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> int | str:
        if not (text := str(value).strip().lower()).isalpha():
            return COUNT.convert(value, param, ctx)
        if text not in _GROUPINGS:
            self.fail(f"{value!r} is not {', '.join(_GROUPINGS)} or a number", param, ctx)
        return text


_OPTIONS = (
    click.option(
        "--budget",
        type=_StepsOrGrouping(),
        default=_SEARCH_STEPS,
        help="Give the failure rate's sensitivity to each gate, qubit, round or tag. A number "
        f"limits the steps of the usual report's searches.  [default: {_SEARCH_STEPS}]",
    ),
    relative_error_option("--budget BY", default=0.05),
    limit_options("--budget BY"),
    click.option(
        "--postselect", metavar="RULES", help="--budget BY: discard shots (marked; all; 3,7-9)."
    ),
    click.option("--seed", type=click.IntRange(min=0), default=0, help="--budget BY: random seed."),
)


class BudgetOptions(NamedTuple):
    """The values of `budget_options` that ask for an error budget."""

    by: str
    relative_error: float
    max_shots: int
    max_seconds: float | None
    postselect: str | None
    seed: int


def budget_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--budget` and its options. The command gets `budget`: a number, or `BudgetOptions`."""

    @functools.wraps(command)
    def gathered(*, budget: int | str, **options: Any) -> Any:
        own = {name: options.pop(name) for name in BudgetOptions._fields[1:]}
        if isinstance(budget, int):
            for name in own:
                source = click.get_current_context().get_parameter_source(name)
                if source is not ParameterSource.DEFAULT:
                    raise InputError(f"--{name.replace('_', '-')} goes with --budget gate")
            return command(budget=budget, **options)
        for name in _NOT_WITH_BUDGET:
            if options.get(name) is not None:
                raise InputError(f"--{name} does not go with --budget {budget}")
        if own["max_shots"] < 1:
            raise InputError("--max-shots must be at least 1")
        return command(budget=BudgetOptions(budget, **own), **options)

    decorated: Callable[..., Any] = decoding_options.together(*_OPTIONS)(gathered)
    return decorated


def report_budget(
    options: BudgetOptions,
    problem: "DecodingProblem",
    specs: "Sequence[DecoderSpec]",
    *,
    title: str,
    threads: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Find each decoder's budget, then print and plot. Ctrl-C reports what is finished."""
    from tnbp.experiments.budget.run import BudgetInterrupted, error_budget
    from tnbp.support.compiled.events import announce_compilation

    budgets: dict[str, dict[str, Any]] = {}
    interrupted = False
    try:
        with announce_compilation(), decoding_options.foreign_errors(specs):
            for spec in specs:
                found = error_budget(problem, spec, threads=threads, **options._asdict())
                budgets[spec.label] = found.to_dict()
    except BudgetInterrupted as interruption:
        budgets[spec.label], interrupted = interruption.budget.to_dict(), True
        raise
    finally:  # a decoder that does not fit must not cost the budgets before it
        if budgets:
            _report(budgets, title, plot, as_json, interrupted=interrupted)


def _report(
    budgets: dict[str, dict[str, Any]],
    title: str,
    plot: str | None,
    as_json: bool,
    *,
    interrupted: bool,
) -> None:
    from tnbp.experiments.budget import plots, report

    draw = functools.partial(plots.plot_budgets, list(budgets.values()), title=title)
    with output.plot_afterwards(plot, draw):
        if as_json:
            output.print_json({"model": title, "decoders": budgets, "interrupted": interrupted})
            return
        blocks: list[Any] = []
        for label, budget in budgets.items():
            blocks.append(f"{title}: the error budget of {label}")
            blocks += report.page(budget, flags=True, interrupted=interrupted)
        output.print_page(blocks)
