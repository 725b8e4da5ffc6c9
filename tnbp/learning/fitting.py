"""Learning the priors of a decoding problem from recorded shots. Needs the torch extra."""

import functools
import math
import os
import warnings
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from tnbp.decoders.base import pack_syndromes
from tnbp.engine.parity.shots import distinct_rows, unpack_rows
from tnbp.learning.likelihood import Likelihood
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits, as_probabilities, check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.extras import require
from tnbp.support.files import atomic_write, check_writable
from tnbp.support.progress import progress
from tnbp.support.threads import resolve_threads

if TYPE_CHECKING:
    import torch

_ITERATIONS_PER_ROUND = 10
_SETTLED = 0.01  # nats over all shots in a round, far below the statistical error
_LARGEST_LOGIT = 35.0  # past it, a prior would round to 1

# A training loop asks for the same problem's likelihood at every step.
_likelihoods: weakref.WeakKeyDictionary[DecodingProblem, dict[int, Likelihood]]
_likelihoods = weakref.WeakKeyDictionary()


@functools.cache
def _differentiable() -> Callable[..., Any]:
    """``apply(priors, likelihood, shots, threads)``, defined late because torch is optional."""
    torch = require("torch")

    class LogLikelihood(torch.autograd.Function):  # type: ignore[name-defined]
        @staticmethod
        def forward(
            context: Any, priors: Any, likelihood: Likelihood, shots: np.ndarray, threads: int
        ) -> Any:
            values = as_probabilities(priors.detach().cpu().numpy().copy(), "priors")
            logs = likelihood.logarithms(values, shots, threads)
            context.call = likelihood, values, shots, logs > -np.inf, threads
            return torch.as_tensor(logs, device=priors.device)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, weights: Any) -> tuple[Any, None, None, None]:
            likelihood, values, shots, possible, threads = context.call
            kept = weights.cpu().numpy()[possible]
            slopes = likelihood.gradient(values, shots[possible], kept, threads)
            return torch.as_tensor(slopes, device=weights.device), None, None, None

    return LogLikelihood.apply


def _read_shots(
    problem: DecodingProblem, syndromes: Any, observables: Any
) -> tuple[scipy.sparse.csr_matrix, np.ndarray]:
    """The recorded rows of the problem, and their values in each shot."""
    if not isinstance(problem, DecodingProblem):
        raise InputError(f"problem must be a DecodingProblem, not {type(problem).__name__}")
    shots = unpack_rows(pack_syndromes(syndromes, problem.num_detectors), problem.num_detectors)
    if observables is None:
        return problem.check_matrix, shots
    flips, shape = as_bits(observables, "observables"), (len(shots), problem.num_observables)
    if flips.shape != shape:
        raise InputError(f"observables must have shape {shape}, not {flips.shape}")
    rows = scipy.sparse.vstack([problem.check_matrix, problem.observables], format="csr")
    return rows, np.hstack([shots, flips])


def syndrome_log_likelihood(
    problem: DecodingProblem,
    syndromes: Any,
    priors: Any = None,
    *,
    observables: Any = None,
    threads: int | None = None,
) -> "torch.Tensor":
    """ln P(syndrome) for each shot, exactly, as a float64 tensor differentiable in ``priors``.

    ``priors`` has one probability a mechanism, and defaults to the problem's. With the recorded
    ``observables``, it is ln P(syndrome, observables). A shot that cannot occur gets -inf, and
    adds nothing to a gradient.
    """
    torch = require("torch")
    rows, shots = _read_shots(problem, syndromes, observables)
    if not torch.is_tensor(priors):
        values = problem.priors if priors is None else as_probabilities(priors, "priors")
        priors = torch.tensor(values.copy())
    if priors.shape != (problem.num_mechanisms,):
        raise InputError(
            f"priors must have shape ({problem.num_mechanisms},), not {tuple(priors.shape)}"
        )
    known = _likelihoods.setdefault(problem, {})
    if rows.shape[0] not in known:
        known[rows.shape[0]] = Likelihood(rows, problem.num_detectors)
    return _differentiable()(priors.double(), known[rows.shape[0]], shots, resolve_threads(threads))


def _descend(loss: Callable[[Any], Any], logits: Any, curvatures: Any, iterations: int) -> Any:
    """L-BFGS from ``logits``, in units that even out the ``curvatures``."""
    torch = require("torch")
    shift = torch.zeros_like(logits, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [shift], max_iter=iterations, max_eval=5 * iterations, line_search_fn="strong_wolfe"
    )

    def evaluate() -> Any:
        optimiser.zero_grad()
        value = loss(logits + shift / curvatures.sqrt())
        value.backward()
        return value

    optimiser.step(evaluate)
    return logits + shift.detach() / curvatures.sqrt()


def _maximise(
    log_likelihood: Callable[[Any], Any],
    start: np.ndarray,
    shots: int,
    spread: float,
    iterations: int,
) -> np.ndarray:
    torch = require("torch")
    logits = origin = torch.logit(torch.tensor(start))

    def priors(logits: Any) -> Any:
        return logits.clamp(-10 * _LARGEST_LOGIT, _LARGEST_LOGIT).sigmoid()

    def loss(logits: Any) -> Any:
        return ((logits - origin) / spread).square().sum() / 2 - log_likelihood(priors(logits))

    reached = float(loss(logits))
    with progress("Fitting priors", iterations) as advance:
        for done in range(0, iterations, _ITERATIONS_PER_ROUND):
            # The curvature if the mechanisms themselves were seen. It follows the priors, which
            # may move by orders of magnitude, so the optimiser restarts in rounds.
            curvatures = shots * priors(logits) * priors(-logits) + spread**-2
            count = min(_ITERATIONS_PER_ROUND, iterations - done)
            logits = _descend(loss, logits, curvatures, count)
            before, reached = reached, float(loss(logits))
            advance(count)
            if before - reached < _SETTLED:
                break
        else:
            warnings.warn(
                f"the fit still gained {before - reached:.3g} nats in its last round: "
                "raise max_iterations",
                RuntimeWarning,
                stacklevel=3,
            )
    return priors(logits).numpy()


def fit_priors(
    problem: DecodingProblem,
    syndromes: Any,
    *,
    observables: Any = None,
    spread: float = 2.0,
    max_iterations: int = 200,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
) -> DecodingProblem:
    """The problem with the priors that best explain the shots. Priors of 0 and 1 stay as they are.

    Args:
        observables: the recorded flips, if known. Only they tell apart two mechanisms with the
            same detectors.
        spread: how far a logit is expected to be from the problem's, as a standard deviation. It
            settles what the shots leave open, and keeps a mechanism that none shows above 0.
        out: also write the fitted error model to this file.
    """
    torch = require("torch")
    rows, shots = _read_shots(problem, syndromes, observables)
    spread = check_number(spread, "spread", minimum=1e-6, maximum=1e6)
    max_iterations = check_integer(max_iterations, "max_iterations", minimum=1)
    threads = resolve_threads(threads)
    if out is not None:
        check_writable(out)
    if not len(shots):
        raise InputError("there are no shots to learn from")
    priors = problem.priors.copy()
    free = (priors > 0) & (priors < 1)
    distinct, places = distinct_rows(np.packbits(shots, axis=1))
    shots = shots[distinct] ^ (rows @ (priors == 1).astype(np.int64) % 2).astype(np.uint8)
    likelihood = Likelihood(rows[:, free], problem.num_detectors)
    impossible = (likelihood.logarithms(priors[free], shots, threads) == -math.inf)[places]
    if impossible.any():
        raise InputError(
            f"no error of the model explains shot {impossible.argmax()} ({impossible.sum()} such "
            "shots in all): add the mechanisms that are missing, or leave those shots out"
        )
    counts = torch.tensor(np.bincount(places), dtype=torch.float64)

    def log_likelihood(values: Any) -> Any:
        return _differentiable()(values, likelihood, shots, threads) @ counts

    if free.any():
        priors[free] = _maximise(log_likelihood, priors[free], len(places), spread, max_iterations)
    fitted = problem.with_priors(priors)
    if out is not None:
        with atomic_write(out) as file:
            file.write(f"{fitted.to_dem()}\n")
    return fitted
