"""What an inspection returns."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from tnbp.codes.tanner_absorbing import AbsorbingSet
from tnbp.experiments.diagnostics.cost import ExactCost
from tnbp.experiments.diagnostics.floor import ErrorFloor
from tnbp.inference.analysis import ConvergenceConditions


@dataclass(frozen=True, kw_only=True, eq=False)
class Inspection:
    """The structure of a decoding problem, and what it means for BP and for exact decoding.

    Attributes:
        detectors: How many the problem has.
        mechanisms: Likewise.
        observables: Likewise.
        rank: Of the check matrix, over GF(2).
        detector_degrees: {degree: how many detectors have it}.
        mechanism_degrees: The same for the mechanisms.
        girth: The length of the Tanner graph's shortest cycle, or None if it has no cycle.
        cycles: {length: count} for the three shortest lengths, as far as the budget reached.
        absorbing_sets: All the connected ones of up to `searched_size` mechanisms.
        searched_size: The largest size for which that search finished.
        error_floor: BP's failures on those sets and their parts.
        convergence: Whether BP is sure to converge.
        exact_cost: What exact maximum-likelihood decoding would take.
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
