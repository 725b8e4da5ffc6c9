"""Reading the values of tensors, which `torch.func` hides behind wrappers with no storage."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

Tensor = Any


def _is_wrapped(tensor: Tensor) -> bool:
    try:
        tensor.untyped_storage().data_ptr()
    except (RuntimeError, NotImplementedError):
        return True
    return False


def are_transformed(*tensors: Tensor) -> bool:
    """Whether some of these are inside `torch.vmap`, `torch.func.grad` or their like."""
    return any(map(_is_wrapped, tensors))


class _OnValues(torch.autograd.Function):
    """A function of plain tensors, with no gradient. `vmap` lengthens their first axis."""

    @staticmethod
    def forward(function: Callable[..., Tensor], union: bool, *tensors: Tensor) -> Tensor:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(
        info: Any, in_dims: Any, function: Callable[..., Tensor], union: bool, *tensors: Tensor
    ) -> tuple[Tensor, int | None]:
        stacks = [
            tensor.expand(info.batch_size, *tensor.shape)
            if axis is None
            else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, in_dims[2:], strict=True)
        ]
        result = on_values(function, *[stack.flatten(0, 1) for stack in stacks], union=union)
        result = result.unflatten(0, stacks[0].shape[:2])
        return (result.any(0), None) if union else (result, 0)


def on_values(function: Callable[..., Tensor], *tensors: Tensor, union: bool = False) -> Tensor:
    """`function`, which treats each entry of the first axis alike, on the tensors' plain values.

    With `union` its result is a mask, and under `vmap` all members get the union of theirs.
    """
    if not are_transformed(*tensors):
        return function(*[tensor.detach() for tensor in tensors])
    return _OnValues.apply(function, union, *[tensor.detach() for tensor in tensors])


def read_values(tensor: Tensor) -> np.ndarray:
    """A tensor's values on the host, with floats as float64. `torch.vmap` adds a first axis."""
    found = []

    def read(stack: Tensor) -> Tensor:
        host = stack.cpu()  # first, since Apple's devices have no float64
        found.append((host.double() if host.is_floating_point() else host).numpy())
        return stack.new_empty(len(stack))

    _OnValues.apply(read, False, tensor.detach()[None])
    return found[0] if len(found[0]) > 1 else found[0][0, ...]
