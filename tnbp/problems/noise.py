"""Noise models: each turns a code and an error rate into a decoding problem."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import stim

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.names import Code
from tnbp.codes.sectors import Sector, sector
from tnbp.problems import limits
from tnbp.problems.memory_circuit import bicycle_circuit, memory_circuit, stim_circuit
from tnbp.problems.model_writing import write_model
from tnbp.problems.problem import DecodingProblem
from tnbp.problems.split_merge import split_and_merge
from tnbp.support.checks import check_choice, check_integer, check_number

__all__ = [
    "bicycle_circuit",
    "circuit_level",
    "code_capacity",
    "memory_circuit",
    "phenomenological",
    "split_and_merge",
    "stim_circuit",
]

ERROR_KINDS = ("x", "z", "independent", "depolarizing")


def code_capacity(code: Code, rate: float, *, errors: str = "x") -> DecodingProblem:
    """Errors on the data, and one perfect measurement of the checks.

    Args:
        code: A classical or CSS code.
        rate: The probability of an error on each bit or qubit.
        errors: "x", "z", "independent" (X and Z, each at `rate`) or "depolarizing" (X, Y and Z,
            each at a third of it).

    Returns:
        The problem. Its mechanisms come in blocks of n, in the order X, Z, Y.

    Raises:
        InputError: If the rate is out of range, or the code does not detect such errors.

    >>> from tnbp import codes
    >>> code_capacity(codes.toric_code(3), 0.1, errors="depolarizing")
    DecodingProblem(detectors=18, mechanisms=54, observables=4)
    """
    return phenomenological(code, rate, rounds=0, errors=errors)


def phenomenological(
    code: Code,
    rate: float,
    *,
    rounds: int,
    measurement_rate: float | None = None,
    errors: str = "x",
) -> DecodingProblem:
    """The space-time graph of `rounds` noisy measurements of the checks, then a perfect one.

    Args:
        code: A classical or CSS code.
        rate: The probability of an error on each bit or qubit before each measurement.
        rounds: The number of noisy measurements.
        measurement_rate: The probability that a noisy outcome is wrong. By default `rate`.
        errors: The kind of errors on the data, as in `code_capacity`.

    Returns:
        The problem. A detector is a check's change from the round before, and has the coordinates
        (check, round). The data's mechanisms come first, round by round, and then those of the
        measurements.

    Raises:
        InputError: If an argument is out of range, or the problem is too large.

    >>> from tnbp import codes
    >>> phenomenological(codes.repetition_code(3), 0.1, rounds=2)
    DecodingProblem(detectors=6, mechanisms=13, observables=1)
    """
    check_choice(errors, "errors", ERROR_KINDS)
    rate = check_number(rate, "rate", minimum=0, maximum=0.75 if errors == "depolarizing" else 1)
    rounds = check_integer(rounds, "rounds")
    if measurement_rate is None:
        measurement_rate = rate
    measurement_rate = check_number(measurement_rate, "measurement_rate", minimum=0, maximum=1)
    if errors in ("x", "z"):
        return _space_time(sector(code, errors), rate, _Measurements(rounds, measurement_rate))
    both = _side_by_side(sector(code, "x"), sector(code, "z"))
    if errors == "independent":
        return _space_time(both, rate, _Measurements(rounds, measurement_rate))
    return _depolarizing(both, rate, _Measurements(rounds, measurement_rate))


def circuit_level(
    code: CssCode | LinearCode, rate: float, *, rounds: int, basis: str = "z"
) -> DecodingProblem:
    """The problem of `memory_circuit`, from stim's analysis of it.

    Args:
        code: A classical or CSS code.
        rate: The probability that each operation fails.
        rounds: How many times the checks are measured.
        basis: "z" or "x", the basis in which the data are prepared and read.

    Returns:
        The problem of the circuit's detector error model.

    Raises:
        InputError: If an argument is out of range, or the circuit is too large.
    """
    return DecodingProblem.from_circuit(memory_circuit(code, rate, rounds=rounds, basis=basis))


class _Measurements(NamedTuple):
    rounds: int
    rate: float


class _DepolarizingProblem(DecodingProblem):
    """Y errors join the X and Z graphs, so matching gets each as ``X part ^ Z part``."""

    sees_z: np.ndarray  # for each detector, and then each observable

    def _decomposed(self) -> stim.DetectorErrorModel:
        matrices = self.check_matrix, self.observables
        return write_model(*matrices, self.priors, self.detector_coordinates(), self.sees_z)


def _depolarizing(both: Sector, rate: float, measurements: _Measurements) -> DecodingProblem:
    n = both.checks.shape[1] // 2
    with_y = Sector(*(sp.hstack([part, part[:, :n] + part[:, n:]], "csr") for part in both))
    # Independent X, Y and Z at this prior compose to exactly the depolarising channel.
    prior = -math.expm1(math.log1p(-4 * rate / 3) / 2) / 2 if rate < 0.75 else 0.5
    plain = _space_time(with_y, prior, measurements)
    problem = _DepolarizingProblem.from_check_matrix(
        plain.check_matrix,
        plain.priors,
        plain.observables,
        coordinates=plain.detector_coordinates(),
    )
    checks, logicals = (part[:, n:].getnnz(axis=1) > 0 for part in both)
    problem.sees_z = np.concatenate([np.tile(checks, measurements.rounds + 1), logicals])
    return problem


def _side_by_side(x: Sector, z: Sector) -> Sector:
    return Sector(*(sp.block_diag(pair, "csr") for pair in zip(x, z, strict=True)))


def _space_time(layer: Sector, rate: float, measurements: _Measurements) -> DecodingProblem:
    checks, mechanisms = layer.checks.shape
    layers = measurements.rounds + 1
    outcomes = checks * measurements.rounds
    entries = (layer.checks.nnz + layer.logicals.nnz) * layers + 2 * outcomes
    limits.check_size(mechanisms * layers + outcomes, limits.MAX_ERRORS, "errors")
    limits.check_size(entries, limits.MAX_TARGETS, "targets")
    data = sp.kron(sp.identity(layers, np.uint8), layer.checks, "csr")
    # A wrong outcome differs from both the round before it and the round after it.
    wrong = np.arange(outcomes)
    timelike = sp.coo_matrix(
        (np.ones(2 * outcomes, np.uint8), (np.r_[wrong, wrong + checks], np.r_[wrong, wrong])),
        (checks * layers, outcomes),
    )
    observables = sp.kron(np.ones((1, layers), np.uint8), layer.logicals, "csr")
    observables.resize(layer.logicals.shape[0], mechanisms * layers + outcomes)
    priors = np.repeat([rate, measurements.rate], [mechanisms * layers, outcomes])
    times, places = np.divmod(np.arange(checks * layers), max(checks, 1))
    coordinates = np.stack([places, times], axis=1) if measurements.rounds else None
    return DecodingProblem.from_check_matrix(
        sp.hstack([data, timelike]), priors, observables, coordinates=coordinates
    )
