"""Estimating failure rates that are too small to count."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, get_args

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.foreign import describe
from tnbp.decoders.registry import DecoderLike, Decoders, DecoderSpec, parse_decoders
from tnbp.experiments.compare.postselection import Postselection
from tnbp.experiments.models import Model, problem_of
from tnbp.experiments.rare.channels import Noise
from tnbp.experiments.rare.failure_cache import ShotCounter, StoppedError, StopSignal
from tnbp.experiments.rare.faults import Faults
from tnbp.experiments.rare.interval import FEWEST_POPULATIONS
from tnbp.experiments.rare.pilot import GUIDED_FAULTS, Method, Pilot
from tnbp.experiments.rare.result import FailureRate, FailureRates, LightFailure
from tnbp.experiments.rare.summary import Tally
from tnbp.experiments.rare.trial import Annealing, Direct, Setup, is_nearly_optimal, run_trial
from tnbp.experiments.shots import failed_shots
from tnbp.problems.problem import DecodingProblem, require_noise
from tnbp.support.advice import advised, command_text
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import PerWorker, batch_seed, check_executor, run_batches
from tnbp.support.progress import progress
from tnbp.support.threads import resolve_threads

DEFAULT_MAX_SHOTS = 10_000_000

# In order of preference: the first that can decode the model.
_GUIDES = ("correlated", "fast:effort=0")
# No guide is even built for a model that needs more than this scale to fill its shots with faults.
_USUAL_START = 8


class EstimateInterrupted(KeyboardInterrupt):
    """Ctrl-C during an estimate.

    Attributes:
        estimate: The running decoder's estimate from its finished populations.
        estimates: That and the estimates of the decoders before it.
        tally: The finished trials.
    """

    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self.tally = tally
        self.estimate = estimate = tally.summary()
        self.estimates = FailureRates(decoders={estimate.decoder: estimate}, absent={})


def failure_rate(
    model: Model,
    decoder: DecoderLike = "map",
    *,
    relative_error: float = 0.1,
    max_shots: int = DEFAULT_MAX_SHOTS,
    max_seconds: float | None = None,
    method: Method = "auto",
    guide: "DecoderLike | None" = "auto",
    postselect: Any = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> FailureRate:
    """Estimate how often a decoder fails, even where no direct count could.

    Populations of failing shots are sampled at higher noise and annealed down to the model's own.
    Their spread gives the interval. The result depends on the seed alone, unless `max_seconds` or
    Ctrl-C cuts the run short.

    Args:
        model: A stim circuit, a detector error model or a `DecodingProblem`.
        decoder: A name such as "bposd:osd_order=60", a built decoder, a class or function that
            builds one from the problem, or a `sinter.Decoder`.
        relative_error: Stop once one standard error is this share of the rate.
        max_shots: Stop before about this many fault patterns have been tried.
        max_seconds: Stop after this time, with the populations that have finished.
        method: "annealing", "direct", or "auto" for whichever is cheaper.
        guide: A quicker decoder to do the annealing at high noise. It should fail on most of the
            shots that `decoder` fails on. "auto" gives one to map, fast and ml on large models, and
            None never does.
        postselect: Discard the shots that fire these detectors, and give the rate for each kept
            shot: "all", True or "marked" for those with a fourth coordinate, or a list or a mask.
        seed: The random seed.
        threads: How many populations run at once: by default one for each core. With an
            `executor`, the threads of each decoder: by default one.
        executor: Runs the populations, such as a process pool or Dask's `client.get_executor()`.

    Returns:
        The estimate. Look at its `reliable` before you quote it.

    Raises:
        InputError: If an argument is wrong, the model has no noise, or the decoder does not fit it.
        TooCostlyError: If the model is too large for the decoder, or post-selection keeps almost
            no shot.
        KeyboardInterrupt: On Ctrl-C. Its `estimate` holds the finished populations.

    >>> from tnbp import codes, noise
    >>> problem = noise.code_capacity(codes.repetition_code(9), 0.001)
    >>> f"{failure_rate(problem, 'matching').rate:.0e}"  # 126 ways to flip five bits
    '1e-13'
    """
    faults = PerWorker(faults_of, model, postselect)
    run = Run.of(
        faults, relative_error, max_shots, max_seconds, method, guide, seed, threads, executor
    )
    return run.estimate(DecoderSpec.of(decoder)).summary()


def failure_rates(
    model: Model,
    decoders: Decoders = ("map", "bposd", "matching"),
    *,
    relative_error: float = 0.1,
    max_shots: int = DEFAULT_MAX_SHOTS,
    max_seconds: float | None = None,
    method: Method = "auto",
    guide: "DecoderLike | None" = "auto",
    postselect: Any = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> FailureRates:
    """Run `failure_rate` for each decoder, and try each one's lightest failures on the others.

    Args:
        model: A stim circuit, a detector error model or a `DecodingProblem`.
        decoders: A list of what `failure_rate` takes, or a mapping from labels to those.
        relative_error: As for `failure_rate`.
        max_shots: For each decoder.
        max_seconds: For each decoder.
        method: As for `failure_rate`.
        guide: As for `failure_rate`.
        postselect: As for `failure_rate`.
        seed: The random seed.
        threads: As for `failure_rate`.
        executor: Runs the populations.

    Returns:
        The estimates, and the reason for each decoder that cannot run on this model.

    Raises:
        InputError: If an argument is wrong, or no decoder can run.
        KeyboardInterrupt: On Ctrl-C. Its `estimates` holds all that had finished.
    """
    faults = PerWorker(faults_of, model, postselect)
    run = Run.of(
        faults, relative_error, max_shots, max_seconds, method, guide, seed, threads, executor
    )
    specs = parse_decoders(decoders)
    estimates: dict[str, FailureRate] = {}
    built: dict[str, Decoder] = {}
    absent: dict[str, str] = {}
    for_commands: dict[str, str] = {}
    rates = FailureRates(decoders=estimates, absent=absent, _absent_for_commands=for_commands)
    for spec in specs:
        try:
            tally = run.estimate(spec)
            estimates[spec.label], built[spec.label] = tally.summary(), tally.setup.decoder
        except EstimateInterrupted as interruption:
            estimates[spec.label] = interruption.estimate
            interruption.estimates = rates
            raise
        except Exception as error:
            ours = isinstance(error, InputError | TooCostlyError)
            if len(specs) == 1 or not (ours or spec.is_foreign):
                raise
            absent[spec.label] = str(error) if ours else describe(error)
            for_commands[spec.label] = command_text(error) if ours else describe(error)
    if not estimates:
        python, flags = (
            "; ".join(f"{label}: {why}" for label, why in reasons.items())
            for reasons in (absent, for_commands)
        )
        raise advised(InputError, "no decoder can run on this model", python=python, flags=flags)
    problem = run.faults.get().problem
    for label, estimate in estimates.items():
        lightest = tuple(_tried_on(failure, built, problem) for failure in estimate.lightest)
        estimates[label] = replace(estimate, lightest=lightest)
    return rates


def _tried_on(
    failure: LightFailure, decoders: dict[str, Decoder], problem: DecodingProblem
) -> LightFailure:
    error = np.isin(np.arange(problem.num_mechanisms), failure.mechanisms).view(np.uint8)
    syndrome, flips = (m @ error & 1 for m in (problem.check_matrix, problem.observables))
    truth = flips[np.newaxis] if problem.num_observables else pack_rows(error[np.newaxis])
    right = (
        label
        for label, decoder in decoders.items()
        if not failed_shots(decoder.decode(syndrome), truth)[0]
    )
    return replace(failure, corrected_by=tuple(right))


@dataclass(frozen=True)
class Run:
    """The checked arguments."""

    faults: PerWorker[Faults]
    relative_error: float
    max_shots: int
    max_seconds: float
    method: Method
    guide: Any
    seed: int
    threads: int | None
    executor: Executor | None

    @classmethod
    def of(
        cls,
        faults: PerWorker[Faults],
        relative_error: float,
        max_shots: int,
        max_seconds: float | None,
        method: Method,
        guide: Any,
        seed: int,
        threads: int | None,
        executor: Executor | None,
    ) -> "Run":
        check_executor(executor)
        run = cls(
            faults,
            check_number(relative_error, "the relative error", minimum=1e-6, maximum=1),
            check_integer(max_shots, "max_shots", minimum=1),
            math.inf
            if max_seconds is None
            else check_number(max_seconds, "max_seconds", minimum=0),
            check_choice(method, "method", get_args(Method)),
            guide if guide is None or guide == "auto" else DecoderSpec.of(guide),
            check_integer(seed, "seed"),
            None if threads is None else resolve_threads(threads),
            executor,
        )
        run.faults.get()
        return run

    def estimate(self, spec: DecoderSpec, *, sum_faults: bool = False) -> Tally:
        """One decoder's trials. With `sum_faults` they also say which faults the failures have."""
        started, deadline = time.perf_counter(), time.time() + self.max_seconds
        faults = self.faults.get()
        # The pilot is one piece of work, so its decoders get all the threads.
        decoder = spec.build(faults.problem, threads=self.threads)
        guide_spec, guide = self._guide_for(decoder)
        counter = ShotCounter(StopSignal(deadline), self.max_shots)
        setup = Setup(faults, decoder, guide)
        cache, guide_cache = setup.caches(counter)
        pilot = Pilot(
            cache=cache,
            guide=guide_cache,
            insist=self.guide != "auto",
            method=self.method,
            relative_error=self.relative_error,
            max_shots=self.max_shots,
            rng=np.random.default_rng(batch_seed(self.seed, 0)),
        )
        tally = Tally(
            label=spec.label,
            guide_label=None if guide_spec is None else guide_spec.label,
            setup=setup,
            pilot=pilot,
            counter=counter,
            started=started,
        )
        try:
            with progress(f"{spec.label}: choosing the noise and the steps") as advance:
                counter.stop = StopSignal(deadline, on_shots=advance)
                plan = pilot.plan()
            tally.direct = isinstance(plan, Direct)
            self._run_trials(tally, plan, spec, guide_spec if pilot.guide else None, sum_faults)
        except StoppedError:
            pass
        except KeyboardInterrupt as interruption:
            raise EstimateInterrupted(tally) from interruption
        return tally

    def _guide_for(self, decoder: Decoder) -> tuple[DecoderSpec | None, Decoder | None]:
        faults = self.faults.get()
        if isinstance(self.guide, DecoderSpec):
            return self.guide, self.guide.build(faults.problem, threads=self.threads)
        if (
            self.guide == "auto"
            and faults.problem.num_observables
            and is_nearly_optimal(decoder)
            and faults.mean(_USUAL_START) > GUIDED_FAULTS
        ):
            for name in _GUIDES:
                try:
                    spec = DecoderSpec.parse(name)
                    return spec, spec.build(faults.problem, threads=self.threads)
                except InputError:  # the model does not decompose for matching
                    continue
        return None, None

    def _run_trials(
        self,
        tally: Tally,
        plan: Annealing | Direct,
        spec: DecoderSpec,
        guide: DecoderSpec | None,
        sum_faults: bool,
    ) -> None:
        """Add trials in the order of their seeds, until the error or a limit is reached."""
        executor, threads = self.executor, resolve_threads(self.threads)
        each = 1 if executor is None else self.threads or 1
        setup = PerWorker(_setup, self.faults, spec, guide, each)
        if executor is None and threads == 1:
            setup = PerWorker(lambda: tally.setup)
        expected = None if tally.direct else FEWEST_POPULATIONS * plan.shots
        doing = "sampling" if tally.direct else "annealing"
        with ExitStack() as stack:
            advance = stack.enter_context(progress(f"{spec.label}: {doing}", expected))
            stop = StopSignal(tally.counter.stop.deadline, on_shots=advance)
            if executor is None and threads > 1:
                executor = stack.enter_context(ThreadPoolExecutor(threads))
            stack.callback(stop.cancelled.set)
            trial = partial(run_trial, setup, PerWorker(_itself, plan), stop, sum_faults)
            outcomes = stack.enter_context(closing(run_batches(trial, self._seeds(), executor)))
            while tally.shots + plan.shots <= self.max_shots:
                if (outcome := next(outcomes)[1]) is None:
                    return
                tally.outcomes.append(outcome)
                advance(0 if outcome.counter.stop is stop else outcome.counter.shots)
                if tally.reached():
                    return

    def _seeds(self) -> Iterator[int]:
        return (batch_seed(self.seed, number) for number in count(1))


def faults_of(model: Model, postselect: Any) -> Faults:
    """The faults of a model, from the arguments of `failure_rate`."""
    problem = problem_of(model)
    require_noise(problem, "model")
    detectors, ranks = Postselection.parse(postselect, problem)
    if ranks and isinstance(postselect, str):
        raise InputError("a rare rate can post-select on detectors, but not on gap or confidence")
    if ranks and not len(detectors):
        raise advised(
            InputError,
            "no detector is marked for post-selection by a fourth coordinate",
            python='pass postselect="all", or the detectors\' numbers',
            flags="give --postselect all, or detectors such as 3,7-9",
        )
    return Faults(Noise(problem), detectors)


def _setup(
    faults: PerWorker[Faults], spec: DecoderSpec, guide: DecoderSpec | None, threads: int
) -> Setup:
    problem = faults.get().problem
    built = None if guide is None else guide.build(problem, threads=threads)
    return Setup(faults.get(), spec.build(problem, threads=threads), built)


def _itself(plan: Annealing | Direct) -> Annealing | Direct:
    return plan
