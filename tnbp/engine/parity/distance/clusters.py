"""Searching a model for a solution of one weight after another, on threads."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tnbp.engine.parity.distance import cluster_kernel
from tnbp.engine.parity.distance.cluster_kernel import (
    EXHAUSTED,
    FOUND,
    ClusterGraph,
    ClusterState,
    ClusterTask,
)
from tnbp.engine.parity.distance.effort import CALL_WORK, Advance, Effort
from tnbp.engine.parity.distance.model import DistanceModel, column_keys
from tnbp.support.gf2_kernel import index_arrays
from tnbp.support.threads import map_on_threads

_WORK_PER_SHARE = 2e7
_MOST_SHARES = 256
_NODES_PER_SHARE = 8


class _Share(NamedTuple):
    outcome: int
    columns: np.ndarray
    nodes: np.ndarray
    scans: int


def cluster_graph(
    model: DistanceModel, orbits: np.ndarray | None = None, dominated: sp.csr_matrix | None = None
) -> ClusterGraph:
    """A model as the kernel reads it. The pairs must be dominated for these orbits."""
    orbits = np.arange(model.size) if orbits is None else orbits
    dominated = sp.csr_matrix((model.size, model.size)) if dominated is None else dominated
    order = np.flatnonzero(np.isin(orbits, orbits[model.flips.any(axis=1)]))
    # Heavy columns go first: they prune well as roots, and once banned they raise the prices.
    order = order[np.lexsort((orbits[order], -model.weights[order]))]
    keys = column_keys(model.checks)
    is_key = np.zeros(64 << model.size.bit_length(), np.bool_)
    is_key[keys & np.uint64(len(is_key) - 1)] = True
    overlaps = np.arange(1, model.weights.max(initial=0) + 1)
    return ClusterGraph(
        *index_arrays(model.checks),
        *index_arrays(model.checks.tocsr()),
        *index_arrays(dominated),
        flips=model.flips,
        keys=keys,
        is_key=is_key,
        prices=np.r_[cluster_kernel.UNPAYABLE, cluster_kernel.UNIT // overlaps].astype(np.int64),
        order=order.astype(np.int64),
        is_root=np.diff(orbits[order], prepend=-1) != 0,
    )


class ClusterSearch:
    """Exhaustive searches of rising weight.

    Attributes:
        weight: No solution is lighter. The next search is for this weight.
        solution: One of that weight, once it is found.
        stride: What each search adds to the weight.
        forecast: The work that the next is expected to take.
        growth: The ratio of the work of the last two.
    """

    def __init__(self, graph: ClusterGraph) -> None:
        self._graph = graph
        # If every column is odd, the checks add up to all ones, and every solution is even.
        self.weight = self.stride = 2 if (np.diff(graph.column_starts) % 2).all() else 1
        self.solution: np.ndarray | None = None
        self.forecast, self.growth = 0.0, 1.0
        self._last = 0.0
        self._nodes = np.zeros(1, np.int64)
        degrees = np.diff(graph.row_starts).astype(float)
        self._widest = int(degrees.max(initial=0))
        self._scan_work = 15 + 1.5 * float(degrees @ degrees) / max(degrees.sum(), 1)

    def search(self, effort: Effort, max_work: float, advance: Advance) -> bool:
        """Find a solution of the next weight, or rule it out. False if that was cut short."""
        shares = int(np.clip(self.forecast / _WORK_PER_SHARE, 1, _MOST_SHARES))
        split = int(np.argmax(np.minimum(self._nodes, _NODES_PER_SHARE * shares)))
        done: dict[int, _Share] = {}

        def search_share(share: int) -> None:
            earlier = [result for at, result in done.copy().items() if at < share]
            if all(result.outcome == EXHAUSTED for result in earlier):
                scans = int(max_work / self._scan_work) - sum(result.scans for result in earlier)
                task = ClusterTask(self.weight, split, share, shares, scans)
                done[share] = self._search_share(task, effort.stop)
            advance(1 / shares)

        map_on_threads(search_share, range(shares), threads=effort.threads, stop=effort.stop)
        work = 0.0
        # In the order of one thread, so that more threads give the same solution.
        for _, result in sorted(done.items()):
            work += self._scan_work * result.scans
            if result.outcome == FOUND:
                self.solution = result.columns
                break
        effort.spent += work
        if sum(result.outcome == EXHAUSTED for result in done.values()) < shares:
            return self.solution is not None
        self.weight += self.stride
        self.growth = max(1.0, (work + CALL_WORK) / (self._last + CALL_WORK))
        self.forecast, self._last = work * self.growth, work
        self._nodes = np.sum([result.nodes for result in done.values()], axis=0)
        self._nodes[:split] //= shares  # every share repeats the top of the tree
        return True

    def _search_share(self, task: ClusterTask, stop: np.ndarray) -> _Share:
        columns, rows = len(self._graph.keys), len(self._graph.row_starts) - 1
        state = ClusterState(
            overlaps=np.zeros(columns, np.int32),
            slacks=np.zeros(columns, np.int64),
            fired=np.zeros(rows, np.uint32),
            places=np.full(rows, -1, np.int32),
            prices=np.zeros(rows, np.int64),
            bans=np.zeros(columns + 1, np.uint32),
            children=np.zeros((task.weight, self._widest), np.uint32),
            frames=np.zeros((task.weight, cluster_kernel.FRAME_FIELDS), np.int64),
            nodes=np.zeros(task.weight, np.int64),
            scans=np.zeros(1, np.int64),
        )
        outcome = cluster_kernel.search_clusters(self._graph, state, task, stop)
        chosen = state.frames[:, cluster_kernel.COLUMN]
        return _Share(outcome, chosen, state.nodes, int(state.scans[0]))
