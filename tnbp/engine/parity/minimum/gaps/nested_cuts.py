"""Sums of detectors that a chain must cross on its way from an observable to a far boundary.

An error of another logical class differs by a long chain, whose cost the relaxation sees only
through many nested sums. Elimination would find them one by one. Where mechanisms join detectors
in pairs, the detectors nearest to the observable give them all at once. Any sum is a valid row, so
this affects speed alone.
"""

import numpy as np

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.lp import rows
from tnbp.engine.parity.minimum.lp.shot_loop import ShotLoop
from tnbp.engine.parity.minimum.lp.state import FREE, Relaxation
from tnbp.support.compiled.jit import kernel, kernel_step


def require_parity(loop: ShotLoop, row: int, parity: int, margin: float) -> None:
    """Make a free row a constraint, with the nested cuts around it that lie within a margin."""
    loop.lp.checks.parities[row] = parity
    distances = np.full(len(loop.lp.checks.fired), np.inf)
    reached = _find_distances(
        loop, row, tuning.NESTED_REACH * margin, distances, np.empty(len(distances), np.int64)
    )
    _add_nested_cuts(loop, np.argsort(distances, kind="stable")[:reached], tuning.MOST_NESTED_CUTS)


@kernel_step(inline=False)
def _length(lp: Relaxation, part: int) -> float:
    """The lowest reduced price in a group."""
    prices, lowest = lp.model.prices, np.inf
    for place in range(prices[part].first, prices[part].last):
        member = lp.model.members[place]
        lowest = min(lowest, member.weight - prices[member.partner].charge)
    return max(lowest - prices[part].charge, 0.0) + tuning.SHORTEST_EDGE


@kernel(allocates=False)
def _find_distances(
    loop: ShotLoop, source: int, limit: float, distances: np.ndarray, frontier: np.ndarray
) -> int:
    """Follow the parts that join two rows, up to a limit. Returns how many rows are reached."""
    lp, model, reached, count = loop.lp, loop.lp.model, 1, 1
    distances[source], frontier[0] = 0.0, source
    while count:
        nearest = 0
        for index in range(count):
            if distances[frontier[index]] < distances[frontier[nearest]]:
                nearest = index
        count -= 1
        row, frontier[nearest] = frontier[nearest], frontier[count]
        for edge in range(lp.checks.rows[row].first, lp.checks.rows[row].last):
            part, other = model.parts[model.row_parts[edge]], model.neighbours[edge]
            if part.last - part.first != 2 or distances[other] <= distances[row]:
                continue
            distance = distances[row] + _length(lp, model.row_parts[edge])
            if distance < min(distances[other], limit) and lp.checks.parities[other] != FREE:
                if distances[other] == np.inf:
                    frontier[count] = other
                    count += 1
                    reached += 1
                distances[other] = distance
    return reached


@kernel(allocates=False)
def _add_nested_cuts(loop: ShotLoop, nearest: np.ndarray, most: int) -> None:
    """Queue the first of some rows, and the sums of ever more of them."""
    lp, size = loop.lp, 1
    rows.touch(lp, nearest[0])
    rows.enqueue(lp, nearest[0])
    while size < len(nearest):
        size = min(size + len(nearest) // most + 1, len(nearest))
        cut = rows.open_sum(lp, size)
        for index in range(size):
            rows.add_summand(lp, cut, nearest[index])
