"""A line through the tensors that follows the network's own geometry, whatever their order."""

import random
from collections.abc import Callable

import numpy as np
from scipy import sparse

from contraction_orders.hypergraph import Hypergraph

_COORDINATES = 3
_DIRECTIONS = 48
_RESTARTS = 12
_DIFFUSIONS = 25


def incidence_matrix(graph: Hypergraph) -> sparse.csr_array:
    """One row a tensor and one column an index."""
    starts = np.cumsum([0, *map(len, graph.inputs)])
    indices = np.array([index for term in graph.inputs for index in term], np.int64)
    shape = len(graph.inputs), len(graph.sizes)
    return sparse.csr_array((np.ones(len(indices)), indices, starts), shape)


def spectral_line(graph: Hypergraph, rng: random.Random, expired: Callable[[], bool]) -> list[int]:
    """Place the tensors in space, and sweep in the direction whose cuts are cheapest."""
    generator = np.random.default_rng(rng.getrandbits(64))
    incidence = incidence_matrix(graph)
    places = _smooth_coordinates(incidence, generator, expired)
    by_index, weights = incidence.tocsc(), np.array(graph.log_sizes())
    best_line, best_cost = np.arange(len(places)), np.inf
    for attempt in range(_DIRECTIONS):
        if expired() or not incidence.nnz:
            break
        used = min(2 + attempt % 2, places.shape[1])
        line = np.argsort(places[:, :used] @ generator.normal(size=used), kind="stable")
        cost = _log_cut_total(by_index, weights, line)
        if cost < best_cost:
            best_line, best_cost = line, cost
    return best_line.tolist()


def _smooth_coordinates(
    incidence: sparse.csr_array, generator: np.random.Generator, expired: Callable[[], bool]
) -> np.ndarray:
    """Approximately the slowest modes of diffusion, by subspace iteration with momentum."""
    to_indices = sparse.csr_array(incidence.T / incidence.sum(axis=0)[:, None])
    to_tensors = sparse.csr_array(incidence / np.maximum(incidence.sum(axis=1), 1)[:, None])
    places = generator.normal(size=(incidence.shape[0], _COORDINATES))
    momentum = 0.0
    for _ in range(_RESTARTS):
        if expired():
            break
        previous = places
        for _ in range(_DIFFUSIONS):
            spread = to_tensors @ (to_indices @ places)
            places, previous = (1 + momentum) * spread - momentum * previous, places
        places = np.linalg.qr(places - places.mean(axis=0))[0]
        # The best momentum for damping the modes that decay over thrice as fast as these.
        kept = (places * (to_tensors @ (to_indices @ places))).sum(axis=0).min()
        cutoff = np.clip(1 - 3 * (1 - kept), 0.01, 0.9999)
        momentum = ((1 - np.sqrt(1 - cutoff**2)) / cutoff) ** 2
    return places


def _log_cut_total(by_index: sparse.csc_array, weights: np.ndarray, line: np.ndarray) -> float:
    position = np.empty_like(line)
    position[line] = np.arange(len(line))
    places, starts = position[by_index.indices], by_index.indptr[:-1]
    opened = np.bincount(np.minimum.reduceat(places, starts), weights, len(line))
    closed = np.bincount(np.maximum.reduceat(places, starts), weights, len(line))
    cuts = np.cumsum(opened - closed)
    return cuts.max() + np.log2(np.exp2(cuts - cuts.max()).sum())
