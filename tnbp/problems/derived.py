"""The origin of a problem that is cut from another, as a window or one basis is.

It keeps the lines' tags and `^` parts, and the circuit where one can stand for it. Few callers ask
for any of that, so it is worked out on demand.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.mechanisms import equal_columns, read_mechanisms
from tnbp.problems.model_writing import declarations, placed_detectors
from tnbp.problems.origin import Origin


class _Problem(Protocol):
    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix

    @property
    def _origin(self) -> Origin | None: ...
    def detector_coordinates(self) -> np.ndarray: ...
    def source_dem(self) -> stim.DetectorErrorModel: ...
    def _sampled_circuit(self) -> stim.Circuit | None: ...


@dataclass(eq=False)
class Parent:
    """The problem that others are cut from. They share it, so that its model is read once.

    With `keeps_circuit`, they only leave out detectors, which its circuit can do too.
    """

    problem: _Problem
    keeps_circuit: bool = False

    @property
    def circuit(self) -> stim.Circuit | None:
        """The circuit that they are to keep, if any."""
        return self.problem._sampled_circuit() if self.keeps_circuit else None

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Those of its detectors."""
        return self.problem.detector_coordinates()

    @cached_property
    def lines(self) -> list[list[tuple[int, str]]]:
        """For each mechanism, its errors in the flattened model: their numbers and texts."""
        origin = self.problem._origin
        if origin is not None and self.circuit is not None:  # stim can split the cut circuit
            flat = origin.dem.flattened()
        else:
            flat = self.problem.source_dem().flattened()
        found = read_mechanisms(flat)
        flips = scipy.sparse.vstack([found.check_matrix, found.observables])
        own = scipy.sparse.vstack([self.problem.check_matrix, self.problem.observables])
        mechanisms = equal_columns(flips, own)[found.mechanism_of_error].tolist()
        texts = str(flat).split("\n")
        lines: list[list[tuple[int, str]]] = [[] for _ in range(own.shape[1])]
        for error, (mechanism, line) in enumerate(
            zip(mechanisms, found.line_of_error, strict=True)
        ):
            if mechanism >= 0:
                lines[mechanism].append((error, texts[line - 1]))
        return lines

    @property
    def was_read(self) -> bool:
        """Whether any problem that was cut from it has been asked for its model."""
        return "lines" in vars(self)

    def __getstate__(self) -> dict[str, object]:
        return {"problem": self.problem, "keeps_circuit": self.keeps_circuit}


@dataclass(eq=False)
class Derivation:
    """How a problem is cut from its parent, by the parent's numbers.

    Attributes:
        parent: what it is cut from.
        detectors: those that it keeps, in its own order.
        mechanisms: those that it keeps.
        columns: its own mechanism for each of them. Several may merge into one.
        observed: how many of `mechanisms`, from the first, flip its observables.
        carried: the detectors that become further observables, after the parent's own.
    """

    parent: Parent
    detectors: np.ndarray
    mechanisms: np.ndarray
    columns: np.ndarray
    observed: int
    carried: np.ndarray

    def coordinates(self) -> np.ndarray:
        """Those of its detectors."""
        return self.parent.coordinates[self.detectors]

    def origin(self) -> Origin | None:
        """The parent's lines and circuit, cut down, unless it came from a check matrix."""
        if self.parent.problem._origin is None:
            return None
        logicals = self.parent.problem.observables.shape[0]
        plain = {f"D{old}": f"D{new}" for new, old in enumerate(self.detectors.tolist())}
        observed = {f"L{row}": f"L{row}" for row in range(logicals)} | plain
        for row, old in enumerate(self.carried.tolist(), logicals):
            observed[f"D{old}"] = f"{plain.get(f'D{old}', '')} L{row}".strip()
        # Of parallel edges, matching takes the observables of the first: the unobserved one.
        errors = sorted(
            (place < self.observed, error, text, column)
            for place, (mechanism, column) in enumerate(
                zip(self.mechanisms.tolist(), self.columns.tolist(), strict=True)
            )
            for error, text in self.parent.lines[mechanism]
        )
        lines = [_renamed(text, observed if seen else plain) for seen, _, text, _ in errors]
        lines += placed_detectors(self.coordinates())
        lines += declarations(0, logicals + len(self.carried))
        dem = stim.DetectorErrorModel("\n".join(lines))
        columns = np.array([column for *_, column in errors], np.int64)
        origin = Origin.of(dem, read_mechanisms(dem)._replace(mechanism_of_error=columns))
        if (circuit := self.parent.circuit) is not None:
            origin.circuit = _keep_detectors(circuit, self.detectors)
        return origin


def _renamed(line: str, names: dict[str, str]) -> str:
    """An error line with other targets. A part that is left with no detector joins the first."""
    end = line.rindex(")") + 1
    parts = [
        " ".join([names[word] for word in part.split() if word in names])
        for part in line[end:].split("^")
    ]
    detected = [part for part in parts if "D" in part] or [""]
    detected[0] = " ".join([detected[0], *(part for part in parts if "D" not in part)])
    return f"{line[:end]} {' ^ '.join(detected)}"


def _keep_detectors(circuit: stim.Circuit, detectors: np.ndarray) -> stim.Circuit:
    """The flattened circuit with only these detectors, which must be in rising order."""
    flat, kept = circuit.flattened(), stim.Circuit()
    places = [place for place, step in enumerate(flat) if step.name == "DETECTOR"]
    start = 0
    for dropped in [*np.delete(np.array(places, np.int64), detectors).tolist(), len(flat)]:
        kept += flat[start:dropped]
        start = dropped + 1
    return kept
