"""The part of ``tnbp threshold`` that finds the thresholds of an LDPC ensemble."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from tnbp.cli.angles import ANGLE, PHOTONS
from tnbp.cli.decoding_options import together
from tnbp.cli.output import plot_afterwards, print_json, print_table
from tnbp.support.errors import InputError

_OPTIONS = (
    click.option(
        "--ensemble",
        metavar="BITS,CHECKS",
        help="Density evolution of an LDPC ensemble, such as 3,6. Irregular ones list "
        "degree:fraction of edges, such as 2:0.25+3:0.75,6.",
    ),
    click.option(
        "--channel",
        "channels",
        type=click.Choice(["erasure", "bsc", "gaussian", "pure", "photons"]),
        multiple=True,
        help="With --ensemble: a channel family. photons is the pure state of optical BPSK, by its "
        "mean photon number. May be repeated.  [default: erasure, bsc and pure]",
    ),
    click.option(
        "--angle",
        "angles",
        type=ANGLE,
        multiple=True,
        help="With --ensemble: the largest flip probability on a pure state of this angle, "
        "such as 0.9 or 0.3pi. May be repeated.",
    ),
    click.option(
        "--photons",
        type=PHOTONS,
        multiple=True,
        help="With --ensemble: the same for optical BPSK with this mean photon number.",
    ),
    click.option(
        "--curve",
        type=click.IntRange(2, 1000),
        metavar="POINTS",
        help="With --ensemble: the threshold curve over angle and flip probability.",
    ),
    click.option(
        "--samples", type=int, help="With --ensemble: samples a density.  [default: 10000]"
    ),
    click.option(
        "--rule",
        type=click.Choice(["sum-product", "min-sum"]),
        help="With --ensemble: the message-passing rule.  [default: sum-product]",
    ),
    click.option("--rule-scaling", type=float, help="Scaling of min-sum's checks.  [default: 1]"),
)
_OPTION_NAMES = ("channels", "angles", "photons", "curve", "samples", "rule", "rule_scaling")
_CURVE_POINTS_IN_A_PLOT = 8


@dataclass(frozen=True)
class EnsembleRequest:
    """``--ensemble`` and the options that go with it."""

    degrees: str
    channels: tuple[str, ...] = ()
    angles: tuple[float, ...] = ()
    photons: tuple[float, ...] = ()
    curve: int | None = None
    samples: int = 10_000
    rule: str = "sum-product"
    rule_scaling: float = 1.0


def ensemble_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them on as ``ensemble``: an ``EnsembleRequest`` or None."""

    @functools.wraps(command)
    def with_request(*arguments: Any, ensemble: str | None, **options: Any) -> Any:
        own = {name: options.pop(name) for name in _OPTION_NAMES}
        given = {name: value for name, value in own.items() if value not in (None, ())}
        if ensemble is None and given:
            flag = {"channels": "channel", "angles": "angle"}.get(min(given), min(given))
            raise InputError(f"--{flag.replace('_', '-')} needs --ensemble, such as --ensemble 3,6")
        request = None if ensemble is None else EnsembleRequest(ensemble, **given)
        return command(*arguments, ensemble=request, **options)

    decorated: Callable[..., Any] = together(*_OPTIONS)(with_request)
    return decorated


def report_ensemble(
    request: EnsembleRequest, *, seed: int, threads: int | None, plot: str | None, as_json: bool
) -> None:
    """Find the thresholds and print them. A plot shows the threshold curve."""
    from tnbp.experiments.ensemble.report import threshold_table
    from tnbp.experiments.ensemble.run import study_ensemble
    from tnbp.quantum.channels.pure_state import PureStateChannel
    from tnbp.quantum.density.ensemble import Ensemble

    ensemble = Ensemble(*_parse_degrees(request.degrees))
    optical = [float(PureStateChannel.from_photons(number).theta) for number in request.photons]
    angles, curve = [*request.angles, *optical], request.curve
    if plot is not None:
        curve = curve or (None if angles else _CURVE_POINTS_IN_A_PLOT)
    every_family = ("erasure", "bsc") if request.rule == "min-sum" else ("erasure", "bsc", "pure")
    study = study_ensemble(
        ensemble,
        families=request.channels or (() if angles or request.curve else every_family),
        angles=angles,
        curve_points=curve,
        samples=request.samples,
        seed=seed,
        method=request.rule,
        scaling=request.rule_scaling,
        threads=threads,
    )
    with plot_afterwards(plot, study.plot):
        if as_json:
            print_json(study.to_dict())
        else:
            print_table(threshold_table(study))


def _parse_degrees(text: str) -> list[dict[int, float]]:
    sides = text.strip("() ").split(",")
    try:
        terms = [[term.partition(":") for term in side.split("+")] for side in sides]
        degrees = [{int(d): float(share or 1) for d, _, share in side} for side in terms]
    except ValueError:
        degrees = []
    if len(degrees) != 2:
        raise InputError(
            "--ensemble must be the degrees of bits and of checks, such as 3,6 or "
            f"2:0.25+3:0.75,6, not {text!r}"
        )
    if list(map(len, degrees)) != list(map(len, terms)):
        raise InputError(f"--ensemble {text} lists a degree twice")
    return degrees
