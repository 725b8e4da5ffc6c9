"""Cutting a problem into windows.

Detectors are ranked by round. A window holds the mechanisms whose first detector lies in it, and
commits those that start in its first rounds. Its observables are what later windows and the caller
need to know: the logical observables and the later detectors that the committed mechanisms flip.
So any decoder can serve, whether or not it returns errors.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tnbp.decoders.base import Decoder
from tnbp.engine.parity.sectors import group_equal_columns
from tnbp.problems.decomposition import Decomposition, write_decomposition
from tnbp.problems.derived import Derivation, Parent
from tnbp.problems.mechanisms import merge_priors
from tnbp.problems.problem import DecodingProblem
from tnbp.support.progress import progress

# Equal rounds get priors that differ in their last bits, by the order in which lines merged.
_PRIOR_BITS = 30


class Window(NamedTuple):
    """What equal windows share. Places count detectors from the window's first."""

    decoder: Decoder
    advance: int  # the detectors of the committed rounds
    carried: np.ndarray  # the later places that committed mechanisms flip, in rising order
    committed: int  # the mechanisms that it commits. They come first, and are never merged.
    columns: np.ndarray  # the decoder's mechanism for each of the window's


class Cut(NamedTuple):
    """A problem in windows."""

    windows: list[Window]
    detectors: np.ndarray  # by rank
    round_sizes: np.ndarray
    mechanisms: np.ndarray  # in the order in which they are committed


def cut_windows(
    parent: Parent,
    source: DecodingProblem | Decomposition,
    rounds: np.ndarray,
    window: int,
    commit: int,
    build: Callable[[DecodingProblem], Decoder],
) -> Cut:
    """The windows of a problem, or those of its decomposition's parts.

    Args:
        parent: gives the windows their coordinates, and the lines of whole mechanisms.
        source: what to cut: the parent's problem, or its decomposition.
        rounds: each detector's round, from 0 and with no gaps.
        window: the rounds in a window.
        commit: the rounds by which it slides.
        build: makes the decoder of a window's problem.
    """
    detectors, round_sizes = np.argsort(rounds, kind="stable"), np.bincount(rounds)
    bounds = np.concatenate([[0], np.cumsum(round_sizes)]).tolist()
    cutter = _Cutter(parent, source, detectors, build)
    starts = range(0, len(round_sizes) - window, commit)
    windows = []
    with progress("Cutting windows", len(starts)) as advance:
        for first in starts:
            windows.append(cutter.cut(*(bounds[first + step] for step in (0, commit, window))))
            advance()
    windows.append(cutter.cut(bounds[len(starts) * commit], bounds[-1], bounds[-1]))
    return Cut(windows, detectors, round_sizes, cutter.mechanisms)


class _Cutter:
    """A problem whose columns are sorted so that equal windows are equal slices."""

    def __init__(
        self,
        parent: Parent,
        source: DecodingProblem | Decomposition,
        detectors: np.ndarray,
        build: Callable[[DecodingProblem], Decoder],
    ) -> None:
        problem = source.graph if isinstance(source, Decomposition) else source
        checks = problem.check_matrix[detectors].tocsc().sorted_indices()
        observables = problem.observables.tocsc()
        self._words = np.random.default_rng(0).integers(0, 2**64, max(checks.shape), np.uint64)
        firsts, shapes = self._shapes(checks)
        priors = _rounded(problem.priors)
        self.mechanisms = np.lexsort((priors, *self._shapes(observables), shapes, firsts))
        self._firsts, self._priors = firsts[self.mechanisms], priors[self.mechanisms]
        self._checks = checks[:, self.mechanisms]
        self._observables = observables[:, self.mechanisms]
        self._errors = None
        if isinstance(source, Decomposition):
            self._errors = source.members.tocsr()[self.mechanisms], source.probabilities
        self._parent, self._detectors, self._build = parent, detectors, build
        self._windows: dict[bytes, Window] = {}
        self._decoders: dict[bytes, Decoder] = {}

    def cut(self, start: int, middle: int, end: int) -> Window:
        """The window on the detectors from `start` to `end`, which commits those up to `middle`."""
        first, split, last = np.searchsorted(self._firsts, [start, middle, end]).tolist()
        checks = self._checks[:, first:last]
        height = max(end, checks.indices.max(initial=0) + 1) - start
        checks = sp.csc_matrix(
            (checks.data, checks.indices - start, checks.indptr), (height, last - first)
        )
        flips, priors = self._observables[:, first:split], self._priors[first:last]
        errors = () if self._errors is None else self._errors_among(first, last)
        key = _digest(np.array([middle, end]) - start, checks, flips, priors, *errors)
        if key not in self._windows:
            places = self._detectors[start : start + height]
            self._windows[key] = self._new(
                checks, flips, priors, errors, middle - start, end - start, places, first
            )
        return self._windows[key]

    def _new(
        self,
        checks: sp.csc_matrix,
        flips: sp.csc_matrix,
        priors: np.ndarray,
        errors: tuple[sp.csc_matrix, np.ndarray] | tuple[()],
        advance: int,
        size: int,
        detectors: np.ndarray,
        first: int,
    ) -> Window:
        """`checks` has the rows of `detectors`, and the columns from rank `first` on."""
        committed = flips.shape[1]
        reached = np.unique(checks[:, :committed].indices)
        carried = reached[reached >= advance]
        # The window's end cuts mechanisms short, and those that then look alike are one.
        groups, firsts = group_equal_columns(checks[:size, committed:])
        columns = np.concatenate([np.arange(committed), committed + groups])
        kept = np.concatenate([np.arange(committed), committed + firsts])
        effects = sp.vstack([flips, checks[carried, :committed]], "csr")
        effects.resize(effects.shape[0], len(kept))
        merged = _rounded(merge_priors(priors, columns))
        problem = DecodingProblem(checks[:size, kept].tocsr(), effects, merged)
        if errors:
            errors = self._merged_errors(errors[0], errors[1], columns, len(kept))
        key = _digest(problem.check_matrix, effects, merged, *errors)
        if key not in self._decoders:
            # Windows that share a decoder have one matrix, which the first one's coordinates fit.
            if errors:
                problem._coordinates = self._parent.coordinates[detectors[:size]]
                dem = write_decomposition(Decomposition(problem, *errors))
                problem = DecodingProblem.from_dem(dem)
            else:
                problem._derivation = Derivation(
                    self._parent,
                    detectors=detectors[:size],
                    mechanisms=self.mechanisms[first : first + len(columns)],
                    columns=columns,
                    observed=committed,
                    carried=detectors[carried],
                )
            self._decoders[key] = self._build(problem)
        return Window(self._decoders[key], advance, carried, committed, columns)

    def _errors_among(self, first: int, last: int) -> tuple[sp.csc_matrix, np.ndarray]:
        """The decomposed errors, each cut down to its parts in a range."""
        assert self._errors is not None
        members, probabilities = self._errors[0][first:last], self._errors[1]
        errors, numbers = np.unique(members.indices, return_inverse=True)
        count = last - first
        members = sp.csr_matrix((members.data, numbers, members.indptr), (count, len(errors)))
        return self._merged_errors(members, probabilities[errors], np.arange(count), count)

    def _merged_errors(
        self, members: sp.spmatrix, probabilities: np.ndarray, parts: np.ndarray, count: int
    ) -> tuple[sp.csc_matrix, np.ndarray]:
        """The distinct errors once the parts are renumbered, sorted alike in every window."""
        entries = members.tocoo()
        shape = (count, len(probabilities))
        members = sp.csc_matrix((entries.data, (parts[entries.row], entries.col)), shape)
        members.data &= 1
        members.eliminate_zeros()
        groups, firsts = group_equal_columns(members)
        order = np.lexsort(self._shapes(members[:, firsts]))
        return members[:, firsts[order]], _rounded(merge_priors(probabilities, groups))[order]

    def _shapes(self, matrix: sp.csc_matrix) -> tuple[np.ndarray, np.ndarray]:
        """Each column's first row, or 0, and a hash of its rows as counted from that one."""
        sizes = np.diff(matrix.indptr)
        firsts = np.where(sizes > 0, np.append(matrix.indices, 0)[matrix.indptr[:-1]], 0)
        words = self._words.take(matrix.indices - np.repeat(firsts, sizes), mode="wrap")
        sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(words)])
        return firsts, np.diff(sums[matrix.indptr])


def _rounded(priors: np.ndarray) -> np.ndarray:
    """The priors with fewer significant bits in the smaller of p and 1 - p."""
    mantissas, exponents = np.frexp(np.minimum(priors, 1 - priors))
    unlikely = np.ldexp(np.rint(np.ldexp(mantissas, _PRIOR_BITS)), exponents - _PRIOR_BITS)
    return np.where(priors > 0.5, 1 - unlikely, unlikely)


def _digest(*values: np.ndarray | sp.spmatrix) -> bytes:
    digest = hashlib.sha256()
    for value in values:
        digest.update(repr(value.shape).encode())
        for array in [value] if isinstance(value, np.ndarray) else [value.indptr, value.indices]:
            digest.update(array.tobytes())
    return digest.digest()
