"""Decoding a problem in which most detectors never fire, as when their numbers have gaps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tnbp.decoders.base import Decoder, pack_rows
from tnbp.decoders.result import DecodingResult
from tnbp.problems.problem import DecodingProblem

_MANY_IDLE = 100_000  # fewer cost a decoder too little to be worth a second problem


def build_without_idle_detectors(
    problem: DecodingProblem, build: Callable[[DecodingProblem], Decoder]
) -> Decoder:
    """`build(problem)`, or an equal decoder whose work does not grow with the idle detectors."""
    # Anything that is no problem is left for the decoder to refuse.
    if isinstance(problem, DecodingProblem) and problem.num_detectors > _MANY_IDLE:
        live = np.flatnonzero(np.diff(problem.check_matrix.indptr))
        if problem.num_detectors - len(live) > max(_MANY_IDLE, len(live)):
            return _OnLiveDetectors(problem, live, build(problem._on_detectors(live)))
    return build(problem)


class _OnLiveDetectors(Decoder):
    def __init__(self, problem: DecodingProblem, live: np.ndarray, inner: Decoder) -> None:
        super().__init__(problem, threads=inner.threads)
        self._live, self._inner = live, inner
        vars(self)["takes_priors"] = inner.takes_priors

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        bits = packed[:, self._live // 8] >> (self._live % 8).astype(np.uint8) & 1
        result = self._inner.decode_batch(pack_rows(bits), priors=priors, bit_packed=True)
        quiet = np.bitwise_count(packed).sum(axis=1, dtype=np.int64) == bits.sum(axis=1)
        flags = {name: getattr(result, name) for name in ("feasible", "exact", "converged")}
        return replace(result, **{name: on & quiet for name, on in flags.items() if on is not None})
