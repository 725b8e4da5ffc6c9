"""Choosing the method of maximum likelihood for a model."""

import contextlib
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.decoders.ml.compressed import CompressedMethod
from tnbp.decoders.ml.exact import ExactMethod
from tnbp.decoders.ml.method import Method
from tnbp.decoders.ml.pruned import PrunedMethod
from tnbp.engine.parity.sweep.trellis.schedule import MAX_WIDTH
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import TooCostlyError

Auto = Literal["auto"]

_EXACT_WIDTH = 14  # up to here the exact sweep costs about as much as the other two
# A surface code's mechanisms flip 1 or 2 detectors of each kind. Heavier ones entangle more.
_SURFACE_BOND, _OTHER_BOND = 8, 16


class MlOptions(NamedTuple):
    """The validated options of the decoder."""

    max_states: int | Auto | None
    max_bond: int | None
    map_budget: int | None  # None chooses one


def _usual_bond(problem: DecodingProblem) -> int:
    flipped = problem.check_matrix.getnnz(axis=0)
    return _SURFACE_BOND if flipped.max(initial=0) in (2, 4) else _OTHER_BOND


def choose_method(problem: DecodingProblem, options: MlOptions, *, exact: bool = True) -> Method:
    """The method that the options ask for. It is the exact sweep where that fits, if ``exact``."""
    rows = scipy.sparse.vstack([problem.check_matrix, problem.observables], format="csr")
    model = rows, problem.num_detectors, np.asarray(problem.priors)
    max_states, max_bond, map_budget = options
    if max_bond is not None:
        return CompressedMethod(*model, max_bond)
    if max_states is None:
        return ExactMethod(*model, MAX_WIDTH)
    width = _EXACT_WIDTH if max_states == "auto" else min(max_states.bit_length() - 1, MAX_WIDTH)
    if exact:
        with contextlib.suppress(TooCostlyError):
            return ExactMethod(*model, width)
    if max_states != "auto":
        return PrunedMethod(*model, max_states, map_budget)
    with contextlib.suppress(TooCostlyError):
        return CompressedMethod(*model, _usual_bond(problem), only_planar=True)
    return PrunedMethod(*model, None, map_budget)
