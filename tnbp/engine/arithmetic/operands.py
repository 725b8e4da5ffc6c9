"""Checking arrays against a semiring, and choosing the arithmetic that contracts them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tnbp.engine.arithmetic.base import Arithmetic, Compiled, Elementwise, Negated, Saturating
from tnbp.engine.arithmetic.casting import is_tensor
from tnbp.engine.arithmetic.kernels.operations import MaxPlus, MaxProduct, SumProduct
from tnbp.engine.arithmetic.scaled import ScaledLog
from tnbp.engine.model.factors import refuse_sparse
from tnbp.engine.model.semirings import (
    BOOLEAN,
    COUNTED,
    LOG,
    MAX_PLUS_COUNT,
    MAX_PRODUCT,
    MIN_PLUS,
    REAL,
    Array,
    Semiring,
    check_range,
    counted,
)
from tnbp.support.errors import InputError


def as_operand(operand: Any, position: int) -> Any:
    """An array, or the tensor that was given."""
    if not isinstance(operand, np.ndarray):
        refuse_sparse(operand, f"operand {position}")
    if isinstance(operand, np.ndarray) or not is_tensor(operand):
        try:
            return np.asarray(operand)
        except (TypeError, ValueError) as error:
            raise InputError(f"operand {position} is not a rectangular array: {error}") from None
    return operand


def prepare(
    semiring: Semiring, operands: Sequence[Any], threads: int
) -> tuple[Arithmetic, list[Any]]:
    """The arithmetic for these operands, and the operands as checked elements of the semiring."""
    if not all(isinstance(operand, np.ndarray) for operand in operands):
        from tnbp.engine.arithmetic.torch_arithmetic import prepare_tensors

        return prepare_tensors(semiring, operands)
    if not semiring.is_built_in:
        elements = [_convert(array, semiring, at) for at, array in enumerate(operands)]
        return Elementwise(semiring), elements
    elements = [_check(array, semiring, at) for at, array in enumerate(operands)]
    dtypes = {array.dtype for array in elements} or {np.dtype(semiring.dtype)}
    return _built_in_arithmetic(semiring, np.result_type(*dtypes), threads), elements


def _built_in_arithmetic(semiring: Semiring, dtype: np.dtype[Any], threads: int) -> Arithmetic:
    """The fastest arithmetic for a built-in semiring on elements of this type."""
    if semiring == BOOLEAN:
        return Saturating(semiring, threads)
    floats = np.dtype(np.float32 if dtype.char in "ef" else np.float64)
    if semiring == LOG:
        return ScaledLog(threads, floats)
    if dtype.char in "OgGV":  # objects, long doubles and records
        return Elementwise(replace(semiring, dtype=dtype))
    if semiring == REAL:
        whole = np.uint64 if dtype == np.uint64 else np.int64
        wide = np.result_type(dtype, whole if dtype.kind in "biu" else np.float32)
        return Compiled(semiring, SumProduct(), wide, threads)
    if semiring == MIN_PLUS:
        return Negated(semiring, MaxPlus(), floats, threads)
    operations = MaxProduct() if semiring == MAX_PRODUCT else MaxPlus()
    return Compiled(semiring, operations, floats, threads)


def _convert(array: Array, semiring: Semiring, position: int) -> Array:
    try:
        return np.asarray(array, semiring.dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"operand {position} does not hold elements of the {semiring.name} semiring: {error}"
        ) from None


def _check(array: Array, semiring: Semiring, position: int) -> Array:
    if semiring == MAX_PLUS_COUNT and array.dtype == COUNTED:
        check_range(array["value"], semiring, position)
        return array
    if array.dtype.kind not in ("biufcO" if semiring == REAL else "biuf"):
        raise InputError(
            f"operand {position} holds {array.dtype} values, "
            f"which the {semiring.name} semiring cannot take"
        )
    check_range(array, semiring, position)
    if semiring == BOOLEAN:
        return np.asarray(array, bool)
    return counted(array) if semiring == MAX_PLUS_COUNT else array
