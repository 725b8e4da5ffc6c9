"""One syndrome under belief propagation: its beliefs at each iteration, and the exact ones."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.bp_osd.options import Method
from tnbp.engine.planning.limits import Limits, format_bytes
from tnbp.experiments.diagnostics import plots
from tnbp.experiments.diagnostics.cost import sweep_width_bound
from tnbp.experiments.diagnostics.report import listed
from tnbp.experiments.tables import Table, as_text
from tnbp.inference.marginals import marginals
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.progress import progress

MAX_ITERATIONS = 1000
TRACE_LIMITS = Limits(memory=2**30, flops=1e10)

_SHOWN = 8
_HOPELESS_WIDTH = 64  # no order is worth looking for past a sweep this wide


@dataclass(frozen=True, kw_only=True, eq=False)
class BeliefTrace:
    """The probability of each mechanism, given one syndrome.

    Attributes:
        fired: the detectors that fired.
        beliefs: (1 + iterations, mechanisms); row 0 holds the priors.
        converged: whether the last row's hard decision explains the syndrome. BP stops there.
        exact: the exact marginals, or None.
        why_not_exact: the cost that ruled them out, if they are None.
    """

    fired: np.ndarray
    beliefs: np.ndarray
    converged: bool
    exact: np.ndarray | None
    why_not_exact: str | None

    def __str__(self) -> str:
        return as_text(belief_page(self))

    def suspects(self, count: int = _SHOWN) -> np.ndarray:
        """The mechanisms with the highest belief at any iteration, or exact marginal.

        Args:
            count: How many.

        Returns:
            Their numbers, the most suspect first.
        """
        peaks = self.beliefs[1:].max(axis=0)
        if self.exact is not None:
            peaks = np.maximum(peaks, self.exact)
        return np.argsort(-peaks.round(6), kind="stable")[:count]

    def outcome(self) -> str:
        """What BP did.

        Returns:
            A sentence without its full stop.
        """
        done = len(self.beliefs) - 1
        if self.converged:
            return f"BP finds a valid error in iteration {done}"
        return f"BP finds no valid error in {done} iteration{'s' * (done > 1)}"

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values.

        Returns:
            What `tnbp inspect --json` prints under `trace`.
        """
        return {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(self).items()
        }

    def plot(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Save the suspects' beliefs by iteration, and their last ones beside the exact ones.

        Args:
            path: A .png, .pdf or .svg file.
            title: Put before the outcome in the heading.

        Raises:
            InputError: If the file has another extension, or cannot be written.
        """
        shown = self.suspects()
        heading = self.outcome() if title is None else f"{title}: {self.outcome()}"
        exact = None if self.exact is None else self.exact[shown]
        plots.plot_beliefs(path, shown, self.beliefs[:, shown], exact, heading)


def belief_page(trace: BeliefTrace) -> list[str | Table]:
    """The outcome, and for each suspect its prior, its first and last beliefs, and the truth."""
    sentences = f"Fired detectors: {listed(trace.fired) or 'none'}. {trace.outcome()}."
    if trace.why_not_exact is not None:
        sentences += f"\nNo exact marginals: {trace.why_not_exact}."
    last = len(trace.beliefs) - 1
    steps = sorted({min(step, last) for step in (1, 2, 3, max(1, last - 1), last)})
    columns = {"Prior": trace.beliefs[0]} | {f"BP {step}": trace.beliefs[step] for step in steps}
    if trace.exact is not None:
        columns["Exact"] = trace.exact
    rows = [
        [mechanism, *(f"{values[mechanism]:.3g}" for values in columns.values())]
        for mechanism in trace.suspects()
    ]
    return [sentences, Table(None, ["Mechanism", *columns], rows)]


def trace_beliefs(
    problem: DecodingProblem,
    syndrome: Any,
    *,
    method: Method = "sum-product",
    iterations: int = 30,
    limits: Limits = TRACE_LIMITS,
    **options: Any,
) -> BeliefTrace:
    """Follow `BpOsdDecoder(problem, osd=None, **options)`, and contract the same network exactly.

    Args:
        problem: The problem.
        syndrome: A zero or one for each detector.
        method: BP's rule: "sum-product" or "min-sum".
        iterations: The most to follow, up to 1,000.
        limits: On the exact contraction. Past them `exact` is None.
        **options: Further options of `BpOsdDecoder`.

    Returns:
        The beliefs after each iteration, and the exact marginals.

    Raises:
        InputError: If an argument is wrong, or no possible error has this syndrome.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 1, 1]], priors=0.1)
    >>> trace = trace_beliefs(problem, [1])
    >>> trace.beliefs[-1].round(3), trace.exact.round(3), trace.converged
    (array([0.256, 0.256, 0.256, 0.256]), array([0.256, 0.256, 0.256, 0.256]), False)
    """
    iterations = check_integer(iterations, "iterations", minimum=1, maximum=MAX_ITERATIONS)
    rows = []
    with progress("Following the beliefs", iterations) as advance:
        # The decoder itself, stopped ever later, so that the trace is what it really does.
        for last in range(1, iterations + 1):
            result = BpOsdDecoder(
                problem, method=method, iterations=last, osd=None, keep_llrs=True, **options
            ).decode(syndrome)
            rows.append(expit(-np.asarray(result.llrs, np.float64)[0]))
            advance()
            if result.feasible[0]:
                break
    exact, why_not_exact = None, None
    try:
        exact = _exact_marginals(problem, syndrome, limits)
    except TooCostlyError as error:
        why_not_exact = str(error)
    return BeliefTrace(
        fired=np.flatnonzero(syndrome),
        beliefs=np.vstack([problem.priors, *rows]),
        converged=bool(result.feasible[0]),
        exact=exact,
        why_not_exact=why_not_exact,
    )


def _exact_marginals(problem: DecodingProblem, syndrome: Any, limits: Limits) -> np.ndarray:
    if not BpOsdDecoder(problem, iterations=1, osd="zero").decode(syndrome).feasible[0]:
        raise InputError(_why_impossible(problem, syndrome))
    if (width := sweep_width_bound(problem.check_matrix)) > _HOPELESS_WIDTH:
        raise TooCostlyError(f"a sweep over this problem has tables of up to 2^{width} states")
    try:
        found = marginals(problem.network(syndrome), limits=limits)
    except TooCostlyError:
        costs = f"{format_bytes(limits.memory)} or {limits.flops:.0e} flops"
        raise TooCostlyError(f"their contraction takes over {costs}") from None
    return np.array([found[mechanism][1] for mechanism in range(problem.num_mechanisms)])


def _why_impossible(problem: DecodingProblem, syndrome: Any) -> str:
    uncertain = problem.with_priors(0.25)
    if not BpOsdDecoder(uncertain, iterations=1, osd="zero").decode(syndrome).feasible[0]:
        return "no error has this syndrome, so its mechanisms have no probabilities"
    fixed = " or ".join(str(prior) for prior in (0, 1) if (problem.priors == prior).any())
    return f"a prior of {fixed} rules out every error with this syndrome"
