"""The error model that a problem came from: its lines, tags, coordinates and decomposition."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import stim

from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.error_lines import tag_of_line
from tnbp.problems.limits import MAX_TARGETS, check_size
from tnbp.problems.mechanisms import (
    Mechanisms,
    equal_columns,
    merge_priors,
    read_mechanisms,
    share_priors,
)
from tnbp.problems.model_writing import with_probabilities
from tnbp.support.errors import InputError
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


class _Index:
    """The places at which each value stands in an array."""

    def __init__(self, values: np.ndarray) -> None:
        self._places = np.argsort(values, kind="stable")
        self._values = values[self._places].astype(np.int64)

    def members(self, value: int) -> np.ndarray:
        start, end = np.searchsorted(self._values, [value, value + 1])
        return self._places[start:end]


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
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {
            "circuit": None if self.circuit is None else exact_circuit_text(self.circuit)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        text = state["circuit"]
        self.__dict__.update(state, circuit=None if text is None else stim.Circuit(text))

    def sources(self, mechanism: int) -> list[Source]:
        """The lines that merged into a mechanism."""
        errors = self._by_mechanism.members(mechanism)
        pairs = zip(errors.tolist(), self.line_of_error[errors].tolist(), strict=True)
        return [Source(error, line, self._texts[line - 1].strip()) for error, line in pairs]

    def errors_on_line(self, line: int) -> np.ndarray:
        """The errors of a line of ``str(dem)``, in rising order."""
        return self._by_line.members(min(line, len(self._texts) + 1))

    @cached_property
    def errors_by_tag(self) -> dict[str, np.ndarray]:
        """The errors that carry each tag, in rising order."""
        tags = [tag_of_line(text) for text in self._texts]
        errors: dict[str, list[int]] = {}
        for error, line in enumerate(self.line_of_error.tolist()):
            if tag := tags[line - 1]:
                errors.setdefault(tag, []).append(error)
        return {tag: np.array(members) for tag, members in errors.items()}

    @cached_property
    def _texts(self) -> list[str]:
        return str(self.dem).split("\n")

    @cached_property
    def _by_mechanism(self) -> _Index:
        return _Index(self.mechanism_of_error)

    @cached_property
    def _by_line(self) -> _Index:
        return _Index(self.line_of_error)

    def coordinates(self) -> np.ndarray:
        """A row for each detector, filled up with NaN."""
        check_size(self.steps, MAX_TARGETS, "instructions")
        count = self.dem.num_detectors
        only = None
        if count > self.steps:  # stim would make a list for each, also where none is declared
            steps = (step for step in self.dem.flattened() if step.type == "detector")
            only = [target.val for step in steps for target in step.targets_copy()]
        places = self.dem.get_detector_coordinates(only)
        table = np.full((count, max(map(len, places.values()), default=0)), np.nan)
        for detector, place in places.items():
            table[detector, : len(place)] = place
        return table

    def probabilities_at(self, priors: np.ndarray) -> np.ndarray:
        """The probability of each error, if the mechanisms have these priors."""
        return share_priors(priors, self.probability_of_error, self.mechanism_of_error)

    def model_at(self, priors: np.ndarray) -> stim.DetectorErrorModel:
        """The model, if the mechanisms have these priors. Other priors unroll its loops."""
        if self.has(priors):
            return self.dem.copy()
        check_size(self.steps, MAX_TARGETS, "instructions")
        return with_probabilities(self.dem, self.probabilities_at(priors))

    def decomposed_at(
        self, priors: np.ndarray, flips: scipy.sparse.csr_matrix
    ) -> stim.DetectorErrorModel:
        """The same, split by stim if there is a circuit. `flips` has detectors over observables."""
        if self.circuit is None:
            return self.model_at(priors)
        if isinstance(dem := self._decomposed, str):
            raise InputError(dem)
        if self.has(priors):
            return dem.copy()
        found = read_mechanisms(dem)
        matches = equal_columns(scipy.sparse.vstack([found.check_matrix, found.observables]), flips)
        return Origin.of(dem, found).model_at(np.where(matches < 0, found.priors, priors[matches]))

    @cached_property
    def _decomposed(self) -> stim.DetectorErrorModel | str:
        """The circuit's model with `^`, or why it has none."""
        assert self.circuit is not None
        try:
            # Any gauge detectors were allowed when the circuit was first read.
            return model_of_circuit(self.circuit, decompose=True, allow_gauge_detectors=True)
        except InputError as error:
            return str(error)

    def has(self, priors: np.ndarray) -> bool:
        """Whether these are the model's own priors, up to the order in which lines merged."""
        own = merge_priors(self.probability_of_error, self.mechanism_of_error)
        return own.shape == priors.shape and np.allclose(own, priors, rtol=1e-12, atol=0)
