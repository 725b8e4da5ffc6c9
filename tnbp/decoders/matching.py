"""Minimum-weight perfect matching, through PyMatching."""

import threading
from typing import Any

import numpy as np
import pymatching
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.codes import gf2
from tnbp.decoders.base import Decoder
from tnbp.decoders.result import DecodingResult
from tnbp.problems.problem import DecodingProblem, mechanism_weights
from tnbp.problems.split_merge import split_parts
from tnbp.support.threads import map_over_ranges


class MatchingDecoder(Decoder):
    """PyMatching on a graph whose edges are the mechanisms, or the parts of stim's decomposition.

    If no mechanism flips more than two detectors, the graph is the problem itself. The answer is
    then a most probable error up to PyMatching's rounding of weights, and the result has `weights`,
    and `errors` too if there are no observables. A model with no decomposition raises `InputError`.
    PyMatching runs on one thread, whatever `threads` says.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
    >>> MatchingDecoder(DecodingProblem.from_dem(dem)).decode([1, 0]).observables.tolist()
    [[True]]
    """

    def __init__(self, problem: DecodingProblem, *, threads: int | None = None) -> None:
        super().__init__(problem, threads=threads)
        self._is_graph = bool(np.all(_uncertain_columns(problem).getnnz(axis=0) <= 2))
        self._gives_errors = self._is_graph and problem.num_observables == 0
        graph = problem
        if not self._is_graph:
            graph = DecodingProblem.from_dem(split_parts(problem.graphlike_dem()))
        outputs = graph.observables
        if self._gives_errors:
            outputs = scipy.sparse.identity(graph.num_mechanisms, np.uint8, "csr")
        # A mechanism with p > 1/2 is taken to have happened, so that no edge weight is negative.
        presumed = (graph.priors > 0.5).view(np.uint8)
        weights = mechanism_weights(graph.priors)
        self._presumed_syndrome = np.packbits(graph.check_matrix @ presumed & 1, bitorder="little")
        self._presumed_outputs = (outputs @ presumed & 1).astype(np.bool_)
        self._presumed_weight = weights[np.isfinite(weights) & (weights < 0)].sum()
        edges = np.isfinite(weights) & (graph.check_matrix.getnnz(axis=0) > 0)
        self._edges = (graph.check_matrix[:, edges], np.abs(weights[edges]), outputs[:, edges])
        self._invariants = _invariant_parities(problem, self._edges[0])
        certain = problem.check_matrix @ (problem.priors == 1).view(np.uint8)
        self._invariant_values = (self._invariants @ certain & 1)[:, np.newaxis]
        self._build_matching()

    def _build_matching(self) -> None:
        checks, weights, outputs = self._edges
        self._lock = threading.Lock()  # PyMatching keeps its search state in the graph
        self._matching = pymatching.Matching.from_check_matrix(
            checks,
            weights=weights,
            faults_matrix=outputs,
            merge_strategy="smallest-weight",
            use_virtual_boundary_node=True,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None, "_matching": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._build_matching()

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        feasible, weights = np.zeros(len(packed), np.bool_), np.zeros(len(packed))
        observables = np.zeros((len(packed), self.problem.num_observables), np.bool_)

        def decode_range(start: int, end: int) -> scipy.sparse.csr_matrix | None:
            outputs, weights[start:end], feasible[start:end] = self._match(packed[start:end])
            if self._gives_errors:
                return scipy.sparse.csr_matrix(outputs.view(np.uint8))
            observables[start:end] = outputs
            return None

        parts = map_over_ranges(
            decode_range, len(packed), threads=1, description="Matching", smallest=256
        )
        no_errors = scipy.sparse.csr_matrix((0, self.problem.num_mechanisms), dtype=np.uint8)
        return DecodingResult(
            observables=observables,
            feasible=feasible,
            errors=scipy.sparse.vstack([no_errors, *parts], "csr") if self._gives_errors else None,
            weights=weights if self._is_graph else None,
        )

    def _match(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The outputs, the weights and the feasible shots."""
        syndromes = packed ^ self._presumed_syndrome
        feasible = np.ones(len(packed), np.bool_)
        if self._invariants.shape[0]:
            bits = np.unpackbits(
                packed, axis=1, count=self.problem.num_detectors, bitorder="little"
            )
            feasible = (self._invariants @ bits.T & 1 == self._invariant_values).all(axis=0)
            syndromes[~feasible] = 0  # PyMatching would give up on the whole batch
        with self._lock:
            outputs, weights = self._matching.decode_batch(
                syndromes, bit_packed_shots=True, return_weights=True
            )
        flips = outputs.astype(np.bool_) ^ self._presumed_outputs
        return flips, weights + self._presumed_weight, feasible


def _uncertain_columns(problem: DecodingProblem) -> scipy.sparse.csc_matrix:
    return problem.check_matrix.tocsc()[:, (problem.priors > 0) & (problem.priors < 1)]


def _closed_components(edges: Any) -> scipy.sparse.csr_matrix:
    """A row for each set of connected detectors that has no edge to the boundary."""
    incidence = edges.astype(np.int32)
    count, labels = connected_components(incidence @ incidence.T, directed=False)
    members = scipy.sparse.csr_matrix(
        (np.ones(len(labels), np.uint8), (labels, np.arange(len(labels)))), (count, len(labels))
    )
    at_boundary = incidence[:, incidence.getnnz(axis=0) == 1].getnnz(axis=1) > 0
    return members[np.setdiff1d(np.arange(count), labels[at_boundary])]


def _invariant_parities(problem: DecodingProblem, edges: Any) -> scipy.sparse.csr_matrix:
    """Sets of detectors whose parity no mechanism changes: enough to find every infeasible shot."""
    columns = _uncertain_columns(problem)
    closed = _closed_components(edges)
    # The problem's span lies between that of its narrow columns and that of the graph.
    if _closed_components(columns[:, columns.getnnz(axis=0) <= 2]).shape == closed.shape:
        return closed
    return scipy.sparse.csr_matrix(gf2.null_space(columns.T))
