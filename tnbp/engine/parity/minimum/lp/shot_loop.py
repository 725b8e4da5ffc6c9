"""The kernel that relaxes shot after shot, until it meets one that the relaxation leaves open."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum import tolerances, tuning
from tnbp.engine.parity.minimum.lp import presolve, redundant_checks, simplex, syndrome_cache
from tnbp.engine.parity.minimum.lp.few_faults import FaultSearch, enumerate_errors, new_fault_search
from tnbp.engine.parity.minimum.lp.pivot import INFEASIBLE, PAUSED, SOLVED
from tnbp.engine.parity.minimum.lp.redundant_checks import Separation, new_separation
from tnbp.engine.parity.minimum.lp.state import CLOSED, Relaxation, new_relaxation
from tnbp.engine.parity.minimum.lp.syndrome_cache import SyndromeCache, new_syndrome_cache
from tnbp.engine.parity.minimum.memory import NONE, counters
from tnbp.engine.parity.minimum.problem.model import GroupedModel
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import lowest_one

# What a call of `advance` does first. After FINISH it goes on as after START.
START, TIGHTEN, FINISH = range(3)

_CHOSEN_AT_ONCE = 1 << 18


class ShotLoop(NamedTuple):
    """One thread's memory for relaxing shots."""

    lp: Relaxation
    separation: Separation
    cache: SyndromeCache
    few_faults: FaultSearch
    state: Any
    solution: np.ndarray  # the mechanisms of the shot's best error
    chosen: np.ndarray  # those of the finished shots
    output_starts: np.ndarray  # for each mechanism, the outputs that it flips
    outputs: np.ndarray


class ShotAnswers(NamedTuple):
    """What the kernel writes about each shot."""

    numbers: np.ndarray  # (4, shots): the error's weight, a lower bound, its size, and the work
    flags: np.ndarray  # (shots, 2 + outputs): found, proved, and the outputs' parities


def new_shot_loop(
    model: GroupedModel, detectors: int, outputs: scipy.sparse.csc_matrix, room: int
) -> ShotLoop:
    lp, mechanisms = new_relaxation(model, detectors, room), len(model.weights)
    loop = ShotLoop(
        lp=lp,
        separation=new_separation(len(lp.checks.fired), room),
        cache=new_syndrome_cache(),
        few_faults=new_fault_search(model),
        state=counters(
            *("shot", "end", "chosen", "work_limit"),
            "adds_sums",  # or else the relaxation has the cuts of single detectors only
            "hold",  # return with each shot's relaxation still in place, even if it is settled
            "place",  # of the shot in the cache, or NONE
            "solution",  # its length, or NONE
            "outcome",  # of the simplex method
            best="f8",  # the weight of the solution, or an upper bound on it
            bound="f8",  # the relaxation's
            lower_bound="f8",
        ),
        solution=np.zeros(mechanisms, np.int32),
        chosen=np.zeros(mechanisms + _CHOSEN_AT_ONCE, np.int32),
        output_starts=outputs.indptr.astype(np.uint32),
        outputs=outputs.indices.astype(np.uint32),
    )
    loop.state["adds_sums"] = 1
    return loop


def _cutoff_for(best: float, unit: float) -> float:
    """A lower bound this high proves that no error is lighter than the best known."""
    return best - max(tolerances.TIE * (1.0 + best), (1.0 - 2 * tolerances.UNIT_ROUNDING) * unit)


cutoff_for, _compiled_cutoff_for = _cutoff_for, kernel_step(_cutoff_for)


@kernel_step(inline=False)
def goal_of(loop: ShotLoop) -> float:
    """The lower bound that settles the shot."""
    return _compiled_cutoff_for(loop.state.best, loop.lp.model.scale.unit)


@kernel_step(inline=False)
def _keep_if_integral(loop: ShotLoop) -> bool:
    """Take the relaxation's solution, if it is an error and lighter than the best."""
    lp, state = loop.lp, loop.state
    weight, count = 0.0, 0
    for number in range(lp.primal.state.basics):
        basic = lp.primal.basics[number]
        if abs(min(basic.value, 1.0 - basic.value)) > tolerances.INTEGRAL:
            return False
        if basic.value > 0.5:
            lp.step.sloped[count] = basic.mechanism
            count += 1
    for number in range(lp.presolve.state.fixed):
        lp.step.sloped[count] = lp.presolve.fixed[number].mechanism
        count += lp.presolve.fixed[number].mechanism != CLOSED
    for index in range(count):
        weight += lp.model.weights[lp.step.sloped[index]]
    if weight < state.best:
        state.best, state.solution = weight, count
        for index in range(count):
            loop.solution[index] = lp.step.sloped[index]
    return True


@kernel_step(inline=False)
def _relax(loop: ShotLoop, work_limit: int, stop: np.ndarray) -> None:
    """Solve the relaxation, with round after round of sums, until the work passes a limit."""
    lp, state = loop.lp, loop.state
    while True:
        state.outcome = simplex.optimise(lp, goal_of(loop), work_limit, stop)
        if state.outcome != SOLVED or _keep_if_integral(loop):
            return
        has_sums = state.adds_sums and redundant_checks.queue_sums(lp, loop.separation) > 0
        if not (has_sums or simplex.refine(lp)):
            return


@kernel_step(inline=False)
def _tighten(loop: ShotLoop, least_gain: float, stop: np.ndarray) -> None:
    """Relax in ever longer turns, until one gains too little or the work passes ``work_limit``."""
    lp, state, step, used = loop.lp, loop.state, loop.lp.step.state, loop.lp.basis.used
    fired = max(lp.checks.state.fired, 1)
    first_turn = tuning.FIRST_TURN + tuning.TURN_PER_FIRED * fired
    while True:
        step.gain, had_bounds = 0.0, lp.bounds.state.are_set
        turn = max(int(tuning.TURN_GROWTH * used.work), first_turn)
        _relax(loop, min(turn, state.work_limit), stop)
        if state.outcome != PAUSED or step.objective > goal_of(loop):
            break
        if used.work > state.work_limit or stop[0]:
            break
        has_stalled = step.gain * fired < least_gain * step.objective
        if has_stalled and lp.bounds.state.are_set == had_bounds:  # setting them takes a turn
            break
    state.bound = np.inf if state.outcome == INFEASIBLE else simplex.certified_bound(lp)
    state.lower_bound = max(state.lower_bound, state.bound)


@kernel_step(inline=False)
def _list_fired(lp: Relaxation, syndromes: np.ndarray, shot: int) -> None:
    count = 0
    for position in range(syndromes.shape[1]):
        byte = np.int64(syndromes[shot, position])
        while byte:
            lp.checks.fired[count] = 8 * position + lowest_one(byte)
            byte &= byte - 1
            count += 1
    lp.checks.state.fired = count


@kernel_step(inline=False)
def _start(loop: ShotLoop) -> None:
    lp, state, scale = loop.lp, loop.state, loop.lp.model.scale
    state.best, state.lower_bound, state.solution = 1.01 * scale.total + 1.0, 0.0, NONE
    if scale.unit:
        state.best = np.ceil(state.best / scale.unit) * scale.unit
    lp.basis.used.work, loop.separation.state.rounds = 1, 0
    simplex.start(lp)
    presolve.fix_isolated(lp)
    is_open, search = lp.checks.state.queue_head != lp.checks.state.queue_tail, loop.few_faults
    if is_open and not state.hold and enumerate_errors(lp, search, state.best, state.work_limit):
        state.best = state.lower_bound = search.state.best
        state.solution = search.state.found
        for index in range(state.solution):
            loop.solution[index] = search.found[index]


@kernel_step(inline=False)
def _record(loop: ShotLoop, numbers: np.ndarray, flags: np.ndarray, proved: bool) -> None:
    """Write down the shot's answer, and go on to the next."""
    state, shot = loop.state, loop.state.shot
    weight = 0.0 if state.solution != NONE else np.inf
    for index in range(state.solution):
        mechanism = loop.chosen[state.chosen] = loop.solution[index]
        state.chosen += 1
        weight += loop.lp.model.given[mechanism]
        for entry in range(loop.output_starts[mechanism], loop.output_starts[mechanism + 1]):
            flags[shot, 2 + loop.outputs[entry]] ^= True
    numbers[0, shot], numbers[2, shot] = weight, max(state.solution, 0)
    numbers[1, shot] = weight if proved else min(state.lower_bound * (1 - tolerances.TIE), weight)
    flags[shot, 0], flags[shot, 1] = state.solution != NONE, proved
    state.shot += 1


@kernel(allocates=False)
def advance(
    loop: ShotLoop,
    task: int,
    least_gain: float,
    syndromes: np.ndarray,
    numbers: np.ndarray,
    flags: np.ndarray,
    stop: np.ndarray,
) -> bool:
    """Do a task, and settle the shots from ``state.shot`` to ``state.end`` while there is room.

    True if it returns with a shot open, for the caller to work on and FINISH. ``least_gain`` is
    that of a turn of the relaxation: see `tuning`.
    """
    lp, state = loop.lp, loop.state
    while task == FINISH or not stop[0]:
        if task == START:
            if state.shot == state.end or state.chosen + len(loop.solution) > len(loop.chosen):
                break
            _list_fired(lp, syndromes, state.shot)
            state.place = NONE if state.hold else syndrome_cache.place_of(lp)
            state.solution = syndrome_cache.recall(loop.cache, lp, state.place, loop.solution)
            if state.solution != NONE:
                _record(loop, numbers, flags, state.solution != NONE)
                continue
            _start(loop)
        if task == TIGHTEN or (task == START and state.solution == NONE):
            size = lp.checks.state.fired / tuning.LARGE_SHOT if task == START else 1.0
            _tighten(loop, least_gain * max(size * size, 1.0), stop)
        proved = state.lower_bound >= goal_of(loop)
        if task == TIGHTEN or (task == START and (state.hold or not proved)):
            return True
        if proved:
            syndrome_cache.remember(loop.cache, lp, state.place, loop.solution, state.solution)
        numbers[3, state.shot] += lp.basis.used.work
        simplex.clear(lp)
        task = START
        _record(loop, numbers, flags, proved)
    return False
