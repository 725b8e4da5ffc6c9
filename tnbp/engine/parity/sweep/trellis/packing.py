"""Packing the columns of a trellis into blocks, each of which spans ``BLOCK_RANK`` dimensions.

A column can be taken whenever all its rows are open, and it is due where the table is narrowest.
A block is made for columns that are due, and takes along any others that its span holds.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.sweep.trellis.order import Trellis
from tnbp.engine.planning.row_order import reduce_rows
from tnbp.support.compiled.jit import kernel, kernel_step

BLOCK_RANK = 4
BLOCK_SIZE = 1 << BLOCK_RANK

_LONGEST_WAIT = 58  # events from a column's first chance to its last
_COLUMNS_IN_VIEW = 48
_WORTH_IF_DUE = 4  # against 1 for a column that could wait
_UNOPENED = 62  # the slot of a row that is not open yet, past every width


class Packing(NamedTuple):
    """The blocks of each stage, and the rows that close and that stay open."""

    stages: np.ndarray  # of each block
    widths: np.ndarray
    masks: np.ndarray
    columns: np.ndarray
    slots: np.ndarray  # of each closing row
    row_in_slot: np.ndarray


class _PendingColumns(NamedTuple):
    """The columns in the order of their due events. Event e's start at ``firsts[e]``."""

    starts: np.ndarray  # column c has rows[starts[c] : starts[c + 1]]
    rows: np.ndarray
    firsts: np.ndarray
    taken: np.ndarray


class _BlockScratch(NamedTuple):
    slot_of_row: np.ndarray
    queue: np.ndarray  # the columns that fit an event's width: those due, then the others
    masks: np.ndarray  # of each column in the queue
    residues: np.ndarray  # masks in view, modulo the span so far


@kernel_step(inline=False)
def _enqueue(
    columns: _PendingColumns, scratch: _BlockScratch, first: int, last: int, width: int, end: int
) -> int:
    """Add the columns ``first`` to ``last`` that are left and fit. Returns the queue's new end."""
    for column in range(first, last):
        if not columns.taken[column]:
            mask = 0
            for entry in range(columns.starts[column], columns.starts[column + 1]):
                mask |= 1 << scratch.slot_of_row[columns.rows[entry]]
            if mask >> width == 0:
                scratch.queue[end], scratch.masks[column] = column, mask
                end += 1
    return end


@kernel_step(inline=False)
def _view(scratch: _BlockScratch, head: int, end: int, count: int) -> int:
    """Add the masks at the head of one part of the queue to the ``count`` residues so far."""
    for place in range(head, min(end, head + _COLUMNS_IN_VIEW)):
        scratch.residues[count] = scratch.masks[scratch.queue[place]]
        count += 1
    return count


@kernel_step(inline=False)
def _span(residues: np.ndarray, due: int, viewed: int, width: int, span: np.ndarray) -> None:
    """A subspace that holds the first residue and many others. Unit vectors fill it up."""
    count = viewed + width
    for bit in range(width):
        residues[viewed + bit] = 1 << bit
    span[0], chosen = 0, residues[0]
    for rank in range(BLOCK_RANK):
        for place in range(1 << rank):
            span[place + (1 << rank)] = span[place] ^ chosen
        for place in range(count):
            residues[place] = min(residues[place], residues[place] ^ chosen)
        chosen, greatest = 0, -1
        for place in range(count if rank + 1 < BLOCK_RANK else 0):
            gain = 0
            for other in range(place, viewed):
                if residues[other] == residues[place]:
                    gain += _WORTH_IF_DUE if other < due else 1
            if residues[place] and gain > greatest:
                chosen, greatest = residues[place], gain


@kernel_step(inline=False)
def _take(
    columns: _PendingColumns, scratch: _BlockScratch, head: int, end: int, out: Packing, block: int
) -> int:
    """Move the columns in view that the block holds into it. Returns the new head."""
    queue, last = scratch.queue, min(end, head + _COLUMNS_IN_VIEW)
    for entry in range(head, last):
        column, place = queue[entry], 1
        while place < BLOCK_SIZE and out.masks[block, place] != scratch.masks[column]:
            place += 1
        if place < BLOCK_SIZE and out.columns[block, place] < 0:
            out.columns[block, place], columns.taken[column] = column, True
    kept = last
    for entry in range(last - 1, head - 1, -1):
        if not columns.taken[queue[entry]]:
            kept -= 1
            queue[kept] = queue[entry]
    return kept


@kernel_step(inline=False)
def _pack_event(
    columns: _PendingColumns,
    scratch: _BlockScratch,
    event: int,
    begun: int,
    width: int,
    out: Packing,
    block: int,
) -> int:
    """Make blocks for the columns due at an event of the stage ``begun``. Returns their end."""
    firsts = columns.firsts
    now = later = _enqueue(columns, scratch, firsts[event], firsts[event + 1], width, 0)
    if not now:
        return block
    horizon = firsts[min(event + _LONGEST_WAIT, len(firsts) - 1)]
    end = _enqueue(columns, scratch, firsts[begun], firsts[event], width, now)
    end = _enqueue(columns, scratch, firsts[event + 1], horizon, width, end)
    head = 0
    while head < now:
        due = _view(scratch, head, now, 0)
        _span(scratch.residues, due, _view(scratch, later, end, due), width, out.masks[block])
        out.widths[block] = width
        for place in range(BLOCK_SIZE):
            out.columns[block, place] = -1
        head = _take(columns, scratch, head, now, out, block)
        later = _take(columns, scratch, later, end, out, block)
        block += 1
    return block


@kernel(allocates=False)
def _pack(
    closes: np.ndarray,
    rows: np.ndarray,
    widths: np.ndarray,
    columns: _PendingColumns,
    scratch: _BlockScratch,
    out: Packing,
) -> int:
    """Returns the number of blocks. Those of a stage come widest first.

    Whatever a wide block has room for saves a narrower one.
    """
    blocks = stage = begun = 0
    for event in range(len(closes) + 1):
        if event < len(closes) and not closes[event]:
            out.row_in_slot[widths[event] - 1] = rows[event]
            scratch.slot_of_row[rows[event]] = widths[event] - 1
            continue
        before = blocks
        for earlier in range(event - 1, begun - 1, -1):
            blocks = _pack_event(columns, scratch, earlier, begun, widths[earlier], out, blocks)
        for block in range(before, blocks):
            out.stages[block] = stage
        if event < len(closes):
            slot, top_row = scratch.slot_of_row[rows[event]], out.row_in_slot[widths[event]]
            out.slots[stage], out.row_in_slot[slot] = slot, top_row
            scratch.slot_of_row[top_row] = slot
            stage, begun = stage + 1, event
    return blocks


def _due_events(trellis: Trellis, by_column: scipy.sparse.csc_matrix) -> np.ndarray:
    """For each column, the last of the narrowest events at which it can be taken, or -1."""
    events, widths = np.arange(len(trellis.rows)), trellis.widths
    opens, closes = np.full((2, by_column.shape[0]), len(events))
    opens[trellis.rows[~trellis.closes]] = events[~trellis.closes]
    closes[trellis.rows[trellis.closes]] = events[trellis.closes]
    due = reduce_rows(np.maximum, by_column.T, opens, -1)
    ends = np.minimum(reduce_rows(np.minimum, by_column.T, closes, 0), due + _LONGEST_WAIT)
    # A column that opens a row is taken before the next closing, so that every state is reachable.
    openers, closings = trellis.columns[~trellis.closes], events[trellis.closes]
    stage_ends = np.append(closings, len(events))[np.searchsorted(closings, due[openers])]
    ends[openers] = np.minimum(ends[openers], stage_ends)
    waiting, chances = np.arange(len(due)), due + 1
    while (open_still := chances < ends[waiting]).any():
        waiting, chances = waiting[open_still], chances[open_still]
        narrower = widths[chances] <= widths[due[waiting]]
        due[waiting[narrower]] = chances[narrower]
        chances += 1
    return due


def pack_blocks(trellis: Trellis) -> Packing:
    """Blocks for all non-zero columns, in the order that the sweep takes them."""
    by_column = trellis.spans.matrix().tocsc()
    due = _due_events(trellis, by_column)
    order = np.argsort(due, kind="stable")
    by_column, count = by_column[:, order], len(order)
    columns = _PendingColumns(
        by_column.indptr.astype(np.int64),
        by_column.indices.astype(np.int64),
        np.searchsorted(due[order], np.arange(len(trellis.rows) + 1)),
        np.zeros(count, np.bool_),
    )
    sizes = count, count, 2 * _COLUMNS_IN_VIEW + trellis.width
    scratch = _BlockScratch(
        np.full(by_column.shape[0], _UNOPENED, np.int64), *[np.empty(n, np.int64) for n in sizes]
    )
    shapes = count, count, (count, BLOCK_SIZE), (count, BLOCK_SIZE), trellis.closes.sum()
    out = Packing(*[np.empty(shape, np.int64) for shape in (*shapes, trellis.width)])
    blocks = _pack(trellis.closes, trellis.rows, trellis.widths, columns, scratch, out)
    taken = np.lexsort((-np.arange(blocks), out.stages[:blocks]))
    return Packing(
        out.stages[taken],
        out.widths[taken],
        out.masks[taken],
        np.append(trellis.order[order], -1)[out.columns[taken]],
        out.slots,
        out.row_in_slot[: len(trellis.rows) - 2 * len(out.slots)],
    )
