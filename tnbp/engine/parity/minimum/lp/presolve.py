"""Fixing isolated faults before the simplex method starts.

Where a mechanism's detectors have all fired, its weight is shared among them as their duals. If no
price then falls below zero, these duals prove the mechanism right, and it is fixed. The simplex
method releases it if another mechanism is about to touch one of its detectors.
"""

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances
from tnbp.engine.parity.minimum.lp import rows
from tnbp.engine.parity.minimum.lp.state import CLOSED, Relaxation
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import prefetch


@kernel_step(inline=False)
def _choose_part(lp: Relaxation, detector: int) -> int:
    """The row's lightest part, for its size, among those whose detectors all wait for one."""
    model, row = lp.model, lp.checks.rows[detector]
    chosen, lowest = NO_PART, np.inf
    for edge in range(row.first, row.last):
        if lp.checks.parities[model.neighbours[edge]] != 1:
            continue
        part, waiting = model.parts[model.row_parts[edge]], True
        for entry in range(part.first, part.last):
            other = model.part_rows[entry]
            waiting &= (lp.checks.parities[other] == 1) & (lp.presolve.fixed_by[other] == NONE)
        if waiting and part.lightest < lowest * (part.last - part.first):
            chosen, lowest = int(model.row_parts[edge]), part.lightest / (part.last - part.first)
    return chosen


@kernel_step(inline=False)
def _charge(lp: Relaxation, number: int, sign: float) -> None:
    """Fix an entry, or release it if the sign is negative. Lists unsafe parts in ``sloped``."""
    model, fixed, unsafe = lp.model, lp.presolve.fixed[number], lp.step.state.sloped
    prices, entries, sloped = model.prices, model.row_parts, lp.step.sloped
    for side in range(2):
        part, dual = model.parts[fixed.parts[side]], sign * fixed.duals[side]
        for entry in range(part.first, part.last):
            detector = model.part_rows[entry]
            row = lp.checks.rows[detector]
            lp.step.state.objective += dual
            lp.basis.used.work += costs.CHARGED_PART * (row.last - row.first)
            if sign < 0:
                lp.presolve.fixed_by[detector] = NONE
                rows.enqueue(lp, detector)
                for edge in range(row.first, row.last):
                    prices[entries[edge]].charge += dual
                continue
            lp.presolve.fixed_by[detector] = number
            rows.touch(lp, detector)
            for edge in range(row.first, row.last):
                price = prices[entries[edge]]
                sloped[unsafe] = entries[edge]
                before, price.charge = price.charge, price.charge + dual
                unsafe += (before <= price.safe) & (before + dual > price.safe)
    lp.step.state.sloped = unsafe


@kernel_step(inline=False)
def release(lp: Relaxation, mechanism: int) -> bool:
    """Release one fixed mechanism that shares a detector with this one. False if there is none."""
    model = lp.model
    for side in range(2):
        part = model.parts[model.sides[mechanism, side]]
        for entry in range(part.first, part.last):
            number = lp.presolve.fixed_by[model.part_rows[entry]]
            if number != NONE:
                _charge(lp, number, -1.0)
                lp.presolve.fixed[number].mechanism = CLOSED
                return True
    return False


@kernel_step(inline=False)
def _choose_mechanism(lp: Relaxation, number: int) -> None:
    """Complete a chosen part to the mechanism that saves most, with another such part or none."""
    model, fixed = lp.model, lp.presolve.fixed[number]
    own = fixed.parts[0]
    part, price = model.parts[own], model.prices[own]
    part.chosen, lowest, weight = 0, np.inf, 0.0
    for place in range(price.first, price.last):
        member = model.members[place]
        partner = model.parts[member.partner]
        if member.partner == NO_PART or partner.chosen:
            cost = member.weight - (partner.lightest if partner.chosen else 0.0)
            if cost < lowest:
                lowest, weight = cost, member.weight
                fixed.mechanism, fixed.parts[1] = member.mechanism, member.partner
    share = 1.0
    if fixed.parts[1] != NO_PART:
        partner = model.parts[fixed.parts[1]]
        partner.chosen = 0
        share = 0.5 + 0.5 * (part.lightest - partner.lightest) / (weight + 1.0)
        fixed.duals[1] = (1.0 - share) * weight / (partner.last - partner.first)
    fixed.duals[0] = share * weight / (part.last - part.first)


@kernel_step(inline=False)
def fix_isolated(lp: Relaxation) -> None:
    """Fix what can be fixed of a new shot, and queue the fired detectors that are left."""
    model, state = lp.model, lp.checks.state
    for index in range(state.fired):  # a large model misses the cache, so let the misses overlap
        prefetch(model.neighbours, lp.checks.rows[lp.checks.fired[index]].first)
        prefetch(model.row_parts, lp.checks.rows[lp.checks.fired[index]].first)
    for index in range(state.fired):
        own = (
            _choose_part(lp, lp.checks.fired[index])
            if lp.presolve.fixed_by[lp.checks.fired[index]] == NONE
            else NO_PART
        )
        if own != NO_PART:
            fixed, part = lp.presolve.fixed[lp.presolve.state.fixed], model.parts[own]
            fixed.mechanism, fixed.parts[0], fixed.parts[1] = CLOSED, own, NO_PART
            part.chosen = 1
            prefetch(model.members, model.prices[own].first)
            prefetch(model.members, model.prices[own].last - 1)
            for entry in range(part.first, part.last):
                lp.presolve.fixed_by[model.part_rows[entry]] = lp.presolve.state.fixed
            lp.presolve.state.fixed += 1
    for index in range(state.fired):
        lp.presolve.fixed_by[lp.checks.fired[index]] = NONE
    for number in range(lp.presolve.state.fixed):
        if model.parts[lp.presolve.fixed[number].parts[0]].chosen:
            _choose_mechanism(lp, number)
            if lp.presolve.fixed[number].mechanism != CLOSED:
                _charge(lp, number, 1.0)
    for index in range(lp.step.state.sloped):
        price = model.prices[lp.step.sloped[index]]
        for place in range(price.first, price.last):
            member = model.members[place]
            partner = model.prices[member.partner]
            while price.charge + partner.charge > member.weight * (
                1 + tolerances.ROUNDING
            ) and release(lp, member.mechanism):
                pass
    lp.step.state.sloped = 0
    for index in range(state.fired):
        if lp.presolve.fixed_by[lp.checks.fired[index]] == NONE:
            rows.enqueue(lp, lp.checks.fired[index])
