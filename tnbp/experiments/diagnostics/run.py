"""Everything that `tnbp inspect` reports about a decoding problem."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from tnbp.codes import gf2
from tnbp.codes.tanner import DEFAULT_BUDGET, count_cycles, girth
from tnbp.codes.tanner_absorbing import MAX_SIZE, AbsorbingSet, absorbing_sets
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.bp_osd.options import Method
from tnbp.experiments.diagnostics.cost import ExactCost, exact_cost
from tnbp.experiments.diagnostics.floor import ErrorFloor, error_floor
from tnbp.inference.analysis import ConvergenceConditions, convergence_conditions
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.progress import progress

Figure = TypeVar("Figure")

_CYCLE_LENGTHS = 3
_PARTS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Inspection:
    """The structure of a decoding problem, and what it means for BP and for exact decoding.

    Attributes:
        detector_degrees, mechanism_degrees: {degree: how many have it}.
        girth: None if the Tanner graph has no cycle.
        cycles: {length: count} for the three shortest lengths, as far as the budget reached.
        absorbing_sets: all the connected ones of up to `searched_size` mechanisms.
        skipped: {part: reason} for what was past a limit, and so is None or cut short.
    """

    detectors: int
    mechanisms: int
    observables: int
    rank: int | None
    detector_degrees: dict[int, int]
    mechanism_degrees: dict[int, int]
    girth: int | None
    cycles: dict[int, int]
    absorbing_sets: list[AbsorbingSet]
    searched_size: int
    error_floor: ErrorFloor
    convergence: ConvergenceConditions | None
    exact_cost: ExactCost
    skipped: dict[str, str]

    def absorbing_classes(self) -> list[dict[str, Any]]:
        """For each kind (a, b) of absorbing set: a, b, how many there are, and the first."""
        counts = Counter((len(found.bits), found.odd_checks) for found in self.absorbing_sets)
        firsts = {(len(bits), odd): bits for bits, odd in reversed(self.absorbing_sets)}
        return [
            {"size": size, "odd_checks": odd, "count": count, "example": firsts[size, odd]}
            for (size, odd), count in counts.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with counts and examples in place of the long lists."""
        floor, conditions = self.error_floor, self.convergence
        return {
            **vars(self),
            "absorbing_sets": self.absorbing_classes(),
            "error_floor": {
                **vars(floor),
                "failures": len(floor.failures),
                "likeliest_failure": floor.failures[0] if floor.failures else None,
            },
            "convergence": conditions and {**vars(conditions), "guaranteed": conditions.guaranteed},
            "exact_cost": asdict(self.exact_cost),
        }


def inspect_problem(
    problem: DecodingProblem,
    *,
    max_set_size: int = 6,
    budget: int = DEFAULT_BUDGET,
    method: Method = "sum-product",
    **options: Any,
) -> Inspection:
    """Diagnose a problem. `method` and `options` set up the BP that the error floor is for.

    Each search for cycles or absorbing sets gets `budget` steps. A part that is past a limit is
    named in `skipped`, and the rest is still done.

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
                skipped[part] = str(error)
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
