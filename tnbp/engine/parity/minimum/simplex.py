"""The dual simplex method, over cuts that are found as they become violated."""

import numpy as np

from tnbp.engine.parity.minimum import basis, cuts, rows
from tnbp.engine.parity.minimum.pivot import PAUSED, PIVOTED, SOLVED, make_tight
from tnbp.engine.parity.minimum.workspace import NONE, Workspace
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def _worst_suspect(space: Workspace) -> tuple[int, float]:
    """The steepest mechanism to bring back into [0, 1], and its signed distance from there."""
    state = space.state
    worst, distance, kept, top = NONE, 0.0, 0, 0.0
    for index in range(state.suspects):
        mechanism = space.suspects[index]
        record = space.mechanisms[mechanism]
        change = min(max(record.value, 0.0), 1.0) - record.value
        if abs(change) <= rows.FEASIBLE:
            record.suspect = 0
            continue
        space.suspects[kept] = mechanism
        kept += 1
        score = change * change
        if state.suspects > 1:
            source = basis.block_row(space, record.cluster, record.slot)
            norm = 0.0
            for slot in range(len(source)):
                norm += source[slot] * source[slot]
            score /= norm
        if score > top:
            worst, distance, top = int(mechanism), change, score
    state.suspects = kept
    return worst, distance


@kernel_step(inline=False)
def optimise(space: Workspace, cutoff: float, work_limit: int) -> int:
    """Pivot until no queued row and no bound is violated, or a limit is passed."""
    state = space.state
    while state.objective <= cutoff and state.work <= work_limit and not space.stop[0]:
        leaving, change = _worst_suspect(space)
        cut, violation = NONE, abs(change)
        if leaving != NONE:
            space.members[0], state.members = leaving, 1
        else:
            while violation <= rows.FEASIBLE:
                if state.queue_head == state.queue_tail:
                    return SOLVED
                row = int(rows.dequeue(space))
                violation = rows.row_violation(space, row)
            cut = cuts.open_cut(space, row)
            rows.enqueue(space, row)
        outcome = make_tight(space, cut, leaving, violation, 1.0 if change > 0 else -1.0)
        if outcome != PIVOTED:
            if cut != NONE:
                cuts.close_cut(space, cut)
            return outcome
    return PAUSED


@kernel_step(inline=False)
def certified_bound(space: Workspace) -> float:
    """Weak duality: no error with this syndrome weighs less than this."""
    state = space.state
    bound = -state.deficit
    for cut in range(state.cuts):
        record = space.cuts[cut]
        bound += record.dual * record.bound
        if record.dual < 0.0:  # by rounding; it can gain no more than the cut's slack
            row = space.rows[record.row]
            bound += record.dual * (row.last - row.first)
    for index in range(state.support):
        bound += min(space.prices[space.support[index]].reduced, 0.0)
    return bound


@kernel_step(inline=False)
def clear(space: Workspace) -> None:
    """Back to no cuts and all values zero, with an empty queue."""
    state, prices, entries, weights = space.state, space.prices, space.entries, space.weights
    for index in range(state.touched):
        row = space.rows[space.touched[index]]
        row.touched, row.cuts = 0, NONE
        for edge in range(np.uint64(row.first), np.uint64(row.last)):
            prices[entries[edge]].reduced = weights[entries[edge]]
    for index in range(state.support):
        mechanism = space.support[index]
        record = space.mechanisms[mechanism]
        record.value, record.cluster, record.position = 0.0, NONE, NONE
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            space.rows[space.column_detectors[edge]].support = NONE
    for index in range(state.suspects):
        space.mechanisms[space.suspects[index]].suspect = 0
    while state.queue_head != state.queue_tail:
        rows.dequeue(space)
    state.touched = state.support = state.suspects = state.cuts = state.links = 0
    state.rows, state.entries = state.detectors, state.fixed_entries
    state.clusters = state.slots = state.inverse = 0
    state.free_cut = state.free_link = NONE
    state.objective = state.deficit = 0.0
