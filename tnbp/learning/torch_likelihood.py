"""The exact likelihood of recorded shots as a differentiable torch function."""

import functools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.learning.likelihood import DenseLikelihood
from tnbp.learning.observations import read_observations
from tnbp.learning.workers import Workers
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import add_remedy
from tnbp.support.checks import as_probabilities
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.extras import require
from tnbp.support.threads import resolve_threads

if TYPE_CHECKING:
    import torch

_ADVICE = "learn from a smaller code, or use fit_priors with max_states"

# A training loop asks for the same problem's likelihood at every step.
_likelihoods: weakref.WeakKeyDictionary[DecodingProblem, dict[int, DenseLikelihood]]
_likelihoods = weakref.WeakKeyDictionary()


@functools.cache
def _differentiable() -> Callable[..., Any]:
    """``apply(priors, likelihood, shots, threads)``, defined late because torch is optional."""
    torch = require("torch")

    class LogLikelihood(torch.autograd.Function):  # type: ignore[name-defined]
        @staticmethod
        def forward(
            context: Any, priors: Any, likelihood: DenseLikelihood, shots: np.ndarray, threads: int
        ) -> Any:
            values = as_probabilities(priors.detach().cpu().numpy().copy(), "priors")
            logs = Workers(likelihood, threads).logarithms(values, shots)
            context.call = likelihood, values, shots, logs > -np.inf, threads
            return torch.as_tensor(logs, device=priors.device)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, weights: Any) -> tuple[Any, None, None, None]:
            likelihood, values, shots, possible, threads = context.call
            kept = weights.cpu().numpy()[possible]
            slopes = Workers(likelihood, threads).gradient(values, shots[possible], kept)
            return torch.as_tensor(slopes, device=weights.device), None, None, None

    return LogLikelihood.apply


def syndrome_log_likelihood(
    problem: DecodingProblem,
    syndromes: Any,
    priors: Any = None,
    *,
    observables: Any = None,
    threads: int | None = None,
) -> "torch.Tensor":
    """ln P(syndrome) for each shot, exactly, as a float64 tensor differentiable in ``priors``.

    Args:
        problem: The decoding problem. It must suit the exact sweep.
        syndromes: (shots, detectors) zeros and ones.
        priors: One probability a mechanism, as a tensor or an array. By default the problem's.
        observables: (shots, observables) recorded flips, for ln P(syndrome, observables).
        threads: ``None`` for all cores.

    Returns:
        One number a shot. A shot that cannot occur gets -inf, and adds nothing to a gradient.

    Raises:
        InputError: If an argument has the wrong shape or is out of range.
        TooCostlyError: If the gradient's tables would take over 4 GiB.
        ImportError: If torch is not installed.
    """
    torch = require("torch")
    rows, shots = read_observations(problem, syndromes, observables)
    if not torch.is_tensor(priors):
        values = problem.priors if priors is None else as_probabilities(priors, "priors")
        priors = torch.tensor(values.copy())
    if priors.shape != (problem.num_mechanisms,):
        raise InputError(
            f"priors must have shape ({problem.num_mechanisms},), not {tuple(priors.shape)}"
        )
    known = _likelihoods.setdefault(problem, {})
    if rows.shape[0] not in known:
        try:
            known[rows.shape[0]] = DenseLikelihood(rows, problem.num_detectors)
        except TooCostlyError as error:
            add_remedy(error, python=_ADVICE)
            raise
    return _differentiable()(priors.double(), known[rows.shape[0]], shots, resolve_threads(threads))
