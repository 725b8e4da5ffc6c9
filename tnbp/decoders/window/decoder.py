"""Sliding windows around any decoder."""

from typing import Any

import numpy as np
import scipy.sparse

from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderLike, DecoderSpec
from tnbp.decoders.result import DecodingResult
from tnbp.decoders.window.cutting import Window
from tnbp.decoders.window.layout import check_sizes, find_rounds, lay_out
from tnbp.decoders.window.slide import Slide
from tnbp.decoders.window.stream import Schedule, WindowStream
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.problems.mechanisms import merge_prior_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.progress import progress


class WindowDecoder(Decoder):
    """Decode a few rounds at a time, commit the earliest of them, and slide on.

    The time is linear in the rounds. Equal windows share one inner decoder. A shot is `feasible`
    if every window is. Results have `errors`, `weights` and `converged` where the inner decoder
    gives them, and never `exact`, since no window sees the whole syndrome. It takes priors for
    each shot if the inner decoder does.

    Args:
        problem: what to decode.
        decoder: what decodes a window: a name such as "bposd:osd_order=20", a class or function
            that takes a problem, a `sinter.Decoder`, or a built decoder whose options are copied.
        window: the rounds in a window. Twice the code's distance is a good choice.
        commit: the rounds that each window commits, and slides by. By default half.
        rounds: the round of each detector. By default that is its time coordinate, which is
            usually its last. Without one, rounds are the blocks in which the model repeats. A
            warning tells of a guess that looks like a direction in space.
        threads: how many the inner decoder may use. By default all cores.

    Attributes:
        window: the rounds in a window.
        commit: the rounds that each commits.
        rounds: each detector's round, numbered from 0 with no gaps.
        decoders: the distinct inner decoders.

    Raises:
        InputError: if the rounds are unknown or do not fit the model, if `commit` is above
            `window`, or if the inner decoder refuses a window.

    >>> from tnbp import noise
    >>> circuit = noise.stim_circuit("repetition", 3, 0.01, rounds=100)
    >>> decoder = WindowDecoder(DecodingProblem.from_circuit(circuit), "matching", 6, 3)
    >>> decoder.num_windows, len(decoder.decoders)
    (33, 3)
    """

    def __init__(
        self,
        problem: DecodingProblem,
        decoder: DecoderLike = "map",
        window: int = 10,
        commit: int | None = None,
        *,
        rounds: Any = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        self.window, self.commit = check_sizes(window, commit)
        spec = DecoderSpec.of(decoder)
        self.rounds = find_rounds(problem, self.window, rounds)
        self._cut, self._of_parts = lay_out(
            problem, spec, self.rounds, self.window, self.commit, threads
        )
        self.decoders = list({id(one.decoder): one.decoder for one in self._cut.windows}.values())
        takes_priors = not self._of_parts and all(inner.takes_priors for inner in self.decoders)
        vars(self)["takes_priors"] = takes_priors  # for other decoders it is a fact of the class

    @property
    def num_windows(self) -> int:
        """The number of windows that a shot goes through."""
        return len(self._cut.windows)

    def stream(self) -> WindowStream:
        """Decode one run while its rounds arrive, with this decoder's windows.

        Returns:
            A new stream. For a run too long to unroll, make a `WindowStream` of its circuit.
        """
        schedule = Schedule.of(self._cut, self.commit, self.problem.num_observables, [])
        return WindowStream._following(schedule)

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        slide = Slide(len(packed), self.problem.num_observables)
        committed: list[scipy.sparse.csr_matrix] | None = None if self._of_parts else []
        converged: np.ndarray | None = np.ones(len(packed), np.bool_)
        detector = mechanism = 0
        with progress("Windows", self.num_windows) as advance:
            for window in self._cut.windows:
                size = window.decoder.problem.num_detectors
                bits = _unpack(packed, self._cut.detectors[detector : detector + size])
                own = self._cut.mechanisms[mechanism : mechanism + len(window.columns)]
                result = slide.decode(window, bits, _window_priors(priors, own, window.columns))
                if committed is not None:
                    chosen = _committed(window, result)
                    if chosen is None:
                        committed = None
                    else:
                        committed.append(chosen)
                if converged is None or result.converged is None:
                    converged = None
                else:
                    converged &= result.converged
                detector += window.advance
                mechanism += window.committed
                advance()
        errors = None if committed is None else self._join(committed)
        return DecodingResult(
            observables=slide.observables,
            feasible=slide.feasible,
            errors=errors,
            weights=None if errors is None else self._weigh(errors, priors),
            converged=converged,
        )

    def _join(self, committed: list[scipy.sparse.csr_matrix]) -> scipy.sparse.csr_matrix:
        """The windows' errors as one, in the problem's numbering."""
        joined = scipy.sparse.hstack(committed, "csr")
        indices = self._cut.mechanisms[joined.indices]
        errors = scipy.sparse.csr_matrix((joined.data, indices, joined.indptr), joined.shape)
        errors.sort_indices()
        return errors

    def _weigh(self, errors: scipy.sparse.csr_matrix, priors: np.ndarray | None) -> np.ndarray:
        shots = np.repeat(np.arange(errors.shape[0]), np.diff(errors.indptr))
        chosen = (
            self.problem.priors[errors.indices] if priors is None else priors[shots, errors.indices]
        )
        weights = mechanism_weights(chosen)
        return np.bincount(shots, np.where(np.isfinite(weights), weights, 0), errors.shape[0]) + 0.0


def _committed(window: Window, result: DecodingResult) -> scipy.sparse.csr_matrix | None:
    """The chosen mechanisms that a window commits. A user's decoder may have others of its own."""
    errors = result.errors
    if errors is None or errors.shape[1] != window.columns.max(initial=-1) + 1:
        return None
    return errors[:, : window.committed]


def _unpack(packed: np.ndarray, detectors: np.ndarray) -> np.ndarray:
    """Some detectors of packed shots. Only the bytes that they span are unpacked."""
    if not len(detectors):
        return np.zeros((len(packed), 0), np.uint8)
    first, last = detectors.min() // 8, detectors.max() // 8
    bits = np.unpackbits(packed[:, first : last + 1], axis=1, bitorder="little")
    return bits.take(detectors - 8 * first, axis=1)


def _window_priors(
    priors: np.ndarray | None, mechanisms: np.ndarray, columns: np.ndarray
) -> np.ndarray | None:
    """Each shot's priors for a window's decoder, whose columns merge some mechanisms."""
    if priors is None or not priors.size or not len(columns):
        return None
    rows = priors[:1] if priors.strides[0] == 0 else priors
    merged = merge_prior_rows(rows[:, mechanisms], columns)
    return np.broadcast_to(merged, (len(priors), merged.shape[1]))
