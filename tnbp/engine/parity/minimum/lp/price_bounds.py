"""Sparing large pivots the mechanisms whose prices are far from zero.

Each part gets a bound, such that no price is negative while every charge is below its bound. A
pivot then looks only at the groups that it may push through theirs. Small shots take long dual
steps, which would break most bounds, so these are only set once a shot has proved costly.
"""

import numpy as np

from tnbp.engine.parity.minimum import costs
from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def _fair_bound(lp: Relaxation, part: int) -> float:
    """The charge at which a part has used up its share of some member's price."""
    prices, members = lp.model.prices, lp.model.members
    price, room = prices[part], np.inf
    for place in range(price.first, price.last):
        member = members[place]
        reduced = member.weight - price.charge - prices[member.partner].charge
        room = min(room, reduced * (1.0 if member.partner == NO_PART else 0.5))
    lp.basis.used.work += costs.BOUNDED_GROUP + costs.BOUNDED_MEMBER * (price.last - price.first)
    return price.charge + room


@kernel_step(inline=False)
def set_all(lp: Relaxation) -> None:
    for part in range(lp.model.scale.parts):
        lp.bounds.charges[part] = _fair_bound(lp, part)
    lp.bounds.state.are_set = 1


@kernel_step(inline=False)
def lift(lp: Relaxation, part: int) -> None:
    """Lift a bound that a charge has passed, at the cost of the partners' bounds."""
    bounds, members, price = lp.bounds.charges, lp.model.members, lp.model.prices[part]
    bound = bounds[part] = _fair_bound(lp, part)
    for place in range(price.first, price.last):
        member = members[place]
        bounds[member.partner] = min(bounds[member.partner], member.weight - bound)
