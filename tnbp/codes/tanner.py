"""The cycles of a Tanner graph, which are why belief propagation is not exact."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numba import int64

from tnbp.codes.binary import as_binary_matrix
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.errors import TooCostlyError
from tnbp.support.threads import map_on_threads, new_stop_flag

DEFAULT_BUDGET = 200_000_000


class Adjacency(NamedTuple):
    """A Tanner graph whose nodes are the checks and then the bits."""

    starts: np.ndarray
    neighbours: np.ndarray
    checks: int


def adjacency(matrix: Any) -> Adjacency:
    """The Tanner graph of a check matrix."""
    rows = as_binary_matrix(matrix, "matrix")
    columns = scipy.sparse.csc_matrix(rows)
    starts = np.concatenate([rows.indptr, rows.nnz + columns.indptr[1:].astype(np.int64)])
    neighbours = np.concatenate([rows.indices.astype(np.int64) + rows.shape[0], columns.indices])
    return Adjacency(starts, neighbours, rows.shape[0])


def run_search(search: Any, *arguments: Any) -> Any:
    """`search(*arguments, stop)`, for a kernel that may run long and polls the stop flag."""
    stop = new_stop_flag()
    return map_on_threads(lambda _: search(*arguments, stop), [None], threads=1, stop=stop)[0]


def girth(matrix: Any) -> int | None:
    """The length of the Tanner graph's shortest cycle, or None if it has none.

    Args:
        matrix: A check matrix, dense or sparse.

    Returns:
        The number of edges of that cycle, which is even; or None.

    Raises:
        InputError: If the matrix is not binary.

    >>> girth([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), girth([[1, 1, 0], [0, 1, 1]])
    (6, None)
    """
    graph = adjacency(matrix)
    return run_search(_shortest_cycle, graph, np.diff(graph.starts)) or None


def count_cycles(matrix: Any, length: int, *, budget: int = DEFAULT_BUDGET) -> int:
    """Count the Tanner graph's cycles of one length.

    Args:
        matrix: A check matrix, dense or sparse.
        length: The number of edges, at least 4.
        budget: The most steps of the search.

    Returns:
        The number of cycles.

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the budget runs out.

    >>> count_cycles([[1, 1, 1], [1, 1, 1]], 4)
    3
    """
    graph = adjacency(matrix)
    length = check_integer(length, "length", minimum=4)
    budget = check_integer(budget, "budget", maximum=10**18)
    if length % 2 or length > 2 * graph.checks:
        return 0
    count = run_search(_count_closed_walks, graph, length, budget)
    if count < 0:
        raise advised(
            TooCostlyError,
            f"counting the cycles of length {length} takes over {budget:,} steps",
            python="try a shorter length or a larger budget",
        )
    return count // 2


@kernel_step
def _remove(graph: Adjacency, degrees: np.ndarray, stack: np.ndarray, node: int) -> None:
    """Delete a node, and then every node that this leaves on no cycle. Their degrees become -1."""
    stack[0], degrees[node], size = node, -1, 1
    while size:
        size -= 1
        node = stack[size]
        for other in graph.neighbours[graph.starts[node] : graph.starts[node + 1]]:
            if degrees[other] > 2:
                degrees[other] -= 1
            elif degrees[other] >= 0:
                stack[size], degrees[other] = other, -1
                size += 1


@kernel
def _shortest_cycle(graph: Adjacency, degrees: np.ndarray, stop: np.ndarray) -> int:
    """Search breadth first from each check, then delete it. Returns 0 for a forest."""
    nodes = len(degrees)
    queue, depths = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for node in range(nodes):
        if 0 <= degrees[node] < 2:
            _remove(graph, degrees, queue, node)
    best = nodes + 1
    for root in range(graph.checks):
        if degrees[root] < 0 or stop[0]:
            continue
        queue[0], depths[root], head, tail = root, 1, 0, 1  # a depth of 0 means unseen
        while head < tail and 2 * depths[queue[head]] < best:
            node = queue[head]
            head += 1
            for other in graph.neighbours[graph.starts[node] : graph.starts[node + 1]]:
                if depths[other] > depths[node]:
                    best = 2 * depths[node]
                elif depths[other] == 0 and degrees[other] >= 0:
                    queue[tail], depths[other] = other, depths[node] + 1
                    tail += 1
        for node in queue[:tail]:
            depths[node] = 0
        _remove(graph, degrees, queue, root)
    return best if best <= nodes else 0


@kernel_step
def _add_to_neighbours(graph: Adjacency, node: int, counts: np.ndarray, amount: int) -> None:
    for other in graph.neighbours[graph.starts[node] : graph.starts[node + 1]]:
        counts[other] += amount


@kernel
def _count_closed_walks(graph: Adjacency, length: int, budget: int, stop: np.ndarray) -> int:
    """Walk each cycle from its first check, in both directions. Returns -1 past the budget.

    The last bit is not walked: `closers` counts the root's unused bits at each other check.
    """
    nodes = len(graph.starts) - 1
    used, near_root = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    closers = np.zeros(nodes, np.int64)
    path, cursors = np.zeros(length, np.int64), np.zeros(length, np.int64)
    total = 0
    for root in range(graph.checks):
        for bit in graph.neighbours[graph.starts[root] : graph.starts[root + 1]]:
            near_root[bit] = 1
            _add_to_neighbours(graph, bit, closers, int64(1))
        path[0], cursors[0], depth = root, graph.starts[root], 0
        while depth >= 0:
            node = path[depth]
            budget -= 1
            if budget < 0 or stop[0]:
                return -1
            if cursors[depth] == graph.starts[node + 1]:
                used[node] = 0
                if near_root[node]:
                    _add_to_neighbours(graph, node, closers, int64(1))
                depth -= 1
                continue
            other = graph.neighbours[cursors[depth]]
            cursors[depth] += 1
            if other <= root or used[other]:
                continue
            if depth == length - 3:
                total += closers[other]
                continue
            depth += 1
            path[depth], cursors[depth], used[other] = other, graph.starts[other], 1
            if near_root[other]:
                _add_to_neighbours(graph, other, closers, int64(-1))
        for bit in graph.neighbours[graph.starts[root] : graph.starts[root + 1]]:
            near_root[bit] = 0
            _add_to_neighbours(graph, bit, closers, int64(-1))
    return total
