"""An LDPC ensemble's thresholds on several channel families, and its threshold curve."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from tnbp.experiments.ensemble.result import EnsembleStudy
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.density.ensemble import Ensemble
from tnbp.quantum.density.threshold import ChannelFamily, EnsembleThreshold, find_threshold
from tnbp.support.errors import InputError
from tnbp.support.progress import progress
from tnbp.support.threads import map_on_threads, resolve_threads

_FAMILIES = {
    "erasure": ChannelFamily.erasure(),
    "bsc": ChannelFamily.bsc(),
    "gaussian": ChannelFamily.gaussian(),
    "pure": ChannelFamily.pure_state(),
    "photons": ChannelFamily(PureStateChannel.from_photons, 2.0, 0.0),
}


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
    if ensemble.rate < 0:
        raise InputError(
            f"{ensemble!r} has the negative rate {ensemble.rate:.4g}, as it has more checks than "
            "bits: the degree of the bits comes first, as in 3,6"
        )
    if method == "min-sum" and (angles or curve_points or {"pure", "photons"} & set(families)):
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
    return EnsembleStudy(
        ensemble, method, scaling, samples, seed, thresholds, dict(sorted(curve.items()))
    )
