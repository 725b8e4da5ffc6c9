"""Laying out the sweep: which mechanisms it takes, in what order, and the bound that prunes it.

Each weight is split into shares, one for each check of the mechanism, as the duals charge it. A
check alone is then a two-state chain along the sweep, and the chains' cheapest completions add up
to a lower bound on the rest of any error. That holds for every split; a good one makes it tight.
"""

import numpy as np

from tnbp.engine.parity.minimum import cuts
from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.support.compiled.jit import kernel_step

_GRADES = 8


@kernel_step(inline=False)
def _reach(space: Workspace, detector: int, distance: float, end: int) -> int:
    """Queue a detector in the ring ``open_checks`` if this way is shorter. Returns its end."""
    record = space.reaches[detector]
    if distance < record.distance:
        record.distance = distance
        if not record.queued:
            record.queued, space.open_checks[end % len(space.open_checks)] = 1, detector
            return end + 1
    return end


@kernel_step(inline=False)
def _list_candidates(space: Workspace, margin: float) -> int:
    """List in ``members`` the mechanisms that a chain within the margin joins to the syndrome.

    A part of an error that touches no fired detector could be left out, so the optimum has none.
    """
    state, prices, entries = space.state, space.prices, space.entries
    count, done, end = 0, 0, 0
    for index in range(state.touched):
        end = _reach(space, space.touched[index], 0.0, end)
    for index in range(state.fired):
        end = _reach(space, space.fired[index], 0.0, end)
    while done < end:
        detector = space.open_checks[done % len(space.open_checks)]
        done += 1
        row, distance = space.rows[detector], space.reaches[detector].distance
        space.reaches[detector].queued = 0
        for entry in range(np.uint64(row.first), np.uint64(row.last)):
            mechanism = entries[entry]
            if distance + prices[mechanism].reduced > margin:
                continue
            if not space.mechanisms[mechanism].mark:
                space.mechanisms[mechanism].mark, space.members[count] = 1, mechanism
                count += 1
            further = distance + max(prices[mechanism].reduced, 0.0)
            if further + state.lightest <= margin:  # or no uncharged mechanism could follow
                starts = space.column_starts
                for edge in range(starts[mechanism], starts[mechanism + 1]):
                    end = _reach(space, space.column_detectors[edge], further, end)
        state.work += 2 * (row.last - row.first)
    for index in range(count):
        space.mechanisms[space.members[index]].mark = 0
    for detector in range(len(space.reaches)):
        space.reaches[detector].distance = np.inf
    return count


@kernel_step(inline=False)
def _drop_unpartnered(space: Workspace, count: int, margin: float) -> int:
    """Drop the candidates that cannot afford a second mechanism at a detector that did not fire."""
    starts, detectors, cheapest = space.column_starts, space.column_detectors, space.cheapest
    for index in range(count):
        mechanism = space.members[index]
        price = max(space.prices[mechanism].reduced, 0.0)
        for edge in range(starts[mechanism], starts[mechanism + 1]):
            two = cheapest[detectors[edge]]
            two.first, two.second = min(two.first, price), min(two.second, max(two.first, price))
    for index in range(space.state.fired):
        two = cheapest[space.fired[index]]
        two.first = two.second = 0.0
    kept = 0
    for index in range(count):
        mechanism = space.members[index]
        price, partner = max(space.prices[mechanism].reduced, 0.0), 0.0
        for edge in range(starts[mechanism], starts[mechanism + 1]):
            two = cheapest[detectors[edge]]
            partner = max(partner, two.second if two.first == price else two.first)
        space.members[kept] = mechanism
        kept += price + partner <= margin
    for detector in range(len(cheapest)):
        cheapest[detector].first = cheapest[detector].second = np.inf
    space.state.work += 24 * count + len(cheapest)
    return kept


@kernel_step(inline=False)
def _grade_candidates(space: Workspace, count: int, margin: float) -> None:
    """Move the candidates to ``moved``, roughly dearest first, with their promise in ``slopes``.

    Promise falls steeply with the price: cheap candidates make most of the states, so they count
    most in the order of the checks, and each check takes them last.
    """
    done = 0
    for grade in range(_GRADES - 1, -1, -1):
        floor, left = margin * grade / _GRADES if grade else -np.inf, 0
        for index in range(count - done):
            mechanism = space.members[index]
            reduced = space.prices[mechanism].reduced
            if reduced >= floor:
                space.moved[done] = mechanism
                space.slopes[done] = 1.0 / (1.0 + 3.0 * max(reduced, 0.0) / margin) ** 4
                done += 1
            else:
                space.members[left] = mechanism
                left += 1


@kernel_step(inline=False)
def _new_check(space: Workspace, detector: int, parity: int) -> int:
    number = space.state.checks
    space.state.checks += 1
    check = space.checks[number]
    check.detector, check.parity, check.degree, check.pending, check.bit = (
        detector,
        parity,
        0,
        0,
        NONE,
    )
    check.even, check.odd, check.taken, check.total, check.share = 0.0, np.inf, 0.0, 0.0, 0.0
    return number


@kernel_step(inline=False)
def _gather_checks(space: Workspace, count: int) -> None:
    """Make a check of each detector that fired or has a candidate, and list its candidates."""
    state, checks = space.state, space.checks
    state.checks = 0
    for index in range(state.fired):
        space.rows[space.fired[index]].local = _new_check(space, space.fired[index], 1)
    for index in range(count):
        mechanism = space.moved[index]
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            row = space.rows[space.column_detectors[edge]]
            if row.local == NONE:
                row.local = _new_check(space, space.column_detectors[edge], 0)
            checks[row.local].degree += 1
            checks[row.local].total += space.slopes[index]
    first = 0
    for number in range(state.checks):
        checks[number].first = first
        first += checks[number].degree
    for index in range(count):
        mechanism = space.moved[index]
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            check = checks[space.rows[space.column_detectors[edge]].local]
            space.local_rows[check.first + check.pending] = index
            check.pending += 1
    state.work += 8 * first


@kernel_step(inline=False)
def _append_column(space: Workspace, mechanism: int) -> None:
    """Give a mechanism the next step of the sweep. Its shares wait in its edges' ``on_even``."""
    state, checks, edges = space.state, space.checks, space.edges
    column = space.columns[state.columns]
    edge = space.columns[state.columns - 1].last if state.columns else 0
    state.columns += 1
    first, last = space.column_starts[mechanism], space.column_starts[mechanism + 1]
    charging = cuts.gather_cuts(space, mechanism)
    if edge + charging + (last - first) > len(edges):
        raise OutOfRoomError
    column.mechanism, column.first = mechanism, edge
    remainder = space.weights[mechanism]
    for index in range(charging):
        cut = space.cuts[space.found[index]]
        if cut.check == NONE:
            continue
        share = cut.dual * cuts.coefficient(space, space.found[index], mechanism)
        remainder -= share
        if cut.row < state.detectors:
            checks[cut.check].share += share
        else:
            edges[edge].check, edges[edge].on_even = cut.check, share
            checks[cut.check].degree += 1
            edge += 1
    # A negative remainder would let the checks cheat, so it stays with the mechanism.
    column.rebate = max(-remainder, 0.0)
    even_share = max(remainder, 0.0) / (last - first)
    for entry in range(first, last):
        number = space.rows[space.column_detectors[entry]].local
        edges[edge].check, edges[edge].on_even = number, checks[number].share + even_share
        checks[number].share = 0.0
        edge += 1
    column.last = edge
    state.work += 60 * (edge - column.first)


@kernel_step(inline=False)
def _take_candidates(space: Workspace, number: int, opened: int) -> int:
    """Append what is left of a check's candidates. Returns how many checks are then open."""
    checks = space.checks
    for entry in range(checks[number].first, checks[number].first + checks[number].degree):
        index = space.local_rows[entry]
        promise, mechanism = space.slopes[index], space.moved[index]
        if promise < 0.0:
            continue
        space.slopes[index] = -1.0
        _append_column(space, mechanism)
        for edge in range(space.column_starts[mechanism], space.column_starts[mechanism + 1]):
            other = space.rows[space.column_detectors[edge]].local
            check = checks[other]
            if check.pending == check.degree:
                check.bit, space.open_checks[opened] = opened, other
                opened += 1
            check.pending -= 1
            check.taken += promise
            to_come = check.total - check.taken
            space.urgencies[check.bit] = check.taken / check.total - 0.1 * to_come
            if check.pending == 0:
                opened -= 1
                moved = space.open_checks[opened]
                space.open_checks[check.bit] = moved
                space.urgencies[check.bit] = space.urgencies[opened]
                checks[moved].bit = check.bit
                check.bit = NONE
    return opened


@kernel_step(inline=False)
def _order_columns(space: Workspace, detectors: int) -> None:
    """Close next the open check that has least left to come, so that wrong states die early."""
    urgencies = space.urgencies
    space.state.columns = 0
    for start in range(detectors):
        opened = _take_candidates(space, start, 0) if space.checks[start].pending else 0
        while opened:
            best, top = 0, urgencies[0]
            for index in range(opened):
                if urgencies[index] > top:
                    best, top = index, urgencies[index]
            space.state.work += opened
            opened = _take_candidates(space, space.open_checks[best], opened)


@kernel_step(inline=False)
def _look_ahead(space: Workspace) -> float:
    """Turn shares into how much each choice raises the bound. Returns the bound at the start."""
    state, checks = space.state, space.checks
    bound, opened, widest = 0.0, 0, 0
    for position in range(state.columns - 1, -1, -1):
        column = space.columns[position]
        bound -= column.rebate
        closed = 0
        for index in range(column.first, column.last):
            edge = space.edges[index]
            check = checks[edge.check]
            share, even, odd = edge.on_even, check.even, check.odd
            check.even, check.odd = min(even, odd + share), min(odd, even + share)
            edge.off_even, edge.off_odd = even - check.even, odd - check.odd
            edge.on_even, edge.on_odd = odd + share - check.even, even + share - check.odd
            opened += check.pending == 0
            check.pending += 1
            closed += check.pending == check.degree
        widest = max(widest, opened)
        opened -= closed
    for number in range(state.checks):
        bound += checks[number].odd if checks[number].parity else checks[number].even
    state.words = widest // 64 + 1
    return bound


@kernel_step(inline=False)
def lay_out(space: Workspace, margin: float) -> float:
    """Prepare a sweep over the errors that exceed the dual bound by ``margin`` at most.

    Returns a lower bound on the weight of any error made of the sweep's mechanisms.
    """
    state = space.state
    count = _list_candidates(space, margin)
    for _ in range(2):
        count = _drop_unpartnered(space, count, margin)
    _grade_candidates(space, count, margin)
    _gather_checks(space, count)
    detectors = state.checks
    for number in range(state.cuts):
        cut = space.cuts[number]
        if cut.dual <= 0.0:
            cut.check = NONE
        elif cut.row < state.detectors:
            cut.check = space.rows[cut.row].local
        else:
            cut.check = _new_check(space, NONE, space.rows[cut.row].parity)
    _order_columns(space, detectors)
    for number in range(detectors):
        space.rows[space.checks[number].detector].local = NONE
    return _look_ahead(space)
