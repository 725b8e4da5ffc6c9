"""The outcome of a comparison."""

import math
import operator
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, Self, TypeAlias

from tnbp.experiments.compare import plots, tables
from tnbp.experiments.compare.discards import DiscardCurve
from tnbp.experiments.statistics import binomial_interval, paired_p_value, rate_per_round

Scored: TypeAlias = Literal["observables", "errors", "syndromes"]


@dataclass(frozen=True, kw_only=True)
class DecoderScore:
    """One decoder's counts. A count that does not apply to it is None.

    Attributes:
        shots: the shots decoded, which leaves out the discarded ones.
        discards: the shots that post-selected detectors removed.
        failures: the shots with a wrong prediction for any observable. For a model with none, see
            `Comparison.scored`.
        observable_failures: the wrong predictions of each observable.
        seconds: wall-clock time in the decoder, without building it or compiling. None for
            predictions that were read in.
        infeasible: the shots where it found no error that explains the syndrome.
        proved: the shots whose answer is proved optimal.
        total_weight: the sum of its errors' weights over the feasible shots.
        heavier: the shots where its error is heavier, and so less likely, than MAP's.
        lighter: the reverse, which can happen only where MAP is unproved.
        lost: the shots that it failed and the reference decoder did not.
        won: the reverse.
        rounds: the length of the experiment, if it was given.
        used_shot_priors: whether it decoded with the priors given for each shot, if any were.
        discard_curve: its failures when its least certain shots are discarded. The curve's
            `points` and `at(share)` give a `threshold`, `discard_share`, `kept` and `failures`.
    """

    shots: int
    discards: int = 0
    failures: int
    observable_failures: tuple[int, ...] = ()
    seconds: float | None
    infeasible: int
    proved: int | None = None
    total_weight: float | None = None
    heavier: int | None = None
    lighter: int | None = None
    lost: int | None = None
    won: int | None = None
    rounds: int | None = None
    discard_curve: DiscardCurve | None = None
    used_shot_priors: bool | None = None

    @property
    def rate(self) -> float:
        """Failures for each decoded shot. NaN if all were discarded."""
        return self._share(self.failures)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval of the rate."""
        return binomial_interval(self.failures, self.shots)

    @property
    def rate_per_round(self) -> float | None:
        """The error for each round that adds up to the rate, if the rounds were given."""
        return None if self.rounds is None else self._per_round(self.rate)

    @property
    def interval_per_round(self) -> tuple[float, float] | None:
        """Its 95% interval."""
        low, high = map(self._per_round, self.interval)
        return None if self.rounds is None else (low, high)

    @property
    def p_value(self) -> float | None:
        """The chance of so uneven a split of lost and won, were it as good as the reference."""
        if self.lost is None or self.won is None:
            return None
        return paired_p_value(self.lost, self.won)

    def _share(self, count: float) -> float:
        return count / self.shots if self.shots else math.nan

    def _per_round(self, rate: float) -> float:
        return rate_per_round(rate, self.rounds or 1, len(self.observable_failures))

    def __add__(self, other: Self) -> Self:
        each = map(operator.add, self.observable_failures, other.observable_failures)
        totals: dict[str, Any] = {"observable_failures": tuple(each), "rounds": self.rounds}
        totals["used_shot_priors"] = self.used_shot_priors
        for name in vars(self).keys() - totals.keys():
            # A decoder need not fill its optional fields for a batch that was all discarded.
            parts = [part for score in (self, other) if (part := getattr(score, name)) is not None]
            totals[name] = reduce(operator.add, parts) if parts else None
        return type(self)(**totals)

    def to_dict(self) -> dict[str, Any]:
        """The counts that apply, and the figures derived from them.

        Returns:
            Plain values. Those that are None or undefined are left out.
        """
        shares = {
            "seconds_per_shot": self.seconds,
            "proved_share": self.proved,
            "heavier_share": self.heavier,
        }
        figures = vars(self) | {
            "rate": self.rate,
            "interval": self.interval,
            "rate_per_round": self.rate_per_round,
            "interval_per_round": self.interval_per_round,
            "discard_share": self.discards / max(1, self.discards + self.shots),
            **{name: self._share(count) for name, count in shares.items() if count is not None},
            "p_value": self.p_value,
            "discard_curve": self.discard_curve and self.discard_curve.to_dict(),
        }
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in figures.items()
            if value is not None and not (isinstance(value, float) and math.isnan(value))
        }


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Decoders' scores on the same shots. Printing it gives a table.

    Attributes:
        detectors: how many the decoders see.
        mechanisms: likewise.
        observables: likewise.
        shots: the shots that every decoder has finished, the discarded ones included.
        decoders: the score of each decoder in the order given, and then of any predictions.
        absent: why each remaining decoder cannot run on this model.
        reference: the column that `lost` and `won` refer to.
        discards: the shots that post-selected detectors removed.
        postselected_detectors: how many detectors do so.
        methods: the method that each maximum-likelihood decoder chose.
        notes: doubts about the shots or the model, as sentences.
        scored: what a decoder must get right. That is the "observables", if the model has any.
            Otherwise it is the sampled "errors". Recorded shots do not hold those, so there a
            decoder fails only by not explaining the "syndromes".
        absent_for_commands: `absent`, with advice that names flags.
    """

    detectors: int
    mechanisms: int
    observables: int
    shots: int
    decoders: Mapping[str, DecoderScore]
    absent: Mapping[str, str]
    reference: str
    discards: int = 0
    postselected_detectors: int = 0
    methods: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    scored: Scored = "observables"
    absent_for_commands: Mapping[str, str] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The comparison for JSON.

        Returns:
            Plain values, as `tnbp compare --json` prints them.
        """
        return {
            "detectors": self.detectors,
            "mechanisms": self.mechanisms,
            "observables": self.observables,
            "shots": self.shots,
            "discards": self.discards,
            "postselected_detectors": self.postselected_detectors,
            "scored": self.scored,
            "reference": self.reference,
            "decoders": {label: score.to_dict() for label, score in self.decoders.items()},
            "absent": dict(self.absent),
            "methods": dict(self.methods),
            "notes": list(self.notes),
        }

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """Draw the failure rates, the rates against time, and any curves of discards.

        Args:
            path: a .png, .pdf or .svg file.
            title: a name for the model.

        Raises:
            InputError: if the file has another extension, or cannot be written.
        """
        plots.plot(self.to_dict(), path, title)

    def __str__(self) -> str:
        figures = self.to_dict()
        scores, *details = (table.text() for table in tables.all_tables(figures))
        return "\n\n".join(["\n".join([scores, *tables.findings(figures)]), *details])
