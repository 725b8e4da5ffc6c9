"""``tnbp infer``: the UAI tasks on a graphical model."""

import math
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli.output import (
    dask_option,
    json_option,
    note,
    plot_afterwards,
    print_json,
    seed_option,
    threads_option,
)
from tnbp.cli.paths import PLOT
from tnbp.support.errors import InputError, TooCostlyError

if TYPE_CHECKING:
    from tnbp.engine.network import Network
    from tnbp.engine.planning.limits import Limits

_EXACT_OPTIONS = ("memory", "flops", "planning_seconds", "dask", "strategy", "max_bond", "seconds")
_BP_OPTIONS = ("schedule", "iterations", "damping")
_VALUE_NAMES = {
    "PR": "log_partition",
    "MAR": "marginals",
    "MAP": "assignment",
    "MMAP": "assignment",
}

Answer = tuple[Any, dict[str, Any]]
"""The task's value, and what else there is to report."""


@click.command("infer")
@click.argument("model")
@click.option("--evidence", metavar="FILE", help="Observed variables, in UAI format.")
@click.option(
    "--task",
    type=click.Choice(list(_VALUE_NAMES), case_sensitive=False),
    metavar="PR|MAR|MAP|MMAP",
    default="MAR",
    show_default=True,
    help="log10 of the partition function, marginals, the best assignment, or marginal MAP.",
)
@click.option("--query", metavar="FILE", help="MMAP's variables: their number, then each.")
@click.option(
    "--method",
    type=click.Choice(["exact", "bp"]),
    default="exact",
    show_default=True,
    help="Contract exactly, or approximate by belief propagation.",
)
@click.option(
    "--strategy",
    type=click.Choice(["auto", "plain", "sweep", "minimum", "elimination", "relaxed"]),
    help="Exact: how to contract.  [default: auto, the cheapest]",
)
@click.option("--max-bond", type=int, help="PR: approximate, by compression to this bond.")
@click.option("--seconds", type=float, help="MAP: the best found in this time, and a bound.")
@click.option(
    "--max-table",
    type=int,
    help="Use tables of at most this many entries. PR: bounds. BP: messages between clusters.",
)
@click.option("--memory", metavar="SIZE", help="Exact: slice past this.  [default: 4GiB]")
@click.option("--flops", type=float, help="Exact: refuse more work than this.  [default: 1e13]")
@click.option(
    "--planning-seconds", type=float, help="Exact: time to seek an order.  [default: by the cost]"
)
@click.option(
    "--schedule",
    type=click.Choice(["sweep", "parallel", "serial"]),
    help="BP: the order of messages.  [default: sweep]",
)
@click.option("--iterations", type=int, help="BP: the most iterations.  [default: 200]")
@click.option("--damping", type=float, help="BP: the weight of old messages.  [default: 0]")
@click.option("--plot", type=PLOT, help="Draw the factor graph (.png, .pdf or .svg).")
@seed_option
@threads_option
@dask_option
@json_option
def command(
    model: str,
    evidence: str | None,
    task: str,
    query: str | None,
    method: str,
    plot: str | None,
    seed: int,
    threads: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Answer a query on a UAI model, in UAI's result format.

    \b
    Example:
      tnbp infer pedigree.uai --evidence pedigree.uai.evid --task MAP
    """
    from tnbp.formats.uai.models import read_uai, read_uai_query
    from tnbp.formats.uai.results import UaiResult, format_uai_result

    if (task == "MMAP") != (query is not None):
        raise InputError("--task MMAP and --query FILE go together")
    if options["max_bond"] is not None and (task != "PR" or options["strategy"]):
        raise InputError("--max-bond goes with --task PR, and with no --strategy")
    given = {name: value for name, value in options.items() if value is not None}
    for name in _BP_OPTIONS if method == "exact" else _EXACT_OPTIONS:
        if name in given:
            raise InputError(f"{_flag(name)} does not apply to --method {method}")
    method = _refine(method, task, given)
    network = read_uai(model, evidence)
    variables = [] if query is None else read_uai_query(query, network)
    with plot_afterwards(plot, network.draw):
        if method == "search":
            value, details = _by_search(network, seed, threads=threads, **given)
        elif method == "bounds":
            value, details = _by_bounds(network, seed, threads=threads, **given)
        elif method == "bp":
            value, details = _by_bp(network, task, variables, given)
        else:
            value, details = _exactly(network, task, variables, threads=threads, **given)
        if as_json:
            print_json({"task": task, "method": method, _VALUE_NAMES[task]: value, **details})
        elif value is not None:
            click.echo(format_uai_result(UaiResult(task, value)), nl=False)
        if details.get("interrupted"):
            raise KeyboardInterrupt
    if value is None:
        raise TooCostlyError("no assignment of any weight was found: raise --seconds or --flops")


def _refine(method: str, task: str, given: dict[str, Any]) -> str:
    """The method that the flags ask for, by its name in the JSON."""
    if "seconds" in given and task != "MAP":
        raise InputError("--seconds goes with --task MAP")
    if method == "bp":
        return method
    if "max_table" in given and task != "PR":
        raise InputError("--max-table goes with --task PR, or with --method bp")
    for name, refined in (("seconds", "search"), ("max_table", "bounds")):
        if name in given:
            for other in ("strategy", "dask", "max_bond"):
                if other in given:
                    raise InputError(f"{_flag(other)} does not go with {_flag(name)}")
            return refined
    return "compressed" if "max_bond" in given else method


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _limits(options: dict[str, Any]) -> "Limits":
    from tnbp.engine.planning.limits import Limits, parse_bytes

    if "memory" in options:
        options = {**options, "memory": parse_bytes(options["memory"])}
    return Limits(**options)


def _by_search(network: "Network", seed: int, seconds: float, **limits: Any) -> Answer:
    from tnbp.inference.bounds import best_assignment

    found = best_assignment(network, seconds, _limits({"flops": math.inf, **limits}), seed)
    if found.exact:
        note(f"Proved the best: its weight has the natural logarithm {found.log_value:.9g}.")
    else:
        note(
            f"Not proved: the best weight found has the natural logarithm {found.log_value:.9g}, "
            f"and none has more than {found.upper_bound:.9g}."
        )
    details = vars(found).copy()
    return details.pop("assignment"), details


def _by_bounds(network: "Network", seed: int, max_table: int, **limits: Any) -> Answer:
    from tnbp.inference.bounds import log_partition_bounds

    bounds = log_partition_bounds(network, _limits(limits), seed, max_table=max_table)
    if bounds.lower < bounds.upper:
        lower, upper = bounds.lower / math.log(10), bounds.upper / math.log(10)
        note(f"Approximate: log10 Z lies between {lower:.9g} and {upper:.9g}.")
    return bounds.estimate, {"lower": bounds.lower, "upper": bounds.upper}


def _exactly(
    network: "Network",
    task: str,
    query: list[int],
    dask: str | None = None,
    strategy: str = "auto",
    max_bond: int | None = None,
    **limits: Any,
) -> Answer:
    from tnbp.inference.marginals import marginals
    from tnbp.inference.most_probable import marginal_map, most_probable
    from tnbp.inference.partition import log_partition
    from tnbp.support.executors import dask_executor

    options: dict[str, Any] = {"limits": _limits(limits), "strategy": strategy}
    with dask_executor(dask) as options["executor"]:
        if max_bond is not None:
            value = log_partition(network, max_bond=max_bond, **options)
            note(f"Approximate: the compression discarded a weight of {value.discarded:.2g}.")
            return float(value), {"discarded": value.discarded}
        if task == "PR":
            return log_partition(network, **options), {}
        if task == "MAR":
            return marginals(network, **options), {}
        if task == "MAP":
            best = most_probable(network, **options)
        else:
            best = marginal_map(network, query, **options)
    return best.assignment, {"log_value": best.log_value}


def _by_bp(network: "Network", task: str, query: list[int], options: dict[str, Any]) -> Answer:
    from tnbp.inference.belief_propagation import belief_propagation, decimate
    from tnbp.inference.evidence import ImpossibleEvidenceError
    from tnbp.inference.partition import log_partition

    value: Any
    try:
        if task == "MMAP":
            value, beliefs = decimate(network, query, **options)
        else:
            semiring = "max-product" if task == "MAP" else "real"
            beliefs = belief_propagation(network, semiring=semiring, **options)
            value = getattr(beliefs, _VALUE_NAMES[task])
    except ImpossibleEvidenceError:
        if task != "PR":
            raise
        return -math.inf, {}  # a zero that messages find is a true one
    details: dict[str, Any] = {"converged": beliefs.converged, "iterations": beliefs.iterations}
    outcome = "converged" if beliefs.converged else "had NOT converged (try --damping 0.5)"
    note(f"Approximate: belief propagation {outcome} at iteration {beliefs.iterations}.")
    if task == "MAP":
        details["log_value"] = log_partition(network.observe(value))
        if details["log_value"] == -math.inf:
            note("This assignment has probability zero.")
    return value, details
