"""What the commands share: tables, JSON, notes and common options."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from tnbp.cli.paths import PLOT
from tnbp.experiments.tables import Table

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed."
)
threads_option = click.option(
    "--threads", type=click.IntRange(min=1), help="Threads to use.  [default: all cores]"
)
plot_option = click.option("--plot", type=PLOT, help="Save a plot (.png, .pdf or .svg).")
dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address."
)


def print_table(content: Table) -> None:
    """Print a table on standard output. Cells are plain text, and none is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    title, columns, rows = content
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    if title is not None:
        click.echo(title)
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    if Console(width=10_000).measure(table).maximum > (
        console.width if sys.stdout.isatty() else 80
    ):
        table.padding = (0, 0)  # the rule between columns still leaves one space
    with console.capture() as captured:
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_page(blocks: Iterable[str | Table]) -> None:
    """Print paragraphs and tables with a blank line between them. Empty ones are left out."""
    for position, block in enumerate(filter(None, blocks)):
        if position:
            click.echo()
        if isinstance(block, str):
            click.echo(block)
        else:
            print_table(block)


def _as_json_value(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json_value(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(report: Mapping[str, Any]) -> None:
    """Print strict JSON on standard output: infinities and NaN become null."""
    click.echo(json.dumps(_as_json_value(report), indent=2))


@contextmanager
def plot_afterwards(path: str | None, draw: Callable[[str], object]) -> Iterator[None]:
    """Print in the block, and then plot if asked, so that neither's failure loses the other."""
    try:
        yield
        sys.stdout.flush()
    finally:
        if path is not None:
            draw(path)


def note(message: str) -> None:
    """Tell the user something on standard error, apart from the results."""
    click.echo(message, err=True)
