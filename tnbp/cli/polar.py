"""``tnbp polar``: design a polar code, and simulate its decoder."""

from typing import TYPE_CHECKING, Any, cast

import click

from tnbp.cli.angles import ANGLE, PHOTONS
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
    from tnbp.experiments.polar.result import DecoderSweep, DesignStudy, RateSweep

_PURE_STATE = ("angle", "photons", "flip")
_CLASSICAL = ("erasure", "sigma")
_EXCLUSIVE = (
    ("rate", "block_error"),
    ("rate", "bound"),
    ("exact", "samples"),
    ("angle", "photons"),
    ("erasure", "sigma"),
    *(("sweep", other) for other in ("gamma", *_PURE_STATE, *_CLASSICAL, "rate", "bound")),
    *(("sweep", other) for other in ("measure_first", "frozen", "all_channels")),
    *((one, other) for one in ("delta", "gamma") for other in (*_PURE_STATE, *_CLASSICAL)),
    *((one, other) for one in _CLASSICAL for other in _PURE_STATE),
    *(("qasm", other) for other in ("sweep", "measure_first", *_CLASSICAL)),
)


@click.command()
@click.option("--length", type=int, default=8, show_default=True, help="A power of two.")
@click.option("--delta", type=float, help="δ of the qubit channel.  [default: 0.05]")
@click.option(
    "--gamma",
    metavar="NUMBER",
    help="γ of the qubit channel, such as 0.1 or 0.1+0.05j.  [default: 0.15, or 0 with --delta]",
)
@click.option("--angle", type=ANGLE, help="In place of δ and γ: a pure state, such as 0.2pi.")
@click.option(
    "--photons", type=PHOTONS, help="Or that of optical BPSK with this mean photon number."
)
@click.option("--flip", type=float, help="Flip probability: of a pure state, or alone of a BSC.")
@click.option("--erasure", type=float, help="An erasure channel with this probability.")
@click.option("--sigma", type=float, help="A Gaussian channel with this standard deviation.")
@click.option("--rate", type=float, help="Design for this rate.  [default: 0.5]")
@click.option("--block-error", type=float, help="Design for the best rate with this block error.")
@click.option(
    "--bound",
    type=click.Choice(["classical", "quantum"]),
    help="The union bound for --block-error.  [default: the one that holds for the channel]",
)
@click.option("--measure-first", is_flag=True, help="Design for measuring each output on its own.")
@click.option("--samples", type=int, help="Samples a density.  [default: 10000 past length 32]")
@click.option("--exact", is_flag=True, help="Exact density evolution, also past length 32.")
@click.option("--decode", is_flag=True, help="Simulate decoding, and measuring first, exactly.")
@click.option("--blocks", type=int, help="Simulate both on this many random blocks.")
@click.option("--frozen", metavar="BITS", help="Frozen values: one bit, or one each, such as 1011.")
@click.option(
    "--sweep",
    type=click.IntRange(2, 1000),
    metavar="POINTS",
    help="Sweep γ from 0 to a pure state: the rate for --block-error (default 0.1), or with "
    "--decode or --blocks the decoder against density evolution.",
)
@click.option("--all", "all_channels", is_flag=True, help="List every channel of a long code.")
@click.option("--qasm", type=OUTPUT, help="Save the decoder's circuit as OpenQASM 2.")
@seed_option
@threads_option
@plot_option
@json_option
def command(**options: Any) -> None:
    """Design a polar code for paired-measurement BPQM.

    The qubit channel sends 0 as [[δ, γ*], [γ, 1 - δ]], and 1 as that state flipped by X.

    \b
    Examples:
      tnbp polar --decode
      tnbp polar --delta 0.07 --gamma 0.2 --length 1024 --block-error 0.1
      tnbp polar --delta 0.07 --length 1024 --sweep 9 --plot rates.png
    """
    from tnbp.cli.polar_request import PolarRequest
    from tnbp.quantum.polar.decoder import check_decoder_length

    given = {name for name, value in options.items() if value is not None and value is not False}
    for pair in _EXCLUSIVE:
        if given.issuperset(pair):
            one, other = (name.removesuffix("_channels").replace("_", "-") for name in pair)
            raise InputError(f"--{one} and --{other} cannot be used together")
    if "bound" in given and "block_error" not in given:
        raise InputError("--bound needs --block-error")
    plot, qasm, as_json, list_all = map(options.pop, ("plot", "qasm", "as_json", "all_channels"))
    if qasm is not None:
        check_decoder_length(options["length"])
    study = PolarRequest(**options).run()
    if qasm is not None:
        _save_circuit(cast("DesignStudy", study), qasm)
    with plot_afterwards(plot, study.plot):
        if as_json:
            print_json(study.to_dict())
        else:
            _print(study, list_all=list_all)


def _save_circuit(study: "DesignStudy", path: str) -> None:
    from tnbp.quantum.polar.decoder import PolarDecoder
    from tnbp.support.files import atomic_write

    code = study.design.code
    program = PolarDecoder(code, study.channel).to_qasm()
    with atomic_write(path) as stream:
        stream.write(program)
    note(f"Saved the decoder to {path}: {code.n + code.k} qubits, {program.count('cx '):,} CNOTs")


def _print(study: "DesignStudy | RateSweep | DecoderSweep", *, list_all: bool) -> None:
    from tnbp.experiments.polar import report
    from tnbp.experiments.polar.result import DesignStudy, RateSweep

    if isinstance(study, DesignStudy):
        table = report.channel_table(study, list_all=list_all)
    elif isinstance(study, RateSweep):
        table = report.rate_table(study)
    else:
        table = report.decoder_table(study)
    print_table(table)
    if isinstance(study, DesignStudy):
        click.echo(f"\n{report.summary(study)}")
