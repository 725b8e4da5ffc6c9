"""What ``tnbp polar`` runs and prints."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import click
import numpy as np

from tnbp.cli.output import print_json, print_table
from tnbp.experiments.polar import plots as polar_plots
from tnbp.experiments.polar.run import sweep_decoder, sweep_rates
from tnbp.quantum.channels.classical import ErasureChannel
from tnbp.quantum.channels.conversions import is_classical
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.polar.code import PolarCode, check_length
from tnbp.quantum.polar.decoder import DecoderErrorRates, PolarDecoder, check_decoder_length
from tnbp.quantum.polar.design import PolarDesign, design_polar_code
from tnbp.support.errors import InputError

_DEFAULT_DELTA, _DEFAULT_GAMMA = 0.05, 0.15
_DEFAULT_RATE, _DEFAULT_BLOCK_ERROR = 0.5, 0.1
_DEFAULT_SAMPLES, _LONGEST_EXACT = 10_000, 32
_LISTED_CHANNELS = 32


@dataclass(frozen=True)
class PolarRequest:
    """The command's options."""

    length: int
    delta: float | None
    gamma: str | None
    angle: float | None
    flip: float | None
    erasure: float | None
    rate: float | None
    block_error: float | None
    bound: str | None
    measure_first: bool
    samples: int | None
    exact: bool
    decode: bool
    blocks: int | None
    frozen: str | None
    sweep: int | None
    all_channels: bool
    seed: int
    threads: int | None
    plot: str | None
    as_json: bool

    @property
    def simulates(self) -> bool:
        return self.decode or self.blocks is not None

    @property
    def chosen_delta(self) -> float:
        return _DEFAULT_DELTA if self.delta is None else self.delta

    @property
    def chosen_samples(self) -> int | None:
        if self.samples is None and not self.exact and self.length > _LONGEST_EXACT:
            return _DEFAULT_SAMPLES
        return self.samples


def report(request: PolarRequest) -> None:
    """Run the design or the sweep, print it, and plot it if asked."""
    check_length(request.length)
    if request.simulates:
        check_decoder_length(request.length)
    if request.sweep is None:
        _report_design(request)
    elif request.simulates:
        _report_decoder_sweep(request, request.sweep)
    else:
        _report_rate_sweep(request, request.sweep)


def _channel(request: PolarRequest) -> QubitChannel | ErasureChannel:
    if request.erasure is not None:
        return ErasureChannel(request.erasure)
    if request.angle is not None or request.flip is not None:
        angle = math.pi / 2 if request.angle is None else request.angle
        return QubitChannel.from_angle(angle, request.flip or 0.0)
    if request.gamma is None:
        return QubitChannel(request.chosen_delta, _DEFAULT_GAMMA if request.delta is None else 0)
    try:
        gamma = complex(request.gamma.replace(" ", ""))
    except ValueError:
        raise InputError(
            f"--gamma must be a number, such as 0.1 or 0.1+0.05j, not {request.gamma!r}"
        ) from None
    return QubitChannel(request.chosen_delta, gamma if gamma.imag else gamma.real)


def _frozen_values(text: str | None) -> int | list[int]:
    digits = "0" if text is None else text.replace(",", "").replace(" ", "")
    if not digits or set(digits) - {"0", "1"}:
        raise InputError(f"--frozen must be bits, such as 1 or 1011, not {text!r}")
    return int(digits) if len(digits) == 1 else [int(digit) for digit in digits]


def _report_design(request: PolarRequest) -> None:
    channel, frozen_values = _channel(request), _frozen_values(request.frozen)
    untargeted = request.rate is None and request.block_error is None
    found = design_polar_code(
        channel,
        request.length,
        rate=_DEFAULT_RATE if untargeted else request.rate,
        block_error=request.block_error,
        bound=request.bound,
        measure_first=request.measure_first,
        samples=request.chosen_samples,
        seed=request.seed,
        threads=request.threads,
    )
    code = PolarCode(request.length, found.code.information_set, frozen_values=frozen_values)
    design, decoded = PolarDesign(code, found.error_rates), None
    if request.simulates:
        decoder = PolarDecoder(code, channel, threads=request.threads)
        decoded = decoder.error_rates(blocks=request.blocks, seed=request.seed)

    title = f"({code.n}, {code.k}) polar code for {_describe(channel)}"
    title += ", measured first" if request.measure_first else ""
    if request.as_json:
        print_json(_design_as_json(request, channel, design, decoded))
    else:
        _print_channels(request, design, decoded, title)
        _print_summary(request, channel, design, decoded)
    if request.plot is not None:
        polar_plots.plot_design(design, title, request.plot)


def _describe(channel: QubitChannel | ErasureChannel) -> str:
    if isinstance(channel, ErasureChannel):
        return f"erasure probability {channel.probability:g}"
    return f"delta = {channel.delta:g}, gamma = {channel.gamma:g}"


def _design_as_json(
    request: PolarRequest,
    channel: QubitChannel | ErasureChannel,
    design: PolarDesign,
    decoded: DecoderErrorRates | None,
) -> dict[str, Any]:
    code, rates = design.code, design.error_rates
    if isinstance(channel, ErasureChannel):
        parameters = {"erasure": channel.probability}
    else:
        gamma = channel.gamma
        parameters = {"delta": channel.delta, "gamma": gamma.real, "gamma_imaginary": gamma.imag}
    figures = ("helstrom_error", "holevo_capacity", "measure_first_capacity")
    decoder_figures = (
        *("exact", "blocks", "block_error", "block_standard_error"),
        *("bit_errors", "bit_standard_errors"),
    )
    return {
        "channel": parameters | {name: getattr(channel, name) for name in figures},
        "measure_first": request.measure_first,
        "length": code.n,
        "information_bits": code.k,
        "rate": code.rate,
        "exact": rates.exact,
        "samples": None if rates.exact else request.chosen_samples,
        "seed": request.seed,
        "union_bound": design.union_bound,
        "union_bound_standard_error": design.union_bound_standard_error,
        "quantum_union_bound": design.quantum_union_bound,
        "decoder": decoded and {name: getattr(decoded, name) for name in decoder_figures},
        "information_set": code.information_set,
        "frozen_values": code.frozen_values,
        "error_rates": rates.values,
        "standard_errors": rates.standard_errors,
    }


def _print_channels(
    request: PolarRequest, design: PolarDesign, decoded: DecoderErrorRates | None, title: str
) -> None:
    code, values = design.code, design.error_rates.values
    positions = np.arange(code.n)
    if code.n > _LISTED_CHANNELS and not request.all_channels:
        title += "\nThe worst information channels and the best frozen ones; --all lists all."
        used, frozen = (p[np.argsort(values[p])] for p in (code.information_set, code.frozen_set))
        positions = np.concatenate([used[-5:], frozen[:5]])
    roles = dict(zip(code.frozen_set, (f"frozen to {v}" for v in code.frozen_values), strict=True))
    columns = {
        "channel": [str(position) for position in positions],
        "use": [roles.get(position, "information") for position in positions],
        "error rate": [f"{value:.6g}" for value in values[positions]],
    }
    if not design.error_rates.exact:
        errors = design.error_rates.standard_errors[positions]
        columns["standard error"] = [f"{error:.2g}" for error in errors]
    if decoded is not None:
        cells = map(_estimate, decoded.bit_errors, decoded.bit_standard_errors)
        by_position = dict(zip(code.information_set, cells, strict=True))
        columns["decoder's bit error"] = [by_position.get(position, "") for position in positions]
    print_table(list(columns), zip(*columns.values(), strict=True), title=title)


def _print_summary(
    request: PolarRequest,
    channel: QubitChannel | ErasureChannel,
    design: PolarDesign,
    decoded: DecoderErrorRates | None,
) -> None:
    samples = f"{request.chosen_samples} samples, seed {request.seed}"
    lines = {
        "density evolution": "exact" if design.error_rates.exact else samples,
        "rate": f"{design.code.rate:.6g}",
        "Holevo capacity": f"{channel.holevo_capacity:.6g}",
        "measure-first capacity": f"{channel.measure_first_capacity:.6g}",
        "union bound": _estimate(design.union_bound, design.union_bound_standard_error),
    }
    if request.bound == "quantum" or not (request.measure_first or is_classical(channel)):
        lines["quantum union bound"] = _estimate(
            design.quantum_union_bound, 4 * design.union_bound_standard_error
        )
    if decoded is not None:
        source = "exact" if decoded.exact else f"{decoded.blocks} blocks"
        estimate = _estimate(decoded.block_error, decoded.block_standard_error)
        lines["decoder's block error"] = f"{estimate} ({source})"
    click.echo("\n" + "\n".join(f"{name:<24}{value}" for name, value in lines.items()))


def _estimate(value: float, standard_error: float) -> str:
    uncertain = standard_error > 1e-12 * value
    return f"{value:.4g} +- {standard_error:.2g}" if uncertain else f"{value:.6g}"


def _report_rate_sweep(request: PolarRequest, points: int) -> None:
    delta, length = request.chosen_delta, request.length
    target = _DEFAULT_BLOCK_ERROR if request.block_error is None else request.block_error
    settings: dict[str, Any] = {
        "block_error": target,
        "samples": request.chosen_samples,
        "seed": request.seed,
    }
    sweep = sweep_rates(delta, length, points=points, threads=request.threads, **settings)
    title = f"Rates at length {length}, delta = {delta:g}, block error {target:g}"
    if request.as_json:
        print_json({"length": length, "delta": delta, **settings, **asdict(sweep)})
    else:
        rows = zip(sweep.gammas, sweep.union_bound_rates, sweep.quantum_bound_rates, strict=True)
        print_table(
            ["gamma", "union bound", "quantum bound", "measure first"],
            ([f"{cell:.4f}" for cell in (*row, sweep.measure_first_rate)] for row in rows),
            title=title + (f", {request.chosen_samples} samples" if request.chosen_samples else ""),
        )
    if request.plot is not None:
        polar_plots.plot_rate_sweep(sweep, title, request.plot)


def _report_decoder_sweep(request: PolarRequest, points: int) -> None:
    delta, length = request.chosen_delta, request.length
    if request.block_error is not None or request.samples is not None:
        raise InputError("a sweep of the decoder takes neither --block-error nor --samples")
    settings: dict[str, Any] = {"blocks": request.blocks, "seed": request.seed}
    sweep = sweep_decoder(delta, length, points=points, threads=request.threads, **settings)
    source = "exact" if request.blocks is None else f"{request.blocks} blocks"
    title = f"Length {length}, delta = {delta:g}, decoder: {source}"
    if request.as_json:
        print_json({"length": length, "delta": delta, **settings, **asdict(sweep)})
    else:
        rows = (
            [
                f"{sweep.gammas[point]:.4f}",
                bit,
                f"{sweep.predicted[point, bit]:.6g}",
                _estimate(sweep.simulated[point, bit], sweep.standard_errors[point, bit]),
            ]
            for point in range(points)
            for bit in range(length)
        )
        print_table(["gamma", "bit", "density evolution", "decoder"], rows, title=title)
    if request.plot is not None:
        polar_plots.plot_decoder_sweep(sweep, title, request.plot)
