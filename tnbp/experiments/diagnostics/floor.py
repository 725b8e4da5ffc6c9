"""The error floor of belief propagation, estimated from absorbing sets."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from tnbp.codes.tanner_absorbing import AbsorbingSet
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.bp_osd.options import Method
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.errors import error_matrix
from tnbp.experiments.diagnostics.report import listed
from tnbp.experiments.tables import Table
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

_MOST_PATTERNS = 200_000
_EDGE_SHOTS = 10**8  # patterns decoded by default, times the edges: a second or two
_BITS_PER_BATCH = 2**24


@dataclass(frozen=True, kw_only=True)
class ErrorFloor:
    """Plain BP's failures on the absorbing sets and their parts.

    Attributes:
        probability: that the error is exactly one of the patterns that failed. It bounds BP's
            failure rate from below, and says little once a shot holds many errors.
        patterns: how many were decoded.
        complete: False if larger or less likely ones were left out, to save time.
        failures: the patterns on which BP found no valid error or a wrong one, likeliest first.
    """

    probability: float
    patterns: int
    complete: bool
    failures: list[tuple[int, ...]]

    def __str__(self) -> str:
        columns = ["Patterns decoded", "Failures", "Their probability", "Likeliest failure"]
        decoded = f"{self.patterns:,}" + " (the likeliest)" * (not self.complete)
        likeliest = listed(self.failures[0]) if self.failures else "none"
        row = [decoded, f"{len(self.failures):,}", f"{self.probability:.2g}", likeliest]
        return Table(None, columns, [row]).text()


def error_floor(
    problem: DecodingProblem,
    sets: Iterable[AbsorbingSet],
    *,
    method: Method = "sum-product",
    max_patterns: int | None = None,
    **options: Any,
) -> ErrorFloor:
    """Decode each set and each of its parts with `BpOsdDecoder(problem, osd=None, **options)`.

    Parts count because half of a codeword or stabiliser is enough to mislead BP. An error is wrong
    if its observables are, or, in a problem with none, if it is not the pattern itself.

    Args:
        problem: The problem.
        sets: Absorbing sets of its check matrix, as from `codes.absorbing_sets`.
        method: BP's rule: "sum-product" or "min-sum".
        max_patterns: Decode only this many, the likeliest. By default a second or two's worth.
        **options: Further options of `BpOsdDecoder`.

    Returns:
        The patterns on which BP fails, and their total probability.

    Raises:
        InputError: If an option is wrong, or a set names a mechanism that the problem lacks.

    >>> ring = DecodingProblem.from_check_matrix(np.eye(4) + np.eye(4)[[1, 2, 3, 0]], priors=0.01)
    >>> floor = error_floor(ring, [AbsorbingSet((0, 1, 2, 3), 0)])
    >>> floor.failures[0], f"{floor.probability:.2e}"
    ((0, 1), '5.92e-04')
    """
    decoder = BpOsdDecoder(problem, osd=None, method=method, **options)
    if max_patterns is None:
        max_patterns = min(_MOST_PATTERNS, 1 + _EDGE_SHOTS // (1 + problem.check_matrix.nnz))
    max_patterns = check_integer(max_patterns, "max_patterns", minimum=1)
    patterns, complete = _parts(sets, max(max_patterns, _MOST_PATTERNS), problem.num_mechanisms)
    logs = _log_probabilities(patterns, problem.priors)
    order = np.argsort(-logs, kind="stable")[: np.isfinite(logs).sum()]
    complete &= len(order) <= max_patterns
    order = order[:max_patterns]
    failed = order[_fails(decoder, [patterns[place] for place in order])]
    return ErrorFloor(
        probability=float(np.exp(logs[failed]).sum()),
        patterns=len(order),
        complete=complete,
        failures=[patterns[place] for place in failed],
    )


def _parts(
    sets: Iterable[AbsorbingSet], most: int, mechanisms: int
) -> tuple[list[tuple[int, ...]], bool]:
    """The distinct non-empty subsets, smallest first, and whether `most` sufficed for all."""
    wholes = [sorted(found.bits) for found in sets]
    if any(not 0 <= bit < mechanisms for bits in wholes for bit in bits):
        raise InputError(f"an absorbing set has a bit outside the {mechanisms} mechanisms")
    parts: dict[tuple[int, ...], None] = {}
    for size in range(1, max(map(len, wholes), default=0) + 1):
        for bits in wholes:
            parts.update(dict.fromkeys(combinations(bits, size)))
            if len(parts) > most:
                return list(parts), False
    return list(parts), True


def _as_errors(patterns: list[tuple[int, ...]], mechanisms: int) -> Any:
    chosen = np.array([bit for pattern in patterns for bit in pattern], np.int64)
    return error_matrix(chosen, np.array(list(map(len, patterns)), np.int64), mechanisms)


def _log_probabilities(patterns: list[tuple[int, ...]], priors: np.ndarray) -> np.ndarray:
    errors, certain = _as_errors(patterns, len(priors)), priors == 1
    logs = np.log1p(-priors[~certain]).sum() - errors @ np.where(
        certain, 0, mechanism_weights(priors)
    )
    return np.where(errors @ certain.astype(np.int64) == certain.sum(), logs, -np.inf)


def _fails(decoder: BpOsdDecoder, patterns: list[tuple[int, ...]]) -> np.ndarray:
    problem = decoder.problem
    failed = np.zeros(len(patterns), np.bool_)
    batch = min(4096, 1 + _BITS_PER_BATCH // (1 + problem.num_detectors + problem.num_observables))
    with progress("Decoding absorbing sets", len(patterns)) as advance:
        for start in range(0, len(patterns), batch):
            errors = _as_errors(patterns[start : start + batch], problem.num_mechanisms)
            result = decoder.decode_batch((errors @ problem.check_matrix.T).toarray() & 1)
            if problem.num_observables:
                truth = (errors @ problem.observables.T).toarray() & 1
                wrong = (result.observables != truth).any(axis=1)
            else:
                wrong = (result.errors != errors).getnnz(axis=1) > 0
            failed[start : start + batch] = wrong | ~result.feasible
            advance(len(wrong))
    return failed
