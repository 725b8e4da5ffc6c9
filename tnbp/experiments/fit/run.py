"""Fitting a model, and gathering the evidence for it."""

import os
from dataclasses import fields
from typing import Any

from tnbp.experiments.fit.result import HeldOutLikelihood, ModelFit
from tnbp.experiments.models import Model, problem_of
from tnbp.learning.fitting import FitInterrupted, train_and_write
from tnbp.learning.held_out import paired_gain
from tnbp.learning.training import Fit, FitOptions, Training
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_choice
from tnbp.support.files import check_writable


class ModelFitInterrupted(FitInterrupted):
    """Ctrl-C during `fit_model`. `fit` describes the best model so far."""

    def __init__(self, fit: ModelFit) -> None:
        super().__init__(fit.problem)
        self.fit = fit


def fit_model(
    model: Model,
    syndromes: Any,
    *,
    observables: Any = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> ModelFit:
    """`fit_priors` with a report: the held-out likelihood, and the detectors' rates.

    Args:
        model: A stim circuit, a stim detector error model or a `DecodingProblem`.
        syndromes: (shots, detectors) zeros and ones.
        observables: (shots, observables) recorded flips, if known.
        out: Also write the fitted model to this file.
        **options: The other keywords of `fit_priors`.

    Returns:
        The fitted problem and the report.

    Raises:
        InputError: If an argument is wrong, or no error of the model explains some shot.
        TooCostlyError: If the problem is too wide to fit without `max_states`.
        KeyboardInterrupt: On Ctrl-C. Once the passes have begun, it has the report so far as its
            attribute ``fit``, and `out` is written first.
    """
    for name in options:
        check_choice(name, "an option of fit_model", [field.name for field in fields(FitOptions)])
    if out is not None:
        check_writable(out)
    problem, settings = problem_of(model), FitOptions(**options).checked()
    training = Training(problem, syndromes, observables, settings)
    try:
        train_and_write(training, out, DecodingProblem.source_dem)
    except FitInterrupted as interruption:
        raise ModelFitInterrupted(_describe(problem, training, settings)) from interruption
    return _describe(problem, training, settings)


def _describe(original: DecodingProblem, training: Training, settings: FitOptions) -> ModelFit:
    fit = training.fit
    return ModelFit(
        problem=fit.problem,
        shots=len(training.shots),
        parameters=fit.parameters,
        max_states=None if fit.is_exact else settings.max_states,
        passes=fit.passes,
        kept_pass=fit.kept_pass,
        ending=fit.ending,
        held_out=_held_out(fit) if len(fit.held_out) else None,
        observed_rates=training.shots[:, : original.num_detectors].mean(axis=0),
        rates_before=original.detector_rates(),
        rates_after=fit.problem.detector_rates(),
    )


def _held_out(fit: Fit) -> HeldOutLikelihood:
    return HeldOutLikelihood(
        shots=len(fit.held_out),
        before=float(fit.before.mean()),
        after=float(fit.after.mean()),
        standard_error=paired_gain(fit.after, fit.before)[1],
        history=fit.history,
    )
