"""Learning the priors of a decoding problem from recorded shots."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from tnbp.learning.training import FitOptions, Training
from tnbp.problems.problem import DecodingProblem
from tnbp.support.files import atomic_write, check_writable


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C during a fit.

    Args:
        problem: The best model so far.

    Attributes:
        problem: The best model so far.
    """

    def __init__(self, problem: DecodingProblem) -> None:
        super().__init__()
        self.problem = problem


def train_and_write(
    training: Training,
    out: str | os.PathLike[str] | None,
    model_of: Callable[[DecodingProblem], object],
) -> None:
    """Run a fit, and write its best model to `out` even if Ctrl-C ends it."""

    def write_best() -> None:
        if out is not None:
            text = f"{model_of(training.fit.problem)}\n"
            with atomic_write(out) as file:
                file.write(text)

    try:
        training.run()
    except KeyboardInterrupt as interruption:
        write_best()
        raise FitInterrupted(training.fit.problem) from interruption
    write_best()


def fit_priors(
    problem: DecodingProblem,
    syndromes: Any,
    *,
    observables: Any = None,
    max_states: int | None = None,
    tie_rounds: bool = False,
    holdout: float = 0.1,
    spread: float = 2.0,
    max_iterations: int = 200,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> DecodingProblem:
    """The problem with the priors that best explain recorded shots.

    The fit climbs the likelihood from the problem's priors. Priors of 0 and 1 stay as they are.
    The result does not depend on `threads` or `executor`.

    Args:
        problem: The mechanisms, with a first guess at their priors.
        syndromes: (shots, detectors) zeros and ones.
        observables: (shots, observables) recorded flips, if known. Only they tell apart two
            mechanisms with the same detectors.
        max_states: ``None`` for the exact likelihood, which suits narrow problems only. With a
            number, a wide problem is fitted through the pruned sweep, which keeps so many states.
        tie_rounds: Give one prior to mechanisms that differ only by a shift in time. Those that
            the model marks as different, near the first and the last round, keep their own.
        holdout: The share of the shots that is not trained on, and that stops the fit once their
            likelihood no longer rises. With 0, or under 20 such shots, it runs to the maximum.
        spread: How far each ln(p/(1-p)) is expected to be from the problem's, as a standard
            deviation. It settles what the shots leave open, and keeps every prior above 0.
        max_iterations: The most passes over the shots. A fit that they cut short gives a warning.
        seed: Chooses the held-out shots and the batches.
        out: Also write the fitted model to this file, with one line a mechanism. `fit_model`
            keeps the original's lines instead.
        threads: ``None`` for all cores.
        executor: Run the sweeps on this executor, such as a process pool or a Dask cluster.

    Returns:
        The same mechanisms with the fitted priors, for any decoder.

    Raises:
        InputError: If an argument is wrong, or no error of the model explains some shot.
        TooCostlyError: If the problem is too wide to fit without `max_states`.
        KeyboardInterrupt: On Ctrl-C. Once the passes have begun, it has the best model so far as
            its attribute ``problem``, and `out` is written first.
    """
    if out is not None:
        check_writable(out)
    options = FitOptions(
        max_states=max_states,
        tie_rounds=tie_rounds,
        holdout=holdout,
        spread=spread,
        max_iterations=max_iterations,
        seed=seed,
        threads=threads,
        executor=executor,
    )
    training = Training(problem, syndromes, observables, options)
    train_and_write(training, out, DecodingProblem.to_dem)
    if training.fit.ending == "max_iterations":
        message = f"the fit was still improving after pass {max_iterations}: raise max_iterations"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return training.fit.problem
