"""Recorded shots as the values of rows of a problem."""

from typing import Any

import numpy as np
import scipy.sparse

from tnbp.decoders.base import pack_syndromes
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits
from tnbp.support.errors import InputError


def read_observations(
    problem: DecodingProblem, syndromes: Any, observables: Any
) -> tuple[scipy.sparse.csr_matrix, np.ndarray]:
    """The recorded rows (the detectors, then any observables), and their bits in each shot."""
    if not isinstance(problem, DecodingProblem):
        raise InputError(f"problem must be a DecodingProblem, not {type(problem).__name__}")
    shots = unpack_rows(pack_syndromes(syndromes, problem.num_detectors), problem.num_detectors)
    if observables is None:
        return problem.check_matrix, shots
    flips, shape = as_bits(observables, "observables"), (len(shots), problem.num_observables)
    if flips.shape != shape:
        raise InputError(f"observables must have shape {shape}, not {flips.shape}")
    rows = scipy.sparse.vstack([problem.check_matrix, problem.observables], format="csr")
    return rows, np.hstack([shots, flips])
