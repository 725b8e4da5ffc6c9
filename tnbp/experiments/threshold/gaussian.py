"""The task of a classical code on the Gaussian channel, which sends a bit as +1 or -1.

A decoder sees only a syndrome and the sizes of the ratios, and neither depends on the codeword. So
sending the zero word loses no generality.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tnbp.codes.linear import LinearCode
from tnbp.decoders.base import pack_rows
from tnbp.decoders.llrs import channel_problem, flip_priors, syndromes_of
from tnbp.decoders.result import DecodingResult
from tnbp.experiments.study.batches import Batch
from tnbp.experiments.study.tasks import Sample, Score
from tnbp.experiments.threshold.fingerprint import fingerprint
from tnbp.problems.problem import DecodingProblem

_BITS_PER_SAMPLE = 2**18  # few enough to stay in cache
_LEAST_BLOCKS = 128  # enough to fill the lanes of several threads
_ROUNDING = 1e-9  # relative: sums of sizes this close may be equal


def sigma_at(ebn0: float, code: LinearCode) -> float:
    """The noise at which a bit of the message has this energy over N0 = 2σ², in decibels."""
    return math.sqrt(code.n / (2 * code.k * 10 ** (ebn0 / 10)))


def ebn0_at(sigma: float, code: LinearCode) -> float:
    """The inverse of `sigma_at`, rounded so that it gives back the number that was typed."""
    return round(10 * math.log10(code.n / (2 * code.k * sigma**2)), 8) + 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Blocks(Sample):
    """Received blocks. The observables are the bits of the message that the channel flipped."""

    ratios: np.ndarray

    def score(self, result: DecodingResult) -> Score:
        wrong_bits = result.observables != self.observables
        is_wrong = wrong_bits.any(axis=1)
        others = np.flatnonzero(is_wrong & result.feasible)
        counts = {
            "bit_errors": int(np.count_nonzero(wrong_bits)),
            "certain_failures": int(np.count_nonzero(self._beat_the_sent_word(result, others))),
        }
        return Score(is_wrong | ~result.feasible, counts=counts)

    def _beat_the_sent_word(self, result: DecodingResult, blocks: np.ndarray) -> np.ndarray:
        """Where the answer is the more likely, so that maximum likelihood fails too."""
        if not len(blocks) or result.errors is None:
            return np.zeros(0, np.bool_) if result.exact is None else result.exact[blocks]
        ratios = self.ratios[blocks]
        words = (ratios < 0) ^ (result.errors[blocks].toarray() == 1)
        return np.asarray((ratios * words).sum(axis=1) < -_ROUNDING * np.abs(ratios).sum(axis=1))


class Channel(NamedTuple):
    """The source of a task's blocks."""

    problem: DecodingProblem
    message_bits: np.ndarray
    sigma: float

    def samples(self, batch: Batch, seed: int) -> Iterator[Blocks]:
        rng = np.random.Generator(np.random.SFC64(seed))  # numpy's fastest
        n = self.problem.num_mechanisms
        step = max(_LEAST_BLOCKS, _BITS_PER_SAMPLE // n)
        for start in range(0, batch.end, step):
            noise = rng.standard_normal((min(step, batch.end - start), n))
            if len(ratios := noise[max(0, batch.start - start) :]):
                ratios *= 2 / self.sigma
                ratios += 2 / self.sigma**2
                yield self._blocks(ratios)

    def _blocks(self, ratios: np.ndarray) -> Blocks:
        flipped = ratios < 0
        return Blocks(
            syndromes=pack_rows(syndromes_of(self.problem.check_matrix, flipped)),
            observables=flipped.take(self.message_bits, axis=1),
            priors=flip_priors(ratios),
            ratios=ratios,
        )


@dataclass(frozen=True, kw_only=True)
class GaussianTask:
    """One member of a family at one noise. `rate` is σ."""

    family: str
    size: int
    code: LinearCode
    rate: float
    title: str

    first_version: ClassVar[int] = 3

    @property
    def mechanisms(self) -> int:
        return self.code.n

    @property
    def ebn0(self) -> float:
        return ebn0_at(self.rate, self.code)

    def source(self) -> Channel:
        problem = channel_problem(self.code, with_message=True)
        return Channel(problem, np.array(self.code.information_set), self.rate)

    def metadata(self, seed: int) -> dict[str, Any]:
        member = {"family": self.family, "size": self.size, "n": self.code.n, "k": self.code.k}
        return member | {"seed": seed, "noise": "gaussian", "sigma": self.rate, "ebn0": self.ebn0}

    def fingerprint(self) -> str:
        return fingerprint({"noise": "gaussian", "sigma": self.rate}, self.code)
