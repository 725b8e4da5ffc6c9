"""Seeded shots, and which of them a decoder fails, for every study.

A problem's shots come from numpy and not from stim, whose seeded shots differ between kinds of
processor. Only a circuit is sampled by stim, because its error model may be an approximation.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.executors import batch_seed

# About how many numbers one step of the sampling holds.
_ENTRIES_PER_STEP = 2**21
_BITS_PER_BLOCK = 2**23
_MAX_BITS_PER_SHOT = 30_000_000
_SHOTS_PER_BLOCK = (256, 2**13)


class Shots(NamedTuple):
    """Bit-packed syndromes, and the observables that really flipped.

    A model with no observables has its sampled errors in their place, bit-packed. Either kind is
    what `failed_shots` takes.
    """

    syndromes: np.ndarray
    observables: np.ndarray


def failed_shots(result: DecodingResult, truth: np.ndarray) -> np.ndarray:
    """Where an observable is wrong or, if there are none, the error is not the one sampled."""
    if result.observables.shape[1]:
        return np.asarray((result.observables != truth).any(axis=1))
    errors = result.errors
    if errors is None:
        raise advised(
            InputError,
            "the model has no observables, and the decoder returns no errors to score instead",
            python="give the model observables",
            flags="give the model observables, as --logicals does for a check matrix",
        )
    if -(-errors.shape[1] // 8) != truth.shape[1]:
        raise InputError("the model has no observables, and the decoder has other mechanisms")
    wrong = truth.copy()
    _toggle(wrong, *errors.nonzero())
    return np.asarray(wrong.any(axis=1))


def bits_per_shot(problem: DecodingProblem) -> int:
    """How many bits a sampled shot holds."""
    return problem.num_detectors + (problem.num_observables or problem.num_mechanisms)


def sample_shots(problem: DecodingProblem, shots: int, seed: int) -> Shots:
    """Independent shots. With the same seed, fewer shots are the first ones of more."""
    rng = np.random.default_rng(seed)
    detectors = problem.num_detectors
    live = np.flatnonzero(np.diff(problem.check_matrix.indptr))  # the detectors that can fire
    effects = sp.vstack([problem.check_matrix[live], problem.observables]).T.tocsr()
    bits_in_all = detectors + problem.num_observables
    per_shot = problem.priors.max(initial=0) * problem.num_mechanisms + bits_in_all / 8
    step = int(np.clip(_ENTRIES_PER_STEP // (per_shot + 1), 1, 250))
    syndromes, observables = [], []
    for _ in range(0, shots, step):
        # Sums of bytes wrap around at 256, which keeps their parity.
        errors = _sample_errors(problem.priors, step, rng)
        bits = (errors @ effects).toarray() & 1
        syndromes.append(_packed(bits[:, : len(live)], live, detectors))
        if problem.num_observables:
            observables.append(bits[:, len(live) :] == 1)
        else:
            observables.append(np.packbits(errors.toarray(), axis=1, bitorder="little"))
    return Shots(np.concatenate(syndromes)[:shots], np.concatenate(observables)[:shots])


def _packed(bits: np.ndarray, live: np.ndarray, detectors: int) -> np.ndarray:
    """Whole syndromes, from the bits of the live detectors."""
    if len(live) == detectors:
        return np.packbits(bits, axis=1, bitorder="little")
    packed = np.zeros((len(bits), (detectors + 7) // 8), np.uint8)
    shots, places = np.nonzero(bits)
    _toggle(packed, shots, live[places])
    return packed


def _toggle(packed: np.ndarray, rows: np.ndarray, bits: np.ndarray) -> None:
    np.bitwise_xor.at(packed, (rows, bits >> 3), (1 << (bits & 7)).astype(np.uint8))


def _sample_errors(priors: np.ndarray, shots: int, rng: np.random.Generator) -> sp.csr_matrix:
    """Draw every mechanism at the largest prior, then thin each to its own."""
    cells, largest = shots * len(priors), priors.max(initial=0)
    drawn = rng.choice(cells, rng.binomial(cells, largest), replace=False, shuffle=False)
    shot, mechanism = np.divmod(drawn, len(priors))
    kept = rng.random(len(drawn)) * largest < priors[mechanism]
    ones = np.ones(np.count_nonzero(kept), np.uint8)
    return sp.csr_matrix((ones, (shot[kept], mechanism[kept])), (shots, len(priors)))


class Sampler:
    """Shot number i of a seed, the same whichever batch asks for it: blocks have fixed seeds."""

    def __init__(self, model: stim.Circuit | DecodingProblem, seed: int) -> None:
        if isinstance(model, stim.Circuit) and not model.num_observables:
            # stim does not say which mechanisms happened.
            model = DecodingProblem.from_circuit(model, allow_gauge_detectors=True)
        elif isinstance(model, DecodingProblem) and model.num_observables:
            # The outcomes of a herald exclude each other, which mechanisms do not.
            model = model._heralded_circuit() or model
        self._model, self._seed = model, seed
        bits = model.num_detectors + model.num_observables
        if isinstance(model, stim.Circuit):
            bits += model.num_measurements + 2 * model.num_qubits
        if bits > _MAX_BITS_PER_SHOT:
            raise TooCostlyError(
                f"sampling tracks {bits:,} bits a shot for qubits, measurements and detectors, "
                f"past the limit of {_MAX_BITS_PER_SHOT:,}: number the qubits from 0 without "
                "gaps, or use fewer rounds"
            )
        self._block = int(np.clip(_BITS_PER_BLOCK >> bits.bit_length(), *_SHOTS_PER_BLOCK))

    def shots(self, wanted: range) -> Shots:
        """The shots with these numbers."""
        starts = range(wanted.start - wanted.start % self._block, wanted.stop, self._block)
        blocks = [self._sample_block(start, wanted.stop - start) for start in starts]
        parts = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return Shots(*(part[wanted.start - starts[0] : wanted.stop - starts[0]] for part in parts))

    def _sample_block(self, start: int, needed: int) -> Shots:
        seed = batch_seed(self._seed, start // self._block)
        if isinstance(self._model, DecodingProblem):
            return sample_shots(self._model, min(needed, self._block), seed)
        sampler = self._model.compile_detector_sampler(seed=seed)
        syndromes, packed = sampler.sample(self._block, separate_observables=True, bit_packed=True)
        flips = unpack_rows(packed, self._model.num_observables)
        return Shots(syndromes, flips.view(np.bool_))
