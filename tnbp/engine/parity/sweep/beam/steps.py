"""The kernel of the pruned sweep: every step of every shot."""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.items import Items, expand, follow_guide
from tnbp.engine.parity.sweep.beam.lookahead import SHOTS, Beliefs, Messages, look_ahead
from tnbp.engine.parity.sweep.beam.masses import (
    LOG_SUM,
    ODDS,
    add,
    add_repeats,
    gather,
    total_and_least,
    unpruned_total,
    weigh_children,
)
from tnbp.engine.parity.sweep.beam.moves import (
    _UNITS_PER_BIT,
    STAY,
    Moves,
    Shot,
    finish_step,
    prepare_step,
)
from tnbp.engine.parity.sweep.beam.route import Edges, Segments
from tnbp.engine.parity.sweep.beam.states import Selection, merge, original_of, prune
from tnbp.engine.parity.sweep.beam.tape import Tape, note_parts, record, retrace
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pointers import by_reference

TIE = 1e-9  # classes this close in their logarithms are equal, and the lowest one is chosen
_ROUNDING = 1e-12
_LEAST_MASS = 1e-150  # below it, a shot is swept again in logarithms
_STEPS_PER_CHECK = 8  # of the range of the masses, once no bound is kept
_UNDERFLOW, _TAPE_FULL = -1, -2


class Batch(NamedTuple):
    """The shots, with columns in the order of the sweep. The first five may have a single row."""

    odds: np.ndarray
    weights: np.ndarray
    costs: np.ndarray
    expected: np.ndarray
    bonuses: np.ndarray  # for ``merge``
    beliefs: Beliefs
    wanted: np.ndarray  # (shots, rows) parities
    met: np.ndarray
    origins: np.ndarray  # (shots, words): the class when no column is on
    guides: np.ndarray  # (shots or 0, columns): a pattern to keep
    guided: np.ndarray  # (shots,) whether there is one


class Settings(NamedTuple):
    """What all shots share."""

    max_states: int
    margin: int  # a state this far below the best score is dropped even if there is room
    mode: int
    tune: np.ndarray


class Work(NamedTuple):
    """The memory of one thread."""

    items: Items
    selection: Selection
    masses: np.ndarray
    moves: Moves
    messages: Messages
    tape: Tape
    stats: np.ndarray


class Findings(NamedTuple):
    """For each shot, logarithms of odds: of probabilities over that of no column on."""

    keys: np.ndarray  # (shots, words): open row k of the best class is bit k
    best: np.ndarray
    second: np.ndarray
    total: np.ndarray
    dropped: np.ndarray  # a bound on the odds of the patterns that were lost
    classes: np.ndarray  # (shots, 2^open rows), or without columns
    posteriors: np.ndarray  # (shots, columns) if there is a tape


@kernel_step
def _step_end(shot: Shot, first: int, last: int, crowd: float) -> int:
    """Likely columns make short steps, since a step lists every likely subset of its columns."""
    while last > first + 1 and shot.expected[last] - shot.expected[first] > crowd:
        last -= 1
    return last


@kernel_step
def _start(work: Work, origin: np.ndarray, mode: int) -> None:
    for word in range(len(origin)):
        work.items.keys[word, 0] = origin[word]
    work.items.scores[0] = 0
    work.masses[0], work.masses[1] = (1.0, 0.0) if mode == ODDS else (0.0, -np.inf)
    for slot in range(len(work.moves.gains)):
        work.moves.gains[slot] = 0


@kernel_step
def _next_reach(settings: Settings, reach: int, states: int, fitted: int) -> int:
    """How far below the best score to look in the next step, so that few items are made in vain."""
    tune = settings.tune
    if fitted:
        return min(fitted + int(tune[4]), settings.margin)
    if states * tune[7] < settings.max_states:
        return min(reach + int(tune[6]), settings.margin + int(tune[8]))
    if reach > settings.margin:
        return max(reach - int(tune[9]), settings.margin)
    return min(reach + int(tune[5] + tune[6] * (1 - states / settings.max_states)), settings.margin)


@kernel_step(inline=False)
def _sweep(
    edges: Edges,
    segments: Segments,
    settings: Settings,
    work: Work,
    shot: Shot,
    bonuses: np.ndarray,
    guide: np.ndarray,
    mode: int,
    stop: np.ndarray,
) -> tuple[int, int, float, float]:
    """Returns the final states (or why there are none), the steps, ln(scale), and ln(odds lost)."""
    items, selection, masses, moves, tape = (
        work.items,
        work.selection,
        work.masses,
        work.moves,
        work.tape,
    )
    tune = settings.tune
    states: Any = np.int64(1)  # a literal would compile the steps below a second time
    first = segment = leader = steps = states - 1
    reach, most = settings.margin + int(tune[8]), STAY
    total, log_scale, lost = 1.0, 0.0, 0.0
    while first < len(shot.odds) and states and not stop[0]:
        last = _step_end(shot, first, min(first + most, segments.starts[segment + 1]), tune[2])
        step = prepare_step(edges, segments, shot, moves, segment, first, last)
        count, refused = expand(items, edges, moves, step, states, leader, reach, int(tune[3]))
        if count < 0:
            most = (last - first + 1) // 2
            work.stats[5] += 1
            continue
        finish_step(moves, step)
        favourite = -1
        if len(guide):
            favourite, count = follow_guide(items, edges, step, guide, leader, states, count)
        repeats, confused = merge(items, selection, step, states, count, bonuses)
        if len(guide):
            favourite = original_of(selection, repeats, favourite)
        work.stats[0] += 1
        work.stats[1] += states
        work.stats[2] += count
        work.stats[3] += repeats
        # The bound on what is lost is kept up until it passes what is kept, and so proves nothing.
        bounded = mode == ODDS and lost < total and not confused
        offered = unpruned_total(masses, items, shot, step, states) if bounded else np.inf
        weigh_children(masses, items, edges, shot, first, states, count, mode)
        if len(tape.shares):
            note_parts(tape, masses, count, mode)
        add_repeats(masses, selection, repeats, mode)
        margin = max(reach, settings.margin)
        kept, leader, fitted, dropped = prune(
            items, selection, count, settings.max_states, margin, favourite
        )
        gather(masses, selection, kept)
        if len(tape.shares) and not record(
            tape, masses, items, selection, steps, last, (states, repeats, kept), mode
        ):
            return _TAPE_FULL, 0, 0.0, 0.0
        least = 1.0
        if mode == ODDS and (bounded or steps % _STEPS_PER_CHECK == 0 or last == len(shot.odds)):
            total, least = total_and_least(masses, kept)
        if least < _LEAST_MASS:
            return _UNDERFLOW, 0, 0.0, 0.0
        for column in range(first, last if 0 < lost < np.inf else first):
            lost *= 1 + shot.odds[column]
        if refused or dropped or confused:
            lost += max(offered * (1 + _ROUNDING) - total, _ROUNDING * total)
        if kept and not 1e-20 < total < 1e20:
            for side in range(2 * kept):
                masses[side] /= total
            log_scale, lost, total = log_scale + math.log(total), lost / total, 1.0
        reach = _next_reach(settings, reach, kept, fitted)
        segment += last == segments.starts[segment + 1]
        first, states, steps, most = last, kept, steps + 1, STAY
    return states, steps, log_scale, math.log(lost) + log_scale


@kernel_step
def _precedes(keys: np.ndarray, state: int, low_word: int, best: np.ndarray) -> bool:
    for word in range(len(best) - 1, 0, -1):
        if keys[word, state] != best[word]:
            return keys[word, state] < best[word]
    return low_word < best[0]


@kernel_step(inline=False)
def _summarise(
    work: Work, states: int, log_scale: float, mode: int, found: Findings, shot: int
) -> None:
    """With every row closed, the states differ only in their classes."""
    keys, masses, classes = work.items.keys, work.masses, found.classes.shape[1]
    top, logs = -np.inf, max(mode, LOG_SUM)
    for entry in range(2 * states):
        masses[entry] = (math.log(masses[entry]) if mode == ODDS else masses[entry]) + log_scale
        found.total[shot] = add(found.total[shot], masses[entry], logs)
        top = max(top, masses[entry])
    tie = TIE if logs == LOG_SUM else 0.0
    for entry in range(2 * states):
        state, mass = entry >> 1, masses[entry]
        if mass == -np.inf:
            continue
        low_word = keys[0, state] ^ entry & 1
        if classes:
            number = low_word & classes - 1
            found.classes[shot, number] = add(found.classes[shot, number], mass, logs)
        if mass >= top - tie and (
            found.best[shot] == -np.inf or _precedes(keys, state, low_word, found.keys[shot])
        ):
            found.best[shot], mass = mass, found.best[shot]
            for word in range(len(keys)):
                found.keys[shot, word] = keys[word, state]
            found.keys[shot, 0] = low_word
        found.second[shot] = max(found.second[shot], mass)


@kernel
def sweep_batch(
    edges: Edges,
    segments: Segments,
    settings: Settings,
    batch: Batch,
    memory: Work,
    found: Findings,
    stop: np.ndarray,
) -> bool:
    """Fill ``found``, which starts at the semiring's zero. Returns False if the tape ran out."""
    route = by_reference(edges), by_reference(segments)
    items, selection, masses, moves, messages, tape, stats = memory
    work = by_reference(
        Work(
            by_reference(items),
            by_reference(selection),
            masses,
            by_reference(moves),
            messages,
            by_reference(tape),
            stats,
        )
    )
    for number in range(len(batch.wanted)):
        if stop[0]:
            break
        if number % SHOTS == 0:
            look_ahead(edges, batch.beliefs, batch.wanted, number, messages, int(settings.tune[0]))
        row, mode = min(number, len(batch.odds) - 1), settings.mode
        columns = batch.odds[row], batch.weights[row], batch.costs[row], batch.expected[row]
        shot = by_reference(
            Shot(
                *columns,
                batch.met[number],
                messages.ahead_bits,
                number % SHOTS,
                int(settings.tune[1] * _UNITS_PER_BIT * 2.0**32),
            )
        )
        guide = batch.guides[number] if batch.guided[number] else batch.met[number][:0]
        while True:
            _start(work, batch.origins[number], mode)
            states, steps, log_scale, lost = _sweep(
                route[0], route[1], settings, work, shot, batch.bonuses[row], guide, mode, stop
            )
            if states != _UNDERFLOW:
                break
            mode = LOG_SUM
        if states == _TAPE_FULL:
            return False
        found.dropped[number] = lost
        if len(tape.shares) and states:
            retrace(work.tape, masses, steps, states, mode, found.posteriors[number])
        _summarise(work, states, log_scale, mode, by_reference(found), number)
    return True
