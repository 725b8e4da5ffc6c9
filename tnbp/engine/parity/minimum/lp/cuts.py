"""The cuts that the relaxation holds, each linked from the detectors of its row."""

from tnbp.engine.parity.minimum import costs
from tnbp.engine.parity.minimum.lp import cross_sector, rows
from tnbp.engine.parity.minimum.lp.basis import CUTS
from tnbp.engine.parity.minimum.lp.linked_lists import link, unlink
from tnbp.engine.parity.minimum.lp.state import BOUND, CLOSED, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def list_parts(lp: Relaxation, row: int) -> None:
    """Write out the parts of a sum of detectors: those that touch an odd number of them."""
    entries, prices, record = lp.model.row_parts, lp.model.prices, lp.checks.rows[row]
    end = lp.checks.state.entries
    if end + lp.model.scale.parts >= len(entries):
        raise OutOfRoomError
    for entry in range(record.first_detector, record.last_detector):
        detector = lp.checks.rows[lp.checks.summands[entry]]
        for edge in range(detector.first, detector.last):
            prices[entries[edge]].sloped ^= 1
        lp.basis.used.work += costs.LISTED_PART * (detector.last - detector.first)
    for entry in range(record.first_detector, record.last_detector):
        detector = lp.checks.rows[lp.checks.summands[entry]]
        for edge in range(detector.first, detector.last):
            price = prices[entries[edge]]
            entries[end] = entries[edge]
            end += price.sloped
            price.sloped = 0
    record.first, record.last, lp.checks.state.entries = lp.checks.state.entries, end, end


@kernel_step(inline=False)
def open_cut(lp: Relaxation, row: int) -> int:
    """Store the cut that ``row_violation`` has just found, with a dual of zero."""
    state, lines = lp.dual.state, lp.basis.lines
    number = state.free_cut
    if number != NONE:
        state.free_cut = lines[CUTS, number].slot
    else:
        number = state.cuts
        if number + 1 == len(lp.dual.cuts):
            raise OutOfRoomError
        state.cuts += 1
    cut, record = lp.dual.cuts[number], lp.checks.rows[row]
    cut.dual, cut.row, cut.flipped, cut.paired, cut.bound = 0.0, row, NONE, NONE, 1
    lines[CUTS, number].cluster = NONE
    for index in range(lp.violated.state.members):
        if rows.member_sign(lp, index) < 0:
            cut.flipped = link(lp, cut.flipped, lp.violated.members[index])
            cut.bound -= 1
    if lp.violated.state.flip == CLOSED:
        cut.row, cut.bound, lp.model.parts[lp.violated.members[0]].bound = BOUND, -1, number
    elif record.last == 0 and row >= lp.checks.state.plain_rows:
        list_parts(lp, row)
    if lp.violated.state.is_across:
        cross_sector.list_pairs(lp, number)
    for entry in range(record.first_detector, record.last_detector):
        detector = lp.checks.summands[entry]
        rows.touch(lp, detector)
        if cut.row != BOUND:
            lp.checks.rows[detector].cuts = link(lp, lp.checks.rows[detector].cuts, number)
    return number


@kernel_step(inline=False)
def close_cut(lp: Relaxation, number: int) -> None:
    cut = lp.dual.cuts[number]
    if cut.row == BOUND:
        lp.model.parts[lp.dual.links[cut.flipped].item].bound = NONE
    else:
        for entry in range(
            lp.checks.rows[cut.row].first_detector, lp.checks.rows[cut.row].last_detector
        ):
            detector = lp.checks.rows[lp.checks.summands[entry]]
            detector.cuts = unlink(lp, detector.cuts, number)
    while cut.flipped != NONE:
        cut.flipped = unlink(lp, cut.flipped, lp.dual.links[cut.flipped].item)
    while cut.paired != NONE:
        cut.paired = unlink(lp, cut.paired, lp.dual.links[cut.paired].item)
    cut.dual, cut.row = 0.0, CLOSED
    lp.basis.lines[CUTS, number].slot, lp.dual.state.free_cut = lp.dual.state.free_cut, number


@kernel_step(inline=False)
def gather_cuts(lp: Relaxation, part: int) -> int:
    """List in ``crossing`` the cuts of the basis in which a part appears."""
    links, cuts, found, record = lp.dual.links, lp.dual.cuts, lp.dual.crossing, lp.model.parts[part]
    count = 0
    for entry in range(record.first, record.last):
        node = lp.checks.rows[lp.model.part_rows[entry]].cuts
        while node != NONE:
            cut = cuts[links[node].item]
            found[count] = links[node].item
            count += cut.mark == 0
            cut.mark = (cut.mark ^ 1) | 2
            node = links[node].next
    if record.bound != NONE:
        found[count], cuts[record.bound].mark = record.bound, 1
        count += 1
    odd = 0
    for index in range(count):
        number = found[odd] = found[index]
        odd += (cuts[number].mark & 1) != 0 and lp.basis.lines[CUTS, number].cluster != NONE
        cuts[number].mark = 0
    return odd


@kernel_step(inline=False)
def coefficient(lp: Relaxation, cut: int, part: int) -> float:
    """The sign of a part in a cut in which it appears."""
    node = lp.dual.cuts[cut].flipped
    while node != NONE:
        if lp.dual.links[node].item == part:
            return -1.0
        node = lp.dual.links[node].next
    return 1.0
