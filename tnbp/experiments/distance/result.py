"""The outcome of a search for the distance."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tnbp.experiments.distance.report import distance_page
from tnbp.experiments.tables import as_text
from tnbp.problems.gates import Fault, circuit_faults, circuit_of
from tnbp.problems.mechanisms import rows_of_columns
from tnbp.problems.problem import DecodingProblem


@dataclass(frozen=True, eq=False)
class DistanceBounds:
    """What `distance_bounds` found. Printing it shows the witness.

    Attributes:
        lower: It is proved that no undetected logical error is lighter.
        upper: The weight of the witness.
        witness: An undetected logical error, in rising order: mechanisms of `problem`, or a code's
            bits or qubits.
        errors: For a CSS code, "x" or "z": the Pauli that the witness applies. Otherwise None.
        x: For a CSS code, the bounds and the witness for X errors alone. Otherwise None.
        z: The same for Z errors.
        problem: The source's problem, or None for a code.
        interrupted: Whether Ctrl-C ended the search.
    """

    lower: int
    upper: int
    witness: np.ndarray
    errors: str | None = None
    x: DistanceBounds | None = field(default=None, repr=False)
    z: DistanceBounds | None = field(default=None, repr=False)
    problem: DecodingProblem | None = field(default=None, repr=False)
    interrupted: bool = field(default=False, repr=False)

    @property
    def exact(self) -> bool:
        """Whether the bounds meet, so that the distance is proved."""
        return self.lower == self.upper

    @property
    def operator(self) -> str | None:
        """For a CSS code, the witness as `stim.PauliString` reads it, such as "X0*X3*X6"."""
        if self.errors is None:
            return None
        return "*".join(f"{self.errors.upper()}{qubit}" for qubit in self.witness.tolist())

    @cached_property
    def faults(self) -> list[Fault | None] | None:
        """For a circuit, the likeliest fault behind each mechanism of the witness.

        Each has a `gate`, `qubits`, a `pauli` or a flipped `measurement`, a `tick`, a `tag` and a
        `probability`. It is None where stim names no fault, as for a gauge detector's random bit.
        """
        if self.problem is None or circuit_of(self.problem) is None:
            return None
        return [
            min(faults, key=lambda f: (-f.probability, f.pauli.count("*")), default=None)
            for faults in circuit_faults(self.problem, self.witness)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The result for JSON.

        Returns:
            `lower`, `upper`, `exact`, `interrupted` and `witness`. A CSS code adds `operator`, `x`
            and `z`. A model adds `mechanisms`, each with `detectors`, `observables` and `fault`.
        """
        report = {
            "lower": self.lower,
            "upper": self.upper,
            "exact": self.exact,
            "interrupted": self.interrupted,
            "witness": self.witness.tolist(),
        }
        if self.errors is not None:
            kinds = {"x": self.x, "z": self.z}
            report["operator"] = self.operator
            report |= {kind: each.to_dict() for kind, each in kinds.items() if each is not None}
        if self.problem is not None:
            report["mechanisms"] = self._mechanisms(self.problem)
        return report

    def _mechanisms(self, problem: DecodingProblem) -> list[dict[str, Any]]:
        columns = zip(
            self.witness.tolist(),
            rows_of_columns(problem.check_matrix[:, self.witness]),
            rows_of_columns(problem.observables[:, self.witness]),
            self.faults or [None] * self.upper,
            strict=True,
        )
        return [
            {
                "mechanism": mechanism,
                "detectors": detectors,
                "observables": observables,
                "fault": None if fault is None else {**fault._asdict(), "effect": fault.effect},
            }
            for mechanism, detectors, observables, fault in columns
        ]

    def __str__(self) -> str:
        return as_text(distance_page(self.to_dict()))
