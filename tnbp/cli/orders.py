"""``tnbp orders``: contraction orders side by side."""

import math
import os
import re
from functools import partial
from typing import TYPE_CHECKING

import click

from tnbp.cli.output import (
    json_option,
    note,
    plot_afterwards,
    plot_option,
    print_json,
    print_table,
    seed_option,
    threads_option,
)
from tnbp.cli.paths import OUTPUT
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.experiments.orders.result import OrderComparison
    from tnbp.formats.structures import NetworkStructure

_DEFAULT_SIZE = 2


@click.command("orders")
@click.argument("source", metavar="FILE")
@click.option("--seconds", type=float, help="Time for each optimiser.  [default: 1; 0.1 if tiny]")
@click.option("--trials", type=click.IntRange(min=1), help="A budget in trials, which repeats.")
@click.option(
    "--optimisers",
    "--optimizers",
    metavar="LIST",
    help="Some of auto, exact, greedy, min-degree, min-fill, sweep, dissection, subtrees, anneal, "
    "opt_einsum-greedy, opt_einsum-random-greedy, opt_einsum-dp, cotengra.  "
    "[default: all that fit]",
)
@click.option(
    "--objective",
    type=click.Choice(["flops", "size", "traffic"]),
    default="flops",
    show_default=True,
    help="What to minimise; traffic is flops plus a weight on memory traffic.",
)
@click.option("--max-size", metavar="N", help="Slice to this many entries, such as 1e9 or 2^30.")
@click.option(
    "--sizes", metavar="LIST", help="An equation's sizes, such as a=4,b=9,16 (16 for the rest)."
)
@click.option("--save", type=OUTPUT, help="Save the best tree as JSON.")
@plot_option
@seed_option
@threads_option
@json_option
def command(
    source: str,
    seconds: float | None,
    trials: int | None,
    optimisers: str | None,
    objective: str,
    max_size: str | None,
    sizes: str | None,
    save: str | None,
    plot: str | None,
    seed: int,
    threads: int | None,
    as_json: bool,
) -> None:
    """Compare contraction orders for a network.

    FILE is a JSON network, a UAI model, a stim error model or circuit, or an einsum equation,
    which may also be given directly.

    \b
    Example:
      tnbp orders network.json --seconds 5 --plot orders.png --save tree.json
      tnbp orders 'ab,bc,cd,de->ae' --sizes b=500,d=3,40
    """
    from tnbp.experiments.orders import run as orders
    from tnbp.experiments.orders.peers import PeerOptions
    from tnbp.experiments.orders.result import OrderComparison, OrderResult
    from tnbp.support.checks import check_number
    from tnbp.support.compiled.events import announce_compilation
    from tnbp.support.files import atomic_write
    from tnbp.support.threads import resolve_threads

    if seconds is not None:
        check_number(seconds, "--seconds", minimum=0, maximum=1e6)
    limit = None if max_size is None else _parse_count(max_size, "--max-size")
    structure = _read(source, sizes)
    if seconds is None and trials is None:
        seconds = orders.default_seconds(structure)
    names = orders.default_optimisers(structure) if optimisers is None else optimisers.split(",")
    results = [OrderResult(name) for name in dict.fromkeys(map(str.strip, names))]
    options = PeerOptions(seconds, trials, seed, resolve_threads(threads), objective, limit)
    interrupted = False
    try:
        with announce_compilation():
            orders.compare_orders(structure, results, options)
    except KeyboardInterrupt:
        interrupted = True
    results = [result for result in results if result.history or result.note]
    counts = len(structure.inputs), len(set().union(*structure.inputs))
    comparison = OrderComparison(*counts, objective, results)
    best = comparison.best
    draw = partial(comparison.plot, title=os.path.basename(source)[:60])
    with plot_afterwards(plot if best is not None else None, draw):
        try:
            if save is not None and best is not None and best.tree is not None:
                with atomic_write(save) as stream:
                    stream.write(best.tree.to_json())
        finally:
            _print(comparison, as_json)
    if interrupted:
        raise KeyboardInterrupt
    if best is None:
        raise InputError(f"no optimiser found a tree: {results[0].note}")


def _read(source: str, sizes: str | None) -> "NetworkStructure":
    from tnbp.formats.structures import Equation, parse_equation, read_structure

    is_equation = not os.path.exists(source) and re.search(r",|->", source) and "/" not in source
    found = parse_equation(source) if is_equation else read_structure(source)
    if not isinstance(found, Equation):
        if sizes is not None:
            raise InputError(f"--sizes is for an equation, but {source} has its own sizes")
        return found
    if sizes is None:
        note(f"Every index has size {_DEFAULT_SIZE}; --sizes gives others.")
        return found.with_sizes({}, _DEFAULT_SIZE)
    entries = [entry.rpartition("=") for entry in sizes.split(",")]
    given = {label.strip(): _parse_count(size, "--sizes") for label, _, size in entries}
    if len(given) < len(entries):
        raise InputError(f"--sizes {sizes} gives two sizes for one index, or two for the rest")
    default = given.pop("", None)
    return found.with_sizes(given, default)


def _parse_count(text: str, option: str) -> int:
    base, power, exponent = text.replace("**", "^").partition("^")
    try:
        value = math.pow(float(base), float(exponent) if power else 1)
    except (ValueError, OverflowError):
        value = 0.0
    if value < 1 or not value.is_integer():
        raise InputError(f"{option} takes whole numbers such as 64, 1e9 or 2^30, not {text!r}")
    return int(value)


def _print(comparison: "OrderComparison", as_json: bool) -> None:
    from tnbp.experiments.orders import report

    if as_json:
        print_json(comparison.to_dict())
        return
    print_table(report.table(comparison))
    for finding in report.findings(comparison):
        click.echo(finding)
