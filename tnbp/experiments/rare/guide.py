"""From a quick guide's failure rate to that of a slow decoder, at the model's own noise.

Good decoders take far longer on the shots of high noise, where annealing starts. So a guide does
the annealing, and the shots on which both fail link the two rates:

    P(slow fails) = P(guide fails) P(slow fails | guide fails) / P(guide fails | slow fails)

The last factor comes from a walk among the decoder's failures that starts where both fail. It is
right only once that walk has forgotten its start, so the first part of the walk is left out.
"""

from typing import NamedTuple

import numpy as np

from tnbp.experiments.rare.failure_cache import FailureCache
from tnbp.experiments.rare.faults import stack, trimmed
from tnbp.experiments.rare.population import MOVES, Population

_MOVES_PER_LOOK = 2 * len(MOVES)


class Overlap(NamedTuple):
    """P(guide fails | decoder fails) in the middle and in the last third of a walk."""

    earlier: float
    later: float


def shared_failures(
    guided: Population,
    cache: FailureCache,
    looks: int,
    strengths: np.ndarray,
    rng: np.random.Generator,
) -> Population | None:
    """The patterns of a guide's walk on which the cache's decoder fails too, if there are any."""
    guided.resample(len(guided.patterns), rng)
    steps = looks * _MOVES_PER_LOOK
    found, ancestors = [], []
    for step in guided.walk(np.ones(steps), np.resize(strengths, steps), rng, tune=False):
        if (step + 1) % _MOVES_PER_LOOK == 0:
            failing = cache.fails(guided.patterns)
            found.append(guided.patterns[failing])
            ancestors.append(guided.ancestors[failing])
    if not len(patterns := stack(*found)):
        return None
    share = len(patterns) / (looks * len(guided.patterns))
    shared = Population(cache, trimmed(patterns), 1.0, guided.rate * share)
    shared.ancestors = np.concatenate(ancestors)
    return shared


def equilibrate(
    shared: Population,
    guide: FailureCache,
    strengths: np.ndarray,
    rng: np.random.Generator,
    *,
    tune: bool,
) -> tuple[Overlap, list[np.ndarray]]:
    """Let the shared failures spread over all of the decoder's, and raise their rate to match.

    Returns the overlap, and the population's patterns at each time that it was measured.
    """
    steps = len(strengths)
    visited = [
        shared.patterns
        for step in shared.walk(np.ones(steps), strengths, rng, tune=tune)
        if 3 * step >= steps and step % len(MOVES) == 0
    ]
    size = len(shared.patterns)
    seen = guide.fails(stack(*visited)).reshape(len(visited), size).mean(axis=1)
    # One failure more than was seen keeps the ratio finite, and offsets the bias of a reciprocal.
    shared.masses *= (len(seen) * size + 1) / (seen.sum() * size + 1)
    return Overlap(*(float(half.mean()) for half in np.array_split(seen, 2))), visited
