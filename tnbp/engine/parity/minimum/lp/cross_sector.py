"""The mechanisms that a sum of detectors from both sides meets twice.

Such a mechanism leaves the sum's parity alone, so its coefficient in a cut is zero, and not the sum
of its two parts' signs. That ties the sides together, which cuts over parts cannot do. The cut
lists it as paired, with the correction that cancels the signs. Any of them may be left unlisted:
the cut then counts both flips, and is as valid.

Invariant: a member's weight is its mechanism's, less each correction times its cut's dual.
"""

from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.lp import price_bounds
from tnbp.engine.parity.minimum.lp.linked_lists import link
from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.support.compiled.jit import kernel_step

_PLUS, _MINUS = 1, 2


@kernel_step(inline=False)
def list_pairs(lp: Relaxation, number: int) -> None:
    """List a new cut's paired mechanisms: each doubled, plus one if its parts are negated."""
    cut, model = lp.dual.cuts[number], lp.model
    row, prices, entries = lp.checks.rows[cut.row], model.prices, model.row_parts
    for edge in range(row.first, row.last):
        prices[entries[edge]].sloped = _PLUS
    node = cut.flipped
    while node != NONE:
        prices[lp.dual.links[node].item].sloped = _MINUS
        node = lp.dual.links[node].next
    for edge in range(row.first, row.last):
        price = prices[entries[edge]]
        for place in range(price.first, price.last):
            member = model.members[place]
            partner = prices[member.partner]
            if partner.sloped == price.sloped:
                reduced = member.weight - price.charge - partner.charge
                if reduced < tuning.CHEAP_PAIR * abs(member.weight) + tuning.FREE_PAIR:
                    item = 2 * member.mechanism + (price.sloped == _MINUS)
                    cut.paired = link(lp, cut.paired, item)
        price.sloped = 0  # so that its partners do not list the same mechanisms
        lp.basis.used.work += costs.SCANNED_MEMBER * (price.last - price.first)


@kernel_step
def _correction(item: int) -> float:
    return 2.0 if item & 1 else -2.0


@kernel_step(inline=False)
def correction(lp: Relaxation, cut: int, mechanism: int) -> float:
    """What a cut adds to the signs of a mechanism's parts."""
    node = lp.dual.cuts[cut].paired
    while node != NONE:
        if lp.dual.links[node].item >> 1 == mechanism:
            return _correction(lp.dual.links[node].item)
        node = lp.dual.links[node].next
    return 0.0


@kernel_step(inline=False)
def spread(lp: Relaxation, cut: int, rate: float) -> None:
    """Add a cut's corrections, times the rate of its dual, to its mechanisms' own slopes."""
    node, state = lp.dual.cuts[cut].paired, lp.cross.state
    while node != NONE:
        item = lp.dual.links[node].item
        own = lp.cross.corrections[item >> 1]
        own.slope += rate * _correction(item)
        lp.cross.moving[state.moving] = item >> 1
        state.moving += 1 - own.is_moving
        own.is_moving = 1
        lp.basis.used.work += costs.SPREAD_CORRECTION
        node = lp.dual.links[node].next


@kernel_step(inline=False)
def _set_charge(lp: Relaxation, mechanism: int, charge: float) -> None:
    model = lp.model
    lp.cross.corrections[mechanism].charge = charge
    for side in range(2):
        place = model.prices[model.sides[mechanism, side]].first
        while model.members[place].mechanism != mechanism:
            place += 1
        model.members[place].weight = model.weights[mechanism] - charge


@kernel_step(inline=False)
def move(lp: Relaxation, length: float) -> None:
    """Follow the duals, once the parts' charges have, and clear the slopes."""
    state = lp.cross.state
    for index in range(state.moving):
        mechanism = lp.cross.moving[index]
        own = lp.cross.corrections[mechanism]
        _set_charge(lp, mechanism, own.charge + length * own.slope)
        lp.cross.corrected[state.corrected] = mechanism
        state.corrected += 1 - own.is_corrected
        own.slope, own.is_moving, own.is_corrected = 0.0, 0, 1
    for index in range(state.moving if lp.bounds.state.are_set else 0):
        mechanism = lp.cross.moving[index]
        one, other = lp.model.sides[mechanism, 0], lp.model.sides[mechanism, 1]
        weight = lp.model.weights[mechanism] - lp.cross.corrections[mechanism].charge
        if lp.bounds.charges[one] + lp.bounds.charges[other] > weight:
            price_bounds.lift(lp, one)
            price_bounds.lift(lp, other)
    lp.basis.used.work += costs.MOVED_CORRECTION * state.moving
    state.moving = 0


@kernel_step(inline=False)
def clear(lp: Relaxation) -> None:
    """Give the members their mechanisms' weights again."""
    for index in range(lp.cross.state.corrected):
        _set_charge(lp, lp.cross.corrected[index], 0.0)
        lp.cross.corrections[lp.cross.corrected[index]].is_corrected = 0
    lp.cross.state.corrected = 0
