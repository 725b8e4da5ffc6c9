"""Failures against the share of shots discarded, when the least certain shots go first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from tnbp.decoders.result import DecodingResult
from tnbp.experiments.statistics import binomial_interval
from tnbp.support.checks import check_number

# Shots are counted in fixed bins of log-odds, so that batches add up and memory stays bounded.
_BINS_PER_UNIT = 50
_LOG_ODDS = (-20.0, 100.0)
_ROUNDING = 1e-6  # keeps a gap that equals its cap from falling into the bin below
_TABLE_SHARES = (0, 0.001, 0.01, 0.03, 0.1, 0.25, 0.5)


class DiscardPoint(NamedTuple):
    """What remains if only the shots whose gap or confidence reaches a threshold are kept.

    Attributes:
        threshold: the least gap or confidence of a kept shot.
        discard_share: the share of all shots that is discarded, also those on detectors.
        kept: the shots that remain.
        failures: the wrong predictions among them.
    """

    threshold: float
    discard_share: float
    kept: int
    failures: int

    @property
    def rate(self) -> float:
        """Failures for each kept shot."""
        return self.failures / self.kept

    def to_dict(self) -> dict[str, Any]:
        """The fields, with the rate and its 95% interval."""
        interval = list(binomial_interval(self.failures, self.kept))
        return self._asdict() | {"rate": self.rate, "interval": interval}


@dataclass(frozen=True)
class DiscardCurve:
    """One decoder's shots and failures, ordered by how sure it was.

    Attributes:
        measure: "gap" or "confidence".
        bins: the shots and the failures in each bin of log-odds.
        discards: the shots that post-selected detectors removed before decoding.
    """

    measure: str
    bins: Mapping[int, tuple[int, int]]
    discards: int = 0

    @classmethod
    def of(cls, result: DecodingResult, failed: np.ndarray, discards: int) -> Self | None:
        """The curve of one batch, or None if the decoder does not say how sure it is."""
        if result.gaps is not None:
            measure, log_odds = "gap", result.gaps
        elif result.confidence is not None:
            measure, log_odds = "confidence", special.logit(np.clip(result.confidence, 0, 1))
        else:
            return None
        log_odds = np.where(result.feasible & ~np.isnan(log_odds), log_odds, -np.inf)
        scaled = np.floor(np.clip(log_odds, *_LOG_ODDS) * _BINS_PER_UNIT + _ROUNDING)
        bins, place, shots = np.unique(scaled.astype(int), return_inverse=True, return_counts=True)
        failures = np.bincount(place[failed], minlength=len(bins))
        counts = zip(shots.tolist(), failures.tolist(), strict=True)
        return cls(measure, dict(zip(bins.tolist(), counts, strict=True)), discards)

    def __add__(self, other: Self) -> Self:
        bins = dict(self.bins)
        for number, (shots, failures) in other.bins.items():
            before = bins.get(number, (0, 0))
            bins[number] = (before[0] + shots, before[1] + failures)
        return type(self)(self.measure, bins, self.discards + other.discards)

    @property
    def points(self) -> list[DiscardPoint]:
        """Every threshold that keeps a different set of shots, starting with the one for all."""
        total = self.discards + sum(shots for shots, _ in self.bins.values())
        points, kept, failures = [], 0, 0
        for number in sorted(self.bins, reverse=True):
            kept, failures = kept + self.bins[number][0], failures + self.bins[number][1]
            log_odds = number / _BINS_PER_UNIT
            threshold = log_odds if self.measure == "gap" else float(special.expit(log_odds))
            points.append(DiscardPoint(threshold, (total - kept) / total, kept, failures))
        return points[::-1]

    def at(self, share: float) -> DiscardPoint:
        """The strictest threshold that discards at most a share of the decoded shots.

        Args:
            share: from 0 to 1.

        Returns:
            The threshold and what it leaves.

        Raises:
            InputError: if the share is not between 0 and 1.
        """
        return _strictest(self.points, check_number(share, "share", minimum=0, maximum=1))

    def to_dict(self) -> dict[str, Any]:
        """The measure, a few points for a table, and all of them."""
        points = self.points
        few = dict.fromkeys(_strictest(points, share) for share in _TABLE_SHARES if points)
        return {
            "measure": self.measure,
            "table": [point.to_dict() for point in few],
            "curve": {
                name: [getattr(point, name) for point in points] for name in DiscardPoint._fields
            },
        }


def _strictest(points: list[DiscardPoint], share: float) -> DiscardPoint:
    decoded = points[0].kept
    return [point for point in points if decoded - point.kept <= share * decoded][-1]
