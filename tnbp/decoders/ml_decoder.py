"""Maximum-likelihood decoding: the most probable logical class."""

import contextlib

import numpy as np
import scipy.sparse

from tnbp.decoders.base import Decoder
from tnbp.decoders.ml_methods import MAX_CLASS_BITS, DenseMethod, PrunedMethod, Verdicts
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import uncertain_columns
from tnbp.engine.parity.shots import distinct_rows, unpack_rows
from tnbp.engine.parity.sweep.schedule import MAX_WIDTH
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.threads import map_over_ranges, new_stop_flag

_MAX_CLASS_ENTRIES = 1 << 28


def _choose_method(problem: DecodingProblem, max_states: int | None) -> DenseMethod | PrunedMethod:
    rows = scipy.sparse.vstack([problem.check_matrix, problem.observables], format="csr")
    columns = uncertain_columns(rows, problem.priors)
    if max_states is None:
        return DenseMethod(columns, problem.num_detectors, MAX_WIDTH)
    with contextlib.suppress(TooCostlyError):  # if every state fits, the dense sweep is faster
        width = min(max_states.bit_length() - 1, MAX_WIDTH)
        return DenseMethod(columns, problem.num_detectors, width)
    return PrunedMethod(columns, problem.num_detectors, max_states)


class MlDecoder(Decoder):
    """Predicts the logical class whose errors have the greatest total probability.

    Args:
        max_states: ``None`` for the exact sweep, which raises TooCostlyError if its table would
            not fit. A number keeps only so many states, those that a look-ahead ranks highest.
        class_probabilities: also give ``class_log_probabilities`` in each result.
        threads: ``None`` for all cores.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.2) D0")
    >>> result = MlDecoder(DecodingProblem.from_dem(dem)).decode([1])
    >>> result.observables, result.confidence.round(4), result.exact
    (array([[False]]), array([0.6923]), array([ True]))
    """

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        max_states: int | None = None,
        class_probabilities: bool = False,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        if max_states is not None:
            max_states = check_integer(max_states, "max_states", minimum=1)
        self.max_states = max_states
        self.class_probabilities = bool(class_probabilities)
        self._check_class_count(1)
        self._method = _choose_method(problem, max_states)

    @property
    def width(self) -> int | None:
        """log2 of the largest table of the exact sweep, or ``None`` if the sweep is pruned."""
        return self._method.width

    def _check_class_count(self, shots: int) -> None:
        bits = self.problem.num_observables
        if self.class_probabilities and (
            bits > MAX_CLASS_BITS or shots << bits > _MAX_CLASS_ENTRIES
        ):
            raise TooCostlyError(
                f"class_probabilities takes 2^{bits} numbers a shot, and the limits are "
                f"2^{MAX_CLASS_BITS} a shot and {_MAX_CLASS_ENTRIES:,} a batch: decode fewer shots "
                "at a time, keep fewer observables, or read confidence instead"
            )

    def _weigh(self, packed: np.ndarray) -> Verdicts:
        stop = new_stop_flag()

        def weigh_range(start: int, end: int) -> Verdicts:
            syndromes = unpack_rows(packed[start:end], self.problem.num_detectors)
            return self._method.weigh(syndromes, self.class_probabilities, stop)

        if not len(packed):
            return weigh_range(0, 0)
        threads = min(self.threads, self._method.most_threads)
        parts = map_over_ranges(
            weigh_range,
            len(packed),
            threads=threads,
            description="Decoding (ML)",
            smallest=min(self._method.shots_per_call, -(-len(packed) // threads)),
            stop=stop,
        )
        return Verdicts(*map(np.concatenate, zip(*parts, strict=True)))

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        self._check_class_count(len(packed))
        distinct, places = distinct_rows(packed)
        order = self._method.arrange(packed[distinct])
        found = self._weigh(packed[distinct[order]])
        impossible = ~found.feasible
        found.observables[impossible] = found.exact[impossible] = False
        found.confidence[impossible] = 0.0
        found.class_logs[impossible] = -np.inf
        places = np.argsort(order)[places]
        return DecodingResult(
            observables=found.observables[places],
            feasible=found.feasible[places],
            exact=found.exact[places],
            confidence=found.confidence[places],
            class_log_probabilities=found.class_logs[places] if self.class_probabilities else None,
        )
