"""What an inspection returns."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from tnbp.codes.tanner_absorbing import AbsorbingSet
from tnbp.experiments.diagnostics import report
from tnbp.experiments.diagnostics.cost import ExactCost
from tnbp.experiments.diagnostics.floor import ErrorFloor
from tnbp.experiments.tables import as_text
from tnbp.inference.analysis import ConvergenceConditions


@dataclass(frozen=True, kw_only=True, eq=False)
class Inspection:
    """The structure of a decoding problem, and what it means for BP and for exact decoding.

    `inspect_problem` returns it, and it prints as the report of `tnbp inspect`.

    Attributes:
        detectors: The number of detectors.
        mechanisms: The number of mechanisms.
        observables: The number of observables.
        rank: That of the check matrix over GF(2), or None if it was skipped.
        detector_degrees: {degree: how many detectors so many mechanisms flip}.
        mechanism_degrees: {degree: how many mechanisms flip so many detectors}.
        girth: The length of the Tanner graph's shortest cycle, or None if it has no cycle.
        cycles: {length: count} for the three shortest lengths, as far as the budget reached.
        absorbing_sets: All the connected ones of up to `searched_size` mechanisms. Each has its
            mechanisms as `bits`, and the number of detectors that they fire as `odd_checks`.
        searched_size: The largest size for which that search finished.
        error_floor: BP's `failures` on those sets and their parts, and their total `probability`,
            as the function `error_floor` gives them.
        convergence: The `dobrushin` and `spectral_radius` bounds of `convergence_conditions`, and
            whether they make BP's convergence `guaranteed`. None if it was skipped.
        exact_cost: What exact maximum-likelihood decoding takes: the `width`, which is log2 of the
            largest table, the `log2_updates` for one shot, and whether that is `affordable`.
        skipped: {attribute: reason} for what was past a limit, and so is None or cut short.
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

    def __str__(self) -> str:
        return as_text(report.page(self.to_dict()))

    def absorbing_classes(self) -> list[dict[str, Any]]:
        """Group the absorbing sets by their kind (a, b).

        Returns:
            For each kind its `size` a, its `odd_checks` b, its `count` and an `example`.
        """
        counts = Counter((len(found.bits), found.odd_checks) for found in self.absorbing_sets)
        firsts = {(len(bits), odd): bits for bits, odd in reversed(self.absorbing_sets)}
        return [
            {"size": size, "odd_checks": odd, "count": count, "example": firsts[size, odd]}
            for (size, odd), count in counts.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values, with counts and examples in place of the long lists.

        Returns:
            What `tnbp inspect --json` prints.
        """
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
