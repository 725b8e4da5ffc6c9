"""Explaining isolated faults at a glance, before the simplex method starts.

Where a mechanism's detectors have all fired, its weight is shared among them as their duals. If no
price then falls below zero, these duals prove the mechanism right, and it is frozen. The simplex
method thaws it if another mechanism is about to touch one of its detectors.
"""

import numpy as np

from tnbp.engine.parity.minimum.lp import rows
from tnbp.engine.parity.minimum.lp.state import CLOSED, Relaxation
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import prefetch

_ROUNDING = 1e-13


@kernel_step(inline=False)
def _choose_part(lp: Relaxation, detector: int) -> int:
    """The row's lightest part, for its size, among those whose detectors all wait for one."""
    model, row = lp.model, lp.rows[detector]
    chosen, lowest = NO_PART, np.inf
    for edge in range(row.first, row.last):
        if lp.parities[model.witnesses[edge]] != 1:
            continue
        part, waiting = model.parts[model.row_parts[edge]], True
        for entry in range(part.first, part.last):
            other = model.part_rows[entry]
            waiting &= (lp.parities[other] == 1) & (lp.holders[other] == NONE)
        if waiting and part.lightest < lowest * (part.last - part.first):
            chosen, lowest = int(model.row_parts[edge]), part.lightest / (part.last - part.first)
    return chosen


@kernel_step(inline=False)
def _charge(lp: Relaxation, number: int, sign: float) -> None:
    """Freeze an entry, or thaw it if the sign is negative. Lists unsafe parts in ``sloped``."""
    model, frozen, unsafe = lp.model, lp.frozen[number], lp.state.sloped
    prices, entries, sloped = model.prices, model.row_parts, lp.sloped
    for side in range(2):
        part, dual = model.parts[frozen.parts[side]], sign * frozen.duals[side]
        for entry in range(part.first, part.last):
            detector = model.part_rows[entry]
            row = lp.rows[detector]
            lp.state.objective += dual
            lp.basis.used.work += 3 * (row.last - row.first)
            if sign < 0:
                lp.holders[detector] = NONE
                rows.enqueue(lp, detector)
                for edge in range(row.first, row.last):
                    prices[entries[edge]].charge += dual
                continue
            lp.holders[detector] = number
            rows.touch(lp, detector)
            for edge in range(np.uint64(row.first), np.uint64(row.last)):
                price = prices[entries[edge]]
                sloped[np.uint64(unsafe)] = entries[edge]
                before, price.charge = price.charge, price.charge + dual
                unsafe += (before <= price.safe) & (before + dual > price.safe)
    lp.state.sloped = unsafe


@kernel_step(inline=False)
def thaw(lp: Relaxation, mechanism: int) -> bool:
    """Thaw one frozen mechanism that shares a detector with this one. False if there is none."""
    model = lp.model
    for side in range(2):
        part = model.parts[model.sides[mechanism, side]]
        for entry in range(part.first, part.last):
            number = lp.holders[model.part_rows[entry]]
            if number != NONE:
                _charge(lp, number, -1.0)
                lp.frozen[number].mechanism = CLOSED
                return True
    return False


@kernel_step(inline=False)
def _choose_mechanism(lp: Relaxation, number: int) -> None:
    """Complete a chosen part to the mechanism that saves most, with another such part or none."""
    model, frozen = lp.model, lp.frozen[number]
    own = frozen.parts[0]
    part, price = model.parts[own], model.prices[own]
    part.chosen, lowest, weight = 0, np.inf, 0.0
    for place in range(price.first, price.last):
        member = model.members[place]
        partner = model.parts[member.partner]
        if member.partner == NO_PART or partner.chosen:
            cost = member.weight - (partner.lightest if partner.chosen else 0.0)
            if cost < lowest:
                lowest, weight = cost, member.weight
                frozen.mechanism, frozen.parts[1] = member.mechanism, member.partner
    share = 1.0
    if frozen.parts[1] != NO_PART:
        partner = model.parts[frozen.parts[1]]
        partner.chosen = 0
        share = 0.5 + 0.5 * (part.lightest - partner.lightest) / (weight + 1.0)
        frozen.duals[1] = (1.0 - share) * weight / (partner.last - partner.first)
    frozen.duals[0] = share * weight / (part.last - part.first)


@kernel_step(inline=False)
def freeze(lp: Relaxation) -> None:
    """Freeze what can be frozen of a new shot, and queue the fired detectors that are left."""
    model, state = lp.model, lp.state
    for index in range(state.fired):  # a large model misses the cache, so let the misses overlap
        prefetch(model.witnesses, lp.rows[lp.fired[index]].first)
        prefetch(model.row_parts, lp.rows[lp.fired[index]].first)
    for index in range(state.fired):
        own = _choose_part(lp, lp.fired[index]) if lp.holders[lp.fired[index]] == NONE else NO_PART
        if own != NO_PART:
            frozen, part = lp.frozen[state.frozen], model.parts[own]
            frozen.mechanism, frozen.parts[0], frozen.parts[1] = CLOSED, own, NO_PART
            part.chosen = 1
            prefetch(model.members, model.prices[own].first)
            prefetch(model.members, model.prices[own].last - 1)
            for entry in range(part.first, part.last):
                lp.holders[model.part_rows[entry]] = state.frozen
            state.frozen += 1
    for index in range(state.fired):
        lp.holders[lp.fired[index]] = NONE
    for number in range(state.frozen):
        if model.parts[lp.frozen[number].parts[0]].chosen:
            _choose_mechanism(lp, number)
            if lp.frozen[number].mechanism != CLOSED:
                _charge(lp, number, 1.0)
    for index in range(state.sloped):
        price = model.prices[lp.sloped[index]]
        for place in range(price.first, price.last):
            member = model.members[place]
            partner = model.prices[member.partner]
            while price.charge + partner.charge > member.weight * (1 + _ROUNDING) and thaw(
                lp, member.mechanism
            ):
                pass
    state.sloped = 0
    for index in range(state.fired):
        if lp.holders[lp.fired[index]] == NONE:
            rows.enqueue(lp, lp.fired[index])
