"""A network of bits and pairs as a parity network: Ising models, QUBO and max-cut.

Each coupling gets a column, which is on where its two bits differ. A field is a coupling to one
more bit, the ghost, which is always 0. Columns are an assignment exactly if every cycle of the
graph has an even number on, so the checks are cycles that span all others.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.engine.model.semirings import Array
from tnbp.engine.parity.recognition import sparse_rows
from tnbp.engine.relaxed.costs import CostNetwork, assemble, magnitude, restrict
from tnbp.engine.relaxed.parity_form import ParityForm

_Neighbours = list[dict[int, int]]  # for each bit, its neighbours and the columns that join them

_NEGLIGIBLE = 1e-13  # of the mean weight: what rounding leaves of a field that is zero
_MEAN_WEIGHT = 4.0  # as in decoding, for which the solver is tuned
_CYCLES_PER_COLUMN = 4


class Ising(NamedTuple):
    """An assignment costs `constant`, plus the weight of each column whose two `ends` differ."""

    ghost: int  # the number of the last bit, and so how many others there are
    ends: Array
    weights: Array
    constant: float


def is_pairwise(network: CostNetwork) -> bool:
    """Whether every variable is a bit, and every factor joins two."""
    return bool((network.sizes == 2).all() and (np.diff(network.starts) == 2).all())


def ising_of(network: CostNetwork) -> Ising:
    """The couplings and fields of a pairwise network of finite costs."""
    ghost, pairs = len(network.sizes), network.scopes.reshape(-1, 2)
    tables = network.entries.reshape(-1, 4).T
    couplings = (tables[1] + tables[2] - tables[0] - tables[3]) / 2
    fields = network.unary[1::2] - network.unary[::2]
    for side, table in zip(pairs.T, (tables[2], tables[1]), strict=True):
        fields += np.bincount(side, table - tables[0] - couplings, ghost)
    weights = np.concatenate([fields, couplings])
    ends = np.concatenate([np.stack([np.arange(ghost), np.full(ghost, ghost)], axis=1), pairs])
    kept = np.abs(weights) > _NEGLIGIBLE * magnitude(network) / max(len(weights), 1)
    constant = float(network.constant[0] + network.unary[::2].sum() + tables[0].sum())
    return Ising(ghost, ends[kept], weights[kept], constant)


def merged(
    ising: Ising, bits: Array, is_fixed: Array
) -> tuple[CostNetwork, Callable[[Array], Array]]:
    """The assignments that agree with some bits on the fixed columns, and the way back from them.

    Each variable of the network says whether to flip a group of bits that those columns join.
    """
    bits, shape = np.append(bits, 0), (ising.ghost + 1,) * 2
    links = scipy.sparse.csr_matrix((is_fixed[is_fixed], ising.ends[is_fixed].T), shape)
    count, groups = connected_components(links, directed=False)
    is_on, pairs = (
        bits[ising.ends[:, 0]] != bits[ising.ends[:, 1]],
        groups[ising.ends].astype(np.int64),
    )
    is_free = pairs[:, 0] != pairs[:, 1]
    entries = np.outer(np.where(is_on, -ising.weights, ising.weights)[is_free], [0, 1, 1, 0])
    constant, starts = ising.constant + ising.weights[is_on].sum(), 2 * np.arange(len(entries) + 1)
    network = assemble(
        constant,
        np.full(count, 2),
        np.zeros(2 * count),
        starts,
        pairs[is_free].ravel(),
        entries.ravel(),
    )
    network, kept = restrict(network, np.arange(2 * count) != 2 * groups[-1] + 1)
    return network, lambda flips: (bits ^ kept.widen(flips)[groups])[:-1]


def parity_form(ising: Ising) -> ParityForm:
    """The model as checks on its columns."""
    ghost, ends, weights, constant = ising
    scale = float(np.abs(weights).mean()) / _MEAN_WEIGHT if len(weights) else 1.0
    weights = weights / scale
    # The solver rounds its bounds up only if all weights are exactly equal.
    if np.allclose(np.abs(weights), _MEAN_WEIGHT, rtol=_NEGLIGIBLE, atol=0):
        weights = np.copysign(_MEAN_WEIGHT, weights)
    neighbours: _Neighbours = [{} for _ in range(ghost + 1)]
    for column, (a, b) in enumerate(ends.tolist()):
        neighbours[a][b] = neighbours[b][a] = column
    tree = _spanning_forest(neighbours)
    cycles = _short_cycles(neighbours, ends.tolist())
    cycles += _missing_cycles(ends.tolist(), tree, cycles, ghost + 1)
    checks, parities = sparse_rows(cycles, len(weights)), np.zeros(len(cycles), np.uint8)
    return ParityForm(checks, parities, weights, scale, constant, partial(_bits, tree, ghost))


def _bits(tree: list[tuple[int, int, int]], count: int, pattern: Array) -> Array:
    bits, differ = [0] * (count + 1), pattern.tolist()
    for bit, parent, column in tree:
        bits[bit] = bits[parent] ^ differ[column]
    return np.array(bits[:count], np.int64)


def _spanning_forest(neighbours: _Neighbours) -> list[tuple[int, int, int]]:
    """Each bit with its parent and their column, breadth first from the ghost."""
    tree, seen = [], [False] * len(neighbours)
    for root in reversed(range(len(neighbours))):
        queue, seen[root] = [] if seen[root] else [root], True
        for parent in queue:
            for bit, column in neighbours[parent].items():
                if not seen[bit]:
                    seen[bit] = True
                    queue.append(bit)
                    tree.append((bit, parent, column))
    return tree


def _short_cycles(neighbours: _Neighbours, ends: list[list[int]]) -> list[list[int]]:
    """For each coupling: its triangle with the ghost, and a few other triangles or else squares."""
    ghost, cycles = len(neighbours) - 1, {}

    def triangles(a: int, b: int) -> Iterator[tuple[int, ...]]:
        return (
            (j, neighbours[b][c])
            for c, j in neighbours[a].items()
            if c != ghost and c in neighbours[b]
        )

    def squares(a: int, b: int) -> Iterator[tuple[int, ...]]:
        for c, column in islice(neighbours[a].items(), 4 * _CYCLES_PER_COLUMN):
            if c not in (b, ghost):
                pair = sorted((b, c), key=lambda bit: len(neighbours[bit]))
                yield from ((column, *path) for path in triangles(*pair) if column not in path)

    for column, (a, b) in enumerate(ends):
        if b == ghost:
            continue
        a, b = (a, b) if len(neighbours[a]) <= len(neighbours[b]) else (b, a)
        paths = list(islice(triangles(a, b), _CYCLES_PER_COLUMN))
        paths = paths or list(islice(squares(a, b), _CYCLES_PER_COLUMN))
        if ghost in neighbours[a] and ghost in neighbours[b]:
            paths.append((neighbours[a][ghost], neighbours[b][ghost]))
        cycles.update(dict.fromkeys(tuple(sorted((column, *path))) for path in paths))
    return [list(cycle) for cycle in cycles]


def _missing_cycles(
    ends: list[list[int]], tree: list[tuple[int, int, int]], cycles: list[list[int]], bits: int
) -> list[list[int]]:
    """The cycles to add, so that the checks determine every column from those of the tree."""
    holders: list[list[int]] = [[] for _ in ends]
    for number, cycle in enumerate(cycles):
        for column in cycle:
            holders[column].append(number)
    unknowns = [set(cycle) for cycle in cycles]
    known: _Neighbours = [{} for _ in range(bits)]

    def determine(columns: list[int]) -> None:
        for column in columns:
            a, b = ends[column]
            if b not in known[a]:
                known[a][b] = known[b][a] = column
                for number in holders[column]:
                    unknowns[number].remove(column)
                    if len(unknowns[number]) == 1:
                        columns.extend(unknowns[number])

    determine([column for _, _, column in tree])
    ranks, added = {bit: rank for rank, (bit, _, _) in enumerate(tree)}, []
    # Near the root first, so that each cycle can use the columns that those before it gave.
    for column in sorted(
        range(len(ends)), key=lambda j: max(ranks.get(bit, -1) for bit in ends[j])
    ):
        a, b = ends[column]
        if b not in known[a]:
            added.append([column, *_shortest_path(known, a, b)])
            determine([column])
    return added


def _shortest_path(neighbours: _Neighbours, a: int, b: int) -> list[int]:
    """The columns of a short path between two connected bits, by a search from both ends."""
    parents, queues = ({a: a}, {b: b}), (deque([a]), deque([b]))
    while True:
        side = int((len(parents[1]) < len(parents[0]) and bool(queues[1])) or not queues[0])
        parent = queues[side].popleft()
        for bit in neighbours[parent]:
            if bit not in parents[side]:
                parents[side][bit] = parent
                queues[side].append(bit)
                if bit in parents[1 - side]:
                    return [j for own in parents for j in _way_back(neighbours, own, bit)]


def _way_back(neighbours: _Neighbours, parents: dict[int, int], bit: int) -> Iterator[int]:
    while parents[bit] != bit:
        yield neighbours[bit][parents[bit]]
        bit = parents[bit]
