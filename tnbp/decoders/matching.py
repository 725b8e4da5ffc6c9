"""Minimum-weight perfect matching, plain and correlated, through PyMatching."""

import threading
from typing import Any, NamedTuple

import numpy as np
import pymatching
import scipy.sparse
import stim
from scipy.sparse.csgraph import connected_components

from tnbp.decoders.base import Decoder
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.sectors import group_equal_columns
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.decomposition import Decomposition, read_decomposition, write_decomposition
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_choice
from tnbp.support.threads import map_over_ranges

_SMALLEST_PROBABILITY = 1e-300  # PyMatching takes 1/p, which must be finite


class _Edges(NamedTuple):
    """A graph for plain matching."""

    checks: scipy.sparse.csr_matrix
    weights: np.ndarray
    outputs: scipy.sparse.csr_matrix


class MatchingDecoder(Decoder):
    """PyMatching on a graph whose edges are the mechanisms, or the parts of stim's decomposition.

    If no mechanism flips more than two detectors, plain matching runs on the problem itself. The
    answer is then a most probable error up to PyMatching's rounding of weights, and the result has
    `weights`, and `errors` too if there are no observables.

    Args:
        problem: what to decode.
        correlated: match twice. The second pass favours the edges that can come from the same
            fault as an edge of the first, such as the two halves of a Y error. It needs the
            problem of a circuit, or of a model with `^`, and returns only the prediction.
        threads: ignored, since PyMatching runs on one.

    Raises:
        InputError: if the model has no decomposition into parts of at most two detectors.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
    >>> MatchingDecoder(DecodingProblem.from_dem(dem)).decode([1, 0]).observables.tolist()
    [[True]]
    """

    def __init__(
        self, problem: DecodingProblem, *, correlated: bool = False, threads: int | None = None
    ) -> None:
        super().__init__(problem, threads=threads)
        self._correlated = bool(check_choice(correlated, "correlated", (False, True)))
        narrow = _uncertain_columns(problem).getnnz(axis=0) <= 2
        self._gives_weights = not correlated and bool(narrow.all())
        self._gives_errors = self._gives_weights and problem.num_observables == 0
        parts = None if self._gives_weights else read_decomposition(problem.graphlike_dem())
        graph = problem if parts is None else parts.graph
        outputs = graph.observables
        if self._gives_errors:
            outputs = scipy.sparse.identity(graph.num_mechanisms, np.uint8, "csr")
        presumption = Presumption(graph.priors)
        kept = np.isfinite(presumption.weights) & (graph.check_matrix.getnnz(axis=0) > 0)
        edges = _Edges(graph.check_matrix[:, kept], presumption.weights[kept], outputs[:, kept])
        self._model: _Edges | stim.DetectorErrorModel = edges
        checks = graph.check_matrix
        if correlated and parts is not None:
            # Here whole errors are presumed, since their parts are not independent.
            presumption = Presumption(parts.probabilities)
            checks, outputs = checks @ parts.members, outputs @ parts.members
            self._model = _correlated_model(parts, presumption.probabilities)
        # With only a prediction to give, detectors that are linked to no observable can be left.
        self._matched = None if correlated or self._gives_weights else _linked_to_outputs(edges)
        self._presumed_syndrome = presumption.packed_parities(checks)
        self._presumed_outputs = presumption.parities(outputs).view(np.bool_)
        self._presumed_weight = presumption.offset
        self._invariants = _invariant_parities(problem, edges.checks)
        certain = problem.check_matrix @ (problem.priors == 1).view(np.uint8)
        self._invariant_values = (self._invariants @ certain & 1)[:, np.newaxis]
        self._build_matching()

    def _build_matching(self) -> None:
        self._lock = threading.Lock()  # PyMatching keeps its search state in the graph
        if isinstance(self._model, _Edges):
            self._matching = pymatching.Matching.from_check_matrix(
                self._model.checks,
                weights=self._model.weights,
                faults_matrix=self._model.outputs,
                merge_strategy="smallest-weight",
                use_virtual_boundary_node=True,
            )
        else:
            self._matching = pymatching.Matching.from_detector_error_model(
                self._model, enable_correlations=True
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
            weights=weights if self._gives_weights else None,
        )

    def _match(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The outputs, the weights and the feasible shots."""
        syndromes = packed ^ self._presumed_syndrome if self._presumed_syndrome.any() else packed
        feasible = np.ones(len(packed), np.bool_)
        if self._invariants.shape[0]:
            bits = unpack_rows(packed, self.problem.num_detectors)
            feasible = (self._invariants @ bits.T & 1 == self._invariant_values).all(axis=0)
            # PyMatching would give up on the whole batch.
            syndromes = syndromes * feasible[:, np.newaxis]
        if self._matched is not None:
            syndromes = syndromes & self._matched
        with self._lock:
            outputs, weights = self._matching.decode_batch(
                syndromes,
                bit_packed_shots=True,
                return_weights=True,
                enable_correlations=self._correlated,
            )
        flips = outputs.astype(np.bool_) ^ self._presumed_outputs
        return flips, weights + self._presumed_weight, feasible


def _correlated_model(parts: Decomposition, probabilities: np.ndarray) -> stim.DetectorErrorModel:
    """The model in the form that PyMatching reads rightly.

    Parallel edges all get the observables of the likeliest, where it would take the first.
    """
    graph = parts.graph
    groups, _ = group_equal_columns(graph.check_matrix)
    by_likelihood = np.argsort(Presumption(graph.priors).weights, kind="stable")
    likeliest = by_likelihood[np.unique(groups[by_likelihood], return_index=True)[1]]
    observables = graph.observables[:, likeliest[groups]]
    relabelled = DecodingProblem(graph.check_matrix, observables, graph.priors)
    clamped = np.where(probabilities > 0, np.maximum(probabilities, _SMALLEST_PROBABILITY), 0)
    return write_decomposition(Decomposition(relabelled, parts.members, clamped))


def _uncertain_columns(problem: DecodingProblem) -> scipy.sparse.csc_matrix:
    return problem.check_matrix.tocsc()[:, (problem.priors > 0) & (problem.priors < 1)]


def _components(edges: Any) -> tuple[int, np.ndarray]:
    incidence = edges.astype(np.int32)
    return connected_components(incidence @ incidence.T, directed=False)


def _linked_to_outputs(edges: _Edges) -> np.ndarray:
    """A packed mask of the detectors whose component has an edge that flips an output."""
    _, labels = _components(edges.checks)
    flipping = edges.checks[:, edges.outputs.getnnz(axis=0) > 0].getnnz(axis=1) > 0
    return np.packbits(np.isin(labels, labels[flipping]), bitorder="little")


def _closed_components(edges: Any) -> scipy.sparse.csr_matrix:
    """A row for each set of connected detectors that has no edge to the boundary."""
    count, labels = _components(edges)
    members = scipy.sparse.csr_matrix(
        (np.ones(len(labels), np.uint8), (labels, np.arange(len(labels)))), (count, len(labels))
    )
    at_boundary = edges[:, edges.getnnz(axis=0) == 1].getnnz(axis=1) > 0
    return members[np.bincount(labels[at_boundary], minlength=count) == 0]


def _invariant_parities(problem: DecodingProblem, edges: Any) -> scipy.sparse.csr_matrix:
    """Sets of detectors whose parity no mechanism changes: enough to find every infeasible shot."""
    columns = _uncertain_columns(problem)
    closed = _closed_components(edges)
    # The problem's span lies between that of its narrow columns and that of the graph.
    if _closed_components(columns[:, columns.getnnz(axis=0) <= 2]).shape == closed.shape:
        return closed
    from tnbp.codes import gf2  # late, since matching has no other need of numba

    return scipy.sparse.csr_matrix(gf2.null_space(columns.T))
