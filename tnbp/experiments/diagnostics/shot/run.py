"""Decoding one shot, and finding the best error of its true class."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.map_decoder import MapDecoder
from tnbp.decoders.registry import DecoderLike, DecoderSpec
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.experiments.diagnostics.shot.result import Candidate, Mechanism, ShotInspection
from tnbp.experiments.models import DecodedModel, Model
from tnbp.problems.gates import circuit_faults, circuit_of
from tnbp.problems.mechanisms import rows_of_columns
from tnbp.problems.problem import DecodingProblem
from tnbp.problems.rounds import detector_places, detector_rounds
from tnbp.support.checks import as_bits
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

_LARGEST_SEARCH_STEP = 1024  # shots


def inspect_shot(
    model: Model,
    syndrome: Any,
    observables: Any = None,
    decoder: DecoderLike = "map",
    *,
    threads: int | None = None,
) -> ShotInspection:
    """Show why a decoder fails on one shot: its error, beside the best one of the true class.

    Args:
        model: A stim circuit, whose gates are then named, an error model or a `DecodingProblem`.
        syndrome: A zero or a one for each detector.
        observables: The flips that really happened, one for each observable, if they are known.
        decoder: A name such as "matching", or any other form that `compare` takes.
        threads: How many the decoder may use. By default all cores.

    Returns:
        The findings, which print as tables and can be plotted.

    Raises:
        InputError: If the shot does not fit the model, or the decoder is unknown.

    >>> from tnbp import codes, noise
    >>> problem = noise.code_capacity(codes.repetition_code(3), 0.1)
    >>> shot = inspect_shot(problem, [0, 1], [1])
    >>> shot.failed, shot.chosen.mechanisms, shot.true_class.mechanisms
    (True, [2], [0, 1])
    """
    whole, spec = DecodedModel(model, False, False), DecoderSpec.of(decoder)
    built = spec.build(whole.decoded, threads=threads)
    return describe_shot(whole, built, spec.label, syndrome, observables)


def describe_shot(
    model: DecodedModel, decoder: Decoder, label: str, syndrome: Any, observables: Any
) -> ShotInspection:
    """`inspect_shot` for a built decoder. Detectors keep the numbers of the whole model."""
    whole, problem, seen = model.problem, model.decoded, model.detectors
    bits = _row(syndrome, "syndrome", whole.num_detectors, "detectors")[seen]
    truth = None
    if observables is not None:
        truth = _row(observables, "observables", whole.num_observables, "observables")
    result = decoder.decode(bits)
    predicted, feasible = result.observables[0].view(np.uint8), bool(result.feasible[0])
    failed = None
    if truth is not None and len(truth):
        failed = not feasible or bool((predicted != truth).any())
    chosen = true_class = None
    gives_errors = result.errors is not None and result.errors.shape[1] == problem.num_mechanisms
    if feasible and gives_errors and result.errors is not None:
        is_proved = result.exact is not None and bool(result.exact[0])
        chosen = _candidate(problem, result.errors[0].indices, is_proved)
    elif feasible:
        chosen = _best_of_class(problem, bits, predicted, [])
    if failed and truth is not None:
        true_class = _best_of_class(problem, bits, truth, chosen.mechanisms if chosen else [])
    used = sorted({number for one in (chosen, true_class) if one for number in one.mechanisms})
    coordinates = whole.detector_coordinates()
    places = detector_places(whole.check_matrix, coordinates, whole.observables)
    return ShotInspection(
        decoder=label,
        fired=seen[bits == 1].tolist(),
        true_flips=None if truth is None else np.flatnonzero(truth).tolist(),
        predicted_flips=np.flatnonzero(predicted).tolist() if feasible else None,
        failed=failed,
        chosen=chosen,
        decoder_gave_error=gives_errors,
        true_class=true_class,
        mechanisms=_describe_mechanisms(problem, used, seen),
        rounds=detector_rounds(whole.check_matrix, coordinates, whole.observables),
        rounds_guessed=places is coordinates,
        places=places,
    )


def first_failure(
    model: DecodedModel, decoder: Decoder, batches: Iterable[np.ndarray]
) -> tuple[int, np.ndarray | None]:
    """The place of the first row of detectors and true flips that is decoded wrongly, and that row.

    With no such row, they are the number of rows and None.
    """
    detectors, done = model.problem.num_detectors, 0
    with progress("Looking for a failure", None) as advance:
        for rows in batches:
            while len(rows):
                step = min(max(done, 1), _LARGEST_SEARCH_STEP)  # a slow decoder may fail early
                part, rows = rows[:step], rows[step:]
                packed = model.for_decoders(pack_rows(part[:, :detectors]))
                result = decoder.decode_batch(packed, bit_packed=True)
                wrong = (result.observables != part[:, detectors:]).any(axis=1) | ~result.feasible
                if wrong.any():
                    return done + int(wrong.argmax()), part[wrong.argmax()]
                done += len(part)
                advance(len(part))
    return done, None


def _row(values: Any, name: str, count: int, what: str) -> np.ndarray:
    bits = np.atleast_1d(as_bits(values, name))
    if bits.shape not in ((count,), (1, count)):
        raise InputError(f"{name} has shape {bits.shape}, but the model has {count} {what}")
    return bits.reshape(count)


def _weights(problem: DecodingProblem) -> np.ndarray:
    weights = mechanism_weights(problem.priors)
    return np.where(weights > -np.inf, weights, 0)  # a certain mechanism costs nothing


def _candidate(problem: DecodingProblem, mechanisms: np.ndarray, is_proved: bool) -> Candidate:
    return Candidate(
        mechanisms=sorted(mechanisms.tolist()),
        weight=float(_weights(problem)[mechanisms].sum()),
        proved=is_proved,
    )


def _best_of_class(
    problem: DecodingProblem, syndrome: np.ndarray, flips: np.ndarray, near: list[int]
) -> Candidate | None:
    """The lightest error found with this syndrome and these flips, as like `near` as it can be."""
    rows = scipy.sparse.vstack([problem.check_matrix, problem.observables], "csr")
    fixed = DecodingProblem(rows, problem.observables[:0], problem.priors)
    result = MapDecoder(fixed, threads=1).decode(np.concatenate([syndrome, flips]))
    if not result.feasible[0]:
        return None
    assert result.errors is not None and result.exact is not None
    error = result.errors[0].indices
    if near:
        error = _without_needless_loops(problem, error, np.array(near))
    return _candidate(problem, error, bool(result.exact[0]))


def _without_needless_loops(
    problem: DecodingProblem, error: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """`error`, changed to `other` wherever that alters neither its class nor, upwards, its weight.

    Two errors of one syndrome differ by closed loops. Those that are mere ties hide the one that
    makes the failure.
    """
    differing = np.setxor1d(error, other)
    checks = problem.check_matrix[:, differing].astype(np.int64)
    count, loops = connected_components(checks.T @ checks, directed=False)
    gains = np.where(np.isin(differing, error), 1, -1) * _weights(problem)[differing]
    for members in (loops == loop for loop in range(count)):
        flips = problem.observables[:, differing[members]].getnnz(axis=1) % 2
        is_closed = not (checks[:, members].getnnz(axis=1) % 2).any()
        if is_closed and not flips.any() and gains[members].sum() > -1e-9:
            error = np.setxor1d(error, differing[members])
    return error


def _describe_mechanisms(
    problem: DecodingProblem, numbers: list[int], detectors: np.ndarray
) -> dict[int, Mechanism]:
    has_gates = circuit_of(problem) is not None
    faults = circuit_faults(problem, numbers) if has_gates else [[] for _ in numbers]
    has_lines = problem._origin is not None and problem._derivation is None and not has_gates
    fired = rows_of_columns(problem.check_matrix[:, numbers])
    flipped = rows_of_columns(problem.observables[:, numbers])
    return {
        number: Mechanism(
            prior=float(problem.priors[number]),
            detectors=detectors[rows].tolist(),
            observables=flips,
            faults=sorted(own, key=lambda fault: -fault.probability),
            sources=problem.sources(number) if has_lines else [],
        )
        for number, rows, flips, own in zip(numbers, fired, flipped, faults, strict=True)
    }
