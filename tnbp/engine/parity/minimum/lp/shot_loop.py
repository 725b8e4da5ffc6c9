"""The kernel that relaxes shot after shot, until it meets one that the relaxation leaves open."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.lp import presolve as freezing
from tnbp.engine.parity.minimum.lp import redundant_checks as separation
from tnbp.engine.parity.minimum.lp import simplex
from tnbp.engine.parity.minimum.lp import syndrome_cache as memo
from tnbp.engine.parity.minimum.lp.pivot import INFEASIBLE, PAUSED, SOLVED
from tnbp.engine.parity.minimum.lp.redundant_checks import Separation, new_separation
from tnbp.engine.parity.minimum.lp.state import CLOSED, Relaxation, new_relaxation
from tnbp.engine.parity.minimum.lp.syndrome_cache import Memo, new_memo
from tnbp.engine.parity.minimum.memory import NONE, counters
from tnbp.engine.parity.minimum.problem.model import TOLERANCE, Model
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.simd import lowest_one

# What a call of `advance` does first. After FINISH it goes on as after START.
START, TIGHTEN, FINISH = range(3)
ROUNDING = 1e-3  # of a unit, far above the jitter

# Sums of detectors are first sought up to this multiple of the first solution's work, and as much
# again as the smallest sweep costs.
_FIRST_PATIENCE = 3
_FREE_CUTTING = 200_000
_CHOSEN_AT_ONCE = 1 << 18


class Batch(NamedTuple):
    """One thread's memory for relaxing shots."""

    lp: Relaxation
    separation: Separation
    memo: Memo
    state: Any
    solution: np.ndarray  # the mechanisms of the shot's best error
    chosen: np.ndarray  # those of the finished shots
    output_starts: np.ndarray  # for each mechanism, the outputs that it flips
    outputs: np.ndarray


class Answers(NamedTuple):
    """What the kernel writes about each shot."""

    numbers: np.ndarray  # (3, shots): the error's weight, a lower bound, its count of mechanisms
    flags: np.ndarray  # (shots, 2 + outputs): found, proved, and the outputs' parities


def new_batch(model: Model, detectors: int, outputs: scipy.sparse.csc_matrix, room: int) -> Batch:
    lp, mechanisms = new_relaxation(model, detectors, room), len(model.weights)
    return Batch(
        lp=lp,
        separation=new_separation(len(lp.fired), room),
        memo=new_memo(),
        state=counters(
            *("shot", "end", "chosen", "budget"),
            "hold",  # return with each shot's relaxation still in place, even if it is settled
            "place",  # of the shot in the memo, or NONE
            "solution",  # its length, or NONE
            "outcome",  # of the simplex method
            "can_tighten",  # more work may raise the relaxation's bound
            best="f8",  # the weight of the solution, or a ceiling on it
            bound="f8",  # the relaxation's
            lower_bound="f8",
        ),
        solution=np.zeros(mechanisms, np.int32),
        chosen=np.zeros(mechanisms + _CHOSEN_AT_ONCE, np.int32),
        output_starts=outputs.indptr.astype(np.uint32),
        outputs=outputs.indices.astype(np.uint32),
    )


def _to_beat(best: float, unit: float) -> float:
    """A lower bound this high proves that no error is lighter than the best known."""
    return best - max(TOLERANCE * (1.0 + best), (1.0 - 2 * ROUNDING) * unit)


to_beat, _compiled_to_beat = _to_beat, kernel_step(_to_beat)


@kernel_step(inline=False)
def _keep_if_integral(batch: Batch) -> bool:
    """Take the relaxation's solution, if it is an error and lighter than the best."""
    lp, state = batch.lp, batch.state
    weight, count = 0.0, 0
    for number in range(lp.state.basics):
        basic = lp.basics[number]
        if min(basic.value, 1.0 - basic.value) > separation.INTEGRAL:
            return False
        if basic.value > 0.5:
            lp.sloped[count] = basic.mechanism
            count += 1
    for number in range(lp.state.frozen):
        lp.sloped[count] = lp.frozen[number].mechanism
        count += lp.frozen[number].mechanism != CLOSED
    for index in range(count):
        weight += lp.model.weights[lp.sloped[index]]
    if weight < state.best:
        state.best, state.solution = weight, count
        for index in range(count):
            batch.solution[index] = lp.sloped[index]
    return True


@kernel_step(inline=False)
def _tighten(batch: Batch, patience: int, stop: np.ndarray) -> None:
    """Solve the relaxation, and add rounds of sums while the work is below ``patience``.

    With a patience of NONE, it is in proportion to the work of the first solution.
    """
    lp, state, patch = batch.lp, batch.state, batch.separation
    used, cutoff = lp.basis.used, _compiled_to_beat(state.best, lp.model.scale.unit)
    while True:
        state.outcome = simplex.optimise(lp, cutoff, state.budget, stop)
        if patience == NONE:
            patience = min(_FIRST_PATIENCE * used.work + _FREE_CUTTING, state.budget // 2)
        state.can_tighten = state.outcome == PAUSED
        if state.outcome != SOLVED or _keep_if_integral(batch):
            break
        if used.work > patience:
            state.can_tighten = True
            break
        if not separation.queue_sums(lp, patch):
            break
    state.bound = np.inf if state.outcome == INFEASIBLE else simplex.certified_bound(lp)
    state.lower_bound = max(state.lower_bound, state.bound)


@kernel_step(inline=False)
def _list_fired(lp: Relaxation, syndromes: np.ndarray, shot: int) -> None:
    count = 0
    for position in range(syndromes.shape[1]):
        byte = np.int64(syndromes[shot, position])
        while byte:
            lp.fired[count] = 8 * position + lowest_one(byte)
            byte &= byte - 1
            count += 1
    lp.state.fired = count


@kernel_step(inline=False)
def _start(batch: Batch) -> None:
    lp, state, scale = batch.lp, batch.state, batch.lp.model.scale
    state.best, state.lower_bound, state.solution = 1.01 * scale.total + 1.0, 0.0, NONE
    if scale.unit:
        state.best = np.ceil(state.best / scale.unit) * scale.unit
    lp.basis.used.work, batch.separation.state.rounds = 1, 0
    simplex.start(lp)
    freezing.freeze(lp)


@kernel_step(inline=False)
def _record(batch: Batch, numbers: np.ndarray, flags: np.ndarray, proved: bool) -> None:
    """Write down the shot's answer, and go on to the next."""
    state, shot = batch.state, batch.state.shot
    weight = 0.0 if state.solution != NONE else np.inf
    for index in range(state.solution):
        mechanism = batch.chosen[state.chosen] = batch.solution[index]
        state.chosen += 1
        weight += batch.lp.model.given[mechanism]
        for entry in range(batch.output_starts[mechanism], batch.output_starts[mechanism + 1]):
            flags[shot, 2 + batch.outputs[entry]] ^= True
    numbers[0, shot], numbers[2, shot] = weight, max(state.solution, 0)
    numbers[1, shot] = weight if proved else min(state.lower_bound * (1 - TOLERANCE), weight)
    flags[shot, 0], flags[shot, 1] = state.solution != NONE, proved
    state.shot += 1


@kernel(allocates=False)
def advance(
    batch: Batch,
    task: int,
    patience: int,
    syndromes: np.ndarray,
    numbers: np.ndarray,
    flags: np.ndarray,
    stop: np.ndarray,
) -> bool:
    """Do a task, and settle the shots from ``state.shot`` to ``state.end`` while there is room.

    True if it returns with a shot open, for the caller to work on and FINISH.
    """
    lp, state, scale = batch.lp, batch.state, batch.lp.model.scale
    while not stop[0]:
        if task == START:
            if state.shot == state.end or state.chosen + len(batch.solution) > len(batch.chosen):
                break
            _list_fired(lp, syndromes, state.shot)
            state.place = NONE if state.hold else memo.place_of(lp)
            state.solution = memo.recall(batch.memo, lp, state.place, batch.solution)
            if state.solution != NONE:
                _record(batch, numbers, flags, state.solution != NONE)
                continue
            _start(batch)
        if task != FINISH:
            _tighten(batch, patience if task == TIGHTEN else NONE, stop)
        proved = state.lower_bound >= _compiled_to_beat(state.best, scale.unit)
        if task == TIGHTEN or (task == START and (state.hold or not proved)):
            return True
        if proved:
            memo.remember(batch.memo, lp, state.place, batch.solution, state.solution)
        simplex.clear(lp)
        task = START
        _record(batch, numbers, flags, proved)
    return False
