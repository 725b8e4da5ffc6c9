"""The kinds of model that a study takes."""

from typing import TypeAlias

import stim

from tnbp.problems.problem import DecodingProblem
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
