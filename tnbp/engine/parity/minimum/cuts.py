"""The cuts that the relaxation holds, each linked from the detectors of its row."""

from tnbp.engine.parity.minimum.rows import link, member_sign, unlink
from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def list_mechanisms(space: Workspace, row: int) -> None:
    """Write out the mechanisms of a sum of detectors: those that touch an odd number of them."""
    state, entries, prices, rows = space.state, space.entries, space.prices, space.rows
    if state.entries + len(prices) >= len(entries):
        raise OutOfRoomError
    record = rows[row]
    for entry in range(record.first_detector, record.last_detector):
        detector = rows[entries[entry]]
        for edge in range(detector.first, detector.last):
            price = prices[entries[edge]]
            price.slope = 1.0 - price.slope
        state.work += 2 * (detector.last - detector.first)
    end = state.entries
    for entry in range(record.first_detector, record.last_detector):
        detector = rows[entries[entry]]
        for edge in range(detector.first, detector.last):
            mechanism = entries[edge]
            entries[end] = mechanism
            end += prices[mechanism].slope != 0.0
            prices[mechanism].slope = 0.0
    record.first, record.last, record.listed = state.entries, end, 1
    state.entries = end


@kernel_step(inline=False)
def _touch(space: Workspace, detector: int) -> None:
    """Remember that the prices of a detector's mechanisms must be reset."""
    if not space.rows[detector].touched:
        space.rows[detector].touched = 1
        space.touched[space.state.touched] = detector
        space.state.touched += 1


@kernel_step(inline=False)
def open_cut(space: Workspace, row: int) -> int:
    """Store the cut that ``row_violation`` has just found, with a dual of zero."""
    state = space.state
    cut = state.free_cut
    if cut != NONE:
        state.free_cut = space.cuts[cut].slot
    else:
        cut = state.cuts
        if cut == len(space.cuts):
            raise OutOfRoomError
        state.cuts += 1
    record = space.cuts[cut]
    record.dual, record.row, record.flipped, record.bound, record.mark = 0.0, row, NONE, 1, 0
    record.cluster = NONE
    for index in range(state.members):
        if member_sign(space, space.members[index]) < 0:
            record.flipped = link(space, record.flipped, space.members[index])
            record.bound -= 1
    if not space.rows[row].listed:
        list_mechanisms(space, row)
    space.rows[row].age = 0
    for entry in range(space.rows[row].first_detector, space.rows[row].last_detector):
        detector = space.entries[entry]
        _touch(space, detector)
        space.rows[detector].cuts = link(space, space.rows[detector].cuts, cut)
    return cut


@kernel_step(inline=False)
def close_cut(space: Workspace, cut: int) -> None:
    record = space.cuts[cut]
    while record.flipped != NONE:
        record.flipped = unlink(space, record.flipped, space.links[record.flipped].item)
    row = space.rows[record.row]
    for entry in range(row.first_detector, row.last_detector):
        detector = space.rows[space.entries[entry]]
        detector.cuts = unlink(space, detector.cuts, cut)
    record.dual, record.row, record.slot = 0.0, NONE, space.state.free_cut
    space.state.free_cut = cut


@kernel_step(inline=False)
def gather_cuts(space: Workspace, mechanism: int) -> int:
    """List in ``found`` the cuts of the basis in which a mechanism appears."""
    links, cuts, found = space.links, space.cuts, space.found
    count = 0
    for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
        node = space.rows[space.column_detectors[edge]].cuts
        while node != NONE:
            record = cuts[links[node].item]
            if record.mark == 0:
                found[count] = links[node].item
                count += 1
            record.mark = (record.mark ^ 1) | 2
            node = links[node].next
    odd = 0
    for index in range(count):
        found[odd] = found[index]
        record = cuts[found[index]]
        odd += (record.mark & 1) != 0 and record.cluster != NONE
        record.mark = 0
    return odd


@kernel_step(inline=False)
def coefficient(space: Workspace, cut: int, mechanism: int) -> float:
    """The sign of a mechanism in a cut in which it appears."""
    node = space.cuts[cut].flipped
    while node != NONE:
        if space.links[node].item == mechanism:
            return -1.0
        node = space.links[node].next
    return 1.0
