"""The split-and-merge model: smaller than the true one, and blind to its correlations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from tnbp.codes.binary import as_binary_matrix
from tnbp.engine.parity.sectors import group_equal_columns
from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.error_lines import split_parts
from tnbp.problems.mechanisms import Mechanisms, merge_priors, read_mechanisms
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


@dataclass(frozen=True, eq=False)
class MergedModel:
    """One mechanism for each set of detectors, which flips each observable with some probability.

    Attributes:
        problem: for any decoder. Its observables are the flips of probability above one half.
        flip_probabilities: (observables, mechanisms) CSR matrix of P(flip | mechanism).

    The chain of soft XORs exceeds one half exactly when an odd number of its terms do. So a
    decoder's `observables` on `problem` are the chain's prediction, ties at one half apart.
    """

    problem: DecodingProblem
    flip_probabilities: sp.csr_matrix

    def soft_xor(self, errors: Any) -> np.ndarray:
        """The probability that each observable flipped, given the mechanisms that happened.

        Args:
            errors: (shots, mechanisms) zeros and ones, such as a decoder's `errors`.

        Returns:
            (shots, observables) probabilities.

        Raises:
            InputError: If `errors` has the wrong width, or an entry is not a bit.
        """
        chosen = as_binary_matrix(errors, "errors")
        if chosen.shape[1] != self.problem.num_mechanisms:
            raise InputError(
                f"errors has {chosen.shape[1]} columns, but the model has "
                f"{self.problem.num_mechanisms} mechanisms"
            )
        # Under XOR the biases 1 - 2p multiply. Their signs are the problem's observables.
        log_biases = self.flip_probabilities.copy()
        with np.errstate(divide="ignore"):
            log_biases.data = np.log1p(-2 * np.minimum(log_biases.data, 1 - log_biases.data))
        doubt = np.abs(np.expm1((chosen @ log_biases.T).toarray())) / 2
        odd = (chosen @ self.problem.observables.T).toarray() % 2 == 1
        return np.where(odd, 1 - doubt, doubt)


def split_and_merge(
    source: stim.Circuit | stim.DetectorErrorModel, *, allow_gauge_detectors: bool = False
) -> MergedModel:
    """Treat the parts of `a ^ b` as independent, then merge all parts with the same detectors.

    Args:
        source: An error model, or a circuit, which stim decomposes first.
        allow_gauge_detectors: As in `DecodingProblem.from_circuit`.

    Returns:
        The smaller model. Sample shots from `source`, not from this.

    Raises:
        InputError: If `source` is of another type, or stim cannot decompose the circuit.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 ^ D1 L0\\nerror(0.2) D1")
    >>> model = split_and_merge(dem)
    >>> model.problem.priors.round(3), model.soft_xor([[0, 1]]).round(3)
    (array([0.1 , 0.26]), array([[0.308]]))
    """
    if isinstance(source, stim.Circuit):
        source = model_of_circuit(
            source, decompose=True, allow_gauge_detectors=allow_gauge_detectors
        )
    if not isinstance(source, stim.DetectorErrorModel):
        raise InputError(
            f"split_and_merge takes a stim circuit or error model, not {type(source).__name__}"
        )
    parts = read_mechanisms(split_parts(source))
    group_of, first_parts = group_equal_columns(parts.check_matrix)
    priors = merge_priors(parts.priors, group_of)
    flips = _flip_probabilities(parts, group_of, priors)
    checks = parts.check_matrix[:, first_parts]
    return MergedModel(DecodingProblem.from_check_matrix(checks, priors, flips > 0.5), flips)


def _flip_probabilities(
    parts: Mechanisms, group_of: np.ndarray, priors: np.ndarray
) -> sp.csr_matrix:
    flips = sp.lil_matrix((parts.observables.shape[0], len(priors)))
    for observable in np.flatnonzero(parts.observables.getnnz(axis=1)):
        flipping = parts.observables[observable].toarray()[0] == 1
        odd_flipping = merge_priors(parts.priors * flipping, group_of)
        odd_others = merge_priors(parts.priors * ~flipping, group_of)
        # The group fires with a flip when the flipping parts are odd and the others even.
        joint = odd_flipping * (1 - odd_others)
        groups = np.flatnonzero((joint > 0) & (priors > 0))
        flips[observable, groups] = np.minimum(joint[groups] / priors[groups], 1)
    return flips.tocsr()
