"""The schedule of a sparse sweep. It keeps the rows as given, for the look-ahead to read.

Where several rows end at one column, sums of them join as further rows that end earlier. Then every
state that passes the closings so far can be completed, so pruning never loses a feasible shot.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.trellis.spans import Spans, apply_sums
from tnbp.engine.planning.row_order import anneal_order, candidate_orders, column_order, open_counts

WORD_BITS = 32
MOST_COLUMNS = 31
_MOVES_PER_ROW = 300
_MOST_EFFORT = 10**7  # moves for each row, times the ones of the matrix
_NARROW, _WIDE = 10, 96  # open rows. Outside this range a better order gains little.
_WORTHWHILE = 0.92


class Edges(NamedTuple):
    """Column t touches the rows of edges ``starts[t]`` to ``starts[t + 1]``, given rows first."""

    starts: np.ndarray
    given_ends: np.ndarray  # (columns,) where the edges of the given closing rows end
    rows: np.ndarray
    previous: np.ndarray  # the row's edge before this one, or -1
    masks: np.ndarray  # (words, columns): all the bits of a column, but for that of ``swaps``
    swaps: np.ndarray  # (columns,) whether it flips the first row that stays open, in bit 0


class Segments(NamedTuple):
    """Runs of up to MOST_COLUMNS columns with one *pivot*: the next row to close.

    A slot is the number of a row's bit in a key. Sets of a segment's columns are masks of bits.
    """

    starts: np.ndarray  # segment s has the columns from starts[s] up to starts[s + 1]
    closes: np.ndarray  # whether its last column is the pivot's last
    pivot_rows: np.ndarray  # -1 after the last row has closed
    pivot_slots: np.ndarray
    pivot_columns: np.ndarray
    entries: np.ndarray  # it touches given rows in the entries from entries[s] up to entries[s + 1]
    rows: np.ndarray  # for each entry
    slots: np.ndarray
    columns: np.ndarray
    edges: np.ndarray  # the entry's last


@dataclass(frozen=True, eq=False)
class Route:
    """Its rows are the given closing rows, then the sums, then the rows that stay open."""

    edges: Edges
    segments: Segments
    order: np.ndarray
    sums: np.ndarray
    summed_rows: np.ndarray
    dependent_rows: np.ndarray
    inheritance: np.ndarray  # (row, the row before it in its slot), in the order of the sweep
    open_rows: int  # they hold the lowest bits of a key

    @property
    def width(self) -> int:
        """About the most closing rows that are open at once."""
        return max(int(self.segments.slots.max(initial=0)) + 1 - self.open_rows, 0)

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
    matrix: scipy.sparse.csr_matrix, given: int, open_rows: int, slots: np.ndarray
) -> Edges:
    by_column = matrix.tocsc()
    starts, rows = by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64)
    count = matrix.shape[1]
    columns = np.repeat(np.arange(count), np.diff(starts))
    words, places = np.divmod(slots[rows], WORD_BITS)
    masks = np.zeros((slots.max(initial=0) // WORD_BITS + 1, count), np.uint32)
    np.bitwise_or.at(masks, (words, columns), (1 << places).astype(np.uint32))
    swaps = masks[0] & np.uint32(open_rows > 0)
    masks[0] ^= swaps
    by_row, previous = np.argsort(rows, kind="stable"), np.full(len(rows), -1)
    previous[by_row[1:]] = np.where(np.diff(rows[by_row]) == 0, by_row[:-1], -1)
    given_ends = starts[:-1] + np.bincount(columns[rows < given], minlength=count)
    return Edges(starts, given_ends, rows, previous, masks, swaps.astype(np.uint8))


def _cut_segments(edges: Edges, given: int, slots: np.ndarray, ends: np.ndarray) -> Segments:
    count, rows = len(edges.given_ends), edges.rows
    columns = np.repeat(np.arange(count), np.diff(edges.starts))
    # Where several rows end together, the sums make the others follow from any one.
    last_columns, pivots = np.unique(ends, return_index=True)
    last_columns, pivots = last_columns[last_columns >= 0], pivots[last_columns >= 0]
    turns = np.searchsorted(last_columns, np.arange(count))
    lanes = (np.arange(count) - np.append(0, last_columns + 1)[turns]) % MOST_COLUMNS
    starts, numbers = np.flatnonzero(lanes == 0), np.cumsum(lanes == 0) - 1
    pivots, bounds = np.append(pivots, -1)[turns[starts]], np.append(starts, count)
    numbers, bits = numbers[columns], 1 << lanes[columns]
    own = np.flatnonzero(rows < given)[::-1]
    _, last, entries = np.unique(numbers[own] * given + rows[own], True, True)
    last = own[last]
    return Segments(
        bounds,
        np.isin(bounds[1:] - 1, last_columns),
        pivots,
        np.append(slots, 0)[pivots],
        np.bincount(numbers, bits * (rows == pivots[numbers]), len(starts)).astype(np.int64),
        np.searchsorted(numbers[last], np.arange(len(bounds))),
        rows[last].astype(np.uint32),
        slots[rows[last]].astype(np.uint32),
        np.bincount(entries, bits[own]).astype(np.uint32),
        last,
    )


def _order_rows(checks: scipy.sparse.csr_matrix, hasty: bool) -> np.ndarray:
    """An order that keeps few rows open: each one fewer makes the same states go further."""
    rows = min(candidate_orders(checks), key=lambda rows: open_counts(checks, rows).sum())
    counts = open_counts(checks, rows)
    moves = min(_MOVES_PER_ROW, _MOST_EFFORT // max(checks.nnz, 1))
    if hasty or moves < _MOVES_PER_ROW // 10 or not _NARROW < counts.max(initial=0) <= _WIDE:
        return rows
    annealed = anneal_order(checks, rows, moves_per_row=moves, seed=0)
    # A circuit's own order follows its time, which is worth more than a slight narrowing.
    return annealed if open_counts(checks, annealed).sum() < _WORTHWHILE * counts.sum() else rows


def plan_route(matrix: scipy.sparse.csr_matrix, closing: int, *, hasty: bool = False) -> Route:
    """A route over the columns of ``matrix``, whose first ``closing`` rows close."""
    checks = matrix[:closing]
    order = column_order(checks, _order_rows(checks, hasty))
    ordered = matrix[:, order]
    spans = Spans(ordered[:closing])
    spans.separate_ends(closing)
    summed = sorted({row for row, _ in spans.sums if spans.bits[row]})
    parts = [ordered[:closing], spans.matrix()[summed], ordered[closing:]]
    extended = scipy.sparse.vstack(parts, format="csr").sorted_indices()
    slots, ends, inheritance = _assign_slots(extended, closing + len(summed))
    edges = _list_edges(extended, closing, matrix.shape[0] - closing, slots)
    return Route(
        edges,
        _cut_segments(edges, closing, slots, ends),
        order,
        spans.sum_array(),
        np.array(summed, np.int64),
        np.flatnonzero([not bits for bits in spans.bits]),
        inheritance,
        matrix.shape[0] - closing,
    )
