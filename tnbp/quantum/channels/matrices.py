"""The matrices that define a channel, checked."""

import numpy as np
from numpy.typing import ArrayLike

from tnbp.support.errors import InputError, TooCostlyError

MAX_DIMENSION = 1024
TOLERANCE = 1e-9


def check_dimension(dimension: int) -> None:
    if dimension > MAX_DIMENSION:
        raise TooCostlyError(
            f"an output of dimension {dimension} is past the limit of {MAX_DIMENSION}: "
            "compress the channels with paired_measurement(), or use density evolution"
        )


def _as_square_matrix(values: ArrayLike, name: str) -> np.ndarray:
    try:
        matrix = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a square matrix of numbers: {error}") from error
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not values of type {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    check_dimension(len(matrix))
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} has an entry that is NaN or infinite")
    return matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64)


def as_state(values: ArrayLike) -> np.ndarray:
    state = _as_square_matrix(values, "state")
    if np.abs(state - state.conj().T).max() > TOLERANCE:
        raise InputError("state is no density matrix: it is not Hermitian")
    trace = np.trace(state).real
    if abs(trace - 1) > TOLERANCE:
        raise InputError(f"state is no density matrix: its trace is {trace:.12g}, not 1")
    lowest = np.linalg.eigvalsh(state)[0]
    if lowest < -TOLERANCE:
        raise InputError(
            "state is no density matrix: it is not positive semidefinite, "
            f"having the negative eigenvalue {lowest:.3g}"
        )
    return (state + state.conj().T) / (2 * trace)


def as_symmetry(values: ArrayLike, dimension: int) -> np.ndarray:
    symmetry = _as_square_matrix(values, "symmetry")
    if len(symmetry) != dimension:
        raise InputError(f"symmetry has dimension {len(symmetry)}, but state has {dimension}")
    if np.abs(symmetry @ symmetry.conj().T - np.eye(dimension)).max() > TOLERANCE:
        raise InputError("symmetry is not unitary")
    if np.abs(symmetry - symmetry.conj().T).max() > TOLERANCE:
        raise InputError("symmetry must be its own inverse: its square is not the identity")
    return symmetry
