"""The min-plus contraction of the laid-out network, on a sparse table pruned by the bound.

A state is the residual parity of the open checks, one bit each. Its cost is the weight so far plus
the look-ahead, so it never falls, and at the end it is the error's weight.
"""

import numpy as np

from tnbp.engine.parity.minimum.workspace import NONE, OutOfRoomError, Workspace
from tnbp.engine.parity.sweep.sparse import clear_buckets, find_or_insert
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import load, lowest_one, select, splat, store

_LANES = 8
_STATES_IN_CACHE = 1 << 15
_ONES_IN_NIBBLE = 0x4332322132212110  # a table of sixteen hexadecimal digits


@kernel_step(inline=False)
def _open_checks(space: Workspace, position: int, free: int) -> int:
    """Give each of a column's checks a bit of the key. Returns how many bits are still free.

    A closed check leaves the same value in its bit for all live states. The next check takes the
    bit over as it is, and reads it inverted if need be, so no key has to change.
    """
    column = space.columns[position]
    for index in range(column.first, column.last):
        edge = space.edges[index]
        check = space.checks[edge.check]
        if check.bit == NONE:
            free -= 1
            check.bit = space.free_bits[free] >> 1
            check.inverted = (space.free_bits[free] & 1) ^ check.parity
        edge.word, edge.mask = check.bit >> 6, np.uint64(1) << np.uint64(check.bit & 63)
        if check.inverted:
            edge.off_even, edge.off_odd = edge.off_odd, edge.off_even
            edge.on_even, edge.on_odd = edge.on_odd, edge.on_even
    for index in range(column.first, column.last):
        check = space.checks[space.edges[index].check]
        check.pending -= 1
        if check.pending == 0:
            space.free_bits[free] = 2 * check.bit + check.inverted
            free += 1
    return free


@kernel_step(inline=False)
def _branch(space: Workspace, keys: np.ndarray, position: int, threshold: float) -> tuple[int, int]:
    """Leave the mechanism off in every state, and list the states that can afford it on.

    Returns the number of those, and of the states that stay under the threshold.
    """
    column, edges, costs, children = (
        space.columns[position],
        space.edges,
        space.costs,
        space.children,
    )
    first, last, stride = np.uint64(column.first), np.uint64(column.last), keys.shape[1] // _LANES
    born, alive = 0, 0
    for block in range((space.state.states + _LANES - 1) // _LANES):
        on = load(costs, block)
        off = on + splat(column.rebate)
        for index in range(first, last):
            edge = edges[index]
            odd = load(keys, edge.word * stride + block) & splat(edge.mask) != 0
            off = off + select(odd, splat(edge.off_odd), splat(edge.off_even))
            on = on + select(odd, splat(edge.on_odd), splat(edge.on_even))
        affordable = on < splat(threshold)
        if affordable:
            store(costs, block, on)
            while affordable:
                parent = block * _LANES + lowest_one(affordable)
                affordable &= affordable - 1
                child = children[born]
                child.cost, child.parent, child.trail = costs[parent], parent, space.heads[parent]
                born += 1
        store(costs, block, off)
        alive += _count_lanes(off < splat(threshold))
    space.state.work += (space.state.states // _LANES + 4) * (column.last - column.first + 2)
    return born, alive


@kernel_step(inline=False)
def _count_lanes(mask: int) -> int:
    return (_ONES_IN_NIBBLE >> 4 * (mask & 15) & 7) + (_ONES_IN_NIBBLE >> 4 * (mask >> 4) & 7)


@kernel_step(inline=False)
def _hashing_work(space: Workspace, keys: np.ndarray) -> int:
    return (16 if space.state.states < _STATES_IN_CACHE else 48) + 2 * len(keys)


@kernel_step(inline=False)
def _insert_children(space: Workspace, keys: np.ndarray, position: int, born: int) -> None:
    """Add each child to the table, unless a state with its key is as cheap."""
    state, column, costs = space.state, space.columns[position], space.costs
    if state.states + born + _LANES > keys.shape[1] or state.trails + born > len(space.trails):
        raise OutOfRoomError
    for index in range(born):
        child, fresh = space.children[index], state.states
        for word in range(len(keys)):
            keys[word, fresh] = keys[word, child.parent]
        for edge in range(column.first, column.last):
            keys[space.edges[edge].word, fresh] ^= space.edges[edge].mask
        place = find_or_insert(keys, space.buckets, state.hash_bits, fresh)
        if place == fresh:
            state.states += 1
        elif costs[place] <= child.cost:
            continue
        costs[place], space.heads[place] = child.cost, state.trails
        space.trails[state.trails].item = column.mechanism
        space.trails[state.trails].next = child.trail
        state.trails += 1
    state.work += born * (30 + _hashing_work(space, keys))


@kernel_step(inline=False)
def _pad(space: Workspace) -> None:
    for lane in range(_LANES):
        space.costs[space.state.states + lane] = np.inf


@kernel_step(inline=False)
def _compact(space: Workspace, keys: np.ndarray, threshold: float) -> int:
    """Drop the states past the threshold. Returns how many may start a step without rehashing."""
    state, costs, heads = space.state, space.costs, space.heads
    kept = 0
    for place in range(state.states):
        if costs[place] < threshold:
            costs[kept], heads[kept] = costs[place], heads[place]
            for word in range(len(keys)):
                keys[word, kept] = keys[word, place]
            kept += 1
    if 16 * kept + 64 > len(space.buckets):
        raise OutOfRoomError
    state.work += 2 * state.states + kept * _hashing_work(space, keys)
    state.states, state.hash_bits = kept, clear_buckets(space.buckets, 2 * kept + 8)
    for place in range(kept):
        find_or_insert(keys, space.buckets, state.hash_bits, place)
    return 1 << state.hash_bits - 2


@kernel_step(inline=False)
def sweep(space: Workspace, bound: float, threshold: float, work_limit: int) -> bool:
    """Find the lightest laid-out error under the threshold. False if the work ran out first."""
    state = space.state
    # Not a power of two, or the words of a key would compete for one set of the cache.
    capacity = min(len(space.costs), len(space.keys) // state.words) // 64 * 64 - _LANES
    if capacity < 2 * _LANES:
        raise OutOfRoomError
    keys = space.keys[: state.words * capacity].reshape(state.words, capacity)
    free = min(64 * state.words, len(space.free_bits))
    for bit in range(free):
        space.free_bits[bit] = 2 * bit
    for word in range(state.words):
        keys[word, 0] = 0
    space.costs[0], space.heads[0], state.states, state.trails = bound, NONE, 1, 0
    state.work += 300
    roomy = _compact(space, keys, threshold)
    _pad(space)
    for position in range(state.columns):
        if state.states == 0:
            return True
        if state.work > work_limit or space.stop[0]:
            return False
        free = _open_checks(space, position, free)
        born, alive = _branch(space, keys, position, threshold)
        _insert_children(space, keys, position, born)
        if state.states > roomy or 2 * (alive + born) + _LANES < state.states or alive + born == 0:
            roomy = _compact(space, keys, threshold)
        _pad(space)
    for place in range(state.states):
        if space.costs[place] < threshold:
            _keep_trail(space, place)
    return True


@kernel_step(inline=False)
def _keep_trail(space: Workspace, place: int) -> None:
    state = space.state
    node, state.best, state.solution = space.heads[place], 0.0, 0
    while node != NONE:
        space.solution[state.solution] = space.trails[node].item
        state.solution += 1
        state.best += space.weights[space.trails[node].item]
        node = space.trails[node].next
