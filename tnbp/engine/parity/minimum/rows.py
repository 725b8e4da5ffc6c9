"""Parity rows, the mechanisms in use, and how far these violate a row.

A row is a detector or a sum of detectors. An error gives it the syndrome's parity, so it differs
somewhere from any set S of the row's mechanisms with the wrong parity. That gives the cut

    sum of x[j] outside S  +  sum of 1 - x[j] inside S  >=  1.
"""

from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.support.compiled.jit import kernel_step

FEASIBLE = 1e-7  # a smaller violation is rounding


@kernel_step(inline=False)
def link(space: Workspace, head: int, item: int) -> int:
    """The head of a list with ``item`` put first."""
    state = space.state
    node = state.free_link
    if node != NONE:
        state.free_link = space.links[node].next
    else:
        node = state.links
        if node == len(space.links):
            raise OutOfRoomError
        state.links += 1
    space.links[node].item = item
    space.links[node].next = head
    return node


@kernel_step(inline=False)
def unlink(space: Workspace, head: int, item: int) -> int:
    """The head of a list with ``item``, which it holds, taken out."""
    links = space.links
    node, before = head, NONE
    while links[node].item != item:
        node, before = links[node].next, node
    if before == NONE:
        head = links[node].next
    else:
        links[before].next = links[node].next
    links[node].next = space.state.free_link
    space.state.free_link = node
    return head


@kernel_step(inline=False)
def enqueue(space: Workspace, row: int) -> None:
    """Have a row checked for a violated cut."""
    if not space.rows[row].queued:
        space.rows[row].queued = 1
        space.queue[space.state.queue_tail & (len(space.queue) - 1)] = row
        space.state.queue_tail += 1


@kernel_step(inline=False)
def dequeue(space: Workspace) -> int:
    row = space.queue[space.state.queue_head & (len(space.queue) - 1)]
    space.state.queue_head += 1
    space.rows[row].queued = 0
    return row


@kernel_step(inline=False)
def join_support(space: Workspace, mechanism: int) -> None:
    """Enter a mechanism among those that are basic or not zero, and in its detectors' lists."""
    state = space.state
    if space.mechanisms[mechanism].position != NONE:
        return
    space.mechanisms[mechanism].position = state.support
    space.support[state.support] = mechanism
    state.support += 1
    for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
        row = space.rows[space.column_detectors[edge]]
        row.support = link(space, row.support, mechanism)


@kernel_step(inline=False)
def leave_support(space: Workspace, mechanism: int) -> None:
    state = space.state
    state.support -= 1
    position, last = space.mechanisms[mechanism].position, space.support[state.support]
    space.support[position] = last
    space.mechanisms[last].position = position
    space.mechanisms[mechanism].position = NONE
    for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
        row = space.rows[space.column_detectors[edge]]
        row.support = unlink(space, row.support, mechanism)


@kernel_step(inline=False)
def shift_value(space: Workspace, mechanism: int, change: float) -> None:
    """Move a value, and have everything checked that it may now violate."""
    record = space.mechanisms[mechanism]
    record.value += change
    if not record.suspect and not -FEASIBLE <= record.value <= 1.0 + FEASIBLE:
        record.suspect = 1
        space.suspects[space.state.suspects] = mechanism
        space.state.suspects += 1
    for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
        enqueue(space, space.column_detectors[edge])


@kernel_step(inline=False)
def gather_members(space: Workspace, row: int) -> int:
    """List the row's mechanisms that are in the support."""
    links, members, mechanisms = space.links, space.members, space.mechanisms
    count = 0
    if row < space.state.detectors:
        node = space.rows[row].support
        while node != NONE:
            members[count] = links[node].item
            count += 1
            node = links[node].next
        return count
    for entry in range(space.rows[row].first_detector, space.rows[row].last_detector):
        node = space.rows[space.entries[entry]].support
        while node != NONE:
            record = mechanisms[links[node].item]
            if record.mark == 0:
                members[count] = links[node].item
                count += 1
            record.mark = (record.mark ^ 1) | 2
            node = links[node].next
    space.state.work += 8 * count
    odd = 0
    for index in range(count):
        members[odd] = members[index]
        record = mechanisms[members[index]]
        odd += record.mark & 1
        record.mark = 0
    return odd


@kernel_step(inline=False)
def row_violation(space: Workspace, row: int) -> float:
    """By how much the row's worst cut is violated.

    Its set S is the members above one half, with ``state.flip`` toggled to make the parity wrong.
    """
    count = gather_members(space, row)
    parity = space.rows[row].parity
    distance, farthest, flip = 0.0, 0.0, NONE
    for index in range(count):
        value = space.mechanisms[space.members[index]].value
        parity ^= value > 0.5
        fraction = min(value, 1.0 - value)
        distance += fraction
        if fraction > farthest:
            farthest, flip = fraction, space.members[index]
    space.state.members = count
    space.state.flip = NONE if parity else flip
    space.state.work += 4 + 4 * count
    return 1.0 - distance if parity else 2.0 * farthest - distance


@kernel_step(inline=False)
def member_sign(space: Workspace, mechanism: int) -> float:
    """A member's coefficient in the cut that ``row_violation`` has just found."""
    inside = (space.mechanisms[mechanism].value > 0.5) != (mechanism == space.state.flip)
    return -1.0 if inside else 1.0
