"""The options of BP and OSD: their validation, and the form in which kernels take them."""

from typing import Any, Literal

import numpy as np

from tnbp.codes import gf2
from tnbp.engine.parity.beliefs import bp_kernel, osd_kernel
from tnbp.engine.parity.columns import Presumption
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.gf2_kernel import check_basis_size, index_arrays

Method = Literal["min-sum", "sum-product"]
Search = Literal["zero", "exhaustive", "sweep"]
Cost = Literal["likelihood", "hamming", "log-probability"]

COSTS = ("likelihood", "hamming", "log-probability")
MAX_CANDIDATES = 2**24

_SEARCHES = {
    "zero": osd_kernel.ZERO,
    "exhaustive": osd_kernel.EXHAUSTIVE,
    "sweep": osd_kernel.SWEEP,
}


def bp_settings(
    method: str, scaling: Any, damping: float, schedule: str, iterations: int, report_all: bool
) -> bp_kernel.BpSettings:
    """Validated options of belief propagation."""
    check_choice(method, "method", ("min-sum", "sum-product"))
    check_choice(schedule, "schedule", ("parallel", "serial"))
    adaptive = isinstance(scaling, str) and scaling == "adaptive"
    if not adaptive and (isinstance(scaling, str) or not 0 < check_number(scaling, "scaling") <= 1):
        raise InputError(
            f"scaling must be above 0 and at most 1, or 'adaptive' for 1 - 2^-t, not {scaling!r}"
        )
    if not 0 <= check_number(damping, "damping") < 1:
        raise InputError(f"damping must be at least 0 and below 1, not {damping}")
    return bp_kernel.BpSettings(
        sum_product=method == "sum-product",
        serial=schedule == "serial",
        adaptive=adaptive,
        scaling=1.0 if adaptive else float(scaling),
        damping=float(damping),
        iterations=check_integer(iterations, "iterations", minimum=1, maximum=10**9),
        report_all=report_all,
    )


def osd_settings(
    problem: DecodingProblem, osd: str | None, order: int
) -> osd_kernel.OsdSettings | None:
    """Validated options of OSD, with the order clamped to the mechanisms outside a basis."""
    check_choice(osd, "osd", (*_SEARCHES, None))
    order = check_integer(order, "osd_order")
    if osd is None:
        return None
    check_basis_size(problem.num_detectors)
    search = osd_kernel.ZERO if (osd, order) == ("exhaustive", 0) else _SEARCHES[osd]
    if search == osd_kernel.ZERO:
        order, rank = 0, problem.num_detectors
    else:
        rank = gf2.rank(problem.check_matrix)
        order = min(order, problem.num_mechanisms - rank)
    if count_candidates(search, order) > MAX_CANDIDATES:
        count = f"2^{order}" if osd == "exhaustive" else f"{count_candidates(search, order):,}"
        raise advised(
            TooCostlyError,
            f"{osd} OSD of order {order} tries {count} candidates a shot, and the limit is "
            f"{MAX_CANDIDATES:,}",
            python="try osd='sweep' with an osd_order of 10 to 100",
            flags="use bposd with --osd-order 10 to 100",
        )
    columns = index_arrays(problem.check_matrix.tocsc())
    return osd_kernel.OsdSettings(search, order, rank, *columns)


def candidate_costs(presumption: Presumption, cost: str) -> np.ndarray:
    """What OSD pays to put each mechanism in its less likely state: infinity if it cannot."""
    if cost == "likelihood":
        return presumption.weights
    if cost == "hamming":
        return np.where(presumption.probabilities > 0, 1.0, np.inf)
    with np.errstate(divide="ignore"):
        return -np.log(presumption.probabilities)


def count_candidates(search: int, order: int) -> int:
    """The candidates that a search builds from `order` suspects."""
    return 2**order if search == osd_kernel.EXHAUSTIVE else order * (order - 1) // 2
