"""What it costs to decode a problem exactly."""

import math
from dataclasses import dataclass

import scipy.sparse

from tnbp.decoders.ml.decoder import MlDecoder
from tnbp.engine.planning.row_order import candidate_orders, open_counts
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import TooCostlyError


@dataclass(frozen=True, kw_only=True)
class ExactCost:
    """One sweep over the whole problem, with the observables left open.

    Attributes:
        width: log2 of the largest table.
        log2_updates: log2 of the table entries updated for one shot, at most.
        affordable: whether `MlDecoder` takes the problem unpruned. If not, `width` is an upper
            bound from a quick order.
    """

    width: int
    log2_updates: float
    affordable: bool


def exact_cost(problem: DecodingProblem) -> ExactCost:
    """The width and cost of exact maximum-likelihood decoding."""
    try:
        width = MlDecoder(problem).width
    except TooCostlyError:
        width = None
    affordable = width is not None
    if width is None:
        width = sweep_width_bound(problem.check_matrix) + problem.num_observables
    updates = width + math.log2(max(problem.num_mechanisms, 1))
    return ExactCost(width=width, log2_updates=updates, affordable=affordable)


def sweep_width_bound(checks: scipy.sparse.csr_matrix) -> int:
    """The most detectors open at once, in the best of a few quick orders."""
    return min(int(open_counts(checks, rows).max(initial=0)) for rows in candidate_orders(checks))
