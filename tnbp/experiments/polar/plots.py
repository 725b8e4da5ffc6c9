"""Plots of a polar design, and of a sweep over γ."""

import os

import numpy as np

from tnbp.experiments.polar.run import DecoderSweep, RateSweep
from tnbp.quantum.polar.design import PolarDesign
from tnbp.support.plotting import figure

_SMALLEST_SHOWN = 1e-20


def plot_design(design: PolarDesign, title: str, path: str | os.PathLike[str]) -> None:
    """The synthetic channels' error rates in decoding order, and sorted to show polarisation."""
    code, rates = design.code, design.error_rates.values
    with figure(path, size=(9.0, 4.0)) as canvas:
        by_position, by_rank = canvas.subplots(1, 2)
        for label, positions in (
            ("frozen", code.frozen_set),
            ("information", code.information_set),
        ):
            by_position.semilogy(
                positions,
                np.maximum(rates[positions], _SMALLEST_SHOWN),
                "o",
                markersize=float(np.clip(60 / np.sqrt(code.n), 1, 6)),
                label=label,
                rasterized=code.n > 4096,
            )
        floor = f" (shown down to {_SMALLEST_SHOWN:g})" if rates.min() < _SMALLEST_SHOWN else ""
        by_position.set(xlabel="synthetic channel", ylabel=f"error rate{floor}")
        by_position.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        by_rank.stairs(np.sort(rates), np.linspace(0, 1, code.n + 1), baseline=None, linewidth=1.5)
        by_rank.axvline(code.rate, linestyle="--", color="C1", label="code rate")
        by_rank.set(xlabel="fraction of channels, best first", ylabel="error rate")
        by_rank.legend(loc="upper left")
        canvas.suptitle(title)


def plot_rate_sweep(sweep: RateSweep, title: str, path: str | os.PathLike[str]) -> None:
    """The rate that meets the block-error target, against γ."""
    with figure(path) as canvas:
        axes = canvas.subplots()
        axes.plot(sweep.gammas, sweep.union_bound_rates, "o-", label="PM-BPQM, union bound")
        axes.plot(sweep.gammas, sweep.quantum_bound_rates, "s-", label="PM-BPQM, quantum bound")
        axes.axhline(
            sweep.measure_first_rate, linestyle="--", color="C2", label="measure first, union bound"
        )
        axes.set(xlabel="γ", ylabel="code rate", title=title)
        axes.legend()


def plot_decoder_sweep(sweep: DecoderSweep, title: str, path: str | os.PathLike[str]) -> None:
    """Each bit's error rate against γ: density evolution as lines, the decoder as circles."""
    with figure(path) as canvas:
        axes = canvas.subplots()
        for bit in range(sweep.predicted.shape[1]):
            (line,) = axes.plot(sweep.gammas, sweep.predicted[:, bit], label=f"bit {bit}")
            axes.errorbar(
                sweep.gammas,
                sweep.simulated[:, bit],
                sweep.standard_errors[:, bit],
                fmt="o",
                fillstyle="none",
                color=line.get_color(),
            )
        if sweep.predicted.max() > 0:
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel="γ", ylabel="error rate, given the earlier bits", title=title)
        canvas.legend(loc="outside right center", title="line: evolution\ncircle: decoder")
