"""The schedule of a sparse sweep. It keeps the rows as given, for the look-ahead to read.

Where several rows end at one column, sums of them join as further rows that end earlier. Then every
state that passes the closings so far can be completed, so pruning never loses a feasible shot.
"""

import heapq
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.spans import Spans, apply_sums
from tnbp.engine.planning.row_order import candidate_orders, column_order, open_counts


class Edges(NamedTuple):
    """Column t touches the rows of edges ``starts[t]`` to ``starts[t + 1]``, given rows first."""

    starts: np.ndarray
    given_ends: np.ndarray  # (columns,) where the edges of the given closing rows end
    rows: np.ndarray
    slots: np.ndarray  # the number of the row's bit in a key
    masks: np.ndarray  # (columns, words): all the bits of a column
    pivots: np.ndarray  # (columns,) the first edge from here on that is a row's last, or -1


@dataclass(frozen=True, eq=False)
class Route:
    """Its rows are the given closing rows, then the sums, then the rows that stay open."""

    edges: Edges
    order: np.ndarray
    sums: np.ndarray
    summed_rows: np.ndarray
    dependent_rows: np.ndarray
    inheritance: np.ndarray  # (row, the row before it in its slot), in the order of the sweep
    open_rows: int  # they hold the lowest bits of a key

    def translate(self, parities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each shot: every row's parity, its bit when it is met, and whether it can occur.

        A closed row leaves its bit in the keys, so the next row in that slot counts from there.
        """
        summed = apply_sums(parities, self.sums)
        opened = np.zeros((len(parities), self.open_rows), np.uint8)
        wanted = np.hstack([parities, summed[:, self.summed_rows], opened])
        possible = summed[:, self.dependent_rows].sum(axis=1) == 0
        return wanted, apply_sums(wanted, self.inheritance), possible


def _assign_slots(
    matrix: scipy.sparse.csr_matrix, closing: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's slot and last column, and the inheritance. Rows that stay open come first."""
    slots, ends = np.zeros(matrix.shape[0], np.int64), np.full(matrix.shape[0], -1)
    used = matrix.shape[0] - closing
    slots[closing:] = np.arange(used)
    filled = np.flatnonzero(np.diff(matrix.indptr)[:closing])
    ends[filled] = matrix.indices[matrix.indptr[filled + 1] - 1]
    starts = matrix.indices[matrix.indptr[filled]]
    busy: list[tuple[int, int]] = []
    inheritance = []
    for start, row in sorted(zip(starts.tolist(), filled.tolist(), strict=True)):
        if busy and busy[0][0] < start:
            _, earlier = heapq.heappop(busy)
            slots[row] = slots[earlier]
            inheritance.append((row, earlier))
        else:
            slots[row], used = used, used + 1
        heapq.heappush(busy, (int(ends[row]), row))
    return slots, ends, np.array(inheritance, np.int64).reshape(-1, 2)


def _list_edges(
    matrix: scipy.sparse.csr_matrix, given: int, slots: np.ndarray, ends: np.ndarray
) -> Edges:
    by_column = matrix.tocsc()
    starts, rows = by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64)
    count = matrix.shape[1]
    columns = np.repeat(np.arange(count), np.diff(starts))
    words, bits = slots[rows] // 64, np.uint64(1) << (slots[rows] % 64).astype(np.uint64)
    masks = np.zeros((count, slots.max(initial=0) // 64 + 1), np.uint64)
    np.bitwise_or.at(masks, (columns, words), bits)
    closings = np.flatnonzero(ends[rows] == columns)
    pivots = np.append(closings, -1)[np.searchsorted(closings, starts[:-1])]
    given_ends = starts[:-1] + np.bincount(columns[rows < given], minlength=count)
    return Edges(starts, given_ends, rows, slots[rows], masks, pivots)


def plan_route(
    matrix: scipy.sparse.csr_matrix, closing: int, taken: np.ndarray | None = None
) -> Route:
    """A route over the columns of ``matrix``, or those ``taken``. Its first ``closing`` rows close."""
    if taken is not None:
        route = plan_route(matrix[:, taken], closing)
        return replace(route, order=np.flatnonzero(taken)[route.order])
    checks = matrix[:closing]
    rows = min(candidate_orders(checks), key=lambda rows: open_counts(checks, rows).sum())
    order = column_order(checks, rows)
    ordered = matrix[:, order]
    spans = Spans(ordered[:closing])
    spans.separate_ends(closing)
    summed = sorted({row for row, _ in spans.sums if spans.bits[row]})
    parts = [ordered[:closing], spans.matrix()[summed], ordered[closing:]]
    extended = scipy.sparse.vstack(parts, format="csr").sorted_indices()
    slots, ends, inheritance = _assign_slots(extended, closing + len(summed))
    return Route(
        _list_edges(extended, closing, slots, ends),
        order,
        spans.sum_array(),
        np.array(summed, np.int64),
        np.flatnonzero([not bits for bits in spans.bits]),
        inheritance,
        matrix.shape[0] - closing,
    )
