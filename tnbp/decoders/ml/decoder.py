"""Maximum-likelihood decoding: the most probable logical class."""

from functools import cached_property, partial

import numpy as np

from tnbp.decoders.base import Decoder
from tnbp.decoders.ml.choice import Auto, MlOptions, choose_method
from tnbp.decoders.ml.compressed import CompressedMethod
from tnbp.decoders.ml.exact import MAX_CLASS_BITS
from tnbp.decoders.ml.method import Method, Predictions
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.shots import distinct_rows, unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import map_over_ranges, new_stop_flag

_MAX_CLASS_ENTRIES = 1 << 28


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _checked_options(
    max_states: int | Auto | None, max_bond: int | None, map_budget: int | Auto | None
) -> MlOptions:
    if max_states is not None and not _is_auto(max_states):
        max_states = check_integer(max_states, "max_states", minimum=1)
    if max_bond is not None:
        max_bond = check_integer(max_bond, "max_bond", minimum=1)
        if isinstance(max_states, int):
            raise InputError("max_states prunes and max_bond compresses: give only one of them")
    if map_budget is None:
        return MlOptions(max_states, max_bond, None if _is_auto(max_states) else 0)
    if _is_auto(map_budget):
        return MlOptions(max_states, max_bond, None)
    return MlOptions(max_states, max_bond, check_integer(map_budget, "map_budget", maximum=10**18))


class MlDecoder(Decoder):
    """Predicts the logical class whose errors have the greatest total probability.

    By default it is exact, and refuses a problem that is too wide. `max_states="auto"` takes any
    problem: it is what the name `ml` means. Priors may be given for each shot.

    Args:
        problem: what to decode.
        max_states: None for the exact sweep. A number keeps only so many states, those that a
            look-ahead ranks highest, unless the exact sweep has no more. "auto" chooses among the
            exact sweep, the pruned sweep and compression.
        max_bond: use compressed contraction with bonds of this size, in place of a sweep. It suits
            planar codes with perfect measurements, and 8 is a good start.
        map_budget: the pruned sweep keeps the most probable error that `MapDecoder` finds within
            this budget. 0 does without, and "auto" chooses a small budget from the problem, or
            keeps `FastDecoder`'s error on a wide one. The default is "auto" if `max_states` is,
            and otherwise 0.
        class_probabilities: also give `class_log_probabilities` in each result.
        threads: how many it may use. By default all cores.

    Raises:
        InputError: for a bad option, or both a number of states and a bond.
        TooCostlyError: if the tables would not fit in memory, or `max_bond` does not suit.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.2) D0")
    >>> result = MlDecoder(DecodingProblem.from_dem(dem)).decode([1])
    >>> result.observables, result.confidence.round(4), result.exact
    (array([[False]]), array([0.6923]), array([ True]))
    """

    takes_priors = True

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        max_states: int | Auto | None = None,
        max_bond: int | None = None,
        map_budget: int | Auto | None = None,
        class_probabilities: bool = False,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        self._options = _checked_options(max_states, max_bond, map_budget)
        self.max_states, self.max_bond = self._options.max_states, self._options.max_bond
        self.class_probabilities = bool(class_probabilities)
        self._check_class_count(1)
        self._method = self._latest_method = choose_method(problem, self._options)

    @property
    def width(self) -> int | None:
        """log2 of the largest table, or None if `method` is not the exact sweep."""
        return self._latest_method.width

    @property
    def method(self) -> str:
        """The method of the latest batch, in words, such as "pruned sweep of 256 states".

        Before any batch it is the one for the problem's priors. Priors that come with the shots
        can bring back mechanisms of prior 0, which may take a wider sweep or another method.
        """
        return self._latest_method.description

    @cached_property
    def _method_for_own_priors(self) -> Method:
        """Mechanisms of prior 0 may come back, and make the exact sweep too wide."""
        try:
            return self._method.for_own_priors()
        except TooCostlyError:
            if self.max_states is None:
                raise
            return choose_method(self.problem, self._options, exact=False).for_own_priors()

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

    def _weigh(self, method: Method, packed: np.ndarray, priors: np.ndarray | None) -> Predictions:
        stop = new_stop_flag()

        def weigh_range(start: int, end: int) -> Predictions:
            syndromes = unpack_rows(packed[start:end], self.problem.num_detectors)
            own = priors if priors is None or len(priors) == 1 else priors[start:end]
            return method.weigh(syndromes, own, self.class_probabilities, stop)

        if not len(packed):
            return weigh_range(0, 0)
        threads = min(self.threads, method.most_threads)
        parts = map_over_ranges(
            weigh_range,
            len(packed),
            threads=threads,
            description="Decoding (ML)",
            smallest=min(method.shots_per_call, -(-len(packed) // threads)),
            stop=stop,
        )
        return Predictions(*map(np.concatenate, zip(*parts, strict=True)))

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        self._check_class_count(len(packed))
        priors = priors if len(packed) else None
        method = self._method if priors is None else self._method_for_own_priors
        self._latest_method = method
        shots = places = np.arange(len(packed))
        if priors is None or priors.strides[0] == 0:  # equal syndromes are decoded once
            shots, places = distinct_rows(packed)
            if priors is None:
                order = method.arrange(packed[shots])
                shots, places = shots[order], np.argsort(order)[places]
            else:
                priors = priors[:1]
        found = self._weigh(method, packed[shots], priors)
        impossible = ~found.feasible
        found.observables[impossible] = found.exact[impossible] = False
        found.confidence[impossible] = 0.0
        found.class_logs[impossible] = -np.inf
        is_compressed = isinstance(method, CompressedMethod)
        return DecodingResult(
            observables=found.observables[places],
            feasible=found.feasible[places],
            exact=found.exact[places],
            confidence=found.confidence[places],
            class_log_probabilities=found.class_logs[places] if self.class_probabilities else None,
            discarded_weight=found.discarded[places] if is_compressed else None,
        )


# What the name "ml" builds. Its options still override these.
named_ml = partial(MlDecoder, max_states="auto", map_budget="auto")
