"""An LDPC ensemble's thresholds on several channel families, and its threshold curve."""

import functools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.density.ensemble import Ensemble
from tnbp.quantum.density.threshold import ChannelFamily, EnsembleThreshold, find_threshold
from tnbp.support.errors import InputError
from tnbp.support.plotting import figure
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, resolve_threads

_FAMILIES = {
    "erasure": ChannelFamily.erasure(),
    "bsc": ChannelFamily.bsc(),
    "pure": ChannelFamily.pure_state(),
}


@dataclass(frozen=True)
class EnsembleStudy:
    """Thresholds by family name, and the largest flip probability by angle."""

    ensemble: Ensemble
    thresholds: dict[str, EnsembleThreshold]
    curve: dict[float, EnsembleThreshold]


def study_ensemble(
    ensemble: Ensemble,
    *,
    families: Sequence[str],
    angles: Sequence[float],
    curve_points: int | None,
    samples: int,
    seed: int,
    method: str,
    scaling: float,
    threads: int | None,
) -> EnsembleStudy:
    """``curve_points`` spread from the pure-state threshold to π/2, beside the ``angles`` given."""
    if method == "min-sum" and (angles or curve_points or "pure" in families):
        raise InputError("min-sum needs a classical channel: it has no curve over angles to plot")
    search = functools.partial(
        find_threshold, ensemble, samples=samples, seed=seed, method=method, scaling=scaling
    )
    names = list(dict.fromkeys([*families, *(["pure"] if curve_points else [])]))
    flipped = {angle: ChannelFamily.flipped(angle) for angle in angles}
    with progress("Thresholds", len(names) + len(flipped) + (curve_points or 1) - 1) as advance:

        def search_all(chosen: Sequence[ChannelFamily]) -> list[EnsembleThreshold]:
            def search_one(family: ChannelFamily) -> EnsembleThreshold:
                found = search(family)
                advance()
                return found

            return map_on_threads(search_one, chosen, threads=resolve_threads(threads))

        thresholds = dict(zip(names, search_all([_FAMILIES[name] for name in names]), strict=True))
        if curve_points and not math.isnan(thresholds["pure"].value):
            spread = np.linspace(thresholds["pure"].value, math.pi / 2, curve_points)[1:]
            flipped |= {angle: ChannelFamily.flipped(angle) for angle in spread.tolist()}
        curve = dict(zip(flipped, search_all(list(flipped.values())), strict=True))
    return EnsembleStudy(ensemble, thresholds, dict(sorted(curve.items())))


def plot_threshold_curve(study: EnsembleStudy, path: str | os.PathLike[str]) -> None:
    """The curve, under the limits that the Holevo and measure-first capacities set."""
    rate = study.ensemble.rate
    points = {angle: found.value for angle, found in study.curve.items()}
    if "pure" in study.thresholds:
        points[study.thresholds["pure"].value] = 0.0
    with figure(path) as canvas:
        axes = canvas.subplots()
        for label, measure_first in (("Holevo limit", False), ("measure-first limit", True)):
            axes.plot(*_capacity_curve(rate, measure_first), "--", label=label)
        ordered = sorted(item for item in points.items() if not math.isnan(item[0]))
        axes.plot(*np.reshape(ordered, (-1, 2)).T, "o-", label="paired-measurement BPQM")
        axes.set(xlabel="angle θ", ylabel="flip probability p", ylim=(0, None))
        axes.set_title(f"Thresholds of {study.ensemble!r}, rate {rate:.3g}", wrap=True)
        axes.legend()


def _capacity_curve(rate: float, measure_first: bool) -> tuple[np.ndarray, list[float]]:
    def channel(theta: float, flip: float = 0.0) -> QubitChannel:
        qubit = QubitChannel.from_angle(theta, flip)
        return QubitChannel.from_bsc(qubit.helstrom_error) if measure_first else qubit

    start = replace(_FAMILIES["pure"], build=channel).capacity_limit(rate)
    if math.isnan(start):
        return np.array([]), []
    angles = np.linspace(start + 1e-6, math.pi / 2, 60)
    families = (ChannelFamily(functools.partial(channel, theta), 0, 0.5) for theta in angles)
    return angles, [family.capacity_limit(rate) for family in families]
