"""The suppression factor Λ: how much the error per round falls when the distance grows by 2.

The line ln(error) = a - (d + 1) / 2 ln(Λ) is fitted by maximum likelihood, so that a point with
few failures or none weighs as much as it should. The interval is that of the profile likelihood.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, special

from tnbp.experiments.statistics import rate_per_round
from tnbp.experiments.study.metadata import describe_metadata, number_in
from tnbp.experiments.study.point import CircuitPoint
from tnbp.experiments.tables import Table, as_text
from tnbp.support.checks import check_number
from tnbp.support.errors import InputError

USUAL_TARGET = 1e-12

_Z = 1.959964  # of a 95% interval
_LINE_LEVEL = 0.01
_WIDEST_LOG = 40.0  # no search goes further than this from the fitted line


@dataclass(frozen=True, kw_only=True)
class Suppression:
    """The outcome of `CircuitStudy.suppression`. It prints as a table.

    Attributes:
        decoder: The decoder's label.
        metadata: What sets these circuits apart from the study's others.
        factor: Λ. The error per round falls by this factor when the distance grows by 2.
        interval: Its 95% interval, widened where the points scatter more than their counts allow.
        line_p_value: The chance of so much scatter if the true rates lay on a line. None if there
            are only two points.
        distances: Those that were fitted, ascending.
        qubits: The qubits used at each.
        centre: The distance at which the line is best known, and its error per round there.
    """

    decoder: str
    metadata: Mapping[str, Any] = field(hash=False)
    factor: float
    interval: tuple[float, float]
    line_p_value: float | None
    distances: tuple[float, ...]
    qubits: tuple[int, ...]
    centre: tuple[float, float]

    @property
    def on_a_line(self) -> bool:
        """False if the points leave the line, at the 1% level. Do not extrapolate then."""
        return self.line_p_value is None or self.line_p_value >= _LINE_LEVEL

    def per_round_at(self, distance: float) -> float:
        """The line's error per round.

        Args:
            distance: Any distance.

        Returns:
            The error, which is an extrapolation outside `distances`.
        """
        return float(self.centre[1] * self.factor ** ((self.centre[0] - distance) / 2))

    def distance_for(self, rate: float) -> int:
        """The distance at which the line reaches a target.

        Args:
            rate: The wanted error per round.

        Returns:
            The smallest such distance. It is odd if all fitted ones are, and likewise even.

        Raises:
            InputError: If the rate is not between 0 and 1, or Λ is not above 1.
        """
        if (distance := self._distance_at(self.factor, check_target(rate))) is None:
            raise InputError(f"Λ is {self.factor:.3g}: errors do not fall as the distance grows")
        return distance

    def qubits_for(self, rate: float) -> int:
        """The qubits of a circuit at `distance_for(rate)`, by a polynomial through `qubits`.

        Args:
            rate: The wanted error per round.

        Returns:
            The number, with the ancillas.

        Raises:
            InputError: As `distance_for` does.
        """
        distances = np.array(self.distances, float)
        growth = np.polyfit(np.log(distances), np.log(np.maximum(self.qubits, 1)), 1)[0]
        degree = max(1, round(growth))
        powers = np.array([degree, *range(degree)][: len(distances)])
        terms = np.linalg.lstsq(distances[:, np.newaxis] ** powers, self.qubits, rcond=None)[0]
        return round(terms @ float(self.distance_for(rate)) ** powers)

    def to_dict(self, target: float = USUAL_TARGET) -> dict[str, Any]:
        """The attributes as plain values, and what a target takes.

        Args:
            target: The wanted error per round.

        Returns:
            An entry of the `suppression` that `tnbp study --json` prints. `distance_range` holds
            the distances at the ends of Λ's interval. A distance is None where Λ is not above 1.
        """
        distance = self._distance_at(self.factor, check_target(target))
        ends = [self._distance_at(end, target) for end in self.interval]
        return asdict(self) | {
            "on_a_line": self.on_a_line,
            "target": target,
            "distance": distance,
            "distance_range": sorted(ends, key=lambda end: end or math.inf),
            "qubits_needed": distance and self.qubits_for(target),
        }

    def __str__(self) -> str:
        return as_text([suppression_table([self], USUAL_TARGET), *line_findings([self])])

    def _distance_at(self, factor: float, rate: float) -> int | None:
        if factor <= 1:
            return None
        exact = self.centre[0] + 2 * math.log(self.centre[1] / rate) / math.log(factor)
        distance = max(1, math.ceil(exact))
        return distance + ({d % 2 for d in self.distances} == {1 - distance % 2})


def check_target(rate: float) -> float:
    """A wanted error per round."""
    if not 0 < check_number(rate, "the target rate") < 1:
        raise InputError(f"the target rate must be above 0 and below 1, not {rate}")
    return float(rate)


def fit_suppression(points: Sequence[CircuitPoint], metadata: Mapping[str, Any]) -> Suppression:
    """The line through the points of one decoder on one family."""
    for key, meaning in ("d", "distance"), ("r", "number of rounds"):
        if lacking := [p.circuit for p in points if (number_in(p.metadata, key) or 0) <= 0]:
            raise InputError(f"Λ needs {key}, the {meaning}, in the metadata of {lacking[0]}")
    # A point at which the decoder might as well be guessing says nothing of the error per round.
    points = [p for p in points if p.estimated or p.interval[1] < 1 - 0.5**p.observables]
    distances = np.array([number_in(point.metadata, "d") for point in points], float)
    seen = np.array([point.failure_rate > 0 for point in points], bool)
    if len(set(distances[seen])) < 2:
        raise InputError("Λ needs failures at two distances, and fewer than guessing would give")
    centre, level, slope = _first_line([p for p in points if p.failure_rate], distances[seen])
    steps = (distances - centre) / 2

    def deviance(level: float, slope: float) -> float:
        return sum(map(_deviance, points, level - slope * steps))

    def profile(slope: float) -> float:
        return _minimum(lambda moved: deviance(moved, slope), level)[1]

    slope, least = _minimum(profile, slope)
    level = _minimum(lambda moved: deviance(moved, slope), level)[0]
    spare = len(points) - 2
    limit = least + _Z**2 * max(1, least / spare if spare else 1)
    low, high = (_reach(lambda s: profile(s) - limit, slope, side) for side in (-1, 1))
    qubits = {number_in(point.metadata, "d") or 0: point.qubits for point in points}
    return Suppression(
        decoder=points[0].decoder,
        metadata=metadata,
        factor=math.exp(slope),
        interval=(math.exp(low), math.exp(high)),
        line_p_value=float(special.chdtrc(spare, max(least, 0))) if spare else None,
        distances=tuple(sorted(qubits)),
        qubits=tuple(qubits[distance] for distance in sorted(qubits)),
        centre=(centre, math.exp(level)),
    )


def _log_spread(point: CircuitPoint) -> float:
    """The standard error of the logarithm of a rate above 0."""
    return max(math.log(point.interval[1] / point.failure_rate) / _Z, 1e-6)


def _first_line(points: list[CircuitPoint], distances: np.ndarray) -> tuple[float, float, float]:
    """The centre, level and slope of least squares, from which the search starts."""
    weights = 1 / np.array([_log_spread(point) for point in points])
    centre = float(np.average(distances, weights=weights**2))
    logs = np.log([point.per_round or 0 for point in points])
    slope, level = np.polyfit((centre - distances) / 2, logs, 1, w=weights)
    return centre, level, slope


def _deviance(point: CircuitPoint, log_error: float) -> float:
    """Twice the log-likelihood that a point loses if its error per round is not its own."""
    # Over 1 / r of a round is the inverse of over r rounds.
    error = math.exp(min(max(log_error, -600), 0))
    rate = rate_per_round(error, 1 / (point.rounds or 1), point.observables)
    # The rate saturates, which would leave a search on flat ground.
    beyond = max(0, log_error - math.log(0.5)) + max(0, -600 - log_error)
    if point.estimated:
        return (math.log(rate / point.failure_rate) / _log_spread(point)) ** 2 + beyond
    rate, passed = min(rate, 1 - 1e-15), point.kept - point.failures
    lost = special.kl_div(float(point.failures), point.kept * rate)
    return 2 * float(lost + special.kl_div(float(passed), point.kept * (1 - rate))) + beyond


def _minimum(function: Callable[[float], float], start: float) -> tuple[float, float]:
    found = optimize.minimize_scalar(lambda step: function(start + step), (-0.01, 0.01), tol=1e-5)
    return start + float(found.x), float(found.fun)


def _reach(excess: Callable[[float], float], start: float, side: int) -> float:
    """Where `excess`, which is negative at the start, first reaches 0 on one side."""
    step = 0.05
    while excess(start + side * step) < 0:
        if (step := 4 * step) > _WIDEST_LOG:
            return side * math.inf
    return float(optimize.brentq(excess, start, start + side * step, xtol=1e-6))


def suppression_table(fits: Sequence[Suppression], target: float) -> Table:
    """A row for each fit. A mark shows those whose points leave the line."""
    rows = []
    for fit in fits:
        figures = fit.to_dict(target)
        needed = ["none", ""]
        if figures["distance"] is not None:
            least, most = figures["distance_range"]
            spread = f" ({least} to {most or '∞'})" * (least != most)
            needed = [f"{figures['distance']}{spread}", f"{figures['qubits_needed']:,}"]
        distances = ",".join(f"{distance:g}" for distance in fit.distances)
        factor = f"{fit.factor:.3g}" + "?" * (not fit.on_a_line)
        interval = "{:.3g} to {:.3g}".format(*fit.interval)
        circuits = describe_metadata(fit.metadata) or "all"
        rows.append([circuits, fit.decoder, distances, factor, interval, *needed])
    title = f"Suppression for each step of 2 in distance, and what {target:g} a round would take"
    return Table(
        title, ["circuits", "decoder", "d", "Λ", "95% interval", "distance", "qubits"], rows
    )


def line_findings(fits: Sequence[Suppression]) -> list[str]:
    """What qualifies the table."""
    findings = []
    if not all(fit.on_a_line for fit in fits):
        findings.append(
            "? These points do not lie on a line, so Λ changes with the distance. Its interval is "
            "widened, and the extrapolation may be far off."
        )
    if any(fit.line_p_value is None for fit in fits):
        findings.append("Two distances cannot show whether the points lie on a line.")
    return findings
