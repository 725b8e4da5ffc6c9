"""The min-plus contraction of a region's network, on a sparse table pruned by the bound.

A state is the residual parity of the open checks, one bit each. Its cost is the weight so far plus
the checks' cheapest completions, so it never falls, and at the end it is the solution's weight.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.memory import MIXER, NONE, OutOfRoomError, counters, record
from tnbp.engine.parity.minimum.regions.subproblem import Network
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import (
    aligned_zeros,
    load,
    lowest_one,
    prefetch,
    select,
    splat,
    store,
)

MOST_STATES = 1 << 22

_TAG_BITS = 2**31 - MOST_STATES
_AHEAD = 12  # states, whose buckets are fetched while one is hashed
_LANES = 8
_ONES_IN_NIBBLE = 0x4332322132212110  # a table of sixteen hexadecimal digits

_SEAT = record(bit="i4", pending="i4", inverted="i1")
# What a state pays at one check for a choice, by whether the check's bit is set.
_TOLL = record(clear="f8", set="f8", mask="u8", start="i8")
_CHILD = record(cost="f8", parent="i4", trail="i4")
# A step back from a state. Where two ways met, `rival` is the dearer one, by `loss`.
_TRAIL = record(label="i4", next="i4", rival="i4", loss="f4", slack="f4")
_SINGLE_ROUNDING = 1 - 1e-4  # covers the rounding of a trail's float32 numbers


class Table(NamedTuple):
    """The states of a sweep, numbered as they arrive."""

    state: Any
    seats: np.ndarray  # of each check in the keys
    free_bits: np.ndarray  # twice the bit, plus the value that it has in every live state
    tolls: np.ndarray  # (off or on, edge), for the column in hand
    keys: np.ndarray  # word w of a state is at w * capacity, so one bit of many is a vector
    hashes: np.ndarray  # linear in the key
    costs: np.ndarray
    heads: np.ndarray  # of the trail of the state's mechanisms
    buckets: np.ndarray
    children: np.ndarray
    trails: np.ndarray


def new_table(net: Network, states: int) -> Table:
    return Table(
        state=counters(
            *("states", "trails", "words", "capacity", "hash_bits", "free_bits", "work", "found"),
            *("off_tolls", "on_tolls"),
            column_hash="u8",
            least_on="f8",  # that any state pays for the column in hand
            threshold="f8",
            weight="f8",  # of the solution found, or infinity
        ),
        seats=np.zeros(len(net.checks), _SEAT),
        free_bits=np.zeros(len(net.checks) + 128, np.int32),
        tolls=np.zeros((2, len(net.checks)), _TOLL),
        keys=aligned_zeros((8 * states,), np.uint64),
        hashes=np.zeros(states, np.uint64),
        costs=aligned_zeros((states,), np.float64),
        heads=np.zeros(states, np.int32),
        buckets=np.zeros(8 * states, np.int32),
        children=np.zeros(states, _CHILD),
        trails=np.zeros(6 * states, _TRAIL),
    )


@kernel_step(inline=False)
def _set_toll(table: Table, choice: int, place: int, check: int, even: float, odd: float) -> None:
    seat, toll = table.seats[check], table.tolls[choice, place]
    toll.clear, toll.set = (odd, even) if seat.inverted else (even, odd)
    toll.mask, toll.start = np.uint64(1 << (seat.bit & 63)), (seat.bit >> 6) * table.state.capacity


@kernel_step(inline=False)
def _take_column(net: Network, table: Table, number: int) -> None:
    """Give each of a column's checks a bit of the key, and write the column's tolls.

    A closed check leaves the same value in its bit for all live states. The next check takes the
    bit over as it is, and reads it inverted if need be, so no key has to change.
    """
    column, state = net.columns[number], table.state
    state.off_tolls, state.on_tolls, state.least_on = 0, column.last - column.first, 0.0
    state.column_hash = 0
    for place in range(column.first, column.last):
        edge = net.edges[place]
        seat = table.seats[edge.check]
        if seat.bit == NONE:
            state.free_bits -= 1
            seat.bit = table.free_bits[state.free_bits] >> 1
            seat.inverted = (table.free_bits[state.free_bits] & 1) ^ net.checks[edge.check].parity
        on_even, on_odd = edge.odd + edge.share + edge.bar, edge.even + edge.share
        even, odd = min(edge.even, on_even), min(edge.odd, on_odd)
        # No live state has a residual that cannot be completed, so its tolls are arbitrary.
        on_even, off_even = (on_even - even, edge.even - even) if even < np.inf else (np.inf, 0.0)
        on_odd, off_odd = (on_odd - odd, edge.odd - odd) if odd < np.inf else (np.inf, 0.0)
        _set_toll(table, 1, place - column.first, edge.check, on_even, on_odd)
        state.least_on += min(on_even, on_odd)
        if off_even or off_odd:
            _set_toll(table, 0, state.off_tolls, edge.check, off_even, off_odd)
            state.off_tolls += 1
        mixed = np.uint64(seat.bit + 1) * MIXER
        state.column_hash ^= (mixed ^ mixed >> np.uint64(29)) * MIXER
    for place in range(column.first, column.last):
        seat = table.seats[net.edges[place].check]
        seat.pending -= 1
        if seat.pending == 0:
            table.free_bits[state.free_bits] = 2 * seat.bit + seat.inverted
            state.free_bits += 1
    state.work += 20 * state.on_tolls


@kernel_step
def _pay(
    keys: np.ndarray, tolls: np.ndarray, choice: int, count: int, block: int, costs: Any
) -> Any:
    for place in range(count):
        toll = tolls[choice, place]
        is_set = load(keys, (toll.start >> 3) + block) & splat(toll.mask) != 0
        costs = costs + select(is_set, splat(toll.set), splat(toll.clear))
    return costs


@kernel_step(inline=False)
def _list_children(table: Table) -> int:
    """List the states that can afford the column on. Returns how many."""
    state, costs, keys, tolls = table.state, table.costs, table.keys, table.tolls
    born, tried, count, blocks = 0, 0, state.on_tolls, (state.states + _LANES - 1) // _LANES
    hopeful, threshold = splat(state.threshold - state.least_on), splat(state.threshold)
    for block in range(blocks):
        before = load(costs, block)
        if before < hopeful:
            tried += 1
            on = _pay(keys, tolls, 1, count, block, before)
            affordable = on < threshold
            if affordable:
                store(costs, block, on)
                while affordable:
                    parent = block * _LANES + lowest_one(affordable)
                    affordable &= affordable - 1
                    child = table.children[born]
                    child.cost, child.parent, child.trail = (
                        costs[parent],
                        parent,
                        table.heads[parent],
                    )
                    born += 1
                store(costs, block, before)
    state.work += blocks + tried * (2 + 3 * count // 2)
    return born


@kernel_step(inline=False)
def _leave_off(table: Table) -> int:
    """Leave the column off in every state. Returns how many stay under the threshold."""
    state, costs, keys, tolls = table.state, table.costs, table.keys, table.tolls
    alive, count, blocks = 0, state.off_tolls, (state.states + _LANES - 1) // _LANES
    threshold = splat(state.threshold)
    for block in range(blocks):
        off = _pay(keys, tolls, 0, count, block, load(costs, block))
        store(costs, block, off)
        mask = off < threshold
        alive += (_ONES_IN_NIBBLE >> 4 * (mask & 15) & 7) + (_ONES_IN_NIBBLE >> 4 * (mask >> 4) & 7)
    state.work += blocks * (2 + 3 * count // 2)
    return alive


@kernel_step
def _home(table: Table, hashed: np.uint64) -> int:
    return np.int64(hashed >> np.uint64(64 - table.state.hash_bits))  # type: ignore[return-value]


@kernel_step
def _tag(hashed: np.uint64) -> int:
    """Some bits of a hash, kept above a bucket's state so that few other states are fetched."""
    return np.int64(hashed) & _TAG_BITS  # type: ignore[return-value]


@kernel_step(inline=False)
def _find_or_insert(table: Table, fresh: int) -> int:
    """The known state whose whole key is that of ``fresh``. If there is none, it becomes that."""
    state, buckets, keys = table.state, table.buckets, table.keys
    bucket, tag = _home(table, table.hashes[fresh]), _tag(table.hashes[fresh])
    while buckets[bucket] >= 0:
        known = buckets[bucket] ^ tag
        if known < MOST_STATES:
            start, end = 0, state.words * state.capacity
            while start < end and keys[start + known] == keys[start + fresh]:
                start += state.capacity
            if start == end:
                return known
        bucket = (bucket + 1) & ((1 << state.hash_bits) - 1)
    buckets[bucket] = fresh | tag
    return fresh


@kernel_step
def _copy_key(table: Table, source: int, target: int) -> None:
    keys, capacity, start = table.keys, table.state.capacity, 0
    end = table.state.words * capacity
    while start < end:
        keys[np.uint64(start + target)] = keys[np.uint64(start + source)]
        start += capacity
    table.hashes[target] = table.hashes[source]


@kernel_step(inline=False)
def _add_trail(table: Table, label: int, following: int, rival: int, loss: float) -> int:
    trail = table.trails[table.state.trails]
    trail.label, trail.next, trail.rival, trail.loss, trail.slack = (
        label,
        following,
        rival,
        loss,
        -1,
    )
    table.state.trails += 1
    return int(table.state.trails) - 1


@kernel_step(inline=False)
def _insert_children(table: Table, label: int, born: int, keeps_rivals: bool) -> None:
    """Add each child to the table, unless a state with its key is as cheap."""
    state, costs, heads = table.state, table.costs, table.heads
    if state.states + born + _LANES > state.capacity or state.trails + 2 * born > len(table.trails):
        raise OutOfRoomError
    for index in range(born):
        child, fresh = table.children[index], state.states
        ahead = table.hashes[table.children[min(index + _AHEAD, born - 1)].parent]
        prefetch(table.buckets, _home(table, ahead ^ state.column_hash))
        _copy_key(table, child.parent, fresh)
        table.hashes[fresh] ^= state.column_hash
        for place in range(state.on_tolls):
            table.keys[table.tolls[1, place].start + fresh] ^= table.tolls[1, place].mask
        known = _find_or_insert(table, fresh)
        if known == fresh:
            state.states += 1
            costs[known], heads[known] = (
                child.cost,
                _add_trail(table, label, child.trail, NONE, 0.0),
            )
        elif keeps_rivals or child.cost < costs[known]:
            best, rival = _add_trail(table, label, child.trail, NONE, 0.0), int(heads[known])
            if child.cost >= costs[known]:
                best, rival = rival, best
            if keeps_rivals:
                best = _add_trail(table, NONE, best, rival, abs(child.cost - costs[known]))
            costs[known], heads[known] = min(child.cost, costs[known]), best
    state.work += born * (30 + 2 * state.words)


@kernel_step(inline=False)
def _compact(table: Table) -> int:
    """Drop the dead states. Returns how many may start a step before this is needed again."""
    state, costs, heads, keys = table.state, table.costs, table.heads, table.keys
    hashes, buckets, survivors, threshold = (
        table.hashes,
        table.buckets,
        table.children,
        state.threshold,
    )
    kept = 0
    for place in range(state.states):
        cost = costs[place]
        survivors[kept].parent, costs[kept], heads[kept] = place, cost, heads[place]
        hashes[kept] = hashes[place]
        kept += cost < threshold
    for word in range(state.words):
        start = np.uint64(word * state.capacity)
        for place in range(np.uint64(kept)):
            keys[start + place] = keys[start + np.uint64(survivors[place].parent)]
    if 16 * kept + 64 > len(buckets):
        raise OutOfRoomError
    state.work += 2 * state.states + kept * (8 + state.words)
    state.states, state.hash_bits = kept, 5
    while 1 << state.hash_bits < 8 * kept + 32:
        state.hash_bits += 1
    last = (1 << state.hash_bits) - 1
    for bucket in range(last + 1):
        buckets[bucket] = NONE
    for place in range(kept):
        prefetch(buckets, _home(table, hashes[min(place + _AHEAD, kept - 1)]))
        bucket = _home(table, hashes[place])
        while buckets[bucket] >= 0:
            bucket = (bucket + 1) & last
        buckets[bucket] = place | _tag(hashes[place])
    return 1 << state.hash_bits - 2


@kernel_step(inline=False)
def _start(net: Network, table: Table, widest: int) -> None:
    state = table.state
    state.words = widest // 64 + 1
    # Not a power of two, or the words of a key would compete for one set of the cache.
    state.capacity = min(len(table.costs), len(table.keys) // state.words) // 64 * 64 - _LANES
    if state.capacity < 2 * _LANES:
        raise OutOfRoomError
    for number in range(net.state.checks):
        table.seats[number].bit, table.seats[number].pending = NONE, 0
    for index in range(net.state.live):
        column = net.columns[net.live[index]]
        for place in range(column.first, column.last):
            table.seats[net.edges[place].check].pending += 1
    state.free_bits = min(widest, len(table.free_bits))
    for bit in range(state.free_bits):
        table.free_bits[bit] = 2 * bit
    for word in range(state.words):
        table.keys[word * state.capacity] = 0
    table.costs[0], table.heads[0], table.hashes[0] = net.state.bound, 0, 0
    state.states, state.trails, state.weight = 1, 0, np.inf
    _add_trail(table, NONE, NONE, NONE, 0.0)


@kernel_step(inline=False)
def _lift_bans(net: Network, table: Table) -> None:
    """Allow the parts of every solution under the threshold, by passing its slack back."""
    trails = table.trails
    for node in range(table.state.trails - 1, 0, -1):
        trail = trails[node]
        if trail.slack >= 0:
            trails[trail.next].slack = max(trails[trail.next].slack, trail.slack)
            if trail.label != NONE:
                net.choices[trail.label].is_banned = 0
            if trail.rival != NONE:
                left = trail.slack - trail.loss * _SINGLE_ROUNDING
                trails[trail.rival].slack = max(trails[trail.rival].slack, left)
    table.state.work += 2 * table.state.trails


@kernel(allocates=False)
def sweep(
    net: Network,
    table: Table,
    widest: int,
    threshold: float,
    work_limit: int,
    found: np.ndarray,
    stop: np.ndarray,
) -> bool:
    """Look for the lightest solution under the threshold. False if the work ran out first.

    The network's last pass went backward and left no rebate, and no more than ``widest`` checks
    are ever open.
    """
    state = table.state
    _start(net, table, widest)
    state.threshold, roomy, alive = threshold, 0, 1
    for position in range(net.state.live):
        if state.states > roomy or 2 * alive + _LANES < state.states or alive == 0:
            roomy = _compact(table)
            alive = state.states
        if state.states == 0:
            break
        if state.work > work_limit or stop[0]:
            return False
        for lane in range(_LANES):
            table.costs[state.states + lane] = np.inf
        _take_column(net, table, net.live[position])
        born = _list_children(table)
        alive = born + (_leave_off(table) if state.off_tolls else alive)
        _insert_children(table, net.columns[net.live[position]].label, born, net.state.is_side)
    for place in range(state.states):
        if table.costs[place] < min(threshold, state.weight):
            node, state.weight, state.found = table.heads[place], table.costs[place], 0
            while node != NONE:
                if table.trails[node].label != NONE:
                    found[state.found] = table.trails[node].label
                    state.found += 1
                node = table.trails[node].next
            table.trails[table.heads[place]].slack = (threshold - state.weight) / _SINGLE_ROUNDING
    if net.state.is_side and state.weight < np.inf:
        _lift_bans(net, table)
    return True
