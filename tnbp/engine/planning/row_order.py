"""Orders of rows and columns that keep few rows open.

An order of the rows says when each closes. A column comes just before the first of its rows closes.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, laplacian, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, eigsh

from tnbp.support.compiled.jit import kernel

_LONGEST_SLIDE = 12
_FEWEST_SPECTRAL_ROWS = 12
_MOVES_PER_CALL = 100_000


def candidate_orders(checks: scipy.sparse.csr_matrix) -> list[np.ndarray]:
    """Cheap orders of the rows: as given and by breadth-first search, in both directions."""
    given = np.arange(checks.shape[0])
    if checks.nnz == 0:
        return [given]
    tanner = scipy.sparse.bmat([[None, checks], [checks.T, None]], format="csr")
    nodes = reverse_cuthill_mckee(tanner, symmetric_mode=True).astype(np.int64)
    searched = nodes[nodes < len(given)]
    return [given, given[::-1], searched, searched[::-1]]


def spectral_order(checks: scipy.sparse.csr_matrix) -> np.ndarray:
    """The rows of each connected part along its longest direction, by the Fiedler vector.

    Breadth-first search leaves fronts that are diagonals or shells. These are cross-sections.
    """
    wide = checks.astype(np.float64)
    graph = (wide @ wide.T).sign().tocsr()
    _, parts = connected_components(graph, directed=False)
    order = np.argsort(parts, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
        if len(rows) >= _FEWEST_SPECTRAL_ROWS:
            matrix, start = laplacian(graph[rows][:, rows]).tocsc(), np.cos(np.arange(len(rows)))
            with suppress(ArpackError):
                values, vectors = eigsh(matrix, 2, sigma=-1e-6, v0=start, tol=1e-9)
                places = vectors[:, values.argmax()]
                places = (places * np.copysign(1, places @ start)).round(9)  # the same everywhere
                rows[:] = rows[np.argsort(places, kind="stable")]
    return order


def reduce_rows(
    ufunc: np.ufunc, matrix: scipy.sparse.csr_matrix, values: np.ndarray, empty: int
) -> np.ndarray:
    """For each row, ``ufunc`` over the ``values`` of its columns."""
    result = np.full(matrix.shape[0], empty, np.int64)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = ufunc.reduceat(values[matrix.indices], matrix.indptr[:-1][filled])
    return result


def _turns(checks: scipy.sparse.csr_matrix, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place in ``rows`` at which each column is taken, and at which each row opens."""
    place = np.argsort(rows)
    taken = reduce_rows(np.minimum, checks.T.tocsr(), place, len(rows))
    return taken, np.minimum(reduce_rows(np.minimum, checks, taken, len(rows)), place)


def open_counts(checks: scipy.sparse.csr_matrix, rows: np.ndarray) -> np.ndarray:
    """How many rows are open just before each one closes."""
    _, opened = _turns(checks, rows)
    return np.cumsum(np.bincount(opened, minlength=len(rows))) - np.arange(len(rows))


def column_order(checks: scipy.sparse.csr_matrix, rows: np.ndarray) -> np.ndarray:
    """The columns in the order that closes ``rows`` in turn and opens each as late as it can."""
    taken, opened = _turns(checks, rows)
    lateness = np.argsort(np.lexsort((np.argsort(rows), opened)))
    return np.lexsort((reduce_rows(np.maximum, checks.T.tocsr(), lateness, 0), taken))


class _Layout(NamedTuple):
    starts: np.ndarray  # row r shares a column with neighbours[starts[r] : starts[r + 1]]
    neighbours: np.ndarray
    rows: np.ndarray
    opened: np.ndarray  # the place at which each row opens
    counts: np.ndarray  # the open rows at each place


@kernel
def _swap(layout: _Layout, place: int) -> None:
    """Exchange the rows at ``place`` and ``place + 1``. Only the count at ``place`` changes."""
    starts, neighbours, rows, opened, counts = layout
    first, second = rows[place], rows[place + 1]
    rows[place], rows[place + 1] = second, first
    change = 0
    for edge in range(starts[first], starts[first + 1]):
        postponed = opened[neighbours[edge]] == place
        opened[neighbours[edge]] += postponed
        change -= postponed
    for edge in range(starts[second], starts[second + 1]):
        advanced = opened[neighbours[edge]] == place + 1
        opened[neighbours[edge]] -= advanced
        change += advanced
    counts[place] += change


@kernel
def _slide_rows(layout: _Layout, moves: np.ndarray, allowances: np.ndarray) -> None:
    """Slide rows by (place, distance), each as far as is cheapest for the tables it passes."""
    counts = layout.counts
    for move in range(len(moves)):
        origin, distance = moves[move, 0], moves[move, 1]
        direction = 1 if distance > 0 else -1
        first = origin if distance > 0 else origin - 1
        steps = min(abs(distance), len(counts) - 1 - origin if distance > 0 else origin)
        unit = counts[origin]
        change, best_change, best_steps = 0.0, allowances[move], 0
        for step in range(steps):
            place = first + direction * step
            change -= 2.0 ** min(counts[place] - unit, 60)
            _swap(layout, place)
            change += 2.0 ** min(counts[place] - unit, 60)
            if change <= best_change:
                best_change, best_steps = change, step + 1
        for step in range(steps - 1, best_steps - 1, -1):
            _swap(layout, first + direction * step)


def anneal_order(
    checks: scipy.sparse.csr_matrix, rows: np.ndarray, *, moves_per_row: int, seed: int
) -> np.ndarray:
    """An order near ``rows`` with a small sum of 2^(open rows)."""
    wide = checks.astype(np.int64)
    graph = (wide @ wide.T + scipy.sparse.identity(len(rows), np.int64)).tocsr()
    layout = _Layout(
        graph.indptr.astype(np.int64),
        graph.indices.astype(np.int64),
        np.array(rows, np.int64),
        _turns(checks, rows)[1],
        open_counts(checks, rows),
    )
    random = np.random.default_rng(seed)
    total = moves_per_row * len(rows)
    for done in range(0, total, _MOVES_PER_CALL):
        size = min(_MOVES_PER_CALL, total - done)
        distances = random.integers(1, _LONGEST_SLIDE + 1, size) * random.choice([-1, 1], size)
        moves = np.column_stack([random.integers(len(rows), size=size), distances])
        temperatures = 0.3 * (1 - (done + np.arange(size)) / total)
        _slide_rows(layout, moves, temperatures * random.exponential(size=size))
    return layout.rows
