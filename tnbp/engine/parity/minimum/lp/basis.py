"""The simplex basis: the mechanisms in use, the tight cuts, and the inverse that links them.

Entry (b, c) of the inverse is the change of basic mechanism b for a unit of slack in cut c. Distant
places do not interact, so the inverse is block diagonal: each cluster of mechanisms and cuts has a
dense block. Even a large block is mostly zero, so each of its rows and columns has a bit mask that
covers its other entries, and a pivot costs what its neighbourhood costs.

Rows and columns are handled alike, as the two axes of a block. A line is a mechanism on axis 0,
and a cut on axis 1.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError, counters, record
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, lowest_one, splat, store

MECHANISMS, CUTS = 0, 1
_LANES = 8
_SIZE_CLASSES = 24

_LINE = record(
    rate="f8",  # its entry in the ray of its axis
    cluster="i4",  # NONE outside the basis
    slot="i4",  # or the next free line
    listed="i1",  # in the ray
)
_CLUSTER = record(
    matrix="i8",
    masks="i8",
    slots="i4",
    capacity="i4",
    words="i4",  # of a mask
    size_class="i4",
    size="i4",
    next="i4",  # free cluster of its size class
)


class Basis(NamedTuple):
    """Outside the blocks in use, ``inverse`` and ``masks`` are zero."""

    used: Any
    lines: np.ndarray  # (axis, line)
    rays: np.ndarray  # (axis, index): the lines with a rate
    ray_sizes: np.ndarray
    clusters: np.ndarray
    free_clusters: np.ndarray  # by size class
    slots: np.ndarray  # (axis, place): the line that sits there
    inverse: np.ndarray
    masks: np.ndarray  # a cluster has those of its rows, and then those of its columns
    # A pivot's scratch: the slots of the ray of cuts, its rates by slot, and both rays' masks
    ray_slots: np.ndarray
    dense_ray: np.ndarray
    ray_masks: np.ndarray


def new_basis(room: int) -> Basis:
    """An empty basis for ``room`` mechanisms and as many cuts."""
    return Basis(
        used=counters("work", "clusters", "slots", "inverse", "masks"),
        lines=np.zeros((2, room), _LINE),
        rays=np.zeros((2, room), np.int32),
        ray_sizes=np.zeros(2, np.int64),
        clusters=np.zeros(room, _CLUSTER),
        free_clusters=np.full(_SIZE_CLASSES, NONE, np.int32),
        slots=np.zeros((2, 16 * room), np.int32),
        inverse=aligned_zeros((512 * room,), np.float64),
        masks=np.zeros(64 * room, np.uint64),
        ray_slots=np.zeros(room, np.int64),
        dense_ray=aligned_zeros((2 * room + 4 * _LANES,), np.float64),
        ray_masks=np.zeros((2, room // 32 + 2), np.uint64),
    )


@kernel_step
def _mask_of(block: Any, axis: int, slot: int) -> int:
    return block.masks + (axis * block.capacity + slot) * block.words


@kernel_step
def _bit(slot: int) -> np.uint64:
    return np.uint64(1) << np.uint64(slot & 63)


@kernel_step(inline=False)
def add_rate(basis: Basis, axis: int, line: int, rate: float) -> None:
    """Add to one entry of an axis's ray."""
    entry = basis.lines[axis, line]
    entry.rate += rate
    if not entry.listed:
        entry.listed = 1
        basis.rays[axis, basis.ray_sizes[axis]] = line
        basis.ray_sizes[axis] += 1


@kernel_step(inline=False)
def add_line(basis: Basis, axis: int, line: int, factor: float) -> None:
    """Add a multiple of a row or column of the inverse to the ray of the other axis."""
    own = basis.lines[axis, line]
    block, other = basis.clusters[own.cluster], 1 - axis
    start = block.matrix + own.slot * (1 if axis else block.capacity)
    stride, mask = block.capacity if axis else 1, _mask_of(block, axis, own.slot)
    inverse, lines, rays, slots = basis.inverse, basis.lines, basis.rays, basis.slots
    size, first_slot, visited = basis.ray_sizes[other], block.slots, 0
    for word in range(block.words):
        bits = kept = basis.masks[mask + word]
        while bits:
            slot = 64 * word + lowest_one(bits)
            bits &= bits - np.uint64(1)
            value = inverse[start + slot * stride]
            visited += 1
            if abs(value) > tolerances.NEGLIGIBLE:
                crossing = slots[other, first_slot + slot]
                entry = lines[other, crossing]
                entry.rate += factor * value
                rays[other, size] = crossing
                size += 1 - entry.listed
                entry.listed = 1
            else:
                inverse[start + slot * stride] = 0.0
                kept ^= _bit(slot)
        basis.masks[mask + word] = kept
    basis.ray_sizes[other] = size
    basis.used.work += costs.INVERSE_LINE + costs.INVERSE_ENTRY * visited


@kernel_step(inline=False)
def trim_ray(basis: Basis, axis: int, smallest: float) -> None:
    """Drop the entries of a ray that are no larger than ``smallest``."""
    kept = 0
    for index in range(basis.ray_sizes[axis]):
        line = basis.rays[axis, index]
        entry = basis.lines[axis, line]
        if abs(entry.rate) > smallest:
            basis.rays[axis, kept] = line
            kept += 1
        else:
            entry.rate, entry.listed = 0.0, 0
    basis.ray_sizes[axis] = kept


@kernel_step(inline=False)
def squared_norm(basis: Basis, mechanism: int) -> float:
    """The sum of the squares of a row of the inverse."""
    own = basis.lines[MECHANISMS, mechanism]
    block = basis.clusters[own.cluster]
    start = (block.matrix + own.slot * block.capacity) // _LANES
    total = splat(0.0)
    for vector in range(start, start + (block.size + _LANES - 1) // _LANES):
        values = load(basis.inverse, vector)
        total = total + values * values
    store(basis.dense_ray, 0, total)
    norm = 0.0
    for lane in range(_LANES):
        norm += basis.dense_ray[lane]
        basis.dense_ray[lane] = 0.0
    basis.used.work += costs.INVERSE_LINE + block.size // costs.NORM_ENTRIES_PER_STEP
    return norm


@kernel_step(inline=False)
def _new_cluster(basis: Basis, size: int) -> int:
    """An empty cluster with room for ``size`` lines on each axis."""
    used, size_class, capacity = basis.used, 0, _LANES
    while capacity < size:  # no power of two, or a column would fill one set of the cache
        size_class, capacity = size_class + 1, 2 * capacity + _LANES
    cluster = int(basis.free_clusters[size_class])
    if cluster != NONE:
        basis.free_clusters[size_class] = basis.clusters[cluster].next
        return cluster
    cluster, words = used.clusters, capacity // 64 + 1
    if (
        cluster == len(basis.clusters)
        or used.inverse + capacity * capacity > len(basis.inverse)
        or used.slots + capacity > basis.slots.shape[1]
        or used.masks + 2 * capacity * words > len(basis.masks)
    ):
        raise OutOfRoomError
    block = basis.clusters[cluster]
    block.matrix, block.masks, block.slots = used.inverse, used.masks, used.slots
    block.capacity, block.words, block.size_class, block.size = capacity, words, size_class, 0
    used.clusters += 1
    used.inverse += capacity * capacity
    used.masks += 2 * capacity * words
    used.slots += capacity
    return cluster


@kernel_step(inline=False)
def _seat(basis: Basis, cluster: int, axis: int, slot: int, line: int) -> None:
    basis.slots[axis, basis.clusters[cluster].slots + slot] = line
    basis.lines[axis, line].cluster, basis.lines[axis, line].slot = cluster, slot


@kernel_step(inline=False)
def _empty_line(
    basis: Basis, cluster: int, axis: int, slot: int, target: int, place: int, offset: int
) -> None:
    """Zero a line. Unless ``target`` is NONE, it moves to a place there, shifted by ``offset``."""
    block, inverse, masks = basis.clusters[cluster], basis.inverse, basis.masks
    start = block.matrix + slot * (1 if axis else block.capacity)
    stride, mask = block.capacity if axis else 1, _mask_of(block, axis, slot)
    for word in range(block.words):
        bits, masks[mask + word] = masks[mask + word], 0
        while bits:
            crossing = 64 * word + lowest_one(bits)
            bits &= bits - np.uint64(1)
            value, inverse[start + crossing * stride] = inverse[start + crossing * stride], 0.0
            basis.used.work += costs.MOVED_ENTRY
            if target != NONE and value != 0.0:
                to, crossing = basis.clusters[target], crossing + offset
                row, column = (crossing, place) if axis else (place, crossing)
                inverse[to.matrix + row * to.capacity + column] = value
                masks[_mask_of(to, MECHANISMS, row) + (column >> 6)] |= _bit(column)
                masks[_mask_of(to, CUTS, column) + (row >> 6)] |= _bit(row)


@kernel_step(inline=False)
def _empty_cluster(basis: Basis, cluster: int, target: int) -> None:
    """Zero a cluster's block. Unless ``target`` is NONE, its lines move to the end of that."""
    block = basis.clusters[cluster]
    offset = 0 if target == NONE else int(basis.clusters[target].size)
    for slot in range(block.size):
        _empty_line(basis, cluster, MECHANISMS, slot, target, offset + slot, offset)
        if target != NONE:
            for axis in range(2):
                _seat(basis, target, axis, offset + slot, basis.slots[axis, block.slots + slot])
    for word in range(_mask_of(block, CUTS, 0), _mask_of(block, CUTS, block.size)):
        basis.masks[word] = 0
    if target != NONE:
        basis.clusters[target].size += block.size
    block.size, block.next = 0, basis.free_clusters[block.size_class]
    basis.free_clusters[block.size_class] = cluster


@kernel_step(inline=False)
def _merge(basis: Basis, cluster: int, other: int) -> int:
    """The union of two clusters, with a slot to spare. They may be the same."""
    if basis.clusters[cluster].size < basis.clusters[other].size:
        cluster, other = other, cluster
    size = basis.clusters[cluster].size + (basis.clusters[other].size if other != cluster else 0)
    union = cluster
    if size >= basis.clusters[cluster].capacity:
        union = _new_cluster(basis, size + 1)
        _empty_cluster(basis, cluster, union)
    if other != cluster:
        _empty_cluster(basis, other, union)
    return union


@kernel_step(inline=False)
def _merge_rays(basis: Basis) -> int:
    """One cluster that holds all lines of both rays, with a slot to spare."""
    cluster = NONE
    for axis in range(2):
        for index in range(basis.ray_sizes[axis]):
            other = int(basis.lines[axis, basis.rays[axis, index]].cluster)
            if other != cluster:
                cluster = _merge(basis, other if cluster == NONE else cluster, other)
    return _new_cluster(basis, 1) if cluster == NONE else cluster


@kernel_step(inline=False)
def _add_outer_product(basis: Basis, cluster: int, pivot: float) -> None:
    """Add the outer product of the two rays, over the pivot, and clear the rays."""
    block, inverse = basis.clusters[cluster], basis.inverse
    dense, masks = basis.dense_ray, basis.masks
    rows, columns, words = basis.ray_sizes[MECHANISMS], basis.ray_sizes[CUTS], int(block.words)
    for axis in range(2):
        for word in range(words):
            basis.ray_masks[axis, word] = 0
        for index in range(basis.ray_sizes[axis]):
            slot = basis.lines[axis, basis.rays[axis, index]].slot
            basis.ray_masks[axis, slot >> 6] |= _bit(slot)
    for index in range(columns):
        entry = basis.lines[CUTS, basis.rays[CUTS, index]]
        basis.ray_slots[index], dense[entry.slot] = entry.slot, entry.rate / pivot
    vectors = (block.size + _LANES - 1) // _LANES
    is_dense = tuning.DENSE_RAY_SHARE * columns >= block.size
    for index in range(rows):
        entry = basis.lines[MECHANISMS, basis.rays[MECHANISMS, index]]
        start, rate = block.matrix + entry.slot * block.capacity, entry.rate
        if is_dense:
            first = start // _LANES
            for vector in range(vectors):
                total = load(inverse, first + vector) + load(dense, vector) * splat(rate)
                store(inverse, first + vector, total)
        else:
            for column in range(columns):
                slot = basis.ray_slots[column]
                inverse[start + slot] += rate * dense[slot]
    for index in range(columns):
        dense[basis.ray_slots[index]] = 0.0
    for axis in range(2):
        for index in range(basis.ray_sizes[axis]):
            entry = basis.lines[axis, basis.rays[axis, index]]
            entry.rate, entry.listed = 0.0, 0
            mask, word = _mask_of(block, axis, entry.slot), 0
            while word < words:  # too short to be worth vectorising
                masks[mask + word] |= basis.ray_masks[1 - axis, word]
                word += 1
        basis.ray_sizes[axis] = 0
    basis.used.work += costs.UPDATED_ENTRY * rows * (vectors if is_dense else columns)
    basis.used.work += (rows + columns) * (costs.INVERSE_LINE + words)


@kernel_step(inline=False)
def _drop_line(basis: Basis, axis: int, line: int) -> int:
    """Take a line out of its ray and its cluster. Returns the slot that it leaves."""
    entry = basis.lines[axis, line]
    entry.rate = 0.0
    trim_ray(basis, axis, 0.0)
    _empty_line(basis, entry.cluster, axis, entry.slot, NONE, 0, 0)
    entry.cluster = NONE
    return entry.slot


@kernel_step(inline=False)
def exchange(basis: Basis, leaving: int, slack: int, entering: int, cut: int, pivot: float) -> None:
    """Update the inverse from the two rays, for a pivot with these lines. Any may be NONE.

    The mechanism ``leaving`` and the cut ``slack`` go, and ``entering`` and ``cut`` come.
    """
    cluster = _merge_rays(basis)
    block = basis.clusters[cluster]
    last = block.size - 1
    for axis in range(2):
        going, coming = (slack, cut) if axis else (leaving, entering)
        slot = last + 1 if going == NONE else _drop_line(basis, axis, going)
        if coming != NONE:
            _seat(basis, cluster, axis, slot, coming)
            add_rate(basis, axis, coming, -1.0)
        elif slot < last:
            _empty_line(basis, cluster, axis, last, cluster, slot, 0)
            _seat(basis, cluster, axis, slot, basis.slots[axis, block.slots + last])
    block.size += (entering != NONE) - (leaving != NONE)
    _add_outer_product(basis, cluster, pivot)


@kernel_step(inline=False)
def clear(basis: Basis) -> None:
    """Back to an empty basis."""
    used = basis.used
    for cluster in range(used.clusters):
        if basis.clusters[cluster].size:
            _empty_cluster(basis, cluster, NONE)
    for size_class in range(_SIZE_CLASSES):
        basis.free_clusters[size_class] = NONE
    used.clusters = used.slots = used.inverse = used.masks = 0
