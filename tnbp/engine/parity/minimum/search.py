"""Solving one shot: raise the dual bound, and contract whatever it leaves open."""

import numpy as np

from tnbp.engine.parity.minimum import layout, rows, separation, simplex, sweep
from tnbp.engine.parity.minimum.pivot import FINISHED, INFEASIBLE, PAUSED, SOLVED
from tnbp.engine.parity.minimum.workspace import NONE, Workspace
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import prefetch

TOLERANCE = 1e-9  # relative: errors this close in weight count as tied
_ROUNDING = 1e-3  # of a unit, far above the jitter

# These share out the work, and affect speed alone. Halving or doubling any changes it little.
_WORK_PER_FIRED = 50_000  # for the relaxation, before the first sweep
_FIRST_EFFORT = 1.3
_EFFORT_PER_GROUP = 3.0
_FREE_CUTTING = 10_000
_RELAXATION_SHARE = 0.5  # of the sweeps' work, between sweeps
_SWEEP_PATIENCE = 10  # times the work so far, before a sweep yields to the relaxation
_FIRST_STRIDE = 0.3  # of the bound for each fired detector
_ROUNDS_PER_PURGE = 32
_LINES_AHEAD = 4  # of the cache, with sixteen of a fired detector's mechanisms each


@kernel_step(inline=False)
def _is_integral(space: Workspace) -> bool:
    for index in range(space.state.support):
        if separation.fraction(space, space.support[index]) > separation.INTEGRAL:
            return False
    return True


@kernel_step(inline=False)
def _keep_integral_solution(space: Workspace) -> None:
    state = space.state
    weight = 0.0
    for index in range(state.support):
        if space.mechanisms[space.support[index]].value > 0.5:
            weight += space.weights[space.support[index]]
    if weight < state.best:
        state.best, state.solution = weight, 0
        for index in range(state.support):
            if space.mechanisms[space.support[index]].value > 0.5:
                space.solution[state.solution] = space.support[index]
                state.solution += 1


@kernel_step(inline=False)
def _to_beat(space: Workspace) -> float:
    """A lower bound this high proves that no error is lighter than the best known."""
    best = space.state.best
    return best - max(TOLERANCE * (1.0 + best), (1.0 - 2 * _ROUNDING) * space.state.unit)


@kernel_step(inline=False)
def _tighten(space: Workspace, work_limit: int, effort: float) -> int:
    """Solve the relaxation, then add sums of detectors up to ``effort`` times the work so far.

    A sweep pays for the total of all gaps in every part of it, while cuts pay for each apart. So
    they get more work while the solution is fractional in several places.
    """
    state = space.state
    outcome = simplex.optimise(space, _to_beat(space), work_limit)
    spent = state.work
    while outcome == SOLVED:
        if _is_integral(space):
            _keep_integral_solution(space)
            outcome = FINISHED
            break
        state.rounds += 1
        if state.rounds % _ROUNDS_PER_PURGE == 0:
            separation.forget_old_sums(space)
        if separation.requeue_sums(space) or separation.add_sums(space):
            allowed = spent * (effort + _EFFORT_PER_GROUP * (state.groups - 1)) + _FREE_CUTTING
            outcome = simplex.optimise(space, _to_beat(space), int(min(work_limit, allowed)))
        else:
            outcome = FINISHED
    bound = np.inf if outcome == INFEASIBLE else simplex.certified_bound(space)
    state.lower_bound = max(state.lower_bound, bound)
    return outcome


@kernel_step(inline=False)
def _next_threshold(space: Workspace, stride: float) -> float:
    state = space.state
    threshold = state.lower_bound + stride
    if state.unit:  # just above the next weight that an error can have
        threshold = (np.ceil(state.lower_bound / state.unit - _ROUNDING) + _ROUNDING) * state.unit
    return min(threshold, _to_beat(space))


@kernel_step(inline=False)
def _next_stride(stride: float, last_table: int, table: int, whole: int) -> float:
    """Tables grow about exponentially with the threshold. Aim to double the cost of a sweep."""
    if last_table == 0:
        return stride
    strides = np.log(2 * whole / table) / np.log(max(table / last_table, 1.1))
    return stride * min(max(strides, 0.5), 2.0)


@kernel_step(inline=False)
def _close_gap(space: Workspace, outcome: int, budget: int) -> None:
    """Sweep to ever higher thresholds: an empty sweep proves its threshold a lower bound."""
    state = space.state
    stride = _FIRST_STRIDE * max(state.lower_bound / max(state.fired, 1), state.heaviest / 10, 1e-6)
    last_table, sweep_work = 0, 0
    while state.lower_bound < _to_beat(space) and state.work <= budget and not space.stop[0]:
        before = state.work
        threshold = _next_threshold(space, stride)
        margin = threshold - simplex.certified_bound(space) + TOLERANCE * (1.0 + threshold)
        bound = layout.lay_out(space, margin)
        laid_out = state.work
        limit = min(budget, _SWEEP_PATIENCE * state.work) if outcome == PAUSED else budget
        if sweep.sweep(space, bound, threshold, limit):
            state.lower_bound = min(threshold + (1.0 - 2 * _ROUNDING) * state.unit, state.best)
            stride = _next_stride(stride, last_table, state.work - laid_out, state.work - before)
            last_table = state.work - laid_out
        else:
            stride, last_table = stride / 2, 0
        sweep_work += state.work - before
        owed = int(_RELAXATION_SHARE * sweep_work) - (state.work - sweep_work)
        if outcome == PAUSED and owed > 0 and state.lower_bound < _to_beat(space):
            outcome = _tighten(space, min(budget, state.work + owed), np.inf)


@kernel_step(inline=False)
def solve(space: Workspace, ceiling: float, budget: int) -> bool:
    """Look for the lightest error that explains ``fired`` and weighs less than the ceiling.

    True if that is settled: ``solution`` holds it, or there is none and its length is NONE.
    """
    state = space.state
    ceiling = min(ceiling, 1.01 * state.total + 1.0)
    if state.unit:
        ceiling = np.ceil(ceiling / state.unit - _ROUNDING) * state.unit
    state.best, state.lower_bound, state.solution = ceiling, 0.0, NONE
    state.work, state.rounds, state.groups = 1, 0, 1
    for index in range(state.fired):
        space.rows[space.fired[index]].parity = 1
        rows.enqueue(space, space.fired[index])
        for line in range(_LINES_AHEAD):
            prefetch(space.entries, space.rows[space.fired[index]].first + 16 * line)
    outcome = _tighten(space, min(budget, _WORK_PER_FIRED * (state.fired + 1)), _FIRST_EFFORT)
    if state.lower_bound < _to_beat(space):
        _close_gap(space, outcome, budget)
    simplex.clear(space)
    for index in range(state.fired):
        space.rows[space.fired[index]].parity = 0
    return state.lower_bound >= _to_beat(space)
