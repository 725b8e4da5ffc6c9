"""Detectors that announce erasures, which plain matching cannot use."""

import numpy as np
import stim

from tnbp.problems.error_lines import split_parts
from tnbp.problems.problem import DecodingProblem

_TOLERANCE = 0.01


def matching_ignores_heralds(circuit: stim.Circuit | None, problem: DecodingProblem) -> bool:
    """Whether some detector tells of errors elsewhere, but stands alone in the matching graph."""
    if circuit is not None:
        return "HERALDED_" in str(circuit)
    # A herald also fires alone, and all outcomes of its erasure are equally likely.
    checks = problem.check_matrix
    sizes = checks.getnnz(axis=0) + problem.observables.getnnz(axis=0)
    alone, outcomes = checks @ (problem.priors * (sizes == 1)), checks.getnnz(axis=1)
    is_even = np.isclose(checks @ problem.priors, outcomes * alone, rtol=_TOLERANCE, atol=0)
    if not (suspects := is_even & (alone > 0) & (outcomes > 1)).any():
        return False
    graph = DecodingProblem.from_dem(split_parts(problem.graphlike_dem()))
    edge_sizes = graph.check_matrix.getnnz(axis=0) + graph.observables.getnnz(axis=0)
    connected = graph.check_matrix @ (edge_sizes > 1).astype(np.int64) > 0
    return bool((suspects & ~connected).any())
