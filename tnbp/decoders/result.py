"""What a decoder returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse


class _BuiltOnFirstUse:
    """A field that may be given as a function, since a sparse matrix costs more than one shot."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> scipy.sparse.csr_matrix | None:
        if result is None:  # the dataclass asks for the default
            return None
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value

    def __set__(
        self,
        result: Any,
        value: scipy.sparse.csr_matrix | Callable[[], scipy.sparse.csr_matrix] | None,
    ) -> None:
        vars(result)[self._name] = value


@dataclass(frozen=True, kw_only=True, eq=False)
class DecodingResult:
    """One row a shot. A field that a decoder does not compute is ``None``.

    Attributes:
        observables: (shots, observables) bool, the predicted flips.
        feasible: False where no error that explains the syndrome was found.
        errors: (shots, mechanisms) CSR matrix of the chosen mechanisms.
        weights: the sum of ln((1-p)/p) over the chosen mechanisms with 0 < p < 1.
        exact: True only where the answer is proved optimal.
        lower_bounds: no error with this syndrome is lighter. Equals ``weights`` where exact.
        gaps: how much heavier the best error of another logical class is, at least.
        gaps_exact: True where the gap is proved: attained, or no smaller than the cap.
        confidence: the posterior probability of the predicted class.
        class_log_probabilities: (shots, 2^observables) log posteriors; observable k is bit k.
        discarded_weight: the weight that compressed contraction cut from the shot's worst class.
            It is 0 if the contraction was exact but for rounding.
        converged: True where belief propagation alone explained the syndrome.
        llrs: (shots, mechanisms) posterior log-likelihood ratios of belief propagation.
        stage: which of `FastDecoder.stages` answered, as its position there.
    """

    observables: np.ndarray
    feasible: np.ndarray
    errors: _BuiltOnFirstUse = _BuiltOnFirstUse()
    weights: np.ndarray | None = None
    exact: np.ndarray | None = None
    lower_bounds: np.ndarray | None = None
    gaps: np.ndarray | None = None
    gaps_exact: np.ndarray | None = None
    confidence: np.ndarray | None = None
    class_log_probabilities: np.ndarray | None = None
    discarded_weight: np.ndarray | None = None
    converged: np.ndarray | None = None
    llrs: np.ndarray | None = None
    stage: np.ndarray | None = None
