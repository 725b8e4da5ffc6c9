"""The error model that a problem came from: its lines, tags, coordinates and decomposition."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.error_lines import tag_of_line
from tnbp.problems.limits import MAX_TARGETS, check_size
from tnbp.problems.mechanisms import (
    Mechanisms,
    merge_priors,
    read_mechanisms,
    rows_of_columns,
    share_priors,
)
from tnbp.problems.model_writing import with_probabilities
from tnbp.support.stim_text import exact_circuit_text


class Source(NamedTuple):
    """An ``error`` line that went into a mechanism.

    Attributes:
        error: its position among the errors of the flattened model, as stim numbers them.
        line: its line in ``str(dem)``, from 1.
        text: that line.
    """

    error: int
    line: int
    text: str

    @property
    def tag(self) -> str:
        """The line's tag, as in ``error[tag](0.1) D0``, or an empty string."""
        return tag_of_line(self.text)


@dataclass(eq=False)
class Origin:
    """A model, and where its errors went. Problems that differ only in priors share one.

    The arrays have an entry for each error of the flattened model, as in `Mechanisms`.
    """

    dem: stim.DetectorErrorModel
    mechanism_of_error: np.ndarray
    line_of_error: np.ndarray
    probability_of_error: np.ndarray
    steps: int
    circuit: stim.Circuit | None = None

    @classmethod
    def of(cls, dem: stim.DetectorErrorModel, found: Mechanisms) -> Self:
        """The record of reading `found` from `dem`."""
        arrays = found.mechanism_of_error, found.line_of_error, found.probability_of_error
        return cls(dem.copy(), *arrays, found.steps)

    def __getstate__(self) -> dict[str, Any]:
        text = None if self.circuit is None else exact_circuit_text(self.circuit)
        return {**self.__dict__, "circuit": text}

    def __setstate__(self, state: dict[str, Any]) -> None:
        text = state["circuit"]
        self.__dict__.update(state, circuit=None if text is None else stim.Circuit(text))

    def sources(self, mechanism: int) -> list[Source]:
        """The lines that merged into a mechanism."""
        text, lines = str(self.dem).split("\n"), self.line_of_error
        return [
            Source(error, int(lines[error]), text[lines[error] - 1].strip())
            for error in np.flatnonzero(self.mechanism_of_error == mechanism).tolist()
        ]

    def errors_by_tag(self) -> dict[str, np.ndarray]:
        """The errors that carry each tag, in rising order."""
        tags = [tag_of_line(text) for text in str(self.dem).split("\n")]
        errors: dict[str, list[int]] = {}
        for error, line in enumerate(self.line_of_error.tolist()):
            if tag := tags[line - 1]:
                errors.setdefault(tag, []).append(error)
        return {tag: np.array(members) for tag, members in errors.items()}

    def coordinates(self) -> np.ndarray:
        """A row for each detector, filled up with NaN."""
        check_size(self.steps, MAX_TARGETS, "instructions")
        places = self.dem.get_detector_coordinates()
        table = np.full((len(places), max(map(len, places.values()), default=0)), np.nan)
        for detector, place in places.items():
            table[detector, : len(place)] = place
        return table

    def probabilities_at(self, priors: np.ndarray) -> np.ndarray:
        """The probability of each error, if the mechanisms have these priors."""
        return share_priors(priors, self.probability_of_error, self.mechanism_of_error)

    def model_at(self, priors: np.ndarray) -> stim.DetectorErrorModel:
        """The model, if the mechanisms have these priors. Other priors unroll its loops."""
        if self._has(priors):
            return self.dem.copy()
        check_size(self.steps, MAX_TARGETS, "instructions")
        return with_probabilities(self.dem, self.probabilities_at(priors))

    def decomposed_at(
        self, priors: np.ndarray, flips: scipy.sparse.csr_matrix
    ) -> stim.DetectorErrorModel:
        """The same, split by stim if there is a circuit. `flips` has detectors over observables."""
        if self.circuit is None:
            return self.model_at(priors)
        # Any gauge detectors were allowed when the circuit was first read.
        dem = model_of_circuit(self.circuit, decompose=True, allow_gauge_detectors=True)
        if self._has(priors):
            return dem
        found = read_mechanisms(dem)
        prior_of = dict(zip(map(tuple, rows_of_columns(flips)), priors.tolist(), strict=True))
        stacked = scipy.sparse.vstack([found.check_matrix, found.observables])
        columns = map(tuple, rows_of_columns(stacked))
        matched = [prior_of.get(*pair) for pair in zip(columns, found.priors, strict=True)]
        return Origin.of(dem, found).model_at(np.array(matched))

    def _has(self, priors: np.ndarray) -> bool:
        own = merge_priors(self.probability_of_error, self.mechanism_of_error)
        return np.array_equal(own, priors)
