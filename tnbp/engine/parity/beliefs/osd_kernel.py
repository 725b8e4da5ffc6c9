"""Ordered-statistics decoding on the shared GF(2) elimination.

Mechanisms are offered likeliest first, and sorted only as far as they are needed. OSD-0 stops once
the syndrome lies in their span, since later pivots would not change the solution.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from tnbp.engine.parity.beliefs.bp_kernel import IMPOSSIBLE_LLR, Reports, Shots
from tnbp.engine.parity.beliefs.lazy_sort import INDEX_BITS, make_keys, sort_further
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import lowest_one
from tnbp.support.gf2_kernel import (
    FREE,
    REDUCED,
    Basis,
    add,
    clear,
    count_common,
    first_spare,
    flip,
    has_one,
    list_ones,
    new_basis,
    reduce_column,
    restart,
    take_pivot,
)

ZERO, EXHAUSTIVE, SWEEP = range(3)

# The basis's spare vectors: the solution on the pivots, a change to it, and then the suspects.
_SOLUTION, _CHANGE, SUSPECTS = range(3)
_TOLERANCE = 1e-9  # costs closer than this are tied, whatever order they were summed in


class OsdSettings(NamedTuple):
    """The search, and the check matrix in CSC form."""

    search: int
    order: int
    rank: int  # at least the matrix's; elimination may stop there
    starts: np.ndarray
    detectors: np.ndarray


class OsdState(NamedTuple):
    """Memory for one shot at a time."""

    basis: Basis
    keys: np.ndarray  # with `fences`, the lazy sort of the mechanisms
    fences: np.ndarray
    suspects: np.ndarray  # the `order` likeliest mechanisms outside the basis
    extras: np.ndarray  # what each of them alone costs beyond OSD-0
    flips: np.ndarray  # the best candidate's mechanisms outside the basis


class _Prices(NamedTuple):
    """What bounds the cost of a candidate."""

    costs: np.ndarray  # of each mechanism
    cheapest: float  # in the basis
    dearest: float
    largest_refund: float  # the dearest in the OSD-0 solution


def new_osd_state(detectors: int, mechanisms: int, order: int) -> OsdState:
    """Memory for a problem of this size."""
    return OsdState(
        basis=new_basis(detectors, SUSPECTS + order),
        keys=np.zeros(mechanisms, np.int64),
        fences=np.zeros(mechanisms + 1, np.int64),
        suspects=np.zeros(order, np.int64),
        extras=np.zeros(order),
        flips=np.zeros(order + 1, np.int64),
    )


@kernel_step
def _choose_basis(settings: OsdSettings, state: OsdState, count: int, stop: np.ndarray) -> int:
    """Eliminate as far as the search needs. Returns the number of suspects, or -1 if infeasible."""
    basis, spare = state.basis, first_spare(state.basis)
    solution, free, reduced = spare + _SOLUTION, int64(FREE), int64(REDUCED)
    rank = suspects = in_place = depth = int64(0)
    state.fences[0] = count
    solved = count_common(basis, solution, free) == 0
    for place in range(count):
        # Only the sweep flips mechanisms other than the suspects, and so needs the whole basis.
        enough = rank == settings.rank or (solved and settings.search != SWEEP)
        if (enough and suspects == settings.order) or stop[0]:
            break
        if place == in_place:
            in_place, depth = sort_further(state.keys, state.fences, in_place, depth)
        mechanism = state.keys[place] & INDEX_BITS
        reduce_column(basis, settings.starts, settings.detectors, mechanism)
        pivot = take_pivot(basis, mechanism)
        if pivot >= 0:
            rank += 1
            if has_one(basis, solution, pivot):
                add(basis, solution, reduced)
                solved = count_common(basis, solution, free) == 0
        elif suspects < settings.order:
            # A dependent column has no free row, so later pivots leave it as it is.
            clear(basis, spare + SUSPECTS + suspects)
            add(basis, spare + SUSPECTS + suspects, reduced)
            state.suspects[suspects] = mechanism
            suspects += 1
    return suspects if solved else -1


@kernel_step
def _find_prices(basis: Basis, costs: np.ndarray) -> _Prices:
    cheapest, dearest, largest_refund = np.inf, 0.0, 0.0
    for row in range(len(basis.pivots)):
        if not has_one(basis, int64(FREE), row):
            cost = costs[basis.pivots[row]]
            cheapest, dearest = min(cheapest, cost), max(dearest, cost)
            if has_one(basis, first_spare(basis) + _SOLUTION, row):
                largest_refund = max(largest_refund, cost)
    return _Prices(costs, cheapest, dearest, largest_refund)


@kernel_step
def _extra_cost(basis: Basis, prices: _Prices, change: int) -> float:
    """What it costs to flip the pivots in the vector `change`, in the OSD-0 solution."""
    extra, solution = 0.0, first_spare(basis) + _SOLUTION
    for row in basis.ones[: list_ones(basis, change, change)]:
        cost = prices.costs[basis.pivots[row]]
        extra += -cost if has_one(basis, solution, int64(row)) else cost
    return extra


@kernel_step
def _may_cost_under(basis: Basis, prices: _Prices, change: int, limit: float) -> bool:
    """False if two bit counts show that `_extra_cost` saves nothing or is over `limit`."""
    removed = count_common(basis, change, first_spare(basis) + _SOLUTION)
    if removed == 0:
        return False
    added = count_common(basis, change, change) - removed
    return added * prices.cheapest - removed * prices.largest_refund <= limit


@kernel_step
def _best_single(
    settings: OsdSettings, state: OsdState, prices: _Prices, llrs: np.ndarray
) -> tuple[float, int]:
    """Try each single flip. Returns the best extra cost, and the number of `state.flips`."""
    basis, reduced = state.basis, int64(REDUCED)
    best, flips = 0.0, 0
    # Index order is kind to the cache. A mechanism of the basis only ever cancels itself.
    for mechanism in range(len(llrs)):
        cost = prices.costs[mechanism]
        reduce_column(basis, settings.starts, settings.detectors, mechanism)
        if _may_cost_under(basis, prices, reduced, best - cost + _TOLERANCE):
            extra = cost + _extra_cost(basis, prices, reduced)
            wins_ties = flips > 0 and llrs[mechanism] < llrs[state.flips[0]]
            if extra < (best + _TOLERANCE if wins_ties else best - _TOLERANCE):
                best, flips, state.flips[0] = extra, 1, mechanism
    return best, flips


@kernel_step
def _best_pair(state: OsdState, prices: _Prices, suspects: int, best: float, flips: int) -> int:
    """Try each pair of suspects against the best so far. Returns the number of `state.flips`."""
    basis, change = state.basis, first_spare(state.basis) + _CHANGE
    vectors = first_spare(basis) + SUSPECTS
    for second in range(suspects):
        cost = prices.costs[state.suspects[second]]
        state.extras[second] = cost + _extra_cost(basis, prices, vectors + second)
        for first in range(second):
            # A pair costs what its members do, less twice the pivots that both would flip.
            shared = count_common(basis, vectors + second, vectors + first)
            apart = state.extras[first] + state.extras[second]
            if apart - 2 * shared * prices.dearest >= best - _TOLERANCE:
                continue
            clear(basis, change)
            add(basis, change, vectors + first)
            add(basis, change, vectors + second)
            limit = best - _TOLERANCE - cost - prices.costs[state.suspects[first]]
            if _may_cost_under(basis, prices, change, limit):
                saving = limit - _extra_cost(basis, prices, change)
                if saving > 0:
                    best, flips = best - _TOLERANCE - saving, 2
                    state.flips[0], state.flips[1] = state.suspects[first], state.suspects[second]
    return flips


@kernel_step
def _best_subset(state: OsdState, prices: _Prices, suspects: int, stop: np.ndarray) -> int:
    """Try every subset of the suspects, in Gray order. Returns the number of `state.flips`."""
    basis, spare = state.basis, first_spare(state.basis)
    change = spare + _CHANGE
    clear(basis, change)
    best, best_subset, subset, outside = 0.0, 0, 0, 0.0
    for step in range(1, 1 << suspects):
        suspect = lowest_one(step)
        subset ^= 1 << suspect
        add(basis, change, spare + SUSPECTS + suspect)
        cost = prices.costs[state.suspects[suspect]]
        outside += cost if subset >> suspect & 1 else -cost
        if _may_cost_under(basis, prices, change, best - outside - _TOLERANCE):
            extra = outside + _extra_cost(basis, prices, change)
            if extra < best - _TOLERANCE:
                best, best_subset = extra, subset
        if stop[0]:
            break
    flips = 0
    for suspect in range(suspects):
        state.flips[flips] = state.suspects[suspect]
        flips += best_subset >> suspect & 1
    return flips


@kernel_step
def _load_syndrome(basis: Basis, syndrome: np.ndarray) -> None:
    solution = first_spare(basis) + _SOLUTION
    clear(basis, solution)
    for place in range(len(syndrome)):
        byte = int64(syndrome[place])
        while byte:
            flip(basis, solution, 8 * place + lowest_one(byte))
            byte &= byte - 1


@kernel_step
def _write_error(settings: OsdSettings, state: OsdState, flips: int, error: np.ndarray) -> None:
    basis, solution = state.basis, first_spare(state.basis) + _SOLUTION
    for word in range(len(error)):
        error[word] = 0
    for mechanism in state.flips[:flips]:
        reduce_column(basis, settings.starts, settings.detectors, mechanism)
        add(basis, solution, int64(REDUCED))
        error[mechanism >> 6] |= np.uint64(1) << np.uint64(mechanism & 63)
    for row in basis.ones[: list_ones(basis, solution, solution)]:
        mechanism = basis.pivots[row]
        error[mechanism >> 6] |= np.uint64(1) << np.uint64(mechanism & 63)


@kernel(allocates=False)
def order_statistics(
    settings: OsdSettings,
    state: OsdState,
    shots: Shots,
    reports: Reports,
    costs: np.ndarray,
    solved: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Replace the errors of the reported shots that did not converge, and mark them `solved`.

    `costs` has a row for each row of `shots.priors`: none negative, and infinite if impossible.
    """
    for report in range(len(reports.shots)):
        shot, llrs = reports.shots[report], reports.llrs[report]
        if shots.converged[shot] or stop[0]:
            continue
        restart(state.basis)
        _load_syndrome(state.basis, shots.syndromes[shot])
        possible = make_keys(llrs, IMPOSSIBLE_LLR / 2, state.keys)
        suspects = _choose_basis(settings, state, possible, stop)
        if suspects < 0 or stop[0]:
            continue
        flips = int64(0)
        if settings.search != ZERO:
            prices = _find_prices(state.basis, costs[shot if len(costs) > 1 else 0])
            if settings.search == SWEEP:
                best, flips = _best_single(settings, state, prices, llrs)
                flips = _best_pair(state, prices, suspects, best, flips)
            else:
                flips = _best_subset(state, prices, suspects, stop)
        _write_error(settings, state, flips, shots.errors[shot])
        solved[shot] = True


@kernel_step
def _peels_away(settings: OsdSettings, touches: np.ndarray, left: np.ndarray, count: int) -> bool:
    """Remove mechanisms that alone touch a detector, which no cycle holds. True if all go."""
    starts, detectors = settings.starts, settings.detectors
    for place in range(count):
        for entry in range(starts[left[place]], starts[left[place] + 1]):
            touches[detectors[entry]] += 1
    stuck = False
    while count:
        kept = 0
        for place in range(count):
            first, last = starts[left[place]], starts[left[place] + 1]
            goes = stuck  # a last pass removes them all, to leave `touches` zero
            for entry in range(first, last):
                goes |= touches[detectors[entry]] == 1
            for entry in range(first, last):
                touches[detectors[entry]] -= goes
            left[kept] = left[place]
            kept += not goes
        stuck |= kept == count
        count = kept
    return not stuck


@kernel(allocates=False)
def find_cycles(
    settings: OsdSettings, shots: Shots, touches: np.ndarray, left: np.ndarray, found: np.ndarray
) -> None:
    """Mark the converged shots whose errors may hold a subset that flips no detector.

    `touches` is a zero for each detector, and `left` has room for each mechanism.
    """
    for shot in range(len(found)):
        count = int64(0)
        for index in range(shots.errors.shape[1] if shots.converged[shot] else 0):
            word = int64(shots.errors[shot, index])
            while word:
                left[count] = 64 * index + lowest_one(word)
                count += 1
                word &= word - 1
        found[shot] = count > 1 and not _peels_away(settings, touches, left, count)
