"""Parity rows, the parts in use, and how far these violate a row.

A row is a detector or a sum of detectors. An error gives it the syndrome's parity, so its parts
differ somewhere from any set S of the row's parts with the wrong parity. With y[a] the sum of the
values of the mechanisms that have part a, that gives the cut

    sum of y[a] outside S  +  sum of 1 - y[a] inside S  >=  1.
"""

from tnbp.engine.parity.minimum.lp.state import CLOSED, FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step

FEASIBLE = 1e-7  # a smaller violation is rounding
MOVED = 3  # a bit for each way to seek sums


@kernel_step
def enqueue(lp: Relaxation, row: int) -> None:
    """Have a row checked for a violated cut."""
    record, state = lp.rows[row], lp.state
    lp.queue[state.queue_tail & (len(lp.queue) - 1)] = row
    state.queue_tail += 1 - record.queued
    record.queued = 1


@kernel_step(inline=False)
def dequeue(lp: Relaxation) -> int:
    row = int(lp.queue[lp.state.queue_head & (len(lp.queue) - 1)])
    lp.state.queue_head += 1
    lp.rows[row].queued = 0
    return row


@kernel_step(inline=False)
def touch(lp: Relaxation, detector: int) -> None:
    """Remember that the charges of a detector's parts must be reset."""
    if not lp.rows[detector].touched:
        lp.rows[detector].touched = 1
        lp.touched[lp.state.touched] = detector
        lp.state.touched += 1


@kernel_step(inline=False)
def open_sum(lp: Relaxation, size: int) -> int:
    """Queue a new, empty sum, with room for so many detectors."""
    state, number = lp.state, lp.state.rows
    if number == len(lp.rows) or state.summands + size > len(lp.summands):
        raise OutOfRoomError
    row, lp.parities[number] = lp.rows[number], 0
    row.first_detector = row.last_detector = state.summands
    row.first, row.last, row.age, row.is_across = 0, 0, 0, 0
    enqueue(lp, number)
    state.rows += 1
    return int(number)


@kernel_step(inline=False)
def add_summand(lp: Relaxation, number: int, detector: int) -> None:
    """Add a detector to the sum last opened."""
    row, sides = lp.rows[number], lp.model.row_sides
    lp.summands[row.last_detector] = detector
    row.last_detector = lp.state.summands = lp.state.summands + 1
    row.is_across |= sides[detector] != sides[lp.summands[row.first_detector]]
    lp.parities[number] ^= lp.parities[detector]


@kernel_step(inline=False)
def open_basic(lp: Relaxation, mechanism: int) -> int:
    """Enter a mechanism with a value of zero in its parts' lists, and those in their rows'."""
    state, model, lines = lp.state, lp.model, lp.basis.lines
    number = state.free_basic
    if number != NONE:
        state.free_basic = lines[0, number].slot
    else:
        number = state.basics
        if number + 1 == len(lp.basics):
            raise OutOfRoomError
        state.basics += 1
    basic = lp.basics[number]
    basic.value, basic.norm, basic.mechanism = 0.0, 0.0, mechanism
    for side in range(2):
        own = basic.parts[side] = model.sides[mechanism, side]
        if own != NO_PART:
            part = model.parts[own]
            basic.next[side], part.basics = part.basics, 2 * number + side
            if basic.next[side] == NONE:
                for entry in range(part.first, part.last):
                    row = lp.rows[model.part_rows[entry]]
                    lp.supports[row.first + row.support] = own
                    row.support += 1
    return number


@kernel_step(inline=False)
def close_basic(lp: Relaxation, number: int) -> None:
    """Forget a mechanism that has left the basis, at a value of zero."""
    model, basic = lp.model, lp.basics[number]
    for side in range(2):
        own = basic.parts[side]
        if own == NO_PART:
            continue
        part = model.parts[own]
        if part.basics >> 1 == number:
            part.basics = basic.next[side]
        else:
            before = lp.basics[part.basics >> 1]
            while before.next[side] >> 1 != number:
                before = lp.basics[before.next[side] >> 1]
            before.next[side] = basic.next[side]
        if part.basics == NONE:
            part.value, part.moved = 0.0, 0
            for entry in range(part.first, part.last):
                row = lp.rows[model.part_rows[entry]]
                row.support -= 1
                place = int(row.first)
                while lp.supports[place] != own:
                    place += 1
                lp.supports[place] = lp.supports[row.first + row.support]
    basic.mechanism, basic.value = CLOSED, 0.0
    lp.basis.lines[0, number].slot, lp.state.free_basic = lp.state.free_basic, number


@kernel_step(inline=False)
def shift_value(lp: Relaxation, number: int, change: float) -> None:
    """Move a basic mechanism's value, and have everything checked that it may now violate."""
    basic, model = lp.basics[number], lp.model
    basic.value += change
    basic.norm = 0.0
    if basic.value < -FEASIBLE and not basic.suspect:
        basic.suspect = 1
        lp.suspects[lp.state.suspects] = number
        lp.state.suspects += 1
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
    members, parts, record = lp.members, lp.model.parts, lp.rows[row]
    count = 0
    if row < lp.state.plain_rows:
        while count < record.support:
            members[count] = lp.supports[record.first + count]
            count += 1
        return count
    for entry in range(record.first_detector, record.last_detector):
        detector = lp.rows[lp.summands[entry]]
        for place in range(detector.first, detector.first + detector.support):
            part = parts[lp.supports[place]]
            members[count] = lp.supports[place]
            count += part.mark == 0
            part.mark = (part.mark ^ 1) | 2
    lp.basis.used.work += 12 * count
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
    for index in range(lp.state.members):
        lp.model.parts[lp.members[index]].mark = mark


@kernel_step(inline=False)
def _paired_value(lp: Relaxation, part: int) -> float:
    """The sum of the values of a part's mechanisms whose other part is marked."""
    node, value = lp.model.parts[part].basics, 0.0
    while node != NONE:
        basic = lp.basics[node >> 1]
        value += basic.value * lp.model.parts[basic.parts[1 - (node & 1)]].mark
        node = basic.next[node & 1]
    lp.basis.used.work += 8
    return value


@kernel_step(inline=False)
def row_violation(lp: Relaxation, row: int) -> float:
    """By how much the row's worst cut is violated.

    Its set S is the members above one half, with ``state.flip`` toggled to make the parity wrong.
    If a member is above one, it is left as the only member instead, and ``state.flip`` is CLOSED.
    """
    parity = int(lp.parities[row])
    if parity == FREE:
        return 0.0
    count = lp.state.members = _gather_members(lp, row)
    is_across = lp.state.is_across = lp.rows[row].is_across
    if is_across:
        mark_members(lp, 1)
        for index in range(count):
            lp.member_values[index] = _paired_value(lp, lp.members[index])
        mark_members(lp, 0)
    distance, farthest, flip = 0.0, 0.0, NO_PART
    for index in range(count):
        value = lp.model.parts[lp.members[index]].value
        if value > 1.0 + FEASIBLE:
            lp.members[0], lp.state.members, lp.state.flip = lp.members[index], 1, CLOSED
            lp.member_values[0], lp.state.is_across = value, 0
            return value - 1.0
        if is_across:
            value -= lp.member_values[index]
        lp.member_values[index] = value
        parity ^= value > 0.5
        fraction = min(value, 1.0 - value)
        distance += fraction
        flip = int(lp.members[index]) if fraction > farthest else flip
        farthest = max(fraction, farthest)
    lp.state.flip = NO_PART if parity else flip
    lp.basis.used.work += 10 + 4 * count
    if parity:
        return 1.0 - distance
    return 2.0 * farthest - distance if farthest > FEASIBLE else 0.0


@kernel_step(inline=False)
def member_sign(lp: Relaxation, index: int) -> float:
    """A member's coefficient in the cut that ``row_violation`` has just found."""
    inside = (lp.member_values[index] > 0.5) != (lp.members[index] == lp.state.flip)
    return -1.0 if inside else 1.0
