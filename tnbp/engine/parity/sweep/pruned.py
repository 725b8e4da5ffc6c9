"""The sweep on a sparse table that keeps only its most promising states."""

import math
from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.sweep.beam import Beam, branch, close_row, new_beam, prune, score_column
from tnbp.engine.parity.sweep.dense import log_add
from tnbp.engine.parity.sweep.lookahead import Messages, look_ahead, new_messages
from tnbp.engine.parity.sweep.route import Edges, Route
from tnbp.support.compiled.jit import kernel, kernel_step

_TYPICAL_WEIGHT = 6.5


class Survivors(NamedTuple):
    """The classes that a shot kept. Logarithms are of P(parities, class) over the kept patterns."""

    best_keys: np.ndarray  # (shots, words): open row k of the heaviest class is bit k
    best: np.ndarray
    second: np.ndarray
    total: np.ndarray
    dropped: np.ndarray  # no more probability than this was lost: -inf if no state was dropped
    classes: np.ndarray  # (shots, 2^open rows) on request, otherwise without columns


class _Plan(NamedTuple):
    edges: Edges
    odds: np.ndarray
    log_odds: np.ndarray
    log_scales: np.ndarray  # from a mass after t columns to the logarithm of a probability
    max_states: int
    margin: float


class _Work(NamedTuple):
    beam: Beam
    messages: Messages
    gains: np.ndarray
    terms: np.ndarray


@kernel
def _set_terms(edges: Edges, met: np.ndarray, work: _Work) -> None:
    """Restate the gains of rows to be flipped as gains of a 1 in the key, for ``score_column``."""
    previous = work.messages.behind
    previous[:] = 0.0
    for edge, row in enumerate(edges.rows):
        gain = -work.gains[edge] if met[row] else work.gains[edge]
        work.terms[edge, 0], work.terms[edge, 1] = gain - previous[row], gain
        previous[row] = gain


@kernel_step
def _sweep(plan: _Plan, work: _Work, met: np.ndarray, stop: np.ndarray) -> tuple[int, float]:
    """The number of final states, and a bound on the probability of all that was dropped."""
    edges, beam, max_states = plan.edges, work.beam, plan.max_states
    for word in range(len(beam.keys)):
        beam.keys[word, 0] = 0
    beam.masses[0] = beam.scores[0] = 0.0
    count: Any = np.int64(1)  # a literal would compile the steps below a second time
    count, bits, reach, dropped = prune(beam, count, max_states, plan.margin)
    for column in range(len(plan.log_odds)):
        if stop[0]:
            break
        log_odds, scale = plan.log_odds[column], plan.log_scales[column + 1]
        best = score_column(beam, count, edges, column, log_odds, work.terms)
        if edges.closings[column] >= 0:
            close_row(beam, count, edges, column, log_odds, met)
        else:
            count, lost = branch(beam, count, bits, edges.masks[column], log_odds, best - reach)
            dropped = log_add(dropped, lost + scale)
            if count <= 2 * max_states and 3 * count < 1 << bits:
                continue
        count, bits, reach, lost = prune(beam, count, max_states, plan.margin)
        dropped = log_add(dropped, lost + scale)
    return count, dropped


@kernel_step
def _summarise(beam: Beam, count: int, log_scale: float, found: Survivors, shot: int) -> None:
    """With every row closed, the states differ only in their classes."""
    classes = found.classes.shape[1]
    for state in range(count):
        mass = beam.masses[state] + log_scale
        found.total[shot] = log_add(found.total[shot], mass)
        found.second[shot] = max(found.second[shot], min(found.best[shot], mass))
        if mass > found.best[shot]:
            found.best[shot] = mass
            for word in range(len(beam.keys)):
                found.best_keys[shot, word] = beam.keys[word, state]
        if classes:
            found.classes[shot, beam.keys[0, state] & np.uint64(classes - 1)] = mass


@kernel
def _sweep_each(
    plan: _Plan,
    work: _Work,
    wanted: np.ndarray,
    met: np.ndarray,
    found: Survivors,
    stop: np.ndarray,
) -> None:
    for shot in range(len(wanted)):
        if stop[0]:
            return
        look_ahead(plan.edges, plan.odds, wanted[shot], work.messages, work.gains)
        _set_terms(plan.edges, met[shot], work)
        count, found.dropped[shot] = _sweep(plan, work, met[shot], stop)
        _summarise(work.beam, count, plan.log_scales[-1], found, shot)


class PrunedSweep:
    """A route with probabilities of at most 1/2, and a limit on the states."""

    def __init__(self, route: Route, probabilities: np.ndarray, max_states: int) -> None:
        self.route = route
        ordered = probabilities[route.order]
        odds = ordered / (1 - ordered)
        log_odds = np.log(odds)
        log_scales = np.append(0.0, np.cumsum(np.log1p(-ordered)))
        # A state this far below the best is dropped even if there is room, which makes easy shots
        # cheap. The look-ahead errs in proportion to the weights, so the margin grows with them.
        weight = -float(np.median(log_odds)) if len(odds) else 0.0
        margin = (4 + 2 * math.log(max_states)) * max(1.0, weight / _TYPICAL_WEIGHT)
        self._plan = _Plan(route.edges, odds, log_odds, log_scales, max_states, margin)

    def run(
        self, parities: np.ndarray, *, all_classes: bool, stop: np.ndarray
    ) -> tuple[Survivors, np.ndarray]:
        """The survivors of each shot, and whether the shot can occur."""
        edges, shots = self.route.edges, len(parities)
        wanted, met, possible = self.route.translate(parities)
        best, second, total, dropped = np.full((4, shots), -np.inf)
        keys = np.zeros((shots, edges.masks.shape[1]), np.uint64)
        classes = np.full((shots, 1 << self.route.open_rows if all_classes else 0), -np.inf)
        found = Survivors(keys, best, second, total, dropped, classes)
        beam, count = new_beam(edges, self._plan.max_states), len(edges.rows)
        work = _Work(beam, new_messages(edges), np.zeros(count), np.zeros((count, 2)))
        _sweep_each(self._plan, work, np.ascontiguousarray(wanted), met, found, stop)
        return found, possible
