"""The kernel of the pruned sweep: every step of every shot."""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam.lookahead import SHOTS, Beliefs, Messages, look_ahead
from tnbp.engine.parity.sweep.beam.masses import (
    LOG_SUM,
    ODDS,
    Masses,
    Tape,
    add,
    carry,
    gather,
    record,
    retrace,
    unpruned_total,
)
from tnbp.engine.parity.sweep.beam.moves import STAY, UNITS, Moves, Shot, finish_step, prepare_step
from tnbp.engine.parity.sweep.beam.route import Edges
from tnbp.engine.parity.sweep.beam.states import (
    Candidates,
    Items,
    expand,
    force_arc,
    merge,
    prune,
    restore_scores,
)
from tnbp.support.compiled.jit import kernel, kernel_step

TIE = 1e-9  # classes this close in their logarithms are equal, and the lowest one is chosen
_ROUNDING = 1e-12
_LEAST_MASS = 1e-150  # below it, a shot is swept again in logarithms
_UNDERFLOW, _TAPE_FULL = -1, -2


class Batch(NamedTuple):
    """The shots, with columns in the order of the sweep. The first four may have a single row."""

    odds: np.ndarray
    weights: np.ndarray
    costs: np.ndarray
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
    side: np.ndarray  # one word: the bit of the row that is held as two masses, or none
    tune: np.ndarray


class Work(NamedTuple):
    """The memory of one thread."""

    items: Items
    candidates: Candidates
    masses: Masses
    moves: Moves
    limits: np.ndarray  # two vectors of scores, for ``expand``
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
def _step_end(edges: Edges, shot: Shot, first: int, most: int, crowd: float) -> int:
    """Likely columns make short steps, since a step lists every likely subset of its columns."""
    last, expected = first + 1, shot.odds[first]
    while last < min(first + most, len(shot.odds)) and edges.pivots[last] == edges.pivots[first]:
        expected += shot.odds[last]
        if expected > crowd:
            break
        last += 1
    return last


@kernel_step
def _start(work: Work, origin: np.ndarray, mode: int) -> None:
    for word in range(len(origin)):
        work.items.keys[0, word] = origin[word]
    work.items.scores[0] = work.candidates.kept[0] = work.candidates.scores[0] = 0
    work.masses.items[0, 0] = 1.0 if mode == ODDS else 0.0
    work.masses.items[0, 1] = 0.0 if mode == ODDS else -np.inf
    for slot in range(len(work.moves.gains)):
        work.moves.gains[slot] = 0


@kernel_step(inline=False)
def _sweep(
    edges: Edges,
    settings: Settings,
    work: Work,
    shot: Shot,
    bonuses: np.ndarray,
    guide: np.ndarray,
    mode: int,
    stop: np.ndarray,
) -> tuple[int, int, float, float]:
    """Returns the final states (or why there are none), the steps, ln(scale), and ln(odds lost)."""
    items, candidates, masses, moves = work.items, work.candidates, work.masses, work.moves
    tune = settings.tune
    states: Any = np.int64(1)  # a literal would compile the steps below a second time
    first, leader, steps, reach, most = states - 1, states - 1, states - 1, settings.margin, STAY
    total, log_scale, lost = 1.0, 0.0, 0.0
    while first < len(shot.odds) and states and not stop[0]:
        step = prepare_step(edges, shot, moves, first, _step_end(edges, shot, first, most, tune[2]))
        count, arcs, refused = expand(
            items, edges, moves, step, states, leader, reach, work.limits, int(tune[3])
        )
        if count < 0:
            restore_scores(items, candidates, states)
            most = (step.last - first + 1) // 2
            work.stats[5] += 1
            continue
        finish_step(moves, step)
        arc = 0
        if len(guide):
            count, arcs, arc = force_arc(items, edges, moves, step, guide, (states, count, arcs))
        merges = merge(items, candidates, arcs, settings.side, bonuses)
        counts = states, count, arcs, merges
        work.stats[0] += 1
        work.stats[1] += states
        work.stats[2] += count
        work.stats[3] += arcs
        work.stats[4] += merges
        carry(masses, items, candidates, shot, first, counts, settings.side, mode)
        bounded = mode == ODDS and lost < total
        offered = unpruned_total(masses, items, shot, step, states) if bounded else np.inf
        favourite = np.int64(candidates.targets[arc]) if len(guide) else 0
        states, leader, fitted = prune(items, candidates, merges, settings.max_states, favourite)
        if len(work.tape.shares) and not record(
            work.tape, masses, items, candidates, steps, step.last, counts, states, mode
        ):
            return _TAPE_FULL, 0, 0.0, 0.0
        scale = 1.0
        if mode == ODDS and not 1e-20 < total < 1e20:
            scale, log_scale = 1 / total, log_scale + math.log(total)
        total, least = gather(masses, candidates, states, scale)
        if mode == ODDS and least < _LEAST_MASS:
            return _UNDERFLOW, 0, 0.0, 0.0
        if lost and lost < np.inf:  # what was lost could have grown by every column
            for column in range(first, step.last):
                lost *= 1 + shot.odds[column]
            lost *= scale
        if refused or states < merges:
            lost += max(offered * scale * (1 + _ROUNDING) - total, _ROUNDING * total)
        if merges > settings.max_states:
            reach = min(fitted + int(tune[4]), settings.margin)
        else:
            reach = min(
                reach + int(tune[5] + tune[6] * (1 - merges / settings.max_states)), settings.margin
            )
        first, steps, most = step.last, steps + 1, STAY
    return states, steps, log_scale, math.log(lost) + log_scale


@kernel_step
def _precedes(keys: np.ndarray, state: int, low_word: Any, best: np.ndarray) -> bool:
    for word in range(len(best) - 1, 0, -1):
        if keys[state, word] != best[word]:
            return keys[state, word] < best[word]
    return low_word < best[0]


@kernel_step(inline=False)
def _summarise(
    work: Work,
    side: np.ndarray,
    states: int,
    log_scale: float,
    mode: int,
    found: Findings,
    shot: int,
) -> None:
    """With every row closed, the states differ only in their classes."""
    keys, masses, classes = work.items.keys, work.masses.items, found.classes.shape[1]
    top = -np.inf
    for entry in range(2 * states):
        mass = masses[entry >> 1, entry & 1]
        masses[entry >> 1, entry & 1] = mass = (
            math.log(mass) if mode == ODDS else mass
        ) + log_scale
        found.total[shot] = add(found.total[shot], mass, max(mode, LOG_SUM))
        top = max(top, mass)
    tie = TIE if mode <= LOG_SUM else 0.0
    for entry in range(2 * states):
        state, mass = entry >> 1, masses[entry >> 1, entry & 1]
        if mass == -np.inf:
            continue
        low_word = keys[state, 0] ^ side[0] * np.uint64(entry & 1)
        if classes:
            found.classes[shot, low_word & np.uint64(classes - 1)] = mass
        if mass >= top - tie and (
            found.best[shot] == -np.inf or _precedes(keys, state, low_word, found.keys[shot])
        ):
            found.best[shot], mass = mass, found.best[shot]
            for word in range(keys.shape[1]):
                found.keys[shot, word] = keys[state, word]
            found.keys[shot, 0] = low_word
        found.second[shot] = max(found.second[shot], mass)


@kernel
def sweep_batch(
    edges: Edges, settings: Settings, batch: Batch, work: Work, found: Findings, stop: np.ndarray
) -> bool:
    """Fill ``found``, which starts at the semiring's zero. Returns False if the tape ran out."""
    for number in range(len(batch.wanted)):
        if stop[0]:
            break
        if number % SHOTS == 0:
            look_ahead(
                edges, batch.beliefs, batch.wanted, number, work.messages, int(settings.tune[0])
            )
        row, mode = min(number, len(batch.odds) - 1), settings.mode
        odds, weights, costs = batch.odds[row], batch.weights[row], batch.costs[row]
        shot = Shot(
            odds,
            weights,
            costs,
            batch.met[number],
            work.messages.ahead,
            number % SHOTS,
            UNITS * settings.tune[1],
        )
        guide = batch.guides[number] if batch.guided[number] else batch.met[number][:0]
        while True:
            _start(work, batch.origins[number], mode)
            states, steps, log_scale, lost = _sweep(
                edges, settings, work, shot, batch.bonuses[row], guide, mode, stop
            )
            if states != _UNDERFLOW:
                break
            mode = LOG_SUM
        if states == _TAPE_FULL:
            return False
        found.dropped[number] = lost
        if len(work.tape.shares) and states:
            retrace(work.tape, work.masses, steps, states, mode, found.posteriors[number])
        _summarise(work, settings.side, states, log_scale, mode, found, number)
    return True
