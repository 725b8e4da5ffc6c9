"""The kernels: runs of min-sum, each of which takes the next free lane, and their fusion."""

from typing import NamedTuple

import numpy as np

from tnbp.engine.parity.beliefs.min_sum.fusion import Fusion, fuse
from tnbp.engine.parity.beliefs.min_sum.graph import GroupGraph
from tnbp.engine.parity.beliefs.min_sum.messages import (
    Disorder,
    GroupMessages,
    cost_of,
    iterate,
    new_group_messages,
    seed_lane,
    unexplained_lanes,
)
from tnbp.engine.parity.beliefs.min_sum.pairing import Pairing, list_mechanisms, new_pairing
from tnbp.engine.parity.beliefs.min_sum.paths import PathSearch, join_odd_rows, new_path_search
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.shorts import LANES
from tnbp.support.compiled.simd import lowest_one

# An attempt's mechanisms are `count` entries of a pool, from `first` on.
ATTEMPT = np.dtype([("first", "i8"), ("count", "i4"), ("iterations", "i4"), ("solved", "?")], True)
_FEWEST_ITERATIONS = 2  # the first may explain a shot before side 1 has heard from side 0
_NEXT_SEED = 20077  # times the seed. Its powers take 16,384 values in 16 bits.


class RunSettings(NamedTuple):
    """What the runs of one call share."""

    iterations: int
    sides: int  # 1 ends a run once side 0 is explained, and 2 waits for both
    disorder: Disorder


class RunList(NamedTuple):
    """Run r decodes the shot ``shots[r // len(seeds)]`` with the seed ``seeds[r % len(seeds)]``."""

    syndromes: np.ndarray  # bit-packed
    weights: np.ndarray  # (1 or shots, mechanisms), in typical weights
    shots: np.ndarray
    seeds: np.ndarray


class MinSumMemory(NamedTuple):
    """One thread's memory."""

    messages: GroupMessages
    pairing: Pairing
    search: PathSearch
    runs: np.ndarray  # in each lane
    seeds: np.ndarray


def new_memory(graph: GroupGraph, own_weights: bool) -> MinSumMemory:
    """Room for one thread, with costs for each lane if shots have their ``own_weights``."""
    messages, (runs, seeds) = new_group_messages(graph, own_weights), np.zeros((2, LANES), np.int64)
    return MinSumMemory(messages, new_pairing(graph), new_path_search(graph), runs, seeds)


@kernel_step
def _start_run(graph: GroupGraph, runs: RunList, memory: MinSumMemory, run: int, lane: int) -> None:
    shot, messages = runs.shots[run // len(runs.seeds)], memory.messages
    memory.runs[lane], memory.seeds[lane] = run, runs.seeds[run % len(runs.seeds)]
    seed_lane(messages, lane, memory.seeds[lane])
    for place in range(runs.syndromes.shape[1]):
        bits = np.uint64(runs.syndromes[shot, place])
        while bits:
            messages.fired[graph.row_numbers[8 * place + lowest_one(bits)]] |= 1 << lane
            bits &= bits - np.uint64(1)
    for member in range(len(messages.lane_costs)):
        messages.lane_costs[member, lane] = cost_of(runs.weights[shot, graph.mechanisms[member]])


@kernel_step
def _copy(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    for offset in range(count):
        target[np.uint64(place + offset)] = source[np.uint64(start + offset)]


@kernel
def propagate(
    graph: GroupGraph,
    settings: RunSettings,
    runs: RunList,
    memory: MinSumMemory,
    attempts: np.ndarray,
    usage: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    """Fill a zeroed attempt for each run, and return their pool. No run depends on another.

    Unless it is empty, ``usage`` counts for each group the iterations in which a run has it on.
    """
    messages, pool = memory.messages, np.empty(len(graph.salts), np.uint32)
    for member in range(len(messages.shared_costs)):
        messages.shared_costs[member] = cost_of(runs.weights[0, graph.mechanisms[member]])
    started = used = live = 0
    while not stop[0]:
        continuing = live
        for row in range(len(messages.fired)):
            messages.fired[row] &= continuing
        for lane in range(LANES):
            if started < len(attempts) and not live >> lane & 1:
                _start_run(graph, runs, memory, started, lane)
                started, live = started + 1, live | 1 << lane
        if not live:
            break
        active = iterate(graph, settings.disorder, messages, continuing, live)
        for place in range(active if len(usage) else 0):
            lanes = messages.on[messages.active[place]]
            while lanes:
                usage[messages.active[place]] += 1
                lanes &= lanes - 1
        unexplained = unexplained_lanes(graph, messages, active, settings.sides)
        for lane in range(LANES):
            if not live >> lane & 1:
                continue
            attempt = attempts[memory.runs[lane]]
            attempt.iterations += 1
            if attempt.iterations % settings.disorder.period == 0:
                memory.seeds[lane] *= _NEXT_SEED
                seed_lane(messages, lane, memory.seeds[lane])
            attempt.solved = not unexplained >> lane & 1
            enough = _FEWEST_ITERATIONS if attempt.solved else settings.iterations
            if attempt.iterations >= enough:
                if graph.is_graphlike and not attempt.solved:
                    rows, attempt.solved = graph.row_ends[settings.sides], True
                    active = join_odd_rows(graph, messages, memory.search, lane, rows, active)
                if used + active > len(pool):
                    full, pool = pool, np.empty(2 * len(pool), np.uint32)
                    _copy(full, 0, pool, 0, used)
                shot = runs.shots[memory.runs[lane] // len(runs.seeds)]
                weights = runs.weights[shot % len(runs.weights)]
                attempt.first = used
                attempt.count = list_mechanisms(
                    graph, messages, memory.pairing, weights, lane, active, pool[used:]
                )
                used, live = used + attempt.count, live ^ 1 << lane
    return pool[:used]


@kernel(allocates=False)
def fuse_attempts(
    runs: RunList, fusion: Fusion, starts: np.ndarray, pool: np.ndarray, fused: np.ndarray
) -> None:
    """Fuse each shot's attempts, which lie side by side in ``pool``, into the first one's place.

    Attempt a has the mechanisms from ``starts[a]`` up to ``starts[a + 1]``.
    """
    each = (len(starts) - 1) // len(fused)
    for place in range(len(fused)):
        shot, result = runs.shots[place], fused[place]
        result.first = starts[place * each]
        own, weights = pool[result.first :], runs.weights[shot % len(runs.weights)]
        for attempt in range(place * each, (place + 1) * each):
            old, more = result.count, starts[attempt + 1] - starts[attempt]
            if old or not result.solved:  # no error is lighter than none
                _copy(pool, starts[attempt], own, old, more)
                result.count, result.solved = fuse(
                    fusion, runs.syndromes[shot], weights, own, old, old + more
                )
