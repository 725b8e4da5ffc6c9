"""The lightest solution among the columns of at most two checks, by breadth-first search.

Checks are vertices, and a column is an edge. Vertex 0 is the boundary, where a column of fewer
checks ends. A solution is then a cycle whose edges' logicals do not cancel.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tnbp.engine.parity.distance.effort import Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.support.compiled.jit import kernel
from tnbp.support.threads import map_on_threads


class _Incidence(NamedTuple):
    starts: np.ndarray  # with `incident`, each vertex's edges
    incident: np.ndarray
    ends: np.ndarray  # the XOR of each edge's two vertices


def shortest_cycle(model: DistanceModel, effort: Effort) -> np.ndarray | None:
    """The columns of a lightest such solution, or None if there is none."""
    columns = np.flatnonzero(model.weights <= 2)
    checks, count = model.checks[:, columns], len(columns)
    vertices = np.r_[checks.indices + 1, 0].astype(np.int64)
    low = np.where(model.weights[columns] == 2, vertices[checks.indptr[:-1]], 0)
    high = np.where(model.weights[columns] > 0, vertices[checks.indptr[1:] - 1], 0)
    entries = np.r_[low, high], np.tile(np.arange(count), 2)
    graph = sp.csr_matrix((np.ones(2 * count, np.uint8), entries), (checks.shape[0] + 1, count))
    edges = _Incidence(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), low ^ high)

    def search(word: int) -> np.ndarray:
        labels = model.flips[columns, word]
        # A solution has an edge with a label, and so passes that edge's lower vertex.
        return _search_from(edges, labels, np.unique(low[labels != 0]), effort.stop)

    words = range(model.flips.shape[1])
    found = map_on_threads(search, words, threads=effort.threads, stop=effort.stop)
    cycle = min((cycle for cycle in found if len(cycle)), key=len, default=None)
    return None if cycle is None else columns[cycle]


@kernel
def _search_from(
    edges: _Incidence, labels: np.ndarray, roots: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """A shortest labelled cycle through one of the roots, or no edges."""
    count = len(edges.starts) - 1
    unseen, removed = -1, -2
    depth, queue = np.full(count, unseen), np.zeros(count, np.int64)
    parent, label = np.zeros(count, np.int64), np.zeros(count, np.uint64)
    best, length = np.zeros(2 * count, np.int64), 2 * count
    for root in roots:
        queue[0], depth[root], label[root] = root, 0, 0
        head, tail = 0, 1
        while head < tail and 2 * depth[queue[head]] + 1 < length and not stop[0]:
            vertex = queue[head]
            head += 1
            for edge in edges.incident[edges.starts[vertex] : edges.starts[vertex + 1]]:
                other, total = edges.ends[edge] ^ vertex, label[vertex] ^ labels[edge]
                if depth[other] == unseen:
                    depth[other], label[other], parent[other] = depth[vertex] + 1, total, edge
                    queue[tail] = other
                    tail += 1
                    continue
                is_shorter = depth[vertex] + depth[other] + 1 < length
                if is_shorter and depth[other] != removed and total != label[other]:
                    best[0], length = edge, _close(edges, depth, parent, vertex, other, best)
        for vertex in queue[:tail]:
            depth[vertex] = unseen
        depth[root] = removed  # every cycle through it has been seen
    return best[: length if length < len(best) else 0]


@kernel
def _close(
    edges: _Incidence,
    depth: np.ndarray,
    parent: np.ndarray,
    one: int,
    other: int,
    cycle: np.ndarray,
) -> int:
    """Write the tree's path between two vertices into `cycle[1:]`. Returns the cycle's length."""
    length = 1
    while one != other:
        if depth[one] < depth[other]:
            one, other = other, one
        cycle[length] = parent[one]
        one ^= edges.ends[parent[one]]
        length += 1
    return length
