"""Finishing one shot with its graph spread over the vector lanes.

A hard shot takes hundreds of times the usual iterations, and would keep 15 lanes idle meanwhile.
Here a vector holds 16 detectors or 16 mechanisms of that one shot, called a bundle. The kernel's
own steps do the same arithmetic in the same order, so a shot can move here at any iteration
without changing one bit of its result.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numba import int64

from tnbp.decoders.relay.legs import Relay, RelaySettings, begin_iteration, end_legs, plain_min_sum
from tnbp.engine.parity.beliefs.bp_kernel import (
    ALL_LANES,
    IMPOSSIBLE_LLR,
    LANES,
    Lanes,
    Memory,
    Shots,
    TannerGraph,
    min_sum,
    new_lanes,
    remember,
)
from tnbp.support.compiled.gather import gather
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, lowest_one, splat, store


class SpreadGraph(NamedTuple):
    """A Tanner graph in bundles of like degree, each padded to its largest.

    A seat is a place in a bundle: 16 times the bundle, plus the lane. A row is one edge of each
    member of a bundle, and a slot is a place in the detectors' rows: 16 times the row, plus the
    lane. Padding leads to a spare mechanism that is impossible, or a spare slot that holds zero.
    """

    bundles: TannerGraph  # the detectors' bundles. Row i of each is its "mechanism" i.
    detector_seats: np.ndarray  # (detectors,)
    mechanism_seats: np.ndarray  # (mechanisms,)
    edge_slots: np.ndarray  # (edges,)
    slot_mechanisms: np.ndarray  # (slots,): seats
    row_bundles: np.ndarray  # (the detectors' rows,)
    mechanism_starts: np.ndarray  # the first row of each bundle of mechanisms
    mechanism_slots: np.ndarray  # (the mechanisms' rows, 16), in the order of the detectors
    keys: np.ndarray  # the mechanisms' keys, by seat


class Spread(NamedTuple):
    """The state of one shot."""

    lanes: Lanes  # its messages are by slot, and its beliefs are those of one bundle's rows
    priors: np.ndarray  # by seat
    beliefs: np.ndarray  # by seat
    violated: np.ndarray  # a mask for each bundle of detectors


def _bundle(by_node: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a CSR matrix: each node's seat, each bundle's first row, and each entry's place."""
    degrees = np.diff(by_node.indptr)
    order = np.argsort(-degrees, kind="stable")
    seats = np.argsort(order)
    starts = np.concatenate([[0], np.cumsum(degrees[order[::LANES]])])
    ranks = np.arange(by_node.nnz) - np.repeat(by_node.indptr[:-1], degrees)
    first_places = LANES * starts[seats // LANES] + seats % LANES
    return seats, starts, np.repeat(first_places, degrees) + LANES * ranks


def spread_graph(checks: scipy.sparse.csr_matrix, mechanism_keys: np.ndarray) -> SpreadGraph:
    """The bundles of a check matrix."""
    detector_seats, starts, edge_slots = _bundle(checks)
    slots_by_mechanism = scipy.sparse.csr_matrix(
        (edge_slots, checks.indices, checks.indptr), checks.shape
    ).tocsc()
    seats, mechanism_starts, places = _bundle(slots_by_mechanism)
    spare_seat = LANES * (len(mechanism_starts) - 1)
    slot_mechanisms = np.full(LANES * starts[-1], spare_seat)
    slot_mechanisms[edge_slots] = seats[checks.indices]
    mechanism_slots = np.full(LANES * mechanism_starts[-1], len(slot_mechanisms))
    mechanism_slots[places] = slots_by_mechanism.data
    row_bundles = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    ranks = np.arange(starts[-1]) - starts[row_bundles]
    keys = aligned_zeros((spare_seat,), np.int32)
    keys[seats] = mechanism_keys
    bundles = TannerGraph(*(part.astype(np.uint32) for part in (starts, ranks, np.zeros(0))))
    return SpreadGraph(
        bundles,
        detector_seats=detector_seats.astype(np.uint32),
        mechanism_seats=seats.astype(np.uint32),
        edge_slots=edge_slots.astype(np.uint32),
        slot_mechanisms=slot_mechanisms.astype(np.uint32),
        row_bundles=row_bundles.astype(np.uint32),
        mechanism_starts=mechanism_starts.astype(np.uint32),
        mechanism_slots=mechanism_slots.astype(np.uint32),
        keys=keys,
    )


def new_spread(graph: SpreadGraph) -> Spread:
    """Room for one shot."""
    lanes = new_lanes(graph.bundles, int(np.diff(graph.bundles.starts).max(initial=0)))
    lanes.scales[:] = 1
    messages = aligned_zeros((len(lanes.messages) + 1, LANES), np.float32)
    priors, beliefs = (aligned_zeros((len(graph.keys) + LANES,), np.float32) for _ in range(2))
    priors[:] = beliefs[:] = IMPOSSIBLE_LLR
    return Spread(lanes._replace(messages=messages), priors, beliefs, lanes.fired.copy())


@kernel_step
def _take_over(graph: SpreadGraph, spread: Spread, lanes: Lanes, shots: Shots, lane: int) -> None:
    """Copy the state of a lane."""
    row = lanes.shots[lane] if len(shots.priors) > 1 else 0
    for mechanism in range(len(graph.mechanism_seats)):
        seat = graph.mechanism_seats[mechanism]
        spread.priors[seat] = shots.priors[row, mechanism]
        spread.beliefs[seat] = lanes.beliefs[mechanism, 1, lane]
    for edge in range(len(graph.edge_slots) if lanes.ages[lane] else 0):
        slot = int64(graph.edge_slots[edge])
        spread.lanes.messages[slot // LANES, slot % LANES] = lanes.messages[edge, lane]
    for bundle in range(len(spread.violated)):
        spread.lanes.fired[bundle] = 0
    for detector in range(len(graph.detector_seats)):
        seat = int64(graph.detector_seats[detector])
        spread.lanes.fired[seat // LANES] |= (lanes.fired[detector] >> lane & 1) << seat % LANES


@kernel_step
def _update_detectors(graph: SpreadGraph, spread: Spread, fresh: bool) -> None:
    """Send every message. At the start of a leg the mechanisms offer their priors."""
    beliefs = spread.priors if fresh else spread.beliefs
    for bundle in range(len(spread.violated)):
        first = int64(graph.bundles.starts[bundle])
        for row in range(first, int64(graph.bundles.starts[bundle + 1])):
            gathered = gather(beliefs, graph.slot_mechanisms, row)
            store(spread.lanes.beliefs, 2 * (row - first), gathered)
        min_sum(graph.bundles, plain_min_sum(), spread.lanes, bundle, ALL_LANES if fresh else 0)
        spread.violated[bundle] = spread.lanes.fired[bundle]


@kernel_step
def _flip_detectors(graph: SpreadGraph, spread: Spread, bundle: int, chosen: int) -> None:
    """Apply some mechanisms of a bundle to `violated`."""
    while chosen:
        for row in range(graph.mechanism_starts[bundle], graph.mechanism_starts[bundle + 1]):
            slot = int64(graph.mechanism_slots[LANES * int64(row) + lowest_one(chosen)])
            if slot < len(graph.slot_mechanisms):
                spread.violated[graph.row_bundles[slot // LANES]] ^= 1 << slot % LANES
        chosen &= chosen - 1


@kernel_step
def _update_mechanisms(graph: SpreadGraph, spread: Spread, memory: Memory, lane: int) -> bool:
    """Sum every belief, and return whether the hard decisions explain the syndrome."""
    key, lowest, span = memory.lane_keys[lane], memory.lowest[lane], memory.spans[lane]
    for bundle in range(len(graph.mechanism_starts) - 1):
        prior, belief = load(spread.priors, bundle), load(spread.beliefs, bundle)
        belief = remember(prior, belief, load(graph.keys, bundle) * key, splat(lowest), splat(span))
        for row in range(graph.mechanism_starts[bundle], graph.mechanism_starts[bundle + 1]):
            belief = belief + gather(spread.lanes.messages, graph.mechanism_slots, row)
        store(spread.beliefs, bundle, belief)
        _flip_detectors(graph, spread, bundle, belief < 0.0)
    violated = 0
    for bundle in range(len(spread.violated)):
        violated |= spread.violated[bundle]
    return violated == 0


@kernel(allocates=False)
def finish_spread(
    graph: SpreadGraph,
    settings: RelaySettings,
    spread: Spread,
    lanes: Lanes,
    relay: Relay,
    shots: Shots,
    busy: int,
    stop: np.ndarray,
) -> None:
    """Run the shots in the `busy` lanes to their end, one after another."""
    while busy:
        lane = lowest_one(busy)
        _take_over(graph, spread, lanes, shots, lane)
        while busy >> lane & 1:
            if stop[0]:
                return
            _update_detectors(graph, spread, lanes.ages[lane] == 0)
            expiring = begin_iteration(settings, lanes, relay, lane)
            solved = _update_mechanisms(graph, spread, relay.memory, lane)
            if solved or expiring:
                for mechanism in range(len(graph.mechanism_seats)):
                    seat = graph.mechanism_seats[mechanism]
                    lanes.beliefs[mechanism, 1, lane] = spread.beliefs[seat]
                busy ^= end_legs(settings, lanes, relay, shots, 1 << lane, solved << lane)
