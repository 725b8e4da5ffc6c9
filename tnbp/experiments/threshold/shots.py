"""Seeded shots of a decoding problem.

They come from numpy and not from stim, whose seeded shots differ between kinds of processor.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tnbp.problems.problem import DecodingProblem

# About how many numbers one step of the sampling holds.
_ENTRIES_PER_STEP = 2**21


class Shots(NamedTuple):
    """Bit-packed syndromes, and the observables that really flipped."""

    syndromes: np.ndarray
    observables: np.ndarray


def sample_shots(problem: DecodingProblem, shots: int, seed: int) -> Shots:
    """Independent shots. With the same seed, fewer shots are the first ones of more."""
    rng = np.random.default_rng(seed)
    detectors = problem.num_detectors
    effects = sp.vstack([problem.check_matrix, problem.observables]).T.tocsr()
    per_shot = problem.priors.max(initial=0) * problem.num_mechanisms + effects.shape[1] / 8
    step = int(np.clip(_ENTRIES_PER_STEP // (per_shot + 1), 1, 250))
    syndromes, observables = [], []
    for _ in range(0, shots, step):
        # Sums of bytes wrap around at 256, which keeps their parity.
        bits = (_sample_errors(problem.priors, step, rng) @ effects).toarray() & 1
        syndromes.append(np.packbits(bits[:, :detectors], axis=1, bitorder="little"))
        observables.append(bits[:, detectors:] == 1)
    return Shots(np.concatenate(syndromes)[:shots], np.concatenate(observables)[:shots])


def _sample_errors(priors: np.ndarray, shots: int, rng: np.random.Generator) -> sp.csr_matrix:
    """Draw every mechanism at the largest prior, then thin each to its own."""
    cells, largest = shots * len(priors), priors.max(initial=0)
    drawn = rng.choice(cells, rng.binomial(cells, largest), replace=False, shuffle=False)
    shot, mechanism = np.divmod(drawn, len(priors))
    kept = rng.random(len(drawn)) * largest < priors[mechanism]
    ones = np.ones(np.count_nonzero(kept), np.uint8)
    return sp.csr_matrix((ones, (shot[kept], mechanism[kept])), (shots, len(priors)))
