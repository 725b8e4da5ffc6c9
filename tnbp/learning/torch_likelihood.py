"""The exact likelihood of recorded shots as a differentiable torch function."""

import functools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tnbp.learning.likelihood import DenseLikelihood
from tnbp.learning.observations import read_observations
from tnbp.learning.torch_bp import to_numpy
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
    """``apply(priors, workers, shots)``, defined late because torch is optional."""
    torch = require("torch")

    class Slopes(torch.autograd.Function):  # type: ignore[name-defined]
        """A function of its own, because only `forward` sees the values under `torch.func`."""

        @staticmethod
        def forward(priors: Any, weights: Any, logs: Any, workers: Workers, shots: Any) -> Any:
            possible = to_numpy(logs) > -np.inf
            values, kept = to_numpy(priors).copy(), to_numpy(weights)[possible]
            slopes = workers.gradient(values, shots[possible], kept)
            return torch.as_tensor(slopes, device=weights.device)

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            pass

        @staticmethod
        def backward(context: Any, _: Any) -> None:
            raise RuntimeError("syndrome_log_likelihood has no second derivative")

        @staticmethod
        def vmap(info: Any, axes: Any, *arguments: Any) -> tuple[Any, int]:
            return _member_by_member(Slopes.apply, info.batch_size, axes, arguments)

    class LogLikelihood(torch.autograd.Function):  # type: ignore[name-defined]
        @staticmethod
        def forward(priors: Any, workers: Workers, shots: np.ndarray) -> Any:
            values = as_probabilities(to_numpy(priors).copy(), "priors")
            return torch.as_tensor(workers.logarithms(values, shots), device=priors.device)

        @staticmethod
        def setup_context(context: Any, inputs: Any, logs: Any) -> None:
            priors, *context.call = inputs
            context.save_for_backward(priors, logs)

        @staticmethod
        def backward(context: Any, weights: Any) -> tuple[Any, None, None]:
            priors, logs = context.saved_tensors
            return Slopes.apply(priors, weights, logs, *context.call), None, None

        @staticmethod
        def vmap(info: Any, axes: Any, *arguments: Any) -> tuple[Any, int]:
            return _member_by_member(LogLikelihood.apply, info.batch_size, axes, arguments)

    return LogLikelihood.apply


def _member_by_member(
    function: Callable[..., Any], count: int, axes: Any, arguments: tuple[Any, ...]
) -> tuple[Any, int]:
    """The rule for `torch.vmap` of a function that takes no batch."""
    pairs = list(zip(arguments, axes, strict=True))
    members = (
        [value if axis is None else value.select(axis, member) for value, axis in pairs]
        for member in range(count)
    )
    return require("torch").stack([function(*member) for member in members]), 0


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
    rows, shots = read_observations(problem, to_numpy(syndromes), to_numpy(observables))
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
    workers = Workers(known[rows.shape[0]], resolve_threads(threads))
    # Apple's devices have no float64.
    wide = (priors.cpu() if priors.device.type == "mps" else priors).double()
    return _differentiable()(wide, workers, shots)
