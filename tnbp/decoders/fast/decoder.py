"""Nearly the accuracy of the most probable error, in a small part of its time."""

import numpy as np
import scipy.sparse

from tnbp.decoders.base import Decoder
from tnbp.decoders.fast.cascade import Cascade, Decisions
from tnbp.decoders.fast.model import SplitModel
from tnbp.decoders.fast.stages import choose_stages
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import Presumption
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer, check_number
from tnbp.support.threads import map_over_ranges, new_stop_flag

_MOST_EFFORT = 100
# A slab of shots goes through the stages together. It must be long to keep the lanes busy in the
# late stages, and its faults and its own priors take memory.
_SHORTEST_SLAB, _LONGEST_SLAB = 32, 1 << 14
_FAULTS_PER_SLAB, _PRIORS_PER_SLAB = 1 << 19, 1 << 21


class FastDecoder(Decoder):
    """Decodes in stages: mostly by belief propagation, with dearer methods for shots in doubt.

    The stages are chosen from the model. Give it the detectors of both bases. A shot's answer
    depends on the seed, and not on the batch, the threads or the width of the processor's vectors.

    Args:
        problem: what to decode. A mechanism may flip any number of detectors.
        effort: from 0 to 100. More takes longer and fails less often.
        errors: also give `errors` and `weights`: an error that explains every detector, and flips
            the predicted observables. That takes longer, and changes no prediction.
        seed: for the noise that makes runs of belief propagation differ.
        threads: how many share a batch. All cores by default.

    Attributes:
        stages: the names of the stages, in order. A result's `stage` is a position in them.

    Raises:
        InputError: if `problem` is no `DecodingProblem`, or an option is out of range.

    >>> checks, observables = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
    >>> decoder = FastDecoder(DecodingProblem.from_check_matrix(checks, 0.1, observables))
    >>> decoder.decode_batch([[1, 0], [1, 1]]).observables.tolist()
    [[True], [False]]
    """

    takes_priors = True

    def __init__(
        self,
        problem: DecodingProblem,
        effort: float = 1.0,
        errors: bool = False,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        self._effort = check_number(effort, "effort", minimum=0, maximum=_MOST_EFFORT)
        self._gives_errors, seed = bool(errors), check_integer(seed, "seed")
        self._presumption = Presumption(problem.priors[np.newaxis])
        self._model = SplitModel(problem, self._presumption.weights, seed)
        self._stages = choose_stages(self._model, self._effort)
        self.stages = tuple(stage.name for stage in self._stages)

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        shared: Presumption | None = self._presumption
        if priors is not None and len(priors):
            shared = Presumption(priors[:1]) if priors.strides[0] == 0 else None
        stop = new_stop_flag()

        def decode_slab(slab: slice) -> DecodingResult:
            own = shared or Presumption(np.asarray(priors)[slab])
            return self._decode_slab(packed[slab], own, stop)

        def decode_range(start: int, end: int) -> list[DecodingResult]:
            slabs = (slice(first, min(first + size, end)) for first in range(start, end, size))
            return [decode_slab(slab) for slab in slabs if not stop[0]]

        if not len(packed):
            return self._decode_slab(packed, self._presumption, stop)
        size = self._slab_size(shared)
        ranges = map_over_ranges(
            decode_range,
            len(packed),
            threads=self.threads,
            description="Decoding (fast)",
            smallest=min(size, max(-(-len(packed) // self.threads), _SHORTEST_SLAB)),
            stop=stop,
        )
        return _joined([result for results in ranges for result in results])

    def _slab_size(self, shared: Presumption | None) -> int:
        if shared is None:
            size = _PRIORS_PER_SLAB / (self.problem.num_mechanisms + 1)
        else:
            size = _FAULTS_PER_SLAB / (shared.probabilities.sum() * max(self._effort, 1) + 1)
        return int(np.clip(size, _SHORTEST_SLAB, _LONGEST_SLAB))

    def _decode_slab(
        self, packed: np.ndarray, presumption: Presumption, stop: np.ndarray
    ) -> DecodingResult:
        problem, weights = self.problem, presumption.weights
        if presumption.any:
            packed = packed ^ presumption.packed_parities(problem.check_matrix)
        (classes, feasible, proved, stage), errors = self._decide(packed, weights, stop)
        if presumption.any:
            classes ^= presumption.parities(problem.observables).view(np.bool_) & feasible[:, None]
        if errors is None:  # a proof about an error says nothing of its class, unless it is empty
            exact = np.asarray(~packed.any(axis=1))
            return DecodingResult(observables=classes, feasible=feasible, exact=exact, stage=stage)
        errors.sort_indices()
        entries = errors.tocoo()
        own = weights[entries.row % len(weights), entries.col]
        total = np.bincount(entries.row, own, len(packed)) + presumption.offset
        return DecodingResult(
            observables=classes,
            feasible=feasible,
            errors=presumption.restore(errors, feasible),
            weights=np.where(feasible, total, np.inf),
            exact=proved,
            stage=stage,
        )

    def _decide(
        self, packed: np.ndarray, weights: np.ndarray, stop: np.ndarray
    ) -> tuple[Decisions, scipy.sparse.csr_matrix | None]:
        separable = self._model.is_separable(weights)
        if separable.all() or not separable.any():
            cascade = Cascade(self._model, packed, weights, bool(separable[0]), stop)
            decisions = cascade.decide(self._stages)
            return decisions, cascade.errors() if self._gives_errors else None
        halves = np.flatnonzero(separable), np.flatnonzero(~separable)
        decided, errors = zip(
            *(self._decide(packed[h], weights[h], stop) for h in halves), strict=True
        )
        order = np.argsort(np.concatenate(halves))
        decisions = Decisions(*(np.concatenate(pair)[order] for pair in zip(*decided, strict=True)))
        return decisions, scipy.sparse.vstack(errors, "csr")[order] if self._gives_errors else None


def _joined(results: list[DecodingResult]) -> DecodingResult:
    """The results of consecutive slabs, as one."""
    if len(results) == 1:
        return results[0]
    names = [name for name, value in vars(results[0]).items() if value is not None]
    parts = {name: [getattr(result, name) for result in results] for name in names}
    return DecodingResult(
        **{
            name: scipy.sparse.vstack(own, "csr") if name == "errors" else np.concatenate(own)
            for name, own in parts.items()
        }
    )
