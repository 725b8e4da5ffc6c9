"""One fit, from validated options to the model that it keeps."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import logit

from tnbp.engine.parity.columns import Presumption
from tnbp.learning.ascent import Objective, ascend
from tnbp.learning.held_out import Referee, split_shots
from tnbp.learning.likelihood import plan_likelihood
from tnbp.learning.observations import read_observations
from tnbp.learning.start import leave_plateau, raise_to_scale, tied_across_rounds
from tnbp.learning.workers import Workers
from tnbp.problems.problem import DecodingProblem, require_noise
from tnbp.support.checks import check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.executors import check_executor
from tnbp.support.threads import resolve_threads

_SETTLED = 1e-3  # nats over all shots in a pass, far below the statistical error
_OPEN_MINDED = 1.0  # a smaller spread says that the given priors are trusted as a start
_SETTLED_PASSES = 3  # in a row, since momentum passes through points of no gain

Ending = Literal["held-out", "converged", "max_iterations", "interrupted"]


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The settings of `fit_priors`, which describes them."""

    max_states: int | None = None
    tie_rounds: bool = False
    holdout: float = 0.1
    spread: float = 2.0
    max_iterations: int = 200
    seed: int = 0
    threads: int | None = None
    executor: Executor | None = None

    def checked(self) -> "FitOptions":
        """The same options as plain numbers, or an `InputError`."""
        check_executor(self.executor)
        states = self.max_states
        return replace(
            self,
            max_states=None if states is None else check_integer(states, "max_states", minimum=1),
            holdout=check_number(self.holdout, "holdout", minimum=0, maximum=0.9),
            spread=check_number(self.spread, "spread", minimum=1e-6, maximum=1e6),
            max_iterations=check_integer(self.max_iterations, "max_iterations", minimum=1),
            seed=check_integer(self.seed, "seed"),
            threads=resolve_threads(self.threads),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The best model of a fit so far.

    Attributes:
        problem: the problem with its priors.
        parameters: the number of priors that were free to differ.
        is_exact: False if the likelihood came from the pruned sweep.
        held_out: the numbers of the shots that were not trained on.
        before: ln P of each of those shots under the original priors.
        after: the same under the kept ones.
        history: the mean held-out ln P after each pass.
        passes: the passes that were finished.
        kept_pass: the one whose model is kept, or 0 for the start.
        ending: why the fit ended.
    """

    problem: DecodingProblem
    parameters: int
    is_exact: bool
    held_out: np.ndarray
    before: np.ndarray
    after: np.ndarray
    history: tuple[float, ...] = ()
    passes: int = 0
    kept_pass: int = 0
    ending: Ending = "interrupted"


class Training:
    """Setting up checks the input. `fit` is then kept up to date, also if `run` is interrupted."""

    def __init__(
        self, problem: DecodingProblem, syndromes: Any, observables: Any, options: FitOptions
    ) -> None:
        rows, self.shots = read_observations(problem, syndromes, observables)
        self._problem, self._options = problem, (options := options.checked())
        if not len(self.shots):
            raise InputError("there are no shots to learn from")
        is_uncertain = (problem.priors > 0) & (problem.priors < 1)
        self._free = is_uncertain & (rows.getnnz(axis=0) > 0)
        certain = Presumption(np.where(is_uncertain, 0, problem.priors))
        departures, rows = self.shots ^ certain.parities(rows), rows[:, self._free]
        likelihood = plan_likelihood(rows, problem.num_detectors, options.max_states)
        self._workers = Workers(likelihood, resolve_threads(options.threads), options.executor)
        self._refuse_impossible(departures)

        self._random = np.random.default_rng(options.seed)
        training, held_out = split_shots(len(departures), options.holdout, self._random)
        self._training, self._held_out = departures[training], departures[held_out]
        given = problem.priors[self._free]
        ties = tied_across_rounds(problem) if options.tie_rounds else np.arange(len(self._free))
        groups = np.unique(ties[self._free], return_inverse=True)[1]
        start = given
        if options.spread >= _OPEN_MINDED and len(given):
            start = leave_plateau(rows, raise_to_scale(rows, given, self._training), self._training)
        centres = logit(np.bincount(groups, start) / np.bincount(groups))
        self._objective = Objective(self._workers.gradient, groups, centres, options.spread)
        before = self._workers.logarithms(given, self._held_out)
        self.fit = Fit(
            problem=problem,
            parameters=len(centres),
            is_exact=likelihood.is_exact,
            held_out=held_out,
            before=before,
            after=before,
        )
        if not np.allclose(start := self._objective.priors(centres), given, rtol=1e-9, atol=0):
            self._keep(start, self._workers.logarithms(start, self._held_out))

    def _refuse_impossible(self, shots: np.ndarray) -> None:
        impossible = ~self._workers.possible(shots)
        if impossible.any():
            require_noise(self._problem)
            raise InputError(
                f"no error of the model explains shot {impossible.argmax()} ({impossible.sum()} "
                "such shots in all): add the mechanisms that are missing, or leave those shots out"
            )

    def _keep(self, free_priors: np.ndarray, logs: np.ndarray) -> None:
        priors = self._problem.priors.copy()
        priors[self._free] = free_priors
        fitted = self._problem.with_priors(priors)
        self.fit = replace(self.fit, problem=fitted, after=logs, kept_pass=self.fit.passes)

    def run(self) -> None:
        """Make passes over the shots until there is a reason to stop."""
        ending = self._make_passes() if self._free.any() else "converged"
        self.fit = replace(self.fit, ending=ending)

    def _make_passes(self) -> Ending:
        passes = ascend(self._objective, self._training, self._random)
        referee, settled = Referee(self.fit.after), 0
        for number in range(1, self._options.max_iterations + 1):
            with self._workers.one_bar(f"Fitting priors, pass {number}", len(self.shots)):
                logits, gain = next(passes)
                priors = self._objective.priors(logits)
                logs = self._workers.logarithms(priors, self._held_out)
            history = (*self.fit.history, float(logs.mean())) if len(logs) else ()
            self.fit = replace(self.fit, passes=number, history=history)
            if not len(logs) or referee.accepts(logs):
                self._keep(priors, logs)
            settled = settled + 1 if gain < _SETTLED else 0
            if settled == _SETTLED_PASSES:
                return "converged"
            if referee.has_seen_enough:
                return "held-out"
        return "max_iterations"
