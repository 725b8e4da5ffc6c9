"""Absorbing sets: the error patterns that the checks' majority vote confirms."""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from tnbp.codes.tanner import DEFAULT_BUDGET, Adjacency, adjacency, run_search
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.errors import TooCostlyError

MAX_SIZE = 16
_STEPS_PER_SET = 1000  # what keeping a set counts for, so that the budget also bounds memory


class AbsorbingSet(NamedTuple):
    """An (a, b) absorbing set has a `bits` and b `odd_checks`. With b = 0 it is a codeword.

    Attributes:
        bits: The set's bits, in rising order.
        odd_checks: The number of checks that those bits violate.
    """

    bits: tuple[int, ...]
    odd_checks: int


class _Search(NamedTuple):
    """Arrays over the graph's nodes, and the stack of bits to try."""

    members: np.ndarray
    odd: np.ndarray  # of checks
    blocked: np.ndarray  # of bits: a member, or tried already at some level
    candidates: np.ndarray


def absorbing_sets(
    matrix: Any, max_size: int = 6, *, budget: int = DEFAULT_BUDGET
) -> list[AbsorbingSet]:
    """Every connected absorbing set of up to `max_size` bits, smallest first.

    With these bits in error, each of them has more satisfied checks than violated ones. Past
    `budget` steps the search raises TooCostlyError.

    Args:
        matrix: A check matrix, dense or sparse.
        max_size: The most bits in a set, up to 16.
        budget: The most steps of the search.

    Returns:
        Named tuples of the `bits` and the number of `odd_checks`.

    Raises:
        InputError: If the matrix is not binary.
        TooCostlyError: If the budget runs out.

    >>> absorbing_sets([[1, 1, 0], [1, 1, 0], [1, 0, 1]])
    [AbsorbingSet(bits=(0, 1), odd_checks=1), AbsorbingSet(bits=(0, 1, 2), odd_checks=0)]
    """
    graph = adjacency(matrix)
    max_size = check_integer(max_size, "max_size", minimum=1, maximum=MAX_SIZE)
    budget = check_integer(budget, "budget", maximum=10**18)
    nodes = len(graph.starts) - 1
    search = _Search(*(np.zeros(n, np.int64) for n in (max_size, nodes, nodes, max_size * nodes)))
    complete, records = run_search(_grow_sets, graph, search, budget)
    if not complete:
        raise advised(
            TooCostlyError,
            f"finding the absorbing sets of up to {max_size} bits takes over {budget:,} steps",
            python="try a smaller size or a larger budget",
        )
    sets, place = [], 0
    while place < len(records):
        size, odd_checks = records[place : place + 2]
        sets.append(AbsorbingSet(tuple(sorted(records[place + 2 : place + 2 + size])), odd_checks))
        place += 2 + size
    return sorted(sets, key=lambda found: (len(found.bits), found.odd_checks, found.bits))


@kernel_step
def _toggle(graph: Adjacency, search: _Search, bit: int) -> int:
    """Flip a bit, and return the change in the number of odd checks."""
    change = 0
    for check in graph.neighbours[graph.starts[bit] : graph.starts[bit + 1]]:
        search.odd[check] ^= 1
        change += 2 * search.odd[check] - 1
    return change


@kernel_step
def _least_absorbed(graph: Adjacency, search: _Search, size: int) -> int:
    """The member whose odd checks most outnumber its even ones, or -1 if the set is absorbing."""
    worst, most = -1, -1
    for bit in search.members[:size]:
        excess = 0
        for check in graph.neighbours[graph.starts[bit] : graph.starts[bit + 1]]:
            excess += 2 * search.odd[check] - 1
        if excess > most:
            worst, most = bit, excess
    return worst


@kernel_step
def _push_candidates(graph: Adjacency, search: _Search, size: int, weak: int, top: int) -> int:
    """Stack the bits of which any larger absorbing set must hold one. Returns the new top.

    They are on the odd checks of the `weak` member, or, if there is none, on any member's checks.
    """
    bottom = top
    for member in search.members[:size]:
        for check in graph.neighbours[graph.starts[member] : graph.starts[member + 1]]:
            if weak < 0 or (member == weak and search.odd[check]):
                for bit in graph.neighbours[graph.starts[check] : graph.starts[check + 1]]:
                    search.candidates[top] = bit
                    top += 1 - search.blocked[bit]
                    search.blocked[bit] = 1
    for bit in search.candidates[bottom:top]:
        search.blocked[bit] = 0
    return top


@kernel
def _grow_sets(
    graph: Adjacency, search: _Search, budget: int, stop: np.ndarray
) -> tuple[bool, list[int]]:
    """Depth-first search. A bit once tried stays blocked for its siblings, so no set repeats.

    Returns whether it finished, and for each set its size, its odd checks and its bits.
    """
    most, bits = len(search.members), len(search.odd) - graph.checks
    records = [int64(0) for _ in range(0)]
    # Sets of `size` members take their next one from candidates[ends[size] : ends[size + 1]].
    ends, cursors = np.zeros(most + 2, np.int64), np.zeros(most + 1, np.int64)
    for bit in range(bits):
        search.candidates[bit] = graph.checks + bit
    ends[1], size, odd_checks = bits, int64(0), 0
    while size > 0 or cursors[0] < bits:
        if cursors[size] == ends[size + 1]:
            for bit in search.candidates[ends[size] : ends[size + 1]]:
                search.blocked[bit] = 0
            size -= 1
            odd_checks += _toggle(graph, search, search.members[size])
            continue
        bit = search.members[size] = search.candidates[cursors[size]]
        search.blocked[bit] = 1
        odd_checks += _toggle(graph, search, bit)
        cursors[size] += 1
        size += 1
        weak = _least_absorbed(graph, search, size)
        if weak < 0:
            budget -= _STEPS_PER_SET
            records.append(size)
            records.append(odd_checks)
            for member in search.members[:size]:
                records.append(member - graph.checks)
        cursors[size] = ends[size + 1] = ends[size]
        if size < most:
            ends[size + 1] = _push_candidates(graph, search, size, weak, ends[size])
        budget -= size * (graph.starts[bit + 1] - graph.starts[bit])
        if budget < 0 or stop[0]:
            return False, records[:0]
    return True, records
