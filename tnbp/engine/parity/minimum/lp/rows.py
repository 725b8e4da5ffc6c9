"""Parity rows, the parts in use, and how far these violate a row.

A row is a detector or a sum of detectors. An error gives it the syndrome's parity, so its parts
differ somewhere from any set S of the row's parts with the wrong parity. With y[a] the sum of the
values of the mechanisms that have part a, that gives the cut

    sum of y[a] outside S  +  sum of 1 - y[a] inside S  >=  1.
"""

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.lp.state import CLOSED, FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step

MOVED = 3  # a bit for each way to seek sums


@kernel_step
def enqueue(lp: Relaxation, row: int) -> None:
    """Have a row checked for a violated cut."""
    record, state = lp.checks.rows[row], lp.checks.state
    lp.checks.queue[state.queue_tail & (len(lp.checks.queue) - 1)] = row
    state.queue_tail += 1 - record.queued
    record.queued = 1


@kernel_step(inline=False)
def dequeue(lp: Relaxation) -> int:
    row = int(lp.checks.queue[lp.checks.state.queue_head & (len(lp.checks.queue) - 1)])
    lp.checks.state.queue_head += 1
    lp.checks.rows[row].queued = 0
    return row


@kernel_step(inline=False)
def touch(lp: Relaxation, detector: int) -> None:
    """Remember that the charges of a detector's parts must be reset."""
    if not lp.checks.rows[detector].touched:
        lp.checks.rows[detector].touched = 1
        lp.checks.touched[lp.checks.state.touched] = detector
        lp.checks.state.touched += 1


@kernel_step(inline=False)
def open_sum(lp: Relaxation, size: int) -> int:
    """Queue a new, empty sum, with room for so many detectors."""
    state, number = lp.checks.state, lp.checks.state.rows
    if number == len(lp.checks.rows) or state.summands + size > len(lp.checks.summands):
        raise OutOfRoomError
    row, lp.checks.parities[number] = lp.checks.rows[number], 0
    row.first_detector = row.last_detector = state.summands
    row.first, row.last, row.age, row.is_across = 0, 0, 0, 0
    enqueue(lp, number)
    state.rows += 1
    return int(number)


@kernel_step(inline=False)
def add_summand(lp: Relaxation, number: int, detector: int) -> None:
    """Add a detector to the sum last opened."""
    row, sides = lp.checks.rows[number], lp.model.row_sides
    lp.checks.summands[row.last_detector] = detector
    row.last_detector = lp.checks.state.summands = lp.checks.state.summands + 1
    row.is_across |= sides[detector] != sides[lp.checks.summands[row.first_detector]]
    lp.checks.parities[number] ^= lp.checks.parities[detector]


@kernel_step(inline=False)
def open_basic(lp: Relaxation, mechanism: int) -> int:
    """Enter a mechanism with a value of zero in its parts' lists, and those in their rows'."""
    state, model, lines = lp.primal.state, lp.model, lp.basis.lines
    number = state.free_basic
    if number != NONE:
        state.free_basic = lines[0, number].slot
    else:
        number = state.basics
        if number + 1 == len(lp.primal.basics):
            raise OutOfRoomError
        state.basics += 1
    basic = lp.primal.basics[number]
    basic.value, basic.norm, basic.mechanism = 0.0, 0.0, mechanism
    for side in range(2):
        own = basic.parts[side] = model.sides[mechanism, side]
        if own != NO_PART:
            part = model.parts[own]
            basic.next[side], part.basics = part.basics, 2 * number + side
            if basic.next[side] == NONE:
                for entry in range(part.first, part.last):
                    row = lp.checks.rows[model.part_rows[entry]]
                    lp.primal.supports[row.first + row.support] = own
                    row.support += 1
    return number


@kernel_step(inline=False)
def close_basic(lp: Relaxation, number: int) -> None:
    """Forget a mechanism that has left the basis, at a value of zero."""
    model, basic = lp.model, lp.primal.basics[number]
    for side in range(2):
        own = basic.parts[side]
        if own == NO_PART:
            continue
        part = model.parts[own]
        if part.basics >> 1 == number:
            part.basics = basic.next[side]
        else:
            before = lp.primal.basics[part.basics >> 1]
            while before.next[side] >> 1 != number:
                before = lp.primal.basics[before.next[side] >> 1]
            before.next[side] = basic.next[side]
        if part.basics == NONE:
            part.value, part.moved = 0.0, 0
            for entry in range(part.first, part.last):
                row = lp.checks.rows[model.part_rows[entry]]
                row.support -= 1
                place = int(row.first)
                while lp.primal.supports[place] != own:
                    place += 1
                lp.primal.supports[place] = lp.primal.supports[row.first + row.support]
    basic.mechanism, basic.value = CLOSED, 0.0
    lp.basis.lines[0, number].slot, lp.primal.state.free_basic = lp.primal.state.free_basic, number


@kernel_step(inline=False)
def shift_value(lp: Relaxation, number: int, change: float) -> None:
    """Move a basic mechanism's value, and have everything checked that it may now violate."""
    basic, model = lp.primal.basics[number], lp.model
    basic.value += change
    basic.norm = 0.0
    if basic.value < -tuning.NEGATIVE_SHARE * lp.step.state.least_violation and not basic.is_listed:
        basic.is_listed = 1
        lp.primal.negatives[lp.primal.state.negatives] = number
        lp.primal.state.negatives += 1
    for side in range(2):
        if basic.parts[side] != NO_PART:
            part = model.parts[basic.parts[side]]
            part.value += change
            part.moved = MOVED
            for entry in range(part.first, part.last):
                enqueue(lp, model.part_rows[entry])


@kernel_step(inline=False)
def _gather_members(lp: Relaxation, row: int) -> int:
    """List the row's parts that have a mechanism in the basis."""
    members, parts, record = lp.violated.members, lp.model.parts, lp.checks.rows[row]
    count = 0
    if row < lp.checks.state.plain_rows:
        while count < record.support:
            members[count] = lp.primal.supports[record.first + count]
            count += 1
        return count
    for entry in range(record.first_detector, record.last_detector):
        detector = lp.checks.rows[lp.checks.summands[entry]]
        for place in range(detector.first, detector.first + detector.support):
            part = parts[lp.primal.supports[place]]
            members[count] = lp.primal.supports[place]
            count += part.mark == 0
            part.mark = (part.mark ^ 1) | 2
    lp.basis.used.work += costs.GATHERED_PART * count
    odd = 0
    for index in range(count):
        members[odd] = members[index]
        part = parts[members[index]]
        odd += part.mark & 1
        part.mark = 0
    return odd


@kernel_step(inline=False)
def mark_members(lp: Relaxation, mark: int) -> None:
    """Set or clear the marks by which a basic is seen to have both its parts in the row."""
    for index in range(lp.violated.state.members):
        lp.model.parts[lp.violated.members[index]].mark = mark


@kernel_step(inline=False)
def _paired_value(lp: Relaxation, part: int) -> float:
    """The sum of the values of a part's mechanisms whose other part is marked."""
    node, value = lp.model.parts[part].basics, 0.0
    while node != NONE:
        basic = lp.primal.basics[node >> 1]
        value += basic.value * lp.model.parts[basic.parts[1 - (node & 1)]].mark
        node = basic.next[node & 1]
    lp.basis.used.work += costs.PAIRED_VALUE
    return value


@kernel_step(inline=False)
def row_violation(lp: Relaxation, row: int) -> float:
    """By how much the row's worst cut is violated.

    Its set S is the members above one half, with ``state.flip`` toggled to make the parity wrong.
    If a member is above one, it is left as the only member instead, and ``state.flip`` is CLOSED.
    """
    parity = int(lp.checks.parities[row])
    if parity == FREE:
        return 0.0
    count = lp.violated.state.members = _gather_members(lp, row)
    is_across = lp.violated.state.is_across = lp.checks.rows[row].is_across
    if is_across:
        mark_members(lp, 1)
        for index in range(count):
            lp.violated.values[index] = _paired_value(lp, lp.violated.members[index])
        mark_members(lp, 0)
    distance, farthest, flip = 0.0, 0.0, NO_PART
    for index in range(count):
        value = lp.model.parts[lp.violated.members[index]].value
        if value > 1.0 + lp.step.state.least_violation:
            lp.violated.members[0], lp.violated.state.members = lp.violated.members[index], 1
            lp.violated.state.flip = CLOSED
            lp.violated.values[0], lp.violated.state.is_across = value, 0
            return value - 1.0
        if is_across:
            value -= lp.violated.values[index]
        lp.violated.values[index] = value
        parity ^= value > 0.5
        fraction = min(value, 1.0 - value)
        distance += fraction
        flip = int(lp.violated.members[index]) if fraction > farthest else flip
        farthest = max(fraction, farthest)
    lp.violated.state.flip = NO_PART if parity else flip
    lp.basis.used.work += costs.CHECKED_ROW + costs.CHECKED_PART * count
    if parity:
        return 1.0 - distance
    return 2.0 * farthest - distance if farthest > tolerances.FEASIBLE else 0.0


@kernel_step(inline=False)
def member_sign(lp: Relaxation, index: int) -> float:
    """A member's coefficient in the cut that ``row_violation`` has just found."""
    inside = (lp.violated.values[index] > 0.5) != (
        lp.violated.members[index] == lp.violated.state.flip
    )
    return -1.0 if inside else 1.0
