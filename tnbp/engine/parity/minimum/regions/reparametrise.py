"""Moving shares between a column's checks, and dropping the columns that cannot be on.

Along the order of the columns, a check alone is a chain of two states. A pass walks all chains at
once. With the opposite pass's values, it knows at each column how much each check would rather
have it off, and evens that out. The bound never falls by this, and later sweeps prune far better.
"""

import numpy as np

from tnbp.engine.parity.minimum import costs
from tnbp.engine.parity.minimum.regions.subproblem import Subproblem
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def _average_marginals(
    sub: Subproblem, number: int, backward: bool, room: float, cap: float
) -> bool:
    """Give a column the same price at each check. False if its price is more than ``room``."""
    column, edges, checks = sub.columns[number], sub.edges, sub.checks
    first, last = int(column.first), int(column.last)
    price, total, sharing = 0.0, -column.rebate, 0.0
    for place in range(first, last):
        edge = edges[place]
        check = checks[edge.check]
        off = min(check.even + edge.even, check.odd + edge.odd)
        one, other = check.even + edge.odd, check.odd + edge.even
        on = min(one, other + edge.bar) if backward else min(one + edge.bar, other)
        marginal = on + edge.share - off
        price += max(marginal, 0.0)
        marginal = min(max(marginal, -cap), cap)
        edge.share -= marginal
        total += marginal
        sharing += 1.0
    if not price <= room:
        return False
    column.rebate, column.price = 0.0, price
    total /= sharing
    for place in range(first, last):
        edges[place].share += total
    return True


@kernel_step(inline=False)
def make_pass(sub: Subproblem, backward: bool, threshold: float, cap: float) -> float:
    """Make one pass, and return the bound. With a ``cap`` of zero it only reads the shares.

    Otherwise the last pass went the other way. No more than ``cap`` moves from a share, and the
    columns are dropped that no solution under the threshold has.
    """
    state, edges, checks, live = sub.state, sub.edges, sub.checks, sub.live
    for number in range(state.checks):
        check = checks[number]
        is_odd = check.parity and not backward
        check.even, check.odd = (np.inf, 0.0) if is_odd else (0.0, np.inf)
    bound, room, walked = 0.0, threshold - state.bound, 0
    for index in range(state.live):
        position = state.live - 1 - index if backward else index
        column = sub.columns[live[position]]
        walked += costs.EDGES_PER_COLUMN + column.last - column.first
        if cap and not _average_marginals(sub, live[position], backward, room, cap):
            live[position] = -1
            continue
        bound -= column.rebate
        for place in range(column.first, column.last):
            edge = edges[place]
            check = checks[edge.check]
            even, odd = check.even, check.odd
            edge.even, edge.odd = even, odd
            check.even = min(even, odd + edge.share + (edge.bar if backward else 0.0))
            check.odd = min(odd, even + edge.share + (0.0 if backward else edge.bar))
    kept = 0
    for index in range(state.live):
        live[kept] = live[index]
        kept += live[index] >= 0
    for number in range(state.checks):
        check = checks[number]
        bound += check.odd if check.parity and backward else check.even
    state.live, state.bound = kept, bound
    state.work += walked * (costs.AVERAGED_EDGE if cap else costs.READ_EDGE)
    state.work += costs.PASSED_CHECK * state.checks
    return bound
