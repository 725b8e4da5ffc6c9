"""One step of the dual simplex method.

Invariant: a part's charge is the sum of the duals of its cuts, each with its sign there. It holds
however inexact the basis inverse is, so the duals give a valid bound in any state.
"""

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances
from tnbp.engine.parity.minimum.lp import basis, cross_sector, cuts, presolve, price_bounds, rows
from tnbp.engine.parity.minimum.lp.basis import CUTS, MECHANISMS
from tnbp.engine.parity.minimum.lp.state import BOUND, Relaxation
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import prefetch

PIVOTED, SOLVED, PAUSED, INFEASIBLE, STUCK = range(5)  # STUCK: rounding allows no further pivot

_FAR = 1e200


@kernel_step(inline=False)
def aim_at_cut(lp: Relaxation) -> None:
    """Set the ray of cuts to the fall of each dual as that of the cut just found rises by one."""
    parts, is_across = lp.model.parts, lp.violated.state.is_across
    if is_across:
        rows.mark_members(lp, 1)
    for index in range(lp.violated.state.members):
        node, sign = parts[lp.violated.members[index]].basics, rows.member_sign(lp, index)
        while node != NONE:
            basic = lp.primal.basics[node >> 1]
            if not (is_across and parts[basic.parts[1 - (node & 1)]].mark):
                basis.add_line(lp.basis, MECHANISMS, node >> 1, sign)
            node = basic.next[node & 1]
    if is_across:
        rows.mark_members(lp, 0)
    basis.trim_ray(lp.basis, CUTS, tolerances.NEGLIGIBLE)


@kernel_step(inline=False)
def _spread(lp: Relaxation, number: int, rate: float) -> None:
    """Add a cut's coefficients, times the rate of its dual, to the slopes."""
    prices, entries = lp.model.prices, lp.model.row_parts
    links, sloped = lp.dual.links, lp.step.sloped
    cut, count = lp.dual.cuts[number], lp.step.state.sloped
    if cut.row == BOUND:
        price = prices[links[cut.flipped].item]
        price.slope -= rate
        sloped[count] = links[cut.flipped].item
        lp.step.state.sloped += 1 - price.sloped
        price.sloped = 1
        return
    row = lp.checks.rows[cut.row]
    for edge in range(row.first, row.last):
        part = sloped[count] = entries[edge]
        price = prices[part]
        price.slope += rate
        count += 1 - price.sloped
        price.sloped = 1
    node = cut.flipped
    while node != NONE:
        prices[links[node].item].slope -= 2.0 * rate
        node = links[node].next
    lp.step.state.sloped = count
    if cut.paired != NONE:
        cross_sector.spread(lp, number, rate)
    lp.basis.used.work += costs.SPREAD_CUT + costs.SPREAD_PART * (row.last - row.first)


@kernel_step(inline=False)
def _first_slack(lp: Relaxation) -> tuple[float, int]:
    """How far the duals can go before one of them reaches zero, and its cut."""
    length, slack = _FAR, NONE
    for index in range(lp.basis.ray_sizes[CUTS]):
        number = int(lp.basis.rays[CUTS, index])
        rate, dual = lp.basis.lines[CUTS, number].rate, lp.dual.cuts[number].dual
        if rate > tolerances.SMALLEST_PIVOT and dual < length * rate:
            length, slack = dual / rate, number
    return length, slack


@kernel_step(inline=False)
def _list_rising(lp: Relaxation) -> int:
    """List the parts whose charges rise, and fetch their members."""
    prices, sloped, rising, count = lp.model.prices, lp.step.sloped, lp.step.rising, 0
    for index in range(lp.step.state.sloped):
        rising[count] = sloped[index]
        price = prices[sloped[index]]
        prefetch(lp.model.members, price.first)
        prefetch(lp.model.members, price.last - 1)
        count += price.slope > tolerances.ROUNDING
    return count


@kernel_step
def _can_enter(lp: Relaxation, reduced: float, slope: float) -> bool:
    """Whether a price that the step would take below zero falls fast enough to pivot on."""
    if (
        tolerances.ROUNDING < slope <= tolerances.SMALLEST_PIVOT
        or reduced < tolerances.NEGATIVE_PRICE
    ):
        lp.step.state.doubtful = 1
    return slope > tolerances.SMALLEST_PIVOT


@kernel_step(inline=False)
def _first_tight(lp: Relaxation, length: float) -> tuple[float, int, float]:
    """The mechanism whose price first reaches zero within this length: where, and at what rate."""
    prices, members = lp.model.prices, lp.model.members
    entering, pivot, work = NONE, 0.0, 0
    for index in range(lp.cross.state.moving):
        mechanism = int(lp.cross.moving[index])
        one, other = prices[lp.model.sides[mechanism, 0]], prices[lp.model.sides[mechanism, 1]]
        own = lp.cross.corrections[mechanism]
        reduced = lp.model.weights[mechanism] - own.charge - one.charge - other.charge
        slope = own.slope + one.slope + other.slope
        if reduced < length * slope and _can_enter(lp, reduced, slope):
            length, entering, pivot = max(reduced / slope, 0.0), mechanism, slope
    # A price that falls has a rising part. With bounds, that part also passes its bound,
    # and where no mechanism has two parts, `safe` is such a bound.
    parts, count, bounds = lp.step.sloped, lp.step.state.sloped, lp.bounds.charges
    are_set, has_pairs = lp.bounds.state.are_set, lp.model.scale.has_pairs
    work += (costs.SLOPED_PART if has_pairs else costs.SLOPED_SINGLE) * count
    if has_pairs and not are_set:
        parts, count = lp.step.rising, _list_rising(lp)
    for index in range(count):
        price = prices[parts[index]]
        charge, own_slope = price.charge, price.slope
        bound = bounds[parts[index]] if are_set else -np.inf if has_pairs else price.safe
        if not (charge + length * own_slope > bound) & (own_slope > tolerances.ROUNDING):
            continue
        work += costs.SCANNED_GROUP + costs.SCANNED_MEMBER * (price.last - price.first)
        for place in range(price.first, price.last):
            member = members[place]
            partner = prices[member.partner]
            reduced, slope = member.weight - charge - partner.charge, own_slope + partner.slope
            if reduced < length * slope:
                mechanism = int(member.mechanism)
                if lp.cross.state.moving and lp.cross.corrections[mechanism].is_moving:
                    continue
                if _can_enter(lp, reduced, slope):
                    length, entering, pivot = max(reduced / slope, 0.0), mechanism, slope
    lp.basis.used.work += work
    return length, entering, pivot


@kernel_step(inline=False)
def _move_duals(lp: Relaxation, length: float) -> None:
    """Move the duals and the charges, and clear the slopes."""
    for index in range(lp.basis.ray_sizes[CUTS]):
        number = lp.basis.rays[CUTS, index]
        lp.dual.cuts[number].dual -= length * lp.basis.lines[CUTS, number].rate
    prices, sloped, rising, count = lp.model.prices, lp.step.sloped, lp.step.rising, 0
    bounds, are_set = lp.bounds.charges, lp.bounds.state.are_set
    for index in range(lp.step.state.sloped):
        part = rising[count] = sloped[index]
        price = prices[part]
        charge = price.charge + length * price.slope
        if are_set:
            count += (charge > bounds[part]) & (charge > price.charge)
        price.charge, price.slope, price.sloped = charge, 0.0, 0
    lp.step.state.sloped = 0
    if lp.cross.state.moving:
        cross_sector.move(lp, length)
    for index in range(count):
        price_bounds.lift(lp, rising[index])


@kernel_step(inline=False)
def _ray_proves_infeasible(lp: Relaxation, cut: int) -> bool:
    """Farkas's test: the cuts, combined along the ray, ask for more than any error can give."""
    prices, members = lp.model.prices, lp.model.members
    excess = 0.0 if cut == NONE else float(lp.dual.cuts[cut].bound)
    for index in range(lp.basis.ray_sizes[CUTS]):
        number = lp.basis.rays[CUTS, index]
        excess -= lp.basis.lines[CUTS, number].rate * lp.dual.cuts[number].bound
    for index in range(lp.step.state.sloped):
        price = prices[lp.step.sloped[index]]
        for place in range(price.first, price.last):
            own = lp.cross.corrections[members[place].mechanism].slope
            excess -= max(price.slope + prices[members[place].partner].slope + own, 0.0)
    return excess > tolerances.FARKAS_MARGIN


@kernel_step(inline=False)
def _aim_at_mechanism(lp: Relaxation, mechanism: int) -> bool:
    """Set the ray of mechanisms to the fall of each value as this one rises by one.

    False if it is in the basis already, which only rounding can have made it seem not to be.
    """
    is_new = True
    for side in range(2):
        part = lp.model.sides[mechanism, side]
        for index in range(cuts.gather_cuts(lp, part)):
            cut = lp.dual.crossing[index]
            coefficient = cuts.coefficient(lp, cut, part)
            if side:
                coefficient += cross_sector.correction(lp, cut, mechanism)
            basis.add_line(lp.basis, CUTS, cut, coefficient)
        node = lp.model.parts[part].basics
        while node != NONE:
            is_new &= lp.primal.basics[node >> 1].mechanism != mechanism
            node = lp.primal.basics[node >> 1].next[side]
    return is_new


@kernel_step(inline=False)
def make_tight(lp: Relaxation, cut: int, leaving: int, violation: float) -> int:
    """Meet a violated constraint, whose ray of cuts is set: a new cut, or a negative basic."""
    base = lp.basis
    if cut != NONE:  # first, since what enters is most often in its row
        _spread(lp, cut, 1.0)
    for index in range(base.ray_sizes[CUTS]):
        _spread(lp, base.rays[CUTS, index], -base.lines[CUTS, base.rays[CUTS, index]].rate)
    farthest, slack = _first_slack(lp)
    while True:
        length, entering, pivot = _first_tight(lp, farthest)
        if entering == NONE or not presolve.release(lp, entering):
            break
    outcome = PIVOTED
    if entering != NONE:
        slack = NONE
        outcome = PIVOTED if _aim_at_mechanism(lp, entering) else STUCK
    elif slack != NONE:
        pivot = base.lines[CUTS, slack].rate
        basis.add_line(base, CUTS, slack, -1.0)
    else:
        outcome = INFEASIBLE if _ray_proves_infeasible(lp, cut) else STUCK
    basis.trim_ray(base, MECHANISMS, tolerances.NEGLIGIBLE)
    if leaving != NONE and not base.lines[MECHANISMS, leaving].listed and outcome == PIVOTED:
        outcome = STUCK
    length = max(length, 0.0) if outcome == PIVOTED else 0.0
    _move_duals(lp, length)
    if outcome != PIVOTED:
        for axis in range(2):
            basis.trim_ray(base, axis, np.inf)
        return outcome
    lp.step.state.objective += length * violation
    lp.step.state.gain += length * violation
    base.used.work += costs.PIVOT + costs.SHIFTED_VALUE * base.ray_sizes[MECHANISMS]
    for index in range(base.ray_sizes[MECHANISMS]):
        number = base.rays[MECHANISMS, index]
        rows.shift_value(lp, number, -violation / pivot * base.lines[MECHANISMS, number].rate)
    if entering != NONE:
        entering = rows.open_basic(lp, entering)
        rows.shift_value(lp, entering, violation / pivot)
    basis.exchange(base, leaving, slack, entering, cut, pivot)
    if leaving != NONE:
        rows.close_basic(lp, leaving)
    if slack != NONE:
        cuts.close_cut(lp, slack)
    if cut != NONE:
        lp.dual.cuts[cut].dual = length
    return PIVOTED
