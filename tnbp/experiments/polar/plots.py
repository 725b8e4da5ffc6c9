"""Plots of a polar design, and of a sweep over γ."""

import os
from collections.abc import Sequence

import numpy as np

from tnbp.support.plotting import figure

_SMALLEST_SHOWN = 1e-20


def plot_design(
    path: str | os.PathLike[str], rates: np.ndarray, information_set: np.ndarray, title: str
) -> None:
    """The synthetic channels' error rates in decoding order, and sorted to show polarisation."""
    length = len(rates)
    with figure(path, size=(9.0, 4.0)) as canvas:
        by_position, by_rank = canvas.subplots(1, 2)
        for label, positions in (
            ("frozen", np.setdiff1d(np.arange(length), information_set)),
            ("information", information_set),
        ):
            by_position.semilogy(
                positions,
                np.maximum(rates[positions], _SMALLEST_SHOWN),
                "o",
                markersize=float(np.clip(60 / np.sqrt(length), 1, 6)),
                label=label,
                rasterized=length > 4096,
            )
        floor = f" (shown down to {_SMALLEST_SHOWN:g})" if rates.min() < _SMALLEST_SHOWN else ""
        by_position.set(xlabel="synthetic channel", ylabel=f"error rate{floor}")
        by_position.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        by_rank.stairs(np.sort(rates), np.linspace(0, 1, length + 1), baseline=None, linewidth=1.5)
        by_rank.axvline(
            len(information_set) / length, linestyle="--", color="C1", label="code rate"
        )
        by_rank.set(xlabel="fraction of channels, best first", ylabel="error rate")
        by_rank.legend(loc="upper left")
        canvas.suptitle(title)


def plot_rate_sweep(
    path: str | os.PathLike[str],
    gammas: Sequence[float],
    union_bound_rates: Sequence[float],
    quantum_bound_rates: Sequence[float],
    measure_first_rate: float,
    title: str,
) -> None:
    """The rate that meets the block-error target, against γ."""
    with figure(path) as canvas:
        axes = canvas.subplots()
        axes.plot(gammas, union_bound_rates, "o-", label="PM-BPQM, union bound")
        axes.plot(gammas, quantum_bound_rates, "s-", label="PM-BPQM, quantum bound")
        axes.axhline(
            measure_first_rate, linestyle="--", color="C2", label="measure first, union bound"
        )
        axes.set(xlabel="γ", ylabel="code rate", title=title)
        axes.legend()


def plot_decoder_sweep(
    path: str | os.PathLike[str],
    gammas: Sequence[float],
    predicted: np.ndarray,
    simulated: np.ndarray,
    standard_errors: np.ndarray,
    title: str,
) -> None:
    """Each bit's error rate against γ: density evolution as lines, the decoder as circles."""
    with figure(path) as canvas:
        axes = canvas.subplots()
        for bit in range(predicted.shape[1]):
            (line,) = axes.plot(gammas, predicted[:, bit], label=f"bit {bit}")
            axes.errorbar(
                gammas,
                simulated[:, bit],
                standard_errors[:, bit],
                fmt="o",
                fillstyle="none",
                color=line.get_color(),
            )
        if predicted.max() > 0:
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel="γ", ylabel="error rate, given the earlier bits", title=title)
        canvas.legend(loc="outside right center", title="line: evolution\ncircle: decoder")
