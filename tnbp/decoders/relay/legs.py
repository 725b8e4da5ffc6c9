"""The relay: which leg each lane is on, and the lightest error that its legs have found.

A leg is a run of the BP kernel's iterations. The next leg resets the messages and keeps the
beliefs. Leg k has the same memory strengths in every shot, so no result depends on the batch.
"""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.beliefs.bp_kernel import (
    ALL_LANES,
    LANES,
    BpSettings,
    Lanes,
    Memory,
    Shots,
    TannerGraph,
    converged_lanes,
    iterate,
    record_errors,
    refill,
)
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import aligned_zeros, load, lowest_one

# An iteration of all lanes costs about as much as this many of one shot spread over the lanes.
FEWEST_BUSY_LANES = 6


class RelaySettings(NamedTuple):
    """When legs and shots end, and the memory strengths."""

    solutions: int
    first_iterations: int
    leg_iterations: int
    gamma0: float
    gamma_min: float
    gamma_max: float
    leg_keys: np.ndarray  # odd int32, one a leg, the first included


class Relay(NamedTuple):
    """The progress of the shot in each lane."""

    memory: Memory
    legs: np.ndarray  # the leg that it is on, from 0
    solutions: np.ndarray  # the legs that explained its syndrome
    lightest: np.ndarray  # the least weight among their errors
    weights: np.ndarray  # the weight of the latest


def new_relay(mechanism_keys: np.ndarray) -> Relay:
    """The state of idle lanes."""
    by_lane = (aligned_zeros((LANES,), kind) for kind in (np.int32, np.float32, np.float32))
    return Relay(
        Memory(mechanism_keys, *by_lane),
        legs=np.zeros(LANES, np.int64),
        solutions=np.zeros(LANES, np.int64),
        lightest=np.zeros(LANES),
        weights=np.zeros(LANES),
    )


@kernel_step
def plain_min_sum() -> BpSettings:
    """Flooding min-sum with no scaling, as constants, so that the other rules compile away."""
    return BpSettings(False, False, False, 1.0, 0.0, 0, False)


@kernel_step
def begin_iteration(settings: RelaySettings, lanes: Lanes, relay: Relay, lane: int) -> bool:
    """Count an iteration of a lane and set its memory. Returns whether it is the leg's last."""
    lanes.ages[lane] += 1
    relay.memory.lane_keys[lane] = settings.leg_keys[relay.legs[lane]]
    if relay.legs[lane]:
        relay.memory.lowest[lane] = settings.gamma_min
        relay.memory.spans[lane] = settings.gamma_max - settings.gamma_min
        return bool(lanes.ages[lane] >= settings.leg_iterations)
    # Before its first iteration a lane holds the beliefs of another shot.
    relay.memory.lowest[lane] = settings.gamma0 if lanes.ages[lane] > 1 else 0.0
    relay.memory.spans[lane] = 0.0
    return bool(lanes.ages[lane] >= settings.first_iterations)


@kernel_step
def _weigh(lanes: Lanes, relay: Relay, shots: Shots, solved: int) -> None:
    """Total the priors of the hard decisions in some lanes."""
    for lane in range(LANES):
        relay.weights[lane] = 0.0
    for mechanism in range(len(lanes.beliefs)):
        chosen = solved & (load(lanes.beliefs, 2 * mechanism + 1) < 0.0)
        while chosen:
            lane = lowest_one(chosen)
            chosen &= chosen - 1
            row = lanes.shots[lane] if len(shots.priors) > 1 else 0
            relay.weights[lane] += shots.priors[row, mechanism]


@kernel_step(inline=False)
def end_legs(
    settings: RelaySettings, lanes: Lanes, relay: Relay, shots: Shots, ended: int, solved: int
) -> int:
    """Keep the best errors of the lanes whose leg ended, and return those whose shot is finished.

    A shot that no leg solves is left with the hard decision of its last.
    """
    if solved:
        _weigh(lanes, relay, shots, solved)
    finished = kept = 0
    while ended:
        lane = lowest_one(ended)
        ended &= ended - 1
        shot = lanes.shots[lane]
        lanes.ages[lane] = 0
        relay.legs[lane] += 1
        out_of_legs = relay.legs[lane] == len(settings.leg_keys)
        keep = out_of_legs and not shots.converged[shot]
        if solved >> lane & 1:
            relay.solutions[lane] += 1
            if not shots.converged[shot] or relay.weights[lane] < relay.lightest[lane]:
                relay.lightest[lane] = relay.weights[lane]
                shots.converged[shot] = keep = True
        if keep:
            kept |= 1 << lane
            for word in range(shots.errors.shape[1]):
                shots.errors[shot, word] = 0
        if out_of_legs or relay.solutions[lane] == settings.solutions:
            finished |= 1 << lane
            relay.legs[lane] = relay.solutions[lane] = 0
    if kept:
        record_errors(lanes, shots, kept)
    return finished


@kernel(allocates=False)
def run_legs(
    graph: TannerGraph,
    settings: RelaySettings,
    lanes: Lanes,
    relay: Relay,
    shots: Shots,
    stop: np.ndarray,
) -> int:
    """Run until too few shots are left to fill the lanes, and return the lanes that hold them."""
    busy = 0
    while not stop[0]:
        busy = refill(plain_min_sum(), lanes, shots, busy)
        count = fresh = expiring = 0
        for lane in range(LANES):
            count += busy >> lane & 1
            fresh |= (lanes.ages[lane] == 0) << lane
        if count < FEWEST_BUSY_LANES:
            break
        for lane in range(LANES):
            if busy >> lane & 1:
                expiring |= begin_iteration(settings, lanes, relay, lane) << lane
        # Idle lanes stay fresh, so that their numbers stay ordinary.
        fresh |= ALL_LANES ^ busy
        iterate(graph, plain_min_sum(), lanes, shots.priors, fresh, relay.memory)
        solved = converged_lanes(graph, lanes, busy)
        if solved | expiring:
            busy ^= end_legs(settings, lanes, relay, shots, solved | expiring, solved)
    return busy
