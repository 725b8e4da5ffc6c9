"""What the benchmarks share: arguments, timing and Markdown tables."""

import argparse
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from tnbp.support import timing
from tnbp.support.timing import timed as timed


def argument_parser(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    """A parser with ``--quick``, and ``--data`` if the benchmark reads public files."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a smoke run: figures mean little")
    parser.add_argument(
        "--data", type=Path, required=data, help="the public files; see docs/benchmarks.md"
    )
    return parser


def geometric_mean(values: Sequence[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def duration(seconds: float) -> str:
    """As the commands write it, but down to nanoseconds."""
    return timing.duration(seconds) if seconds >= 0.9995e-6 else f"{seconds * 1e9:.3g} ns"


def print_markdown(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, each row as soon as ``rows`` yields it."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
