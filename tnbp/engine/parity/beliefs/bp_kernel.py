"""Belief propagation on a Tanner graph, with one shot in each of 16 vector lanes.

A lane takes the next shot as soon as its own is finished. Lanes never mix, so a shot's result does
not depend on its neighbours. Messages are float32 log-likelihood ratios, ln(P(0)/P(1)).
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from tnbp.engine.parity.beliefs.odds import Vector, flip_probability, log_odds
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import (
    aligned_zeros,
    load,
    lowest_one,
    maximum,
    minimum,
    reinterpret,
    select,
    splat,
    store,
)

LANES = 16
ALL_LANES = 2**LANES - 1

# The prior of an impossible mechanism. No sum of messages comes near it, and nothing overflows.
IMPOSSIBLE_LLR = 1e30
MIN_SUM_LIMIT = 1e20

_BLOCK = 16  # detectors
_MANTISSA_BITS, _BITS_OF_ONE = 0x007FFFFF, 0x3F800000  # of a float32


class TannerGraph(NamedTuple):
    """A check matrix in CSR form. An edge is a position in `mechanisms`."""

    starts: np.ndarray
    mechanisms: np.ndarray
    reach: np.ndarray  # the first b blocks of detectors use only mechanisms below reach[b]


class BpSettings(NamedTuple):
    """The update rule."""

    sum_product: bool
    serial: bool
    adaptive: bool  # scale min-sum by 1 - 2^-t in iteration t, in place of `scaling`
    scaling: float
    damping: float
    iterations: int
    report_all: bool  # the beliefs of converged shots too


class Lanes(NamedTuple):
    """The shots in flight. The last axis of each float32 array is the lane."""

    messages: np.ndarray  # (edges,): from detector to mechanism
    beliefs: np.ndarray  # (mechanisms, 2): the last iteration's, and the sum being formed
    priors: np.ndarray  # (mechanisms,): used only when each shot has its own
    scratch: np.ndarray  # (largest degree, 3)
    scales: np.ndarray
    fired: np.ndarray  # (detectors,): a mask of lanes
    shots: np.ndarray  # the shot in each lane
    ages: np.ndarray  # the iterations that it has had
    witnesses: np.ndarray  # a detector that it violated lately
    cursor: np.ndarray  # the next shot to load, and the mask of busy lanes


class Shots(NamedTuple):
    """A batch, and the zeroed arrays for its answers."""

    syndromes: np.ndarray  # packed bytes
    priors: np.ndarray  # (1 or shots, mechanisms) float32 ratios, none negative
    errors: np.ndarray  # (shots, words) uint64: the hard decisions
    converged: np.ndarray


class Reports(NamedTuple):
    """Room for the final beliefs of at least `LANES` shots."""

    shots: np.ndarray
    llrs: np.ndarray


class Memory(NamedTuple):
    """How much of its last belief each mechanism mixes into its prior, as in Relay-BP.

    That strength is `lowest + span * u`, where u is uniform on [0, 1). It is the high bits of the
    product of two random keys, which costs less to compute than a table costs to read.
    """

    mechanism_keys: np.ndarray  # int32
    lane_keys: np.ndarray  # int32
    lowest: np.ndarray  # float32, one a lane
    spans: np.ndarray  # float32, one a lane


def tanner_graph(checks: Any) -> TannerGraph:
    """The graph of a CSR matrix, unsigned to spare the checks for negative indices."""
    highest = np.maximum.accumulate(np.concatenate([[0], checks.indices + 1]))
    reach = np.append(highest[checks.indptr[::_BLOCK]], checks.shape[1])
    return TannerGraph(*(part.astype(np.uint32) for part in (checks.indptr, checks.indices, reach)))


def new_lanes(graph: TannerGraph, mechanisms: int) -> Lanes:
    """Idle lanes for a graph."""
    degree = int(np.diff(graph.starts).max(initial=0))
    return Lanes(
        messages=aligned_zeros((len(graph.mechanisms), LANES), np.float32),
        beliefs=aligned_zeros((mechanisms, 2, LANES), np.float32),
        priors=aligned_zeros((mechanisms, LANES), np.float32),
        scratch=aligned_zeros((degree, 3, LANES), np.float32),
        scales=aligned_zeros((LANES,), np.float32),
        fired=np.zeros(len(graph.starts) - 1, np.uint16),
        shots=np.zeros(LANES, np.int64),
        ages=np.zeros(LANES, np.int64),
        witnesses=np.zeros(LANES, np.int64),
        cursor=np.zeros(2, np.int64),
    )


@kernel_step
def _receive(graph: TannerGraph, lanes: Lanes, edge: int, fresh: int) -> Vector:
    """The message to a detector: the mechanism's belief, less what the detector told it."""
    told = select(fresh, splat(np.float32(0)), load(lanes.messages, edge))
    return load(lanes.beliefs, 2 * int64(graph.mechanisms[np.uint64(edge)])) - told


@kernel_step
def _send(
    graph: TannerGraph,
    settings: BpSettings,
    lanes: Lanes,
    edge: int,
    fresh: int,
    received: Vector,
    message: Vector,
) -> None:
    """Deliver a detector's message to a mechanism."""
    if settings.damping > 0:
        old = select(fresh, splat(np.float32(0)), load(lanes.messages, edge))
        message = old * settings.damping + message * (1 - settings.damping)
    store(lanes.messages, edge, message)
    belief = 2 * int64(graph.mechanisms[np.uint64(edge)])
    store(lanes.beliefs, belief + 1, load(lanes.beliefs, belief + 1) + message)
    if settings.serial:
        store(lanes.beliefs, belief, received + message)


@kernel_step
def min_sum(
    graph: TannerGraph, settings: BpSettings, lanes: Lanes, detector: int, fresh: int
) -> None:
    """Send each mechanism the smallest magnitude among the others."""
    zero, sign_bit = splat(np.float32(0)), splat(np.float32(-0.0))
    scales = load(lanes.scales, 0)
    first, last = int64(graph.starts[detector]), int64(graph.starts[detector + 1])
    signs = select(lanes.fired[detector], sign_bit, zero)
    least = second = splat(np.float32(MIN_SUM_LIMIT))
    for edge in range(first, last):
        received = _receive(graph, lanes, edge, fresh)
        store(lanes.scratch, edge - first, received)
        magnitude = received ^ (received & sign_bit)
        second = minimum(second, maximum(least, magnitude))
        least = minimum(least, magnitude)
        signs = signs ^ received
    usual = least * scales ^ (signs & sign_bit)
    to_least = second * scales ^ (signs & sign_bit)
    for edge in range(first, last):
        received = load(lanes.scratch, edge - first)
        sign = received & sign_bit
        message = select(received ^ sign == least, to_least, usual) ^ sign
        _send(graph, settings, lanes, edge, fresh, received, message)


@kernel_step
def _sum_product(
    graph: TannerGraph, settings: BpSettings, lanes: Lanes, detector: int, fresh: int
) -> None:
    """Send each mechanism the odds that the others' signs have the right parity.

    The chance of an odd number of wrong signs is a sum of positive terms, from a prefix and a
    suffix. Unlike a product of tanh it stays accurate for confident messages.
    """
    zero, sign_bit, one = splat(np.float32(0)), splat(np.float32(-0.0)), splat(np.float32(1))
    first, last = int64(graph.starts[detector]), int64(graph.starts[detector + 1])
    signs = select(lanes.fired[detector], sign_bit, zero)
    before = after = zero
    for place in range(last - first):
        received = _receive(graph, lanes, first + place, fresh)
        magnitude = received ^ (received & sign_bit)
        wrong = flip_probability(magnitude)
        store(lanes.scratch, 3 * place, received)
        store(lanes.scratch, 3 * place + 1, wrong)
        store(lanes.scratch, 3 * place + 2, before)
        before = wrong + before * (one - wrong * 2.0)
        signs = signs ^ received
    for place in range(last - first - 1, -1, -1):
        received, wrong = load(lanes.scratch, 3 * place), load(lanes.scratch, 3 * place + 1)
        before = load(lanes.scratch, 3 * place + 2)
        odd = before + after * (one - before * 2.0)
        after = wrong + after * (one - wrong * 2.0)
        message = log_odds(odd) ^ ((signs ^ received) & sign_bit)
        _send(graph, settings, lanes, first + place, fresh, received, message)


@kernel_step
def _violating_lanes(graph: TannerGraph, lanes: Lanes, detector: int) -> int:
    """The lanes whose hard decisions give a detector the wrong parity."""
    parity = int64(lanes.fired[detector])
    for edge in range(graph.starts[detector], graph.starts[detector + 1]):
        parity ^= load(lanes.beliefs, 2 * int64(graph.mechanisms[np.uint64(edge)]) + 1) < 0.0
    return parity


@kernel_step
def converged_lanes(graph: TannerGraph, lanes: Lanes, busy: int) -> int:
    """The lanes that violate no detector. A stuck lane keeps its witness, which saves the scan."""
    unrefuted = busy
    for lane in range(LANES if len(lanes.fired) else 0):
        if unrefuted >> lane & 1 and lanes.ages[lane] > 1:
            unrefuted &= ~_violating_lanes(graph, lanes, lanes.witnesses[lane])
    for detector in range(len(lanes.fired)):
        if not unrefuted:
            break
        refuted = unrefuted & _violating_lanes(graph, lanes, detector)
        unrefuted ^= refuted
        while refuted:
            lanes.witnesses[lowest_one(refuted)] = detector
            refuted &= refuted - 1
    return unrefuted


@kernel_step
def record_errors(lanes: Lanes, shots: Shots, finished: int) -> None:
    """Write the hard decisions of the finished lanes."""
    for mechanism in range(len(lanes.beliefs)):
        chosen = finished & (load(lanes.beliefs, 2 * mechanism + 1) < 0.0)
        while chosen:
            shot = lanes.shots[lowest_one(chosen)]
            shots.errors[shot, mechanism >> 6] |= np.uint64(1) << np.uint64(mechanism & 63)
            chosen &= chosen - 1


@kernel_step
def _report_beliefs(lanes: Lanes, reports: Reports, count: int, reported: int) -> int:
    """Append the beliefs of some lanes to the `count` reports, and return the new count."""
    while reported:
        lane = lowest_one(reported)
        reported &= reported - 1
        reports.shots[count] = lanes.shots[lane]
        for mechanism in range(len(lanes.beliefs)):
            reports.llrs[count, mechanism] = lanes.beliefs[mechanism, 1, lane]
        count += 1
    return count


@kernel_step
def _load_shot(lanes: Lanes, shots: Shots, lane: int, shot: int) -> bool:
    """Put a shot in a lane whose `fired` bits are clear. Returns whether any detector fired."""
    any_fired = False
    for place in range(shots.syndromes.shape[1]):
        byte = int64(shots.syndromes[shot, place])
        while byte:
            lanes.fired[8 * place + lowest_one(byte)] |= 1 << lane
            byte &= byte - 1
            any_fired = True
    lanes.shots[lane] = shot
    lanes.ages[lane] = 0
    if len(shots.priors) > 1:
        for mechanism in range(len(lanes.priors)):
            lanes.priors[mechanism, lane] = shots.priors[shot, mechanism]
    return any_fired


@kernel_step
def refill(settings: BpSettings, lanes: Lanes, shots: Shots, busy: int) -> int:
    """Give the idle lanes new shots while there are any, and return the busy lanes."""
    idle = ALL_LANES ^ busy
    for detector in range(len(lanes.fired) if idle else 0):
        lanes.fired[detector] &= busy
    while idle and lanes.cursor[0] < len(shots.syndromes):
        lane, shot = lowest_one(idle), lanes.cursor[0]
        lanes.cursor[0] += 1
        if _load_shot(lanes, shots, lane, shot) or settings.report_all:
            idle &= idle - 1
        else:  # no prior is negative, so the first iteration would find the empty error
            shots.converged[shot] = True
    return ALL_LANES ^ idle


@kernel_step
def remember(prior: Vector, belief: Vector, keys: Vector, lowest: Vector, span: Vector) -> Vector:
    """The prior with a share of the last belief mixed in. `keys` is the product of the two keys."""
    uniform = reinterpret(keys >> 9 & _MANTISSA_BITS | _BITS_OF_ONE) - 1.0
    return prior + (lowest + span * uniform) * (belief - prior)


@kernel_step
def iterate(
    graph: TannerGraph,
    settings: BpSettings,
    lanes: Lanes,
    priors: np.ndarray,
    fresh: int,
    memory: Memory | None,
) -> None:
    """Update every message. Sums turn into beliefs just before use, while they are in cache."""
    for block in range(len(graph.reach) - 1):
        for mechanism in range(graph.reach[block], graph.reach[block + 1]):
            if len(priors) > 1:
                prior = load(lanes.priors, mechanism)
            else:
                prior = splat(priors[0, np.uint64(mechanism)])
            belief = load(lanes.beliefs, 2 * mechanism + 1)
            store(lanes.beliefs, 2 * mechanism, select(fresh, prior, belief))
            if memory is not None:  # settled when compiling, so plain BP pays nothing
                keys = load(memory.lane_keys, 0) * memory.mechanism_keys[np.uint64(mechanism)]
                prior = remember(prior, belief, keys, load(memory.lowest, 0), load(memory.spans, 0))
            store(lanes.beliefs, 2 * mechanism + 1, prior)
        for detector in range(_BLOCK * block, min(_BLOCK * (block + 1), len(lanes.fired))):
            if settings.sum_product:
                _sum_product(graph, settings, lanes, detector, fresh)
            else:
                min_sum(graph, settings, lanes, detector, fresh)


@kernel_step
def _age(settings: BpSettings, lanes: Lanes) -> int:
    """Count an iteration and set its scales. Returns the lanes for which it is the last."""
    expiring = 0
    for lane in range(LANES):
        lanes.ages[lane] += 1
        expiring |= (lanes.ages[lane] >= settings.iterations) << lane
        ramp = 1 - 1 / (1 << min(lanes.ages[lane], 62))
        lanes.scales[lane] = ramp if settings.adaptive else settings.scaling
    return expiring


@kernel(allocates=False)
def propagate(
    graph: TannerGraph,
    settings: BpSettings,
    lanes: Lanes,
    shots: Shots,
    reports: Reports,
    stop: np.ndarray,
) -> int:
    """Run until the shots are done or `reports` is full, and return the number of reports.

    Shots that do not converge are reported. Zero `lanes.cursor` before a batch, and call again
    until nothing is reported.
    """
    count = 0
    while count + LANES <= len(reports.shots) and not stop[0]:
        fresh = ALL_LANES ^ lanes.cursor[1]
        busy = refill(settings, lanes, shots, lanes.cursor[1])
        if not busy:
            break
        expiring = _age(settings, lanes)
        iterate(graph, settings, lanes, shots.priors, fresh, None)
        converged = converged_lanes(graph, lanes, busy)
        finished = converged | (busy & expiring)
        lanes.cursor[1] = busy ^ finished
        if finished:
            record_errors(lanes, shots, finished)
            reported = finished if settings.report_all else finished ^ converged
            count = _report_beliefs(lanes, reports, count, reported)
        while converged:
            shots.converged[lanes.shots[lowest_one(converged)]] = True
            converged &= converged - 1
    return count
