"""Variable elimination in kernels, for networks of so many small tables that Python is the cost.

Bucket b multiplies the tables that hold one variable and sums it out. Its message becomes table
`inputs + b`. A last bucket takes all that is left, over the output, and sums a dummy variable.
Tables hold logarithms. A bucket's joint table has its message's axes, then the summed one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.engine.model.step import Layout
from tnbp.support.compiled.jit import kernel, kernel_step

_LARGEST_BUCKET = 1 << 12
_MOST_AXES = _LARGEST_BUCKET.bit_length()


class _Graph(NamedTuple):
    """Table t has the variables `scopes[starts[t] : starts[t + 1]]`."""

    sizes: Array
    starts: Array
    scopes: Array
    consumers: Array  # the bucket that takes each table, or -1
    summed: Array  # the variable of each bucket
    volumes: Array  # of each bucket's joint table


class _Search(NamedTuple):
    """Each variable has a linked list of its places in the scopes."""

    heads: Array
    links: Array
    owners: Array  # the table of each place
    barred: Array  # variables that are open, gone, or in the queue already
    stamps: Array
    queue: Array


class _Tables(NamedTuple):
    """Bucket b takes the tables `members[firsts[b] : firsts[b + 1]]`."""

    firsts: Array
    members: Array
    offsets: Array  # of each table in the entries
    entries: Array
    joint_offsets: Array
    joints: Array  # once a bucket is done: its variable's conditional given the message's
    places: Array  # for each entry of a joint table, that of one member


@kernel_step(inline=False)
def _link(graph: _Graph, search: _Search, table: int) -> None:
    for place in range(graph.starts[table], graph.starts[table + 1]):
        variable = graph.scopes[place]
        search.links[place], search.owners[place] = search.heads[variable], table
        search.heads[variable] = place


@kernel_step
def _gather_scope(
    graph: _Graph, search: _Search, variable: int, table: int, limit: int, stamp: int
) -> int:
    """Write the scope of a variable's message, and return its bucket's volume, up to the limit."""
    end, volume, previous = graph.starts[table], graph.sizes[variable], -1
    search.stamps[variable], place = stamp, search.heads[variable]
    while place >= 0 and volume <= limit:
        holder = search.owners[place]
        if graph.consumers[holder] < 0:
            previous = place
            for other in graph.scopes[graph.starts[holder] : graph.starts[holder + 1]]:
                if search.stamps[other] != stamp and volume <= limit:
                    search.stamps[other], graph.scopes[end] = stamp, other
                    end, volume = end + 1, volume * graph.sizes[other]
        elif previous < 0:
            search.heads[variable] = search.links[place]
        else:
            search.links[previous] = search.links[place]
        place = search.links[place]
    graph.starts[table + 1] = end
    return volume


@kernel(allocates=False)
def _order_buckets(graph: _Graph, search: _Search, inputs: int) -> int:
    """Eliminate whatever fits a limit that doubles. Returns the number of buckets."""
    for table in range(inputs):
        _link(graph, search, table)
    done = stamp = 0
    queue, room, limit = search.queue, len(search.queue), 4
    while limit <= _LARGEST_BUCKET:
        head = tail = 0
        for variable in range(room):
            if not search.barred[variable]:
                queue[tail], search.barred[variable], tail = variable, True, tail + 1
        while head < tail:
            variable, table = queue[head % room], inputs + done
            head, stamp = head + 1, stamp + 1
            volume = _gather_scope(graph, search, variable, table, limit, stamp)
            if volume > limit:
                search.barred[variable] = False
                continue
            place = search.heads[variable]
            while place >= 0:
                graph.consumers[search.owners[place]], place = done, search.links[place]
            graph.summed[done], graph.volumes[done], done = variable, volume, done + 1
            _link(graph, search, table)
            for other in graph.scopes[graph.starts[table] : graph.starts[table + 1]]:
                if not search.barred[other]:
                    queue[tail % room], search.barred[other], tail = other, True, tail + 1
        limit *= 2
    return done


@kernel_step(inline=False)
def _find_places(graph: _Graph, message: int, bucket: int, table: int, places: Array) -> None:
    """For each entry of a bucket's joint table, the entry of one of its members."""
    places[0], filled, end = 0, 1, graph.starts[message + 1]
    for axis in range(end, graph.starts[message] - 1, -1):
        variable = graph.summed[bucket] if axis == end else graph.scopes[axis]
        stride = 0
        for other in graph.scopes[graph.starts[table] : graph.starts[table + 1]]:
            stride = 1 if other == variable else stride * graph.sizes[other]
        for entry in range(filled, filled * graph.sizes[variable]):
            places[entry] = places[entry - filled] + stride
        filled *= graph.sizes[variable]


@kernel_step
def _sum_out(joint: Array, message: Array, size: int, maximise: bool) -> float:
    """Leave the conditional, and a message whose greatest entry is 0. Returns what it was."""
    top = -math.inf
    for row in range(len(message)):
        terms, total = joint[row * size : (row + 1) * size], -math.inf
        for term in terms:
            total = max(total, term)
        if total > -math.inf:
            if not maximise:
                scaled = 0.0
                for term in terms:
                    scaled += math.exp(term - total)
                total += math.log(scaled)
            for state in range(size):
                terms[state] -= total
        message[row], top = total, max(top, total)
    for row in range(len(message) if top > -math.inf else 0):
        message[row] -= top
    return top


@kernel(allocates=False)
def _eliminate(graph: _Graph, tables: _Tables, inputs: int, maximise: bool, scales: Array) -> None:
    for bucket in range(len(scales)):
        start, message = tables.joint_offsets[bucket], inputs + bucket
        joint = tables.joints[start : start + graph.volumes[bucket]]
        for entry in range(len(joint)):
            joint[entry] = 0.0
        for table in tables.members[tables.firsts[bucket] : tables.firsts[bucket + 1]]:
            _find_places(graph, message, bucket, table, tables.places)
            for entry in range(len(joint)):
                joint[entry] += tables.entries[tables.offsets[table] + tables.places[entry]]
        result = tables.entries[tables.offsets[message] : tables.offsets[message + 1]]
        scales[bucket] = _sum_out(joint, result, graph.sizes[graph.summed[bucket]], maximise)


@kernel(allocates=False)
def _distribute(
    graph: _Graph, tables: _Tables, inputs: int, firsts: Array, probabilities: Array
) -> None:
    """Last bucket first. The entries, cleared beforehand, get the marginals of the messages."""
    for bucket in range(len(graph.summed) - 1, -1, -1):
        start, message = tables.joint_offsets[bucket], inputs + bucket
        joint, variable = tables.joints[start : start + graph.volumes[bucket]], graph.summed[bucket]
        for entry in range(len(joint)):
            row, state = divmod(entry, graph.sizes[variable])
            joint[entry] = math.exp(joint[entry]) * tables.entries[tables.offsets[message] + row]
            probabilities[firsts[variable] + state] += joint[entry]
        for table in tables.members[tables.firsts[bucket] : tables.firsts[bucket + 1]]:
            if table >= inputs:
                _find_places(graph, message, bucket, table, tables.places)
                for entry in range(len(joint)):
                    tables.entries[tables.offsets[table] + tables.places[entry]] += joint[entry]


@kernel(allocates=False)
def _trace(graph: _Graph, tables: _Tables, inputs: int, draws: Array, states: Array) -> None:
    """Choose each state where its conditional passes a draw in [0, 1), or else the likeliest."""
    for bucket in range(len(graph.summed) - 1, -1, -1):
        variable, message = graph.summed[bucket], inputs + bucket
        size = graph.sizes[variable]
        for sample in range(states.shape[1]):
            row = 0
            for other in graph.scopes[graph.starts[message] : graph.starts[message + 1]]:
                row = row * graph.sizes[other] + states[other, sample]
            start, left, best = tables.joint_offsets[bucket] + row * size, draws[bucket, sample], 0
            for state in range(size):
                left -= math.exp(tables.joints[start + state])
                if left < 0 or tables.joints[start + state] > tables.joints[start + best]:
                    best = state
                if left < 0:
                    break
            states[variable, sample] = best


class Buckets:
    """An order of elimination, if one is found whose buckets are all small.

    Attributes:
        complete: Whether it was. Nothing else may be used otherwise.
        flops: Multiplications in the forward pass.
        entries: Those of the joint tables, which are all held.
    """

    def __init__(self, scopes: Sequence[Layout], sizes: Sequence[int], output: Layout) -> None:
        inputs, count = len(scopes), len(sizes) + 1
        starts = np.zeros(inputs + count + 1, np.int64)
        np.cumsum(np.fromiter(map(len, scopes), np.int64, inputs), out=starts[1 : inputs + 1])
        flat = np.zeros(starts[inputs] + _MOST_AXES * count + len(output), np.int64)
        flat[: starts[inputs]] = np.fromiter(chain.from_iterable(scopes), np.int64)
        consumers, buckets = np.full(inputs + count, -1, np.int64), np.zeros((2, count), np.int64)
        graph = _Graph(np.array([*sizes, 1], np.int64), starts, flat, consumers, *buckets)
        barred = np.isin(np.arange(count), [*output, count - 1])
        heads, (links, owners) = np.full(count, -1, np.int64), np.empty((2, len(flat)), np.int64)
        search = _Search(heads, links, owners, barred, *np.zeros((2, count), np.int64))
        done = _order_buckets(graph, search, inputs)
        volume = math.prod([sizes[index] for index in output])
        self.complete = done + len(output) == len(sizes) and volume <= _LARGEST_BUCKET
        if not self.complete:
            return
        last = inputs + done
        starts[last + 1] = starts[last] + len(output)
        flat[starts[last] : starts[last + 1]] = output
        consumers[consumers < 0] = done
        graph.summed[done], graph.volumes[done] = count - 1, volume
        self._inputs = inputs
        self._graph = graph._replace(
            consumers=consumers[:last],
            summed=buckets[0, : done + 1],
            volumes=buckets[1, : done + 1],
        )
        self.flops = int(graph.volumes[self._graph.consumers].sum())
        self.entries = int(graph.volumes.sum())

    def eliminate(self, logs: Array, volumes: Array, *, maximise: bool) -> Array:
        """The flat table over the output, from the inputs end to end and the size of each."""
        graph, bounds = self._graph, np.arange(len(self._graph.summed) + 1)
        messages = graph.volumes // graph.sizes[graph.summed]
        members = np.argsort(graph.consumers, kind="stable")
        self._tables = tables = _Tables(
            np.searchsorted(graph.consumers[members], bounds),
            members,
            np.cumsum(np.concatenate([[0], volumes, messages])),
            np.concatenate([logs, np.zeros(messages.sum())]),
            np.cumsum(graph.volumes) - graph.volumes,
            np.empty(self.entries),
            np.empty(_LARGEST_BUCKET, np.int64),
        )
        scales = np.empty(len(graph.summed))
        _eliminate(graph, tables, self._inputs, maximise, scales)
        return np.asarray(tables.entries[tables.offsets[-2] :] + scales.sum())

    def marginals(self) -> Array:
        """After a sum with no output: the probabilities of all states, end to end."""
        sizes, entries = self._graph.sizes, self._tables.entries
        entries[:-1], entries[-1] = 0, 1
        firsts, probabilities = np.cumsum(sizes) - sizes, np.zeros(sizes.sum())
        _distribute(self._graph, self._tables, self._inputs, firsts, probabilities)
        probabilities /= np.add.reduceat(probabilities, firsts).repeat(sizes)
        return probabilities[:-1]

    def trace(self, count: int, generator: np.random.Generator | None) -> Array:
        """(variables, count) states: samples after a sum, or without a generator the optimum."""
        shape = len(self._graph.summed), count
        draws = np.full(shape, np.inf) if generator is None else generator.random(shape)
        states = np.zeros((len(self._graph.sizes), count), np.int64)
        _trace(self._graph, self._tables, self._inputs, draws, states)
        return states[:-1]
