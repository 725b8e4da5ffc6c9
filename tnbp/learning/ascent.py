"""Climbing the likelihood of the priors, pass by pass over the shots.

A step is that of expectation maximisation: it moves each prior toward how often its mechanism is
believed to have happened. That needs no step size and crosses orders of magnitude at once, but is
slow where mechanisms can stand in for each other. So early passes take many steps, each on a small
batch, and return their mean. The batches double from pass to pass. Once one holds all the shots,
momentum takes over the job of speeding things up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

_FIRST_BATCHES = 64
_SMALLEST_BATCH = 64
_BATCH_STEP = 0.5  # the share of a full step that a batch takes
_TRUSTED_EVENTS = 4.0  # a mechanism expected less often in a batch takes a shorter step
_LARGEST_FALL = 0.9  # of a prior in one step
_LOGITS = (-200.0, 35.0)  # past them, a gradient overflows or a prior rounds to 1


@dataclass(frozen=True)
class Objective:
    """ln P(shots) plus a Gaussian belief about each logit, of which a group of columns has one.

    Attributes:
        gradient: (priors of the columns, shots) to the gradient of ln P(shots) in those priors.
        groups: the group of each column, from 0.
        centres: the logit that each group is expected to have.
        spread: the standard deviation about it.
    """

    gradient: Callable[[np.ndarray, np.ndarray], np.ndarray]
    groups: np.ndarray
    centres: np.ndarray
    spread: float

    def priors(self, logits: np.ndarray) -> np.ndarray:
        """The prior of each column."""
        return expit(logits)[self.groups]

    def slopes(self, logits: np.ndarray, batch: np.ndarray, shots: int) -> np.ndarray:
        """The gradient in the logits for all `shots`, as a batch of them estimates it."""
        in_priors = np.bincount(self.groups, self.gradient(self.priors(logits), batch))
        belief = (self.centres - logits) / self.spread**2
        return in_priors * expit(logits) * expit(-logits) * (shots / len(batch)) + belief

    def curvatures(self, logits: np.ndarray, shots: int) -> np.ndarray:
        """The curvature if the mechanisms themselves were seen, which bounds the true one."""
        return shots * np.bincount(self.groups) * expit(logits) * expit(-logits) + self.spread**-2


class Pass(NamedTuple):
    """Where a pass ended. `gain` is in nats over all shots, and infinite if it is not known."""

    logits: np.ndarray
    gain: float


def _moved(logits: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A small `step` in the logits, taken as a straight line in the priors."""
    rise, fall = step * expit(-logits), -step * expit(logits)  # relative, of p and of 1 - p
    change = np.log1p(np.maximum(rise, -_LARGEST_FALL)) - np.log1p(np.maximum(fall, -_LARGEST_FALL))
    return np.clip(logits + change, *_LOGITS)


def ascend(objective: Objective, shots: np.ndarray, random: np.random.Generator) -> Iterator[Pass]:
    """Endless passes from the centres."""
    logits, count = np.clip(objective.centres, *_LOGITS), len(shots)
    batches = min(_FIRST_BATCHES, count // _SMALLEST_BATCH)
    while batches > 1:
        visited = []
        for batch in np.array_split(random.permutation(count), batches):
            slopes = objective.slopes(logits, shots[batch], count)
            damping = objective.curvatures(logits, count) + _TRUSTED_EVENTS * batches
            logits = _moved(logits, _BATCH_STEP * slopes / damping)
            visited.append(logits)
        on, off = expit(visited).sum(axis=0), expit(np.negative(visited)).sum(axis=0)
        yield Pass(np.log(on / off), np.inf)
        batches //= 2

    reached, streak = logits, 0
    while True:
        slopes = objective.slopes(logits, shots, count)
        previous, reached = reached, _moved(logits, slopes / objective.curvatures(logits, count))
        gain = float(slopes @ (reached - previous))
        yield Pass(reached, abs(gain))
        streak = streak + 1 if gain > 0 else 0  # Nesterov's momentum, dropped when it overshoots
        push = np.clip(streak / (streak + 3) * (reached - previous), -1, 1)
        logits = np.clip(reached + push, *_LOGITS)
