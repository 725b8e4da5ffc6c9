"""The min-plus contraction of a region's network, on a sparse table pruned by the bound.

A state is the residual parity of the open checks, one bit each. Its cost is the weight so far plus
the checks' cheapest completions, so it never falls, and at the end it is the solution's weight.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.memory import MIXER, NONE, TableFullError, counters, record
from tnbp.engine.parity.minimum.regions.subproblem import Subproblem
from tnbp.support.compiled.jit import kernel_step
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
_LANES = 8
_ONES_IN_NIBBLE = 0x4332322132212110  # a table of sixteen hexadecimal digits

_KEY_BIT = record(bit="i4", pending="i4", inverted="i1")
# What a state pays at one check for a choice, by whether the check's bit is set.
_INCREMENT = record(clear="f8", set="f8", mask="u8", start="i8")
_CHILD = record(cost="f8", parent="i4", backpointer="i4")
# A step back from a state. Where two ways met, `rival` is the dearer one, by `loss`.
_BACKPOINTER = record(label="i4", next="i4", rival="i4", loss="f4", slack="f4")


class StateTable(NamedTuple):
    """The states of a sweep, numbered as they arrive."""

    state: Any
    key_bits: np.ndarray  # of each check in the keys
    free_bits: np.ndarray  # twice the bit, plus the value that it has in every live state
    increments: np.ndarray  # (off or on, edge), for the column in hand
    keys: np.ndarray  # word w of a state is at w * capacity, so one bit of many is a vector
    hashes: np.ndarray  # linear in the key
    weights: np.ndarray
    heads: np.ndarray  # of the backpointer of the state's mechanisms
    buckets: np.ndarray
    children: np.ndarray
    backpointers: np.ndarray


def new_table(sub: Subproblem, states: int) -> StateTable:
    return StateTable(
        state=counters(
            *(
                "states",
                "backpointers",
                "words",
                "capacity",
                "hash_bits",
                "free_bits",
                "work",
                "found",
            ),
            *("off_edges", "on_edges"),
            column_hash="u8",
            least_on="f8",  # that any state pays for the column in hand
            threshold="f8",
            weight="f8",  # of the solution found, or infinity
        ),
        key_bits=np.zeros(len(sub.checks), _KEY_BIT),
        free_bits=np.zeros(len(sub.checks) + 128, np.int32),
        increments=np.zeros((2, len(sub.checks)), _INCREMENT),
        keys=aligned_zeros((8 * states,), np.uint64),
        hashes=np.zeros(states, np.uint64),
        weights=aligned_zeros((states,), np.float64),
        heads=np.zeros(states, np.int32),
        buckets=np.zeros(8 * states, np.int32),
        children=np.zeros(states, _CHILD),
        backpointers=np.zeros(6 * states, _BACKPOINTER),
    )


@kernel_step(inline=False)
def _set_increment(
    table: StateTable, choice: int, place: int, check: int, even: float, odd: float
) -> None:
    key_bit, increment = table.key_bits[check], table.increments[choice, place]
    increment.clear, increment.set = (odd, even) if key_bit.inverted else (even, odd)
    increment.mask = np.uint64(1 << (key_bit.bit & 63))
    increment.start = (key_bit.bit >> 6) * table.state.capacity


@kernel_step(inline=False)
def _take_column(sub: Subproblem, table: StateTable, number: int) -> None:
    """Give each of a column's checks a bit of the key, and write the column's increments.

    A closed check leaves the same value in its bit for all live states. The next check takes the
    bit over as it is, and reads it inverted if need be, so no key has to change.
    """
    column, state = sub.columns[number], table.state
    state.off_edges, state.on_edges, state.least_on = 0, column.last - column.first, 0.0
    state.column_hash = 0
    for place in range(column.first, column.last):
        edge = sub.edges[place]
        key_bit = table.key_bits[edge.check]
        if key_bit.bit == NONE:
            state.free_bits -= 1
            key_bit.bit = table.free_bits[state.free_bits] >> 1
            key_bit.inverted = (table.free_bits[state.free_bits] & 1) ^ sub.checks[
                edge.check
            ].parity
        on_even, on_odd = edge.odd + edge.share + edge.bar, edge.even + edge.share
        even, odd = min(edge.even, on_even), min(edge.odd, on_odd)
        # No live state has a residual that cannot be completed, so its increments are arbitrary.
        on_even, off_even = (on_even - even, edge.even - even) if even < np.inf else (np.inf, 0.0)
        on_odd, off_odd = (on_odd - odd, edge.odd - odd) if odd < np.inf else (np.inf, 0.0)
        _set_increment(table, 1, place - column.first, edge.check, on_even, on_odd)
        state.least_on += min(on_even, on_odd)
        if off_even or off_odd:
            _set_increment(table, 0, state.off_edges, edge.check, off_even, off_odd)
            state.off_edges += 1
        mixed = np.uint64(key_bit.bit + 1) * MIXER
        state.column_hash ^= (mixed ^ mixed >> np.uint64(29)) * MIXER
    for place in range(column.first, column.last):
        key_bit = table.key_bits[sub.edges[place].check]
        key_bit.pending -= 1
        if key_bit.pending == 0:
            table.free_bits[state.free_bits] = 2 * key_bit.bit + key_bit.inverted
            state.free_bits += 1
    state.work += costs.SWEPT_EDGE * state.on_edges


@kernel_step
def _pay(
    keys: np.ndarray, increments: np.ndarray, choice: int, count: int, block: int, weights: Any
) -> Any:
    for place in range(count):
        increment = increments[choice, place]
        is_set = load(keys, (increment.start >> 3) + block) & splat(increment.mask) != 0
        weights = weights + select(is_set, splat(increment.set), splat(increment.clear))
    return weights


@kernel_step(inline=False)
def _list_children(table: StateTable) -> int:
    """List the states that can afford the column on. Returns how many."""
    state, weights, keys, increments = table.state, table.weights, table.keys, table.increments
    born, tried, count, blocks = 0, 0, state.on_edges, (state.states + _LANES - 1) // _LANES
    hopeful, threshold = splat(state.threshold - state.least_on), splat(state.threshold)
    for block in range(blocks):
        before = load(weights, block)
        if before < hopeful:
            tried += 1
            on = _pay(keys, increments, 1, count, block, before)
            affordable = on < threshold
            if affordable:
                store(weights, block, on)
                while affordable:
                    parent = block * _LANES + lowest_one(affordable)
                    affordable &= affordable - 1
                    child = table.children[born]
                    child.cost, child.parent = weights[parent], parent
                    child.backpointer = table.heads[parent]
                    born += 1
                store(weights, block, before)
    state.work += blocks + tried * (costs.STATE_BLOCK + costs.BLOCK_EDGE_PAIR * count // 2)
    return born


@kernel_step(inline=False)
def _leave_off(table: StateTable) -> int:
    """Leave the column off in every state. Returns how many stay under the threshold."""
    state, weights, keys, increments = table.state, table.weights, table.keys, table.increments
    alive, count, blocks = 0, state.off_edges, (state.states + _LANES - 1) // _LANES
    threshold = splat(state.threshold)
    for block in range(blocks):
        off = _pay(keys, increments, 0, count, block, load(weights, block))
        store(weights, block, off)
        mask = off < threshold
        alive += (_ONES_IN_NIBBLE >> 4 * (mask & 15) & 7) + (_ONES_IN_NIBBLE >> 4 * (mask >> 4) & 7)
    state.work += blocks * (costs.STATE_BLOCK + costs.BLOCK_EDGE_PAIR * count // 2)
    return alive


@kernel_step
def _home(table: StateTable, hashed: np.uint64) -> int:
    return np.int64(hashed >> np.uint64(64 - table.state.hash_bits))  # type: ignore[return-value]


@kernel_step
def _tag(hashed: np.uint64) -> int:
    """Some bits of a hash, kept above a bucket's state so that few other states are fetched."""
    return np.int64(hashed) & _TAG_BITS  # type: ignore[return-value]


@kernel_step(inline=False)
def _find_or_insert(table: StateTable, fresh: int) -> int:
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
def _copy_key(table: StateTable, source: int, target: int) -> None:
    keys, capacity, start = table.keys, table.state.capacity, 0
    end = table.state.words * capacity
    while start < end:
        keys[start + target] = keys[start + source]
        start += capacity
    table.hashes[target] = table.hashes[source]


@kernel_step(inline=False)
def _add_backpointer(table: StateTable, label: int, following: int, rival: int, loss: float) -> int:
    backpointer = table.backpointers[table.state.backpointers]
    backpointer.label, backpointer.next = label, following
    backpointer.rival, backpointer.loss = rival, loss
    backpointer.slack = -1
    table.state.backpointers += 1
    return int(table.state.backpointers) - 1


@kernel_step(inline=False)
def _insert_children(table: StateTable, label: int, born: int, keeps_rivals: bool) -> None:
    """Add each child to the table, unless a state with its key is as cheap."""
    state, weights, heads = table.state, table.weights, table.heads
    if state.states + born + _LANES > state.capacity or state.backpointers + 2 * born > len(
        table.backpointers
    ):
        raise TableFullError
    for index in range(born):
        child, fresh = table.children[index], state.states
        later = table.hashes[table.children[min(index + tuning.PREFETCH_DISTANCE, born - 1)].parent]
        prefetch(table.buckets, _home(table, later ^ state.column_hash))
        _copy_key(table, child.parent, fresh)
        table.hashes[fresh] ^= state.column_hash
        for place in range(state.on_edges):
            table.keys[table.increments[1, place].start + fresh] ^= table.increments[1, place].mask
        known = _find_or_insert(table, fresh)
        if known == fresh:
            state.states += 1
            weights[known] = child.cost
            heads[known] = _add_backpointer(table, label, child.backpointer, NONE, 0.0)
        elif keeps_rivals or child.cost < weights[known]:
            best = _add_backpointer(table, label, child.backpointer, NONE, 0.0)
            rival = int(heads[known])
            if child.cost >= weights[known]:
                best, rival = rival, best
            if keeps_rivals:
                best = _add_backpointer(table, NONE, best, rival, abs(child.cost - weights[known]))
            weights[known], heads[known] = min(child.cost, weights[known]), best
    state.work += born * (costs.INSERTED_STATE + costs.KEY_WORD * state.words)


@kernel_step(inline=False)
def _compact(table: StateTable) -> int:
    """Drop the dead states. Returns how many may start a step before this is needed again."""
    state, weights, heads, keys = table.state, table.weights, table.heads, table.keys
    hashes, buckets = table.hashes, table.buckets
    survivors, threshold = table.children, state.threshold
    kept = 0
    for place in range(state.states):
        cost = weights[place]
        survivors[kept].parent, weights[kept], heads[kept] = place, cost, heads[place]
        hashes[kept] = hashes[place]
        kept += cost < threshold
    for word in range(state.words):
        start = word * state.capacity
        for place in range(kept):
            keys[start + place] = keys[start + survivors[place].parent]
    if 16 * kept + 64 > len(buckets):
        raise TableFullError
    state.work += costs.COMPACTED_STATE * state.states + kept * (costs.KEPT_STATE + state.words)
    state.states, state.hash_bits = kept, 5
    while 1 << state.hash_bits < 8 * kept + 32:
        state.hash_bits += 1
    last = (1 << state.hash_bits) - 1
    for bucket in range(last + 1):
        buckets[bucket] = NONE
    for place in range(kept):
        prefetch(buckets, _home(table, hashes[min(place + tuning.PREFETCH_DISTANCE, kept - 1)]))
        bucket = _home(table, hashes[place])
        while buckets[bucket] >= 0:
            bucket = (bucket + 1) & last
        buckets[bucket] = place | _tag(hashes[place])
    return 1 << state.hash_bits - 2


@kernel_step(inline=False)
def _start(sub: Subproblem, table: StateTable, widest: int) -> None:
    state = table.state
    state.words = widest // 64 + 1
    # Not a power of two, or the words of a key would compete for one set of the cache.
    state.capacity = min(len(table.weights), len(table.keys) // state.words) // 64 * 64 - _LANES
    if state.capacity < 2 * _LANES:
        raise TableFullError
    for number in range(sub.state.checks):
        table.key_bits[number].bit, table.key_bits[number].pending = NONE, 0
    for index in range(sub.state.live):
        column = sub.columns[sub.live[index]]
        for place in range(column.first, column.last):
            table.key_bits[sub.edges[place].check].pending += 1
    state.free_bits = min(widest, len(table.free_bits))
    for bit in range(state.free_bits):
        table.free_bits[bit] = 2 * bit
    for word in range(state.words):
        table.keys[word * state.capacity] = 0
    table.weights[0], table.heads[0], table.hashes[0] = sub.state.bound, 0, 0
    state.states, state.backpointers, state.weight = 1, 0, np.inf
    _add_backpointer(table, NONE, NONE, NONE, 0.0)


@kernel_step(inline=False)
def _lift_bans(sub: Subproblem, table: StateTable) -> None:
    """Allow the parts of every solution under the threshold, by passing its slack back."""
    backpointers = table.backpointers
    for node in range(table.state.backpointers - 1, 0, -1):
        backpointer = backpointers[node]
        if backpointer.slack >= 0:
            backpointers[backpointer.next].slack = max(
                backpointers[backpointer.next].slack, backpointer.slack
            )
            if backpointer.label != NONE:
                sub.choices[backpointer.label].is_banned = 0
            if backpointer.rival != NONE:
                left = backpointer.slack - backpointer.loss * tolerances.FLOAT32_SLACK
                backpointers[backpointer.rival].slack = max(
                    backpointers[backpointer.rival].slack, left
                )
    table.state.work += costs.BACKPOINTER * table.state.backpointers


@kernel_step(inline=False)
def sweep(
    sub: Subproblem,
    table: StateTable,
    widest: int,
    threshold: float,
    work_limit: int,
    found: np.ndarray,
    stop: np.ndarray,
) -> bool:
    """Look for the lightest solution under the threshold. False if the work ran out first.

    The subproblem's last pass went backward and left no rebate, and no more than ``widest`` checks
    are ever open.
    """
    state = table.state
    _start(sub, table, widest)
    state.threshold, roomy, alive = threshold, 0, 1
    for position in range(sub.state.live):
        if state.states > roomy or 2 * alive + _LANES < state.states or alive == 0:
            roomy = _compact(table)
            alive = state.states
        if state.states == 0:
            break
        if state.work > work_limit or stop[0]:
            return False
        for lane in range(_LANES):
            table.weights[state.states + lane] = np.inf
        _take_column(sub, table, sub.live[position])
        born = _list_children(table)
        alive = born + (_leave_off(table) if state.off_edges else alive)
        _insert_children(table, sub.columns[sub.live[position]].label, born, sub.state.is_side)
    for place in range(state.states):
        if table.weights[place] < min(threshold, state.weight):
            node, state.weight, state.found = table.heads[place], table.weights[place], 0
            while node != NONE:
                if table.backpointers[node].label != NONE:
                    found[state.found] = table.backpointers[node].label
                    state.found += 1
                node = table.backpointers[node].next
            table.backpointers[table.heads[place]].slack = (
                threshold - state.weight
            ) / tolerances.FLOAT32_SLACK
    if sub.state.is_side and state.weight < np.inf:
        _lift_bans(sub, table)
    return True
