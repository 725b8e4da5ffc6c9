"""The depth-first search for a solution of one weight, once no lighter one is left.

A node is a cluster of chosen columns. Each check that it fires needs another column, so the
children are the free columns of one fired check. A child is banned once it has been searched, so
no set is met twice. A cluster that fires nothing is not extended: no lightest solution holds a
smaller set that passes every check.

The bound is a feasible dual of the covering program. A fired check's price is 1/k if none of its
free columns meets more than k fired checks. No column then pays more than 1, so the prices add up
to at most the number of columns still needed. Prices are integers, rounded down.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from tnbp.engine.parity.distance.model import flip_a_logical
from tnbp.support.compiled.jit import kernel, kernel_step

UNIT = 720_720  # a multiple of 1 to 16
UNPAYABLE = 1 << 50
BANNED = 1 << 30  # more than the checks of any column

_NEXT, _END, COLUMN, _MARK = range(4)
FRAME_FIELDS = 4
EXHAUSTED, FOUND, CUT_SHORT = range(3)


class ClusterGraph(NamedTuple):
    """A model, by column and by row, with what is known of it."""

    column_starts: np.ndarray
    rows: np.ndarray
    row_starts: np.ndarray
    columns: np.ndarray
    dominated_starts: np.ndarray  # with `dominated`, the columns that each one excludes
    dominated: np.ndarray
    flips: np.ndarray
    keys: np.ndarray  # a linear hash of each column's checks
    is_key: np.ndarray  # by the low bits of a key: whether some column may have it
    prices: np.ndarray  # UNIT // k, and UNPAYABLE for k = 0
    order: np.ndarray  # every solution has one of these columns. They come orbit by orbit.
    is_root: np.ndarray  # for each of them, whether it is its orbit's first


class ClusterTask(NamedTuple):
    """What to search for, and which part of the tree."""

    weight: int
    split: int  # the nodes of this depth are dealt out in turn
    share: int
    shares: int
    max_scans: int


class ClusterState(NamedTuple):
    """One thread's memory."""

    overlaps: np.ndarray  # for each column, its fired checks, less BANNED if it is banned
    slacks: np.ndarray  # UNIT less the prices that it pays
    fired: np.ndarray
    places: np.ndarray  # each row's place in `fired`, or -1
    prices: np.ndarray  # of the fired checks, by place
    bans: np.ndarray  # a stack
    children: np.ndarray  # (weight, most columns of a row)
    frames: np.ndarray  # (weight, FRAME_FIELDS)
    nodes: np.ndarray  # by depth
    scans: np.ndarray  # (1,) about the rows scanned


@kernel_step
def _toggle(graph: ClusterGraph, state: ClusterState, column: int, count: int) -> int:
    """Add a column to the syndrome. Returns the new number of fired checks."""
    for entry in range(graph.column_starts[column], graph.column_starts[column + 1]):
        row = graph.rows[entry]
        if state.places[row] < 0:
            state.places[row], state.fired[count] = count, row
            change = 1
        else:
            last = state.fired[count - 1]
            state.fired[state.places[row]], state.places[last] = last, state.places[row]
            state.places[row] = change = -1
        count += change
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            state.overlaps[graph.columns[at]] += change
    return count


@kernel_step
def _ban(state: ClusterState, column: int, top: int) -> int:
    is_free = state.overlaps[column] >= 0
    state.bans[top] = column
    state.overlaps[column] -= BANNED * is_free
    return top + is_free


@kernel_step
def _lift_bans(state: ClusterState, top: int, mark: int) -> int:
    for place in range(mark, top):
        state.overlaps[state.bans[place]] += BANNED
    return mark


@kernel_step
def _price(graph: ClusterGraph, state: ClusterState, count: int, room: int) -> int:
    """What is left of `room` after the prices, or something negative."""
    # The newest checks are the dearest, and end the loop soonest.
    for place in range(count - 1, -1, -1):
        row, most = state.fired[place], np.int32(0)
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            most = max(most, state.overlaps[graph.columns[at]])
        state.prices[place] = graph.prices[most]
        room -= graph.prices[most]
        if room < 0:
            break
    return room


@kernel_step
def _narrowest_row(graph: ClusterGraph, state: ClusterState, count: int, room: int) -> int:
    """Set the slacks, and find the fired check with the fewest columns whose slack fits."""
    for row in state.fired[:count]:
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            column = graph.columns[at]
            state.slacks[column] = UNIT if state.overlaps[column] > 0 else UNPAYABLE
    for place in range(count):
        row, price = state.fired[place], state.prices[place]
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            state.slacks[graph.columns[at]] -= price
    best, fewest = int64(0), int64(UNPAYABLE)
    for row in state.fired[:count]:
        fitting = 0
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            fitting += state.slacks[graph.columns[at]] <= room
        if fitting < fewest:
            best, fewest = int64(row), fitting
    return best


@kernel_step
def _branch(
    graph: ClusterGraph, state: ClusterState, count: int, left: int, depth: int, top: int
) -> int:
    """List a node's children, least slack first. Returns the new top of the bans."""
    children, listed = state.children[depth], 0
    room = min(_price(graph, state, count, left * UNIT), UNIT)
    if room >= 0:
        row = _narrowest_row(graph, state, count, room)
        for at in range(graph.row_starts[row], graph.row_starts[row + 1]):
            column = graph.columns[at]
            if state.slacks[column] > room:
                top = _ban(state, column, top)
                continue
            place = listed
            while place and state.slacks[children[place - 1]] > state.slacks[column]:
                children[place] = children[place - 1]
                place -= 1
            children[place] = column
            listed += 1
    state.frames[depth, _NEXT], state.frames[depth, _END] = 0, listed
    return top


@kernel(allocates=False)
def search_clusters(
    graph: ClusterGraph, state: ClusterState, task: ClusterTask, stop: np.ndarray
) -> int:
    """Search a share from a fresh state. If a solution is FOUND, the frames hold its columns."""
    frames, mask = state.frames, np.uint64(len(graph.is_key) - 1)
    depth = count = top = dealt = place = int64(0)
    key = np.uint64(0)
    while state.scans[0] <= task.max_scans and not stop[0]:
        if depth == 0:
            if place == len(graph.order):
                return EXHAUSTED
            column, is_wanted = int64(graph.order[place]), graph.is_root[place]
            place += 1
        elif frames[depth, _NEXT] < frames[depth, _END]:
            column, is_wanted = int64(state.children[depth, frames[depth, _NEXT]]), True
            frames[depth, _NEXT] += 1
        else:
            depth -= 1
            top = _lift_bans(state, top, frames[depth, _MARK])
            count = _toggle(graph, state, frames[depth, COLUMN], count)
            key ^= graph.keys[frames[depth, COLUMN]]
            continue
        top = _ban(state, column, top)
        left, new_key = task.weight - depth - 1, key ^ graph.keys[column]
        # Unequal keys prove unequal sums, so the last two levels seldom need the syndrome.
        may_close = graph.is_key[new_key & mask] if left == 1 else left > 1 or new_key == 0
        if not (is_wanted and may_close):
            continue
        if depth == task.split:
            dealt += 1
            if dealt % task.shares != task.share:
                continue
        frames[depth, COLUMN], frames[depth, _MARK], key = column, top, new_key
        count = _toggle(graph, state, column, count)
        state.nodes[depth] += 1
        state.scans[0] += count + 1
        if left == 0:
            if count == 0 and flip_a_logical(graph.flips, frames[:, COLUMN]):
                return FOUND
            count = _toggle(graph, state, column, count)
            key ^= graph.keys[column]
            continue
        depth += 1
        frames[depth, _NEXT] = frames[depth, _END] = 0
        if count:
            for at in range(graph.dominated_starts[column], graph.dominated_starts[column + 1]):
                top = _ban(state, graph.dominated[at], top)
            top = _branch(graph, state, count, left, depth, top)
    return CUT_SHORT
