"""`tnbp bpqm`: BPQM beside the optimal and classical decoders."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import output
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.codes.linear import LinearCode
    from tnbp.experiments.bpqm.run import Comparison, Point, Scores

_MAX_VALUES = 10_000
_MULTIPLE_OF_PI = re.compile(r"(.*?)\*?(?:pi|π)(?:/(.+))?")


def _angle(text: str) -> float:
    match = _MULTIPLE_OF_PI.fullmatch(text.lower().replace(" ", ""))
    angle = float(match[1] or 1) * math.pi / float(match[2] or 1) if match else float(text)
    if not 0 <= angle <= math.pi:
        raise ValueError
    return angle


def _angle_range(text: str) -> list[float]:
    if ":" not in text:
        return [_angle(text)]
    first, last, count = text.split(":")
    start, stop, steps = _angle(first), _angle(last), int(count) - 1
    if not 0 < steps < _MAX_VALUES:
        raise ValueError
    return [start + (stop - start) * step / steps for step in range(steps)] + [stop]


def _integer_range(text: str) -> list[int]:
    first, colon, last = text.partition(":")
    numbers = range(int(first), int(last if colon else first) + 1)
    if not 0 < numbers.stop - numbers.start <= _MAX_VALUES:
        raise ValueError
    return list(numbers)


def _list_of(parse: Callable[[str], list[Any]], forms: str) -> Callable[..., list[Any]]:
    """An option's callback, for values and ranges with commas between."""

    def convert(_context: click.Context, option: click.Parameter, text: str | None) -> list[Any]:
        try:
            return [] if text is None else [v for part in text.split(",") for v in parse(part)]
        except (ValueError, ZeroDivisionError):
            raise InputError(f"cannot read {option.opts[0]} {text!r}: write {forms}") from None

    return convert


_ANGLES = _list_of(
    _angle_range,
    "angles from 0 to pi, such as 0.6, 0.2pi or pi/5, or a sweep FIRST:LAST:COUNT of 2 to "
    f"{_MAX_VALUES:,} of them",
)
_INTEGERS = _list_of(_integer_range, "whole numbers such as 2 or 1,2,3, or a range such as 1:3")


@click.command()
@click.argument("source", metavar="[CODE]", default="5,3")
@click.option("--generator", is_flag=True, help="The file holds a generator, not a check matrix.")
@click.option("--transpose", is_flag=True, help="Transpose the matrix in the file.")
@click.option(
    "--theta",
    "thetas",
    metavar="ANGLES",
    default="0:0.5pi:11",
    show_default=True,
    callback=_ANGLES,
    help="Channel angles, such as 0.6, 0.2pi or FIRST:LAST:COUNT.",
)
@click.option("--bit", default=0, show_default=True, help="The bit to decode, counted from 0.")
@click.option("--block/--no-block", default=True, help="Also decode the whole codeword.")
@click.option("--order", metavar="BITS", callback=_INTEGERS, help="The block's decoding order.")
@click.option("--depth", metavar="LIST", callback=_INTEGERS, help="Unroll cycles to these depths.")
@click.option(
    "--graph", metavar="TEXT", multiple=True, help="A graph for the bit, such as '(1 + 3) = 0'."
)
@click.option(
    "--cloner",
    type=click.Choice(["enu", "optimal", "asymmetric", "none"]),
    multiple=True,
    help="How to copy outputs when unrolling; repeat to compare.  [default: enu]",
)
@click.option(
    "--clone-angle",
    metavar="ANGLES",
    callback=_ANGLES,
    help="Use the optimal cloner, and decode its copies as having these angles.",
)
@click.option("--angle-bits", metavar="LIST", callback=_INTEGERS, help="Angle register sizes.")
@click.option("--samples", type=int, help="Estimate the bit by measured BPQM, for long codes.")
@click.option("--qasm", metavar="FILE", help="Save the circuit as OpenQASM 2.")
@output.seed_option
@output.plot_option
@output.json_option
def command(source: str, thetas: list[float], bit: int, **options: Any) -> None:
    """Decode with quantum messages on a pure-state channel.

    Prints the success probability of BPQM, of the optimal measurement (Helstrom for a bit, PGM for
    the block), and of measuring each output first and then decoding by MAP.

    CODE is 5,3 (the default), 8,4 or 17,11; a family such as hamming:3, repetition:5 or ldpc:96;
    or a matrix file.

    \b
    Examples:
      tnbp bpqm
      tnbp bpqm 8,4 --depth 1,2,3 --plot cycles.png
      tnbp bpqm 17,11 --theta 0.2pi --angle-bits 4,8,12 --no-block
    """
    from tnbp.experiments.bpqm.report import plot_points
    from tnbp.support.plotting import check_plot_path
    from tnbp.support.progress import progress

    if options["plot"] is not None:
        check_plot_path(options["plot"])
    comparison = _comparison(source, bit, options)
    if options["qasm"] is not None:
        _save_circuit(comparison, thetas, options["qasm"])
    points: list[Point] = []
    try:
        # At a single angle, the decoders' own progress says more.
        bar = progress("Angles", len(thetas)) if len(thetas) > 1 else nullcontext(lambda: None)
        with bar as advance:
            for theta in thetas:
                points.append(comparison.at(theta))
                advance()
    finally:  # an interrupted sweep still shows the angles that it finished
        if points:
            (_print_json if options["as_json"] else _print_tables)(comparison, points)
    if options["plot"] is not None:
        plot_points(points, options["plot"], _title(comparison.code), bit)


def _comparison(source: str, bit: int, options: dict[str, Any]) -> Comparison:
    from tnbp.experiments.bpqm.run import Comparison, make_variants

    if options["samples"] is not None and options["angle_bits"]:
        raise InputError("--samples keeps exact angles, so it does not go with --angle-bits")
    variants = make_variants(
        depths=options["depth"],
        graphs=options["graph"],
        cloners=options["cloner"],
        decoder_angles=options["clone_angle"],
        angle_bits=options["angle_bits"],
    )
    return Comparison(
        _load_code(source, generator=options["generator"], transpose=options["transpose"]),
        variants,
        bit=bit,
        order=options["order"] or None,
        block=options["block"],
        samples=options["samples"],
        seed=options["seed"],
    )


def _load_code(source: str, *, generator: bool, transpose: bool) -> LinearCode:
    from tnbp.codes.linear import LinearCode
    from tnbp.formats.matrices.files import read_matrix

    if not Path(source).exists():
        code = _named_code(source)
        if generator or transpose:
            raise InputError("--generator and --transpose apply to a matrix file, not to a name")
        return code
    matrix = read_matrix(source, transpose=transpose)
    kind = "generator" if generator else "check"
    output.note(f"Read a {matrix.shape[0]} x {matrix.shape[1]} {kind} matrix from {source}")
    return (LinearCode.from_generator_matrix if generator else LinearCode.from_check_matrix)(matrix)


def _named_code(name: str) -> LinearCode:
    from tnbp.codes.examples import EXAMPLE_NAMES, example_code
    from tnbp.codes.linear import LinearCode
    from tnbp.codes.names import code_by_name

    if (example := name.strip("()").replace(" ", "")) in EXAMPLE_NAMES:
        return example_code(example)
    if not re.fullmatch(r"[A-Za-z-]+:[^/\\]*", name):
        raise InputError(
            f"{name} is neither a file nor a code: the names are {' '.join(EXAMPLE_NAMES)} "
            "repetition:N ring:N hamming:CHECKS ldpc:N"
        )
    code = code_by_name(name)
    if not isinstance(code, LinearCode):
        raise InputError(f"{name} is a quantum code, and BPQM decodes classical codes")
    return code


def _save_circuit(comparison: Comparison, thetas: Sequence[float], path: str) -> None:
    from tnbp.support.files import atomic_write

    if len(thetas) > 1 or len(comparison.variants) > 1:
        raise InputError("--qasm saves one circuit: give one --theta, and one of each other choice")
    circuit = comparison.circuit(thetas[0])
    with atomic_write(path) as stream:
        stream.write(circuit.to_qasm())
    size = circuit.gate_counts()
    output.note(
        f"Saved the circuit for bits {list(circuit.bits)} to {path}: {size.qubits} qubits, "
        f"{size.cnot:,} CNOT and {size.ry:,} Ry gates"
    )


def _title(code: LinearCode) -> str:
    return f"({code.n},{code.k}) code"


def _print_json(comparison: Comparison, points: Sequence[Point]) -> None:
    output.print_json(
        {
            "n": comparison.code.n,
            "k": comparison.code.k,
            "bit": comparison.bit,
            "points": [asdict(point) for point in points],
            "skipped": comparison.skipped,
        }
    )


def _print_tables(comparison: Comparison, points: Sequence[Point]) -> None:
    from tnbp.experiments.bpqm.run import HELSTROM, PGM, in_pi

    code, angles = _title(comparison.code), [in_pi(point.theta) for point in points]
    bits = [(point.bit, point.standard_errors) for point in points]
    _print_table(f"{code}: success for bit {comparison.bit}", angles, bits, HELSTROM)
    if points[0].block:
        click.echo()
        blocks: list[tuple[Scores, Scores]] = [(point.block, {}) for point in points]
        _print_table(f"{code}: success for the block", angles, blocks, PGM)
    for name, reason in comparison.skipped.items():
        output.note(f"Left out {name}: {reason}")


def _print_table(
    title: str, angles: Sequence[str], results: Sequence[tuple[Scores, Scores]], optimal: str
) -> None:
    """A row for each angle, or at a single angle a row for each decoder."""
    first = results[0][0]
    if len(angles) > 1:
        rows = [
            [angle, *(_cell(name, *result) for name in first)]
            for angle, result in zip(angles, results, strict=True)
        ]
        output.print_table(["theta", *first], rows, title=title)
        return
    rows = [[name, _cell(name, *results[0]), _loss(name, first, optimal)] for name in first]
    output.print_table(["decoder", "success", "loss"], rows, title=f"{title} at theta {angles[0]}")


def _cell(name: str, scores: Scores, standard_errors: Scores) -> str:
    if name not in scores:
        return "-"
    spread = f" +- {standard_errors[name]:.1e}" if name in standard_errors else ""
    return f"{scores[name]:.6f}{spread}"


def _loss(name: str, scores: Scores, optimal: str) -> str:
    if optimal not in scores:
        return "-"
    loss = scores[optimal] - scores[name]
    return f"{loss:.2e}" if abs(loss) > 1e-14 else "0"
