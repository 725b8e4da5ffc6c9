"""The kinds of model that a study takes."""

from typing import TypeAlias

import numpy as np
import stim

from tnbp.decoders.base import pack_rows
from tnbp.formats.shots.plausibility import ShotInspector
from tnbp.formats.shots.recorded import RecordedShots
from tnbp.problems.problem import DecodingProblem, require_noise
from tnbp.support.advice import advised
from tnbp.support.errors import InputError

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel | DecodingProblem


def problem_of(model: Model, *, allow_gauge_detectors: bool = False) -> DecodingProblem:
    """The decoding problem of a circuit or an error model."""
    if isinstance(model, stim.Circuit):
        return DecodingProblem.from_circuit(model, allow_gauge_detectors=allow_gauge_detectors)
    if isinstance(model, stim.DetectorErrorModel):
        return DecodingProblem.from_dem(model)
    if isinstance(model, DecodingProblem):
        return model
    raise InputError(
        "the model must be a stim.Circuit, a stim.DetectorErrorModel or a DecodingProblem, "
        f"not {type(model).__name__}"
    )


class DecodedModel:
    """A model, and the part of it that the decoders see.

    Attributes:
        circuit: the model, if it is a circuit.
        problem: its whole problem, to which shots belong.
        decoded: the problem for the decoders: the same, or that of one basis.
    """

    def __init__(self, model: Model, one_basis: bool, allow_gauge_detectors: bool) -> None:
        self.circuit = model if isinstance(model, stim.Circuit) else None
        self.problem = problem_of(model, allow_gauge_detectors=allow_gauge_detectors)
        self.decoded = self.problem
        self._kept: np.ndarray | None = None
        if one_basis:
            self.decoded, self._kept = self.problem.one_basis()

    @property
    def detectors(self) -> np.ndarray:
        """The numbers in `problem` of the detectors of `decoded`."""
        return np.arange(self.problem.num_detectors) if self._kept is None else self._kept

    def for_decoders(self, packed: np.ndarray) -> np.ndarray:
        """Bit-packed syndromes of `problem` as those of `decoded`."""
        if self._kept is None:
            return packed
        return pack_rows(np.unpackbits(packed, axis=1, bitorder="little")[:, self._kept])

    def inspector(self, recorded: RecordedShots) -> ShotInspector:
        """A watch on recorded shots. A model with no noise is refused before they are blamed."""
        if (
            self.circuit is not None
            and recorded.circuit is not None
            and not self.problem.priors.any()
        ):
            raise advised(
                InputError,
                "the circuit has no noise, so it cannot explain the measurements",
                python="give a noisy circuit or an error model as the model",
                flags="give a noisy circuit, or add its error model with --dem",
            )
        require_noise(self.problem, "error model" if self.circuit is None else "circuit")
        return ShotInspector(recorded, self.problem, self.circuit)
