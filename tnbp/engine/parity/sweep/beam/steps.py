"""The kernel of the pruned sweep: every step of every shot."""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.batch import ColumnWeights, ShotParities
from tnbp.engine.parity.sweep.beam.classes import ClassTotals, summarise
from tnbp.engine.parity.sweep.beam.items import (
    Items,
    expand,
    follow_guide,
    item_capacity,
    new_items,
)
from tnbp.engine.parity.sweep.beam.lookahead import (
    SHOTS,
    LookAheadMessages,
    look_ahead,
    new_messages,
)
from tnbp.engine.parity.sweep.beam.masses import (
    LOG_SUM,
    ODDS,
    add_repeats,
    gather,
    total_and_least,
    unpruned_total,
    weigh_children,
)
from tnbp.engine.parity.sweep.beam.moves import (
    STAY,
    UNITS,
    Moves,
    ShotWeights,
    finish_step,
    new_moves,
    prepare_step,
)
from tnbp.engine.parity.sweep.beam.route import Edges, Route, Segments
from tnbp.engine.parity.sweep.beam.states import Selection, merge, new_selection, original_of, prune
from tnbp.engine.parity.sweep.beam.tape import BeamTape, new_tape, note_parts, record, retrace
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pointers import by_reference

_MOST_EXPECTED = 1.5  # columns on, in one step
_FEW = 16  # a beam is thin with under this fraction of its states
_THIN_MARGIN = 8 * UNITS  # how much further a thin beam looks, which keeps distant rivals alive
_ROUNDING = 1e-12
_LEAST_MASS = 1e-150  # below it, a shot is swept again in logarithms
_STEPS_PER_CHECK = 8  # of the range of the masses, once no bound is kept
_UNDERFLOW, _TAPE_FULL = -1, -2


class BeamSettings(NamedTuple):
    """What all shots share."""

    max_states: int
    margin: int  # a state this far below the best score is dropped even if there is room
    mode: int
    guides_lead: bool  # a guide ties for the best score, so the search stays around it


class BeamMemory(NamedTuple):
    """The memory of one thread."""

    items: Items
    selection: Selection
    masses: np.ndarray
    moves: Moves
    tape: BeamTape


class _Outcome(NamedTuple):
    states: int  # or why there are none
    steps: int
    log_scale: float  # of the masses
    lost: float  # a bound, on their scale
    rescued: bool


def margin_for(max_states: int, open_rows: int) -> int:
    """A margin that leaves easy shots cheap. More open rows spread the mass over lower scores."""
    spread = 2 * math.log2(max(open_rows / 32, 1))
    return int(UNITS * (4 + 1.4 * math.log(max_states) + spread))


def new_beam_memory(
    route: Route, settings: BeamSettings, arcs: int
) -> tuple[BeamMemory, LookAheadMessages]:
    """Memory for a call, with a tape of so many arcs."""
    words, capacity = len(route.edges.masks), item_capacity(settings.max_states)
    work = BeamMemory(
        new_items(words, capacity),
        new_selection(capacity, settings.margin + _THIN_MARGIN),
        np.zeros(2 * capacity),
        new_moves(words),
        new_tape(arcs, len(route.order), capacity),
    )
    return work, new_messages(route.edges)


@kernel_step
def _step_end(shot: ShotWeights, first: int, last: int) -> int:
    """Likely columns make short steps, since a step lists every likely subset of its columns."""
    while last > first + 1 and shot.expected[last] - shot.expected[first] > _MOST_EXPECTED:
        last -= 1
    return last


@kernel_step
def _start(work: BeamMemory, origin: np.ndarray, mode: int) -> None:
    for word in range(len(origin)):
        work.items.keys[word, 0] = origin[word]
    work.items.scores[0] = 0
    work.masses[0], work.masses[1] = (1.0, 0.0) if mode == ODDS else (0.0, -np.inf)
    for slot in range(len(work.moves.gains)):
        work.moves.gains[slot] = 0


@kernel_step
def _next_reach(settings: BeamSettings, reach: int, states: int, fitted: int) -> int:
    """How far below the best score the next step looks, so that few items are made in vain.

    It follows the range that fitted in a full beam, and otherwise drifts towards the margin.
    """
    if fitted:
        return min(fitted + UNITS // 2, settings.margin)
    if states * _FEW < settings.max_states:
        return min(reach + 2 * UNITS, settings.margin + _THIN_MARGIN)
    if reach > settings.margin:
        return max(reach - 3 * UNITS // 2, settings.margin)
    room = 1 - states / settings.max_states
    return min(reach + int(UNITS * (0.25 + 2 * room)), settings.margin)


@kernel_step(inline=False)
def _sweep(
    edges: Edges,
    segments: Segments,
    settings: BeamSettings,
    work: BeamMemory,
    shot: ShotWeights,
    guide: np.ndarray,
    mode: int,
    stop: np.ndarray,
) -> _Outcome:
    items, selection, masses, tape = work.items, work.selection, work.masses, work.tape
    states: Any = np.int64(1)  # a literal would compile the steps below a second time
    first = segment = leader = steps = states - 1
    favourite = states - 1 - (len(guide) == 0)  # the guide's state, or -1
    reach, most, columns = settings.margin + _THIN_MARGIN, STAY, len(shot.odds)
    total, log_scale, lost, rescued = 1.0, 0.0, 0.0, False
    while first < columns and states and not stop[0]:
        last = _step_end(shot, first, min(first + most, segments.starts[segment + 1]))
        step = prepare_step(edges, segments, shot, work.moves, segment, first, last)
        listed, refused = expand(items, edges, work.moves, step, states, leader, reach)
        if listed < 0:
            most = (last - first + 1) // 2
            continue
        finish_step(work.moves, step)
        count = listed
        if favourite >= 0:
            favourite, count = follow_guide(
                items, edges, work.moves, step, guide, favourite, states, count
            )
        repeats, confused = merge(items, selection, step, states, count, shot.bonuses)
        if favourite >= 0:
            favourite = original_of(selection, repeats, favourite)

        # The bound on what is lost is kept up until it passes what is kept, and so proves nothing.
        bounded = mode == ODDS and lost < total and not confused
        offered = unpruned_total(masses, items, shot, step, states) if bounded else np.inf
        weigh_children(masses, items, edges, shot, first, states, count, mode)
        if len(tape.shares):
            note_parts(tape, masses, count, mode)
        add_repeats(masses, selection, repeats, mode)
        margin = max(reach, settings.margin)
        kept = prune(
            items, selection, count, settings.max_states, margin, favourite, settings.guides_lead
        )
        gather(masses, selection, kept.states)
        counts = states, repeats, kept.states
        if len(tape.shares) and not record(
            tape, masses, items, selection, steps, last, counts, mode
        ):
            return _Outcome(_TAPE_FULL, steps, log_scale, lost, rescued)
        states, leader, favourite = kept.states, kept.leader, kept.favourite
        rescued |= kept.rescued | (count > listed)

        if mode == ODDS and (bounded or steps % _STEPS_PER_CHECK == 0 or last == columns):
            total, least = total_and_least(masses, states)
            if least < _LEAST_MASS:
                return _Outcome(_UNDERFLOW, steps, log_scale, lost, rescued)
        for column in range(first, last if 0 < lost < np.inf else first):
            lost *= 1 + shot.odds[column]  # the most that it could have grown
        if refused or kept.dropped or confused:
            lost += max(offered * (1 + _ROUNDING) - total, _ROUNDING * total)
        if states and not 1e-20 < total < 1e20:
            for side in range(2 * states):
                masses[side] /= total
            log_scale, lost, total = log_scale + math.log(total), lost / total, 1.0
        reach = _next_reach(settings, reach, states, kept.fitted)
        segment += last == segments.starts[segment + 1]
        first, steps, most = last, steps + 1, STAY
    return _Outcome(states, steps, log_scale, lost, rescued)


@kernel
def sweep_batch(
    edges: Edges,
    segments: Segments,
    settings: BeamSettings,
    column_weights: ColumnWeights,
    shots: ShotParities,
    memory: BeamMemory,
    messages: LookAheadMessages,
    found: ClassTotals,
    stop: np.ndarray,
) -> bool:
    """Fill the new ``found``. Returns False if the tape ran out."""
    items, selection, masses, moves, tape = memory
    parts = BeamMemory(
        by_reference(items),
        by_reference(selection),
        masses,
        by_reference(moves),
        by_reference(tape),
    )
    work, own_edges, own_segments = by_reference(parts), by_reference(edges), by_reference(segments)
    for number in range(len(shots.wanted)):
        if stop[0]:
            break
        if number % SHOTS == 0:
            look_ahead(edges, column_weights.beliefs, shots.wanted, number, messages)
        row, mode = min(number, len(column_weights.odds) - 1), settings.mode
        own = (
            column_weights.odds[row],
            column_weights.weights[row],
            column_weights.costs[row],
            column_weights.expected[row],
        )
        guidance = (
            column_weights.bonuses[row],
            shots.met[number],
            messages.ahead_bits,
            number % SHOTS,
        )
        shot = by_reference(ShotWeights(*own + guidance))
        guide = shots.guides[number] if shots.guided[number] else shots.guided[:0]
        while True:
            _start(work, shots.origins[number], mode)
            outcome = _sweep(own_edges, own_segments, settings, work, shot, guide, mode, stop)
            if outcome.states != _UNDERFLOW:
                break
            mode = LOG_SUM
        states, steps, log_scale, lost, found.rescued[number] = outcome
        if states == _TAPE_FULL:
            return False
        found.dropped[number] = math.log(lost) + log_scale
        if len(tape.shares) and states:
            retrace(work.tape, masses, steps, states, mode, found.posteriors[number])
        summarise(items.keys, masses, states, log_scale, mode, by_reference(found), number)
    return True
