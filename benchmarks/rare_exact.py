"""Problems small enough to sum over every syndrome, and their exact failure rates."""

import numpy as np
import scipy.sparse

import tnbp
from benchmarks.rare_channels import every_kind_of_noise
from tnbp import codes, noise
from tnbp.decoders.registry import make_decoder


class Tabulated(tnbp.Decoder):
    """A decoder's prediction for every syndrome, so that many seeds take little time."""

    def __init__(self, problem: tnbp.DecodingProblem, decoder: str) -> None:
        super().__init__(problem, threads=1)
        places = np.arange(problem.num_detectors)
        syndromes = (np.arange(2 ** len(places))[:, np.newaxis] >> places & 1).astype(np.uint8)
        self.table = make_decoder(decoder, problem, threads=1).decode_batch(syndromes).observables
        self._values = 2**places

    def predict(self, syndromes: np.ndarray, priors: np.ndarray | None = None) -> np.ndarray:
        return self.table[syndromes @ self._values]


def exact_rate(decoder: Tabulated, scale: float = 1) -> float:
    """The probability of each syndrome and observables, summed where the decoder is wrong."""
    problem = decoder.problem
    detectors, bits = problem.num_detectors, problem.num_detectors + problem.num_observables
    effects = scipy.sparse.vstack([problem.check_matrix, problem.observables]).toarray()
    priors = problem.priors if scale == 1 else (1 - (1 - 2 * problem.priors) ** scale) / 2
    table, outcomes = np.zeros(2**bits), np.arange(2**bits)
    table[0] = 1
    for flips, prior in zip(2 ** np.arange(bits) @ effects, priors, strict=True):
        table = (1 - prior) * table + prior * table[outcomes ^ flips]
    table[outcomes[: 2**detectors] + decoder.table @ 2 ** np.arange(detectors, bits)] = 0
    return float(table.sum())


def repetition(length: int, rate: float) -> tnbp.DecodingProblem:
    return noise.code_capacity(codes.repetition_code(length), rate)


def side_by_side(*parts: tnbp.DecodingProblem) -> tnbp.DecodingProblem:
    """Separate problems with one observable, the sum of theirs."""
    return tnbp.DecodingProblem.from_check_matrix(
        scipy.sparse.block_diag([part.check_matrix for part in parts]),
        np.concatenate([part.priors for part in parts]),
        scipy.sparse.hstack([part.observables for part in parts]),
    )


def small_problems() -> dict[str, tuple[tnbp.DecodingProblem, str]]:
    """Each with its decoder.

    In those with two ways to fail, the short code causes most failures at the model's noise, and
    under a hundredth of them at the noise where annealing starts.
    """
    circuit = noise.stim_circuit("rotated-surface", 3, 0.0002, rounds=2)
    return {
        "repetition 15, p = 0.03": (repetition(15, 0.03), "matching"),
        "toric 4, p = 0.001": (noise.code_capacity(codes.toric_code(4), 0.001), "matching"),
        "surface circuit d = 3, p = 0.0002": (tnbp.DecodingProblem.from_circuit(circuit), "bposd"),
        "uneven priors: repetition 9": (
            repetition(9, 0.1).with_priors([0.1, 1e-3, 0.05, 1e-4, 1e-3, 1e-4, 1e-3, 1e-5, 0.3]),
            "matching",
        ),
        "heralded and disjoint errors": (
            tnbp.DecodingProblem.from_circuit(every_kind_of_noise(0.003)),
            "map",
        ),
        "two ways: repetition 3 and 9": (
            side_by_side(repetition(3, 0.0002), repetition(9, 0.012)),
            "matching",
        ),
        "two ways: repetition 7 and 13": (
            side_by_side(repetition(7, 0.0006), repetition(13, 0.008)),
            "matching",
        ),
    }
