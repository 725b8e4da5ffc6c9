"""Everything that `tnbp inspect` reports about a decoding problem."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from tnbp.codes import gf2
from tnbp.codes.tanner import DEFAULT_BUDGET, count_cycles, girth
from tnbp.codes.tanner_absorbing import MAX_SIZE, AbsorbingSet, absorbing_sets
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.bp_osd.options import Method
from tnbp.experiments.diagnostics.cost import exact_cost
from tnbp.experiments.diagnostics.floor import error_floor
from tnbp.experiments.diagnostics.result import Inspection
from tnbp.inference.analysis import convergence_conditions
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import cause_of
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

Figure = TypeVar("Figure")

_CYCLE_LENGTHS = 3
_PARTS = 6


def inspect_problem(
    problem: DecodingProblem,
    *,
    max_set_size: int = 6,
    budget: int = DEFAULT_BUDGET,
    method: Method = "sum-product",
    **options: Any,
) -> Inspection:
    """Diagnose a problem: its cycles, its absorbing sets, BP's error floor and the exact cost.

    Args:
        problem: The problem.
        max_set_size: The largest absorbing sets to look for, at most 16.
        budget: The steps that each search for cycles or absorbing sets may take.
        method: The rule of the BP that the error floor is for: "sum-product" or "min-sum".
        **options: Further options of `BpOsdDecoder` for that BP.

    Returns:
        The findings. A part that is past a limit is named in `skipped`, and the rest is still done.

    Raises:
        InputError: If an argument or an option is wrong.

    >>> from tnbp import codes, noise
    >>> found = inspect_problem(noise.code_capacity(codes.toric_code(5), 0.01), max_set_size=4)
    >>> found.rank, found.girth, len(found.absorbing_sets)
    (24, 8, 25)
    """
    BpOsdDecoder(problem, osd=None, method=method, **options)  # refuse bad options before the work
    max_set_size = check_integer(max_set_size, "max_set_size", maximum=MAX_SIZE)
    checks, skipped = problem.check_matrix, dict[str, str]()
    with progress("Inspecting", _PARTS) as advance:

        def attempt(part: str, compute: Callable[[], Figure]) -> Figure | None:
            try:
                return compute()
            except TooCostlyError as error:
                skipped[part] = cause_of(error)  # its advice is for other callers
                return None
            finally:
                advance()

        rank = attempt("rank", lambda: gf2.rank(checks))
        shortest, cycles = girth(checks), dict[int, int]()
        attempt("cycles", lambda: _add_cycles(cycles, checks, shortest, budget))
        by_size: list[list[AbsorbingSet]] = [[]]
        attempt("absorbing_sets", lambda: _add_sets(by_size, checks, max_set_size, budget))
        floor = error_floor(problem, by_size[-1], method=method, **options)
        advance()
        quiet = np.zeros(problem.num_detectors, np.uint8)
        conditions = attempt("convergence", lambda: convergence_conditions(problem.network(quiet)))
        cost = exact_cost(problem)
    return Inspection(
        detectors=problem.num_detectors,
        mechanisms=problem.num_mechanisms,
        observables=problem.num_observables,
        rank=rank,
        detector_degrees=_histogram(checks.getnnz(axis=1)),
        mechanism_degrees=_histogram(checks.getnnz(axis=0)),
        girth=shortest,
        cycles=cycles,
        absorbing_sets=by_size[-1],
        searched_size=len(by_size) - 1,
        error_floor=floor,
        convergence=conditions,
        exact_cost=cost,
        skipped=skipped,
    )


def _add_cycles(cycles: dict[int, int], checks: Any, shortest: int | None, budget: int) -> None:
    if shortest is not None:
        for length in range(shortest, shortest + 2 * _CYCLE_LENGTHS, 2):
            cycles[length] = count_cycles(checks, length, budget=budget)


def _add_sets(by_size: list[list[AbsorbingSet]], checks: Any, largest: int, budget: int) -> None:
    for size in range(1, largest + 1):
        by_size.append(absorbing_sets(checks, size, budget=budget))


def _histogram(values: np.ndarray) -> dict[int, int]:
    return dict(sorted(Counter(values.tolist()).items()))
