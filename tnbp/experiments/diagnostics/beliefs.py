"""One syndrome under belief propagation: its beliefs at each iteration, and the exact ones."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.bp_osd.options import Method
from tnbp.engine.planning.limits import Limits
from tnbp.experiments.diagnostics.cost import sweep_width_bound
from tnbp.inference.marginals import marginals
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.plotting import figure, plain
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

    def suspects(self, count: int = _SHOWN) -> np.ndarray:
        """The mechanisms with the highest belief at any iteration, or exact marginal."""
        peaks = self.beliefs[1:].max(axis=0)
        if self.exact is not None:
            peaks = np.maximum(peaks, self.exact)
        return np.argsort(-peaks.round(6), kind="stable")[:count]

    def outcome(self) -> str:
        """What BP did, in words."""
        done = len(self.beliefs) - 1
        if self.converged:
            return f"BP finds a valid error in iteration {done}"
        return f"BP finds no valid error in {done} iteration{'s' * (done > 1)}"

    def plot(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Save the suspects' beliefs by iteration, and their last ones beside the exact ones."""
        shown = self.suspects()
        colours = [f"C{place}" for place in range(len(shown))]
        with figure(path, size=(9, 4)) as canvas:
            history, last = canvas.subplots(1, 2, sharey=True, width_ratios=[3, 2])
            for place, mechanism in enumerate(shown):
                # Ever thinner lines, so that equal beliefs all stay in view.
                width = max(1.0, 6.0 * 0.65**place)
                history.plot(self.beliefs[:, mechanism], color=colours[place], linewidth=width)
            history.set(xlabel="Iteration", ylabel="Probability of the mechanism", ylim=(0, 1.03))
            history.locator_params(axis="x", integer=True)
            labels = [str(mechanism) for mechanism in shown]
            last.bar(labels, self.beliefs[-1, shown], color=colours, label="BP, last iteration")
            if self.exact is not None:
                last.plot(labels, self.exact[shown], "kD", markersize=5, label="Exact marginal")
            last.set(xlabel="Mechanism")
            last.tick_params(axis="x", labelrotation=45 if max(shown, default=0) > 999 else 0)
            history.axhline(0.5, color="black", linestyle=":", linewidth=1)
            last.axhline(0.5, color="black", linestyle=":", linewidth=1, label="Hard decision")
            canvas.legend(*last.get_legend_handles_labels(), loc="outside lower center", ncols=3)
            canvas.suptitle(
                self.outcome() if title is None else f"{plain(title)}: {self.outcome()}"
            )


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
        raise InputError("no error has this syndrome, so its mechanisms have no probabilities")
    if (width := sweep_width_bound(problem.check_matrix)) > _HOPELESS_WIDTH:
        raise TooCostlyError(f"a sweep over this problem has tables of up to 2^{width} states")
    found = marginals(problem.network(syndrome), limits=limits)
    return np.array([found[mechanism][1] for mechanism in range(problem.num_mechanisms)])
