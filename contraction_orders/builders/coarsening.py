"""The greedy rule for very large networks: every pair that prefers each other, in one round."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from contraction_orders.builders.spectral import incidence_matrix
from contraction_orders.hypergraph import Hypergraph, Step

_FEW = 1000  # tensors; from here, taking one pair at a time is quick enough
_LEAST_PROGRESS = 0.02
_LARGEST = 1000.0


def coarsen(
    graph: Hypergraph, crowded: int, seed: int, expired: Callable[[], bool]
) -> tuple[list[Step], list[int], Hypergraph]:
    """Some first steps, the tensors that they leave, and the network of those tensors."""
    generator = np.random.default_rng(seed)
    incidence = incidence_matrix(graph)
    weights = np.array(graph.log_sizes())
    summed = np.isin(np.arange(len(weights)), graph.output, invert=True)
    tensors = np.arange(len(graph.inputs))
    steps: list[Step] = []
    while len(tensors) > _FEW and not expired():
        holders = incidence.sum(axis=0)
        savings = weights * (holders <= crowded) * (1 + ((holders == 2) & summed))
        first, second = _mutual_choices(incidence, weights, savings, generator)
        if len(first) < _LEAST_PROGRESS * len(tensors):
            break
        results = len(graph.inputs) + len(steps) + np.arange(len(first))
        steps.extend(zip(tensors[first].tolist(), tensors[second].tolist(), strict=True))
        tensors[first] = results
        tensors = np.delete(tensors, second)
        incidence = _contract(incidence, first, second, summed)
    terms = [term.tolist() for term in np.split(incidence.indices, incidence.indptr[1:-1])]
    return steps, tensors.tolist(), graph.part(terms, graph.output)


def _mutual_choices(
    incidence: sparse.csr_array,
    weights: np.ndarray,
    savings: np.ndarray,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Among the better half of all pairs, those that are the best for both of their tensors."""
    useful = incidence @ sparse.diags_array(savings)
    useful.eliminate_zeros()
    pairs = sparse.triu(useful @ incidence.T, 1, format="coo")
    log_size = incidence @ weights
    left, right = log_size[pairs.row], log_size[pairs.col]
    result, left, right = np.exp2(np.minimum([left + right - pairs.data, left, right], _LARGEST))
    change = (result - left - right + 0.01) * generator.uniform(1, 1.001, pairs.nnz)
    ranked = np.argsort(change)[: pairs.nnz // 2]
    first, second, ranks = pairs.row[ranked], pairs.col[ranked], np.arange(len(ranked))
    best = np.full(len(log_size), len(ranks))
    np.minimum.at(best, first, ranks)
    np.minimum.at(best, second, ranks)
    mutual = (best[first] == ranks) & (best[second] == ranks)
    return first[mutual], second[mutual]


def _contract(
    incidence: sparse.csr_array, first: np.ndarray, second: np.ndarray, summed: np.ndarray
) -> sparse.csr_array:
    """Merge each row of `second` into that of `first`, and drop the indices that close."""
    rows = np.arange(incidence.shape[0])
    target = rows.copy()
    target[second] = first
    merged = sparse.csr_array((np.ones(len(rows)), (target, rows)), (len(rows), len(rows)))
    merged = merged[np.delete(rows, second)] @ incidence
    holders = np.bincount(merged.indices, minlength=len(summed))
    merged.data[:] = ((holders > 1) | ~summed)[merged.indices]
    merged.eliminate_zeros()
    return merged
