"""Finding sums of detectors whose cuts exclude a fractional solution."""

from numba import int64

from tnbp.engine.parity.minimum import cuts, rows
from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.support import gf2_kernel as gf2
from tnbp.support.compiled.jit import kernel_step

INTEGRAL = 1e-6
_WORTH_CUTTING = 0.02  # of violation
_SUMS_PER_GROUP = 4
_OLD_AGE = 16  # rounds


@kernel_step(inline=False)
def fraction(space: Workspace, mechanism: int) -> float:
    value = space.mechanisms[mechanism].value
    return min(value, 1.0 - value)


@kernel_step(inline=False)
def requeue_sums(space: Workspace) -> int:
    """Queue the stored sums that are violated again."""
    state = space.state
    count = 0
    for row in range(state.detectors, state.rows):
        space.rows[row].age += 1
        if rows.row_violation(space, row) > _WORTH_CUTTING:
            rows.enqueue(space, row)
            count += 1
    return count


@kernel_step(inline=False)
def forget_old_sums(space: Workspace) -> None:
    """Drop the sums that have long been idle, and the lists of the others. The queue is empty."""
    state, entries = space.state, space.entries
    for cut in range(state.cuts):
        if space.cuts[cut].row != NONE:
            space.rows[space.cuts[cut].row].age = 0
    kept = state.detectors
    for row in range(state.detectors, state.rows):
        space.rows[row].local = kept
        kept += space.rows[row].age < _OLD_AGE
    for cut in range(state.cuts):
        if space.cuts[cut].row >= state.detectors:
            space.cuts[cut].row = space.rows[space.cuts[cut].row].local
    end = state.fixed_entries
    for row in range(state.detectors, state.rows):
        record = space.rows[row]
        if record.age < _OLD_AGE:
            start = end
            for entry in range(record.first_detector, record.last_detector):
                entries[end] = entries[entry]
                end += 1
            record.first_detector, record.last_detector, record.listed = start, end, 0
            space.rows[record.local] = record
    state.rows, state.entries = kept, end
    for cut in range(state.cuts):
        row = space.cuts[cut].row
        if row != NONE and not space.rows[row].listed:
            cuts.list_mechanisms(space, row)


@kernel_step(inline=False)
def _flood(space: Workspace, seed: int, first: int) -> tuple[int, int]:
    """List a seed's group of fractional mechanisms from ``moved[first]`` on, and its detectors."""
    columns, links = space.moved, space.links
    columns[first], space.mechanisms[seed].mark = seed, 1
    done, end, height = first, first + 1, 0
    while done < end:
        mechanism = columns[done]
        done += 1
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            detector = space.rows[space.column_detectors[edge]]
            if detector.local != NONE:
                continue
            detector.local = height
            space.local_detectors[height] = space.column_detectors[edge]
            height += 1
            node = detector.support
            while node != NONE:
                other = links[node].item
                if not space.mechanisms[other].mark and fraction(space, other) > INTEGRAL:
                    columns[end], space.mechanisms[other].mark = other, 1
                    end += 1
                node = links[node].next
    return end, height


@kernel_step(inline=False)
def _sort_by_fraction(space: Workspace, first: int, end: int) -> None:
    columns, keys = space.moved, space.slopes
    for index in range(first, end):
        mechanism = columns[index]
        key = fraction(space, mechanism)
        while index > first and keys[index - 1] < key:
            columns[index], keys[index] = columns[index - 1], keys[index - 1]
            index -= 1
        columns[index], keys[index] = mechanism, key
    space.state.work += (end - first) ** 2 // 4


@kernel_step(inline=False)
def _eliminate(space: Workspace, first: int, end: int, height: int) -> None:
    """Row-reduce the fractional columns, the most fractional first.

    Row r of the result is a sum of detectors in which few of them are left.
    """
    starts, local_rows, sums = space.local_starts, space.local_rows, space.sums
    entry = 0
    for column in range(end - first):
        mechanism = space.moved[first + column]
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            local_rows[entry] = space.rows[space.column_detectors[edge]].local
            entry += 1
        starts[column + 1] = entry
    words, spans, pivots, fill, ones = space.elimination
    basis = gf2.Basis(words, spans, pivots[:height], fill[:height], ones)
    gf2.restart(basis)
    for column in range(end - first):
        gf2.reduce_column(basis, starts, local_rows, column)
        gf2.take_pivot(basis, column)
    for local in range(height):
        record = sums[local]
        record.distance, record.farthest, record.size, record.odd = 0.0, 0.0, 0, 0
    reduced = int64(gf2.REDUCED)
    for column in range(end - first):
        gf2.reduce_column(basis, starts, local_rows, column)
        count = gf2.list_ones(basis, reduced, reduced)
        for index in range(count):
            record = sums[ones[index]]
            record.distance += space.slopes[first + column]
            record.farthest = max(record.farthest, space.slopes[first + column])
        space.state.work += 100 + 4 * count
    for local in range(height):
        odd = _rounding_violates(space, space.local_detectors[local])
        vector = gf2.transform_column(local)
        count = gf2.list_ones(basis, vector, vector)
        for index in range(count):
            sums[ones[index]].size += 1
            sums[ones[index]].odd ^= odd
        space.state.work += 50 + 4 * count


@kernel_step(inline=False)
def _rounding_violates(space: Workspace, detector: int) -> int:
    parity, node = space.rows[detector].parity, space.rows[detector].support
    while node != NONE:
        parity ^= space.mechanisms[space.links[node].item].value > 0.5
        node = space.links[node].next
    return parity


@kernel_step(inline=False)
def _store_sum(space: Workspace, chosen: int, height: int) -> None:
    state = space.state
    if state.rows == len(space.rows) or state.entries + height > len(space.entries):
        raise OutOfRoomError
    row = space.rows[state.rows]
    row.first_detector, row.parity, row.listed, row.age, row.queued = state.entries, 0, 0, 0, 0
    for local in range(height):
        if gf2.has_one(space.elimination, gf2.transform_column(local), chosen):
            space.entries[state.entries] = space.local_detectors[local]
            state.entries += 1
            row.parity ^= space.rows[space.local_detectors[local]].parity
    row.last_detector = state.entries
    rows.enqueue(space, state.rows)
    state.rows += 1


@kernel_step(inline=False)
def _store_best_sums(space: Workspace, height: int) -> int:
    """Keep the few sums that are most violated for their size, since a long one is slow to use."""
    sums = space.sums
    for local in range(height):
        record = sums[local]
        violation = (1.0 if record.odd else 2.0 * record.farthest) - record.distance
        record.score = violation**2 / record.size if violation > _WORTH_CUTTING else 0.0
    for added in range(_SUMS_PER_GROUP):
        best = 0
        for local in range(height):
            if sums[local].score > sums[best].score:
                best = local
        if sums[best].score == 0.0:
            return added
        sums[best].score = 0.0
        _store_sum(space, best, height)
    return _SUMS_PER_GROUP


@kernel_step(inline=False)
def add_sums(space: Workspace) -> int:
    """Queue new violated sums for each connected group of fractional mechanisms."""
    added, end, space.state.groups = 0, 0, 0
    for index in range(space.state.support):
        seed = space.support[index]
        if not space.mechanisms[seed].mark and fraction(space, seed) > INTEGRAL:
            first = end
            space.state.groups += 1
            end, height = _flood(space, seed, first)
            if 0 < height <= len(space.sums):
                _sort_by_fraction(space, first, end)
                _eliminate(space, first, end, height)
                added += _store_best_sums(space, height)
            for local in range(height):
                space.rows[space.local_detectors[local]].local = NONE
    for index in range(end):
        space.mechanisms[space.moved[index]].mark = 0
    return added
