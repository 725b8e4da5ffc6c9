"""The dual simplex method, over cuts that are found as they become violated."""

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.lp import basis, cross_sector, cuts, pivot, price_bounds, rows
from tnbp.engine.parity.minimum.lp.basis import CUTS, MECHANISMS
from tnbp.engine.parity.minimum.lp.pivot import PAUSED, PIVOTED, SOLVED
from tnbp.engine.parity.minimum.lp.state import BOUND, CLOSED, Relaxation
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def _steepest_negative(lp: Relaxation) -> tuple[int, float]:
    """The negative basic along whose ray the bound rises most steeply, and that steepness."""
    state = lp.primal.state
    worst, kept, top = NONE, 0, 0.0
    for index in range(state.negatives):
        number = int(lp.primal.negatives[index])
        basic = lp.primal.basics[number]
        if basic.value >= -tuning.NEGATIVE_SHARE * lp.step.state.least_violation:
            basic.is_listed = 0
            continue
        lp.primal.negatives[kept] = number
        kept += 1
        if basic.norm == 0.0:
            basic.norm = basis.squared_norm(lp.basis, number) + 1e-9
        if basic.value * basic.value > top * basic.norm:
            worst, top = number, basic.value * basic.value / basic.norm
    state.negatives = kept
    return worst, top


@kernel_step(inline=False)
def _steepest_row(lp: Relaxation, top: float, tries: int) -> int:
    """The steepest of the next few violated rows, if any is steeper than ``top``."""
    state, base = lp.checks.state, lp.basis
    worst, end = NONE, state.queue_tail
    while tries and state.queue_head != end:
        row = rows.dequeue(lp)
        violation = rows.row_violation(lp, row)
        if violation <= lp.step.state.least_violation:
            continue
        rows.enqueue(lp, row)
        tries -= 1
        if tries == 0 and top == 0.0:
            return row
        norm = 1.0
        pivot.aim_at_cut(lp)
        for index in range(base.ray_sizes[CUTS]):
            rate = base.lines[CUTS, base.rays[CUTS, index]].rate
            norm += rate * rate
        basis.trim_ray(base, CUTS, np.inf)
        if violation * violation > top * norm:
            worst, top = row, violation * violation / norm
    return worst


@kernel_step(inline=False)
def optimise(lp: Relaxation, cutoff: float, work_limit: int, stop: np.ndarray) -> int:
    """Pivot until no queued row is violated and no value is negative, or a limit is passed."""
    state, effort = lp.step.state, 0
    while state.objective <= cutoff and lp.basis.used.work <= work_limit and not stop[0]:
        leaving, top = _steepest_negative(lp)
        tries = int(effort >= tuning.PRICED_PIVOT) + int(leaving == NONE)
        row, cut = _steepest_row(lp, top, tries), NONE
        before = lp.basis.used.work
        if row != NONE:
            leaving, violation = NONE, rows.row_violation(lp, row)
            pivot.aim_at_cut(lp)
            cut = cuts.open_cut(lp, row)
        elif leaving != NONE:
            violation = -lp.primal.basics[leaving].value
            basis.add_line(lp.basis, MECHANISMS, leaving, 1.0)
        else:
            return SOLVED
        outcome = pivot.make_tight(lp, cut, leaving, violation)
        if outcome != PIVOTED:
            if cut != NONE:
                cuts.close_cut(lp, cut)
            return outcome
        effort = (3 * effort + lp.basis.used.work - before) // 4
        is_costly = before > tuning.CHARGE_BOUNDS_DELAY * len(lp.model.members)
        lacks_bounds = lp.model.scale.has_pairs and not lp.bounds.state.are_set
        if effort > tuning.DEAR_PIVOT and is_costly and lacks_bounds:
            price_bounds.set_all(lp)
    return PAUSED


@kernel_step(inline=False)
def refine(lp: Relaxation) -> bool:
    """Go on to smaller violations, and have all checked again. False if none are left.

    Small ones cost as many pivots as large ones and raise the bound little, so they come last.
    """
    state = lp.step.state
    if state.least_violation <= tolerances.FEASIBLE:
        return False
    is_first = state.least_violation > tuning.WORTH_CUTTING
    state.least_violation = tuning.WORTH_CUTTING if is_first else tolerances.FEASIBLE
    for number in range(lp.primal.state.basics):
        if lp.primal.basics[number].mechanism != CLOSED:
            rows.shift_value(lp, number, 0.0)
    lp.basis.used.work += costs.SHIFTED_VALUE * lp.primal.state.basics
    return True


@kernel_step(inline=False)
def _deficit(lp: Relaxation) -> float:
    """A bound on what an error can gain from the prices that rounding has left below zero."""
    model, deficit = lp.model, 0.0
    for index in range(lp.checks.state.touched):
        row = lp.checks.rows[lp.checks.touched[index]]
        for edge in range(row.first, row.last):
            price, lowest = model.prices[model.row_parts[edge]], 0.0
            if not price.sloped:
                price.sloped = 1
                for place in range(price.first, price.last):
                    member = model.members[place]
                    reduced = member.weight - price.charge - model.prices[member.partner].charge
                    lowest = min(lowest, reduced)
                deficit -= lowest  # an error has one mechanism of a group at most
    for index in range(lp.checks.state.touched):
        row = lp.checks.rows[lp.checks.touched[index]]
        for edge in range(row.first, row.last):
            model.prices[model.row_parts[edge]].sloped = 0
    return deficit


@kernel_step(inline=False)
def certified_bound(lp: Relaxation) -> float:
    """Weak duality: no error with this syndrome weighs less than this."""
    bound = -_deficit(lp) if lp.step.state.doubtful else 0.0
    for number in range(lp.dual.state.cuts):
        cut = lp.dual.cuts[number]
        bound += cut.dual * cut.bound
        if cut.dual < 0.0:  # by rounding; it can gain no more than the cut's slack
            row = lp.checks.rows[max(cut.row, 0)]
            bound += cut.dual * (row.last - row.first + 1)
    for number in range(lp.presolve.state.fixed):
        if lp.presolve.fixed[number].mechanism != CLOSED:
            bound += lp.model.weights[lp.presolve.fixed[number].mechanism]
    return bound


@kernel_step(inline=False)
def clear(lp: Relaxation) -> None:
    """Back to no syndrome, no cuts and all values zero, with an empty queue."""
    state, model = lp.checks.state, lp.model
    prices, entries = model.prices, model.row_parts
    for index in range(state.touched):
        row = lp.checks.rows[lp.checks.touched[index]]
        row.touched, row.cuts = 0, NONE
        for edge in range(row.first, row.last):
            prices[entries[edge]].charge = 0.0
    for number in range(lp.primal.state.basics):
        basic = lp.primal.basics[number]
        basic.is_listed = 0
        for side in range(2 if basic.mechanism != CLOSED else 0):
            if basic.parts[side] != NO_PART:
                part = model.parts[basic.parts[side]]
                part.value, part.basics, part.moved = 0.0, NONE, 0
                for entry in range(part.first, part.last):
                    lp.checks.rows[model.part_rows[entry]].support = 0
    for number in range(lp.dual.state.cuts):
        if lp.dual.cuts[number].row == BOUND:
            model.parts[lp.dual.links[lp.dual.cuts[number].flipped].item].bound = NONE
    for index in range(state.fired):
        lp.checks.parities[lp.checks.fired[index]] = 0
        lp.presolve.fixed_by[lp.checks.fired[index]] = NONE
    while state.queue_head != state.queue_tail:
        rows.dequeue(lp)
    if lp.primal.state.basics:
        cross_sector.clear(lp)
        basis.clear(lp.basis)
    primal, dual = lp.primal.state, lp.dual.state
    state.touched = state.fired = primal.negatives = primal.basics = dual.cuts = dual.links = 0
    state.rows = state.summands = state.plain_rows
    dual.free_cut = dual.free_link = primal.free_basic = NONE
    lp.presolve.state.fixed = lp.bounds.state.are_set = lp.step.state.doubtful = 0
    lp.step.state.objective = 0.0


@kernel_step(inline=False)
def start(lp: Relaxation) -> None:
    """Set the parities of the detectors in ``fired``, and follow any change of the model."""
    state, model = lp.checks.state, lp.model
    if state.epoch != model.scale.epoch:
        state.epoch = model.scale.epoch
        for row in range(state.plain_rows):
            lp.checks.rows[row].first = model.row_starts[row]
            lp.checks.rows[row].last = model.row_starts[row + 1]
    lp.step.state.least_violation = tuning.FIRST_VIOLATION
    state.entries = model.row_starts[state.plain_rows] + 1  # a sum's `last` is 0 until it is listed
    for index in range(state.fired):
        lp.checks.parities[lp.checks.fired[index]] = 1
