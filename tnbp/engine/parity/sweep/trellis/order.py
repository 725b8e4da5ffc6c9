"""The order of a dense sweep: when each row opens and closes, with as few open as can be found."""

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.trellis.spans import Spans
from tnbp.engine.planning.row_order import (
    anneal_order,
    candidate_orders,
    column_order,
    open_counts,
    spectral_order,
)

_MOST_ROWS_TO_REDUCE = 256  # with more rows open, even finding the true width is slow
_MOST_GAINED_BY_ANNEALING = 12
_NARROWEST_ANNEALED = 5
_NARROWEST_SPECTRAL = 10
# Annealing a row takes about as long as sweeping it in a few hundred shots of this width. So a
# narrower model is annealed only if it is short enough for nobody to wait.
_ALWAYS_ANNEALED_WIDTH = 12
_MOST_NARROW_ROWS = 4000


class TooWideError(Exception):
    """No order was found within the limit. ``width`` is about the best that can be had."""

    def __init__(self, width: int) -> None:
        self.width = width


class Trellis:
    """A matrix in minimal-span form for one order of its columns.

    An event is the opening of a row, before its first column, or its closing, after its last.

    Attributes:
        order: The columns in the order of the sweep.
        spans: The reduced rows, over the columns in that order.
        dependent_rows: The closing rows that the reduction cancels.
        columns, closes, rows: For each event in turn, its column, its kind and its row.
        widths: The number of open rows after each event.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix, closing: int, rows: np.ndarray) -> None:
        self.order = column_order(matrix[:closing], rows)
        self.spans = spans = Spans(matrix[:, self.order])
        spans.separate_starts(closing)
        spans.separate_ends(closing)
        starts = np.array(spans.starts, np.int64)
        lengths = np.array([bits.bit_length() for bits in spans.bits], np.int64)
        opened, closed = np.flatnonzero(lengths), np.flatnonzero(lengths[:closing])
        self.dependent_rows = np.flatnonzero(lengths[:closing] == 0)
        columns = np.concatenate([starts[opened], (starts + lengths - 1)[closed]])
        events = np.argsort(columns, kind="stable")
        self.columns, self.closes = columns[events], events >= len(opened)
        self.rows = np.concatenate([opened, closed])[events]
        self.widths = np.cumsum(np.where(self.closes, -1, 1), dtype=np.int64)
        self.width = int(self.widths.max(initial=0))
        self.log2_cost = float(np.logaddexp2.reduce(self.widths.astype(float)))


def narrowest_trellis(matrix: scipy.sparse.csr_matrix, closing: int, limit: int) -> Trellis:
    """The cheapest trellis of some orders, or `TooWideError` if it is wider than ``limit``."""
    checks = matrix[:closing]
    orders = candidate_orders(checks)
    counts = [int(open_counts(checks, rows).max(initial=0)) for rows in orders]
    if min(counts) > _MOST_ROWS_TO_REDUCE:
        raise TooWideError(min(counts))
    # Rows that came in a good order need no other, and no order saves a very wide model.
    if _NARROWEST_SPECTRAL <= min(counts) <= 4 * limit and min(counts) < min(counts[:2]):
        orders.append(spectral_order(checks))
        counts.append(int(open_counts(checks, orders[-1]).max()))
    hopeful = [rows for rows, n in zip(orders, counts, strict=True) if n <= 2 * min(counts)]
    best = Trellis(matrix, closing, orders[int(np.argmin(counts))])
    narrowest = _NARROWEST_ANNEALED if closing <= _MOST_NARROW_ROWS else _ALWAYS_ANNEALED_WIDTH
    if narrowest <= best.width <= limit + _MOST_GAINED_BY_ANNEALING and closing > 1:
        # Wider tables repay a longer search.
        moves = 100 if best.width < 18 else 1000
        for seed, rows in enumerate(hopeful):
            annealed = anneal_order(checks, rows, moves_per_row=moves, seed=seed)
            best = min(best, Trellis(matrix, closing, annealed), key=lambda found: found.log2_cost)
    if best.width > limit:
        raise TooWideError(best.width)
    return best
