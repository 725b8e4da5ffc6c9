"""Estimates for the points of a study that are too rare to count."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from tnbp.decoders.foreign import describe
from tnbp.decoders.registry import DecoderLike
from tnbp.experiments.rare.result import FailureRate
from tnbp.experiments.statistics import binomial_interval
from tnbp.experiments.study.point import Estimate
from tnbp.experiments.study.runner import StudiedPoint
from tnbp.experiments.study.store import ResultStore, SavedEstimate
from tnbp.support.advice import cause_of
from tnbp.support.errors import InputError, TooCostlyError

_ENOUGH_FAILURES = 20
_CHECK_LEVEL = 0.999  # at which the counts must allow an estimate


def is_too_rare(point: StudiedPoint) -> bool:
    """Whether all of a point's shots gave too few failures."""
    wanted = min(_ENOUGH_FAILURES, point.limits.max_failures or _ENOUGH_FAILURES)
    return point.error is None and point.tally.failures < wanted


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """The arguments of `failure_rate`."""

    relative_error: float
    max_seconds: float | None
    seed: int
    threads: int | None
    executor: Executor | None

    def estimate(self, point: StudiedPoint, store: ResultStore) -> Estimate:
        """The saved estimate if it is as good as is asked for, and otherwise a new one."""
        asked = [self.relative_error, self.max_seconds]
        for saved in reversed(store.estimates(point.key)):
            is_enough = not saved.doubts and saved.relative_error <= self.relative_error
            if is_enough or saved.asked == asked:
                return _checked(saved, point)
        try:
            found = self._run(point)
        except (InputError, TooCostlyError) as error:
            return Estimate(rate=0, interval=(0, 1), doubts=(cause_of(error),))
        except Exception as error:
            if not point.key.decoder.is_foreign:
                raise
            return Estimate(rate=0, interval=(0, 1), doubts=(describe(error),))
        doubts = found.doubts or ("no failure was found",) * (not found.rate)
        relative_error = min(found.relative_error, 1)
        saved = SavedEstimate(found.rate, found.interval, relative_error, doubts, asked)
        store.write_estimate(point.key, saved, found.seconds)
        return _checked(saved, point)

    def _run(self, point: StudiedPoint) -> FailureRate:
        from tnbp.experiments.rare.run import failure_rate  # which loads every solver

        task, spec = point.task, point.key.decoder
        if task.postselected_observables or point.tally.counts["discarded_by_decoder"]:
            raise InputError("only discards on detectors can be estimated")
        source = task.source()
        detectors = source.postselection.detectors
        options: dict[str, Any] = {"postselect": detectors} if len(detectors) else {}
        # An error model of the task's own is for the decoder alone.
        decoder: DecoderLike = spec
        if spec.is_foreign or task.dem:
            decoder = spec.build(source.problem, threads=self.threads, rebuild=True)
        model = source.problem if task.allow_gauge_detectors and not task.dem else source.circuit
        return failure_rate(model, decoder, **options, **vars(self))


def _checked(saved: SavedEstimate, point: StudiedPoint) -> Estimate:
    tally, doubts = point.tally, saved.doubts
    low, high = binomial_interval(tally.failures, tally.shots - tally.discards, level=_CHECK_LEVEL)
    if not doubts and (saved.interval[0] > high or saved.interval[1] < low):
        doubts = (f"{saved.rate:.2g} disagrees with the counted shots",)
    return Estimate(rate=saved.rate, interval=saved.interval, doubts=doubts)
