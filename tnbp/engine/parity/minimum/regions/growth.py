"""Cutting what the relaxation leaves open into regions, which are solved apart.

An error's excess over the dual bound is the sum of its mechanisms' reduced prices and of its cuts'
slacks, each times its dual. No term is negative, and where the relaxation is integral all can be
zero. That holds at any basis of the dual simplex method, if the detectors that it still violates
count as fractional. So only the pieces of an error that hang together with such a place matter.

A region grows from fractional places, its seeds, to all that a chain of prices within a margin
reaches. If its best solution has an excess e, any error pays e within a distance e of the seeds.
The region claims those prices. Regions that claim no price twice add up their excesses, and a
region that runs into another's claim absorbs it.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances
from tnbp.engine.parity.minimum.lp.state import CLOSED, FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError, counters, record
from tnbp.support.compiled.jit import kernel_step

# Regions are numbered on from shot to shot, so that old claims need no clearing.
_REACH = record(
    distance="f8",
    owner="i8",  # the region that claims it
    seed_of="i8",  # its region if it is a seed, or the shot's `first_region` while it waits for one
    next_seed="i4",
    queued="i1",
)
_GROUP = record(
    distance="f8",  # of the nearest of its detectors
    entered="f8",  # the cheapest chain that ends with one of its mechanisms
    depth="f8",  # what `owner` claims of its mechanisms' prices
    owner="i8",
)
_REGION = record(excess="f8", seeds="i4", first="i4", last="i4", is_claimed="i1")


class Regions(NamedTuple):
    """The regions of a shot, and the extent of the one that is open."""

    state: Any
    regions: np.ndarray  # from `first_region` on; a range is in `changes`
    reaches: np.ndarray  # one for each row
    groups: np.ndarray  # one for each part
    marks: np.ndarray  # one for each mechanism, zero between tasks
    waiting: np.ndarray  # the fractional detectors
    queue: np.ndarray  # a ring
    reached: np.ndarray  # rows
    scanned: np.ndarray  # parts
    candidates: np.ndarray  # mechanisms
    rounded: np.ndarray  # the mechanisms above one half, and the fixed ones
    rounded_in: np.ndarray  # for each mechanism, the `first_region` when it last was
    found: np.ndarray  # the open region's best solution
    changes: np.ndarray  # where each region's solution differs from `rounded`


def new_regions(lp: Relaxation) -> Regions:
    rows, mechanisms, parts = len(lp.checks.rows), len(lp.model.weights), len(lp.model.parts)
    reaches, groups = np.zeros(rows, _REACH), np.zeros(parts, _GROUP)
    reaches["distance"] = groups["distance"] = groups["entered"] = np.inf
    return Regions(
        state=counters(
            *("first_region", "region", "waiting", "next_waiting", "queue_start", "queue_end"),
            *("reached", "scanned", "candidates", "rounded", "found", "changes", "work"),
            claimed="f8",  # the sum of the other regions' excesses
            absorbed="f8",  # that of the regions which the open one absorbed as it last grew
        ),
        regions=np.zeros(len(lp.checks.fired) + 2, _REGION),
        reaches=reaches,
        groups=groups,
        marks=np.zeros(mechanisms, np.int8),
        waiting=np.zeros(len(lp.checks.fired), np.int32),
        queue=np.zeros(1 << rows.bit_length(), np.int32),
        reached=np.zeros(rows, np.int32),
        scanned=np.zeros(parts, np.int32),
        candidates=np.zeros(mechanisms, np.int32),
        rounded=np.zeros(len(lp.primal.basics) + len(lp.presolve.fixed), np.int32),
        rounded_in=np.zeros(mechanisms, np.int64),
        found=np.zeros(mechanisms, np.int32),
        changes=np.zeros(8 * len(lp.primal.basics) + 4 * len(lp.presolve.fixed), np.int32),
    )


@kernel_step(inline=False)
def _reach(area: Regions, row: int, distance: float) -> None:
    """Queue a row, if this way to it is the shortest so far."""
    reach, state = area.reaches[row], area.state
    if distance < reach.distance:
        if reach.distance == np.inf:
            area.reached[state.reached] = row
            state.reached += 1
        reach.distance = distance
        if not reach.queued:
            # A row that is nearer than the next goes first, which spares most second visits.
            wrap, place = len(area.queue) - 1, state.queue_end
            is_empty = state.queue_start == place
            if is_empty or distance > area.reaches[area.queue[state.queue_start & wrap]].distance:
                state.queue_end += 1
            else:
                place = state.queue_start = state.queue_start - 1
            reach.queued, area.queue[place & wrap] = 1, row


@kernel_step(inline=False)
def _add_seed(area: Regions, detector: int) -> None:
    reach = area.reaches[detector]
    region = area.regions[area.state.region - area.state.first_region]
    reach.seed_of, reach.next_seed, region.seeds = area.state.region, region.seeds, detector
    _reach(area, detector, 0.0)


@kernel_step(inline=False)
def _absorb(area: Regions, number: int) -> None:
    """Give the open region the seeds of another, unless its claim has lapsed."""
    state = area.state
    region = area.regions[max(number - state.first_region, 0)]
    if region.is_claimed:
        region.is_claimed = 0
        state.claimed -= region.excess
        state.absorbed += region.excess
        seed = int(region.seeds)
        while seed != NONE:
            following = int(area.reaches[seed].next_seed)
            _add_seed(area, seed)
            seed = following


@kernel_step(inline=False)
def _note_group(area: Regions, part: int) -> None:
    group = area.groups[part]
    if group.distance == np.inf and group.entered == np.inf:
        area.scanned[area.state.scanned] = part
        area.state.scanned += 1


@kernel_step(inline=False)
def _enter(lp: Relaxation, area: Regions, part: int, distance: float) -> None:
    """Reach the detectors of a candidate's part."""
    if distance < area.groups[part].entered:
        _note_group(area, part)
        area.groups[part].entered = distance
        for entry in range(lp.model.parts[part].first, lp.model.parts[part].last):
            if lp.checks.parities[lp.model.part_rows[entry]] != FREE:
                _reach(area, lp.model.part_rows[entry], distance)
        area.state.work += costs.ENTERED_PART


@kernel_step(inline=False)
def _scan_group(lp: Relaxation, area: Regions, part: int, distance: float, margin: float) -> None:
    """List the members of a group that a chain of this length can afford."""
    prices, members, groups, state = lp.model.prices, lp.model.members, area.groups, area.state
    price, left, cheapest = prices[part], max(margin - distance, 0.0), np.inf
    _note_group(area, part)
    groups[part].distance = distance
    has_claims = state.region > state.first_region + 1
    if has_claims:
        _absorb(area, groups[part].owner)
    for place in range(price.first, price.last):
        member = members[place]
        # A price of zero must not round up: a row at the very margin would lose its explanation.
        reduced = max(
            member.weight - price.charge - prices[member.partner].charge - tolerances.TIE, 0.0
        )
        if has_claims and reduced <= left + groups[member.partner].depth:
            _absorb(area, groups[member.partner].owner)
        if reduced <= left:
            cheapest = min(cheapest, reduced)
            _enter(lp, area, member.partner, distance + reduced)
            if not area.marks[member.mechanism]:
                area.marks[member.mechanism] = 1
                area.candidates[state.candidates] = member.mechanism
                state.candidates += 1
    _enter(lp, area, part, distance + cheapest)
    state.work += costs.REACHED_GROUP + costs.REACHED_MEMBER * (price.last - price.first)


@kernel_step(inline=False)
def _expand(lp: Relaxation, area: Regions, number: int, margin: float) -> None:
    """Follow everything that ties a row to others: its sums, its summands and its mechanisms."""
    reach, row = area.reaches[number], lp.checks.rows[number]
    if number >= lp.checks.state.plain_rows:
        for entry in range(row.first_detector, row.last_detector):
            _reach(area, lp.checks.summands[entry], reach.distance)
        return
    _absorb(area, reach.owner)
    if reach.seed_of == area.state.first_region:
        _add_seed(area, number)
    node = row.cuts
    while node != NONE:
        _reach(area, lp.dual.cuts[lp.dual.links[node].item].row, reach.distance)
        node = lp.dual.links[node].next
    for edge in range(row.first, row.last):
        if reach.distance < area.groups[lp.model.row_parts[edge]].distance:
            _scan_group(lp, area, lp.model.row_parts[edge], reach.distance, margin)


@kernel_step(inline=False)
def _forget_extent(area: Regions) -> None:
    state = area.state
    for index in range(state.reached):
        area.reaches[area.reached[index]].distance = np.inf
    for index in range(state.scanned):
        group = area.groups[area.scanned[index]]
        group.distance = group.entered = np.inf
    state.reached = state.scanned = state.candidates = state.queue_start = state.queue_end = 0


@kernel_step(inline=False)
def grow(lp: Relaxation, area: Regions, margin: float) -> None:
    """Find the rows and the candidates that the open region reaches within a margin."""
    state = area.state
    _forget_extent(area)
    state.absorbed = 0.0
    seed = int(area.regions[state.region - state.first_region].seeds)
    while seed != NONE:
        _reach(area, seed, 0.0)
        seed = int(area.reaches[seed].next_seed)
    while state.queue_start < state.queue_end:
        row = area.queue[state.queue_start & (len(area.queue) - 1)]
        state.queue_start += 1
        area.reaches[row].queued = 0
        _expand(lp, area, row, margin)
    for index in range(state.candidates):
        area.marks[area.candidates[index]] = 0


@kernel_step(inline=False)
def _wait(lp: Relaxation, area: Regions, detector: int) -> None:
    state = area.state
    if (
        area.reaches[detector].seed_of != state.first_region
        and lp.checks.parities[detector] != FREE
    ):
        area.reaches[detector].seed_of, area.waiting[state.waiting] = state.first_region, detector
        state.waiting += 1


@kernel_step(inline=False)
def _is_violated(lp: Relaxation, detector: int) -> bool:
    """Whether rounding gives a detector the wrong parity, or uses one of its groups twice."""
    row, parity = lp.checks.rows[detector], int(lp.checks.parities[detector])
    for place in range(row.first, row.first + row.support):
        value = lp.model.parts[lp.primal.supports[place]].value
        if value > 1.5:
            return True
        parity ^= value > 0.5
    return parity == 1


@kernel_step(inline=False)
def round_and_seed(lp: Relaxation, area: Regions, as_one: bool) -> None:
    """Forget all regions, round the relaxation, and list the seeds: as one, every busy detector."""
    state, model = area.state, lp.model
    state.first_region = state.region = state.region + 1
    state.waiting = state.next_waiting = state.rounded = state.changes = 0
    state.claimed = 0.0
    for number in range(lp.primal.state.basics):
        basic = lp.primal.basics[number]
        area.rounded[state.rounded] = basic.mechanism
        state.rounded += basic.value > 0.5 and not as_one
        is_integral = abs(min(basic.value, 1.0 - basic.value)) <= tolerances.INTEGRAL
        for side in range(0 if is_integral else 2):
            part = model.parts[basic.parts[side]]
            for entry in range(part.first, part.last):
                _wait(lp, area, model.part_rows[entry])
    for place in range(lp.checks.state.queue_head, lp.checks.state.queue_tail):
        row = lp.checks.queue[place & (len(lp.checks.queue) - 1)]
        if row < lp.checks.state.plain_rows and _is_violated(lp, row):
            _wait(lp, area, row)
    for number in range(0 if as_one else lp.presolve.state.fixed):
        area.rounded[state.rounded] = lp.presolve.fixed[number].mechanism
        state.rounded += lp.presolve.fixed[number].mechanism != CLOSED
    for index in range(lp.checks.state.touched + lp.checks.state.fired if as_one else 0):
        past = index - lp.checks.state.touched
        _wait(lp, area, lp.checks.touched[index] if past < 0 else lp.checks.fired[past])
    for index in range(state.rounded):
        area.rounded_in[area.rounded[index]] = state.first_region
    state.work += costs.ROUNDED_BASIC * lp.primal.state.basics


@kernel_step(inline=False)
def has_waiting_seed(area: Regions) -> bool:
    """Whether a seed has no region yet. If so, it is the one at ``next_waiting``."""
    state = area.state
    while state.next_waiting < state.waiting:
        if area.reaches[area.waiting[state.next_waiting]].seed_of == state.first_region:
            return True
        state.next_waiting += 1
    return False


@kernel_step(inline=False)
def open_region(area: Regions, as_one: bool) -> bool:
    """Open a region at the next seed that has none, or at all of them. False if none is left."""
    state = area.state
    _forget_extent(area)
    state.region += 1
    region = area.regions[state.region - state.first_region]
    region.seeds, region.is_claimed = NONE, 0
    while (as_one or region.seeds == NONE) and has_waiting_seed(area):
        detector = area.waiting[state.next_waiting]
        _add_seed(area, detector)
        area.reaches[detector].queued = 0
    return region.seeds != NONE


@kernel_step(inline=False)
def claim(area: Regions, excess: float) -> None:
    """Close the open region, whose best solution is in ``found``."""
    state = area.state
    region = area.regions[state.region - state.first_region]
    if state.changes + state.found + state.rounded >= len(area.changes):
        raise OutOfRoomError
    excess = max(excess, 0.0)  # or rounding would leave its seeds to be mended by another as well
    region.excess, region.is_claimed, region.first = excess, 1, state.changes
    state.claimed += excess
    for index in range(state.reached):
        if area.reaches[area.reached[index]].distance <= excess:
            area.reaches[area.reached[index]].owner = state.region
    for index in range(state.scanned):
        group = area.groups[area.scanned[index]]
        if group.distance <= excess:
            group.owner, group.depth = state.region, excess - group.distance
    for index in range(state.found):
        area.changes[state.changes] = area.found[index]
        state.changes += 1
    for index in range(state.candidates):
        mechanism = area.changes[state.changes] = area.candidates[index]
        state.changes += area.rounded_in[mechanism] == state.first_region
    region.last = state.changes


@kernel_step(inline=False)
def combine(area: Regions) -> None:
    """Put in ``found`` the rounded solution, with the changes of every claimed region."""
    state, marks, listed = area.state, area.marks, area.candidates
    count = 0
    for number in range(state.region - state.first_region + 1):
        region = area.regions[number]
        first, last = (int(region.first), int(region.last)) if region.is_claimed else (0, 0)
        for index in range(first, last if number else state.rounded):
            mechanism = area.changes[index] if number else area.rounded[index]
            if not marks[mechanism]:
                listed[count] = mechanism
                count += 1
            marks[mechanism] = (marks[mechanism] ^ 1) | 2
    state.found = 0
    for index in range(count):
        if marks[listed[index]] & 1:
            area.found[state.found] = listed[index]
            state.found += 1
        marks[listed[index]] = 0
