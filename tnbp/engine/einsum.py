"""`einsum` in any semiring, and compiled plans that run it again on new values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from tnbp.engine.arithmetic.base import Arithmetic
from tnbp.engine.arithmetic.casting import cast
from tnbp.engine.arithmetic.operands import as_operand, prepare
from tnbp.engine.execution.slices import contract
from tnbp.engine.model.semirings import BOOLEAN, REAL, Semiring, as_semiring
from tnbp.engine.planning.equations import Equation, Shape, parse_arguments, resolve
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits, format_bytes
from tnbp.engine.planning.order import Pairs
from tnbp.engine.planning.paths import as_pairs
from tnbp.engine.planning.plan import Plan, make_plan
from tnbp.engine.planning.schedule import Structure
from tnbp.support.checks import check_choice, check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import resolve_threads

# A batch runs in parts of about this size, which stay in cache.
_BATCH_BYTES = 1 << 22
_LARGEST_CACHED = 1000
_MOST_AXES = 64  # numpy's own limit


def einsum(
    *arguments: Any,
    semiring: str | Semiring = "real",
    path: Any = None,
    optimize: Any = None,
    dtype: Any = None,
    out: Any = None,
    order: Literal["C", "F", "A", "K"] = "K",
    casting: str = "safe",
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Any:
    """Contract arrays as `numpy.einsum` does, with the sum and product of any semiring.

    Args:
        *arguments: An equation and its operands, or each operand followed by a list of its labels
            and then, optionally, the output's labels.
        semiring: "real" (complex too), "log", "max-plus", "min-plus", "max-product", "boolean",
            "max-plus-count", or a `Semiring`. The operands hold its elements. As in numpy, "real"
            on booleans alone is "boolean"; `dtype=int` counts instead.
        path: The order: a path from opt_einsum or numpy, a tree of ours or of cotengra, an
            optimiser that opt_einsum takes, or the name of one, such as "greedy". With None,
            True, False or "auto", our planner finds it.
        optimize: numpy's and opt_einsum's name for `path`.
        dtype: The type that the operands are cast to, and that the result has.
        out: An array or tensor of the result's shape, to write it into.
        order: "F" gives an array in Fortran order. Otherwise it is in C order.
        casting: numpy's rule for the casts to `dtype` and `out`.
        limits: Past its memory the contraction is sliced, and past its flops refused.
        executor: Where to run the slices, if there are any.

    Returns:
        An array, or a tensor if an operand is a torch tensor, or `out` if it was given.

    Raises:
        InputError: If the equation, the shapes, the values or the path do not fit.
        TooCostlyError: If the contraction is past the limits.

    >>> einsum("ab,bc->ac", [[0, 1], [2, 0]], [[5, 0], [0, 7]], semiring="max-plus")
    array([[5., 8.],
           [7., 7.]])
    """
    equation, given = parse_arguments(arguments)
    operands = [as_operand(operand, position) for position, operand in enumerate(given)]
    check_choice(order, "order", tuple("CFAK"))
    if dtype is not None:
        operands = [cast(x, dtype, casting, f"operand {at}") for at, x in enumerate(operands)]
    elif isinstance(out, np.ndarray) and out.dtype != bool and _are_boolean(operands):
        operands = [cast(x, out.dtype, casting, f"operand {at}") for at, x in enumerate(operands)]
    shapes = tuple([tuple(operand.shape) for operand in operands])
    build = _cached_plan if len(shapes) <= _LARGEST_CACHED else EinsumPlan
    pairs = as_pairs(_either(path, optimize), equation, shapes)
    plan = build(equation, shapes, pairs, check_limits(limits))
    result = plan.run(*operands, semiring=semiring, executor=executor)
    if dtype is not None:  # small types were contracted as wider ones
        rule = "unsafe" if as_semiring(semiring) is REAL else "same_kind"
        result = cast(result, dtype, rule, "the result")[()]
    if out is not None:
        return _write(result, out, casting)
    return np.asfortranarray(result) if order == "F" and isinstance(result, np.ndarray) else result


def compile_einsum(
    *arguments: Any, path: Any = None, optimize: Any = None, limits: Limits = DEFAULT_LIMITS
) -> EinsumPlan:
    """Plan an `einsum` from shapes alone.

    Args:
        *arguments: As for `einsum`, with a shape in place of each operand.
        path: The order, in any form that `einsum` takes.
        optimize: numpy's and opt_einsum's name for `path`.
        limits: Past its memory the contraction is sliced, and past its flops refused.

    Returns:
        A plan that runs on any operands of these shapes, in any semiring.

    Raises:
        InputError: If the equation, the shapes or the path do not fit.
        TooCostlyError: If the contraction is past the limits.

    >>> plan = compile_einsum("ab,bc,cd->ad", (2, 8), (8, 8), (8, 4))
    >>> plan.flops
    192
    >>> float(plan.run(np.ones((2, 8)), np.ones((8, 8)), np.ones((8, 4)))[0, 0])
    64.0
    """
    equation, given = parse_arguments(arguments)
    shapes = tuple(_as_shape(shape, position) for position, shape in enumerate(given))
    pairs = as_pairs(_either(path, optimize), equation, shapes)
    plan = EinsumPlan(equation, shapes, pairs, check_limits(limits))
    plan._for(8)
    return plan


class EinsumPlan:
    """A compiled contraction. Make one with `compile_einsum`. Printing it shows its cost.

    Args:
        equation: The parsed labels.
        shapes: Of the operands.
        pairs: The steps to follow, or None to search for some.
        limits: The memory, flops and threads to spend.
    """

    def __init__(
        self, equation: Equation, shapes: tuple[Shape, ...], pairs: Pairs | None, limits: Limits
    ) -> None:
        self._shapes, self._pairs, self._limits = shapes, pairs, limits
        self._structure, self._views, self._shape = resolve(equation, shapes)
        self._plans: dict[int, Plan] = {}
        if len(self._shape) > _MOST_AXES:
            raise TooCostlyError(
                f"the result has {len(self._shape)} axes, and an array can have {_MOST_AXES}: "
                "leave fewer indices open"
            )

    @property
    def flops(self) -> int:
        """Multiplications in one run, over all slices."""
        return self._for(8).flops

    @property
    def peak_bytes(self) -> int:
        """The estimated peak memory of a run on 8-byte numbers."""
        return self._for(8).footprint.peak

    @property
    def slices(self) -> int:
        """The number of parts that the memory limit cuts a run into."""
        return self._for(8).slices

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order, in opt_einsum's format."""
        return self._for(8).tree.path

    def __repr__(self) -> str:
        plan = self._for(8)
        return (
            f"<EinsumPlan of {len(self._shapes)} operands: 2^{math.log2(plan.flops):.2f} flops, "
            f"largest table 2^{math.log2(max(plan.schedule.volumes)):.2f}, "
            f"peak {format_bytes(self.peak_bytes)}, {plan.slices} slice{'s' * (plan.slices > 1)}>"
        )

    def run(
        self, *operands: Any, semiring: str | Semiring = "real", executor: Executor | None = None
    ) -> Any:
        """Contract operands of the planned shapes.

        Args:
            *operands: Arrays or torch tensors of the semiring's elements.
            semiring: A name or a `Semiring`.
            executor: Where to run the slices, if there are any.

        Returns:
            An array, or a tensor if an operand is one.

        Raises:
            InputError: If an operand has another shape, or values outside the semiring.
        """
        arithmetic, arrays = self._prepare(operands, semiring)
        for position, (array, shape) in enumerate(zip(arrays, self._shapes, strict=True)):
            if array.shape != shape:
                raise InputError(f"operand {position} has shape {tuple(array.shape)}, not {shape}")
        if 0 in self._structure.sizes:
            return arithmetic.empty_sum(self._shape, arrays)[()]
        inputs = [view.apply(array) for view, array in zip(self._views, arrays, strict=True)]
        result = contract(self._for(arithmetic.itemsize), arithmetic, inputs, executor)
        return result.reshape(self._shape)[()]

    def run_batch(
        self, *operands: Any, semiring: str | Semiring = "real", executor: Executor | None = None
    ) -> Any:
        """Run once for each entry of a further first axis.

        Args:
            *operands: Each has its planned shape, and is then shared by all the runs, or one
                more axis before it.
            semiring: A name or a `Semiring`.
            executor: Where to run the slices, if there are any.

        Returns:
            The results, along a first axis.

        Raises:
            InputError: If no operand has the further axis, or they disagree on its length.
        """
        arithmetic, arrays = self._prepare(operands, semiring)
        count, batched = self._batch_of(arrays)
        if 0 in self._structure.sizes or count == 0:
            return arithmetic.empty_sum((count, *self._shape), arrays)
        single = self._for(arithmetic.itemsize)
        length = max(1, min(_BATCH_BYTES, self._limits.memory) // single.footprint.peak)
        inputs = [
            view.apply(array, (count,) * varies)
            for view, array, varies in zip(self._views, arrays, batched, strict=True)
        ]
        parts = []
        for start in range(0, count, length):
            plan = self._batch_plan(single, batched, min(length, count - start), arithmetic)
            part = [
                array[start : start + length] if varies else array
                for array, varies in zip(inputs, batched, strict=True)
            ]
            parts.append(contract(plan, arithmetic, part, executor))
        return arithmetic.concatenate(parts).reshape((count, *self._shape))

    def _for(self, itemsize: int) -> Plan:
        """The plan for entries of this size. All sizes share the order that was found first."""
        if itemsize not in self._plans:
            inputs, output, sizes, _ = self._structure
            structure = Structure(inputs, output, tuple(max(size, 1) for size in sizes))
            pairs = self._pairs
            if pairs is None and self._plans:
                pairs = next(iter(self._plans.values())).tree.steps
            self._plans[itemsize] = make_plan(
                structure, self._limits, itemsize=itemsize, pairs=pairs
            )
        return self._plans[itemsize]

    def _prepare(
        self, operands: Sequence[Any], semiring: str | Semiring
    ) -> tuple[Arithmetic, list[Any]]:
        if len(operands) != len(self._shapes):
            raise InputError(f"the plan takes {len(self._shapes)} operands, not {len(operands)}")
        arrays = [as_operand(operand, position) for position, operand in enumerate(operands)]
        semiring = as_semiring(semiring)
        semiring = BOOLEAN if semiring is REAL and _are_boolean(arrays) else semiring
        return prepare(semiring, arrays, resolve_threads(self._limits.threads))

    def _batch_of(self, arrays: Sequence[Any]) -> tuple[int, tuple[bool, ...]]:
        """The length of the batch, and which operands vary over it."""
        batched = tuple(a.shape != shape for a, shape in zip(arrays, self._shapes, strict=True))
        if not any(batched):
            raise InputError("no operand has a batch axis before its planned shape")
        batch = tuple(arrays[batched.index(True)].shape[:1])
        for position, (array, shape) in enumerate(zip(arrays, self._shapes, strict=True)):
            if array.shape not in (shape, batch + shape):
                raise InputError(
                    f"operand {position} has shape {tuple(array.shape)}, "
                    f"not {shape} or {batch + shape}"
                )
        return batch[0], batched

    def _batch_plan(
        self, single: Plan, batched: tuple[bool, ...], length: int, arithmetic: Arithmetic
    ) -> Plan:
        inputs, output, sizes, _ = self._structure
        index = (len(sizes),)
        inputs = tuple(index * varies + term for term, varies in zip(inputs, batched, strict=True))
        structure = Structure(inputs, index + output, (*sizes, length))
        return make_plan(
            structure, self._limits, itemsize=arithmetic.itemsize, pairs=single.tree.steps
        )


_cached_plan = lru_cache(maxsize=256)(EinsumPlan)


def _as_shape(shape: Any, position: int) -> Shape:
    if not isinstance(shape, tuple | list):
        raise InputError(f"shape {position} must be a tuple of sizes, not {type(shape).__name__}")
    return tuple(check_integer(size, f"a size in shape {position}") for size in shape)


def _either(path: Any, optimize: Any) -> Any:
    if path is not None and optimize is not None:
        raise InputError("path and optimize are two names for one argument: give one")
    return optimize if path is None else path


def _are_boolean(operands: Sequence[Any]) -> bool:
    return all(
        x.dtype == bool if isinstance(x, np.ndarray) else str(x.dtype) == "torch.bool"
        for x in operands
    )


def _write(result: Any, out: Any, casting: str) -> Any:
    is_array = isinstance(result, np.ndarray | np.generic)
    if not isinstance(out, np.ndarray if is_array else type(result)):
        raise InputError(f"out must be {'an array' if is_array else 'a tensor'}, as the result is")
    if out.shape != result.shape:
        raise InputError(f"out has shape {tuple(out.shape)}, not {tuple(result.shape)}")
    if is_array and not out.flags.writeable:
        raise InputError("out is read-only")
    # Small whole numbers were contracted as wide ones, which is no reason to refuse their type.
    widened = is_array and result.dtype.kind in "iu" and out.dtype.kind in "iufc"
    out[...] = cast(result, out.dtype, "unsafe" if widened else casting, "the result")
    return out
