"""The simplex basis, as clusters that each pair tight cuts with as many basic mechanisms.

No mechanism of one cluster appears in a cut of another, so the inverse of the basis is one small
dense block a cluster, and a pivot costs what its neighbourhood costs. Entry (b, i) of a block is
the change of mechanism slot b for a unit of slack in cut slot i.
"""

import numba
import numpy as np

from tnbp.engine.parity.minimum.cuts import coefficient, gather_cuts
from tnbp.engine.parity.minimum.rows import shift_value
from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.support.compiled.jit import kernel_step

NEGLIGIBLE = 1e-11


@numba.njit(inline="always")  # a step cannot return a view
def block_row(space: Workspace, cluster: int, slot: int) -> np.ndarray:
    record = space.clusters[cluster]
    start = record.matrix + slot * record.capacity
    return space.inverse[start : start + record.size]


@kernel_step(inline=False)
def new_cluster(space: Workspace) -> int:
    cluster = space.state.clusters
    if cluster == len(space.clusters):
        raise OutOfRoomError
    space.state.clusters += 1
    space.clusters[cluster].size = 0
    space.clusters[cluster].capacity = 0
    return cluster


@kernel_step(inline=False)
def grow(space: Workspace, cluster: int, extra: int) -> None:
    """Add ``extra`` slots, with zeros in their rows and columns."""
    state, record, inverse = space.state, space.clusters[cluster], space.inverse
    old, size = record.size, record.size + extra
    if size > record.capacity:
        capacity = (size + size // 2 + 4) | 3
        if state.inverse + capacity**2 > len(inverse) or state.slots + capacity > len(space.slots):
            raise OutOfRoomError
        for slot in range(old):
            space.slots[state.slots + slot] = space.slots[record.slots + slot]
            source = block_row(space, cluster, slot)
            for column in range(old):
                inverse[state.inverse + slot * capacity + column] = source[column]
        record.matrix, record.slots, record.capacity = state.inverse, state.slots, capacity
        state.inverse += capacity**2
        state.slots += capacity
    record.size = size
    for column in range(old, size):
        for slot in range(old):
            inverse[record.matrix + slot * record.capacity + column] = 0.0
    for slot in range(old, size):
        target = block_row(space, cluster, slot)
        for column in range(size):
            target[column] = 0.0
    state.work += size * extra


@kernel_step(inline=False)
def seat_mechanism(space: Workspace, cluster: int, slot: int, mechanism: int) -> None:
    space.slots[space.clusters[cluster].slots + slot].mechanism = mechanism
    space.mechanisms[mechanism].cluster = cluster
    space.mechanisms[mechanism].slot = slot


@kernel_step(inline=False)
def seat_cut(space: Workspace, cluster: int, slot: int, cut: int) -> None:
    space.slots[space.clusters[cluster].slots + slot].cut = cut
    space.cuts[cut].cluster = cluster
    space.cuts[cut].slot = slot


@kernel_step(inline=False)
def merge(space: Workspace, cluster: int, other: int) -> int:
    """The union of two clusters, of which the first may be none."""
    if cluster in (NONE, other):
        return other
    if space.clusters[cluster].size < space.clusters[other].size:
        cluster, other = other, cluster
    offset, source = space.clusters[cluster].size, space.clusters[other]
    grow(space, cluster, source.size)
    for slot in range(source.size):
        seated = space.slots[source.slots + slot]
        seat_mechanism(space, cluster, offset + slot, seated.mechanism)
        seat_cut(space, cluster, offset + slot, seated.cut)
        values, target = block_row(space, other, slot), block_row(space, cluster, offset + slot)
        for column in range(source.size):
            target[offset + column] = values[column]
    source.size = 0
    return cluster


@kernel_step(inline=False)
def add_block_column(space: Workspace, cluster: int, slot: int, factor: float) -> None:
    record, ray, inverse = space.clusters[cluster], space.primal_ray, space.inverse
    start, stride = record.matrix + slot, record.capacity
    for index in range(record.size):
        ray[index] += factor * inverse[np.uint64(start + index * stride)]
    space.state.work += record.size


@kernel_step(inline=False)
def aim_at_mechanism(space: Workspace, cluster: int, mechanism: int) -> int:
    """Set ``primal_ray`` to the fall of each basic value as a mechanism rises by one.

    Returns the cluster that holds the given one and all the mechanism's cuts.
    """
    count = gather_cuts(space, mechanism)
    for index in range(count):
        cluster = merge(space, cluster, space.cuts[space.found[index]].cluster)
    for slot in range(space.clusters[cluster].size):
        space.primal_ray[slot] = 0.0
    for index in range(count):
        cut = space.found[index]
        add_block_column(space, cluster, space.cuts[cut].slot, coefficient(space, cut, mechanism))
    return cluster


@kernel_step(inline=False)
def aim_at_slack(space: Workspace, cluster: int, slot: int) -> None:
    """Set ``primal_ray`` to the fall of each basic value as a cut slackens by one."""
    for index in range(space.clusters[cluster].size):
        space.primal_ray[index] = 0.0
    add_block_column(space, cluster, slot, -1.0)


@kernel_step(inline=False)
def follow_primal_ray(space: Workspace, cluster: int, length: float) -> None:
    record, ray = space.clusters[cluster], space.primal_ray
    for slot in range(record.size):
        if abs(ray[slot]) > NEGLIGIBLE:
            shift_value(space, space.slots[record.slots + slot].mechanism, -length * ray[slot])
            space.state.work += 8
        else:
            ray[slot] = 0.0


@kernel_step(inline=False)
def update_block(space: Workspace, cluster: int, pivot: float) -> None:
    """Add the outer product of the two rays, over the pivot."""
    size, dual_ray = space.clusters[cluster].size, space.dual_ray
    for slot in range(size):
        if space.primal_ray[slot] != 0.0:
            factor = space.primal_ray[slot] / pivot
            target = block_row(space, cluster, slot)
            for column in range(size):
                target[column] += factor * dual_ray[column]
            space.state.work += size // 4


@kernel_step(inline=False)
def remove_slots(space: Workspace, cluster: int, mechanism_slot: int, cut_slot: int) -> None:
    """Drop one row and one column of a block, moving the last ones into their places."""
    record = space.clusters[cluster]
    last = record.size - 1
    if mechanism_slot != last:
        source, target = block_row(space, cluster, last), block_row(space, cluster, mechanism_slot)
        for column in range(record.size):
            target[column] = source[column]
        seat_mechanism(space, cluster, mechanism_slot, space.slots[record.slots + last].mechanism)
    if cut_slot != last:
        for slot in range(last):
            start = record.matrix + slot * record.capacity
            space.inverse[start + cut_slot] = space.inverse[start + last]
        seat_cut(space, cluster, cut_slot, space.slots[record.slots + last].cut)
    record.size = last
