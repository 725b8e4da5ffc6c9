"""``tnbp polar``: design a polar code, and simulate its decoder."""

from typing import Any

import click

from tnbp.cli.angles import ANGLE
from tnbp.cli.output import json_option, plot_option, seed_option, threads_option
from tnbp.support.errors import InputError

_EXCLUSIVE = (
    ("rate", "block_error"),
    ("rate", "bound"),
    ("exact", "samples"),
    ("measure_first", "decode"),
    ("measure_first", "blocks"),
    *(("sweep", other) for other in ("gamma", "angle", "flip", "erasure", "rate", "bound")),
    *(("sweep", other) for other in ("measure_first", "frozen", "all_channels")),
    *((one, other) for one in ("delta", "gamma") for other in ("angle", "flip", "erasure")),
    *(("erasure", other) for other in ("angle", "flip", "decode", "blocks")),
)


@click.command()
@click.option("--length", type=int, default=8, show_default=True, help="A power of two.")
@click.option("--delta", type=float, help="δ of the qubit channel.  [default: 0.05]")
@click.option(
    "--gamma",
    metavar="NUMBER",
    help="γ of the qubit channel, such as 0.1 or 0.1+0.05j.  [default: 0.15, or 0 with --delta]",
)
@click.option("--angle", type=ANGLE, help="In place of δ and γ: a pure state, in radians.")
@click.option("--flip", type=float, help="Flip probability: of --angle, or alone of a BSC.")
@click.option("--erasure", type=float, help="An erasure channel with this probability.")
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
@click.option("--decode", is_flag=True, help="Simulate the quantum decoder exactly.")
@click.option("--blocks", type=int, help="Simulate the quantum decoder on this many random blocks.")
@click.option("--frozen", metavar="BITS", help="Frozen values: one bit, or one each, such as 1011.")
@click.option(
    "--sweep",
    type=click.IntRange(2, 1000),
    metavar="POINTS",
    help="Sweep γ from 0 to a pure state: the rate for --block-error (default 0.1), or with "
    "--decode or --blocks the decoder against density evolution.",
)
@click.option("--all", "all_channels", is_flag=True, help="List every channel of a long code.")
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
    from tnbp.cli.polar_reports import PolarRequest, report
    from tnbp.support.plotting import check_plot_path

    given = {name for name, value in options.items() if value is not None and value is not False}
    for pair in _EXCLUSIVE:
        if given.issuperset(pair):
            one, other = (name.removesuffix("_channels").replace("_", "-") for name in pair)
            raise InputError(f"--{one} and --{other} cannot be used together")
    if "bound" in given and "block_error" not in given:
        raise InputError("--bound needs --block-error")
    if options["plot"] is not None:
        check_plot_path(options["plot"])
    report(PolarRequest(**options))
