"""`einsum` in any semiring, and compiled plans that run it again on new values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import lru_cache
from typing import Any

from contraction_orders import ContractionTree
from tnbp.engine.arithmetic.base import Arithmetic
from tnbp.engine.arithmetic.operands import as_operand, prepare
from tnbp.engine.execution.slices import contract
from tnbp.engine.model.semirings import Semiring, as_semiring
from tnbp.engine.planning.equations import Equation, Shape, parse_arguments, resolve
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits, format_bytes
from tnbp.engine.planning.order import Pairs
from tnbp.engine.planning.plan import Plan, make_plan
from tnbp.engine.planning.schedule import Structure
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import resolve_threads

Path = ContractionTree | Iterable[Any]

# A batch runs in parts of about this size, which stay in cache.
_BATCH_BYTES = 1 << 22
_LARGEST_CACHED = 1000
_MOST_AXES = 64  # numpy's own limit


def einsum(
    *arguments: Any,
    semiring: str | Semiring = "real",
    path: Path | None = None,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Any:
    """Contract arrays as `numpy.einsum` does, with the sum and product of any semiring.

    Args:
        arguments: An equation and its operands, or each operand followed by a list of its labels
            and then, optionally, the output's labels. With torch tensors the result is a tensor.
        semiring: "real" (complex too), "log", "max-plus", "min-plus", "max-product", "boolean",
            "max-plus-count", or a `Semiring`. The operands hold its elements.
        path: An order to follow: a path from opt_einsum or numpy, or a `ContractionTree`.
        limits: Past its memory the contraction is sliced, and past its flops refused.
        executor: Where to run the slices, if there are any.

    >>> einsum("ab,bc->ac", [[0, 1], [2, 0]], [[5, 0], [0, 7]], semiring="max-plus")
    array([[5., 8.],
           [7., 7.]])
    """
    equation, given = parse_arguments(arguments)
    operands = [as_operand(operand, position) for position, operand in enumerate(given)]
    shapes = tuple([tuple(operand.shape) for operand in operands])
    build = _cached_plan if len(shapes) <= _LARGEST_CACHED else EinsumPlan
    plan = build(equation, shapes, _as_pairs(path, len(shapes)), check_limits(limits))
    return plan.run(*operands, semiring=semiring, executor=executor)


def compile_einsum(
    *arguments: Any, path: Path | None = None, limits: Limits = DEFAULT_LIMITS
) -> EinsumPlan:
    """Plan an `einsum` from shapes alone: the arguments are the same, with shapes for operands.

    >>> import numpy as np
    >>> plan = compile_einsum("ab,bc,cd->ad", (2, 8), (8, 8), (8, 4))
    >>> plan.flops
    192
    >>> float(plan.run(np.ones((2, 8)), np.ones((8, 8)), np.ones((8, 4)))[0, 0])
    64.0
    """
    equation, given = parse_arguments(arguments)
    shapes = tuple(_as_shape(shape, position) for position, shape in enumerate(given))
    plan = EinsumPlan(equation, shapes, _as_pairs(path, len(shapes)), check_limits(limits))
    plan._for(8)
    return plan


class EinsumPlan:
    """A compiled contraction, from `compile_einsum`. Printing it shows its cost."""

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
        """Contract operands of the planned shapes."""
        arithmetic, arrays = self._prepare(operands, semiring)
        for position, (array, shape) in enumerate(zip(arrays, self._shapes, strict=True)):
            if array.shape != shape:
                raise InputError(f"operand {position} has shape {tuple(array.shape)}, not {shape}")
        if 0 in self._structure.sizes:
            return arithmetic.zeros(self._shape)[()]
        inputs = [view.apply(array) for view, array in zip(self._views, arrays, strict=True)]
        result = contract(self._for(arithmetic.itemsize), arithmetic, inputs, executor)
        return result.reshape(self._shape)[()]

    def run_batch(
        self, *operands: Any, semiring: str | Semiring = "real", executor: Executor | None = None
    ) -> Any:
        """Run once for each entry of a further first axis, which the result has too.

        An operand of exactly its planned shape is shared by all the runs.
        """
        arithmetic, arrays = self._prepare(operands, semiring)
        count, batched = self._batch_of(arrays)
        if 0 in self._structure.sizes or count == 0:
            return arithmetic.zeros((count, *self._shape))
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
        return prepare(as_semiring(semiring), arrays, resolve_threads(self._limits.threads))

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


def _as_pairs(path: Path | None, operands: int) -> Pairs | None:
    if path is None:
        return None
    if isinstance(path, ContractionTree):
        if len(path.steps) != operands - 1:
            raise InputError(f"the tree joins {len(path.steps) + 1} tensors, not {operands}")
        return path.steps
    try:
        return ContractionTree.from_path([()] * operands, (), {}, path).steps
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot follow the path: {error}") from None
