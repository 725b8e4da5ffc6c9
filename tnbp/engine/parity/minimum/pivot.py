"""One step of the dual simplex method.

Invariant: a mechanism's reduced price is its weight less the duals of the cuts that charge it. It
holds however inexact the basis inverse is, so the duals give a valid bound in any state.
"""

import numpy as np

from tnbp.engine.parity.minimum import basis, cuts, rows
from tnbp.engine.parity.minimum.workspace import NONE, Workspace
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import prefetch

PIVOTED, SOLVED, PAUSED, INFEASIBLE, FINISHED = range(5)  # FINISHED: no pivot can help any more

_ROUNDING = 1e-11
_CLEARLY_UNUSED = 1e-6  # only a mechanism at zero, outside the basis, has a higher price
_SMALLEST_PIVOT = 1e-7


@kernel_step(inline=False)
def _aim_dual_ray(space: Workspace, cluster: int, leaving: int, sign: float) -> None:
    """Set ``dual_ray`` to the fall of each dual as the violated constraint's rises by one."""
    size, ray = space.clusters[cluster].size, space.dual_ray
    for slot in range(size):
        ray[slot] = 0.0
    for index in range(space.state.members):
        mechanism = space.members[index]
        if space.mechanisms[mechanism].cluster != NONE:
            factor = rows.member_sign(space, mechanism) if leaving == NONE else sign
            source = basis.block_row(space, cluster, space.mechanisms[mechanism].slot)
            for slot in range(size):
                ray[slot] += factor * source[slot]
    for slot in range(size):
        ray[slot] = ray[slot] if abs(ray[slot]) > basis.NEGLIGIBLE else 0.0
    space.state.work += size


@kernel_step(inline=False)
def _spread(space: Workspace, cut: int, rate: float) -> None:
    """Add a cut's coefficients, times the rate of its dual, to the slopes."""
    prices, entries, links = space.prices, space.entries, space.links
    row = space.rows[space.cuts[cut].row]
    for edge in range(np.uint64(row.first), np.uint64(row.last)):
        prices[entries[edge]].slope += rate
    node = space.cuts[cut].flipped
    while node != NONE:
        prices[links[node].item].slope -= 2.0 * rate
        node = links[node].next
    space.state.work += 3 * (row.last - row.first) + 16


@kernel_step(inline=False)
def _fetch_ahead(space: Workspace, mechanism: int) -> None:
    """On a large model the entering mechanism misses the cache. Let that overlap the dual step."""
    prefetch(space.mechanisms, mechanism)
    prefetch(space.column_detectors, space.column_starts[mechanism])


@kernel_step(inline=False)
def _can_enter(space: Workspace, mechanism: int, reduced: float, slope: float) -> bool:
    if reduced > _CLEARLY_UNUSED:
        return slope > _SMALLEST_PIVOT
    if abs(slope) <= _SMALLEST_PIVOT:
        return False
    record = space.mechanisms[mechanism]
    return record.cluster == NONE and (slope > 0.0) == (record.value == 0.0)


@kernel_step(inline=False)
def _raise_lone_dual(space: Workspace, cut: int) -> tuple[float, int]:
    """The commonest dual step: nothing in the row is in use, so its cheapest mechanism enters."""
    row, entries, prices = space.rows[space.cuts[cut].row], space.entries, space.prices
    first, last = np.uint64(row.first), np.uint64(row.last)
    length, entering = np.inf, NONE
    for edge in range(first, last):
        reduced = prices[entries[edge]].reduced
        entering = int(entries[edge]) if reduced < length else entering
        length = reduced if reduced < length else length
    length = max(length, 0.0)
    if entering != NONE:
        _fetch_ahead(space, entering)
        for edge in range(first, last):
            prices[entries[edge]].reduced -= length
    space.state.work += 2 * (row.last - row.first)
    return length, entering


@kernel_step(inline=False)
def _find_slopes(space: Workspace, cluster: int, cut: int) -> int:
    """Set how fast each reduced price falls along the dual ray. Lists the rows that have slopes."""
    record, ray = space.clusters[cluster], space.dual_ray
    count = 0
    for slot in range(record.size):
        if ray[slot] != 0.0:
            moving = space.slots[record.slots + slot].cut
            _spread(space, moving, -ray[slot])
            space.found[count] = space.cuts[moving].row
            count += 1
    if cut != NONE:
        _spread(space, cut, 1.0)
        space.found[count] = space.cuts[cut].row
        count += 1
    return count


@kernel_step(inline=False)
def _ratio_test(space: Workspace, cluster: int, sloped: int) -> tuple[float, int, int, float]:
    """How far the duals can go, the mechanism or the cut slot that stops them, and its rate."""
    record, ray = space.clusters[cluster], space.dual_ray
    length, entering, slack, pivot = 1e200, NONE, NONE, 0.0
    for slot in range(record.size):
        if ray[slot] > _SMALLEST_PIVOT:
            dual = space.cuts[space.slots[record.slots + slot].cut].dual
            if dual < length * ray[slot]:
                length, slack, pivot = dual / ray[slot], slot, ray[slot]
    prices, entries = space.prices, space.entries
    for index in range(sloped - 1, -1, -1):
        row = space.rows[space.found[index]]
        for edge in range(np.uint64(row.first), np.uint64(row.last)):
            reduced, slope = prices[entries[edge]].reduced, prices[entries[edge]].slope
            # The second test admits the mechanisms at one, whose prices are not positive.
            if not (reduced < length * slope) | ((reduced < _ROUNDING) & (slope < 0.0)):
                continue
            if _can_enter(space, entries[edge], reduced, slope) and reduced / slope < length:
                length, pivot = reduced / slope, slope
                entering, slack = int(entries[edge]), NONE
    return max(length, 0.0), entering, slack, pivot


@kernel_step(inline=False)
def _follow_dual_ray(space: Workspace, cluster: int, sloped: int, length: float) -> None:
    """Move the duals and the reduced prices, and clear the slopes."""
    record, prices, entries = space.clusters[cluster], space.prices, space.entries
    for slot in range(record.size):
        if space.dual_ray[slot] != 0.0:
            space.cuts[space.slots[record.slots + slot].cut].dual -= length * space.dual_ray[slot]
    for index in range(sloped):
        row = space.rows[space.found[index]]
        for edge in range(np.uint64(row.first), np.uint64(row.last)):
            price = prices[entries[edge]]
            reduced = price.reduced - length * price.slope
            price.reduced, price.slope = reduced, 0.0
            if reduced < -_ROUNDING and space.mechanisms[entries[edge]].position == NONE:
                space.state.deficit -= reduced


@kernel_step(inline=False)
def _ray_proves_infeasible(space: Workspace, cluster: int, cut: int, sloped: int) -> bool:
    """Farkas's test: the cuts, combined along the dual ray, ask for more than the bounds allow."""
    record = space.clusters[cluster]
    excess = 0.0 if cut == NONE else float(space.cuts[cut].bound)
    for slot in range(record.size):
        excess -= space.dual_ray[slot] * space.cuts[space.slots[record.slots + slot].cut].bound
    for index in range(sloped):
        row = space.rows[space.found[index]]
        for edge in range(row.first, row.last):
            price = space.prices[space.entries[edge]]
            if price.reduced < np.inf:
                excess -= max(price.slope, 0.0)
            price.slope = 0.0
    return excess > 1e-9


@kernel_step(inline=False)
def _release(space: Workspace, mechanism: int) -> None:
    """Make a mechanism non-basic, at the bound that it has just reached."""
    record = space.mechanisms[mechanism]
    record.cluster = NONE
    record.value = 1.0 if record.value > 0.5 else 0.0
    if record.value == 0.0:
        rows.leave_support(space, mechanism)


@kernel_step(inline=False)
def make_tight(space: Workspace, cut: int, leaving: int, violation: float, sign: float) -> int:
    """Make a violated constraint tight: a new cut, or else a bound of the leaving mechanism."""
    state = space.state
    cluster = NONE
    for index in range(state.members):
        other = space.mechanisms[space.members[index]].cluster
        if other != NONE:
            cluster = basis.merge(space, cluster, other)
    if cluster == NONE:
        cluster = basis.new_cluster(space)
    if state.members == 0:
        length, entering = _raise_lone_dual(space, cut)
        slack, pivot = NONE, 1.0
        if entering == NONE:
            return INFEASIBLE
    else:
        _aim_dual_ray(space, cluster, leaving, sign)
        sloped = _find_slopes(space, cluster, cut)
        length, entering, slack, pivot = _ratio_test(space, cluster, sloped)
        if entering == NONE and slack == NONE:
            return INFEASIBLE if _ray_proves_infeasible(space, cluster, cut, sloped) else FINISHED
        if entering != NONE:
            _fetch_ahead(space, entering)
        _follow_dual_ray(space, cluster, sloped, length)
        if entering != NONE and space.mechanisms[entering].cluster != NONE:
            state.deficit += state.total + state.objective  # rounding has ruined the prices
            return FINISHED
    state.objective += length * violation
    state.work += 100
    if entering != NONE:
        size = space.clusters[cluster].size
        cluster = basis.aim_at_mechanism(space, cluster, entering)
        if space.clusters[cluster].size != size:
            _aim_dual_ray(space, cluster, leaving, sign)
        rows.join_support(space, entering)
        rows.shift_value(space, entering, violation / pivot)
    else:
        basis.aim_at_slack(space, cluster, slack)
    basis.follow_primal_ray(space, cluster, violation / pivot)
    basis.update_block(space, cluster, pivot)
    if cut != NONE:
        space.cuts[cut].dual = length
    _exchange(space, cluster, cut, leaving, entering, slack, pivot)
    return PIVOTED


@kernel_step(inline=False)
def _exchange(
    space: Workspace, cluster: int, cut: int, leaving: int, entering: int, slack: int, pivot: float
) -> None:
    """Seat the new cut and the entering mechanism in the slots that the pivot frees."""
    record = space.clusters[cluster]
    size = record.size
    mechanism_slot = size if leaving == NONE else space.mechanisms[leaving].slot
    cut_slot = size if slack == NONE else slack
    if leaving != NONE:
        _release(space, leaving)
    if slack != NONE:
        cuts.close_cut(space, space.slots[record.slots + slack].cut)
    if leaving != NONE and slack != NONE:
        basis.remove_slots(space, cluster, mechanism_slot, cut_slot)
    if leaving == NONE and slack == NONE:
        basis.grow(space, cluster, 1)
        space.inverse[record.matrix + size * record.capacity + size] = 1.0 / pivot
    if entering != NONE:
        basis.seat_mechanism(space, cluster, mechanism_slot, entering)
        target = basis.block_row(space, cluster, mechanism_slot)
        for slot in range(size):
            target[slot] = -space.dual_ray[slot] / pivot
    if cut != NONE:
        basis.seat_cut(space, cluster, cut_slot, cut)
        for slot in range(size):
            place = record.matrix + slot * record.capacity + cut_slot
            space.inverse[place] = -space.primal_ray[slot] / pivot
