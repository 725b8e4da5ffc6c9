"""The schedule of a dense sweep: which columns it takes when, and where each row's bit lives.

It depends on the matrix alone. The first ``closing`` rows close on given parities, and the others
stay open: their values are the classes.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.spans import Spans, apply_sums
from tnbp.engine.planning.row_order import anneal_order, candidate_orders, column_order, open_counts
from tnbp.support.errors import TooCostlyError

BLOCK_RANK = 4
BLOCK_SIZE = 1 << BLOCK_RANK
MAX_WIDTH = 29  # a table of 4 GiB

_MOST_ROWS_TO_REDUCE = 256  # with more rows open, even finding the true width is slow
_MOST_GAINED_BY_ANNEALING = 12
_COLUMNS_IN_VIEW = 48


class Steps(NamedTuple):
    """Stage s takes blocks ``starts[s]`` to ``starts[s + 1]``, then closes the bit ``slots[s]``.

    The last stage closes nothing. A row opens in a new top bit, and when a row closes the top bit
    moves into its slot. A block is a set of columns that span ``BLOCK_RANK`` dimensions.
    """

    starts: np.ndarray
    slots: np.ndarray
    widths: np.ndarray  # (blocks,) bits of a state
    masks: np.ndarray  # (blocks, BLOCK_SIZE): masks[b, i ^ j] = masks[b, i] ^ masks[b, j]
    columns: np.ndarray  # (blocks, BLOCK_SIZE): the column with each mask, or -1


def entry_widths(steps: Steps) -> np.ndarray:
    """The width of the table before each stage."""
    widths = [0]
    for first, last in zip(steps.starts[:-2], steps.starts[1:-1], strict=True):
        widths.append((steps.widths[last - 1] if last > first else widths[-1]) - 1)
    return np.array(widths, np.int64)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Steps over independent sums of the rows, and the way from given rows to those and back."""

    steps: Steps
    num_rows: int
    sums: np.ndarray
    closed_rows: np.ndarray  # in the order of the stages
    dependent_rows: np.ndarray  # closing rows that the sums cancel
    class_rows: np.ndarray  # the row in each bit of the final table

    @property
    def width(self) -> int:
        return int(self.steps.widths.max(initial=0))

    def translate(self, parities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each shot: its stages' bits, whether it can occur, and the open rows in state 0."""
        closing = parities.shape[1]
        bits = apply_sums(np.pad(parities, ((0, 0), (0, self.num_rows - closing))), self.sums)
        bits[:, closing:] = 0
        origins = apply_sums(bits, self.sums[::-1])[:, closing:]
        possible = bits[:, self.dependent_rows].sum(axis=1) == 0
        return np.ascontiguousarray(bits[:, self.closed_rows]), possible, origins

    def closing_every_row(self) -> "Schedule":
        """The same sweep, with further stages that close the open rows too."""
        count = len(self.class_rows)
        steps = self.steps._replace(
            starts=np.pad(self.steps.starts, (0, count), mode="edge"),
            slots=np.append(self.steps.slots, np.arange(count)[::-1]),
        )
        closed = np.append(self.closed_rows, self.class_rows[::-1])
        dependent = np.setdiff1d(np.arange(self.num_rows), closed)
        return Schedule(steps, self.num_rows, self.sums, closed, dependent, closed[:0])

    def class_basis(self) -> np.ndarray:
        """(bits of the final table, open rows): the open rows that each bit flips."""
        units = np.zeros((len(self.class_rows), self.num_rows), np.uint8)
        units[np.arange(len(units)), self.class_rows] = 1
        closing = len(self.closed_rows) + len(self.dependent_rows)
        return apply_sums(units, self.sums[::-1])[:, closing:]


class _Trellis:
    """A matrix in minimal-span form for one order of its columns."""

    def __init__(self, matrix: scipy.sparse.csr_matrix, closing: int, rows: np.ndarray) -> None:
        self.rows = rows
        self.order = column_order(matrix[:closing], rows)
        self.spans = spans = Spans(matrix[:, self.order])
        spans.separate_starts(closing)
        spans.separate_ends(closing)
        kept = [row for row, bits in enumerate(spans.bits) if bits]
        self.dependent_rows = [row for row in range(closing) if not spans.bits[row]]
        # (column, closes, row): a row opens before its first column and closes after its last.
        self.events = sorted(
            [(spans.starts[row], False, row) for row in kept]
            + [(spans.end(row), True, row) for row in kept if row < closing]
        )
        self.widths = np.cumsum([-1 if closes else 1 for _, closes, _ in self.events], dtype=int)
        self.width = int(self.widths.max(initial=0))
        self.cost = sum(1 << width for width in self.widths.tolist())


def _too_wide(width: int, limit: int, advice: str) -> TooCostlyError:
    return TooCostlyError(
        f"the exact sweep needs tables of about 2^{width} states, and the limit is 2^{limit}: "
        f"{advice}"
    )


def _narrowest_trellis(
    matrix: scipy.sparse.csr_matrix, closing: int, limit: int, advice: str
) -> _Trellis:
    checks = matrix[:closing]
    orders = candidate_orders(checks)
    counts = [int(open_counts(checks, rows).max(initial=0)) for rows in orders]
    if min(counts) > _MOST_ROWS_TO_REDUCE:
        raise _too_wide(min(counts), limit, advice)
    hopeful = [rows for rows, n in zip(orders, counts, strict=True) if n <= 2 * min(counts)]
    best = _Trellis(matrix, closing, orders[int(np.argmin(counts))])
    if BLOCK_RANK < best.width <= limit + _MOST_GAINED_BY_ANNEALING and closing > 1:
        # Wider tables repay a longer search.
        moves = 100 if best.width < 18 else 1000
        for seed, rows in enumerate(hopeful):
            annealed = anneal_order(checks, rows, moves_per_row=moves, seed=seed)
            best = min(best, _Trellis(matrix, closing, annealed), key=lambda found: found.cost)
    if best.width > limit:
        raise _too_wide(best.width, limit, advice)
    return best


def _windows(trellis: _Trellis, by_column: scipy.sparse.csc_matrix) -> tuple[list[int], list[int]]:
    """For each column, the event after which its rows are open, and the best one to take it at."""
    opens = [0] * by_column.shape[0]
    closes = [len(trellis.events)] * by_column.shape[0]
    for event, (_, closing, row) in enumerate(trellis.events):
        (closes if closing else opens)[row] = event
    openers = {column for column, closing, _ in trellis.events if not closing}
    next_closing = len(trellis.events)
    stage_ends = [0] * len(trellis.events)
    for event in reversed(range(len(trellis.events))):
        stage_ends[event] = next_closing
        next_closing = event if trellis.events[event][1] else next_closing
    ready, due = [], []
    for column in range(by_column.shape[1]):
        rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]].tolist()
        first = max((opens[row] for row in rows), default=-1)
        last = min((closes[row] for row in rows), default=0)
        if column in openers:  # taken before the next closing, so that every state is reachable
            last = min(last, stage_ends[first])
        last = min(last, first + 2 * MAX_WIDTH)
        ready.append(first)
        due.append(last - 1 - int(trellis.widths[first:last][::-1].argmin()) if rows else -1)
    return ready, due


def _span_block(due: list[int], optional: list[int], width: int) -> list[int]:
    """The masks of a subspace that holds many ``due`` masks, and then many ``optional`` ones."""
    span = [0]
    worth = [4] * len(due) + [1] * len(optional) + [0] * width
    residues = due + optional + [1 << bit for bit in range(width)]
    for rank in range(BLOCK_RANK):
        gains: Counter[int] = Counter()
        for residue, value in zip(residues, worth, strict=True):
            gains[residue] += value
        gains[0] = -1
        chosen = due[0] if rank == 0 else max(gains, key=gains.__getitem__)
        span += [mask ^ chosen for mask in span]
        residues = [min(residue, residue ^ chosen) for residue in residues]
    return span


def _take_block(
    due: dict[int, int], optional: dict[int, int], width: int
) -> tuple[list[int], list[int]]:
    """The masks and columns of one block, whose columns leave the two {column: mask} tables."""
    views = [list(islice(masks.items(), _COLUMNS_IN_VIEW)) for masks in (due, optional)]
    span = _span_block([mask for _, mask in views[0]], [mask for _, mask in views[1]], width)
    free = {mask: span.index(mask) for mask in span}
    columns = [-1] * BLOCK_SIZE
    for masks, view in zip((due, optional), views, strict=True):
        for column, mask in view:
            if mask in free:
                columns[free.pop(mask)] = column
                del masks[column]
    return span, columns


def _stage_blocks(
    waiting: dict[int, int], due: list[int], widths: dict[int, int]
) -> list[tuple[int, list[int], list[int]]]:
    """(width, masks, columns) of blocks for the columns due in a stage's {event: width}.

    The widest blocks are filled first, as whatever they have room for saves a narrower one.
    """
    blocks = []
    for event, width in reversed(widths.items()):
        fitting = sorted((due[c], c) for c, mask in waiting.items() if not mask >> width)
        now = {column: waiting[column] for time, column in fitting if time == event}
        optional = {column: waiting[column] for time, column in fitting if time != event}
        while now:
            masks, columns = _take_block(now, optional, width)
            blocks.append((width, masks, columns))
            for column in columns:
                waiting.pop(column, None)
    return blocks[::-1]


def _lay_out(trellis: _Trellis) -> tuple[Steps, list[int], list[int]]:
    """The steps, the rows in the order that they close, and the rows left in the slots."""
    by_column = trellis.spans.matrix().tocsc()
    ready, due = _windows(trellis, by_column)
    arrivals: dict[int, list[int]] = {}
    for column, event in enumerate(ready):
        arrivals.setdefault(event, []).append(column)
    row_in_slot: list[int] = []
    waiting: dict[int, int] = {}  # column: mask
    widths: dict[int, int] = {}
    starts, slots, closed, blocks = [0], [], [], []
    for event, (_, closes, row) in enumerate(trellis.events):
        if closes:
            blocks += _stage_blocks(waiting, due, widths)
            slot, top = row_in_slot.index(row), len(row_in_slot) - 1
            row_in_slot[slot] = row_in_slot[top]
            row_in_slot.pop()
            waiting = {c: m ^ (m >> top) * (1 << top | 1 << slot) for c, m in waiting.items()}
            widths = {}
            starts.append(len(blocks))
            slots.append(slot)
            closed.append(row)
        else:
            row_in_slot.append(row)
        widths[event] = len(row_in_slot)
        for column in arrivals.get(event, ()):
            rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
            waiting[column] = sum(1 << row_in_slot.index(row) for row in rows.tolist())
    blocks += _stage_blocks(waiting, due, widths)
    places = np.array([columns for _, _, columns in blocks], np.int64).reshape(-1, BLOCK_SIZE)
    steps = Steps(
        np.array([*starts, len(blocks)], np.int64),
        np.array(slots, np.int64),
        np.array([width for width, _, _ in blocks], np.int64),
        np.array([masks for _, masks, _ in blocks], np.int64).reshape(-1, BLOCK_SIZE),
        np.append(trellis.order, -1)[places],
    )
    return steps, closed, row_in_slot


def schedule_sweep(
    matrix: scipy.sparse.csr_matrix, closing: int, *, advice: str, limit: int = MAX_WIDTH
) -> Schedule:
    """Schedule the non-zero columns. Past 2^limit states, TooCostlyError gives ``advice``."""
    trellis = _narrowest_trellis(matrix, closing, limit, advice)
    steps, closed_rows, class_rows = _lay_out(trellis)
    return Schedule(
        steps,
        matrix.shape[0],
        trellis.spans.sum_array(),
        np.array(closed_rows, np.int64),
        np.array(trellis.dependent_rows, np.int64),
        np.array(class_rows, np.int64),
    )
