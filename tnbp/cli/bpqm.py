"""`tnbp bpqm`: BPQM beside the optimal and classical decoders."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from tnbp.cli import output
from tnbp.cli.angles import ANGLES, MAX_VALUES, PHOTON_LIST, Values
from tnbp.cli.paths import OUTPUT
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

if TYPE_CHECKING:
    from tnbp.codes.linear import LinearCode
    from tnbp.experiments.bpqm.result import BpqmStudy, Point
    from tnbp.experiments.bpqm.run import Comparison


def _integer_range(text: str) -> list[int]:
    first, colon, last = text.partition(":")
    numbers = range(int(first), int(last if colon else first) + 1)
    if not 0 < numbers.stop - numbers.start <= MAX_VALUES:
        raise ValueError
    return list(numbers)


_INTEGERS = Values.listed(
    "list", _integer_range, "whole numbers such as 2 or 1,2,3, or a range such as 1:3"
)


@click.command()
@click.argument("source", metavar="[CODE]", default="5,3")
@click.option("--generator", is_flag=True, help="The file holds a generator, not a check matrix.")
@click.option("--transpose", is_flag=True, help="Transpose the matrix in the file.")
@click.option(
    "--theta",
    "thetas",
    type=ANGLES,
    default="0:0.5pi:11",
    show_default=True,
    help="Channel angles in radians, such as 0.6, 0.2pi or FIRST:LAST:COUNT.",
)
@click.option("--photons", type=PHOTON_LIST, help="Or the mean photon numbers of optical BPSK.")
@click.option(
    "--flip",
    type=click.FloatRange(0, 1),
    default=0.0,
    help="Flip each output with this probability. The mixed states are decoded for one bit.",
)
@click.option("--bit", default=0, show_default=True, help="The bit to decode, counted from 0.")
@click.option("--block/--no-block", default=True, help="Also decode the whole codeword.")
@click.option("--order", metavar="BITS", type=_INTEGERS, help="The block's decoding order.")
@click.option("--depth", type=_INTEGERS, help="Unroll cycles to these depths, by cloning.")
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
    type=ANGLES,
    help="Use the optimal cloner, and decode its copies as having these angles.",
)
@click.option("--angle-bits", type=_INTEGERS, help="Round angles to this many binary digits.")
@click.option("--samples", type=int, help="Estimate the bit by measured BPQM, for long codes.")
@click.option("--gates", is_flag=True, help="Also count the circuit's gates.")
@click.option("--qasm", type=OUTPUT, help="Save the circuit as OpenQASM 2.")
@click.option(
    "--registers", is_flag=True, help="For --gates and --qasm: carry the angles in registers."
)
@output.seed_option
@output.plot_option
@output.json_option
def command(source: str, **options: Any) -> None:
    """Decode with quantum messages on a pure-state channel.

    Prints the success probability of BPQM, of the optimal measurement (Helstrom for a bit, PGM for
    the block), and of measuring each output first and then decoding by MAP. On a code with cycles
    it also shows BPQM that unrolls them by cloning.

    CODE is 5,3 (the default), 8,4 or 17,11; a classical family such as hamming:3, golay:23,
    convolutional:2000, repetition:5, ring:5 or ldpc:96; or a matrix file.

    \b
    Examples:
      tnbp bpqm
      tnbp bpqm hamming:3 --theta 0.7
      tnbp bpqm 8,4 --depth 1,2,3 --plot cycles.png
      tnbp bpqm convolutional:2000 --bit 1000 --photons 0.2 --samples 1000 --no-block
    """

    _check_combinations(options)
    thetas, comparison = _thetas(options), _comparison(source, options)
    if options["qasm"] is not None:
        _save_circuit(comparison, thetas, options["qasm"])
    gates = comparison.gate_counts(thetas[0]) if options["gates"] else {}
    comparison.set_slow_blocks_aside(thetas[0])
    points: list[Point] = []

    def study() -> BpqmStudy:
        return comparison.study(points, gates, by_photons=options["photons"] is not None)

    shown = False
    try:
        with _bar(len(thetas)) as advance:
            for theta in thetas:
                points.append(comparison.at(theta))
                advance()
        if comparison.slow:
            ready = study()
            if shown := not options["as_json"]:
                _print_study(ready)
            _run_slow_blocks(comparison, points, ready)
    finally:  # an interrupted sweep still shows what it finished
        if points:
            finished = study()
            with output.plot_afterwards(options["plot"], finished.plot):
                _finish(finished, as_json=options["as_json"], only_block=shown)


def _bar(angles: int) -> AbstractContextManager[Callable[..., None]]:
    # At a single angle, the decoders' own progress says more.
    return progress("Angles", angles) if angles > 1 else nullcontext(lambda: None)


def _check_combinations(options: dict[str, Any]) -> None:
    if options["samples"] is not None and options["angle_bits"]:
        raise InputError("--samples keeps exact angles, so it does not go with --angle-bits")
    if options["registers"] and not options["angle_bits"]:
        raise InputError("--registers needs their size, such as --angle-bits 4")
    if options["registers"] and not (options["gates"] or options["qasm"]):
        raise InputError(
            "--registers changes the circuit and not its success: add --gates or --qasm"
        )
    for name in ("angle_bits", "gates", "qasm", "order"):
        if options["flip"] and options[name]:
            raise InputError(f"--{name.replace('_', '-')} needs pure states: leave out --flip")


def _thetas(options: dict[str, Any]) -> list[float]:
    from tnbp.quantum.channels.pure_state import PureStateChannel

    if options["photons"] is None:
        return options["thetas"]
    if click.get_current_context().get_parameter_source("thetas") is not ParameterSource.DEFAULT:
        raise InputError("--theta and --photons cannot be used together")
    return [float(PureStateChannel.from_photons(number).theta) for number in options["photons"]]


def _comparison(source: str, options: dict[str, Any]) -> Comparison:
    from tnbp.experiments.bpqm.run import Comparison
    from tnbp.experiments.bpqm.variants import make_variants, with_comparisons

    code = _load_code(source, generator=options["generator"], transpose=options["transpose"])
    variants = make_variants(
        depths=options["depth"] or (),
        graphs=options["graph"],
        cloners=options["cloner"],
        decoder_angles=options["clone_angle"] or (),
        angle_bits=options["angle_bits"] or (),
    )
    return Comparison(
        code,
        variants if options["flip"] else with_comparisons(variants, code, options["bit"]),
        block=options["block"] and not options["flip"],
        **{
            name: options[name] for name in ("bit", "order", "flip", "samples", "seed", "registers")
        },
    )


def _load_code(source: str, *, generator: bool, transpose: bool) -> LinearCode:
    from tnbp.codes import names
    from tnbp.codes.linear import LinearCode
    from tnbp.formats.matrices.files import read_matrix

    if not Path(source).exists():
        if not names.is_code_name(source):
            known = names.describe_names(classical_only=True)
            raise InputError(f"{source} is neither a file nor a code: the names are {known}")
        if generator or transpose:
            raise InputError("--generator and --transpose apply to a matrix file, not to a name")
        return names.classical_code_by_name(source)
    matrix = read_matrix(source, transpose=transpose)
    kind = "generator" if generator else "check"
    output.note(f"Read a {matrix.shape[0]} x {matrix.shape[1]} {kind} matrix from {source}")
    return (LinearCode.from_generator_matrix if generator else LinearCode.from_check_matrix)(matrix)


def _save_circuit(comparison: Comparison, thetas: Sequence[float], path: str) -> None:
    from tnbp.support.files import atomic_write

    variant, *others = (each for each in comparison.variants if each.is_asked_for)
    if len(thetas) > 1 or others:
        raise InputError("--qasm saves one circuit: give one --theta, and one of each other choice")
    circuit = comparison.circuit(variant, thetas[0])
    with atomic_write(path) as stream:
        stream.write(circuit.to_qasm())
    size = circuit.gate_counts()
    output.note(
        f"Saved the circuit for bits {list(circuit.bits)} to {path}: {size.qubits} qubits, "
        f"{size.cnot:,} CNOT and {size.ry:,} Ry gates"
    )


def _run_slow_blocks(comparison: Comparison, points: list[Point], ready: BpqmStudy) -> None:
    from tnbp.experiments.bpqm.report import position

    for block in comparison.slow:
        output.note(f"Still to run: {block.variant.name} (block): {block}.")
    output.note("Ctrl-C keeps what is finished, and --no-block skips this.")
    for variant, _, _ in comparison.slow:
        for index, point in enumerate(points):
            points[index] = comparison.with_block(point, variant)
            success, place = points[index].block[variant.name], " ".join(position(ready, point))
            output.note(f"{variant.name} (block) at {place}: {success:.6f}")


def _finish(study: BpqmStudy, *, as_json: bool, only_block: bool) -> None:
    from tnbp.experiments.bpqm.report import block_table

    if as_json:
        output.print_json(study.to_dict())
    elif only_block:
        click.echo()
        output.print_table(block_table(study))
    else:
        _print_study(study)


def _print_study(study: BpqmStudy) -> None:
    from tnbp.experiments.bpqm import report

    output.print_page(report.tables(study))
    for line in report.omissions(study):
        output.note(line)
